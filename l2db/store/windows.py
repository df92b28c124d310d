"""Time cut into fixed windows for each platform, and the marks that say which need work."""

from collections.abc import Iterable
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection, case, func, select, union
from sqlalchemy.dialects.postgresql import insert

from l2db.database import locks
from l2db.database.schema import MARKS, finished_window, pending_window
from l2db.ingest.times import SECOND, from_datetime, to_datetime

LENGTH = 300 * SECOND
MARGIN = 48 * SECOND  # of lines on each side: more than any test, smoothing or mapping reaches
MARKS_AT_ONCE = 5000


class Window(NamedTuple):
    platform: str
    start: int

    @property
    def end(self) -> int:
        return self.start + LENGTH

    def __str__(self) -> str:
        return f"{self.platform} {to_datetime(self.start):%Y-%m-%d %H:%M}"

    def row_of(self, table: Any) -> Any:
        return (table.c.platform == self.platform) & (table.c.start == to_datetime(self.start))


def as_windows(rows: Iterable[Any]) -> list[Window]:
    return [Window(row[0], from_datetime(row[1])) for row in rows]


def windows_reading(platform: str, line_times: NDArray) -> list[Window]:
    """Those that hold the lines, or need them as neighbours."""
    starts = np.unique(np.concatenate([line_times - MARGIN, line_times + MARGIN]) // LENGTH) * LENGTH
    return [Window(platform, int(start)) for start in starts]


def mark(connection: Connection, windows: Iterable[Window], configuration: int | None = None) -> None:
    """In the transaction that changes their input. Rows are taken in one order, so that markers cannot deadlock."""
    locks.hold(connection, "marks", shared=True)
    rows = [{"platform": each.platform, "start": to_datetime(each.start)} for each in sorted(set(windows))]
    statement = insert(pending_window).values(mark=MARKS.next_value(), configuration=configuration)
    old, new = pending_window.c, statement.excluded
    renewed = {
        "mark": new.mark,
        "marked_at": case((old.set_aside, new.marked_at), else_=old.marked_at),
        "configuration": func.coalesce(new.configuration, old.configuration),
        "attempts": 0,
        "errors": 0,
        "set_aside": False,
    }
    for first in range(0, len(rows), MARKS_AT_ONCE):
        upsert = statement.on_conflict_do_update(index_elements=["platform", "start"], set_=renewed)
        connection.execute(upsert, rows[first : first + MARKS_AT_ONCE])


def mark_known(connection: Connection, periods: Iterable[tuple[str | None, datetime, datetime]]) -> None:
    """Mark the windows that have data in those periods, of one platform or of all.

    The lock waits for lines that are being stored, and holds back others until this transaction's input can be seen.
    """
    locks.hold(connection, "marks")
    found = []
    for platform, start, end in periods:
        earliest = to_datetime(from_datetime(start) - LENGTH)
        parts = [
            select(table.c.platform, table.c.start).where(
                table.c.start > earliest, table.c.start <= end, *([table.c.platform == platform] if platform else [])
            )
            for table in (finished_window, pending_window)
        ]
        found += as_windows(connection.execute(union(*parts)))
    mark(connection, found)
