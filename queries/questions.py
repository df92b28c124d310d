"""The SQL of users' questions, shared by the command line and the Python API."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import chain
from typing import Any, NamedTuple

import psycopg

from l2db.ingest.errors import L2dbError
from l2db.queries import packed
from l2db.queries.selection import FILTERS, KEY, Selection
from l2db.retrieval.columns import columns_of
from l2db.retrieval.indices import AT_LEVEL
from l2db.retrieval.soundings import COLUMNS, Flagged

BRIEF = (*KEY, "latitude", "longitude", "quality", "skin_temperature", "total_precipitable_water", "cloud_fraction")
STANDARD = (
    *KEY,
    "latitude",
    "longitude",
    "quality",
    "reasons",
    "method",
    "pressure",
    "temperature",
    "temperature_error",
    "specific_humidity",
    "surface_pressure",
    "skin_temperature",
    "total_precipitable_water",
    "total_ozone",
    "cloud_fraction",
    "cloud_top_pressure",
)
AT_EACH_PRESSURE = ("temperature", "specific_humidity")  # what a pressure adds to an answer
NAME_LISTS = tuple(columns_of(Flagged))  # the columns that the view gives as arrays of names
HIGHEST_PRESSURE = 1100  # hPa
ROWS_AT_ONCE = 2000
ORDER = "time, platform, grid, scan_position"
MOST_COUNTED = 1_000_000  # rows: counting them all could take minutes
VIEW_COLUMNS = "SELECT attname FROM pg_attribute WHERE attrelid = 'l2db.soundings'::regclass ORDER BY attnum"


class Source(NamedTuple):
    """What follows FROM, and its parameters. It has the columns of `packed.PACKED_VIEW`."""

    text: str
    parameters: dict[str, Any]


def selected(selection: Selection) -> Source:
    condition, parameters = selection.where()
    return Source(f"{selection.soundings()} WHERE {condition}", parameters)


def series(selection: Selection) -> Source:
    if selection.picks_one:
        raise L2dbError("a series has a sounding of each overpass, so it takes neither nearest nor latest")
    selection.require_point()
    period = "coalesce(%(start)s::timestamptz, '-infinity'), coalesce(%(end)s::timestamptz, 'infinity')"
    call = f"l2db.station_series(%(latitude)s, %(longitude)s, %(radius)s, {period}, {FILTERS})"
    return Source(selection.soundings(packed.with_none_packed(call)), selection.usable_by_default().parameters())


def newest(source: Source, count: int) -> Source:
    backwards = ", ".join(f"{name} DESC" for name in ORDER.split(", "))
    return Source(f"(SELECT * FROM {source.text} ORDER BY {backwards} LIMIT {count:d}) AS newest", source.parameters)


def count_rows(connection: psycopg.Connection, source: Source, most: int | None = None) -> int:
    """It stops at one more than `most`."""
    limit = "ALL" if most is None else most + 1
    query = f"SELECT count(*) FROM (SELECT FROM {source.text} LIMIT {limit}) AS counted"
    [(count,)] = connection.execute(query.encode(), source.parameters)
    return int(count)


def closest_or_first(selection: Selection, scan_position: int | None = None) -> Source:
    """One sounding: the one that the selection picks, or the closest to its point, or else its first."""
    if selection.picks_one and scan_position is not None:
        raise L2dbError("nearest and latest choose the sounding themselves, so they take no scan position")
    selection = selection.for_one_sounding()
    order = f"l2db.distance_km(location, %(latitude)s, %(longitude)s), {ORDER}" if selection.near else ORDER
    candidates, parameters = selected(selection)
    if scan_position is not None:
        candidates += " AND scan_position = %(position)s"
        parameters["position"] = scan_position
    return Source(f"(SELECT * FROM {candidates} ORDER BY {order} LIMIT 1) AS chosen", parameters)


def names_of(cursor: psycopg.Cursor) -> list[str]:
    """Of the columns of its result."""
    return [column.name for column in cursor.description or ()]


def column_names(connection: psycopg.Connection, wanted: Sequence[str]) -> list[str]:
    """Only names that the view has get into SQL. "all" stands for every one."""
    known = [name for (name,) in connection.execute(VIEW_COLUMNS)]
    known.remove("location")
    names = [name.lower() for name in wanted]
    if unknown := set(names) - {*known, "all"}:
        raise L2dbError(f"soundings have no column {min(unknown)!r}: choose from {', '.join(known)}")
    return known if "all" in names else list(dict.fromkeys(names))


def check_pressures(pressures: Sequence[float]) -> list[float]:
    if not all(math.isfinite(each) and 0 < each <= HIGHEST_PRESSURE for each in pressures):
        raise L2dbError(f"pressures are in hPa, above 0 and up to {HIGHEST_PRESSURE}")
    return list(dict.fromkeys(map(float, pressures)))


def at_pressure(name: str, level: float) -> str:
    """The SQL for a profile's value at one pressure."""
    return packed.at_pressure(name, level, COLUMNS[name].logarithmic)


def profile_at(name: str, pressures: Sequence[float]) -> str:
    """The SQL for a profile on those pressures, or with none on its own, under its own name."""
    return f"ARRAY[{', '.join(at_pressure(name, level) for level in pressures)}] AS {name}" if pressures else name


def at_pressures(pressures: Sequence[float], columns: Sequence[str]) -> list[str]:
    """Columns such as temperature_500, and dew_point_500 if the answer's other `columns` have dew_point."""
    names = [*AT_EACH_PRESSURE, *(name for name in AT_LEVEL if name in columns)]
    return [
        f'{at_pressure(name, level)} AS "{name}_{level:g}"' for level in check_pressures(pressures) for name in names
    ]


def statement(source: Source, columns: Sequence[str], limit: int | None = None) -> str:
    most = "ALL" if limit is None else int(limit)
    return f"SELECT {', '.join(columns)} FROM {source.text} ORDER BY {ORDER} LIMIT {most}"


class Result(NamedTuple):
    names: list[str]
    rows: Iterator[tuple]


def bare_statement(query: str) -> str:
    return query.strip().removeprefix("\ufeff").rstrip("; \t\r\n")


def not_a_question(error: psycopg.Error) -> L2dbError:
    return L2dbError(f"{error.diag.message_primary} (only one SELECT or EXPLAIN is run: nothing can be written)")


@contextmanager
def read_only(
    connection: psycopg.Connection, query: str, parameters: Mapping[str, Any] | Sequence[Any] | None = None
) -> Iterator[Result]:
    """One statement, streamed, in a transaction that cannot write and is rolled back."""
    query = bare_statement(query)
    with connection.transaction(force_rollback=True):
        connection.execute("SET TRANSACTION READ ONLY")
        if query.lower().startswith(("explain", "show")):
            plain = connection.execute(query.encode(), parameters, binary=True)  # binary admits one statement alone
            yield Result(names_of(plain), iter(plain))
            return
        with connection.cursor("answer") as cursor:
            cursor.itersize = ROWS_AT_ONCE
            try:
                cursor.execute(query.encode(), parameters)
            except (psycopg.errors.SyntaxError, psycopg.errors.FeatureNotSupported) as error:
                raise not_a_question(error) from None
            first = cursor.fetchmany(cursor.itersize)
            yield Result(names_of(cursor), chain(first, cursor))
