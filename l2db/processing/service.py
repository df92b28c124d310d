"""`l2db watch`: threads that take files in, process windows, run the export jobs, tidy up, and report on the others."""

import logging
import signal
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing, suppress
from datetime import timedelta
from functools import partial
from pathlib import Path

from sqlalchemy import Connection, Engine
from sqlalchemy.exc import SQLAlchemyError

from l2db.ingest.errors import L2dbError
from l2db.ingest.text import counted
from l2db.processing import jobs, queue
from l2db.processing.agreement import announce_differences
from l2db.processing.arrivals import Arrivals, Inbox
from l2db.processing.duties import IDLE, Duty
from l2db.processing.heartbeat import Heartbeat
from l2db.processing.intake import Intake
from l2db.processing.readiness import is_ready
from l2db.processing.remote.inbox import RemoteInbox
from l2db.processing.remote.urls import Url
from l2db.processing.resources import keep_freed_memory
from l2db.processing.taker import Taker
from l2db.processing.trouble import cause_of
from l2db.settings import Settings
from l2db.store.retention import apply_retention

log = logging.getLogger("l2db")
AFTER_HOLD_UP = 0.25  # s: the next window is likely to meet the same trouble
SET_ASIDE_CHECK = 60.0  # s
# What a database that is away or full raises.
DATABASE_ERRORS = (SQLAlchemyError, L2dbError)


class Service:
    def __init__(self, engine: Engine, settings: Settings, sources: Sequence[Path | Url], workers: int) -> None:
        self.engine, self.settings = engine, settings
        sources = [each.resolve() if isinstance(each, Path) else each for each in sources]
        local: dict[Path, Arrivals] = {each: Inbox(each, settings) for each in sources if isinstance(each, Path)}
        remote: dict[Url, Arrivals] = {each: RemoteInbox(each, settings) for each in sources if isinstance(each, Url)}
        inboxes: list[tuple[Path | Url, Arrivals]] = [*local.items(), *remote.items()]
        self.heartbeats = {inbox: Heartbeat(source, settings) for source, inbox in inboxes}
        self.stopping = threading.Event()
        self.failure: BaseException | None = None
        self.job_due = dict.fromkeys(settings.exports, time.monotonic())
        # Downloads have a thread of their own, so that a slow server holds up no folder.
        self.takers = [
            Taker(name, served, Intake(engine, settings), self.stopping, self._wake_workers)
            for name, served in [("taking files", [*local.values()]), ("fetching files", [*remote.values()])]
            if served
        ]
        self.workers = [Duty("processing windows", self._process_window) for _ in range(workers)]
        self.duties = [
            Duty("reporting", self._report, pauses=False),
            *(taker.duty for taker in self.takers),
            *self.workers,
            Duty("retrying windows", self._retry_windows),
            Duty("applying retention", self._apply_retention),
        ]
        if settings.exports:
            self.duties.append(Duty("exporting", self._export))

    def stop(self) -> None:
        self.stopping.set()
        for duty in self.duties:
            duty.wake.set()

    def _wake_workers(self) -> None:
        for worker in self.workers:
            worker.wake.set()

    def _process_window(self, connection: Connection) -> float:
        if not queue.count_pending(connection):
            return IDLE
        from l2db.processing.worker import work_on_next  # it takes a second, which would delay the first file

        outcome = work_on_next(connection, self.settings, partial(is_ready, self.settings.watch), remember=True)
        if outcome is None:
            return IDLE
        if outcome.held_up:
            log.warning("%s: held up: %s", outcome.window, outcome.error)
            return AFTER_HOLD_UP
        if outcome.error:
            log.error("%s: %s%s", outcome.window, outcome.error, "; set aside" if outcome.set_aside else "")
        elif any(outcome.qualities):
            log.info("%s: %d good, %d degraded, %d rejected", outcome.window, *outcome.qualities)
        return 0.0

    def _retry_windows(self, connection: Connection) -> float:
        with connection.begin():
            if count := queue.retry_once(connection, timedelta(hours=self.settings.watch.retry_hours)):
                log.info("%s one more try", counted(count, "set-aside window gets", "set-aside windows get"))
        return SET_ASIDE_CHECK

    def _apply_retention(self, connection: Connection) -> float:
        for line in apply_retention(connection, self.settings):
            log.info("%s", line)
        return self.settings.retention.interval

    def _run_job(self, connection: Connection, name: str) -> bool:
        """Whether it had anything to do. `run_job` records a failure."""
        try:
            written = jobs.run_job(connection, self.settings, name, log.warning)
        except Exception as error:
            log.error("job %s: %s", name, cause_of(error))
            connection.rollback()
            return True
        for path in written:
            log.info("job %s wrote %s", name, path)
        return bool(written)

    def _export(self, connection: Connection) -> float:
        for name, due in self.job_due.items():
            if time.monotonic() >= due and self._run_job(connection, name):
                self.job_due[name] = time.monotonic() + self.settings.watch.export_interval
        return IDLE

    def _report(self, connection: Connection) -> float:
        # The first duty is this one, whose trouble is over if this report arrives.
        shared = [duty.trouble(self.settings.watch.stuck_after) for duty in self.duties[1:]]
        for inbox, heartbeat in self.heartbeats.items():
            sentence = "; ".join(dict.fromkeys(filter(None, [inbox.trouble, *shared])))
            heartbeat.beat(connection, sentence or None, inbox.waiting)
            shared = []  # the first source's row tells them
        return self.settings.watch.heartbeat

    def _guarded(self, task: Callable[[], None]) -> None:
        try:
            task()
        except BaseException as error:
            self.failure = error
        self.stop()

    def _compare_settings(self) -> None:
        # The threads name any trouble of the database, and outlast it.
        with suppress(*DATABASE_ERRORS), self.engine.connect() as connection:
            for sentence in announce_differences(connection, self.settings, "watch"):
                log.warning("%s", sentence)

    def _sign_off(self) -> None:
        try:
            with self.engine.connect() as connection:
                for inbox, heartbeat in self.heartbeats.items():
                    heartbeat.beat(connection, None, inbox.waiting, stopped=True)
        except DATABASE_ERRORS as error:
            log.warning("`l2db status` will take this watch for dead: %s", cause_of(error))

    def run(self) -> None:
        """Until SIGTERM or SIGINT. The windows in hand are finished first."""
        signal.signal(signal.SIGIO, signal.SIG_IGN)
        keep_freed_memory()
        asked: list[int] = []
        for ending in (signal.SIGTERM, signal.SIGINT):
            signal.signal(ending, lambda number, _: asked.append(number))
        with ExitStack() as stack:
            for taker in self.takers:
                stack.enter_context(closing(taker.intake)).decoder.start()
            self._compare_settings()
            tasks = [partial(duty.repeat, self.engine, self.stopping) for duty in self.duties]
            for taker in self.takers:
                tasks += [partial(inbox.listen, self.stopping, taker.duty.wake) for inbox in taker.inboxes]
            threads = [threading.Thread(target=self._guarded, args=[task]) for task in tasks]
            for thread in threads:
                thread.start()
            for heartbeat in self.heartbeats.values():
                log.info("watching %s", heartbeat.folder)
            while not asked and not self.stopping.wait(0.1):
                pass
            self.stop()
            for thread in threads:
                thread.join()
        if self.failure:
            raise self.failure
        self._sign_off()
        log.info("stopped")
