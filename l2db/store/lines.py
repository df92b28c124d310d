"""Level 1 in the archive: merging new copies of scan lines with stored ones.

A line is a function of all its copies. So if they differ in time, they are all kept in `line_copy`.
"""

from collections.abc import Collection, Iterator, Sequence
from contextlib import AbstractContextManager
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import ColumnElement, Connection, Table, select, union

from l2db.database import locks
from l2db.database.partitions import filling
from l2db.database.schema import line_copy, scan_line
from l2db.ingest.batch import groups
from l2db.ingest.catalogue import Instrument, Platform
from l2db.ingest.copies import context, copies_of, displaced_fovs, line_numbers, lines_of, linked_time
from l2db.ingest.observations import Observations
from l2db.ingest.swath import Swath
from l2db.ingest.times import from_datetime, to_datetime
from l2db.store.line_rows import EVERYTHING, as_stored, digests, insert_lines, read_lines
from l2db.store.windows import LENGTH, mark, windows_reading

TABLES = (scan_line, line_copy)
VALUES_AT_ONCE = 600_000
Period = tuple[datetime, datetime]


class Stored(NamedTuple):
    new_lines: int  # or changed ones
    displaced: int  # FOVs that the archive already had for that time, at another place


def _fovs(*swaths: Swath) -> Observations:
    return Observations.joined([Observations.of(each, each.located) for each in swaths])


def _lock(connection: Connection, platform: Platform, instrument: Instrument) -> None:
    locks.hold(connection, "lines", platform.name, instrument.name)


def _of(table: Table, platform: Platform, instrument: Instrument) -> ColumnElement[bool]:
    return (table.c.platform == platform.name) & (table.c.instrument == instrument.name)


class _Neighbourhood:
    """What is stored of a period, with enough on each side to tell which copies are one line."""

    def __init__(self, connection: Connection, platform: Platform, instrument: Instrument, times: NDArray) -> None:
        self.connection, self.platform, self.instrument = connection, platform, instrument
        period = times.min() - context(instrument), times.max() + context(instrument)
        none = as_stored(Swath.blank(platform, instrument, times[:1]))[:0]
        self.lines, kept = (
            read_lines(connection, platform, instrument, *period, EVERYTHING, table) or none for table in TABLES
        )
        # A line has the time of one of its copies. If that one is not kept apart, the line is its own only copy.
        self.copies = copies_of(_fovs(kept, self.lines[~np.isin(self.lines.time, kept.time)])) if kept else self.lines

    def become(self, copies: Swath, line: NDArray) -> NDArray:
        """Rewrite the lines whose copies differ. Returns the times of those whose content changed."""
        before, after = _line_digests(self.copies, line_numbers(self.copies)), _line_digests(copies, line)
        obsolete, fresh = self.copies.time[~np.isin(before, after)], ~np.isin(after, before)
        for table in TABLES if len(obsolete) else ():
            listed = table.c.time.in_([to_datetime(time) for time in obsolete])
            self.connection.execute(table.delete().where(_of(table, self.platform, self.instrument), listed))
        old = self.lines[np.isin(self.lines.time, obsolete)]
        if not fresh.any():
            return old.time
        new = lines_of(copies[fresh], line[fresh])
        insert_lines(self.connection, new)
        if (has_others := fresh & (np.bincount(line)[line] > 1)).any():
            insert_lines(self.connection, copies[has_others], line_copy)
        if not old:
            return new.time
        before, after = digests(old), digests(new)
        return np.union1d(old.time[~np.isin(before, after)], new.time[~np.isin(after, before)])


def _line_digests(copies: Swath, line: NDArray) -> NDArray:
    """(copy,) of all the copies of its line together."""
    total = np.zeros(len(copies), np.int64)
    if copies:
        np.add.at(total, line, digests(copies, with_stamps=True))
    return total[line]


