"""WMO BUFR: level 1 of the sounders, and TEMP.

The descriptors of a message decide which it is. A descriptor F-XX-YYY is written here as the number FXXYYY.
"""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from l2db.ingest.auxiliary import Sonde
from l2db.ingest.catalogue import HOW_TO_DECLARE, Instrument, Platform, all_instruments, all_platforms, platform_with
from l2db.ingest.catalogue.instruments import HIRS, IASI
from l2db.ingest.catalogue.wmo_names import INSTRUMENTS, SATELLITES, SENSORS, with_name
from l2db.ingest.errors import Problem, Remark, UnreadableError
from l2db.ingest.observations import Observations
from l2db.ingest.readers import descriptors as element
from l2db.ingest.readers import temp
from l2db.ingest.readers.bufr_iasi import with_spectra
from l2db.ingest.readers.bufr_radiometers import TEMPERATURES, has_temperatures, with_temperatures
from l2db.ingest.readers.fov_numbers import Numbered, first_fov_number
from l2db.ingest.readers.messages import Subsets, load_eccodes, next_message, unpack
from l2db.ingest.source import ReadOptions, Source
from l2db.ingest.swath import NO_ORBIT

EDITIONS = (b"\x02", b"\x03", b"\x04")
ABSENT = -1  # in place of a missing code or position
SATELLITE_CATEGORIES = (3, 21)  # of table A: soundings from satellites, and radiances
HIRS_3 = 606  # its WMO code: the catalogue has one HIRS, with the code of HIRS/4
MEASUREMENTS = (*TEMPERATURES, element.SCALED_IASI_RADIANCE, element.PRINCIPAL_COMPONENT_SCORE)
# The operators that open a block of quality marks, substitutes or statistics, which may use the descriptors of data.
QUALITY_BLOCKS = (222000, 223000, 224000, 225000, 232000)
# How far to look for FOVs that show how they are numbered: a line of them, though each has a message of its own.
MESSAGES_AHEAD = 128
GAP_AHEAD = 65536  # bytes from one message to the next
MESSAGE_START = re.compile(rb"BUFR...[\x02-\x04]", re.DOTALL)

Found = Observations | Sonde | Problem | Remark


def is_bufr(head: bytes) -> bool:
    """A message that is cut before its edition counts too, so that the cut is reported."""
    edition = head[7:8]
    return head.startswith(b"BUFR") and (not edition or edition in EDITIONS)


class _Origin(NamedTuple):
    """ATOVS names its instrument by a sensor indicator, and the other sequences by its WMO code."""

    satellite: int
    sensor: int
    instrument: int


class _Part(NamedTuple):
    """The subsets of one origin in a message."""

    origin: _Origin
    head: Subsets  # the elements that speak of a whole FOV, as they stand where its measurements begin
    subsets: Subsets


def _parts(subsets: Subsets) -> Iterator[_Part]:
    """A message may mix satellites and instruments."""
    start = subsets.first_place(*MEASUREMENTS)
    end = start + Subsets(subsets.descriptors[start:], subsets.values[:, start:]).first_place(*QUALITY_BLOCKS)
    subsets = Subsets(subsets.descriptors[:end], subsets.values[:, :end])
    # With no measurement that is known here, the first codes are the ones to name in the refusal.
    head = subsets.in_force(start if start < end else 0)

    columns = [head[element.SATELLITE], head[element.ATOVS_SENSOR], head[element.INSTRUMENT]]
    origins = np.fmax(columns, ABSENT).astype(int).T
    mixed = (origins != origins[0]).any()  # seldom, and `unique` is slow
    for origin in np.unique(origins, axis=0) if mixed else origins[:1]:
        chosen = (origins == origin).all(axis=1)
        yield _Part(_Origin(*origin.tolist()), head.where(chosen), subsets.where(chosen))


