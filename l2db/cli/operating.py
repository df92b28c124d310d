"""The commands that keep the archive current."""

import logging
import re
import time
from collections import Counter
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path
from threading import Lock
from typing import TYPE_CHECKING, Annotated

import typer

from l2db.cli.options import PERIOD, selecting
from l2db.cli.session import announce_compiling, progress, say, session
from l2db.ingest.errors import L2dbError

if TYPE_CHECKING:
    from l2db.processing.worker import Outcome
    from l2db.queries.selection import Selection

app = typer.Typer()
Paths = Annotated[list[Path], typer.Argument(metavar="PATH...", help="Files or folders.", readable=False)]
Workers = Annotated[
    int | None, typer.Option(min=1, max=64, help="Windows worked on at once. Default: one a core, up to 4.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run the windows on this Dask scheduler's workers.")
]


def take_in(paths: list[Path]) -> bool:
    """Whether every file was stored whole."""
    from l2db.processing.intake import Intake, expanded

    files, statuses = list(expanded(paths)), Counter[str]()
    with session.engine() as engine, closing(Intake(engine, session.settings)) as intake:
        intake.decoder.start()
        with progress("Reading", len(files)) as show:
            for index, (path, named) in enumerate(files):
                receipt = intake.take(path, named, lambda fraction, done=index: show(done + fraction))  # type: ignore[misc]
                statuses[receipt.status] += 1
                (say if receipt.problems else print)(str(receipt))
    if not statuses.keys() - {"ignored"}:
        say("No data file was found.")
    return not statuses["partial"] + statuses["rejected"]


def work_off(workers: int | None = None, scheduler: str | None = None) -> bool:
    """Whether no window was set aside."""
    from l2db.processing import queue

    settings, totals, lock, began = session.settings, Counter[str](), Lock(), time.monotonic()
    with session.engine() as engine:
        with engine.connect() as connection:
            pending = queue.count_pending(connection)
        if not pending:
            print("Nothing to process.")
            return True
        from l2db.processing.pool import default_workers, drain
        from l2db.processing.scheduler import drain_on_cluster
        from l2db.retrieval.files import checksum

        checksum(settings.coefficients)
        if not scheduler:
            announce_compiling()
        with progress("Retrieving", pending) as show:

            def report(outcome: "Outcome") -> None:
                with lock:
                    totals.update(dict(zip(("good", "degraded", "rejected"), outcome.qualities, strict=True)))
                    totals.update(windows=not outcome.error, set_aside=outcome.set_aside)
                    show(totals["windows"])
                    if outcome.set_aside:
                        say(f"{outcome.window}: set aside: {outcome.error}")

            if scheduler:
                drain_on_cluster(engine, session.database.url(), settings, scheduler, report)
            else:
                drain(engine, settings, workers or default_workers(), report)
    counts = ", ".join(f"{totals[name]:,} {name}" for name in ("good", "degraded", "rejected"))
    print(f"Processed {int(totals['windows'])} windows in {time.monotonic() - began:.1f} s: {counts} soundings.")
    return not totals["set_aside"]


def _exit(*succeeded: bool) -> None:
    raise typer.Exit(0 if all(succeeded) else 1)


@app.command()
def run(paths: Paths, workers: Workers = None) -> None:
    """The main job: ingest files, then process them."""
    _exit(take_in(paths), work_off(workers))


@app.command()
def ingest(paths: Paths) -> None:
    """Store level 1, forecasts, imager scenes and sondes.

    The format comes from the content. IASI is research grade, and for scientific and research use only.
    """
    _exit(take_in(paths))


@app.command()
def process(workers: Workers = None, scheduler: Scheduler = None) -> None:
    """Retrieve whatever is pending."""
    _exit(work_off(workers, scheduler))


@app.command()
def watch(folder: Annotated[Path, typer.Argument(exists=True, file_okay=False)], workers: Workers = None) -> None:
    """Ingest, process and export as files land, until stopped."""
    from l2db.processing.pool import default_workers
    from l2db.processing.service import Service
    from l2db.retrieval.files import checksum

    handler = logging.StreamHandler()
    handler.setFormatter(formatter := logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%SZ"))
    formatter.converter = time.gmtime
    logging.getLogger("l2db").addHandler(handler)
    logging.getLogger("l2db").setLevel(logging.INFO)
    checksum(session.settings.coefficients)
    announce_compiling()
    with session.engine() as engine:
        Service(engine, session.settings, folder, workers or default_workers()).run()


def _set_paused(paused: bool) -> None:
    from l2db.store import bookmarks, events

    kind = "paused" if paused else "resumed"
    with session.writing() as connection, connection.begin():
        bookmarks.put(connection, bookmarks.PAUSED, int(paused))
        events.record(connection, session.settings.events, kind, f"the service was {kind}")
    print(f"The service is {kind}.")


@app.command()
def pause() -> None:
    """Hold every `l2db watch` of this archive."""
    _set_paused(True)


@app.command()
def resume() -> None:
    """Let them go on."""
    _set_paused(False)


@app.command()
def retry(workers: Workers = None) -> None:
    """Try again the windows set aside, and the files not stored whole."""
    from l2db.processing import queue

    with session.writing() as connection, connection.begin():
        print(f"{queue.retry(connection)} windows are pending again.")
        listed = connection.exec_driver_sql("SELECT DISTINCT path FROM l2db.dumps WHERE problem IS NOT NULL").scalars()
        paths = [path for path in map(Path, listed) if path.exists()]
    _exit(not paths or take_in(paths), work_off(workers))


@app.command()
@selecting(*PERIOD)
def reprocess(
    selection: "Selection",
    force: Annotated[bool, typer.Option("--force", help="Also the windows already made with these settings.")] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Redo a period under the present settings and coefficients.

    If it is interrupted, the same command or `l2db process` carries on.
    """
    from l2db.processing.reprocessing import request

    with session.writing() as connection:
        print(f"{request(connection, selection, session.settings.science, force)} windows are to be redone.")
    _exit(work_off(workers, scheduler))


def _cutoff(text: str) -> datetime:
    from l2db.queries.moments import parse_time

    age = re.fullmatch(r"(\d{1,5}) ?d(ays?)?", text.strip().lower())
    return datetime.now(UTC) - timedelta(days=int(age[1])) if age else parse_time(text)


@app.command()
def prune(
    level1_before: Annotated[str | None, typer.Option(metavar="TIME", help="A time, or an age such as 30d.")] = None,
    level2_before: Annotated[str | None, typer.Option(metavar="TIME", help="The same, for soundings.")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only list what would go.")] = False,
) -> None:
    """Drop the whole days that end by a time."""
    from l2db.store import pruning

    cutoffs = {level: _cutoff(text) for level, text in {1: level1_before, 2: level2_before}.items() if text is not None}
    if not cutoffs:
        raise L2dbError("say what to drop: give --level1-before, --level2-before, or both")
    with session.writing() as connection:
        days = [day for level, cutoff in cutoffs.items() for day in pruning.days_before(connection, level, cutoff)]
        for day in days:
            if not dry_run:
                pruning.drop(connection, session.settings.events, day)
            print(f"{'Would drop' if dry_run else 'Dropped'} {day}")
    if not days:
        print("No whole day is that old.")
