"""Binary COPY built from NumPy arrays, with no loop over rows.

Each column becomes a matrix of bytes, one row of it for each row of the table, and a mask of the bytes to keep:
NULLs and short arrays are made by dropping bytes.
"""

import struct
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from geoalchemy2 import Geography
from numpy.typing import NDArray
from sqlalchemy import (
    ARRAY,
    REAL,
    BigInteger,
    Column,
    Connection,
    DateTime,
    Double,
    Integer,
    LargeBinary,
    SmallInteger,
    Table,
)

from l2db.ingest.times import YEAR_2000
from l2db.queries.bulk import driver

HEADER, TRAILER = b"PGCOPY\n\xff\r\n\0" + bytes(8), b"\xff\xff"
# The layout and the type's object id.
NUMBERS: dict[type, tuple[str, int]] = {
    SmallInteger: (">i2", 21),
    Integer: (">i4", 23),
    BigInteger: (">i8", 20),
    DateTime: (">i8", 1184),
    REAL: (">f4", 700),
    Double: (">f8", 701),
}
NULL = -1
WORD = 4  # bytes of a length, and of each number in an array's header
LENGTH, HAS_NULLS, FIRST_SIZE = 0, 2, 4  # places in that header, which begins with the length of the whole
WKB_POINT, WKB_LINE = struct.pack(">BI", 0, 1), struct.pack(">BI", 0, 2)

Piece = tuple[NDArray, NDArray | None]


def listed(values: NDArray) -> list:
    """For a row that is inserted alone: NaN becomes NULL."""
    return list(np.where(np.isnan(values), np.array(None), values).tolist())


def _bytes(values: NDArray, layout: Any) -> NDArray:
    return np.ascontiguousarray(values, layout).view(np.uint8).reshape(len(values), -1)


def _constant(data: bytes, count: int) -> Piece:
    return np.broadcast_to(np.frombuffer(data, np.uint8), (count, len(data))), None


def _cells(values: NDArray, missing: NDArray, layout: str) -> NDArray:
    """Each value after its length."""
    cells = np.empty(values.shape, [("length", ">i4"), ("value", layout)])
    cells["length"] = np.where(missing, NULL, np.dtype(layout).itemsize)
    if cells["value"].dtype.kind == "i" and values.dtype.kind == "f":
        limit = np.iinfo(layout).max
        values = np.clip(np.round(np.where(missing, 0, values)), -limit, limit)
    cells["value"] = np.where(missing, 0, values) if missing.any() else values
    return cells.view(np.uint8).reshape(*values.shape, -1)


def _missing(column: Column, values: NDArray) -> NDArray:
    if values.dtype.kind == "f":
        return ~np.isfinite(values)
    if column.info.get("missing") is None:
        return np.zeros(values.shape, bool)
    return values == column.info["missing"]


def _scalar(column: Column, values: NDArray) -> Piece:
    missing = _missing(column, values)
    values = values - YEAR_2000 if isinstance(column.type, DateTime) else values
    cells = _cells(values, missing, NUMBERS[type(column.type)][0])
    if not missing.any():
        return cells, None
    return cells, (np.arange(cells.shape[1]) < WORD) | ~missing[:, None]


def _array(column: Column, values: NDArray) -> list[Piece]:
    """An array with no value at all is NULL."""
    assert isinstance(column.type, ARRAY)
    layout, type_id = NUMBERS[type(column.type.item_type)]
    count, shape = len(values), values.shape[1:]
    flat = values.reshape(count, -1)
    missing = _missing(column, flat)
    absent = np.asarray(missing.all(axis=1))
    ragged = column.info.get("ragged", False)
    if column.info.get("keeps_nan"):
        missing[:] = False
    cells = _cells(flat, missing, layout)
    has_length = ~absent[:, None] & ~(missing & ragged)
    has_value = has_length & ~missing
    header = np.tile([0, len(shape), 0, type_id, *(part for size in shape for part in (size, 1))], (count, 1))
    header[:, HAS_NULLS] = (has_length & missing).any(axis=1)
    if ragged:
        header[:, FIRST_SIZE] = has_length.sum(axis=1)
    size = WORD * (header.shape[1] - 1 + has_length.sum(axis=1)) + np.dtype(layout).itemsize * has_value.sum(axis=1)
    header[:, LENGTH] = np.where(absent, NULL, size)
    if has_value.all():
        return [(_bytes(header, ">i4"), None), (cells.reshape(count, -1), None)]
    keep = np.empty(cells.shape, bool)
    keep[..., :WORD] = has_length[..., None]
    keep[..., WORD:] = has_value[..., None]
    keep_header = (np.arange(WORD * header.shape[1]) < WORD) | ~absent[:, None]
    return [(_bytes(header, ">i4"), keep_header), (cells.reshape(count, -1), keep.reshape(count, -1))]


