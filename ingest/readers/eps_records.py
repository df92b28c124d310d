"""The generic EPS native format: record headers and the main product header."""

from collections.abc import Iterator
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from l2db.ingest.errors import UnreadableError
from l2db.ingest.source import Source
from l2db.ingest.times import DAY, YEAR_2000


class RecordClass(IntEnum):
    MPHR = 1
    SPHR = 2
    IPR = 3
    GEADR = 4
    GIADR = 5
    VEADR = 6
    VIADR = 7
    MDR = 8


DUMMY_GROUP = 13
MPHR_SIZE = 3307
SHORT_TIME = np.dtype([("day", ">u2"), ("milliseconds", ">u4")])
RECORD_HEADER = np.dtype(
    [
        ("kind", "u1"),
        ("group", "u1"),
        ("subclass", "u1"),
        ("version", "u1"),
        ("size", ">u4"),
        ("start", SHORT_TIME),
        ("stop", SHORT_TIME),
    ]
)


def is_eps(head: bytes) -> bool:
    return head[:1] == b"\x01" and head[20:32] == b"PRODUCT_NAME"


def eps_time(short: NDArray) -> NDArray:
    return YEAR_2000 + short["day"].astype(np.int64) * DAY + short["milliseconds"].astype(np.int64) * 1000


def main_header(record: bytes) -> dict[str, str]:
    lines = (line.partition("=") for line in record[RECORD_HEADER.itemsize :].decode("latin-1").splitlines())
    return {name.strip(): value.strip() for name, _, value in lines}


def records(source: Source) -> Iterator[tuple[np.void, bytes]]:
    """Each record of the product at the source's offset, with its header. Counts in the MPHR can be wrong."""
    first = True
    while (head := source.peek(32)) and (first or not is_eps(head)):
        first, start = False, source.offset
        header = np.frombuffer(head.ljust(32, b"\0"), RECORD_HEADER, 1)[0]
        if header["kind"] not in list(RecordClass):
            return
        size = int(header["size"])
        if not RECORD_HEADER.itemsize <= size <= min(source.options.max_message, source.size - start):
            source.offset += 1
            cut = size <= source.options.max_message and (
                size > source.size - start or len(head) < RECORD_HEADER.itemsize
            )
            raise UnreadableError(
                f"the EPS record at byte {start} " + ("is cut short" if cut else f"claims {size} bytes")
            )
        yield header, source.take(size)
