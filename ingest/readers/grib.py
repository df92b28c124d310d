"""Forecasts in GRIB 1 and 2, on pressure or hybrid levels and regular latitude-longitude grids."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from l2db.ingest.auxiliary import ForecastField, Grid
from l2db.ingest.errors import UnreadableError
from l2db.ingest.readers.messages import next_message
from l2db.ingest.source import Source
from l2db.ingest.times import NO_TIME, from_calendar

STANDARD_GRAVITY = 9.80665
FINEST_STEP = 0.2  # degrees: finer grids are thinned, since footprints are 15 km and more
MOST_POINTS = 30_000_000
UPPER_AIR = {
    "t": "temperature",
    "q": "specific_humidity",
    "r": "relative_humidity",
    "o3": "ozone",
    "o3mr": "ozone",
    "clwc": "cloud_water",
    "clwmr": "cloud_water",
}
# With the factor to the units of `auxiliary`.
SURFACE = {
    "sp": ("surface_pressure", 0.01),
    "lnsp": ("surface_pressure", 0.01),
    "t": ("skin_temperature", 1.0),
    "skt": ("skin_temperature", 1.0),
    "orog": ("elevation", 1.0),
    "z": ("elevation", 1 / STANDARD_GRAVITY),
    "10u": ("wind_u", 1.0),
    "10v": ("wind_v", 1.0),
    "lsm": ("land_fraction", 1.0),
    "ci": ("sea_ice_fraction", 1.0),
}


def is_grib(head: bytes) -> bool:
    return head[:4] == b"GRIB" and head[7:8] in (b"\x01", b"\x02")


def regular_field(latitude: NDArray, longitude: NDArray, values: NDArray) -> tuple[Grid, NDArray]:
    """Values by (latitude, longitude), turned to run north and east."""
    longitude = np.unwrap(longitude.astype(float), period=360)
    if min(values.shape) < 2:
        raise UnreadableError("a forecast grid needs two points each way")
    axes = []
    for axis, points in enumerate((latitude.astype(float), longitude)):
        if points[0] > points[-1]:
            points, values = points[::-1], np.flip(values, axis)
        step = (points[-1] - points[0]) / (len(points) - 1)
        if not step > 0 or np.abs(np.diff(points) - step).max() > 0.1 * step:
            raise UnreadableError("the forecast grid is not regular in latitude and longitude")
        stride = min(max(int(FINEST_STEP / step + 1e-3), 1), len(points) - 1)
        values = values.take(np.arange(0, len(points), stride), axis)
        axes.append((round(float(points[0]), 6), round(float(step * stride), 9)))
    (south, north_step), (west, east_step) = axes
    return Grid(south, west % 360, north_step, east_step), values.astype(np.float32)


def _level(handle: Any, kind: str) -> tuple[float, float]:
    import eccodes

    level = eccodes.codes_get(handle, "level", float)
    if kind != "hybrid":
        return (level / 100 if kind == "isobaricInPa" else level), 0.0
    halves = eccodes.codes_get_array(handle, "pv").reshape(2, -1)[:, int(level) - 1 : int(level) + 1]
    return float(halves[0].mean() / 100), float(halves[1].mean())


def read_grib(source: Source) -> Iterator[ForecastField]:
    """One message. Variables that the retrieval has no use for are passed over."""
    import eccodes

    with next_message(source) as handle:

        def get(key: str) -> Any:
            return eccodes.codes_get(handle, key)

        name, kind = get("shortName"), get("typeOfLevel")
        if kind in ("isobaricInhPa", "isobaricInPa", "hybrid") and name in UPPER_AIR:
            variable, factor, level = UPPER_AIR[name], 1.0, _level(handle, kind)
        elif name in SURFACE and (
            kind == "surface" or name in ("10u", "10v", "lnsp") or (name, kind, get("level")) == ("z", "hybrid", 1)
        ):
            (variable, factor), level = SURFACE[name], (0.0, 1.0)
        else:
            return
        if get("gridType") not in ("regular_ll", "regular_gg"):
            raise UnreadableError(f"GRIB on a {get('gridType')} grid is not supported: interpolate it to regular_ll")
        rows, columns = get("Nj"), get("Ni")
        if not 0 < rows * columns <= MOST_POINTS or rows * columns != get("numberOfDataPoints"):
            raise UnreadableError(f"a GRIB grid of {columns} by {rows} points is corrupt or over the limit")
        eccodes.codes_set(handle, "missingValue", 1e30)
        values = eccodes.codes_get_values(handle)
        values = values.reshape(columns, rows).T if get("jPointsAreConsecutive") else values.reshape(rows, columns)
        values = np.where(np.abs(values) < 1e29, values, np.nan)
        latitude, (first, last) = (
            np.linspace(get("latitudeOfFirstGridPointInDegrees"), get("latitudeOfLastGridPointInDegrees"), rows),
            (get(f"longitudeOf{end}GridPointInDegrees") for end in ("First", "Last")),
        )
        sign = -1 if get("iScansNegatively") else 1
        longitude = first + sign * np.linspace(0, (sign * (last - first)) % 360 or 360, columns)
        dates = [(get(f"{prefix}Date"), get(f"{prefix}Time")) for prefix in ("data", "validity")]
        reference, valid = (
            int(from_calendar(d // 10_000, d // 100 % 100, d % 100, t // 100, t % 100, 0)) for d, t in dates
        )
        if NO_TIME in (reference, valid):
            raise UnreadableError("a GRIB message has an impossible date")
        values = (np.exp(np.minimum(values, 20)) if name == "lnsp" else values) * factor
        yield ForecastField(reference, valid, variable, *level, *regular_field(latitude, longitude, values))