def _instrument_of(origin: _Origin) -> Instrument | None:
    by_sensor = {each.atovs_codes[0]: each for each in all_instruments() if each.atovs_codes}
    by_code = {HIRS_3: HIRS} | {each.wmo_code: each for each in all_instruments()}
    return by_sensor.get(origin.sensor) or by_code.get(origin.instrument)


def _named(origin: _Origin) -> str:
    """The instrument and its platform, as far as their codes tell."""
    if known := _instrument_of(origin):
        instrument = known.name.upper()
    elif origin.instrument != ABSENT:
        instrument = f"instrument {with_name(origin.instrument, INSTRUMENTS)}"
    elif origin.sensor != ABSENT:
        instrument = f"sensor {with_name(origin.sensor, SENSORS)}"
    else:
        instrument = "an unnamed instrument"
    if origin.satellite == ABSENT:
        return f"{instrument} on an unnamed satellite"
    satellites = SATELLITES | {each.wmo_code: each.name for each in all_platforms()}
    return f"{instrument} on satellite {with_name(origin.satellite, satellites)}"


def _finest(head: Subsets, fine: int, coarse: int) -> NDArray:
    return np.where(np.isnan(head[fine]), head[coarse], head[fine])


def _has_spectra(part: _Part) -> bool:
    spectral = element.SCALED_IASI_RADIANCE in part.subsets or element.PRINCIPAL_COMPONENT_SCORE in part.subsets
    return _instrument_of(part.origin) is IASI and spectral


def _fault(part: _Part) -> str | None:
    """Why the part cannot be read, and what to do about it."""
    origin, head, subsets = part
    instrument = _instrument_of(origin)
    # Retrieved soundings may come with brightness temperatures, which have been corrected for cloud or for the limb.
    retrieved = element.PRESSURE in subsets and origin.sensor == ABSENT
    if not (_has_spectra(part) or (has_temperatures(subsets) and not retrieved)):
        return "holds no level 1 that l2db can read: leave it out of the input"
    if origin.satellite == ABSENT or origin.sensor == origin.instrument == ABSENT:
        return "cannot be used: ask the file's sender to fill in its codes"
    if instrument is None:
        return f"is not from a known sounder: {HOW_TO_DECLARE}"
    needed = {
        "latitude": (element.LATITUDE, element.COARSE_LATITUDE),
        "longitude": (element.LONGITUDE, element.COARSE_LONGITUDE),
        "FOV number": (element.FOV_NUMBER,),
    }
    for name, descriptors in needed.items():
        if not any(each in head for each in descriptors):
            return f"has no {name}: ask the file's sender for WMO's sequence"
    return None


def _numbered(head: Subsets) -> Numbered:
    altitude = np.fmax(head[element.STATION_HEIGHT], head[element.HEIGHT]) / 1000
    return Numbered(head[element.FOV_NUMBER], head[element.ZENITH_ANGLE], altitude)


def _joined(layouts: Iterable[Subsets]) -> Iterator[Subsets]:
    """An uncompressed message comes a subset at a time. Neighbours with one layout are put together."""
    for _, run in groupby(layouts, key=lambda each: each.descriptors.tobytes()):
        first, *others = run
        yield Subsets(first.descriptors, np.vstack([each.values for each in (first, *others)])) if others else first


def _numbered_ahead(source: Source, origin: _Origin) -> Iterator[Numbered]:
    """The FOVs of that origin in the next messages. Their faults are reported when their own turn comes."""
    ahead = replace(source)
    for _ in range(MESSAGES_AHEAD):
        if not (found := MESSAGE_START.search(ahead.peek(GAP_AHEAD))):
            return
        ahead.offset += found.start()
        numbered = []
        with suppress(Exception), next_message(ahead) as handle:  # corrupt bytes can make a library raise anything
            parts = (part for subsets in _joined(unpack(handle)) for part in _parts(subsets))
            numbered = [_numbered(part.head) for part in parts if part.origin == origin]
        yield from numbered


