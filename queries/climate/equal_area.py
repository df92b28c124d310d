"""The 90 km cylindrical equal-area grid, true to scale at 30 degrees north and south."""

import numpy as np
from numpy.typing import NDArray

from l2db.ingest import sphere

STANDARD_PARALLEL, CELL_SIDE = 30.0, 90.0  # degrees, km
_SCALE = np.cos(np.radians(STANDARD_PARALLEL))
WIDTH, HEIGHT = 2 * np.pi * sphere.EARTH_RADIUS * _SCALE, 2 * sphere.EARTH_RADIUS / _SCALE  # km
COLUMNS, ROWS = round(WIDTH / CELL_SIDE), round(HEIGHT / CELL_SIDE)
CELLS = ROWS * COLUMNS
X, Y = (((np.arange(count) + 0.5) / count - 0.5) * size for count, size in ((COLUMNS, WIDTH), (ROWS, HEIGHT)))
LONGITUDE, LATITUDE = np.meshgrid(360 * X / WIDTH, np.degrees(np.arcsin(2 * Y / HEIGHT)))
GRID_MAPPING = {
    "grid_mapping_name": "lambert_cylindrical_equal_area",
    "standard_parallel": STANDARD_PARALLEL,
    "longitude_of_central_meridian": 0.0,
    "false_easting": 0.0,
    "false_northing": 0.0,
    "earth_radius": sphere.EARTH_RADIUS * 1000,
}


def cell_of(latitude: NDArray, longitude: NDArray) -> NDArray:
    """Counted along the rows, from the south-west."""
    row = np.minimum((np.sin(np.radians(latitude)) + 1) / 2 * ROWS, ROWS - 1).astype(np.intp)
    return row * COLUMNS + ((longitude + 180) / 360 * COLUMNS).astype(np.intp) % COLUMNS
