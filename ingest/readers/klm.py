"""NOAA KLM level 1b for AMSU-A, AMSU-B, MHS and HIRS, calibrated from counts (KLM User's Guide, 8.3.1)."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from l2db.ingest import planck, quality
from l2db.ingest.catalogue import Instrument, Platform, platform_with
from l2db.ingest.catalogue.instruments import AMSU_A, AMSU_B, HIRS, MHS
from l2db.ingest.channel_constants import ChannelConstants, channel_constants
from l2db.ingest.errors import Problem, Remark, UnreadableError
from l2db.ingest.observations import Observations
from l2db.ingest.readers import modes
from l2db.ingest.readers.filter_wheel import WHEEL_SLOTS
from l2db.ingest.readers.interference import Interference, interference_of
from l2db.ingest.readers.layout import (
    ANGLE_DIGITS,
    CONSTANT_DIGITS,
    WHAT_IS_READ,
    fixed_records,
    is_dated,
    layout,
    scaled,
    set_location,
)
from l2db.ingest.readers.pre_klm import pre_klm_contents
from l2db.ingest.source import HEAD, Source
from l2db.ingest.swath import FovFlag, Swath
from l2db.ingest.times import from_day_of_year

ARCHIVE_HEADER = 512  # bytes that NOAA's archive may put in front
MOST_HEADER_RECORDS = 9
INSTRUMENTS = {5: HIRS, 10: AMSU_A, 11: AMSU_B, 12: MHS}
OTHER_DATA_TYPES = {1: "AVHRR", 2: "AVHRR", 3: "AVHRR", 4: "TIP", 6: "MSU", 7: "SSU", 8: "DCS", 9: "SEM", 13: "AVHRR"}
LAST_VERSION = 5  # of the format
HEADER = layout(
    88,
    site=(0, "S3"),
    version=(4, ">u2"),
    records=(14, ">u2"),
    spacecraft=(72, ">u2"),
    data_type=(76, ">u2"),
    year=(84, ">u2"),
    day=(86, ">u2"),
)
CONSTANTS_AT = {AMSU_A: 688, AMSU_B: 324, MHS: 416, HIRS: 520}  # byte offsets in the header record

HIRS_SHORTWAVE = slice(12, None)  # channels 13 to 19, whose wavenumbers have one digit fewer
HIRS_COUNT_BIAS = 4096
EARTH_SCAN = 0  # of the scan types
OVERFLOW = 2**31 - 1  # a calibration term that did not fit into its word

# Of the status word of a microwave line.
DO_NOT_USE = 1 << 31
FRAME_ERRORS = 0b110  # in a minor or a major frame
UNCERTAIN_INTERFERENCE = 0b111 << 4  # AMSU-B: a transmitter was switched, or there is a bias that the tables lack
TIME_PROBLEMS = 0b1111 << 20  # of the line's quality. MHS has them one byte higher.

# Where the channels lie among the words of a FOV, after those of the reflector's position.
HIRS_COUNTS = slice(2, 22)
AMSU_A1_COUNTS = slice(4, None)  # channels 3 to 15
AMSU_A2_COUNTS = slice(2, None)  # channels 1 and 2
HUMIDITY_COUNTS = slice(1, None)


def _line(size: int, fovs: int, status: int, angles: int, location: int, **rest: tuple) -> np.dtype:
    """`status`, `angles` and `location` are byte offsets."""
    return layout(
        size,
        number=(0, ">u2"),
        year=(2, ">u2"),
        day=(4, ">u2"),
        milliseconds=(8, ">u4"),
        status=(status, ">u4"),
        line_quality=(status + 4, ">u4"),
        angles=(angles, ">i2", fovs, 3),
        location=(location, ">i4", fovs, 2),
        **rest,
    )


def _humidity_line(mode: tuple, powers: int) -> np.dtype:
    return _line(
        size=3072,
        fovs=90,
        status=24,
        angles=212,
        location=752,
        channel_quality=(32, ">u2", 5),
        calibration=(60, ">i4", 5, 3),
        counts=(1480, ">u2", 90, 6),
        mode=mode,
        transmitter_powers=(powers, ">i2", 5),
    )


LINES = {
    AMSU_A: _line(
        size=2560,
        fovs=30,
        status=24,
        angles=472,
        location=652,
        channel_quality=(32, ">u2", 15),
        calibration=(80, ">i4", 15, 3),
        mode_a1=(900, ">u2"),
        counts=(904, ">u2", 30, 17),
        mode_a2=(2188, ">u2"),
        window_counts=(2192, ">u2", 30, 4),
    ),
    AMSU_B: _humidity_line(mode=(2682, ">u2"), powers=2792),
    MHS: _humidity_line(mode=(22, "u1"), powers=2854),
    HIRS: _line(
        size=4608,
        fovs=56,
        status=28,
        angles=664,
        location=1000,
        scan_type=(18, ">u2"),
        channel_quality=(36, ">u2", 20),
        calibration=(156, ">i4", 20, 3),
        counts=(1456, ">i2", 56, 24),
    ),
}
# Powers of ten of the second-order, first-order and constant terms. Some tables give 18 for the first of AMSU-A's
# channel 12, but real files and NCEP's decoder have 19.
CALIBRATION_DIGITS = {AMSU_A: (19, 13, 9), AMSU_B: (16, 10, 6), MHS: (16, 10, 6), HIRS: (12, 9, 6)}


class _DataSet(NamedTuple):
    """What the header record says."""

    platform: Platform
    instrument: Instrument
    constants: ChannelConstants
    interference: Interference | None


def header_offset(head: bytes, header_layout: np.dtype = HEADER) -> int | None:
    for offset in (0, ARCHIVE_HEADER):
        if len(head) >= offset + HEADER.itemsize:
            header = np.frombuffer(head, header_layout, 1, offset)[0]
            known = int(header["data_type"]) in (*INSTRUMENTS, *OTHER_DATA_TYPES)
            if known and is_dated(header) and header["site"].isalpha():
                return offset
    return None


def _related_format(head: bytes) -> str | None:
    """The refusal of a level 1b that has other records."""
    if contents := pre_klm_contents(head):
        return f"it is pre-KLM level 1b of {contents}; {WHAT_IS_READ}"
    if header_offset(head, HEADER.newbyteorder()) is not None:
        return "it is AAPP's little-endian level 1b; make level 1c of it with AAPP's atovin"
    return None


def is_klm(head: bytes) -> bool:
    return header_offset(head) is not None or _related_format(head) is not None


def _instrument(header: np.void) -> Instrument:
    data_type = int(header["data_type"])
    if data_type in OTHER_DATA_TYPES:
        raise UnreadableError(f"it is NOAA level 1b of {OTHER_DATA_TYPES[data_type]}; {WHAT_IS_READ}")
    if header["version"] > LAST_VERSION:
        raise UnreadableError(
            f"it is NOAA level 1b of format version {header['version']}; l2db reads versions up to {LAST_VERSION}"
        )
    return INSTRUMENTS[data_type]


def _constants(header_record: bytes, platform: Platform, instrument: Instrument) -> ChannelConstants:
    """The file's own, if it has any."""
    channels = len(instrument.channels)
    stored = np.frombuffer(header_record, ">i4", 3 * channels, CONSTANTS_AT[instrument]).reshape(channels, 3)
    constants = ChannelConstants(*stored.T / 10.0**CONSTANT_DIGITS)
    if instrument is HIRS:
        constants.wavenumber[HIRS_SHORTWAVE] *= 10
    return constants if constants.usable else channel_constants(platform, instrument)


