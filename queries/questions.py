"""The SQL of users' questions, shared by the command line and the Python API."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime, timedelta
from itertools import chain
from typing import Any, NamedTuple

import psycopg

from l2db.ingest.errors import L2dbError
from l2db.queries.selection import Selection

KEY = ("platform", "grid", "time", "scan_position")
BRIEF = (*KEY, "latitude", "longitude", "quality", "skin_temperature", "total_precipitable_water", "cloud_fraction")
STANDARD = (
    *KEY,
    *("latitude", "longitude", "quality", "reasons", "method"),
    *("pressure", "temperature", "temperature_error", "specific_humidity"),
    *("surface_pressure", "skin_temperature", "total_precipitable_water", "total_ozone"),
    *("cloud_fraction", "cloud_top_pressure"),
)
NEAREST_RADIUS = 300.0  # km
ORDER = "time, platform, grid, scan_position"
_FILTERS = "nullif(%(platforms)s::text[], '{}'), %(grid)s::text, %(qualities)s::text[]"


class Source(NamedTuple):
    """What follows FROM, and its parameters."""

    text: str
    parameters: dict[str, Any]


def selected(selection: Selection) -> Source:
    condition, parameters = selection.where()
    return Source(f"l2db.soundings WHERE {condition}", parameters)


def _about_point(selection: Selection) -> dict[str, Any]:
    if not selection.near or selection.bbox or selection.region:
        raise L2dbError("the nearest sounding and a station's series need near, and take no bbox or region")
    return selection.usable_by_default().where()[1]


def nearest(selection: Selection, time: datetime, hours: float) -> Source:
    if not 0 < hours <= 1e6 or selection.start or selection.end:
        raise L2dbError("the nearest sounding is sought within a positive number of hours, not from start to end")
    call = f"l2db.nearest_sounding(%(latitude)s, %(longitude)s, %(at)s, %(radius)s, %(within)s, {_FILTERS})"
    reach = {"at": time, "within": timedelta(hours=hours), "radius": selection.radius or NEAREST_RADIUS}
    return Source(call, _about_point(selection) | reach)


def series(selection: Selection) -> Source:
    period = "coalesce(%(start)s::timestamptz, '-infinity'), coalesce(%(end)s::timestamptz, 'infinity')"
    call = f"l2db.station_series(%(latitude)s, %(longitude)s, %(radius)s, {period}, {_FILTERS})"
    return Source(call, _about_point(selection))


def column_names(connection: psycopg.Connection, wanted: Sequence[str]) -> list[str]:
    """Only names that the view has get into SQL. "all" stands for every one."""
    known = [each.name for each in connection.execute("SELECT * FROM l2db.soundings LIMIT 0").description or ()]
    known.remove("location")
    names = [name.lower() for name in wanted]
    if unknown := set(names) - {*known, "all"}:
        raise L2dbError(f"soundings have no column {min(unknown)!r}: choose from {', '.join(known)}")
    return known if "all" in names else list(dict.fromkeys(names))


def check_pressures(pressures: Sequence[float]) -> list[float]:
    if not all(math.isfinite(each) and 0 < each <= 1100 for each in pressures):
        raise L2dbError("pressures are in hPa, above 0 and up to 1100")
    return list(dict.fromkeys(map(float, pressures)))


def at_pressures(pressures: Sequence[float]) -> list[str]:
    """Columns such as temperature_500."""
    return [
        f'l2db.at_pressure(pressure, {name}, {level!r}, {name != "temperature"}) AS "{name}_{level:g}"'
        for level in check_pressures(pressures)
        for name in ("temperature", "specific_humidity")
    ]


def statement(source: Source, columns: Sequence[str], limit: int | None = None) -> str:
    most = "ALL" if limit is None else int(limit)
    return f"SELECT {', '.join(columns)} FROM {source.text} ORDER BY {ORDER} LIMIT {most}"


class Result(NamedTuple):
    names: list[str]
    rows: Iterator[tuple]


@contextmanager
def read_only(
    connection: psycopg.Connection, query: str, parameters: Mapping[str, Any] | Sequence[Any] | None = None
) -> Iterator[Result]:
    """One statement, streamed, in a transaction that cannot write and is rolled back."""
    query = query.strip().removeprefix("\ufeff").rstrip("; \t\r\n")
    with connection.transaction(force_rollback=True):
        connection.execute("SET TRANSACTION READ ONLY")
        # A superuser could still reach the server's files and programs.
        connection.execute(
            "SELECT set_config('role', 'pg_read_all_data', true) WHERE current_setting('is_superuser')::bool"
        )
        if query.lower().startswith(("explain", "show")):
            plain = connection.execute(query.encode(), parameters, binary=True)  # binary admits one statement alone
            yield Result([each.name for each in plain.description or ()], iter(plain))
            return
        with connection.cursor("answer") as cursor:
            cursor.itersize = 2000
            try:
                cursor.execute(query.encode(), parameters)
            except (psycopg.errors.SyntaxError, psycopg.errors.FeatureNotSupported) as error:
                raise L2dbError(
                    f"{error.diag.message_primary} (only one SELECT or EXPLAIN is run: nothing can be written)"
                ) from None
            first = cursor.fetchmany(cursor.itersize)
            yield Result([each.name for each in cursor.description or ()], chain(first, cursor))
