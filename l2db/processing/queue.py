"""The queue of pending windows. A claim is a session lock, so a dead worker's window is free at once."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import timedelta

from sqlalchemy import Connection, Interval, func, select, type_coerce
from sqlalchemy.exc import SQLAlchemyError

from l2db.database import locks
from l2db.database.schema import pending_window
from l2db.ingest.text import printable
from l2db.ingest.times import from_datetime
from l2db.settings import Events
from l2db.store import events
from l2db.store.windows import Window, as_windows

MOST_ERRORS = 3
MOST_ATTEMPTS = 12  # an attempt that leaves no error was a crash, which need not be the window's fault
CANDIDATES = 256

Readiness = Callable[[Connection, Window, timedelta], bool]
_c = pending_window.c


@dataclass(frozen=True)
class Claim:
    window: Window
    mark: int
    configuration: int | None


def count_pending(connection: Connection) -> int:
    with connection.begin():
        return connection.execute(select(func.count()).where(~_c.set_aside)).scalar_one()


def candidates(connection: Connection, ready: Readiness | None = None, most: int = CANDIDATES) -> Iterator[Window]:
    """The freshest first; those that have failed, last."""
    query = select(_c.platform, _c.start, type_coerce(func.now() - _c.marked_at, Interval)).where(~_c.set_aside)
    with connection.begin():
        rows = connection.execute(query.order_by(_c.attempts, _c.start.desc()).limit(most)).all()
    for window, row in zip(as_windows(rows), rows, strict=True):
        if ready is None or ready(connection, window, row[2]):
            yield window


def _set_aside(connection: Connection, severities: Events, window: Window, cause: str) -> None:
    connection.execute(
        pending_window.update().where(window.row_of(pending_window)).values(set_aside=True, last_error=cause)
    )
    events.record(connection, severities, "window_set_aside", f"{window}: {cause}", window.platform)


def _begin_attempt(connection: Connection, severities: Events, window: Window) -> Claim | None:
    attempt = pending_window.update().where(window.row_of(pending_window), ~_c.set_aside)
    row = connection.execute(attempt.values(attempts=_c.attempts + 1).returning(pending_window)).first()
    if row and row.attempts > MOST_ATTEMPTS:
        _set_aside(connection, severities, window, row.last_error or f"{MOST_ATTEMPTS} workers died on it")
        return None
    return Claim(Window(row.platform, from_datetime(row.start)), row.mark, row.configuration) if row else None


@contextmanager
def claimed(connection: Connection, severities: Events, window: Window) -> Iterator[Claim | None]:
    """None if another worker has it, or has finished it."""
    with connection.begin():
        mine = locks.try_claim(connection, "window", *window)
    if not mine:
        yield None
        return
    try:
        with connection.begin():
            claim = _begin_attempt(connection, severities, window)
        yield claim
    finally:
        try:
            connection.rollback()
            with connection.begin():
                locks.release(connection, "window", *window)
        except SQLAlchemyError:
            with suppress(SQLAlchemyError):
                connection.invalidate()


def finish(connection: Connection, claim: Claim) -> None:
    """A mark that came during the work stays."""
    connection.execute(pending_window.delete().where(claim.window.row_of(pending_window), _c.mark == claim.mark))


def fail(connection: Connection, severities: Events, claim: Claim, cause: str) -> bool:
    """Returns whether the window was set aside."""
    window, cause = claim.window, printable(cause[:500])
    with connection.begin():
        change = pending_window.update().where(window.row_of(pending_window))
        errors = connection.scalar(change.values(errors=_c.errors + 1, last_error=cause).returning(_c.errors)) or 0
        if errors >= MOST_ERRORS:
            _set_aside(connection, severities, window, cause)
        else:
            events.record(connection, severities, "window_failed", f"{window}: {cause}", window.platform)
    return errors >= MOST_ERRORS


def retry(connection: Connection) -> int:
    """Put back all that was set aside."""
    again = pending_window.update().where(_c.set_aside)
    return connection.execute(again.values(set_aside=False, attempts=0, errors=0, marked_at=func.now())).rowcount
