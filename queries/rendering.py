"""Rows as a table, CSV, JSON or GeoJSON, written as they come."""

import csv
import json
import math
from collections.abc import Iterable, Sequence
from datetime import datetime
from decimal import Decimal
from itertools import islice
from typing import Any, TextIO

from l2db.ingest.errors import L2dbError
from l2db.ingest.text import printable
from l2db.queries.moments import iso

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
ROWS_ALIGNED = 5000  # at a time, so that a long table needs no more memory than a short one


def plain(value: Any) -> Any:
    """What JSON can hold."""
    if isinstance(value, Decimal):
        return int(value) if value.is_finite() and value == int(value) else plain(float(value))
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    if isinstance(value, dict):
        return {name: plain(each) for name, each in value.items()}
    if isinstance(value, datetime):
        return iso(value) if value.tzinfo else value.isoformat()
    return value if value is None or isinstance(value, str | int) else str(value)


def cell(value: Any) -> str:
    """For people to read."""
    value = plain(value)
    if isinstance(value, list):
        return " ".join(cell(each) or "-" for each in value)
    if isinstance(value, float):
        return f"{value:.6g}"
    return "" if value is None else printable(str(value))


def _table(names: Sequence[str], rows: Iterable[Sequence[Any]], out: TextIO) -> None:
    remaining, first = iter(rows), True
    while (page := list(islice(remaining, ROWS_ALIGNED))) or first:
        cells = [list(map(printable, names)), *([cell(value) for value in row] for row in page)]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        numeric = [any(isinstance(row[n], int | float | Decimal) for row in page) for n in range(len(names))]
        cells.insert(1, ["-" * width for width in widths])
        for line in cells if first else cells[2:]:
            padded = (
                text.rjust(w) if right else text.ljust(w) for text, w, right in zip(line, widths, numeric, strict=True)
            )
            out.write("  ".join(padded).rstrip() + "\n")
        first = False


def _field(value: Any) -> Any:
    """A spreadsheet must not take text for a formula."""
    value = plain(value)
    if isinstance(value, list | dict):
        return json.dumps(value, separators=(",", ":"))
    return f"'{value}" if isinstance(value, str) and value.startswith(FORMULA_STARTS) else value


def _listed(items: Iterable[Any], out: TextIO) -> None:
    out.write("[")
    for index, item in enumerate(items):
        out.write(("," if index else "") + "\n" + json.dumps(item))
    out.write("\n]")


def render(names: Sequence[str], rows: Iterable[Sequence[Any]], form: str, out: TextIO) -> None:
    records = (dict(zip(names, plain(row), strict=True)) for row in rows)
    if form == "table":
        _table(names, rows, out)
    elif form == "csv":
        writer = csv.writer(out, lineterminator="\n")
        writer.writerow(map(_field, names))
        writer.writerows(map(_field, row) for row in rows)
    elif form == "json":
        _listed(records, out)
        out.write("\n")
    elif not {"latitude", "longitude"} <= set(names):
        raise L2dbError("GeoJSON needs columns named latitude and longitude")
    else:
        out.write('{"type": "FeatureCollection", "features": ')
        points = (({"type": "Point", "coordinates": [each["longitude"], each["latitude"]]}, each) for each in records)
        _listed(({"type": "Feature", "geometry": point, "properties": each} for point, each in points), out)
        out.write("}\n")
