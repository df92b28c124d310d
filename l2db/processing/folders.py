"""Finding input files. Paths are text here, because a folder may hold so many that making a Path of each is slow."""

import errno
import fcntl
import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

from l2db.ingest.text import printable

UNFINISHED = (".part", ".partial", ".tmp", ".temp", ".filepart", ".crdownload")
ABSENT = (errno.ENOENT, errno.ENOTDIR, errno.ELOOP)

Identity = tuple[int, int]  # device and inode


class FileState(NamedTuple):
    size: int
    modified: int  # µs
    arrived: float  # s: unlike the time of modification, no transfer program can set it back

    @classmethod
    def of(cls, status: os.stat_result) -> "FileState":
        return cls(status.st_size, status.st_mtime_ns // 1000, status.st_ctime)

    @property
    def signature(self) -> tuple[int, int]:
        """While it stays the same, the content is taken to do so too."""
        return self.size, self.modified

    @property
    def was_finished_off(self) -> bool:
        """Whether it was renamed, or given its date or mode, after the last write, as writers do when they are done."""
        return self.arrived - self.modified / 1e6 > 1e-5


def state_of(path: str | Path) -> FileState | None:
    """None if there is no such file. Raises OSError if that cannot be told."""
    try:
        return FileState.of(Path(path).stat())
    except OSError as error:
        if error.errno in ABSENT:
            return None
        raise


def identity_of(path: str | Path) -> Identity | None:
    with suppress(OSError):
        status = Path(path).stat()
        return status.st_dev, status.st_ino
    return None


def is_being_written(path: Path) -> bool | None:
    """Linux refuses a read lease on a file that is open for writing. None where no lease is to be had.

    A writer that comes while the lease is held raises SIGIO, which the caller must ignore.
    """
    with suppress(OSError, AttributeError), path.open("rb") as file:
        try:
            fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
        except BlockingIOError:
            return True
        fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_UNLCK)
        return False
    return None


def is_candidate(name: str) -> bool:
    """A file that is not hidden, nor one that a transfer program has yet to rename."""
    return not name.startswith(".") and not name.endswith(UNFINISHED)


class Listing:
    """The files under a folder. Links are followed last, and only to what has not been seen under its own name."""

    def __init__(self, folder: Path) -> None:
        self.files: dict[str, FileState] = {}
        self.folders: dict[Identity, str] = {}
        self.unreadable: dict[str, str] = {}  # the cause, by path
        self._seen = {identity_of(each) for each in Path(os.path.realpath(folder)).parents}  # a link up is a loop
        self._links: list[os.DirEntry[str]] = []
        try:
            self._enter(str(folder), folder.stat())
        except OSError as error:
            self.unreadable[str(folder)] = error.strerror or str(error)
        for link in self._links:  # which grows meanwhile
            self._add(link)

    def _enter(self, folder: str, status: os.stat_result) -> None:
        identity = status.st_dev, status.st_ino
        self._seen.add(identity)
        self.folders[identity] = folder
        with os.scandir(folder) as found:
            entries = sorted((each for each in found if each.name[0] != "."), key=attrgetter("name"), reverse=True)
        while entries:  # each is let go at once, since it keeps its status
            entry = entries.pop()
            if entry.is_symlink():
                self._links.append(entry)
            else:
                self._add(entry)

    def _add(self, entry: os.DirEntry[str]) -> None:
        try:
            status = entry.stat()
            identity = status.st_dev, status.st_ino
            if entry.is_symlink() and identity in self._seen:
                return
            if entry.is_file():
                if is_candidate(entry.name):
                    self._seen.add(identity)
                    self.files[entry.path] = FileState.of(status)
            elif entry.is_dir() and identity not in self.folders:
                self._enter(entry.path, status)
        except OSError as error:
            if error.errno not in ABSENT:
                self.unreadable[entry.path] = error.strerror or str(error)

    @property
    def complaints(self) -> list[str]:
        return [f"{printable(path)} cannot be read: {cause}" for path, cause in self.unreadable.items()]


def files_recorded_as(stored_paths: Iterable[str]) -> Iterator[tuple[str, list[Path]]]:
    """Each stored path, and the files that it may stand for: `printable` cannot be undone, as it keeps backslashes."""

    @cache
    def odd_names(folder: Path) -> list[tuple[str, Path]]:
        with suppress(OSError):
            return [(printable(each.name), each) for each in folder.iterdir() if not each.name.isprintable()]
        return []

    def may_exist(path: Path) -> bool:
        try:
            return state_of(path) is not None
        except OSError as error:
            return error.errno != errno.ENAMETOOLONG  # as escapes can make it

    for stored in stored_paths:
        found = [Path()]
        for part in Path(stored).parts:
            odd = [path for each in found if "\\" in part for name, path in odd_names(each) if name == part]
            found = [each / part for each in found] + odd
        yield stored, list(filter(may_exist, found))
