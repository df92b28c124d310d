"""Dropping old days, level 1 apart from level 2, without holding up those who use the archive."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from typing import NamedTuple

from psycopg.errors import LockNotAvailable
from sqlalchemy import Connection, exists, func, select, text, union
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.exc import OperationalError

from l2db.database import locks, schema
from l2db.database.partitions import drop_partitions, partition_days, partition_size
from l2db.ingest.times import DAY, HOUR, from_datetime, to_datetime
from l2db.settings import Events, Settings
from l2db.store import events, halves
from l2db.store.windows import LENGTH, MARGIN

LEAST_REACH = 12 * HOUR  # allowed for a window to look for a forecast or a scene, since a reprocessing has its own
LOCK_TIMEOUT = "50ms"  # everyone else queues behind a request for a table, for as long as it waits
TABLES = {1: (schema.scan_line, schema.line_copy, schema.half_line, schema.avhrr_line), 2: (schema.sounding,)}
AUXILIARY_TIMES = (schema.forecast_field.c.valid_time, schema.imager_scene.c.time)


class InUseError(Exception):
    """Another session holds a lock that is needed. Nothing was changed."""


class Day(NamedTuple):
    level: int
    start: int
    size: int  # bytes

    def __str__(self) -> str:
        return f"level {self.level} of {to_datetime(self.start):%Y-%m-%d} ({self.size / 1e6:.1f} MB)"


@contextmanager
def yielding(connection: Connection) -> Iterator[None]:
    """A transaction that gives way to others, with InUseError."""
    try:
        with connection.begin():
            connection.execute(select(func.set_config("lock_timeout", LOCK_TIMEOUT, True)))
            yield
    except OperationalError as error:
        if isinstance(error.orig, LockNotAvailable):
            raise InUseError from None
        raise


def users_of(connection: Connection, level: int) -> list[str]:
    """The other sessions that have a level's tables open."""
    query = """SELECT DISTINCT pid, concat_ws(', ', nullif(application_name, ''), 'user ' || usename)
        FROM pg_locks JOIN pg_stat_activity USING (pid)
        WHERE granted AND pid <> pg_backend_pid() AND datname = current_database()
            AND relation = ANY(CAST(:tables AS regclass[])) ORDER BY pid"""
    with connection.begin():
        rows = connection.execute(text(query), {"tables": [table.fullname for table in TABLES[level]]})
        return [f"server process {pid} ({who})" for pid, who in rows]


def days_before(connection: Connection, level: int, before: datetime) -> list[Day]:
    """The whole days that end by then."""
    sizes = Counter[int]()
    with yielding(connection):
        for table in TABLES[level]:
            old = [start for start in partition_days(connection, table) if start + DAY <= from_datetime(before)]
            sizes.update({start: partition_size(connection, table, start) for start in old})
    return [Day(level, start, size) for start, size in sorted(sizes.items())]


def _unretrieved(connection: Connection, day: Day) -> str | None:
    if day.level != 1:
        return None
    c = schema.pending_window.c
    reads_it = c.start > to_datetime(day.start - LENGTH - MARGIN), c.start < to_datetime(day.start + DAY + MARGIN)
    counts = select(func.count().filter(~c.set_aside), func.count().filter(c.set_aside)).where(*reads_it)
    pending, set_aside = connection.execute(counts).one()
    causes = []
    if pending:
        causes.append(f"{pending} pending (run `l2db process`)")
    if set_aside:
        causes.append(f"{set_aside} set aside (run `l2db retry`)")
    return f"windows that read it have not been retrieved: {' and '.join(causes)}" if causes else None


def reason_to_keep(connection: Connection, day: Day) -> str | None:
    with connection.begin():
        return _unretrieved(connection, day)


def _record_pruned(connection: Connection, first: int, last: int) -> None:
    """From now on, the soundings of the days from `first` to `last` are protected from a redo with less input."""
    rows = [{"day": to_datetime(day)} for day in range(first // DAY * DAY, last + 1, DAY)]
    connection.execute(insert(schema.pruned_day).on_conflict_do_nothing(), rows)


def drop(connection: Connection, severities: Events, day: Day) -> str | None:
    """Returns the reason if the day must be kept."""
    start, end = to_datetime(day.start), to_datetime(day.start + DAY)
    if reason := reason_to_keep(connection, day):
        return reason
    with yielding(connection):
        locks.hold(connection, "partitions")
        tables = ", ".join(f"ONLY {table.fullname}" for table in TABLES[day.level])
        connection.execute(text(f"LOCK TABLE {tables} IN ACCESS EXCLUSIVE MODE"))
        # Lines are committed with the marks of their windows, so only now is the answer final.
        if reason := _unretrieved(connection, day):
            return reason
        drop_partitions(connection, TABLES[day.level], day.start)
        if day.level == 1:
            halves.give_up(connection, start, end)
            _record_pruned(connection, day.start, day.start)
        else:
            window = schema.finished_window
            connection.execute(window.delete().where(window.c.start >= start, window.c.start < end))
        events.record(connection, severities, "pruned", f"dropped {day}")
    return None


def _reach(settings: Settings) -> int:
    return max(LEAST_REACH, round(settings.forecast.reach * HOUR))


def auxiliary_before(connection: Connection, settings: Settings, end: int) -> list[int]:
    """The times of the forecasts and scenes that no window from `end` on can read."""
    limit = to_datetime(end - _reach(settings))
    query = union(*(select(column).where(column < limit) for column in AUXILIARY_TIMES))
    with yielding(connection):
        return sorted(map(from_datetime, connection.scalars(query)))


def left_without_lines(connection: Connection, settings: Settings, end: int) -> list[int]:
    """Those of `auxiliary_before` that no day which still has level 1 can read."""
    with connection.begin():
        days = [day for day in partition_days(connection, schema.scan_line) if day < end]
    reach = _reach(settings)
    times = auxiliary_before(connection, settings, end)
    return [time for time in times if not any(day - reach <= time <= day + DAY + reach for day in days)]


def drop_auxiliary(connection: Connection, settings: Settings, time: int) -> int:
    """The forecast fields and scenes of one time, unless a window is still to read them. Returns how many."""
    reach, moment = _reach(settings), to_datetime(time)
    span = timedelta(microseconds=reach + LENGTH)
    with yielding(connection):
        locks.hold(connection, "auxiliary")
        if connection.scalar(
            select(exists().where(schema.pending_window.c.start.between(moment - span, moment + span)))
        ):
            return 0
        _record_pruned(connection, time - reach, time + reach)
        return sum(connection.execute(each.table.delete().where(each == moment)).rowcount for each in AUXILIARY_TIMES)
