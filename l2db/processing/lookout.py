"""What changes in a watched folder, from the kernel's notices and from listings. It knows no database."""

import logging
import os
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import watchfiles

from l2db.ingest.text import printable
from l2db.processing.folders import FileState, Identity, Listing, identity_of, is_candidate, state_of

log = logging.getLogger("l2db")
GLANCE = 0.2  # s between checks that the folder is still the one that is watched
# The rest after a listing, as a multiple of its processor time: at least, and if nothing calls for another.
LEAST_REST, IDLE_REST = 2, 30
COLLECTED_AT_ONCE = 2000

Changes = dict[str, FileState | None]  # by path; None for a file that has gone


def first_of(complaints: list[str]) -> str | None:
    more = f" (and {len(complaints) - 1} more)" if len(complaints) > 1 else ""
    return printable(complaints[0]) + more if complaints else None


class Reporter(ABC):
    """Reports how a source of files differs from `known`, which it only reads."""

    def __init__(self, known: dict[str, FileState]) -> None:
        self.known = known
        self.trouble: str | None = None
        self.has_listed = False
        self.changes: Changes = {}
        self._lock = threading.Lock()

    @abstractmethod
    def run(self, stopping: threading.Event, wake: Callable[[], None]) -> None:
        """Until `stopping` is set. It calls `wake` when it may have something to report."""

    def collect(self) -> Changes:
        """The latest ones, so that a new file need not wait until a whole listing has been looked up."""
        with self._lock:
            return dict(self.changes.popitem() for _ in range(min(len(self.changes), COLLECTED_AT_ONCE)))

    def _report(self, changes: Changes) -> None:
        with self._lock:
            self.changes |= changes

    def _complain(self, complaints: list[str]) -> None:
        if (trouble := first_of(complaints)) and trouble != self.trouble:
            log.warning("%s", trouble)
        self.trouble = trouble


class Lookout(Reporter):
    def __init__(self, folder: Path, rescan: float, known: dict[str, FileState]) -> None:
        super().__init__(known)
        self.folder, self.rescan = folder, rescan
        self._folders: dict[Identity, str] = {}
        self._listing_wanted = threading.Event()

    def list_folder(self) -> None:
        known = self.known.copy()
        listing = Listing(self.folder)
        out_of_sight = tuple(listing.unreadable)
        changed = [path for path, state in listing.files.items() if known.get(path) != state]
        changed.sort(key=lambda path: listing.files[path].arrived)
        changes: Changes = {path: listing.files[path] for path in changed}
        changes |= {path: None for path in known.keys() - listing.files.keys() if not path.startswith(out_of_sight)}
        self._report(changes)
        self._folders, self.has_listed = listing.folders, True
        complaints = listing.complaints
        if not listing.folders and not os.path.lexists(self.folder):
            complaints = [f"the folder {printable(self.folder)} has vanished"]
        self._complain(complaints)

    def _listed_name(self, path: Path) -> Path | None:
        """A notice may come by way of any link to the file's folder."""
        parent = Path(os.path.realpath(path.parent))
        if parent.is_relative_to(self.folder) and "/." not in str(parent).removeprefix(str(self.folder)):
            return parent / path.name
        identity = identity_of(parent)
        return Path(self._folders[identity], path.name) if identity in self._folders else None

    def notice(self, noticed: Path) -> None:
        if noticed.name.startswith(".") or (path := self._listed_name(noticed)) is None:
            return
        with suppress(OSError):  # a listing will name the cause
            if path.is_symlink() or path.is_dir():
                self._listing_wanted.set()
            elif is_candidate(path.name):
                self._report({str(path): state_of(path) if path.is_file() else None})

    def _follow_notices(self, identity: Identity | None, stopping: threading.Event, wake: Callable[[], None]) -> None:
        """Until the watch must be set anew: the folder is another, or has a new link to a folder."""
        batches = watchfiles.watch(
            self.folder,
            watch_filter=None,
            debounce=50,
            step=10,
            stop_event=stopping,
            rust_timeout=round(GLANCE * 1000),
            yield_on_timeout=True,
            raise_interrupt=False,
            ignore_permission_denied=True,
        )
        for count, batch in enumerate(batches):
            if count == 0:
                self._listing_wanted.set()  # for what came before the watch was set
            paths = {Path(name) for _, name in batch}
            for path in paths:
                self.notice(path)
            if paths:
                wake()
            new_link = any(os.path.islink(each) and os.path.isdir(each) for each in paths)  # noqa: PTH112, PTH114
            if new_link or self.folder in paths or identity_of(self.folder) != identity:
                return

    def _hear(self, stopping: threading.Event, wake: Callable[[], None]) -> None:
        """Notices only hasten what a listing would find."""
        while not stopping.is_set():
            identity = identity_of(self.folder)
            try:
                self._follow_notices(identity, stopping, wake)
            except Exception as error:
                self._listing_wanted.set()
                # An OSError says that there is no folder or no watch left. A name that is not UTF-8 raises another.
                again = time.monotonic() + (self.rescan if isinstance(error, OSError) else GLANCE)
                while time.monotonic() < again and identity_of(self.folder) == identity and not stopping.wait(GLANCE):
                    pass
        self._listing_wanted.set()  # which ends the wait in `run`

    def run(self, stopping: threading.Event, wake: Callable[[], None]) -> None:
        """Notices have a thread of their own, so that a long listing delays none."""
        hearing = threading.Thread(target=self._hear, args=[stopping, wake])
        hearing.start()
        self._listing_wanted.wait(self.rescan)
        while not stopping.is_set():
            self._listing_wanted.clear()
            began = time.thread_time()
            try:
                self.list_folder()
            except Exception as error:
                self._complain([f"the folder {printable(self.folder)} cannot be listed: {error!r}"])
            wake()
            cost = time.thread_time() - began
            if not stopping.wait(LEAST_REST * cost):
                self._listing_wanted.wait(max(self.rescan, IDLE_REST * cost))
        hearing.join()
