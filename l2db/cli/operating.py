"""The commands that keep the archive current."""

import logging
import os
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from datetime import timedelta
from functools import partial
from pathlib import Path
from threading import Lock, Thread
from typing import TYPE_CHECKING, Annotated

import typer

from l2db.cli.options import PERIOD, selecting
from l2db.cli.session import load_kernels, progress, remark, session
from l2db.ingest.text import counted, printable
from l2db.processing.resources import default_workers, keep_freed_memory
from l2db.processing.warm_up import warm_up

if TYPE_CHECKING:
    from sqlalchemy import Engine

    from l2db.ingest.decoder import Decoder
    from l2db.processing.inputs import Inputs
    from l2db.processing.intake import Intake
    from l2db.processing.worker import Outcome
    from l2db.queries.selection import Selection

MOST_FAILED_DOWNLOADS = 5  # in a row, after which a server is taken to be down

app = typer.Typer()
Paths = Annotated[
    list[str],
    typer.Argument(
        metavar="PATH...", help="Read these files, folders, URLs or patterns, such as 's3://bucket/2024/*'."
    ),
]
Workers = Annotated[
    int | None,
    typer.Option(min=1, max=64, help="Work on so many windows at once. The default is one for each core, up to 4."),
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run the windows on this Dask scheduler's workers.")
]
Replace = Annotated[
    bool, typer.Option("--replace", help="Let these files win over every other copy of the same data, good or bad.")
]


def _warm_up() -> Thread:
    return warm_up(session.settings.coefficients, load_kernels)


def ingest_files(paths: Sequence[str | Path], replace: bool = False, to_retrieve: bool = False) -> bool:
    """Returns whether every file was stored whole."""
    with _decoder() as decoder:
        from l2db.processing.inputs import expanded
        from l2db.processing.remote.urls import parse_input

        sources = [parse_input(str(each)) for each in paths]
        inputs = expanded(sources, timedelta(hours=session.settings.watch.look_back_hours))
        return _take(inputs, decoder, replace, to_retrieve=to_retrieve)


@contextmanager
def _decoder() -> Iterator["Decoder"]:
    """It starts even before the settings are read, since importing keeps only one core busy."""
    from l2db.ingest.decoder import Decoder
    from l2db.ingest.source import ReadOptions

    keep_freed_memory()
    with closing(Decoder(ReadOptions())) as decoder:
        decoder.start()
        settings = session.settings.ingest
        decoder.options, decoder.patience = settings.read_options(), settings.decoder_patience
        yield decoder


@contextmanager
def _intake(inputs: "Inputs", decoder: "Decoder", replace: bool) -> Iterator["Intake"]:
    from l2db.ingest.read_ahead import ReadAhead

    with closing(ReadAhead(decoder, [file for file, _ in inputs.files if isinstance(file, Path)])) as ahead:
        from l2db.processing.intake import Intake  # while the first files are decoded

        with session.database.engine() as engine, closing(Intake(engine, session.settings, replace, ahead)) as intake:
            yield intake


