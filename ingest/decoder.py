"""Reading files in a child process, because a corrupt message can crash or hang a C library."""

import gc
import os
import pickle
import resource
import signal
import subprocess
import sys
import warnings
from collections.abc import Callable, Generator
from contextlib import suppress
from importlib import import_module
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from pathlib import Path
from typing import TYPE_CHECKING

from l2db.ingest.errors import L2dbError, UnreadableError, setback_of
from l2db.ingest.source import ReadOptions

if TYPE_CHECKING:
    from l2db.ingest.reading import Item

MOST_CRASHES = 5
MOST_FILES = 200  # for one child, so that nothing a library leaks can add up
MEMORY_LIMIT = 1400 << 20  # bytes
OBJECTS_BETWEEN_COLLECTIONS = 20_000  # at the usual 700, the collector slows the imports
FROM_OUTSIDE = (signal.SIGKILL, signal.SIGTERM, signal.SIGINT, signal.SIGHUP)  # no crash raises these


class Decoder:
    """One child serves file after file. When it dies or stalls, the file is read again without the message at fault."""

    def __init__(self, options: ReadOptions, patience: float = 120.0) -> None:
        self.options = options
        self.patience = patience  # s
        self.child: subprocess.Popen | None = None
        self.files_read = 0

    def start(self) -> None:
        if self.child is not None and self.child.poll() is None:
            return
        self.close()
        self.pipe, theirs = Pipe()
        with theirs:
            self.child = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, str(theirs.fileno())],
                pass_fds=[theirs.fileno()],
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )

    def close(self) -> None:
        if self.child is not None:
            self.child.kill()
            self.child.wait()
            self.pipe.close()
            self.child = None

    def _count_file(self) -> None:
        self.files_read += 1
        if self.files_read % MOST_FILES == 0:
            self.close()
            self.start()

    def _check_death(self, message: int) -> None:
        """Raises if it was not the file that ended the child."""
        assert self.child is not None
        with suppress(subprocess.TimeoutExpired):
            status = self.child.wait(1)
            if -status in FROM_OUTSIDE:
                name = signal.Signals(-status).name
                raise L2dbError(f"the decoder was killed from outside ({name}), as happens when memory runs out")
            if status > 0 and not message:
                raise L2dbError(f"the decoder could not start (exit status {status})")

    def read(self, path: Path, progress: Callable[[float], None] | None = None) -> Generator["Item", None, None]:
        """What `read_file` gives. After a crash, items from before it come a second time.

        Raises UnreadableError if the file is at fault, and another L2dbError if the machine or a setting is.
        """
        crashed: set[int] = set()
        while len(crashed) < MOST_CRASHES:
            self.start()
            message = 0  # the one that the child is decoding, from 1
            finished = False
            try:
                self.pipe.send((path.absolute(), self.options, crashed))
                while self.pipe.poll(self.patience):
                    kind, content = self.pipe.recv()
                    finished = kind in ("end", "error")
                    if kind == "error":
                        raise content
                    if kind == "end":
                        self._count_file()
                        return
                    if kind == "item":
                        yield content
                    else:
                        message, fraction = content
                        if progress:
                            progress(fraction)
            except (EOFError, ConnectionError, pickle.UnpicklingError):
                self._check_death(message)
            finally:
                if not finished:
                    self.close()
            if message in crashed:
                break
            crashed.add(message)
        raise UnreadableError("it crashes or hangs the decoder")


def _serve_file(pipe: Connection, path: Path, options: ReadOptions, crashed: set[int]) -> None:
    """Send ("at", progress) before each message, ("item", item) for each item, and last "end" or "error"."""
    from l2db.ingest.reading import read_file

    count = 0

    def proceed(fraction: float) -> bool:
        nonlocal count
        count += 1
        pipe.send(("at", (count, fraction)))
        return count not in crashed

    try:
        for item in read_file(path, options, proceed):
            pipe.send(("item", item))
    except L2dbError as error:
        pipe.send(("error", error))
    except Exception as error:
        setback = setback_of(error)
        pipe.send(("error", L2dbError(setback) if setback else UnreadableError(f"{type(error).__name__}: {error}")))
    else:
        pipe.send(("end", None))


def _serve(pipe: Connection) -> None:
    for ending in (signal.SIGINT, signal.SIGTERM):
        signal.signal(ending, signal.SIG_IGN)  # the parent decides when to stop
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_LIMIT, MEMORY_LIMIT))
    warnings.simplefilter("ignore")
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    for module in ("eccodes", "l2db.ingest.reading"):  # while the parent is still starting
        with suppress(Exception):  # whatever needs it will say that it is missing
            import_module(module)

    with suppress(EOFError, ConnectionError):
        while True:
            _serve_file(pipe, *pipe.recv())


if __name__ == "__main__":
    _serve(Connection(int(sys.argv[1])))
