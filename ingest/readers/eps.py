"""EPS native level 1b for AMSU-A, MHS and HIRS, and level 1c for IASI, as spectra or as scores."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from l2db.ingest import planck, quality
from l2db.ingest.catalogue import Instrument, Platform, platform_with
from l2db.ingest.catalogue.instruments import AMSU_A, HIRS, IASI, MHS
from l2db.ingest.channel_constants import ChannelConstants, channel_constants
from l2db.ingest.errors import Problem, Remark, UnreadableError
from l2db.ingest.observations import Observations
from l2db.ingest.readers import modes
from l2db.ingest.readers.eps_layouts import AUXILIARY, FORMAT_VERSIONS, LINES
from l2db.ingest.readers.eps_records import RecordClass, eps_time, is_scan_line, main_header, records
from l2db.ingest.readers.eps_scores import score_lines
from l2db.ingest.readers.filter_wheel import ASCENDING_SLOTS, WHEEL_SLOTS, evidence_of_wheel_order
from l2db.ingest.readers.layout import ANGLE_DIGITS, CONSTANT_DIGITS, all_fovs, scaled, set_location
from l2db.ingest.source import ReadOptions, Source
from l2db.ingest.spectra import IASI_BAND_ENDS, IASI_SAMPLES, set_spectra
from l2db.ingest.stamps import edition_at
from l2db.ingest.swath import CLUSTERS, NO_ORBIT, FovFlag, Swath
from l2db.ingest.text import counted

INSTRUMENTS = {"AMSA": AMSU_A, "MHSx": MHS, "HIRS": HIRS, "IASI": IASI}
OTHER_INSTRUMENTS = {"AVHR": "AVHRR", "ASCA": "ASCAT", "GOME": "GOME-2", "ATOV": "ATOVS"}
BLOCK_BYTES = 1 << 20  # of records that are decoded together. One IASI record is more.
LONGEST_ORBIT = 8  # digits
EARTH_SCAN = 0  # of HIRS's scan types
ENOUGH_EVIDENCE = 5000  # radiances that speak for one order of HIRS's channels: those of some ten lines
IMAGER_BAD = 0x80  # of IASI's imager quality

# Decimal digits.
RADIANCE_DIGITS = 7
CLEAR_SKY_DIGITS = 4  # as a fraction
PERCENT_DIGITS = 2
IASI_GEOMETRY_DIGITS = 6
# A damaged power of ten is held within these, so that the values stay within float32.
SPECTRUM_DIGIT_LIMITS = (-30, 30)
CLUSTER_DIGIT_LIMITS = (-20, 30)


@dataclass
class _Product:
    """What the records before the scan lines say."""

    platform: Platform
    instrument: Instrument
    orbit: int
    version: str  # of the format
    auxiliary: np.void | None = None
    in_wheel_order: bool = False  # of HIRS's channels

    def blank(self, lines: NDArray) -> Swath:
        swath = Swath.blank(self.platform, self.instrument, eps_time(lines["header"]["start"]))
        swath.orbit[:] = self.orbit
        return swath


def _identify(header: dict[str, str]) -> _Product:
    name = header.get("INSTRUMENT_ID", "")
    level = header.get("PROCESSING_LEVEL", "")
    instrument = INSTRUMENTS.get(name)
    expected_level = "1C" if instrument is IASI else "1B"
    if instrument is None or level != expected_level:
        raise UnreadableError(
            f"it is an EPS product of {OTHER_INSTRUMENTS.get(name, name)} at level {level}; "
            "l2db reads level 1B of AMSU-A, MHS, HIRS and AVHRR, and level 1C of IASI"
        )
    if header.get("PRODUCT_TYPE") == "PCR":
        raise UnreadableError("it is IASI_PCR_1C, the residuals of principal components; l2db reads their scores, PCS")
    platform = platform_with("eps_code", header.get("SPACECRAFT_ID"), instrument)
    orbit = header.get("ORBIT_START", "")
    has_orbit = orbit.isdecimal() and len(orbit) <= LONGEST_ORBIT
    version = header.get("FORMAT_MAJOR_VERSION", "unknown")
    return _Product(platform, instrument, int(orbit) if has_orbit else NO_ORBIT, version)


def _constants(product: _Product) -> ChannelConstants:
    """The product's own, if it has any."""
    if product.auxiliary is not None:
        constants = ChannelConstants(*product.auxiliary["constants"].T / 10.0**CONSTANT_DIGITS)
        if constants.usable:
            return constants
    return channel_constants(product.platform, product.instrument)


