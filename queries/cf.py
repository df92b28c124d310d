"""What every netCDF-4 file that l2db writes has in common."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np
from numpy.typing import ArrayLike

from l2db.queries.moments import iso

LATITUDE = {"standard_name": "latitude", "long_name": "Latitude", "units": "degrees_north"}
LONGITUDE = {"standard_name": "longitude", "long_name": "Longitude", "units": "degrees_east"}
FILL = np.float32(9.96921e36)
IASI_TERMS = (
    "IASI soundings rest on a research-grade transmittance table, whose continuum data (MT_CKD, AER) "
    "are for scientific and research use only; its lines are from HITRAN."
)


def set_attributes(target: Any, attributes: Mapping[str, Any]) -> None:
    """Text as characters, not strings, which older netCDF programs cannot read."""
    for name, value in attributes.items():
        target.attrs[name] = np.bytes_(value.encode()) if isinstance(value, str) else value


def time_attributes(units: str) -> dict[str, str]:
    return {"standard_name": "time", "long_name": "Time", "units": units, "calendar": "standard", "axis": "T"}


@contextmanager
def cf_file(path: Path, title: str, dimensions: Mapping[str, int | None], **attributes: Any) -> Iterator[Any]:
    source = f"l2db {version('l2db')}"
    history = f"{iso(datetime.now(UTC), 'seconds')} written by {source}"
    with h5netcdf.File(path, "w") as file:
        set_attributes(
            file, {"Conventions": "CF-1.9", "title": title, "source": source, "history": history} | attributes
        )
        file.dimensions = dict(dimensions)
        yield file


def add_variable(
    file: Any,
    name: str,
    dimensions: str,
    kind: Any,
    attributes: Mapping[str, Any],
    data: ArrayLike | None = None,
    fill: Any = None,
) -> Any:
    """A dimension with no size grows, and sets the length of a chunk."""
    names = tuple(dimensions.split())
    sizes = [file.dimensions[each].size for each in names]
    rest = int(np.prod([size or 1 for size in sizes]))
    chunks = tuple(size or max(min(2048, 100_000 // rest), 1) for size in sizes)
    options = {"chunks": chunks, "compression": "gzip", "compression_opts": 1, "shuffle": True} if names else {}
    variable = file.create_variable(name, names, kind, fillvalue=fill, **options)
    set_attributes(variable, attributes)
    if data is not None:
        variable[...] = filled(np.asarray(data), fill)
    return variable


def filled(values: np.ndarray, fill: Any) -> np.ndarray:
    return values if fill is None or values.dtype.kind != "f" else np.where(np.isnan(values), fill, values)
