"""Query results as NumPy arrays, by binary COPY. Decoding loops over columns, never over rows.

NULL becomes NaN in floats and in arrays, which are padded to the longest; 0 in integers; None in text.
Bytes are (row, byte), padded with zeros.
Times are microseconds since 1970.
"""

from collections.abc import Generator, Mapping
from contextlib import closing
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import psycopg
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from l2db.ingest.times import YEAR_2000
from l2db.queries.copy_stream import row_batches

Columns = dict[str, NDArray]  # the raw result of a query, for the function that wrote the query
Parameters = Mapping[str, Any]
TypeOids = dict[str, int]  # PostgreSQL's number for the type of each column

BATCH = 10_000  # rows
ALL_ROWS = 1 << 60

# How each type is laid out, by its OID.
BOOLEAN, BYTES, BIGINT, SMALLINT, INTEGER, TEXT, REAL, DOUBLE, TIME = 16, 17, 20, 21, 23, 25, 700, 701, 1184
SMALLINT_ARRAY, INTEGER_ARRAY, BIGINT_ARRAY, REAL_ARRAY, DOUBLE_ARRAY = 1005, 1007, 1016, 1021, 1022
SCALARS = {BOOLEAN: "?", BIGINT: ">i8", SMALLINT: ">i2", INTEGER: ">i4", REAL: ">f4", DOUBLE: ">f8", TIME: ">i8"}
ARRAYS = {SMALLINT_ARRAY: ">i2", INTEGER_ARRAY: ">i4", BIGINT_ARRAY: ">i8", REAL_ARRAY: ">f4", DOUBLE_ARRAY: ">f8"}

# The parts of the binary format, in bytes. A row is a count of fields, then each field's length and value.
FIELD_COUNT_SIZE = 2
LENGTH_SIZE = 4  # a negative length stands for NULL
ARRAY_HEADER_SIZE = 12  # the number of dimensions, whether any element is NULL, and the elements' type
HAS_NULLS_OFFSET = 4
DIMENSION_SIZE = 8  # its length and its lower bound
PADDING = 16  # so that the data are never shorter than one value

# COPY does not say what types it sends, so each connection asks for them once for each query.
_known_types: WeakKeyDictionary[psycopg.Connection, dict[str, TypeOids]] = WeakKeyDictionary()


def driver(connection: Any) -> psycopg.Connection:
    """The psycopg connection under one of SQLAlchemy's."""
    return connection if isinstance(connection, psycopg.Connection) else connection.connection.driver_connection


def _values_at(data: NDArray, offsets: NDArray, layout: str) -> NDArray:
    kind = np.dtype(layout)
    at_every_byte: NDArray = np.ndarray(len(data) - kind.itemsize + 1, kind, data, strides=(1,))
    return at_every_byte[np.minimum(offsets, len(at_every_byte) - 1)].astype(kind.newbyteorder("="))


def _scalars(data: NDArray, offsets: NDArray, lengths: NDArray, oid: int) -> NDArray:
    values = _values_at(data, offsets, SCALARS[oid])
    if oid == TIME:
        values += YEAR_2000
    values[lengths < 0] = np.nan if values.dtype.kind == "f" else 0
    return values


def _bytes(data: NDArray, offsets: NDArray, lengths: NDArray, least_width: int = 0) -> NDArray:
    values = np.zeros((len(offsets), max(lengths.max(), least_width)), np.uint8)
    for length in np.flatnonzero(np.bincount(lengths[lengths > 0])).tolist():
        rows = lengths == length
        values[rows, :length] = sliding_window_view(data, length)[offsets[rows]]
    return values


def _texts(data: NDArray, offsets: NDArray, lengths: NDArray) -> NDArray:
    letters = _bytes(data, offsets, lengths, least_width=1)
    words = letters.view(f"S{letters.shape[1]}")[:, 0]
    begins_run = np.append(True, words[1:] != words[:-1])  # neighbours are mostly alike, and sorting is slow
    distinct, index = np.unique(words[begins_run], return_inverse=True)
    texts_then_null = np.array([text.decode() for text in distinct] + [None], object)
    return texts_then_null[np.where(lengths < 0, -1, index[np.cumsum(begins_run) - 1])]


