"""AVHRR in AAPP's level 1b, calibrated by Satpy."""

from collections.abc import Iterator
from functools import partial

from numpy.typing import NDArray

from l2db.ingest import avhrr
from l2db.ingest.errors import UnreadableError
from l2db.ingest.readers.avhrr import level1b
from l2db.ingest.readers.avhrr.streaming import Finding, Product, as_file, platform_with, satpy_channels, stream
from l2db.ingest.source import HEAD, Source

LINE = level1b.line_layout(22016, "<")


def is_aapp_avhrr(head: bytes) -> bool:
    return level1b.avhrr_header(head, "<") is not None


def _calibrate(header_record: bytes, lines: NDArray) -> NDArray:
    from satpy.readers.aapp_l1b import AVHRRAAPPL1BFile

    level1b.use_prelaunch_where_needed(lines.view(LINE))
    with as_file(header_record, lines.tobytes()) as path:
        return satpy_channels(AVHRRAAPPL1BFile(path, {}, {}).calibrate)


def read_aapp_avhrr(source: Source, starts_file: level1b.StartsFile) -> Iterator[Finding]:
    found = level1b.avhrr_header(source.peek(HEAD), "<")
    assert found is not None
    offset, header = found
    source.offset += offset
    if header["data_type"] == level1b.GAC:
        raise UnreadableError(f"it is AAPP level 1b of {avhrr.NAME} GAC; give the NOAA level 1b that it was made from")
    platform = platform_with("noaa_code", int(header["spacecraft"]))
    calibrate = partial(_calibrate, level1b.take_header(source, header, LINE.itemsize))
    product = Product(platform, "satpy.readers.aapp_l1b", calibrate)
    yield from stream(product, level1b.blocks(source, LINE, starts_file), source)
