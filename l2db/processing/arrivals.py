"""Which file of a watched source to take next: the newest that is whole, or one that is due for another try."""

import heapq
import os
import threading
import time
from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from sqlalchemy import Connection

from l2db.processing.folders import FileState, identity_of, is_being_written, state_of
from l2db.processing.intake import Intake, Progress
from l2db.processing.lookout import Lookout, Reporter
from l2db.processing.receipts import Receipt, give_up_on_vanished, settled
from l2db.settings import Settings

IDLE, BUSY = 1.0, 0.1  # s between looks: with nothing to do, and at a file that is being written
BRIEF_SETTLE = 0.1  # s: for a file that the kernel says nobody is writing, in case its writer opens it again
HELD_OPEN = 600  # s: a writer that has stalled this long is waited for no more
FIRST_RETRY, LONGEST_RETRY = 2.0, 60.0  # s


@dataclass(order=True, slots=True)
class _Arrival:
    rank: float  # in its heap, the least first
    path: str = field(compare=False)
    since: float = field(compare=False)  # when it was last seen to change
    backoff: float = field(default=0.0, compare=False)  # s: after its last failure


def longer_wait(last: float) -> float:
    return min(2 * last or FIRST_RETRY, LONGEST_RETRY)


class Arrivals(ABC):
    """`listen` runs in one thread and `take_next` in another. `trouble` and `waiting` may be read from any."""

    lookout: Reporter

    def __init__(self) -> None:
        self._known: dict[str, FileState] = {}  # whether taken or not
        self._pending: dict[str, _Arrival] = {}
        # Heaps, which may still hold arrivals that are pending no more.
        self._fresh: list[_Arrival] = []  # the newest first
        self._unsettled: list[_Arrival] = []  # by when they are due
        self._failed: list[_Arrival] = []  # likewise
        self._retried_last = False

    @property
    def rest(self) -> float:
        """Seconds until `take_next` is worth calling again."""
        if self._fresh or self.lookout.changes:
            return 0.0
        waits = [heap[0].rank - time.monotonic() for heap in (self._unsettled, self._failed) if heap]
        return max(0.0, min([IDLE, *waits]))

    @property
    def trouble(self) -> str | None:
        """What is wrong with the source, if anything."""
        return self.lookout.trouble

    @property
    def waiting(self) -> int:
        """Files that have not been taken yet, or are to be tried again."""
        return len(self._pending)

    def listen(self, stopping: threading.Event, wake: threading.Event) -> None:
        self.lookout.run(stopping, wake.set)

    def _forget(self, path: str) -> None:
        self._known.pop(path, None)
        self._pending.pop(path, None)

    def _note_unlisted(self, path: str) -> None:
        self._forget(path)

    def _note_settled(self, path: str) -> None:
        self._pending.pop(path, None)

    def _admit(self, connection: Connection) -> None:
        """If the query fails, the changes stay unknown, so the next listing reports them again."""
        changed = {}
        for path, state in self.lookout.collect().items():
            if state is None:
                self._note_unlisted(path)
            elif path in self._known and self._known[path].signature == state.signature:
                self._known[path] = state
            else:
                changed[path] = state
        done = settled(connection, changed) if changed else set()
        now = time.monotonic()
        for path, state in changed.items():
            self._known[path] = state
            if path in done:
                self._note_settled(path)
            else:
                self._pending[path] = _Arrival(-state.arrived, path, now)
                heapq.heappush(self._fresh, self._pending[path])

    def _is_pending(self, arrival: _Arrival) -> bool:
        return self._pending.get(arrival.path) is arrival

    @staticmethod
    def _postpone(arrival: _Arrival, heap: list[_Arrival], seconds: float) -> None:
        arrival.rank = time.monotonic() + seconds
        heapq.heappush(heap, arrival)

    def _next_due(self, now: float) -> _Arrival | None:
        """Files that failed take turns with the others, so that neither kind holds up the other."""
        while self._unsettled and self._unsettled[0].rank <= now:
            if self._is_pending(arrival := heapq.heappop(self._unsettled)):
                arrival.rank = -self._known[arrival.path].arrived
                heapq.heappush(self._fresh, arrival)
        if self._failed and self._failed[0].rank <= now and not (self._retried_last and self._fresh):
            return heapq.heappop(self._failed)
        return heapq.heappop(self._fresh) if self._fresh else None

    def _is_whole(self, arrival: _Arrival) -> bool:
        return True

    @abstractmethod
    def _prepare(self, connection: Connection) -> bool:
        """Whether a file may be taken now."""

    @abstractmethod
    def _receive(self, path: str, intake: Intake, progress: Progress) -> Receipt | None:
        """None if the file is out of reach for now."""

    def _take(self, arrival: _Arrival, intake: Intake, progress: Progress) -> Receipt | None:
        self._retried_last = arrival.backoff > 0
        receipt = None
        try:
            receipt = self._receive(arrival.path, intake, progress)
            return receipt
        finally:
            # Also if the database was lost, for this file may be what brought it down.
            if receipt is None or receipt.will_retry:
                arrival.backoff = longer_wait(arrival.backoff)
                self._postpone(arrival, self._failed, arrival.backoff)
            elif receipt.vanished:
                self._forget(arrival.path)
            else:
                del self._pending[arrival.path]

    def take_next(self, connection: Connection, intake: Intake, progress: Progress = None) -> Receipt | None:
        """Takes one file, if one is due."""
        self._admit(connection)
        if not self._prepare(connection):
            return None
        began = time.monotonic()
        while arrival := self._next_due(began):
            if self._is_pending(arrival) and self._is_whole(arrival):
                return self._take(arrival, intake, progress)
            if time.monotonic() - began > BUSY:
                break  # what has come or settled meanwhile goes first
        return None


class Inbox(Arrivals):
    """A folder on this machine."""

    lookout: Lookout

    def __init__(self, folder: Path, settings: Settings) -> None:
        self.folder, self.settle = Path(os.path.realpath(folder)), settings.watch.settle
        super().__init__()
        self._may_have_lost_files = True
        self.lookout = Lookout(self.folder, settings.watch.rescan, self._known)

    def _forget(self, path: str) -> None:
        self._may_have_lost_files |= path in self._pending
        super()._forget(path)

    def _prepare(self, connection: Connection) -> bool:
        if self._may_have_lost_files and self.lookout.has_listed and not self.trouble and identity_of(self.folder):
            self._may_have_lost_files = False
            with connection.begin():
                give_up_on_vanished(connection, self.folder)
        return True

    def _is_whole(self, arrival: _Arrival) -> bool:
        """If it is not, it is postponed, or forgotten if it has gone."""
        state: FileState | None = self._known[arrival.path]
        with suppress(OSError):  # taking it will record the cause
            state = state_of(arrival.path)
        if state is None:
            self._forget(arrival.path)
            return False
        if state.signature != self._known[arrival.path].signature:
            self._known[arrival.path], arrival.since = state, time.monotonic()
        once_closed = 0.0 if state.was_finished_off else BRIEF_SETTLE
        patience = {True: HELD_OPEN, False: once_closed if state.size else self.settle, None: self.settle}
        being_written = is_being_written(Path(arrival.path))
        left = arrival.since + patience[being_written] - time.monotonic()
        if left > 0:
            self._postpone(arrival, self._unsettled, BUSY if being_written else left)
        return left <= 0

    def _receive(self, path: str, intake: Intake, progress: Progress) -> Receipt:
        return intake.take(Path(path), named=False, progress=progress)