def _element_counts(data: NDArray, offsets: NDArray, dimensions: NDArray) -> NDArray:
    counts = (dimensions > 0).astype(np.int64)
    for axis in range(int(dimensions.max())):
        lengths = _values_at(data, offsets + ARRAY_HEADER_SIZE + DIMENSION_SIZE * axis, ">i4")
        counts *= np.where(axis < dimensions, lengths, 1)
    return counts


def _arrays(data: NDArray, offsets: NDArray, lengths: NDArray, layout: str) -> NDArray:
    """(row, element); the dimensions of a matrix are flattened."""
    precision = np.float32 if layout in (">i2", ">f4") else np.float64
    if lengths.max() < 0:
        return np.empty((len(offsets), 0), precision)
    dimensions = np.where(lengths > 0, _values_at(data, offsets, ">i4"), 0)
    counts = _element_counts(data, offsets, dimensions)
    has_nulls = _values_at(data, offsets + HAS_NULLS_OFFSET, ">i4") != 0
    starts = offsets + ARRAY_HEADER_SIZE + DIMENSION_SIZE * dimensions
    value_size = np.dtype(layout).itemsize
    values = np.full((len(offsets), int(counts.max())), np.nan, precision)

    # Without NULLs, the elements are evenly spaced, and arrays of one length are read at once.
    for count in np.flatnonzero(np.bincount(counts[~has_nulls & (counts > 0)])).tolist():
        rows = ~has_nulls & (counts == count)
        elements = sliding_window_view(data, count * (LENGTH_SIZE + value_size))[starts[rows]]
        values[rows, :count] = elements.view([("length", ">i4"), ("value", layout)])["value"]

    # A NULL has a length and no value, so the other arrays are read an element at a time.
    rows = np.flatnonzero(has_nulls & (counts > 0))
    places, counts = starts[rows], counts[rows]
    for element in range(counts.max(initial=0)):
        present = (_values_at(data, places, ">i4") >= 0) & (element < counts)
        values[rows[present], element] = _values_at(data, places[present] + LENGTH_SIZE, layout)
        places += np.where(present, LENGTH_SIZE + value_size, LENGTH_SIZE)
    return values


def _decode(rows: list[bytes], types: TypeOids) -> Columns:
    data = np.frombuffer(b"".join([*rows, bytes(PADDING)]), np.uint8)
    offsets = np.cumsum([0, *map(len, rows[:-1])]) + FIELD_COUNT_SIZE
    columns = {}
    for name, oid in types.items():
        lengths = _values_at(data, offsets, ">i4")
        offsets = offsets + LENGTH_SIZE
        if oid in ARRAYS:
            columns[name] = _arrays(data, offsets, lengths, ARRAYS[oid])
        elif oid == BYTES:
            columns[name] = _bytes(data, offsets, lengths)
        elif oid == TEXT:
            columns[name] = _texts(data, offsets, lengths)
        else:
            columns[name] = _scalars(data, offsets, lengths, oid)
        offsets = offsets + np.maximum(lengths, 0)
    return columns


def column_types(connection: Any, query: str, parameters: Parameters) -> TypeOids:
    """They must follow from the query's text alone: cast a parameter that is selected."""
    known = _known_types.setdefault(driver(connection), {})
    if query not in known:
        empty = driver(connection).execute(f"SELECT * FROM ({query}) AS result LIMIT 0".encode(), parameters)
        known[query] = {column.name: column.type_code for column in empty.description or ()}
    return known[query]


def batches(
    connection: Any, query: str, parameters: Parameters, size: int | None = None
) -> Generator[Columns, None, None]:
    """The connection is busy until the last batch has been taken."""
    types = column_types(connection, query, parameters)
    statement = f"COPY ({query}) TO STDOUT (FORMAT binary)".encode()
    with (
        driver(connection).cursor() as cursor,
        cursor.copy(statement, parameters) as copy,
        closing(row_batches(copy, size or BATCH)) as coming,
    ):
        for rows in coming:
            yield _decode(rows, types)


def fetch(connection: Any, query: str, parameters: Parameters) -> Columns:
    """The whole result; empty, without even its names, if there is no row."""
    found = list(batches(connection, query, parameters, size=ALL_ROWS))
    return found[0] if found else {}


def widened(values: NDArray, width: int) -> NDArray:
    """An array column that may be NULL in every row, with its proper width."""
    return np.pad(values, ((0, 0), (0, width - values.shape[1])), constant_values=np.nan)
