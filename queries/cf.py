"""What every netCDF-4 file that l2db writes has in common."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from l2db.ingest.catalogue import Instrument
from l2db.queries.hdf5_output import new_netcdf
from l2db.queries.moments import iso

LATITUDE = {"standard_name": "latitude", "long_name": "Latitude", "units": "degrees_north"}
LONGITUDE = {"standard_name": "longitude", "long_name": "Longitude", "units": "degrees_east"}
PRESSURE = {"standard_name": "air_pressure", "long_name": "Pressure", "units": "hPa", "axis": "Z", "positive": "down"}
FILL = np.float32(9.96921e36)  # netCDF's default for floats
MOST_CHUNK_ROWS, MOST_CHUNK_VALUES = 2000, 100_000  # a batch of soundings is whole chunks
COMPRESSION = {"compression": "gzip", "compression_opts": 1, "shuffle": True}


def set_attributes(target: Any, attributes: Mapping[str, Any]) -> None:
    """Text as characters, not strings, which older netCDF programs cannot read."""
    for name, value in attributes.items():
        target.attrs[name] = np.bytes_(value.encode()) if isinstance(value, str) else value


def time_attributes(units: str) -> dict[str, str]:
    return {"standard_name": "time", "long_name": "Time", "units": units, "calendar": "standard", "axis": "T"}


def licence_attributes(instruments: Iterable[Instrument]) -> dict[str, str]:
    """Empty unless one of the instruments has terms of use."""
    terms = sorted({instrument.terms for instrument in instruments if instrument.terms})
    return {"license": " ".join(terms)} if terms else {}


@contextmanager
def cf_file(path: Path, title: str, dimensions: Mapping[str, int | None], **attributes: Any) -> Iterator[Any]:
    source = f"l2db {version('l2db')}"
    history = f"{iso(datetime.now(UTC), 'seconds')} written by {source}"
    common = {"Conventions": "CF-1.9", "title": title, "source": source, "history": history}
    with new_netcdf(path) as file:
        set_attributes(file, common | attributes)
        file.dimensions = dict(dimensions)
        yield file


def _chunk_shape(sizes: Sequence[int]) -> tuple[int, ...]:
    """A chunk spans the fixed dimensions, and some rows of the one that grows, whose size is still 0."""
    values_in_row = math.prod(size for size in sizes if size)
    rows = min(MOST_CHUNK_ROWS, max(MOST_CHUNK_VALUES // values_in_row, 1))
    return tuple(size or rows for size in sizes)


def add_variable(
    file: Any,
    name: str,
    dimensions: str,
    kind: Any,
    attributes: Mapping[str, Any],
    data: ArrayLike | None = None,
    fill: Any = None,
) -> Any:
    """`dimensions` are names, separated by spaces."""
    names = tuple(dimensions.split())
    options: dict[str, Any] = {}
    if names:
        options = {"chunks": _chunk_shape([file.dimensions[each].size for each in names]), **COMPRESSION}
    variable = file.create_variable(name, names, kind, fillvalue=fill, **options)
    set_attributes(variable, attributes)
    if data is not None:
        variable[...] = filled(np.asarray(data), fill)
    return variable


def filled(values: np.ndarray, fill: Any) -> np.ndarray:
    """With the fill value in place of NaN."""
    if fill is None or values.dtype.kind != "f":
        return values
    return np.where(np.isnan(values), fill, values)
