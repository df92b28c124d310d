"""A file as readers see it: bytes by offset, within limits, and never all in memory."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

from l2db.ingest.errors import UnreadableError

MEGABYTE = 1 << 20
HEAD = 1024  # bytes from which any format can be recognised


@dataclass(frozen=True)
class ReadOptions:
    max_file: int = 4096 * MEGABYTE
    max_message: int = 256 * MEGABYTE
    max_unpacked: int = 8192 * MEGABYTE
    max_ratio: float = 300.0
    eigenvectors: tuple[Path, ...] = ()
    outlier_thresholds: tuple[float, ...] = ()
    eigenvector_ids: tuple[int, ...] = ()
    noise_filter: bool = True
    for_training: bool = False  # whether a model's ozone, cloud, land and ice are read too

    def check_size(self, size: int) -> None:
        if size > self.max_file:
            raise UnreadableError(f"it is larger than the limit of {self.max_file // MEGABYTE} MB")


def _always(fraction: float) -> bool:
    return True


@dataclass
class Source:
    """A reader asks `proceed` before each message, with how far it is. False says that this one crashed the decoder."""

    file: BinaryIO
    options: ReadOptions
    proceed: Callable[[float], bool] = _always
    offset: int = 0
    edition: int = 0  # of the message or product in hand, if its reader finds one: see `stamps`

    def __post_init__(self) -> None:
        self.size = os.fstat(self.file.fileno()).st_size
        self.memory: dict[type, Any] = {}  # what a reader keeps from one message of this file to the next

    def peek(self, count: int, skip: int = 0) -> bytes:
        return os.pread(self.file.fileno(), count, self.offset + skip)

    def take(self, count: int) -> bytes:
        data = self.peek(count)
        self.offset += len(data)
        return data

    def may_decode(self) -> bool:
        return self.proceed(self.offset / max(self.size, 1))
