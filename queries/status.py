"""The state of the archive, from the summaries of its windows."""

from collections import Counter
from dataclasses import dataclass, field, fields
from datetime import datetime, timedelta
from itertools import pairwise
from statistics import median
from typing import Any, TypeVar

import psycopg
from psycopg.rows import class_row

from l2db.ingest.times import SECOND, to_datetime
from l2db.queries.selection import QUALITIES
from l2db.queries.services import JobStatus, WatchStatus

GAP = 20 * SECOND  # a longer break between soundings counts as a gap
MOST_LISTED = 20
DUMP_STATUSES = ("stored", "duplicate", "waiting", "partial", "rejected")
TIME_UNITS = {"years": 31_557_600, "days": 86_400, "h": 3600, "min": 60}  # in seconds

# Not the catalogue's, which may lack some. It leaps through the index from one to the next, as DISTINCT would not.
STORED_PLATFORMS = """
    WITH RECURSIVE stored (name) AS (
        SELECT min(platform) FROM l2db.windows
        UNION ALL
        SELECT (SELECT min(platform) FROM l2db.windows WHERE platform > name) FROM stored WHERE name IS NOT NULL
    )
    SELECT name FROM stored WHERE name IS NOT NULL
"""
RECENT_WINDOWS = """l2db.windows WHERE platform = %(platform)s
    AND start > (SELECT max(start) FROM l2db.windows WHERE platform = %(platform)s) - %(span)s ORDER BY start"""
RECENT_DUMPS = "l2db.dumps WHERE received_at > %(since)s"
FAILED_DUMPS = f"{RECENT_DUMPS} AND problem IS NOT NULL ORDER BY id DESC LIMIT {MOST_LISTED}"
WAITING_DUMPS = f"l2db.waiting_dumps ORDER BY id DESC LIMIT {MOST_LISTED}"
# Places alone lose no observation, so a file of them counts only if none of its lines has found its temperatures.
LONGEST_WAIT = """
    SELECT extract(epoch FROM now() - min(half.received_at))::float8
    FROM l2db.waiting_dumps AS half JOIN l2db.dumps USING (id)
    WHERE half.received_at > %(since)s AND (waits_for = 'places' OR half.lines >= dumps.lines)
"""
RECENT_INSTRUMENTS = f"SELECT DISTINCT unnest(instruments) FROM {RECENT_DUMPS} ORDER BY 1"
SET_ASIDE = f"l2db.backlog WHERE set_aside ORDER BY start LIMIT {MOST_LISTED}"
BACKLOG = """
    SELECT platform, count(*) FILTER (WHERE NOT set_aside), count(*) FILTER (WHERE set_aside),
        extract(epoch FROM now() - min(marked_at) FILTER (WHERE NOT set_aside))::float8
    FROM l2db.backlog GROUP BY platform
"""


@dataclass
class WindowSummary:
    """A row of `l2db.windows`."""

    start: datetime
    first_processed_at: datetime
    good: int
    degraded: int
    rejected: int
    reason_counts: dict[str, int]
    spans: list[list[int]]  # the first and last time of each unbroken run of soundings, microseconds since 1970
    residuals: dict[str, list[list[float]]]  # by instrument: the count, sum and sum of squares of each channel

    def count(self, quality: str) -> int:
        return int(getattr(self, quality))

    @property
    def latest(self) -> datetime:
        """The time of its last sounding."""
        _, last = self.spans[-1]
        return to_datetime(last)

    @property
    def latency_seconds(self) -> float:
        return (self.first_processed_at - self.latest).total_seconds()


RecentWindows = dict[str, list[WindowSummary]]  # by platform, in time order


# The fields of the next five classes are the keys of `l2db status --format json`.
@dataclass
class FailedDump:
    name: str
    status: str
    problem: str


@dataclass
class WaitingDump:
    name: str
    received_at: datetime
    platform: str
    waits_for: str
    lines: int
    first_time: datetime
    last_time: datetime


@dataclass
class SetAsideWindow:
    platform: str
    start: datetime
    last_error: str | None


@dataclass
class PlatformStatus:
    """Over the hours up to the platform's latest sounding."""

    platform: str
    latest: datetime | None = None
    age_seconds: float | None = None
    latency_seconds: float | None = None  # median, from observation to sounding
    gaps: int = 0
    gap_seconds: float = 0.0
    backlog: int = 0
    backlog_age_seconds: float | None = None
    set_aside: int = 0
    soundings: dict[str, int] = field(default_factory=lambda: dict.fromkeys(QUALITIES, 0))
    usable_fraction: float | None = None
    reasons: dict[str, int] = field(default_factory=dict)  # the commonest first


