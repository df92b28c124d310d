"""What AVHRR in NOAA's level 1b and in AAPP's have in common: all but the byte order, the counts and some scales."""

from collections.abc import Callable, Iterator
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from l2db.ingest import avhrr
from l2db.ingest.errors import UnreadableError
from l2db.ingest.readers import klm
from l2db.ingest.readers.avhrr.streaming import Block
from l2db.ingest.readers.layout import LOCATION_DIGITS, fixed_records, layout, scaled
from l2db.ingest.source import Source
from l2db.ingest.times import from_day_of_year

LAC, GAC, HRPT, FRAC = 1, 2, 3, 13  # data types
CONSTANTS_AT = 280  # in the header: the wavenumber and the two band corrections of channels 3B, 4 and 5
CONSTANT_DIGITS = np.array([[2, 5, 6], [3, 5, 6], [3, 5, 6]])
OPERATIONAL, PRELAUNCH = 0, 2  # among the sets of coefficients
SWITCH_COUNT = 4  # among the terms of a visible channel: it follows the slope and intercept of each gain

StartsFile = Callable[[bytes], bool]


def line_layout(size: int, order: str) -> np.dtype:
    return layout(
        size,
        year=(2, f"{order}u2"),
        day=(4, f"{order}u2"),
        milliseconds=(8, f"{order}u4"),
        status=(24, f"{order}u4"),
        visible=(48, f"{order}i4", 3, 3, 5),  # channel, set, term
        infrared=(228, f"{order}i4", 3, 2, 3),
        location=(640, f"{order}i4", avhrr.TIE_POINTS, 2),
    )


def avhrr_header(head: bytes, order: Literal["<", ">"]) -> tuple[int, np.void] | None:
    """Where the header begins, and its first fields."""
    fields = klm.HEADER.newbyteorder(order)
    if (offset := klm.header_offset(head, fields)) is None:
        return None
    header = np.frombuffer(head, fields, 1, offset)[0]
    return (offset, header) if header["data_type"] in (LAC, GAC, HRPT, FRAC) else None


def take_header(source: Source, header: np.void, size: int) -> bytes:
    """The first of the header's records."""
    whole = size * min(max(int(header["records"]), 1), klm.MOST_HEADER_RECORDS)
    data = source.take(whole)
    if len(data) < whole:
        raise UnreadableError("the header record is cut short")
    return data[:size]


def blocks(source: Source, line: np.dtype, starts_file: StartsFile) -> Iterator[Block]:
    for whole in fixed_records(source, np.dtype(f"V{line.itemsize}"), starts_file):
        lines = whole.view(line)
        time = from_day_of_year(lines["year"], lines["day"], lines["milliseconds"])
        yield Block(whole, time, lines["status"], scaled(lines["location"], LOCATION_DIGITS))


def use_prelaunch_where_needed(lines: NDArray) -> None:
    """Line by line. Satpy would decide for a whole file, and so a line would depend on those that came with it."""
    visible = lines["visible"]
    lacking = visible[:, :, OPERATIONAL, SWITCH_COUNT] == 0
    visible[:, :, OPERATIONAL][lacking] = visible[:, :, PRELAUNCH][lacking]