def _blank_fovs(head: Subsets, platform: Platform, instrument: Instrument, first_number: int) -> Observations:
    """With what all the sequences share, and no brightness temperatures yet."""
    return Observations(
        platform=platform,
        instrument=instrument,
        time=head.time(),
        may_have_fov_times=True,
        lacks_second=np.isnan(head[element.SECOND]),
        orbit=np.nan_to_num(head[element.ORBIT], nan=NO_ORBIT).astype(np.int32),
        position=np.nan_to_num(head[element.FOV_NUMBER] - first_number, nan=ABSENT).astype(np.intp),
        line_counter=head[element.SCAN_LINE],
        latitude=_finest(head, element.LATITUDE, element.COARSE_LATITUDE),
        longitude=_finest(head, element.LONGITUDE, element.COARSE_LONGITUDE),
        zenith_angle=head[element.ZENITH_ANGLE],
        azimuth_angle=head[element.AZIMUTH_ANGLE],
        solar_zenith_angle=head[element.SOLAR_ZENITH_ANGLE],
        solar_azimuth_angle=head[element.SOLAR_AZIMUTH_ANGLE],
        cloud_fraction=head[element.CLOUD_AMOUNT] / 100,
        brightness_temperature=np.full((len(head), len(instrument.channels)), np.nan, np.float32, order="F"),
        flags=np.zeros(len(head), np.int16),
    )


def _first_number(part: _Part, platform: Platform, instrument: Instrument, source: Source | None) -> int:
    if source is None:
        return first_fov_number(platform, instrument, _numbered(part.head), earlier=None, later=())
    known = source.memory.setdefault(Numbered, {})
    feed = platform, instrument
    later = _numbered_ahead(source, part.origin)
    known[feed] = first_fov_number(platform, instrument, _numbered(part.head), known.get(feed), later)
    return known[feed]


def _fovs(part: _Part, options: ReadOptions, source: Source | None) -> Iterator[Found]:
    instrument = _instrument_of(part.origin)
    if (fault := _fault(part)) or instrument is None:
        raise UnreadableError(f"BUFR of {_named(part.origin)} {fault}")
    platform = platform_with("wmo_code", part.origin.satellite, instrument)
    fovs = _blank_fovs(part.head, platform, instrument, _first_number(part, platform, instrument, source))
    if _has_spectra(part):
        return with_spectra(fovs, part.subsets, options)
    return with_temperatures(fovs, part.head, part.subsets)


def read_level1(subsets: Subsets, options: ReadOptions, source: Source | None = None) -> Iterator[Found]:
    """A part that is refused does not cost the others. The source's other messages help to tell how FOVs count."""
    for part in _parts(subsets):
        try:
            yield from _fovs(part, options, source)
        except UnreadableError as refusal:
            yield Problem(refusal)


def _message(source: Source) -> Iterator[Found]:
    """Reports that are neither from a satellite nor from a radiosonde are passed over."""
    others = []
    with next_message(source) as handle:
        source.edition = load_eccodes().codes_get(handle, "updateSequenceNumber", int)
        says_satellite = load_eccodes().codes_get(handle, "dataCategory", int) in SATELLITE_CATEGORIES
        for subsets in unpack(handle):
            if temp.is_temp(subsets):
                yield from temp.sondes_of(subsets, handle)
            else:
                others.append(subsets)
    for subsets in _joined(others):
        if says_satellite or element.SATELLITE in subsets or element.FOV_NUMBER in subsets:
            yield from read_level1(subsets, source.options, source)


def read_bufr(source: Source) -> Iterator[Found]:
    """One message. Its times are as given, until `timing` has seen enough FOVs to tell their kind."""
    # A refusal comes once, or the messages of one unknown platform could use up the faults that a file is allowed.
    reported = source.memory.setdefault(Problem, set())
    for found in _message(source):
        if not isinstance(found, Problem):
            yield found
        elif found not in reported:
            reported.add(found)
            yield found