@dataclass
class Status:
    time: datetime
    hours: float
    paused: bool = False
    platforms: list[PlatformStatus] = field(default_factory=list)
    dumps: dict[str, int] = field(default_factory=dict)  # received in those hours, by status
    instruments: list[str] = field(default_factory=list)  # of which those files had lines
    failed_dumps: list[FailedDump] = field(default_factory=list)
    waiting_dumps: list[WaitingDump] = field(default_factory=list)
    longest_wait_seconds: float | None = None  # of a file of those hours, for its other half
    set_aside: list[SetAsideWindow] = field(default_factory=list)
    watches: list[WatchStatus] = field(default_factory=list)
    jobs: list[JobStatus] = field(default_factory=list)
    archive: str | None = None  # its URL, without a password
    reachable: bool = True
    database_free_bytes: int | None = None  # of the private cluster
    problems: list[str] = field(default_factory=list)
    healthy: bool = True


Row = TypeVar("Row", WindowSummary, FailedDump, WaitingDump, SetAsideWindow, WatchStatus, JobStatus)


def _select(connection: psycopg.Connection, row_type: type[Row], source: str, **parameters: Any) -> list[Row]:
    query = f"SELECT {', '.join(each.name for each in fields(row_type))} FROM {source}"
    return connection.cursor(row_factory=class_row(row_type)).execute(query.encode(), parameters).fetchall()


def recent_windows(connection: psycopg.Connection, hours: float) -> RecentWindows:
    """Those of the hours up to each platform's latest."""
    recent = {}
    for (name,) in sorted(connection.execute(STORED_PLATFORMS)):
        if windows := _select(connection, WindowSummary, RECENT_WINDOWS, platform=name, span=timedelta(hours=hours)):
            recent[name] = windows
    return recent


def _platform_status(name: str, windows: list[WindowSummary], now: datetime) -> PlatformStatus:
    spans = [span for window in windows for span in window.spans]
    breaks = [next_start - end for (_, end), (next_start, _) in pairwise(spans)]
    gaps = [length for length in breaks if length > GAP]
    soundings = {quality: sum(window.count(quality) for window in windows) for quality in QUALITIES}
    reasons = Counter[str]()
    for window in windows:
        reasons.update(window.reason_counts)
    latest = windows[-1].latest
    return PlatformStatus(
        platform=name,
        latest=latest,
        age_seconds=(now - latest).total_seconds(),
        latency_seconds=median(window.latency_seconds for window in windows),
        gaps=len(gaps),
        gap_seconds=sum(gaps) / SECOND,
        soundings=soundings,
        usable_fraction=1 - sum(window.rejected for window in windows) / sum(soundings.values()),
        reasons=dict(reasons.most_common()),
    )


def _dump_counts(connection: psycopg.Connection, since: datetime) -> dict[str, int]:
    query = f"SELECT status, count(*) FROM {RECENT_DUMPS} GROUP BY status"
    return dict.fromkeys(DUMP_STATUSES, 0) | dict(connection.execute(query.encode(), {"since": since}).fetchall())


def gather(connection: psycopg.Connection, hours: float, recent: RecentWindows) -> Status:
    now, paused = connection.execute("SELECT now(), paused FROM l2db.service").fetchall()[0]
    platforms = {name: _platform_status(name, windows, now) for name, windows in recent.items()}
    for name, pending, set_aside, age in connection.execute(BACKLOG):
        platform = platforms.setdefault(name, PlatformStatus(name))
        platform.backlog = pending
        platform.backlog_age_seconds = age
        platform.set_aside = set_aside
    since = now - timedelta(hours=hours)
    return Status(
        time=now,
        hours=hours,
        paused=paused,
        platforms=[platforms[name] for name in sorted(platforms)],
        dumps=_dump_counts(connection, since),
        instruments=[name for (name,) in connection.execute(RECENT_INSTRUMENTS.encode(), {"since": since})],
        failed_dumps=_select(connection, FailedDump, FAILED_DUMPS, since=since),
        waiting_dumps=_select(connection, WaitingDump, WAITING_DUMPS),
        longest_wait_seconds=connection.execute(LONGEST_WAIT, {"since": since}).fetchall()[0][0],
        set_aside=_select(connection, SetAsideWindow, SET_ASIDE),
        watches=_select(connection, WatchStatus, "l2db.watches ORDER BY host, folder, pid"),
        jobs=_select(connection, JobStatus, "l2db.export_jobs ORDER BY name"),
    )


def duration(seconds: float | None) -> str:
    """In the largest unit of which it has at least two."""
    if seconds is None:
        return ""
    for unit, size in TIME_UNITS.items():
        if seconds >= 2 * size:
            return f"{seconds / size:.1f} {unit}"
    return f"{seconds:.0f} s"
