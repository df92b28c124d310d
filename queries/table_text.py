"""Tables of soundings as CSV, JSON or GeoJSON, for `query` and `export` alike.

orjson spells a whole column of numbers at once, each with the fewest digits that read back exactly. The cells of all
the rows are then put in order and joined once, so no Python code runs for a row or a value.
"""

import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, groupby, islice
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from l2db.ingest.batch import groups
from l2db.queries.rendering import csv_field
from l2db.queries.tables import NULL_ARRAY, Arrays, Table, converted

NEEDS_QUOTES = re.compile(r'[",\r\n]')

# The parts of a row, in order. Each is a text that all rows share, or a list with a text for each row.
Parts = list[str | list[str]]
Write = Callable[[str], object]


def _dumped(values: NDArray) -> str:
    """As a JSON array, in which NaN and infinity are null."""
    return orjson.dumps(np.ascontiguousarray(values), option=orjson.OPT_SERIALIZE_NUMPY).decode()


def _split(text: str, separator: str, brackets: int) -> list[str]:
    """Without so many brackets at each end. They are cut from the cells, since the whole is slow to copy."""
    cells = text.split(separator)
    cells[0] = cells[0][brackets:]
    cells[-1] = cells[-1][:-brackets]
    return cells


def _numbers(values: NDArray, missing: str) -> list[str]:
    return _split(_dumped(values).replace("null", missing), ",", 1)


def _times(values: NDArray) -> list[str]:
    return np.datetime_as_string(values, "ms", "UTC").tolist()


def _arrays_of_one_shape(values: NDArray, integers: bool) -> list[str]:
    """Without their outer brackets."""
    if len(values) > 1 and (values[0] == values[-1]).all() and (values[0] == values).all():  # as pressures are
        return _arrays_of_one_shape(values[:1], integers) * len(values)
    text = _dumped(values)
    if integers:  # they are held as floats, to have NaN
        text = text.replace(".0", "")
    if values.ndim == 2:
        return _split(text, "],[", 2)
    return _split(text.replace("]],[[", "]\n["), "\n", 2)


def _arrays(column: Arrays, missing: str, quote: str) -> Parts:
    cells = np.full(len(column.values), missing, object)
    for rows in groups(column.sizes, column.widths):
        size, width = column.sizes[rows[0]], column.widths[rows[0]]
        if size != NULL_ARRAY:
            values = column.values[rows, :size]
            texts = _arrays_of_one_shape(values.reshape(len(rows), -1, width) if width else values, column.integers)
            opening, closing = (f"{quote}[", f"]{quote}") if size > 1 else ("[", "]")
            if len(rows) == len(cells):
                return [opening, texts, closing]
            cells[rows] = list(map(f"{opening}%s{closing}".__mod__, texts))
    return [cells.tolist()]


def _joined(parts: Parts) -> str:
    """All the rows."""
    count = next(len(part) for part in parts if isinstance(part, list))
    pieces: list[Any] = parts * count
    for place, part in enumerate(parts):
        if isinstance(part, list):
            pieces[place :: len(parts)] = part
    return "".join(pieces)


def _json_cells(column: NDArray | Arrays) -> Parts:
    if isinstance(column, Arrays):
        return _arrays(column, "null", quote="")
    if column.dtype == object:
        return [converted(column, json.dumps)]
    return ['"', _times(column), '"'] if column.dtype.kind == "M" else [_split(_dumped(column), ",", 1)]


def _csv_cell(value: Any) -> str:
    text = "" if value is None else str(csv_field(value))
    return '"{}"'.format(text.replace('"', '""')) if NEEDS_QUOTES.search(text) else text


def _csv_cells(column: NDArray | Arrays) -> Parts:
    if isinstance(column, Arrays):
        return _arrays(column, "", quote='"')
    if column.dtype == object:
        return [converted(column, _csv_cell)]
    return [_times(column) if column.dtype.kind == "M" else _numbers(column, "")]


def _is_real(column: NDArray | Arrays) -> bool:
    return not isinstance(column, Arrays) and column.dtype == np.float32


def _csv_lines(table: Table) -> str:
    parts: Parts = []
    for are_real, neighbours in groupby(table.values(), _is_real):
        if are_real:  # there can be hundreds, one for each level, so they are spelt as one block
            block = _dumped(np.array(list(neighbours)).T)
            parts += [_split(block.replace("null", ""), "],[", 2), ","]
        else:
            for column in neighbours:
                parts += [*_csv_cells(column), ","]
    parts[-1] = "\n"
    lines = _joined(parts)
    # Readers would pass over an empty line.
    return re.sub(r"(?m)^\n", '""\n', lines) if len(table) == 1 else lines


def _write_csv(names: Sequence[str], tables: Iterable[Table], write: Write) -> None:
    write(",".join(map(_csv_cell, names)) + "\n")
    for table in tables:
        write(_csv_lines(table))


def _records(table: Table) -> Parts:
    parts: Parts = []
    for name, column in table.items():
        parts += [f"{', ' if parts else '{'}{json.dumps(name)}: ", *_json_cells(column)]
    return [*parts, "}"]


def _features(table: Table) -> Parts:
    point = [*_json_cells(table["longitude"]), ", ", *_json_cells(table["latitude"])]
    opening = '{"type": "Feature", "geometry": {"type": "Point", "coordinates": ['
    return [opening, *point, ']}, "properties": ', *_records(table), "}"]


def _write_array(batches: Iterable[Parts], write: Write) -> None:
    write("[")
    for number, parts in enumerate(batches):
        items = _joined([",\n", *parts])
        write(items if number else items.removeprefix(","))
    write("\n]")


def _write_json(names: Sequence[str], tables: Iterable[Table], write: Write) -> None:
    _write_array(map(_records, tables), write)
    write("\n")


def _write_geojson(names: Sequence[str], tables: Iterable[Table], write: Write) -> None:
    write('{"type": "FeatureCollection", "features": ')
    _write_array(map(_features, tables), write)
    write("}\n")


WRITERS = {"csv": _write_csv, "json": _write_json, "geojson": _write_geojson}


def write_tables(names: Sequence[str], tables: Iterator[Table], form: str, write: Write) -> bool:
    """Returns whether there was a table."""
    first = list(islice(tables, 1))  # so that a question that fails prints nothing
    WRITERS[form](names, chain(first, tables), write)
    return bool(first)
