"""Soundings as tables of whole columns, which the CSV, JSON and Parquet writers take a batch at a time."""

from collections.abc import Callable, Generator, Hashable, Iterable, Sequence
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np
import psycopg
from numpy.typing import NDArray

from l2db.ingest.progress import silent
from l2db.queries import bulk, packed, questions
from l2db.retrieval.soundings import PACKINGS

INTEGERS = (bulk.SMALLINT, bulk.INTEGER, bulk.BIGINT)
INTEGER_ARRAYS = (bulk.SMALLINT_ARRAY, bulk.INTEGER_ARRAY, bulk.BIGINT_ARRAY)
NULL_ARRAY = -1  # as its size


class Arrays(NamedTuple):
    """A column whose cells are arrays, which may differ in shape."""

    values: NDArray  # (row, element), flattened and padded; NaN is missing
    sizes: NDArray  # (row,): the number of elements, or NULL_ARRAY
    widths: NDArray  # (row,): the length of a matrix's rows, or 0 for a vector
    integers: bool = False

    @classmethod
    def of(cls, values: NDArray) -> "Arrays":
        """Vectors that all have one length."""
        count, size = values.shape
        return cls(values, np.full(count, size), np.zeros(count, int))


# Any other column is a vector of numbers, of times, or of objects: text, a tuple of names, an integer or None.
Table = dict[str, NDArray | Arrays]


def converted(values: Iterable[Hashable], convert: Callable[[Any], Any]) -> list[Any]:
    """`convert` is called once for each distinct value, not for each row."""
    cells = list(values)
    results = {value: convert(value) for value in set(cells)}
    return list(map(results.__getitem__, cells))


def objects(cells: Sequence[Any]) -> NDArray:
    """A vector, even if the cells are tuples."""
    return np.fromiter(cells, object, len(cells))


def as_times(microseconds: NDArray) -> NDArray:
    return microseconds.astype("M8[us]")


def _with_shapes(query: str, types: bulk.TypeOids) -> str:
    """Adds what NumPy's columns cannot tell: the shape of each array, and which integers are NULL."""
    more = []
    for name, oid in types.items():
        if oid in bulk.ARRAYS:
            size = f'cardinality("{name}")'
            if name in PACKINGS:
                size += f", length({packed.PACKED_NAMES[name]}) / {PACKINGS[name].size}"
            more.append(f'coalesce({size}, {NULL_ARRAY}) AS "{name} size"')
            more.append(f'array_length("{name}", 2) AS "{name} width"')
        elif oid in INTEGERS:
            more.append(f'"{name}" IS NULL AS "{name} null"')
    return f"SELECT {', '.join(['*', *more])} FROM ({query}) AS answer"


def _column(batch: bulk.Columns, name: str, oid: int) -> NDArray | Arrays:
    values = batch[name]
    if oid in bulk.ARRAYS:
        return Arrays(values, batch[f"{name} size"], batch[f"{name} width"], oid in INTEGER_ARRAYS)
    if oid in INTEGERS and batch[f"{name} null"].any():
        values = values.astype(object)
        values[batch[f"{name} null"]] = None
    if name in questions.NAME_LISTS:
        return objects(converted(values, lambda names: tuple(names.split())))
    return as_times(values) if oid == bulk.TIME else values


class Answer(NamedTuple):
    names: list[str]
    tables: Generator[Table, None, None]


def answer(
    connection: psycopg.Connection,
    source: questions.Source,
    columns: Sequence[str],
    limit: int | None = None,
    count: Callable[[int], None] = silent,
) -> Answer:
    """Columns of `l2db.soundings` as they are, in time order. The connection is busy until the last table is taken.

    `count` is told how many rows have been taken.
    """
    selected = [f"array_to_string({each}, ' ') AS {each}" if each in questions.NAME_LISTS else each for each in columns]
    query = questions.statement(source, packed.selecting(selected), limit)
    types = bulk.column_types(connection, query, source.parameters)
    shown = {name: oid for name, oid in types.items() if oid != bulk.BYTES}

    def tables() -> Generator[Table, None, None]:
        batches = bulk.batches(connection, _with_shapes(query, types), source.parameters, questions.ROWS_AT_ONCE)
        taken = 0
        with closing(batches):
            for batch in map(packed.unpacked, batches):
                yield {name: _column(batch, name, oid) for name, oid in shown.items()}
                taken += len(next(iter(batch.values())))
                count(taken)

    return Answer(list(shown), tables())
