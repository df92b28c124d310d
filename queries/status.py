"""The state of the archive, from the summaries of its windows."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from itertools import pairwise
from statistics import median
from typing import Any

import psycopg
from psycopg.rows import dict_row

from l2db.ingest.catalogue import PLATFORMS
from l2db.ingest.times import SECOND, to_datetime
from l2db.queries.selection import QUALITIES

GAP = 20 * SECOND
MOST_LISTED = 20
RECENT_WINDOWS = """
    SELECT * FROM l2db.windows WHERE platform = %(platform)s
        AND start > (SELECT max(start) FROM l2db.windows WHERE platform = %(platform)s) - %(span)s ORDER BY start
"""
BACKLOG = """
    SELECT platform, count(*) FILTER (WHERE NOT set_aside), count(*) FILTER (WHERE set_aside),
        extract(epoch FROM now() - min(marked_at) FILTER (WHERE NOT set_aside))::float8
    FROM l2db.backlog GROUP BY platform
"""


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
    reasons: dict[str, int] = field(default_factory=dict)


@dataclass
class Status:
    time: datetime
    hours: float
    paused: bool
    platforms: list[PlatformStatus]
    dumps: dict[str, int]  # received in those hours, by status
    failed_dumps: list[dict[str, Any]]
    set_aside: list[dict[str, Any]]
    problems: list[str] = field(default_factory=list)
    healthy: bool = True


def records(connection: psycopg.Connection, query: str, parameters: Any = None) -> list[dict[str, Any]]:
    return connection.cursor(row_factory=dict_row).execute(query.encode(), parameters).fetchall()


def recent_windows(connection: psycopg.Connection, hours: float) -> dict[str, list[dict[str, Any]]]:
    span = timedelta(hours=hours)
    found = {name: records(connection, RECENT_WINDOWS, {"platform": name, "span": span}) for name in sorted(PLATFORMS)}
    return {name: windows for name, windows in found.items() if windows}


def latency(window: dict[str, Any]) -> float:
    return float((window["first_processed_at"] - to_datetime(window["spans"][-1][1])).total_seconds())


def _summed(name: str, windows: list[dict[str, Any]], now: datetime) -> PlatformStatus:
    spans = [span for window in windows for span in window["spans"]]
    gaps = [after[0] - before[1] for before, after in pairwise(spans) if after[0] - before[1] > GAP]
    soundings = {quality: sum(window[quality] for window in windows) for quality in QUALITIES}
    latest = to_datetime(spans[-1][1])
    return PlatformStatus(
        name,
        latest,
        (now - latest).total_seconds(),
        median(map(latency, windows)),
        len(gaps),
        sum(gaps) / SECOND,
        soundings=soundings,
        usable_fraction=1 - soundings["rejected"] / sum(soundings.values()),
        reasons=dict(sum((Counter(window["reason_counts"]) for window in windows), Counter()).most_common()),
    )


def gather(connection: psycopg.Connection, hours: float) -> Status:
    now, paused = connection.execute("SELECT now(), paused FROM l2db.service").fetchall()[0]
    platforms = {name: _summed(name, windows, now) for name, windows in recent_windows(connection, hours).items()}
    for name, waiting, set_aside, age in connection.execute(BACKLOG):
        each = platforms.setdefault(name, PlatformStatus(name))
        each.backlog, each.set_aside, each.backlog_age_seconds = waiting, set_aside, age
    recent, since = "FROM l2db.dumps WHERE received_at > %s", [now - timedelta(hours=hours)]
    dumps = dict.fromkeys(("stored", "duplicate", "partial", "rejected"), 0)
    dumps |= dict(connection.execute(f"SELECT status, count(*) {recent} GROUP BY status".encode(), since).fetchall())
    failed = f"SELECT name, status, problem {recent} AND problem IS NOT NULL ORDER BY id DESC LIMIT {MOST_LISTED}"
    aside = f"SELECT platform, start, last_error FROM l2db.backlog WHERE set_aside ORDER BY start LIMIT {MOST_LISTED}"
    listed = records(connection, failed, since), records(connection, aside)
    return Status(now, hours, paused, [platforms[name] for name in sorted(platforms)], dumps, *listed)


def judge(status: Status, max_backlog_minutes: float, max_silence_minutes: float | None) -> None:
    for each in status.platforms:
        if each.set_aside:
            status.problems.append(f"{each.platform} has {each.set_aside} windows set aside: see `l2db retry`")
        if (waited := (each.backlog_age_seconds or 0) / 60) > max_backlog_minutes:
            status.problems.append(f"{each.platform} has work that has waited {waited:.0f} minutes")
    ages = [each.age_seconds for each in status.platforms if each.age_seconds is not None]
    if max_silence_minutes and min(ages, default=float("inf")) > 60 * max_silence_minutes:
        status.problems.append(f"there is no sounding from the last {max_silence_minutes:g} minutes")
    status.healthy = not status.problems


def duration(seconds: float | None) -> str:
    if seconds is None:
        return ""
    units = (("years", 31_557_600), ("days", 86_400), ("h", 3600), ("min", 60))
    return next((f"{seconds / size:.1f} {unit}" for unit, size in units if seconds >= 2 * size), f"{seconds:.0f} s")


HEADINGS = ("platform", "latest", "latency", "gaps", "backlog", "set aside", *QUALITIES, "usable", "main reasons")


def table_rows(status: Status) -> Iterator[tuple]:
    for each in status.platforms:
        total = sum(each.soundings.values())
        reasons = ", ".join(f"{name} {count / total:.0%}" for name, count in list(each.reasons.items())[:4])
        usable = None if each.usable_fraction is None else f"{each.usable_fraction:.1%}"
        latest = each.latest and f"{each.latest:%Y-%m-%d %H:%M:%S}"
        gaps = f"{each.gaps} ({duration(each.gap_seconds)})" if each.gaps else "0"
        counts = each.backlog, each.set_aside, *each.soundings.values()
        yield each.platform, latest, duration(each.latency_seconds), gaps, *counts, usable, reasons


PLATFORM_GAUGES = {
    "age_seconds": "Since the latest sounding was observed",
    "latency_seconds": "Median time from observation to sounding",
    "gaps": "Breaks in the recent soundings",
    "gap_seconds": "Length of those breaks",
    "backlog": "Windows pending",
    "backlog_age_seconds": "How long the oldest pending window has waited",
    "set_aside": "Windows that kept failing",
    "usable_fraction": "Of the recent soundings",
}


def prometheus(status: Status) -> Iterator[str]:
    by_platform = {f'platform="{each.platform}"': each for each in status.platforms}
    gauges: dict[str, tuple[str, dict[str, Any]]] = {
        "healthy": ("1 if nothing needs an operator", {"": int(status.healthy)}),
        "paused": ("1 if the service is paused", {"": int(status.paused)}),
        "dumps": ("Files received recently", {f'status="{name}"': count for name, count in status.dumps.items()}),
    }
    for name, meaning in PLATFORM_GAUGES.items():
        gauges[name] = meaning, {label: getattr(each, name) for label, each in by_platform.items()}
    for name, key in (("soundings", "quality"), ("reasons", "reason")):
        counts = ((label, *item) for label, each in by_platform.items() for item in getattr(each, name).items())
        gauges[name] = f"Recent soundings by {key}", {f'{label},{key}="{kind}"': count for label, kind, count in counts}
    for name, (meaning, samples) in gauges.items():
        yield f"# HELP l2db_{name} {meaning}\n# TYPE l2db_{name} gauge"
        yield from (f"l2db_{name}{f'{{{key}}}' if key else ''} {n}" for key, n in samples.items() if n is not None)
