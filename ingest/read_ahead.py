"""Decoding files before they are asked for, so that the decoder works while its parent starts, and while it stores."""

import stat
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, NamedTuple

from l2db.ingest.decoder import Decoder
from l2db.ingest.reading import Item

MOST_HELD = 32 << 20  # bytes
LEAST_SIZE = 1000  # bytes that anything counts for, so that small things cannot pile up without end
GRACE = 0.2  # s for a file that is not wanted after all: a new decoder takes about as long to start


class _Version(NamedTuple):
    path: Path
    inode: int
    size: int
    modified: int


def _version(path: Path) -> _Version | None:
    """None unless it is a regular file."""
    with suppress(OSError, ValueError):
        if stat.S_ISREG((status := path.stat()).st_mode):
            return _Version(path, status.st_ino, status.st_size, status.st_mtime_ns)
    return None


class ReadAhead:
    """Reads as its decoder does. It stops being ahead if files are not asked for as expected, or have changed."""

    def __init__(self, decoder: Decoder, expected: Iterable[Path] = ()) -> None:
        self.decoder = decoder
        self._held: deque[tuple[str, Any, int]] = deque()  # kind, content and size
        self._bytes = 0
        self._changed = threading.Condition()
        self._stopped = False
        self._thread = threading.Thread(target=self._read_all, args=[expected], daemon=True)
        self._thread.start()

    def _put(self, kind: str, content: Any = None) -> None:
        arrays = vars(content).values() if kind == "item" else ()
        size = LEAST_SIZE + sum(getattr(each, "nbytes", 0) for each in arrays)
        with self._changed:
            self._changed.wait_for(lambda: self._bytes < MOST_HELD or self._stopped)
            if not self._stopped:
                self._held.append((kind, content, size))
                self._bytes += size
                self._changed.notify_all()

    def _get(self) -> tuple[str, Any]:
        with self._changed:
            self._changed.wait_for(lambda: self._held)
            kind, content, size = self._held.popleft()
            self._bytes -= size
            self._changed.notify_all()
        return kind, content

    def _read_all(self, paths: Iterable[Path]) -> None:
        for version in filter(None, map(_version, paths)):
            self._put("file", version)
            if self._stopped:
                return
            try:
                with closing(self.decoder.read(version.path, lambda fraction: self._put("at", fraction))) as items:
                    for item in items:
                        self._put("item", item)
            except Exception as error:
                self._put("end", error)
            else:
                self._put("end")
        self._put("done")

    def close(self) -> None:
        """Afterwards the decoder is free for other use."""
        with self._changed:
            self._stopped = True
            self._held.clear()
            self._changed.notify_all()
        self._thread.join(GRACE)
        while self._thread.is_alive():
            if child := self.decoder.child:
                child.kill()
            self._thread.join(GRACE)

    def read(self, path: Path, progress: Callable[[float], None]) -> Generator[Item, None, None]:
        if self._stopped or self._get() != ("file", _version(path)):
            self.close()
            yield from self.decoder.read(path, progress)
            return
        kind, content = self._get()
        try:
            while kind != "end":
                if kind == "item":
                    yield content
                else:
                    progress(content)
                kind, content = self._get()
        finally:
            if kind != "end":
                self.close()
        if content:
            raise content
