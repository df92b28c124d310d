"""Unpacking gzip, bzip2, xz, zip and tar, one member at a time and within the limits."""

import bz2
import gzip
import lzma
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import IO, Any

from l2db.ingest.errors import Problem, UnreadableError
from l2db.ingest.source import MEGABYTE, Source

DEEPEST = 4
MOST_MEMBERS = 50_000
ALWAYS_ALLOWED = 64 * MEGABYTE  # whatever the ratio
PIECE = 16_384  # bytes: no more than this is lost before the point of damage
STREAMS: dict[bytes, Callable[[Any], Any]] = {b"\x1f\x8b\x08": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ\x00": lzma.open}
DAMAGE = (
    OSError,
    EOFError,
    zlib.error,
    lzma.LZMAError,
    tarfile.TarError,
    zipfile.BadZipFile,
    NotImplementedError,
    RuntimeError,
)


class Allowance:
    """The bytes that one file may unpack to, over all its members."""

    def __init__(self, source: Source) -> None:
        options = source.options
        self.limit = self.left = min(options.max_unpacked, max(ALWAYS_ALLOWED, int(options.max_ratio * source.size)))
        self.members = MOST_MEMBERS

    def spend(self, count: int) -> None:
        self.left -= count
        if self.left < 0:
            raise UnreadableError(f"it unpacks to more than its limit of {self.limit // MEGABYTE} MB")


def _streams(source: Source) -> Iterator[tuple[str, IO[bytes]]] | None:
    head = source.peek(512)
    source.file.seek(0)

    def zipped() -> Iterator[tuple[str, IO[bytes]]]:
        with zipfile.ZipFile(source.file) as archive:
            yield from ((each.filename, archive.open(each)) for each in archive.infolist() if not each.is_dir())

    def tarred() -> Iterator[tuple[str, IO[bytes]]]:
        with tarfile.open(fileobj=source.file, mode="r:", ignore_zeros=True) as archive:
            for each in archive:
                if each.isfile() and not each.issparse():
                    # Read by offset: `tarfile` would withhold all of a member that is cut short.
                    yield each.name, _Window(replace(source, offset=each.offset_data), each.size)  # type: ignore[misc]

    for magic, opener in STREAMS.items():
        if head.startswith(magic):
            return iter([("", opener(source.file))])
    return zipped() if head.startswith(b"PK\x03\x04") else tarred() if head[257:262] == b"ustar" else None


class _Window:
    def __init__(self, source: Source, size: int) -> None:
        self.source, self.left = source, size

    def read(self, count: int) -> bytes:
        data = self.source.take(min(count, self.left))
        self.left -= len(data)
        return data


def members(source: Source, allowance: Allowance, depth: int = 0) -> Iterator[tuple[str, Source] | Problem]:
    """The plain files inside, with their names; a plain file is its own only member."""
    if (streams := _streams(source)) is None:
        yield "", source
        return
    if depth == DEEPEST:
        raise UnreadableError(f"it is packed more than {DEEPEST} times over")
    try:
        for name, stream in streams:
            allowance.members -= 1
            if allowance.members < 0:
                raise UnreadableError(f"it holds more than {MOST_MEMBERS} files")
            with tempfile.TemporaryFile(prefix="l2db-") as unpacked:
                try:
                    while data := getattr(stream, "read1", stream.read)(PIECE):
                        allowance.spend(len(data))
                        unpacked.write(data)
                except DAMAGE as error:
                    yield Problem(f"{name or 'the compressed stream'} is damaged ({error})")
                unpacked.flush()
                for found in members(replace(source, file=unpacked, offset=0), allowance, depth + 1):
                    yield found if isinstance(found, Problem) else (found[0] or name, found[1])
    except DAMAGE as error:
        yield Problem(f"the archive is damaged ({error})")
