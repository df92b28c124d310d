"""Named export jobs: each run writes what is new or was upgraded since the last.

The bookmark moves only after the files are in place, so a crash may repeat soundings but skips none.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

from sqlalchemy import Connection, func, select, text
from sqlalchemy.dialects.postgresql import insert

from l2db.database import locks
from l2db.database.schema import export_job, finished_window
from l2db.ingest.errors import L2dbError
from l2db.ingest.progress import Report
from l2db.ingest.times import from_datetime, to_datetime
from l2db.processing.trouble import cause_of
from l2db.queries.bulk import driver
from l2db.queries.products.export import TO_FOLDER, Observer, export
from l2db.queries.products.formats import FORMATS
from l2db.queries.selection import Selection
from l2db.settings import ExportJob, Settings
from l2db.store import bookmarks, events
from l2db.store.windows import LENGTH

BRIDGED_GAP = 12 * LENGTH  # periods closer than this are asked for as one, which keeps the query short


def _settled_revision(connection: Connection) -> int:
    """Every revision up to this one is committed or abandoned."""
    with connection.begin():
        locks.hold(connection, "revisions")
        return connection.execute(text("SELECT last_value * is_called::int FROM l2db_store.revision")).scalar_one()


def _selection(job: ExportJob) -> Selection:
    oldest = datetime.now(UTC) - timedelta(hours=job.max_age_hours) if job.max_age_hours else None
    return Selection.of(
        oldest, None, job.platforms, job.grid, job.quality, job.bbox, region=job.region, good_levels=job.good_levels
    )


def _changed_periods(connection: Connection, since: int) -> tuple[tuple[datetime, datetime], ...]:
    c, periods = finished_window.c, list[list[int]]()
    for moment in connection.scalars(select(func.distinct(c.start)).where(c.revision > since).order_by(c.start)):
        start = from_datetime(moment)
        if periods and start - periods[-1][1] < BRIDGED_GAP:
            periods[-1][1] = start + LENGTH
        else:
            periods.append([start, start + LENGTH])
    return tuple((to_datetime(start), to_datetime(end)) for start, end in periods)


def _write_new(
    connection: Connection, settings: Settings, name: str, remark: Callable[[str], None], report: Report | None
) -> list[Path]:
    job, until, written = settings.exports[name], _settled_revision(connection), []
    remarks: list[str] = []
    with connection.begin():
        locks.hold(connection, "job", name)
        since = bookmarks.get(connection, f"job {name}")
        if until > since and (periods := _changed_periods(connection, since)):
            job.folder.mkdir(parents=True, exist_ok=True)
            selection = replace(_selection(job), revisions=(since, until), periods=periods)
            file = job.folder / f"{name}-{since + 1:010}-{until:010}{FORMATS[job.format].suffixes[0]}"
            target = job.folder if job.format in TO_FOLDER else file
            written = list(
                export(driver(connection), target, job.format, selection, job, job, Observer(remarks.append, report))
            )
        for path in written:
            message = ". ".join([f"job {name} wrote {path}", *remarks])
            events.record(connection, settings.events, "export_written", message)
        if until > since:
            bookmarks.put(connection, f"job {name}", until)
        _record_run(connection, name, error=None, last_success=func.clock_timestamp())
    for sentence in remarks:
        remark(f"job {name}: {sentence}")
    return written


def _record_run(connection: Connection, name: str, **outcome: object) -> None:
    outcome["last_attempt"] = func.clock_timestamp()
    row = insert(export_job).values(name=name, **outcome)
    connection.execute(row.on_conflict_do_update(index_elements=["name"], set_=outcome))


def _record_failure(connection: Connection, settings: Settings, name: str, cause: str) -> None:
    connection.rollback()
    with connection.begin():
        if not connection.scalar(select(export_job.c.error).where(export_job.c.name == name)):
            events.record(connection, settings.events, "export_failed", f"job {name}: {cause}")
        _record_run(connection, name, error=cause)


def run_job(
    connection: Connection, settings: Settings, name: str, remark: Callable[[str], None], report: Report | None = None
) -> list[Path]:
    """Returns the files written. A failure is recorded against the job, if the database allows it, and raised."""
    if name not in settings.exports:
        raise L2dbError(f"the settings have no [exports.{name}]; the jobs are: {', '.join(settings.exports) or 'none'}")
    try:
        return _write_new(connection, settings, name, remark, report)
    except Exception as error:
        with suppress(Exception):
            _record_failure(connection, settings, name, cause_of(error))
        raise


def forget_failed(connection: Connection) -> list[str]:
    """Names the jobs whose failure was forgotten. Their bookmarks stay."""
    failed = export_job.delete().where(export_job.c.error.is_not(None))
    return [f"the export job {name}" for name in connection.scalars(failed.returning(export_job.c.name))]