def _counts(instrument: Instrument, lines: NDArray) -> NDArray:
    """(line, position, channel), with NaN for the 0 that stands for a missing count."""
    bias = 0
    if instrument is HIRS:
        counts = lines["counts"][..., HIRS_COUNTS][..., WHEEL_SLOTS]
        bias = HIRS_COUNT_BIAS
    elif instrument is AMSU_A:
        modules = [lines["window_counts"][..., AMSU_A2_COUNTS], lines["counts"][..., AMSU_A1_COUNTS]]
        counts = np.concatenate(modules, axis=-1)
    else:
        counts = lines["counts"][..., HUMIDITY_COUNTS]
    return np.where(counts == 0, np.nan, counts.astype(float) - bias)


def _radiance(data_set: _DataSet, lines: NDArray) -> NDArray:
    """NaN in the channels that have no calibration."""
    instrument = data_set.instrument
    stored = lines["calibration"][:, WHEEL_SLOTS] if instrument is HIRS else lines["calibration"]
    terms = stored / 10.0 ** np.array(CALIBRATION_DIGITS[instrument])
    terms[(stored[..., 1] == 0) | (np.abs(stored.astype(np.int64)) >= OVERFLOW).any(axis=-1)] = np.nan
    second, first, constant = np.moveaxis(terms[:, None], -1, 0)
    counts = _counts(instrument, lines)
    if data_set.interference:
        counts += data_set.interference.correction(lines["transmitter_powers"])
    return constant + counts * (first + counts * second)