def _binary(values: NDArray) -> list[Piece]:
    """From (row, byte). A row of zeros is NULL."""
    given = np.asarray(values.any(axis=1, keepdims=True))
    return [(_bytes(np.where(given, values.shape[1], NULL), ">i4"), None), (values, None if given.all() else given)]


def _pieces(column: Column, values: NDArray | str, count: int) -> list[Piece]:
    if isinstance(values, str):
        return [_constant(struct.pack(">i", len(values.encode())) + values.encode(), count)]
    if isinstance(column.type, Geography):
        start = WKB_POINT if values.ndim == 2 else WKB_LINE + struct.pack(">I", values.shape[1])
        places = _bytes(values, ">f8")
        return [_constant(struct.pack(">i", len(start) + places.shape[1]) + start, count), (places, None)]
    if isinstance(column.type, LargeBinary):
        return _binary(values)
    return _array(column, values) if isinstance(column.type, ARRAY) else [_scalar(column, values)]


@cache
def _multipliers(name: str, count: int) -> NDArray:
    random = np.random.PCG64(int.from_bytes(name.encode()))
    return random.random_raw(count) | np.uint64(1)


@dataclass
class Rows:
    """Encoded rows of a table."""

    table: Table
    count: int
    pieces: dict[str, list[Piece]]

    @classmethod
    def of(cls, table: Table, columns: Mapping[str, NDArray | str], count: int) -> "Rows":
        """Times are microseconds since 1970, shapes are longitude and latitude, and a text serves every row."""
        return cls(table, count, {name: _pieces(table.c[name], values, count) for name, values in columns.items()})

    def add(self, **columns: NDArray) -> None:
        self.pieces |= Rows.of(self.table, columns, self.count).pieces

    def digests(self) -> NDArray:
        """64 bits a row, that change with its content. A column that is NULL counts as one that was not given."""
        total = np.zeros(self.count, np.uint64)
        for name, pieces in self.pieces.items():
            given = pieces[0][0][:, 0] != 0xFF  # the first byte of the length, which is -1 for NULL
            for index, (data, _) in enumerate(pieces):
                words = data.view(np.uint16) if data.shape[1] % 2 == 0 and data.flags.c_contiguous else data
                weights = _multipliers(f"{name} {index}", words.shape[1])
                total += np.einsum("rw,w->r", words, weights, dtype=np.uint64) * given
        return total.view(np.int64)

    def copy(self, connection: Connection, chosen: NDArray | None = None) -> None:
        if chosen is not None and not chosen.any():
            return
        pieces = [_constant(struct.pack(">h", len(self.pieces)), self.count)]
        pieces += [piece for each in self.pieces.values() for piece in each]
        data = np.hstack([part for part, _ in pieces])
        keep, start = np.ones(data.shape, bool), 0
        for part, mask in pieces:
            if mask is not None:
                keep[:, start : start + part.shape[1]] = mask
            start += part.shape[1]
        if chosen is not None:
            keep[~chosen] = False
        statement = f"COPY {self.table.fullname} ({', '.join(self.pieces)}) FROM STDIN (FORMAT binary)"
        with driver(connection).cursor() as cursor, cursor.copy(statement.encode()) as copy:
            for block in (HEADER, data[keep].data, TRAILER):
                copy.write(block)
