"""The variables of level 1 in netCDF-4, read with h5py. Scales, fills and epochs come from the file itself."""

import re
from contextlib import suppress
from types import EllipsisType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from l2db.ingest.errors import UnreadableError
from l2db.ingest.readers import hdf5
from l2db.ingest.stamps import edition_at
from l2db.ingest.times import DAY, MILLISECOND, NO_TIME, SECOND

Shape = tuple[int | None, ...]  # None stands for any size
Rows = slice | EllipsisType

YEAR_2020 = 18_262 * DAY  # the epoch of EUMETSAT's and ESA's products
TIME_UNITS = re.compile(r"(?:utc )?([a-z]+?)s?(?: since (\d{4}-\d\d-\d\d(?:[ t]\d\d:\d\d(?::[\d.]+)?)?)(?: ?z| utc)?)?")
MICROSECONDS_IN = {
    "day": DAY,
    "s": SECOND,
    "sec": SECOND,
    "second": SECOND,
    "millisecond": MILLISECOND,
    "microsecond": 1,
}
LONGEST_TIME = 100_000 * DAY  # from an epoch
CREATION_IN_NAME = re.compile(r"_C_[A-Z_]{4}_(\d{8})(\d{6})_")  # in WMO's convention for the names of files
FILL_ATTRIBUTES = ("_FillValue", "missing_value")
# What netCDF leaves where nothing was written. It needs no attribute, and bytes have none.
DEFAULT_FILLS = {"int16": -32767, "uint16": 65535, "int32": -2147483647, "uint32": 4294967295}
DEFAULT_FLOAT_FILL = 1e36  # and above


def find(file: Any, shape: Shape, *paths: str) -> Any:
    """The first of these variables that is there, or None."""
    for path in paths:
        if path in file:
            return hdf5.dataset(file, path, shape, "iuf")
    return None


def require(file: Any, shape: Shape, *paths: str) -> Any:
    """The first of these variables that is there."""
    found = find(file, shape, *paths)
    if found is None:
        raise UnreadableError(f"the variable {paths[0]} is missing")
    return found


def _numbers(variable: Any, name: str) -> NDArray:
    """Of an attribute. Empty if it is not there."""
    try:
        return np.ravel(variable.attrs.get(name, [])).astype(float)
    except ValueError as error:
        raise UnreadableError(f"the attribute {name} of {variable.name} is no number") from error


def _number(variable: Any, name: str, default: float) -> float:
    """As its maker wrote it: 0.0001 in single precision is not quite 0.0001 in double."""
    given = _numbers(variable, name)
    if not len(given):
        return default
    return float(str(np.float32(given[0]))) if np.float32(given[0]) == given[0] else float(given[0])


def _is_fill(variable: Any, stored: NDArray) -> NDArray:
    fills = np.concatenate([_numbers(variable, name) for name in FILL_ATTRIBUTES])
    if stored.dtype.kind == "f":
        return np.isin(stored, fills.astype(stored.dtype)) | ~(np.abs(stored) < DEFAULT_FLOAT_FILL)
    if "_FillValue" not in variable.attrs and stored.dtype.name in DEFAULT_FILLS:
        fills = np.append(fills, DEFAULT_FILLS[stored.dtype.name])
    return np.isin(stored, fills)


def _is_in_range(variable: Any, stored: NDArray, scaled: NDArray) -> NDArray:
    """The range is that of the stored numbers, unless these are integers and it is given in floats."""
    names = ("valid_range",) if "valid_range" in variable.attrs else ("valid_min", "valid_max")
    given = [np.asarray(variable.attrs[name]) for name in names if name in variable.attrs]
    is_scaled = stored.dtype.kind != "f" and any(each.dtype.kind == "f" for each in given)
    limits = _numbers(variable, "valid_range").tolist()
    if len(limits) != 2:
        limits = [
            min(_numbers(variable, "valid_min"), default=-np.inf),
            max(_numbers(variable, "valid_max"), default=np.inf),
        ]
    compared = scaled if is_scaled else stored
    return (compared >= limits[0]) & (compared <= limits[1])


def values(variable: Any, rows: Rows = ...) -> NDArray:
    """Scaled, in double precision, with NaN for a fill or for a value outside the valid range."""
    stored = variable[rows]
    scale, offset = _number(variable, "scale_factor", 1.0), _number(variable, "add_offset", 0.0)
    if scale == 0 or not np.isfinite(scale + offset):
        raise UnreadableError(f"{variable.name} has the scale {scale:g} and the offset {offset:g}")
    scaled = stored.astype(float) * scale + offset
    return np.where(_is_in_range(variable, stored, scaled) & ~_is_fill(variable, stored), scaled, np.nan)


def flag_words(variable: Any, rows: Rows = ...) -> NDArray:
    """A fill has no bit set."""
    stored = variable[rows]
    return np.where(_is_fill(variable, stored), 0, stored).astype(np.int64)


def _unit_and_epoch(variable: Any, usual_epoch: int) -> tuple[int, int]:
    """Both in microseconds."""
    units = str(hdf5.attribute(variable, "units") or "s").strip()
    found = TIME_UNITS.fullmatch(units.lower().removesuffix("+00:00"))
    if not found or found[1] not in MICROSECONDS_IN:
        raise UnreadableError(f"{variable.name} has the units '{units}', and needs such as 'seconds since 2020-01-01'")
    epoch = int(np.datetime64(found[2].upper(), "us").astype(np.int64)) if found[2] else usual_epoch
    return MICROSECONDS_IN[found[1]], epoch


def times(variable: Any, rows: Rows = ..., usual_epoch: int = YEAR_2020) -> NDArray:
    """Microseconds since 1970, to the millisecond. A fill is NO_TIME. With no units, it counts seconds."""
    unit, epoch = _unit_and_epoch(variable, usual_epoch)
    elapsed = values(variable, rows) * unit
    known = np.abs(elapsed) < LONGEST_TIME
    milliseconds = np.round((epoch + np.where(known, elapsed, 0)) / MILLISECOND).astype(np.int64)
    return np.where(known, milliseconds * MILLISECOND, NO_TIME)


def edition(file: Any) -> int:
    """From the time at which the product was made, or else 0."""
    processing = file.get("status/processing", file)
    stated = (hdf5.attribute(file, "date_created"), hdf5.attribute(processing, "creation_time_utc"))
    if made := max(map(edition_at, stated)):
        return made
    with suppress(UnreadableError):
        if made := edition_at(np.datetime64(int(times(require(processing, (), "creation_time_utc"))), "us")):
            return made
    name = CREATION_IN_NAME.search(str(hdf5.attribute(file, "product_name")))
    return edition_at(f"{name[1]}T{name[2]}") if name else 0