def _take(
    inputs: "Inputs", decoder: "Decoder", replace: bool = False, may_have_gone: bool = False, to_retrieve: bool = False
) -> bool:
    from l2db.processing.remote.storage import FetchError

    files, complaints = inputs.files, inputs.complaints
    for complaint in complaints:
        remark(complaint)
    failed_downloads = Counter[str]()  # in a row, by server
    untried = 0
    statuses: set[str] = set()
    halves = []
    with _intake(inputs, decoder, replace) as intake:
        with progress("Reading", len(files)) as show_progress:

            def show_within_file(files_done: int, fraction: float) -> None:
                show_progress(files_done + fraction)
                if to_retrieve:  # not sooner, since files that are already stored need no kernels
                    _warm_up()

            for index, (file, named) in enumerate(files):
                server = "" if isinstance(file, Path) else file.url.host
                if failed_downloads[server] >= MOST_FAILED_DOWNLOADS:
                    untried += 1
                    continue
                receipt = intake.take(file, named, partial(show_within_file, index))
                failed_downloads[server] = (
                    failed_downloads[server] + 1 if type(receipt.fetch_error) is FetchError else 0
                )
                if receipt.vanished and may_have_gone:
                    continue
                statuses.add(receipt.status)
                if receipt.waiting:
                    halves.append(receipt)
                if receipt.problems:
                    remark(str(receipt))
                else:
                    print(receipt)
        if waiting := intake.still_waiting(halves):
            remark(f"Files that still wait for their other half: {len(waiting)}. `l2db status` names them.")
    if untried:
        remark(f"Files that were not tried, because their server keeps failing: {untried}. Run this command again.")
    if statuses <= {"ignored"} and not may_have_gone:
        remark("No data file was found.")
    return not complaints and statuses.isdisjoint({"partial", "rejected"})


class _Tally:
    """Of the windows that the workers have finished. They report from several threads."""

    def __init__(self, show_progress: Callable[[float], None]) -> None:
        self.windows = 0
        self.set_aside = 0
        self.kept = 0
        self.soundings = Counter[str]()  # by quality
        self._show_progress = show_progress
        self._lock = Lock()

    def add(self, outcome: "Outcome") -> None:
        from l2db.queries.selection import QUALITIES

        with self._lock:
            self.soundings.update(dict(zip(QUALITIES, outcome.qualities, strict=True)))
            self.kept += outcome.kept
            if not outcome.error:
                self.windows += 1
            self._show_progress(self.windows)
            if outcome.set_aside:
                self.set_aside += 1
                remark(f"{outcome.window}: set aside: {outcome.error}")


def _retrieve(engine: "Engine", pending: int, workers: int | None, scheduler: str | None) -> _Tally:
    from l2db.retrieval.files import checksum

    checksum(session.settings.coefficients)  # a missing folder is reported now, and sets no window aside
    if not scheduler:
        _warm_up().join()
    with progress("Retrieving", pending) as show_progress:
        tally = _Tally(show_progress)
        if scheduler:
            from l2db.processing.scheduler import drain_on_cluster

            drain_on_cluster(engine, session.database.url(), session.settings, scheduler, tally.add)
        else:
            from l2db.processing.pool import drain

            drain(engine, session.settings, workers or default_workers(), tally.add)
    return tally


def process_pending(workers: int | None = None, scheduler: str | None = None, compare_settings: bool = True) -> bool:
    """Returns whether no window was set aside."""
    from l2db.processing import queue
    from l2db.processing.agreement import announce_differences
    from l2db.queries.selection import QUALITIES

    _ = session.settings  # wrong settings are reported even if nothing is pending
    began = time.monotonic()
    with session.database.engine() as engine:
        with engine.connect() as connection:
            pending = queue.count_pending(connection)
            if pending and compare_settings:
                for sentence in announce_differences(connection, session.settings, "run"):
                    remark(f"Warning: {sentence}.")
        if not pending:
            print("Nothing to process.")
            return True
        tally = _retrieve(engine, pending, workers, scheduler)
    counts = ", ".join(f"{tally.soundings[quality]:,} {quality}" for quality in QUALITIES)
    print(f"Processed {counted(tally.windows, 'window')} in {time.monotonic() - began:.1f} s: {counts} soundings.")
    if tally.kept:
        kept = counted(tally.kept, "of them was kept as it was", "of them were kept as they were", style=",")
        remark(
            f"{kept}, because some input has been pruned. "
            "To redo such a window, ingest its level 1, forecasts and scenes again, or prune it too."
        )
    return not tally.set_aside


def _exit(*succeeded: bool) -> None:
    raise typer.Exit(0 if all(succeeded) else 1)