def _hirs_radiance(lines: NDArray) -> NDArray:
    """(line, position, 20) in the record's order."""
    return scaled(lines["radiance"][..., 1:], RADIANCE_DIGITS)


def _is_in_wheel_order(product: _Product, source: Source) -> bool:
    """Of the HIRS product at the source's offset. Nothing in it states the order, so its radiances must show it."""
    evidence = 0
    with suppress(UnreadableError):  # it is reported when the lines are read
        for header, data in records(source):
            if is_scan_line(header) and len(data) == LINES[HIRS].itemsize:
                line = np.frombuffer(data, LINES[HIRS])
                earth_views = _hirs_radiance(line[line["scan_type"] == EARTH_SCAN])
                evidence += evidence_of_wheel_order(earth_views, _constants(product))
                if abs(evidence) >= ENOUGH_EVIDENCE:
                    break
    return evidence > 0


def _scanning(instrument: Instrument, lines: NDArray) -> NDArray:
    """For `ModeFilter`. Repackaged products have zeros here, so a line scans unless it states another mode."""
    if instrument is AMSU_A:
        return modes.by_amsu_a_channel(lines["mode_a1"], lines["mode_a2"]) & modes.AMSU_A_PARKED == 0
    if instrument is MHS:
        return np.isin(lines["mode"][:, None] >> 4, (0, modes.MHS_SCAN))
    return np.ones((len(lines), 1), bool)


def _atovs(product: _Product, lines: NDArray) -> Swath:
    swath = product.blank(lines)
    set_location(swath, lines)
    angles = scaled(lines["angles"], ANGLE_DIGITS)
    swath.solar_zenith_angle = angles[..., 0]
    swath.zenith_angle = angles[..., 1]
    swath.solar_azimuth_angle = angles[..., 2]
    swath.azimuth_angle = angles[..., 3]

    if product.instrument is HIRS:
        slots = WHEEL_SLOTS if product.in_wheel_order else ASCENDING_SLOTS
        radiance = _hirs_radiance(lines)[..., slots]
        words = quality.from_native(lines["status"], lines["line_quality"], lines["channel_quality"][:, slots])
        words = quality.with_calibration_lines(words, lines["scan_type"] != EARTH_SCAN)
        bad_values = np.array(False)
        swath.cloud_fraction = 1 - scaled(lines["clear_sky"], CLEAR_SKY_DIGITS)
    else:
        radiance = scaled(lines["radiance"], RADIANCE_DIGITS)
        words = quality.from_native(lines["status"], lines["line_quality"], lines["channel_quality"])
        fov_words = lines["fov_quality"]
        if product.instrument is AMSU_A:
            fov_words = fov_words & ~np.uint16(1)  # its bit 0 does not stand for all channels
        bad_values = quality.bad_channels(fov_words, len(product.instrument.channels))
        swath.flags[:] = FovFlag.ANTENNA_TEMPERATURE
    swath.brightness_temperature[:] = planck.brightness_temperature(radiance, *_constants(product))
    quality.apply_quality(swath, words, bad_values)
    return swath


def _iasi_radiance(line: np.void, scales: np.void) -> NDArray:
    """(fov, channel), with NaN in the bands that are marked as bad."""
    samples = line["first_sample"] + np.arange(IASI_SAMPLES)
    scale = np.full(IASI_SAMPLES, np.nan)
    used = slice(scales["bands"])
    for first, last, digits in zip(scales["first"][used], scales["last"][used], scales["digits"][used], strict=True):
        scale[(samples >= first) & (samples <= last)] = 10.0 ** -float(np.clip(digits, *SPECTRUM_DIGIT_LIMITS))
    radiance = line["spectrum"][:, :IASI_SAMPLES] * scale
    band_widths = np.diff(IASI_BAND_ENDS, prepend=0)
    radiance[np.repeat(line["bad_band"] != 0, band_widths, axis=1)] = np.nan
    return radiance


def _iasi_clusters(line: np.void) -> NDArray:
    stored = np.concatenate([line["cluster_coverage"], line["cluster_mean"], line["cluster_deviation"]], axis=-1)
    digits = np.clip(stored["digits"], *CLUSTER_DIGIT_LIMITS).astype(float)
    clusters = stored["value"] * 10.0**-digits
    unused = np.arange(CLUSTERS) >= line["cluster_count"][:, None]
    clusters[unused] = 0
    # Coverage is a percentage in some products and a fraction in others.
    total = clusters[..., 0].sum(axis=1)
    analysed = total > 0
    clusters[analysed, :, 0] /= total[analysed, None]
    clusters[~analysed] = np.nan
    return clusters.astype(np.float32)


