"""Views and soundings travel as tables: a dict of arrays whose first axis is the field of view."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

Table = dict[str, NDArray]


def take(table: Table, rows: NDArray | slice) -> Table:
    return {name: values[rows] for name, values in table.items()}


def _missing(values: NDArray) -> float:
    return np.nan if values.dtype.kind == "f" else 0


def clear(table: Table, rows: NDArray) -> None:
    """Make those rows missing: NaN, or 0 for integers."""
    for values in table.values():
        values[rows] = _missing(values)


def put(table: Table, rows: NDArray, part: Table, length: int) -> None:
    """Write some rows. A column that is new starts as missing."""
    for name, values in part.items():
        if name not in table:
            table[name] = np.full((length, *values.shape[1:]), _missing(values), values.dtype)
        table[name][rows] = values


def groups(*keys: NDArray) -> Iterator[NDArray]:
    """The rows of each distinct combination of the keys, which are (row,) or boolean (row, bit)."""
    parts = [np.packbits(key, axis=1) if key.ndim > 1 else key[:, None] for key in keys]
    if len(parts[0]):
        columns = np.hstack(parts, dtype=np.int64)
        order = np.lexsort(columns.T[::-1])
        yield from np.split(order, np.flatnonzero(np.diff(columns[order], axis=0).any(axis=1)) + 1)
