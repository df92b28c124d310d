"""The archive's state as text for people, and as metrics for Prometheus."""

from collections.abc import Iterator, Mapping
from datetime import datetime
from itertools import islice
from typing import TextIO

from l2db.ingest.text import counted
from l2db.queries.rendering import cell, render
from l2db.queries.selection import QUALITIES
from l2db.queries.status import Status, duration

MAIN_REASONS = 4  # shown in the table
HEADINGS = ("platform", "latest", "latency", "gaps", "backlog", "set aside", *QUALITIES, "usable", "main reasons")


def table_rows(status: Status) -> Iterator[tuple]:
    """One for each platform, under HEADINGS."""
    for each in status.platforms:
        total = sum(each.soundings.values())
        main_reasons = [f"{name} {count / total:.0%}" for name, count in islice(each.reasons.items(), MAIN_REASONS)]
        yield (
            each.platform,
            f"{each.latest:%Y-%m-%d %H:%M:%S}" if each.latest else None,
            duration(each.latency_seconds),
            f"{each.gaps} ({duration(each.gap_seconds)})" if each.gaps else "0",
            each.backlog,
            each.set_aside,
            *each.soundings.values(),
            None if each.usable_fraction is None else f"{each.usable_fraction:.1%}",
            ", ".join(main_reasons),
        )


def _age(status: Status, moment: datetime | None) -> float | None:
    return max((status.time - moment).total_seconds(), 0) if moment else None


def _size(size: int) -> str:
    return f"{size / 1e9:.1f} GB" if size >= 1e9 else f"{size / 1e6:.0f} MB"


def service_lines(status: Status) -> Iterator[str]:
    """The archive, its watches and its export jobs."""
    if status.archive:
        yield f"Archive: {status.archive}"
    if status.database_free_bytes is not None:
        yield f"Free disk of the database: {_size(status.database_free_bytes)}"
    for watch in status.watches:
        name, age = f"Watch of {watch.folder} on {watch.host}", duration(_age(status, watch.heartbeat))
        if watch.stopped:
            yield f"{name}: stopped {age} ago"
        else:
            yield f"{name}: process {watch.pid}, heartbeat {age} ago, {counted(watch.waiting_files, 'file')} waiting"
            yield "  Free disk: " + ", ".join(f"{_size(size)} in {path}" for path, size in watch.free_bytes.items())
    for job in status.jobs:
        success = (
            f"last success {duration(_age(status, job.last_success))} ago" if job.last_success else "no success yet"
        )
        yield f"Export job {job.name}: {success}" + (", and its last run failed" if job.error else "")


def _file_and_window_lines(status: Status) -> Iterator[str]:
    counts = ", ".join(f"{count} {name}" for name, count in status.dumps.items())
    yield f"Files in the last {counted(status.hours, 'hour')}: {counts}"
    if status.instruments:
        yield f"Instruments in those files: {', '.join(status.instruments)}"
    for dump in status.failed_dumps:
        yield f"  {dump.name}: {dump.status}: {dump.problem}"
    for half in status.waiting_dumps:
        period = f"{half.platform} from {cell(half.first_time)} to {cell(half.last_time)}"
        lack = "lacks its" if half.lines == 1 else "lack their"
        yield f"Waiting: {half.name}: {counted(half.lines, 'line')} of {period} {lack} {half.waits_for}"
    for window in status.set_aside:
        yield f"Set aside: {window.platform}: {cell(window.start)}: {cell(window.last_error)}"


def write_text(status: Status, out: TextIO) -> None:
    lines = list(service_lines(status))
    if status.reachable:
        if status.platforms:
            render(HEADINGS, table_rows(status), "table", out)
        else:
            print("The archive has no soundings yet: try `l2db run FILE...`, or `l2db demo`.", file=out)
        lines = ["", *lines, *_file_and_window_lines(status)]
    verdict = "Healthy." if status.healthy else f"Unhealthy: {'; '.join(status.problems)}."
    if status.paused:
        verdict += " The service is paused."
    for line in (*lines, verdict):
        print(cell(line), file=out)


# By the fields of PlatformStatus.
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


LABEL_ESCAPES = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"})


def _labels(**labels: object) -> str:
    return "{" + ",".join(f'{name}="{str(value).translate(LABEL_ESCAPES)}"' for name, value in labels.items()) + "}"


def _gauge(name: str, meaning: str, samples: Mapping[str, float | None]) -> Iterator[str]:
    """The samples are by their labels."""
    yield f"# HELP l2db_{name} {meaning}"
    yield f"# TYPE l2db_{name} gauge"
    for labels, value in samples.items():
        if value is not None:
            yield f"l2db_{name}{labels} {value}"


def _service_gauges(status: Status) -> Iterator[str]:
    watches = {_labels(host=each.host, folder=each.folder, pid=each.pid): each for each in status.watches}
    running = {labels: each for labels, each in watches.items() if not each.stopped}
    stopped = {labels: int(each.stopped) for labels, each in watches.items()}
    yield from _gauge("watch_stopped", "1 if the watch was told to stop", stopped)
    ages = {labels: _age(status, each.heartbeat) for labels, each in running.items()}
    yield from _gauge("watch_heartbeat_age_seconds", "Since the watch was last heard from", ages)
    troubled = {labels: int(bool(each.trouble)) for labels, each in running.items()}
    yield from _gauge("watch_in_trouble", "1 if something keeps the watch from working", troubled)
    waiting = {labels: each.waiting_files for labels, each in running.items()}
    yield from _gauge("watch_waiting_files", "Files seen and not yet taken", waiting)
    free = {
        _labels(host=each.host, folder=folder): size
        for each in running.values()
        for folder, size in each.free_bytes.items()
    }
    yield from _gauge("free_bytes", "Free disk of a folder that a watch uses", free)
    failed = {_labels(name=job.name): int(bool(job.error)) for job in status.jobs}
    yield from _gauge("export_failed", "1 if the export job's last run failed", failed)
    ages = {_labels(name=job.name): _age(status, job.last_success) for job in status.jobs}
    yield from _gauge("export_success_age_seconds", "Since the export job last succeeded", ages)


def prometheus(status: Status) -> Iterator[str]:
    """The lines of Prometheus's text format."""
    yield from _gauge("healthy", "1 if nothing needs an operator", {"": int(status.healthy)})
    yield from _gauge("reachable", "1 if the archive could be read", {"": int(status.reachable)})
    yield from _gauge("database_free_bytes", "Free disk of the private cluster", {"": status.database_free_bytes})
    if not status.reachable:
        return
    yield from _service_gauges(status)
    yield from _gauge("paused", "1 if the service is paused", {"": int(status.paused)})
    by_status = {_labels(status=name): count for name, count in status.dumps.items()}
    yield from _gauge("dumps", "Files received recently", by_status)
    for name, meaning in PLATFORM_GAUGES.items():
        by_platform = {_labels(platform=each.platform): getattr(each, name) for each in status.platforms}
        yield from _gauge(name, meaning, by_platform)
    by_quality, by_reason = {}, {}
    for each in status.platforms:
        for quality, count in each.soundings.items():
            by_quality[_labels(platform=each.platform, quality=quality)] = count
        for reason, count in each.reasons.items():
            by_reason[_labels(platform=each.platform, reason=reason)] = count
    yield from _gauge("soundings", "Recent soundings by quality", by_quality)
    yield from _gauge("reasons", "Recent soundings by reason", by_reason)
