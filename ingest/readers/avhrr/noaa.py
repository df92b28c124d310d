"""AVHRR in NOAA KLM level 1b: GAC, LAC, HRPT and FRAC, unpacked by pygac.

The counts are calibrated with the coefficients that each line carries (KLM User's Guide, 7.1). pygac's own calibration
smooths over 51 lines, so a line would depend on where its file was cut; and it asks for orbital elements.
"""

import io
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
from numpy.typing import NDArray

from l2db.ingest import avhrr, planck, sphere
from l2db.ingest.errors import UnreadableError
from l2db.ingest.readers import klm
from l2db.ingest.readers.avhrr import level1b
from l2db.ingest.readers.avhrr.streaming import Block, Finding, Product, platform_with, stream
from l2db.ingest.source import HEAD, Source

GAC_LINE, FULL_LINE = level1b.line_layout(4608, ">"), level1b.line_layout(15872, ">")
RECORD_SIZE = slice(181, 187)  # in the archive's header
NAME_AT = slice(22, 64)
# pygac tells GAC by the name of the data set, and stations do not all keep to NOAA's pattern for it.
PLAIN_NAME = "NSS.{}.NP.D00001.S0000.E0000.B0000000.XX"
GAC_TIE_SHIFT = 2.5  # columns at full resolution: GAC's places are half a sample past its pixels
VISIBLE_DIGITS = np.array([7, 6, 7, 6, 0])
FINER_SQUARE_FROM = 3  # the format version from which the second-order term of channels 4 and 5 has a seventh digit
CHANNEL_3B, CHANNEL_3A = 0, 1  # of the switch


def is_noaa_avhrr(head: bytes) -> bool:
    return level1b.avhrr_header(head, ">") is not None


def _unpacked(header_record: bytes, records: NDArray) -> tuple[NDArray, NDArray]:
    """(line, pixel, 6) counts, and the state of each line's switch of channel 3."""
    from pygac.gac_klm import GACKLMReader
    from pygac.lac_klm import LACKLMReader

    is_gac = records.itemsize == GAC_LINE.itemsize
    name = PLAIN_NAME.format("GHRR" if is_gac else "LHRR")
    header = bytearray(header_record)
    header[NAME_AT] = name.encode()
    reader = (GACKLMReader if is_gac else LACKLMReader)(correct_scanlines=False)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Unexpected number of scanlines")
        reader.read(name, fileobj=io.BytesIO(bytes(header) + records.tobytes()))
    return reader.get_counts(), reader.get_ch3_switch()


def _reflectance(lines: NDArray, counts: NDArray) -> NDArray:
    """Percent."""
    terms = lines["visible"][:, None, :, level1b.OPERATIONAL] / 10.0**VISIBLE_DIGITS
    low_slope, low_intercept, high_slope, high_intercept, switch = np.moveaxis(terms, -1, 0)
    percent = np.where(counts <= switch, low_slope * counts + low_intercept, high_slope * counts + high_intercept)
    return np.where(low_slope > 0, percent, np.nan)


def _temperature(header_record: bytes, lines: NDArray, counts: NDArray) -> NDArray:
    digits = np.full((3, 3), 6)
    digits[1:, 2] += np.frombuffer(header_record, klm.HEADER, 1)["version"][0] >= FINER_SQUARE_FROM
    constant, first, second = np.moveaxis(lines["infrared"][:, None, :, level1b.OPERATIONAL] / 10.0**digits, -1, 0)
    stored = np.frombuffer(header_record, ">i4", 9, level1b.CONSTANTS_AT).reshape(3, 3)
    wavenumber, offset, slope = (stored / 10.0**level1b.CONSTANT_DIGITS).T
    effective = planck.brightness_temperature(constant + counts * (first + counts * second), wavenumber)
    # The band correction is written in either direction, which the sign of its offset tells.
    return np.where(offset < 0, offset + slope * effective, (effective - offset) / slope)


def _calibrate(header_record: bytes, line: np.dtype, records: NDArray) -> NDArray:
    lines = records.view(line)
    level1b.use_prelaunch_where_needed(lines)
    counts, switch = _unpacked(header_record, records)
    counts[counts == 0] = np.nan
    counts[switch != CHANNEL_3A, :, 2] = counts[switch != CHANNEL_3B, :, 3] = np.nan
    parts = _reflectance(lines, counts[..., :3]), _temperature(header_record, lines, counts[..., 3:])
    return np.concatenate(parts, axis=-1)


def _at_tie_points(block: Block) -> Block:
    """Of GAC."""
    weights = avhrr.spline_weights(avhrr.TIE_COLUMNS - GAC_TIE_SHIFT)
    places = weights @ sphere.unit_vectors(*np.moveaxis(block.location, -1, 0))
    return block._replace(location=np.stack(sphere.coordinates(places), axis=-1))


def read_noaa_avhrr(source: Source, starts_file: level1b.StartsFile) -> Iterator[Finding]:
    head = source.peek(HEAD)
    found = level1b.avhrr_header(head, ">")
    assert found is not None
    offset, header = found
    source.offset += offset
    is_gac = header["data_type"] == level1b.GAC
    line = GAC_LINE if is_gac else FULL_LINE
    size = head[RECORD_SIZE].strip()
    if offset and size.isdigit() and int(size) != line.itemsize:
        raise UnreadableError(
            f"it has {avhrr.NAME} records of {int(size)} bytes; order all channels, packed in 10 bits"
        )
    platform = platform_with("noaa_code", int(header["spacecraft"]))
    calibrate = partial(_calibrate, level1b.take_header(source, header, line.itemsize), line)
    blocks = level1b.blocks(source, line, starts_file)
    product = Product(platform, "pygac.lac_klm", calibrate, full_resolution=not is_gac)
    yield from stream(product, map(_at_tie_points, blocks) if is_gac else blocks, source)
