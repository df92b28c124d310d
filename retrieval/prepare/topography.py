"""Land fraction and elevation of a footprint (ATOVS specification, 4.2.3.2)."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from l2db.ingest import sphere
from l2db.retrieval.files import Variables, locate, write_arrays

FILE, KIND = "topography.nc", "topography"
ELEVATION_STEP = 25.0  # m
SAMPLE_SPACING = 11.0  # km, about one cell


def encode_topography(source: Path, output: Path) -> Path:
    """From global cells that run north and east: `elevation` (m) and `land_fraction` (percent) by `lat` and `lon`."""
    file = Variables(source)
    rows, columns = np.argsort(file["lat"]), np.argsort(sphere.wrapped(file["lon"]))
    steps = np.clip(np.round(file["elevation"] / ELEVATION_STEP), 0, 255)
    arrays = {"elevation": steps, "land_percent": file["land_fraction"]}
    encoded = {
        name: ("latitude longitude", values[rows][:, columns].astype(np.uint8)) for name, values in arrays.items()
    }
    write_arrays(output / FILE, KIND, file.source, encoded)
    return output / FILE


@cache
def _topography(folder: Path | None) -> Variables:
    return Variables(locate(FILE, folder), KIND)


def land_percent(folder: Path | None = None) -> NDArray:
    """(latitude, longitude) cells from 90 S and 180 W."""
    return _topography(folder)["land_percent"]


class Surface(NamedTuple):
    land_fraction: NDArray
    elevation: NDArray  # m, mean
    roughness: NDArray  # m, its standard deviation


def _cells(latitude: NDArray, longitude: NDArray, box: NDArray | float, side: int | None, shape: tuple) -> NDArray:
    """(sample, ...) flat indices into a map of that shape. The samples lie in the plane that touches each place."""
    side, (rows, columns) = side or max(round(np.max(box) / SAMPLE_SPACING), 2), shape
    latitude, longitude = (np.nan_to_num(each).astype(np.float32) for each in (latitude, longitude))
    shares = ((np.arange(side) + 0.5) / side - 0.5).reshape(side, *[1] * latitude.ndim)
    steps = (shares * box / sphere.EARTH_RADIUS).astype(np.float32)
    # On axes that are turned to the place's meridian: x outwards from the Earth's axis, y east, z along that axis.
    cosine, sine = np.cos(np.radians(latitude)), np.sin(np.radians(latitude))
    x, y, z = cosine - steps * sine, steps[:, None], sine + steps * cosine
    from_south_pole = np.arctan2(np.sqrt(x * x + y * y), -z)
    turns = np.arctan2(y, x) * (0.5 / np.pi) + (longitude / 360 + 0.5)
    turns -= np.floor(turns)
    row = np.minimum((from_south_pole * (rows / np.pi)).astype(np.int32), rows - 1)
    column = np.minimum((turns * columns).astype(np.int32), columns - 1)
    return (row * columns + column).astype(np.intp).reshape(side * side, *latitude.shape)


def _land_fraction(percent: NDArray, cells: NDArray) -> NDArray:
    return percent.take(cells).sum(axis=0, dtype=np.int32) / len(cells) / 100


def footprint_land(
    latitude: NDArray, longitude: NDArray, box: NDArray | float, folder: Path | None = None, side: int | None = None
) -> NDArray:
    """The land fraction alone."""
    percent = land_percent(folder)
    return _land_fraction(percent, _cells(latitude, longitude, box, side, percent.shape))


def footprint_surface(
    latitude: NDArray, longitude: NDArray, box: NDArray | float, folder: Path | None = None, side: int | None = None
) -> Surface:
    """Of a square of side `box` km about each place, from `side` by `side` samples or else from every cell."""
    file = _topography(folder)
    cells = _cells(latitude, longitude, box, side, file["elevation"].shape)
    steps = file["elevation"].take(cells).astype(np.int32)
    mean, mean_square = (each.sum(axis=0, dtype=np.int32) / len(cells) for each in (steps, steps * steps))
    elevation, roughness = (ELEVATION_STEP * np.array([mean, np.sqrt(mean_square - mean**2)])).astype(np.float32)
    return Surface(_land_fraction(file["land_percent"], cells), elevation, roughness)
