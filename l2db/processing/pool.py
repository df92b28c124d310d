"""Working off the queue on this machine. Threads suffice, since the kernels release the interpreter's lock."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from sqlalchemy import Connection, Engine

from l2db.ingest.errors import L2dbError
from l2db.processing import queue
from l2db.processing.resources import keep_freed_memory
from l2db.processing.worker import Outcome, work_on_next
from l2db.settings import Settings
from l2db.store.windows import Window

MOST_HELD_UP = 8  # windows, after which the trouble is taken to hold up all
POLL = 0.05  # s

Report = Callable[[Outcome], None]


class HeldUp(dict[Window, str]):
    """The windows that the machine's trouble has held up in this run, with the causes. They are not tried twice."""

    def note(self, outcome: Outcome) -> None:
        if outcome.held_up:
            self[outcome.window] = str(outcome.error)
        if len(self) >= MOST_HELD_UP:
            self.raise_if_any()

    def others_are_pending(self, connection: Connection) -> bool:
        return queue.count_pending(connection) > len(self)

    def raise_if_any(self) -> None:
        if self:
            raise L2dbError(f"{next(iter(self.values()))}; the windows that this held up are still pending")


def drain(engine: Engine, settings: Settings, workers: int, report: Report) -> None:
    """Until nothing is pending. Windows that others hold are waited for, in case their holder dies."""
    keep_freed_memory()
    stopping, held_up, finished_one = threading.Event(), HeldUp(), threading.Condition()

    def work() -> None:
        try:
            with engine.connect() as connection:
                while not stopping.is_set():
                    if outcome := work_on_next(connection, settings, but=held_up):
                        report(outcome)
                        held_up.note(outcome)
                        with finished_one:
                            finished_one.notify_all()
                    elif held_up.others_are_pending(connection):
                        with finished_one:
                            finished_one.wait(POLL)
                    else:
                        return
        except BaseException:
            stopping.set()
            raise

    with ThreadPoolExecutor(workers) as threads:
        try:
            for running in [threads.submit(work) for _ in range(workers)]:
                running.result()
        finally:
            stopping.set()
    held_up.raise_if_any()