def _is_alone(connection: Connection, new: Swath) -> bool:
    """Whether no copy can be linked to another, new or stored. That is the usual case."""
    reach = linked_time(new.instrument)
    period = to_datetime(new.time[0] - reach), to_datetime(new.time[-1] + reach)
    near = (
        select(table.c.time).where(_of(table, new.platform, new.instrument), table.c.time.between(*period))
        for table in TABLES
    )
    stored = [from_datetime(time) for time in connection.scalars(union(*near))]
    return bool((np.diff(np.sort([*new.time, *stored])) > reach).all())


def _merge(connection: Connection, new: Swath) -> tuple[NDArray, int]:
    """The times of the lines whose content changed, and how many FOVs lie elsewhere than their stored copies."""
    _lock(connection, new.platform, new.instrument)
    if _is_alone(connection, new):
        insert_lines(connection, new)
        return new.time, 0
    stored = _Neighbourhood(connection, new.platform, new.instrument, new.time)
    fovs = _fovs(stored.copies, new)
    copies = copies_of(fovs)
    line = line_numbers(copies)
    # Those that were known before, in the archive or within the file, have been told already.
    known = sum(displaced_fovs(_fovs(each), copies, line) for each in (stored.copies, new))
    return stored.become(copies, line), max(displaced_fovs(fovs, copies, line) - known, 0)


def runs_of(swath: Swath) -> Iterator[Swath]:
    """Short runs of lines, so that no step reads many more stored lines than it brings."""
    most = max(VALUES_AT_ONCE // swath.brightness_temperature[0].size, 1)
    for run in np.split(np.arange(len(swath)), np.flatnonzero(np.diff(swath.time) > LENGTH) + 1):
        yield from (swath[run[first : first + most]] for first in range(0, len(run), most))


def _with_room(connection: Connection, instrument: Instrument, times: NDArray) -> AbstractContextManager[None]:
    """A transaction. A change can set apart the copies of a neighbouring line, which may be of another day."""
    around = times.min() - context(instrument), times.max() + context(instrument)
    return filling(connection, {scan_line: times, line_copy: around})


def store_lines(connection: Connection, swath: Swath) -> Stored:
    total = Stored(0, 0)
    for piece in runs_of(as_stored(swath)):
        with _with_room(connection, swath.instrument, piece.time):
            changed, displaced = _merge(connection, piece)
            if len(changed):
                mark(connection, windows_reading(swath.platform.name, changed))
        total = Stored(total.new_lines + min(len(changed), len(piece)), total.displaced + displaced)
    return total


def remove_fovs(
    connection: Connection,
    platform: Platform,
    instrument: Instrument,
    stamps: Collection[int],
    period: Period,
    spared: Sequence[Period],
) -> None:
    """Those of the period that have one of the stamps, unless they lie in a spared period."""
    margin, queries = timedelta(microseconds=instrument.time_tolerance), []
    for table in TABLES:
        within, *outside = (table.c.time.between(first - margin, last + margin) for first, last in (period, *spared))
        sought = [float(each) for each in stamps]
        stamped = table.c.stamp.overlap(sought) | table.c.line_stamp.in_(sought)
        theirs = _of(table, platform, instrument), within, *(~each for each in outside), stamped
        queries.append(select(table.c.time).where(*theirs))
    with connection.begin():
        times = np.array([from_datetime(time) for time in connection.scalars(union(*queries))], np.int64)
    for rows in groups(times // LENGTH):
        with _with_room(connection, instrument, times[rows]):
            _lock(connection, platform, instrument)
            stored = _Neighbourhood(connection, platform, instrument, times[rows])
            fovs = _fovs(stored.copies)
            assert fovs.stamp is not None
            left = copies_of(fovs[~(np.isin(fovs.time, times[rows]) & np.isin(fovs.stamp, list(stamps)))])
            mark(connection, windows_reading(platform.name, stored.become(left, line_numbers(left))))
