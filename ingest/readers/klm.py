"""NOAA KLM level 1b for AMSU-A, AMSU-B, MHS and HIRS, calibrated from counts (KLM User's Guide, 8.3.1)."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from l2db.ingest import planck, quality
from l2db.ingest.catalogue import AMSU_A, AMSU_B, HIRS, MHS, Instrument, channel_constants, platform_with
from l2db.ingest.readers.layout import all_views, fixed_records, layout, set_geometry
from l2db.ingest.source import Source
from l2db.ingest.swath import Swath, ViewFlag
from l2db.ingest.times import from_day_of_year
from l2db.ingest.views import Views

ARCHIVE_HEADER = 512
INSTRUMENTS = {5: HIRS, 10: AMSU_A, 11: AMSU_B, 12: MHS}
HEADER = layout(
    88,
    site=(0, "S3"),
    records=(14, ">u2"),
    spacecraft=(72, ">u2"),
    data_type=(76, ">u2"),
    year=(84, ">u2"),
    day=(86, ">u2"),
)
CONSTANTS_AT = {AMSU_A: 688, AMSU_B: 324, MHS: 416, HIRS: 520}
FILTER_WHEEL = np.argsort([1, 17, 2, 3, 13, 4, 18, 11, 19, 7, 8, 20, 10, 14, 6, 5, 15, 12, 16, 9])[:19]
HIRS_COUNT_BIAS = 4096
EARTH_VIEW = 0


def _line(size: int, views: int, status: int, angles: int, location: int, **rest: tuple) -> np.dtype:
    dated = {"year": (2, ">u2"), "day": (4, ">u2"), "milliseconds": (8, ">u4")}
    words = {"status": (status, ">u4"), "line_quality": (status + 4, ">u4")}
    return layout(
        size, **dated, **words, angles=(angles, ">i2", views, 3), location=(location, ">i4", views, 2), **rest
    )


_HUMIDITY_LINE = _line(
    3072, 90, 24, 212, 752, channel_quality=(32, ">u2", 5), calibration=(60, ">i4", 5, 3), counts=(1480, ">u2", 90, 6)
)
LINES = {
    AMSU_A: _line(
        2560,
        30,
        24,
        472,
        652,
        channel_quality=(32, ">u2", 15),
        calibration=(80, ">i4", 15, 3),
        counts=(904, ">u2", 30, 17),
        window_counts=(2192, ">u2", 30, 4),
    ),
    AMSU_B: _HUMIDITY_LINE,
    MHS: _HUMIDITY_LINE,
    HIRS: _line(
        4608, 56, 28, 664, 1000, scan_type=(18, ">u2"), calibration=(156, ">i4", 20, 3), counts=(1456, ">i2", 56, 24)
    ),
}
# Powers of ten of the second-order, first-order and constant terms.
CALIBRATION_DIGITS = {
    AMSU_A: [(18 if channel == 12 else 19, 13, 9) for channel in AMSU_A.channels],
    AMSU_B: [(16, 10, 6)],
    MHS: [(16, 10, 6)],
    HIRS: [(12, 9, 6)],
}


def _header_offset(head: bytes) -> int | None:
    for offset in (0, ARCHIVE_HEADER):
        if len(head) >= offset + HEADER.itemsize:
            header = np.frombuffer(head, HEADER, 1, offset)[0]
            dated = 1998 <= header["year"] <= 2200 and 1 <= header["day"] <= 366
            if dated and header["site"].isalpha() and int(header["data_type"]) in INSTRUMENTS:
                return offset
    return None


def is_klm(head: bytes) -> bool:
    return _header_offset(head) is not None


def _radiance(instrument: Instrument, lines: NDArray) -> NDArray:
    terms, counts = (
        lines["calibration"] / 10.0 ** np.array(CALIBRATION_DIGITS[instrument]),
        lines["counts"].astype(float),
    )
    if instrument == HIRS:
        terms, counts = terms[:, FILTER_WHEEL], counts[..., 2:22][..., FILTER_WHEEL]
    elif instrument == AMSU_A:
        counts = np.concatenate([lines["window_counts"][..., 2:], counts[..., 4:]], axis=-1)
    else:
        counts = counts[..., 1:]
    counts = np.where(counts == 0, np.nan, counts - HIRS_COUNT_BIAS * instrument.infrared)
    second, first, constant = np.moveaxis(terms[:, None], -1, 0)
    return constant + counts * (first + counts * second)


def read_klm(source: Source, starts_file: Callable[[bytes], bool]) -> Iterator[Views]:
    source.offset += _header_offset(source.peek(1024)) or 0
    header = np.frombuffer(source.peek(HEADER.itemsize), HEADER)[0]
    instrument = INSTRUMENTS[int(header["data_type"])]
    record, count = LINES[instrument], len(instrument.channels)
    head = source.take(record.itemsize * min(max(int(header["records"]), 1), 9)).ljust(record.itemsize, b"\0")
    platform = platform_with("noaa_code", int(header["spacecraft"]), instrument)
    constants = np.frombuffer(head, ">i4", 3 * count, CONSTANTS_AT[instrument]).reshape(count, 3).T / 1e6
    constants[0, 12:] *= 10 if instrument == HIRS else 1
    if not (constants[[0, 2]] > 0).all():
        constants = np.array(channel_constants(platform, instrument))
    for lines in fixed_records(source, record, starts_file):
        swath = Swath.blank(platform, instrument, from_day_of_year(lines["year"], lines["day"], lines["milliseconds"]))
        set_geometry(swath, lines["location"], lines["angles"], ("solar_zenith_angle", "zenith_angle"))
        swath["brightness_temperature"][:] = planck.brightness_temperature(_radiance(instrument, lines), *constants)
        if instrument == HIRS:
            channel, bad = np.zeros((len(lines), count), int), (lines["scan_type"] != EARTH_VIEW)[:, None, None]
        else:
            channel, bad = lines["channel_quality"], np.array(False)
            swath["flags"][:] = ViewFlag.ANTENNA_TEMPERATURE
        words = quality.from_native(lines["status"][:, None], lines["line_quality"][:, None], channel[:, None])
        quality.apply_quality(swath.fields, *words, bad, instrument.infrared)
        yield all_views(swath)
