"""The frame of an HDF5 file: where it begins and ends, and reading its datasets with a check of their shapes."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from l2db.ingest.errors import UnreadableError
from l2db.ingest.source import Source

SIGNATURE = b"\x89HDF\r\n\x1a\n"
SMALLEST_USER_BLOCK = 512  # bytes; a larger one is this times a power of two
JPSS_USER_BLOCK = b"<HDF_UserBlock"
SUPERBLOCK = 128  # bytes that hold its addresses, in any version
# By the superblock's version: where it has the size of an address, and where its addresses begin.
SUPERBLOCK_FIELDS = {0: (13, 24), 1: (13, 28), 2: (9, 12), 3: (9, 12)}


def _signature_offset(source: Source) -> int | None:
    """From the source's offset. What lies before the signature is a user block, which may hold anything."""
    skip = 0
    while found := source.peek(len(SIGNATURE), skip):
        if found == SIGNATURE:
            return skip
        skip = max(2 * skip, SMALLEST_USER_BLOCK)
    return None


def is_hdf5(source: Source) -> bool:
    """A file that is cut within its user block counts too, so that the cut is reported."""
    return source.peek(len(JPSS_USER_BLOCK)) == JPSS_USER_BLOCK or _signature_offset(source) is not None


def length(source: Source) -> int:
    """In bytes, with the user block, as the superblock declares it."""
    present = source.size - source.offset
    start = _signature_offset(source)
    if start is None or present < start + SUPERBLOCK:
        raise UnreadableError(f"the HDF5 file is cut short: its {present} bytes have no whole superblock")
    superblock = source.peek(SUPERBLOCK, start)
    version = superblock[len(SIGNATURE)]
    if version not in SUPERBLOCK_FIELDS:
        raise UnreadableError(f"the HDF5 file is corrupt: its superblock has the unknown version {version}")
    size_at, first = SUPERBLOCK_FIELDS[version]
    size = superblock[size_at]
    base, _, end = (int.from_bytes(superblock[first + each * size :][:size], "little") for each in range(3))
    declared = start + end - base
    if declared > present:
        raise UnreadableError(f"the HDF5 file is cut short: it has {present} of its {declared} bytes")
    return declared


class WithoutUserBlock(io.RawIOBase):
    """The HDF5 file at a source's offset, from its signature on. Its addresses count from there."""

    def __init__(self, source: Source) -> None:
        self.source = Source(source.file, source.options, offset=source.offset + (_signature_offset(source) or 0))
        self.position = 0

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        origins = {io.SEEK_SET: 0, io.SEEK_CUR: self.position, io.SEEK_END: self.source.size - self.source.offset}
        self.position = origins[whence] + offset
        return self.position

    def readinto(self, buffer: Any) -> int:
        data = self.source.peek(len(buffer), self.position)
        memoryview(buffer)[: len(data)] = data
        self.position += len(data)
        return len(data)


@contextmanager
def opened(source: Source) -> Iterator[Any]:
    """The h5py file that begins at the source's offset."""
    import h5py

    length(source)
    if not source.may_decode():
        raise UnreadableError("the HDF5 file crashes the decoder")
    with h5py.File(WithoutUserBlock(source), "r") as file:
        yield file


def attribute(node: Any, name: str) -> Any:
    """A text or a number, whether or not it is wrapped in an array. None if it is not there."""
    values = np.ravel(node.attrs.get(name, [])).tolist()
    if not values:
        return None
    return values[0].decode(errors="replace") if isinstance(values[0], bytes) else values[0]


def dataset(group: Any, name: str, shape: tuple[int | None, ...], kinds: str) -> Any:
    """In `shape`, None stands for any size. `kinds` are NumPy's letters for the types that will do."""
    path = f"{group.name.rstrip('/')}/{name}"
    found = group.get(name)
    if getattr(found, "shape", None) is None:
        raise UnreadableError(f"the dataset {path} is {'corrupt' if name in group else 'missing'}")
    if found.ndim != len(shape) or any(size not in (None, its) for size, its in zip(shape, found.shape, strict=True)):
        actual, wanted = (
            " by ".join(str("n" if size is None else size) for size in each) for each in (found.shape, shape)
        )
        raise UnreadableError(f"the dataset {path} has the shape {actual or 'of one number'}, and should be {wanted}")
    if found.dtype.kind not in kinds:
        raise UnreadableError(f"the dataset {path} has the wrong type, {found.dtype.name}")
    return found
