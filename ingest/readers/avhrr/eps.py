"""AVHRR in EPS native level 1B, calibrated by Satpy."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from numpy.typing import NDArray

from l2db.ingest import avhrr
from l2db.ingest.catalogue import Platform
from l2db.ingest.errors import UnreadableError
from l2db.ingest.readers.avhrr.streaming import Block, Finding, Product, as_file, platform_with, satpy_channels, stream
from l2db.ingest.readers.eps_records import (
    RECORD_HEADER,
    RecordClass,
    eps_time,
    is_eps,
    is_scan_line,
    main_header,
    records,
)
from l2db.ingest.readers.layout import BLOCK, LOCATION_DIGITS, layout, scaled
from l2db.ingest.source import Source
from l2db.ingest.stamps import edition_at

NAVIGATION_POINTS = 103  # at every twentieth pixel from the fifth, so every other one is a tie point
LINE = layout(26660, header=(0, RECORD_HEADER), location=(21380, ">i4", NAVIGATION_POINTS, 2), status=(22204, ">u4"))
SECONDARY_HEADER, RADIANCE_CONSTANTS = (RecordClass.SPHR, 0), (RecordClass.GIADR, 1)  # class and subclass

Walk = Iterator[tuple[np.void, bytes]]
Headers = dict[tuple[int, int], bytes]


def is_eps_avhrr(head: bytes) -> bool:
    header = main_header(head) if is_eps(head) else {}
    return (header.get("INSTRUMENT_ID"), header.get("PROCESSING_LEVEL")) == ("AVHR", "1B")


def _calibrate(platform: Platform, headers: Headers, lines: NDArray) -> NDArray:
    from satpy.readers.eps_l1b import EPSAVHRRFile

    if not {SECONDARY_HEADER, RADIANCE_CONSTANTS} <= headers.keys():
        raise UnreadableError(f"the EPS product of {avhrr.NAME} lacks its secondary header or its radiance constants")
    with as_file(*headers.values(), lines.tobytes()) as path:
        handler = EPSAVHRRFile(path, {"start_time": None, "end_time": None}, {})
        handler.spacecrafts = {platform.eps_code: platform.name}  # it knows Metop alone
        return satpy_channels(lambda key: handler.get_dataset(key, {}))


def _block(data: list[bytes]) -> Block:
    whole = np.frombuffer(b"".join(data), f"V{LINE.itemsize}")
    lines = whole.view(LINE)
    location = scaled(lines["location"][:, 1::2], LOCATION_DIGITS)
    return Block(whole, eps_time(lines["header"]["start"]), lines["status"], location)


def _blocks(walk: Walk, headers: Headers) -> Iterator[Block]:
    """The headers are gathered on the way. The lines before any damage are given first."""
    lines: list[bytes] = []
    fault = None
    try:
        for header, data in walk:
            if (kind := (int(header["kind"]), int(header["subclass"]))) in (SECONDARY_HEADER, RADIANCE_CONSTANTS):
                headers[kind] = data
            elif is_scan_line(header) and len(data) != LINE.itemsize:
                fault = UnreadableError(
                    f"it has {avhrr.NAME} records of {len(data)} bytes; l2db reads those of {LINE.itemsize} bytes,"
                    " which are at full resolution"
                )
            elif is_scan_line(header):
                lines.append(data)
            if len(lines) == BLOCK:
                yield _block(lines)
                lines = []
    except UnreadableError as error:
        fault = error
    if lines:
        yield _block(lines)
    if fault:
        raise fault


def read_eps_avhrr(source: Source) -> Iterator[Finding]:
    walk = records(source)
    _, first_record = next(walk)
    header = main_header(first_record)
    made = header.get("PROCESSING_TIME_END", "")
    source.edition = edition_at(f"{made[:8]}T{made[8:]}")
    headers: Headers = {(RecordClass.MPHR, 0): first_record}
    platform = platform_with("eps_code", header.get("SPACECRAFT_ID"))
    product = Product(platform, "satpy.readers.eps_l1b", partial(_calibrate, platform, headers))
    yield from stream(product, _blocks(walk, headers), source)
