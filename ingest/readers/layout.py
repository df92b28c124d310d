"""Record layouts as data, and what the readers of fixed records share."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from l2db.ingest.errors import UnreadableError
from l2db.ingest.source import Source
from l2db.ingest.swath import Swath
from l2db.ingest.views import Views

BLOCK = 512  # records read at a time


def layout(size: int, **fields: tuple[Any, ...]) -> np.dtype:
    """Each field is (offset, type) or (offset, type, dimension, ...), the last dimension varying fastest."""
    formats = [(kind, tuple(shape)) for _, kind, *shape in fields.values()]
    return np.dtype(
        {"names": list(fields), "formats": formats, "offsets": [each[0] for each in fields.values()], "itemsize": size}
    )


def scaled(values: NDArray, digits: int) -> NDArray:
    """Integers over a power of ten. The least signed and the greatest unsigned value are missing."""
    limits = np.iinfo(values.dtype)
    return np.where(values == (limits.min if limits.min else limits.max), np.nan, values / 10.0**digits)


def set_geometry(swath: Swath, location: NDArray, angles: NDArray, order: tuple[str, ...]) -> None:
    """From (line, position, 2) in 1e-4 degree and (line, position, angle) in 0.01 degree."""
    swath.fields["latitude"], swath.fields["longitude"] = np.moveaxis(scaled(location, 4), -1, 0)
    swath.fields.update(zip(order, np.moveaxis(scaled(angles, 2), -1, 0), strict=False))


def all_views(swath: Swath) -> Views:
    return Views.of(swath, np.ones(swath["latitude"].shape, bool))


def fixed_records(source: Source, record: np.dtype, starts_file: Callable[[bytes], bool]) -> Iterator[NDArray]:
    """Blocks of records, up to the end or to a file that was joined on. Counts in headers can be wrong."""
    while data := source.peek(BLOCK * record.itemsize):
        starts = range(0, len(data), record.itemsize)
        stop = next((start for start in starts if starts_file(data[start : start + 1024])), None)
        whole = (len(data) if stop is None else stop) // record.itemsize
        source.offset += whole * record.itemsize
        if whole:
            yield np.frombuffer(data, record, whole)
        if stop is not None:
            return
        if whole * record.itemsize < len(data):
            source.offset = source.size
            raise UnreadableError("the last record is cut short")
