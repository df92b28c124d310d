"""Level 1 in NCEP's dumps: its own sequences for ATOVS level 1b, and WMO's for ATMS and direct broadcast."""

from collections.abc import Iterator

import numpy as np

from l2db.ingest.catalogue import Instrument, instrument_named, platform_with
from l2db.ingest.catalogue.instruments import AMSU_A
from l2db.ingest.errors import Problem, UnreadableError
from l2db.ingest.observations import Observations
from l2db.ingest.readers.bufr import Found, read_level1
from l2db.ingest.readers.messages import Subsets
from l2db.ingest.readers.ncep.tables import Entry, Layout
from l2db.ingest.readers.ncep.unpacking import Reports
from l2db.ingest.source import ReadOptions
from l2db.ingest.swath import NO_ORBIT, FovFlag
from l2db.ingest.times import from_calendar

# By the type of message, since the oldest files have no WMO code for the instrument.
LEVEL_1B = {
    "NC021023": "amsu-a",
    "NC021123": "amsu-a",
    "NC021024": "amsu-b",
    "NC021025": "hirs",
    "NC021027": "mhs",
    "NC021028": "hirs",
}
# NCEP has antenna efficiencies for these alone. Its other microwave values are antenna temperatures.
CORRECTED = {("NC021023", "NOAA-15"), ("NC021023", "NOAA-16")}
# AIRS's dumps, of every FOV, the central one and the warmest. Each report has the FOV of Aqua's AMSU-A that it lies in.
AIRS_WITH_AMSU_A = ("NC021249", "NC021250", "NC021255")
# Of ATOVS, ATMS and IASI in WMO's sequences.
WMO_CHANNEL_VALUES = ("TMBRST", "TMANT", "SCRA")
ABSENT = -1  # in place of a missing code or position


def check_known(kind: Entry, layout: Layout) -> None:
    """Refuses a type of message by the title that the file gives it, which names the instrument."""
    is_wmo = "FOVN" in layout and any(each in layout for each in WMO_CHANNEL_VALUES)
    if kind.mnemonic not in (*LEVEL_1B, *AIRS_WITH_AMSU_A) and not is_wmo:
        raise UnreadableError(
            f"NCEP's {kind.mnemonic} ({kind.title}) is of an instrument that l2db does not read: leave out this dump"
        )


def _level_1b(reports: Reports, kind: Entry, satellite: int, instrument: Instrument) -> Observations:
    platform = platform_with("wmo_code", satellite, instrument)
    numbers, values = reports.every("CHNM"), reports.every("TMBR")
    if numbers.shape != values.shape:
        raise UnreadableError(f"NCEP's {kind.mnemonic} does not pair each channel number with a temperature")
    temperature = np.full((len(reports), len(instrument.channels)), np.nan, np.float32)
    row, group = np.nonzero(np.isin(numbers, instrument.channel_numbers))  # HIRS's channel 20 is visible light
    temperature[row, np.searchsorted(instrument.channel_numbers, numbers[row, group])] = values[row, group]

    uncorrected = not instrument.infrared and (kind.mnemonic, platform.name) not in CORRECTED
    year, month, day, hour, minute, second = map(reports.first, ("YEAR", "MNTH", "DAYS", "HOUR", "MINU", "SECO"))
    return Observations(
        platform=platform,
        instrument=instrument,
        time=from_calendar(year, month, day, hour, minute, np.nan_to_num(second)),
        may_have_fov_times=True,  # they are the line's until 2007, and then the FOV's own
        lacks_second=np.isnan(second),
        orbit=np.full(len(reports), NO_ORBIT, np.int32),
        position=np.nan_to_num(reports.first("FOVN") - 1, nan=ABSENT).astype(np.intp),
        latitude=reports.first("CLATH", "CLAT"),
        longitude=reports.first("CLONH", "CLON"),
        zenith_angle=reports.first("SAZA"),
        azimuth_angle=reports.first("BEARAZ"),
        solar_zenith_angle=reports.first("SOZA"),
        solar_azimuth_angle=reports.first("SOLAZI"),
        cloud_fraction=np.full(len(reports), np.nan),
        brightness_temperature=temperature,
        flags=np.full(len(reports), FovFlag.ANTENNA_TEMPERATURE if uncorrected else 0, np.int16),
    )


def _amsu_a_beside_airs(reports: Reports, kind: Entry) -> Subsets:
    """Each instrument's part begins with its code. The line number and the Sun's angles before them are AIRS's."""
    starts = reports.places("SIID")
    own = np.flatnonzero((reports.every("SIID") == AMSU_A.wmo_code).any(axis=0))
    if not len(own):
        raise UnreadableError(f"NCEP's {kind.mnemonic} has reports with no AMSU-A, and l2db reads neither AIRS nor HSB")
    start, end = np.append(starts, len(reports.descriptors))[own[0] : own[0] + 2]
    columns = np.r_[reports.places("SAID"), reports.places("ORBN"), start:end]
    values = reports.values[reports.values[:, start] == AMSU_A.wmo_code][:, columns]
    _, firsts = np.unique(np.nan_to_num(values, nan=ABSENT), axis=0, return_index=True)  # nine of AIRS's share one
    return Subsets(reports.descriptors[columns], values[np.sort(firsts)])


def fovs_of(reports: Reports, kind: Entry, options: ReadOptions) -> Iterator[Found]:
    """A message may mix satellites, and one that is refused costs only its own FOVs."""
    if kind.mnemonic in AIRS_WITH_AMSU_A:
        yield from read_level1(_amsu_a_beside_airs(reports, kind), options)
        return
    if kind.mnemonic not in LEVEL_1B:
        yield from read_level1(Subsets(reports.descriptors, reports.values), options)
        return
    satellites = np.nan_to_num(reports.first("SAID"), nan=ABSENT).astype(int)
    for satellite in np.unique(satellites).tolist():
        own = Reports(reports.descriptors, reports.mnemonics, reports.values[satellites == satellite], texts={})
        try:
            yield _level_1b(own, kind, satellite, instrument_named(LEVEL_1B[kind.mnemonic]))
        except UnreadableError as refusal:
            yield Problem(refusal)