@app.command()
def run(paths: Paths, workers: Workers = None, replace: Replace = False) -> None:
    """Ingest files, then process them. This is the main job."""
    _exit(ingest_files(paths, replace, to_retrieve=True), process_pending(workers))


@app.command()
def ingest(paths: Paths, replace: Replace = False) -> None:
    """Store level 1, forecasts, imager scenes and sondes.

    The format comes from the content. IASI is research grade, and for scientific and research use only.
    """
    _exit(ingest_files(paths, replace))


@app.command()
def process(workers: Workers = None, scheduler: Scheduler = None) -> None:
    """Retrieve whatever is pending."""
    _exit(process_pending(workers, scheduler))


def _log_to_standard_error() -> None:
    formatter = logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%SZ")
    formatter.converter = time.gmtime
    handler = logging.StreamHandler()
    handler.setFormatter(formatter)
    logger = logging.getLogger("l2db")
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)


@app.command()
def watch(
    paths: Annotated[
        list[str],
        typer.Argument(
            metavar="SOURCE...", help="Watch these folders, URLs or patterns, such as 's3://bucket/{time:%Y/%m/%d}/'."
        ),
    ],
    workers: Workers = None,
) -> None:
    """Ingest, process and export as files land, until stopped."""
    from l2db.processing.remote.urls import parse_input
    from l2db.processing.service import Service
    from l2db.retrieval.files import checksum

    sources = [parse_input(each) for each in paths]
    for folder in [each for each in sources if isinstance(each, Path)]:
        if not (folder.is_dir() and os.access(folder, os.R_OK)):
            fault = "is not a folder that can be read" if folder.exists() else "does not exist"
            raise typer.BadParameter(f"{printable(folder)} {fault}.")
    _log_to_standard_error()
    checksum(session.settings.coefficients)  # a missing folder is reported now, and sets no window aside
    _warm_up()
    with session.database.engine() as engine:
        Service(engine, session.settings, sources, workers or default_workers()).run()


def _set_paused(paused: bool) -> None:
    from l2db.store import bookmarks, events

    kind = "paused" if paused else "resumed"
    with session.writing() as connection, connection.begin():
        bookmarks.put(connection, bookmarks.PAUSED, int(paused))
        events.record(connection, session.settings.events, kind, f"the service was {kind}")
    print(f"The service is {kind}.")


@app.command()
def pause() -> None:
    """Pause every `l2db watch` of this archive."""
    _set_paused(True)


@app.command()
def resume() -> None:
    """Resume every paused `l2db watch`."""
    _set_paused(False)


@app.command()
def retry(workers: Workers = None) -> None:
    """Retry the windows that were set aside, and the files that were not stored whole."""
    from l2db.processing import queue
    from l2db.processing.inputs import Inputs
    from l2db.processing.receipts import files_to_retry, give_up_on_vanished, urls_to_retry

    with session.writing() as connection, connection.begin():
        print(f"{counted(queue.retry(connection), 'window is', 'windows are')} pending again.")
        give_up_on_vanished(connection)
        inputs = Inputs([(path, True) for path in files_to_retry(connection)])
        inputs.add_recorded(urls_to_retry(connection))
    stored_whole = True
    if inputs.files or inputs.complaints:
        with _decoder() as decoder:
            stored_whole = _take(inputs, decoder, may_have_gone=True)
    _exit(stored_whole, process_pending(workers))


@app.command()
@selecting(*PERIOD)
def reprocess(
    selection: "Selection",
    force: Annotated[
        bool, typer.Option("--force", help="Also redo the windows that were made with these settings.")
    ] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Redo a period under the present settings and coefficients.

    If it is interrupted, the same command or `l2db process` carries on.
    """
    from l2db.processing.reprocessing import request

    with session.writing() as connection:
        count = request(connection, selection, session.settings.science, force)
    print(f"{counted(count, 'window is', 'windows are')} to be redone.")
    _exit(process_pending(workers, scheduler, compare_settings=False))
