"""Query results as NumPy arrays, by binary COPY. Decoding loops over columns, never over rows.

NULL becomes NaN in floats and in arrays, which are padded to the longest; 0 in integers; None in text.
Times are microseconds since 1970.
"""

from collections.abc import Generator, Mapping
from itertools import islice
from typing import Any

import numpy as np
import psycopg
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from l2db.ingest.times import YEAR_2000

Columns = dict[str, NDArray]
Parameters = Mapping[str, Any]

TIME, TEXT = 1184, 25
SCALARS = {16: "?", 20: ">i8", 21: ">i2", 23: ">i4", 700: ">f4", 701: ">f8", TIME: ">i8"}
ARRAYS = {1005: ">i2", 1007: ">i4", 1016: ">i8", 1021: ">f4", 1022: ">f8"}
HEADER_SIZE, TRAILER_SIZE = 19, 2
BATCH = 10_000


def driver(connection: Any) -> psycopg.Connection:
    """The psycopg connection under one of SQLAlchemy's."""
    return connection if isinstance(connection, psycopg.Connection) else connection.connection.driver_connection


def _at(data: NDArray, offsets: NDArray, layout: str) -> NDArray:
    kind = np.dtype(layout)
    everywhere: NDArray = np.ndarray(len(data) - kind.itemsize + 1, kind, data, strides=(1,))
    return everywhere[np.minimum(offsets, len(everywhere) - 1)].astype(kind.newbyteorder("="))


def _texts(data: NDArray, offsets: NDArray, lengths: NDArray) -> NDArray:
    width = max(int(lengths.max()), 1)
    letters = data[np.minimum(offsets[:, None] + np.arange(width), len(data) - 1)]
    letters *= np.arange(width) < lengths[:, None]
    distinct, index = np.unique(letters.view(f"S{width}")[:, 0], return_inverse=True)
    return np.array([*(text.decode() for text in distinct), None], object)[np.where(lengths < 0, -1, index)]


def _arrays(data: NDArray, offsets: NDArray, given: NDArray, layout: str) -> NDArray:
    """(row, element); the dimensions of a matrix are flattened."""
    dimensions, size = _at(data, offsets, ">i4") * given, np.dtype(layout).itemsize
    counts = (dimensions > 0).astype(np.int64)
    for axis in range(int(dimensions.max())):
        counts *= np.where(axis < dimensions, _at(data, offsets + 12 + 8 * axis, ">i4"), 1)
    holed, offsets, width = _at(data, offsets + 4, ">i4") != 0, offsets + 12 + 8 * dimensions, int(counts.max())
    values = np.full((len(offsets), width), np.nan, np.float32 if layout in (">i2", ">f4") else np.float64)
    for count in np.unique(counts[~holed & (counts > 0)]):
        rows = ~holed & (counts == count)
        cells = sliding_window_view(data, count * (4 + size))[offsets[rows]]
        values[rows, :count] = cells.view([("length", ">i4"), ("value", layout)])["value"]
    rows = np.flatnonzero(holed & (counts > 0))
    offsets, counts = offsets[rows], counts[rows]
    for element in range(width if len(rows) else 0):
        present = (_at(data, offsets, ">i4") >= 0) & (element < counts)
        values[rows[present], element] = _at(data, offsets[present] + 4, layout)
        offsets += 4 + size * present
    return values


def _decode(rows: list[bytes], types: dict[str, int]) -> Columns:
    data = np.frombuffer(b"".join([*rows, bytes(16)]), np.uint8)
    offsets, columns = np.cumsum([0, *map(len, rows[:-1])]) + 2, {}
    for name, kind in types.items():
        lengths, offsets = _at(data, offsets, ">i4"), offsets + 4
        if kind in ARRAYS:
            columns[name] = _arrays(data, offsets, lengths > 0, ARRAYS[kind])
        elif kind == TEXT:
            columns[name] = _texts(data, offsets, lengths)
        else:
            values = columns[name] = _at(data, offsets, SCALARS[kind])
            if kind == TIME:
                values += YEAR_2000
            values[lengths < 0] = np.nan if values.dtype.kind == "f" else 0
        offsets = offsets + np.maximum(lengths, 0)
    return columns


def column_types(connection: Any, query: str, parameters: Parameters) -> dict[str, int]:
    found = driver(connection).execute(f"SELECT * FROM ({query}) AS result LIMIT 0".encode(), parameters)
    return {column.name: column.type_code for column in found.description or ()}


def batches(connection: Any, query: str, parameters: Parameters, size: int = BATCH) -> Generator[Columns, None, None]:
    """The connection is busy until the last batch has been taken."""
    types = column_types(connection, query, parameters)
    statement = f"COPY ({query}) TO STDOUT (FORMAT binary)".encode()
    with driver(connection).cursor() as cursor, cursor.copy(statement, parameters) as copy:
        # The server sends one message for each row, the header with the first, and then the trailer.
        messages, skip = iter(copy), HEADER_SIZE
        while rows := list(map(bytes, islice(messages, size))):
            rows[0], skip = rows[0][skip:], 0
            if len(rows[-1]) == TRAILER_SIZE:
                rows.pop()
            if rows:
                yield _decode(rows, types)


def fetch(connection: Any, query: str, parameters: Parameters) -> Columns:
    """The whole result; empty, without even its names, if there is no row."""
    found = list(batches(connection, query, parameters, size=1 << 60))
    return found[0] if found else {}


def widened(values: NDArray, width: int) -> NDArray:
    """An array column that may be NULL in every row, with its proper width."""
    return np.pad(values, ((0, 0), (0, width - values.shape[1])), constant_values=np.nan)
