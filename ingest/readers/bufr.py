"""WMO BUFR: ATOVS (3-10-008, -009, -010), ATMS (3-10-061), IASI level 1c and TEMP. Descriptors decide which."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from l2db.ingest import quality
from l2db.ingest.auxiliary import Sonde
from l2db.ingest.catalogue import AMSU_A, AMSU_B, ATMS, HIRS, IASI, MHS, Instrument, platform_with
from l2db.ingest.errors import Problem, UnreadableError
from l2db.ingest.readers.messages import Subsets, next_message, unpack
from l2db.ingest.readers.sondes import checked_sonde
from l2db.ingest.source import ReadOptions, Source
from l2db.ingest.spectra import IASI_SAMPLES, spectral_fields
from l2db.ingest.swath import CLUSTERS, IMAGER_CHANNELS, ViewFlag
from l2db.ingest.times import NO_TIME, from_calendar
from l2db.ingest.views import Views

SATELLITE, INSTRUMENT, SENSOR, ORBIT, POSITION, LINE = 1007, 2019, 2048, 5040, 5043, 5041
GEOMETRY = {
    "latitude": 5001,
    "longitude": 6001,
    "zenith_angle": 7024,
    "azimuth_angle": 5021,
    "solar_zenith_angle": 7025,
    "solar_azimuth_angle": 5022,
}
ATOVS_CHANNEL, CHANNEL, PRESSURE = 2150, 5042, 7004
ATOVS_SENSORS = {0: (HIRS, 1), 3: (AMSU_A, 28), 4: (AMSU_B, 43), 11: (MHS, 43)}  # with the code of channel 1
ATMS_DEAD, ATMS_MARGINAL = quality.bits(4, 6, 7, width=12), quality.bits(3, 5, 8, 9, 10, 11, width=12)
ATMS_LOST_LOCATION = 3
IASI_BAND_ENDS = (2261, 5421)

Found = Views | Sonde | Problem


def is_bufr(head: bytes) -> bool:
    return head[:4] == b"BUFR" and head[7:8] in (b"", b"\x02", b"\x03", b"\x04")


def _words(values: NDArray) -> NDArray:
    return np.nan_to_num(values).astype(np.int64)


def _time(subsets: Subsets) -> NDArray:
    year, month, day, hour, minute = (subsets[4001 + field] for field in range(5))
    return from_calendar(year, month, day, hour, minute, np.nan_to_num(subsets[4006]))


def _common(subsets: Subsets, first_position: int = 1) -> dict[str, NDArray]:
    return {name: subsets[descriptor] for name, descriptor in GEOMETRY.items()} | {
        "time": _time(subsets),
        "position": np.nan_to_num(subsets[POSITION] - first_position, nan=-1).astype(np.intp),
        "orbit": np.nan_to_num(subsets[ORBIT], nan=-1).astype(np.int32),
        "cloud_fraction": subsets[20081] / 100,
        "flags": np.zeros(len(subsets), np.int16),
        "counter": subsets[LINE],
    }


def _by_channel(index: NDArray, values: NDArray, count: int) -> NDArray:
    """(subset, channel), from slots that each name their channel."""
    ordered = np.full((len(index), count + 1), np.nan, values.dtype)
    known = (index >= 0) & (index < count)
    np.put_along_axis(ordered, np.where(known, index, count).astype(np.intp), values, axis=1)
    return ordered[:, :count]


def _atovs(subsets: Subsets, instrument: Instrument, first_code: int) -> dict[str, NDArray]:
    fields, count = _common(subsets), len(instrument.channels)
    index = subsets.following(ATOVS_CHANNEL, ATOVS_CHANNEL) - first_code
    temperature, channel = (
        _by_channel(index, subsets.following(ATOVS_CHANNEL, each), count) for each in (12063, 33032)
    )
    fields["brightness_temperature"] = temperature.astype(np.float32)
    bad = (
        _words(subsets[33033])[:, None] & np.array([quality.bits(number + 1, 22) for number in instrument.channels])
        != 0
    )
    quality.apply_quality(
        fields, _words(subsets[33030]), _words(subsets[33031]), _words(channel), bad, instrument.infrared
    )
    if not instrument.infrared:
        fields["flags"][subsets[25075] == 0] |= ViewFlag.ANTENNA_TEMPERATURE
    return fields


def _atms(subsets: Subsets) -> dict[str, NDArray]:
    fields, index = _common(subsets), subsets.following(CHANNEL, CHANNEL) - 1
    scene, antenna, words = (
        _by_channel(index, subsets.following(CHANNEL, each), len(ATMS.channels)) for each in (12163, 12066, 33081)
    )
    temperature = np.where(_words(words) & ATMS_DEAD, np.nan, np.where(np.isnan(scene), antenna, scene))
    fields["flags"][(_words(words) & ATMS_MARGINAL).any(axis=1)] |= ViewFlag.CALIBRATION_WARNING
    fields["latitude"][subsets[33078] == ATMS_LOST_LOCATION] = np.nan
    return fields | {"brightness_temperature": temperature.astype(np.float32)}


def _clusters(subsets: Subsets) -> dict[str, NDArray]:
    means, deviations = (
        subsets.values[:, places] * 10 ** -subsets.values[:, places - 1]
        for places in map(subsets.places, (14047, 14048))
    )
    coverage = subsets.values[:, subsets.places(25085)] / 100
    if coverage.shape[1] != CLUSTERS or means.shape[1] != CLUSTERS * IMAGER_CHANNELS or means.shape != deviations.shape:
        return {}
    clusters = np.concatenate(
        [part.reshape(len(subsets), CLUSTERS, -1) for part in (coverage, means, deviations)], axis=-1
    )
    return {"clusters": np.where(np.nansum(coverage, axis=1)[:, None, None] > 0, clusters, np.nan).astype(np.float32)}


def _iasi(subsets: Subsets, options: ReadOptions) -> Iterator[dict[str, NDArray] | Problem]:
    fields, places = _common(subsets, first_position=0), subsets.places(14046)
    if not len(places):
        raise UnreadableError("IASI BUFR without radiances (principal components alone) is not supported")
    numbers = subsets.values[:, places - 1]
    listed = np.isfinite(numbers).any(axis=0) & (np.nan_to_num(numbers) != 0).any(axis=0)
    places, numbers = places[listed], numbers[:, listed]
    # Channel numbers rise, and are the same in every spectrum. Where they stop doing so, the fields have slipped.
    orderly = (numbers == numbers[0]).all(axis=0) & (np.diff(numbers[0], prepend=0) > 0)
    if not orderly.all():
        good = max(int(orderly.argmin()) - (len(subsets) == 1), 0)
        yield Problem(f"IASI channel entries {good + 1} to {len(orderly)} are out of step, and were not stored")
        places, numbers = places[:good], numbers[:, :good]
    real = numbers[0] <= IASI_SAMPLES
    channels, radiance = numbers[0, real].astype(int), subsets.values[:, places[real]]
    scale = np.full(len(channels), np.nan)
    for first, last, exponent in zip(
        *(subsets.following(25140, each)[0] for each in (25140, 25141, 25142)), strict=True
    ):
        scale[(channels >= first) & (channels <= last)] = 10.0**-exponent
    bad = subsets.values[:, subsets.places(33060)] == 1
    if bad.shape[1]:
        radiance[bad[:, np.minimum(np.searchsorted(IASI_BAND_ENDS, channels), bad.shape[1] - 1)]] = np.nan
        fields["flags"][bad.any(axis=1)] |= ViewFlag.CORRUPT
    yield fields | _clusters(subsets) | spectral_fields(channels, radiance * scale, fields, options)


def _sondes(subsets: Subsets) -> Iterator[Sonde]:
    def by_level(*descriptors: int) -> NDArray:
        return subsets.following(PRESSURE, next((each for each in descriptors if each in subsets), descriptors[0]))

    place = [subsets[high] if high in subsets else subsets[high + 1] for high in (5001, 6001)]
    rows = zip(
        subsets[1001] * 1000 + subsets[1002],
        _time(subsets),
        *place,
        by_level(PRESSURE) / 100,
        by_level(12101, 12001),
        by_level(12103, 12003),
        strict=True,
    )
    for number, time, latitude, longitude, *profile in rows:
        station = f"{number:05.0f}" if np.isfinite(number) else f"{latitude:.2f},{longitude:.2f}"
        if time != NO_TIME and (sonde := checked_sonde(station, int(time), latitude, longitude, *profile)):
            yield sonde


def _views(subsets: Subsets, options: ReadOptions) -> Iterator[Found]:
    kinds = np.nan_to_num(np.column_stack([subsets[SATELLITE], subsets[SENSOR], subsets[INSTRUMENT]]), nan=-1).astype(
        int
    )
    for satellite, sensor, code in kinds[:1] if (kinds == kinds[0]).all() else np.unique(kinds, axis=0):
        part = subsets.where((kinds == (satellite, sensor, code)).all(axis=1))
        found: list[dict[str, NDArray] | Problem]
        if ATOVS_CHANNEL in part and sensor in ATOVS_SENSORS:
            instrument, found = ATOVS_SENSORS[sensor][0], [_atovs(part, *ATOVS_SENSORS[sensor])]
        elif code == ATMS.wmo_code and 12163 in part:
            instrument, found = ATMS, [_atms(part)]
        elif code == IASI.wmo_code and 25140 in part:
            instrument, found = IASI, list(_iasi(part, options))
        else:
            raise UnreadableError("BUFR that holds neither level 1 of a known sounder nor radiosondes")
        platform = platform_with("wmo_code", satellite, instrument)
        yield from (each if isinstance(each, Problem) else Views(platform, instrument, each) for each in found)


def read_bufr(source: Source) -> Iterator[Found]:
    """One message. Its times are as given: of the line, or of each view."""
    with next_message(source) as handle:
        for subsets in unpack(handle):
            is_temp = SATELLITE not in subsets and PRESSURE in subsets and (12101 in subsets or 12001 in subsets)
            yield from _sondes(subsets) if is_temp else _views(subsets, source.options)