def _iasi_fovs(product: _Product, lines: NDArray) -> Observations:
    """Of the first line, with no spectra yet."""
    line = lines[0]
    fovs = all_fovs(product.blank(lines[:1]))
    fovs.longitude, fovs.latitude = scaled(line["location"], IASI_GEOMETRY_DIGITS).T
    fovs.zenith_angle, fovs.azimuth_angle = scaled(line["satellite"], IASI_GEOMETRY_DIGITS).T
    fovs.solar_zenith_angle, fovs.solar_azimuth_angle = scaled(line["sun"], IASI_GEOMETRY_DIGITS).T
    fovs.cloud_fraction = scaled(line["cloud_percent"], PERCENT_DIGITS)
    fovs.clusters = _iasi_clusters(line)
    fovs.flags[line["bad_band"].any(axis=1)] |= FovFlag.CORRUPT
    fovs.flags[(line["imager_quality"] & IMAGER_BAD) != 0] |= FovFlag.IMAGER_DEGRADED
    return fovs


def _iasi(product: _Product, lines: NDArray, options: ReadOptions) -> Observations:
    """Of the first line: a block holds one."""
    if product.auxiliary is None:
        raise UnreadableError("the IASI product has no record of scale factors")
    fovs = _iasi_fovs(product, lines)
    set_spectra(fovs, np.arange(1, IASI_SAMPLES + 1), _iasi_radiance(lines[0], product.auxiliary), options)
    return fovs


def _blocks(product: _Product, walk: Iterator[tuple[np.void, bytes]]) -> Iterator[NDArray | Problem]:
    """The scan lines, and what could not be read of them. The product is given its auxiliary record on the way."""
    instrument = product.instrument
    auxiliary_layout = AUXILIARY.get(instrument)
    line_layout = LINES[instrument]
    block: list[bytes] = []
    other_sizes: Counter[int] = Counter()
    try:
        for header, data in walk:
            if header["kind"] == RecordClass.GIADR:
                if auxiliary_layout is not None and len(data) == auxiliary_layout.itemsize:
                    product.auxiliary = np.frombuffer(data, auxiliary_layout)[0]
            elif is_scan_line(header) and len(data) != line_layout.itemsize:
                other_sizes[len(data)] += 1
            elif is_scan_line(header):
                block.append(data)
                if len(block) * line_layout.itemsize >= BLOCK_BYTES:
                    yield np.frombuffer(b"".join(block), line_layout)
                    block = []
    except UnreadableError as error:
        yield Problem(error)
    if block:
        yield np.frombuffer(b"".join(block), line_layout)
    for size, count in other_sizes.items():
        records, are = counted(count, f"{instrument.name} record"), "is" if count == 1 else "are"
        yield Problem(
            f"{records} of {size} bytes {are} of an unknown version (the product's format version"
            f" is {product.version}); l2db reads those of format version {FORMAT_VERSIONS[instrument]}"
        )


def _scan_lines(
    product: _Product, walk: Iterator[tuple[np.void, bytes]], source: Source
) -> Iterator[Observations | Problem | Remark]:
    instrument = product.instrument
    mode_filter = modes.ModeFilter(instrument)
    for lines in _blocks(product, walk):
        if isinstance(lines, Problem):
            yield lines
        elif not source.may_decode():
            crashing, crash = counted(len(lines), f"{instrument.name} line"), "crashes" if len(lines) == 1 else "crash"
            yield Problem(f"{crashing} before byte {source.offset} {crash} the decoder")
        elif instrument is IASI:
            yield _iasi(product, lines, source.options)
        else:
            line_numbers = lines["number"] if instrument is HIRS else None
            yield from mode_filter.scanned(_atovs(product, lines), _scanning(instrument, lines), line_numbers)
    yield from mode_filter.reports()


def read_eps(source: Source) -> Iterator[Observations | Problem | Remark]:
    start = replace(source)
    walk = records(source)
    _, first_record = next(walk)
    try:
        header = main_header(first_record)
        product = _identify(header)
        made = header.get("PROCESSING_TIME_END", "")
        source.edition = edition_at(f"{made[:8]}T{made[8:]}")
        if product.instrument is HIRS:
            product.in_wheel_order = _is_in_wheel_order(product, start)
        if product.instrument is IASI and header.get("PRODUCT_TYPE") == "PCS":
            yield from score_lines(walk, source, partial(_iasi_fovs, product))
        else:
            yield from _scan_lines(product, walk, source)
    except UnreadableError:
        for _ in walk:  # to its end, where another product may follow
            pass
        raise
