"""Arrow's arrays from NumPy's, by their buffers: `pyarrow.array` would import pandas, which takes half a second."""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from l2db.queries.tables import Arrays, converted


def _offsets(lengths: Iterable[int] | NDArray) -> pa.Buffer:
    return pa.py_buffer(np.cumsum(np.append(0, np.asarray(lengths)), dtype=np.int32))


def _validity(present: NDArray) -> pa.Buffer | None:
    return None if present.all() else pa.py_buffer(np.packbits(present, bitorder="little"))


def _numbers(values: NDArray, kind: pa.DataType) -> pa.Array:
    floating = pa.types.is_floating(kind)
    data = np.ascontiguousarray(values, f"{'f' if floating else 'i'}{kind.byte_width}")
    validity = _validity(~np.isnan(data)) if floating else None
    return pa.Array.from_buffers(kind, len(data), [validity, pa.py_buffer(data)])


def _texts(values: NDArray) -> pa.Array:
    encoded = converted(values, lambda text: (text or "").encode())
    present = np.array(converted(values, lambda text: text is not None))
    buffers = [_validity(present), _offsets(list(map(len, encoded))), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.string(), len(values), buffers)


def _name_lists(values: NDArray, kind: pa.DataType) -> pa.Array:
    """From tuples of names, of which few differ."""
    letters = b"".join(converted(values, lambda names: "".join(names).encode()))
    sizes = converted(values, lambda names: np.array([len(name.encode()) for name in names], np.int32).tobytes())
    lengths = np.frombuffer(b"".join(sizes), np.int32)
    names = pa.Array.from_buffers(pa.string(), len(lengths), [None, _offsets(lengths), pa.py_buffer(letters)])
    return pa.Array.from_buffers(kind, len(values), [None, _offsets(list(map(len, values)))], children=[names])


def byte_strings(records: NDArray) -> pa.Array:
    """The bytes of each record of a structured array."""
    offsets = _offsets(np.full(len(records), records.itemsize))
    return pa.Array.from_buffers(pa.binary(), len(records), [None, offsets, pa.py_buffer(records.tobytes())])


def arrow_array(values: NDArray | Arrays, kind: pa.DataType) -> pa.Array:
    """Of a column of a table. NaN and None are null."""
    if isinstance(values, Arrays):
        elements = _numbers(values.values.ravel(), kind.value_type)
        return pa.Array.from_buffers(kind, len(values.sizes), [None, _offsets(values.sizes)], children=[elements])
    if pa.types.is_list(kind):
        return _name_lists(values, kind)
    return _texts(values) if kind == pa.string() else _numbers(values, kind)