def _quality_words(instrument: Instrument, lines: NDArray) -> quality.QualityWords:
    status, line_quality = lines["status"], lines["line_quality"]
    if instrument is HIRS:
        # The channels' words are in the wheel's order too: in real files the visible channel's is the twelfth.
        words = quality.from_native(status, line_quality, lines["channel_quality"][:, WHEEL_SLOTS])
        return quality.with_calibration_lines(words, lines["scan_type"] != EARTH_SCAN)
    if instrument is MHS:
        line_quality = line_quality | (line_quality >> 8 & TIME_PROBLEMS)
    status = np.where(status & FRAME_ERRORS, status | DO_NOT_USE, status)
    return quality.from_native(status, line_quality, lines["channel_quality"])


def _scanning(instrument: Instrument, lines: NDArray) -> NDArray:
    """For `ModeFilter`. The lines on which HIRS calibrates are kept, and flagged."""
    if instrument is AMSU_A:
        return modes.by_amsu_a_channel(lines["mode_a1"], lines["mode_a2"]) & modes.AMSU_A_FULL_SCAN != 0
    if instrument is AMSU_B:
        return lines["mode"][:, None] & modes.AMSU_B_SCAN_NORMAL != 0
    if instrument is MHS:
        return lines["mode"][:, None] == modes.MHS_SCAN
    return np.ones((len(lines), 1), bool)


def _swath(data_set: _DataSet, lines: NDArray) -> Swath:
    instrument = data_set.instrument
    time = from_day_of_year(lines["year"], lines["day"], lines["milliseconds"])
    swath = Swath.blank(data_set.platform, instrument, time)
    set_location(swath, lines)
    angles = scaled(lines["angles"], ANGLE_DIGITS)  # the third is a relative azimuth, which is of no use
    swath.solar_zenith_angle = angles[..., 0]
    swath.zenith_angle = angles[..., 1]
    swath.brightness_temperature[:] = planck.brightness_temperature(_radiance(data_set, lines), *data_set.constants)
    if not instrument.infrared:
        swath.flags[:] = FovFlag.ANTENNA_TEMPERATURE
    if instrument is AMSU_B:
        swath.flags[lines["status"] & UNCERTAIN_INTERFERENCE != 0] |= FovFlag.CALIBRATION_WARNING
    quality.apply_quality(swath, _quality_words(instrument, lines), bad_values=np.array(False))
    return swath


def _take_header(source: Source) -> _DataSet:
    head = source.peek(HEAD)
    offset = header_offset(head)
    if offset is None:
        raise UnreadableError(_related_format(head))
    source.offset += offset
    header = np.frombuffer(head, HEADER, 1, offset)[0]
    instrument = _instrument(header)
    record_size = LINES[instrument].itemsize
    header_size = record_size * min(max(int(header["records"]), 1), MOST_HEADER_RECORDS)
    header_bytes = source.take(header_size)
    if len(header_bytes) < header_size:
        raise UnreadableError("the header record is cut short")
    platform = platform_with("noaa_code", int(header["spacecraft"]), instrument)
    constants = _constants(header_bytes, platform, instrument)
    return _DataSet(platform, instrument, constants, interference_of(header_bytes, instrument))


def read_klm(source: Source, starts_file: Callable[[bytes], bool]) -> Iterator[Observations | Problem | Remark]:
    data_set = _take_header(source)
    instrument = data_set.instrument
    mode_filter = modes.ModeFilter(instrument)
    try:
        for lines in fixed_records(source, LINES[instrument], starts_file):
            yield from mode_filter.scanned(_swath(data_set, lines), _scanning(instrument, lines), lines["number"])
    except UnreadableError as error:
        yield Problem(error)
    yield from mode_filter.reports()
