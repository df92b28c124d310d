"""What the declaration of an instrument or a platform holds, and what follows from it."""

import re
from dataclasses import dataclass, field, replace
from datetime import date
from enum import StrEnum
from functools import cached_property
from math import asin, degrees, hypot
from typing import Any, Literal

GIGAHERTZ_PER_WAVENUMBER = 29.9792458
LONGEST_SCAN_PERIOD = 8.0  # s: searches by the time of a line reach this far back
MOST_POSITIONS = 254  # BUFR and EPS hold a scan position in one byte
MOST_HORN_OFFSET = 10.0  # degrees: a horn that looks further ahead would see beyond the margin of a window
NARROWEST_BAND = 1.0  # MHz: any narrower was given in GHz
LOWEST_ORBIT, HIGHEST_ORBIT = 150.0, 2000.0  # km
EARTH_RADIUS = 6371.0  # km; `sphere` has it too, but would load NumPy for every command
PLAIN_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9-]{0,30}")
FILE_STEM = re.compile(r"[A-Za-z0-9][\w.-]{0,100}")


class Band(StrEnum):
    """What a channel mainly senses."""

    WINDOW = "window"
    TEMPERATURE = "temperature"
    HUMIDITY = "humidity"
    OZONE = "ozone"


# The absorption bands. Whatever lies between them is a window.
MICROWAVE_BANDS = (  # GHz
    (52.0, 68.0, Band.TEMPERATURE),
    (114.75, 122.75, Band.TEMPERATURE),
    (170.0, 200.0, Band.HUMIDITY),
    (315.0, 335.0, Band.HUMIDITY),
)
INFRARED_BANDS = (  # cm-1
    (640.0, 760.0, Band.TEMPERATURE),
    (1010.0, 1050.0, Band.OZONE),
    (1250.0, 2050.0, Band.HUMIDITY),
    (2180.0, 2300.0, Band.TEMPERATURE),
)


class Kind(StrEnum):
    """The part that an instrument plays. It decides which flags and reasons speak of it."""

    MICROWAVE_TEMPERATURE = "microwave-temperature"  # with or without humidity channels
    MICROWAVE_HUMIDITY = "microwave-humidity"
    INFRARED_RADIOMETER = "infrared-radiometer"
    INFRARED_SPECTROMETER = "infrared-spectrometer"


# Of satellite soundings in BUFR: common code table C-13, under data category 3.
BUFR_SUBCATEGORIES = {
    Kind.MICROWAVE_TEMPERATURE: 40,
    Kind.MICROWAVE_HUMIDITY: 40,
    Kind.INFRARED_RADIOMETER: 20,
    Kind.INFRARED_SPECTROMETER: 30,
}


class _Declaration:
    __pydantic_config__: Any = {"extra": "forbid", "allow_inf_nan": False}  # noqa: RUF012  (for users' files)


def _require(condition: object, complaint: str) -> None:
    if not condition:
        raise ValueError(complaint)


@dataclass(frozen=True)
class Channel(_Declaration):
    """Its passbands lie at frequency ± offsets[0] ± offsets[1], and each is `bandwidth` wide."""

    number: int
    frequency: float  # GHz
    offsets: tuple[float, ...]  # GHz
    bandwidth: float  # MHz
    polarisation: Literal["QV", "QH"] | None  # at nadir; None in the infrared
    beam: float  # degrees, at half power
    noise: float | None  # NEΔT in K, at 280 K in the infrared; None if the coefficient file gives it
    smoothed: bool = False  # averaged over 3 by 3 FOVs, to lower its noise

    def __post_init__(self) -> None:
        sizes = (self.number, self.frequency, self.bandwidth, self.beam, *self.offsets)
        _require(min(sizes) > 0 and (self.noise is None or self.noise > 0), "a channel's figures must be positive")
        _require(len(self.offsets) <= 2, "a channel has at most two offsets")
        _require(self.bandwidth >= NARROWEST_BAND, f"a bandwidth is in MHz, and {self.bandwidth:g} looks like GHz")

    @property
    def wavenumber(self) -> float:
        """cm-1."""
        return self.frequency / GIGAHERTZ_PER_WAVENUMBER

    @property
    def upper_sideband(self) -> float:
        """GHz. It tells apart the channels that share a centre."""
        return self.frequency + sum(self.offsets[:1])

    @property
    def band(self) -> Band:
        if self.polarisation:
            place, bands = self.upper_sideband, MICROWAVE_BANDS
        else:
            place, bands = self.wavenumber, INFRARED_BANDS
        return next((band for low, high, band in bands if low < place < high), Band.WINDOW)


@dataclass(frozen=True)
class Horn(_Declaration):
    """Channels that share a line of sight. Level 1 gives its places, so only `simulate` needs its offset."""

    channels: tuple[int, ...]
    offset: tuple[float, float] = (0.0, 0.0)  # degrees across and along the track, at nadir; it turns with the mirror

    def __post_init__(self) -> None:
        _require(self.channels, "a horn needs a channel")
        _require(hypot(*self.offset) <= MOST_HORN_OFFSET, f"a horn's offset is at most {MOST_HORN_OFFSET:g} degrees")


@dataclass(frozen=True, eq=False, kw_only=True)
class Instrument(_Declaration):
    name: str
    kind: Kind
    channels: tuple[Channel, ...]  # those that the archive stores
    horns: tuple[Horn, ...] = ()  # if its channels look at different places. Soundings lie at those of the first

    positions: int  # FOVs on a scan line
    scan_period: float  # s
    step_time: float  # s from one step of the mirror to the next
    step_angle: float  # degrees
    pixels_per_step: int = 1
    footprint: float  # km at nadir

    grid_rank: int  # a line is retrieved on unless an instrument of a lower rank covers its time
    expected: bool = True  # `watch` waits for it, and soundings without it are degraded

    # Its coefficients have no antenna correction, so a copy of a FOV that has had one wins over any that has not.
    prefers_corrected: bool = False

    wmo_code: int  # common code table C-8
    bufr_subcategory: int | None = None  # of its soundings (common code table C-13), if not that of its kind
    atovs_codes: tuple[int, int] | None = None  # in BUFR 3-10-008: the code of the sensor, and of its channel 1
    eps_grid_code: int  # in l2db's level 2 records
    eps_instrument_id: str = "ATOV"  # of the level 2 product
    eps_group: int = 3  # the instrument group of its level 2 records
    terms: str = ""  # of use, which go into the products

    # The defaults of the settings [instruments.NAME], which describe them.
    topography_box: float = 100.0  # km
    model_error: float = 0.1  # K
    bias_allowance: float = 1.5  # K
    jump: float = 30.0  # K

    def __post_init__(self) -> None:
        _require(PLAIN_NAME.fullmatch(self.name) and self.name.islower(), "a name has small letters, digits and -")
        numbers = self.channel_numbers
        _require(numbers and list(numbers) == sorted(set(numbers)), "the channels' numbers must rise")
        polarised = {channel.polarisation is not None for channel in self.channels}
        _require(polarised == {not self.infrared}, "microwave channels have a polarisation, and infrared ones none")
        _require(1 < self.positions <= MOST_POSITIONS, f"a scan line has from 2 to {MOST_POSITIONS} positions")
        _require(0 < self.scan_period <= LONGEST_SCAN_PERIOD, f"a scan takes at most {LONGEST_SCAN_PERIOD:g} s")
        _require(min(self.step_time, self.step_angle, self.pixels_per_step, self.footprint) > 0, "steps are positive")
        _require(self.steps * self.step_time <= self.scan_period, "the steps of a line must fit into its scan period")
        _require(0 <= self.eps_grid_code < 255 and 0 <= self.wmo_code < 2047, "a code is too large for its field")
        if self.horns:
            _require(len(self.horns) > 1, "declare two horns or more, or none")
            _require(not self.infrared and self.pixels_per_step == 1, "horns are for microwaves, with one pixel a step")
            in_horns = sorted(number for horn in self.horns for number in horn.channels)
            _require(in_horns == list(numbers), "each channel must be in exactly one horn")

    def __reduce__(self) -> tuple:
        """Another process gets its own catalogue's entry, so that instruments can be compared by identity."""
        from l2db.ingest.catalogue import instrument_named

        return instrument_named, (self.name,)

    def __repr__(self) -> str:
        return f"<{self.name}>"

    @cached_property
    def channel_numbers(self) -> tuple[int, ...]:
        return tuple(channel.number for channel in self.channels)

    @cached_property
    def channel_horns(self) -> tuple[int, ...]:
        """The horn of each channel, from 0."""
        horn_of = {number: index for index, horn in enumerate(self.horns) for number in horn.channels}
        return tuple(horn_of.get(number, 0) for number in self.channel_numbers)

    @property
    def infrared(self) -> bool:
        return self.kind in (Kind.INFRARED_RADIOMETER, Kind.INFRARED_SPECTROMETER)

    @property
    def sounding_subcategory(self) -> int:
        """The international data sub-category, in BUFR, of the soundings on its grid."""
        return BUFR_SUBCATEGORIES[self.kind] if self.bufr_subcategory is None else self.bufr_subcategory

    @property
    def steps(self) -> int:
        """Of the mirror, on one line."""
        return self.positions // self.pixels_per_step

    @property
    def widest_scan_angle(self) -> float:
        """Degrees from nadir."""
        return (self.steps - 1) / 2 * self.step_angle

    @cached_property
    def fov_milliseconds(self) -> tuple[int, ...]:
        """From the first FOV of a line to each of its FOVs."""
        halves_up = 0.5001
        steps = (position // self.pixels_per_step for position in range(self.positions))
        return tuple(int(step * self.step_time * 1000 + halves_up) for step in steps)

    @property
    def time_tolerance(self) -> int:
        """Microseconds within which two copies are the same line. It covers times cut to the second."""
        return round(min(0.45 * self.scan_period, 2.0) * 1e6)

    @property
    def plausible_range(self) -> tuple[float, float]:
        """Brightness temperatures (K) that the Earth can give."""
        return (150.0 if self.infrared else 90.0), 340.0


@dataclass(frozen=True, kw_only=True)
class ChannelFailure(_Declaration):
    """Channels whose values are wrong. One that is merely noisy needs no entry, because noise is measured."""

    instrument: str
    channels: tuple[int, ...]
    first_day: date  # UTC
    last_day: date | None = None  # None if they never recovered

    def __post_init__(self) -> None:
        _require(self.channels, "a failure needs a channel")
        _require(self.last_day is None or self.last_day >= self.first_day, "a failure cannot end before it begins")


@dataclass(frozen=True, eq=False, kw_only=True)
class Platform(_Declaration):
    name: str
    spellings: tuple[str, ...] = ()  # beside its name and its EPS code
    wmo_code: int  # common code table C-5
    eps_code: str
    noaa_code: int | None = None  # spacecraft identifier of NOAA level 1b
    launched: date
    retired: date | None = None
    altitude: float  # km
    equator_crossing: float  # nominal local solar time of the ascending node, h
    coefficients: dict[str, str]  # each of its instruments, with the name of its coefficient file
    instrument_codes: dict[str, int] = field(default_factory=dict)  # where its model has a WMO code of its own
    frequencies: dict[str, dict[int, float]] = field(
        default_factory=dict
    )  # GHz, where its model has a channel elsewhere
    failures: tuple[ChannelFailure, ...] = ()

    def __post_init__(self) -> None:
        _require(PLAIN_NAME.fullmatch(self.name), "a name has letters, digits and -")
        _require(re.fullmatch(r"[A-Z0-9]{3}", self.eps_code), "an EPS code has three capitals or digits")
        _require(0 <= self.wmo_code < 1023, "a WMO code runs from 0 to 1022")
        _require(
            LOWEST_ORBIT <= self.altitude <= HIGHEST_ORBIT,
            f"an altitude is in km, from {LOWEST_ORBIT:g} to {HIGHEST_ORBIT:g}, not {self.altitude:g}",
        )
        _require(self.coefficients, "a platform needs an instrument")
        for name in self.coefficients.values():
            _require(FILE_STEM.fullmatch(name), f"{name!r} cannot name a file: use letters, digits, - and _")
            _require(not name.lower().endswith(".nc"), f"write {name!r} without its ending, which l2db adds")
        for name, code in self.instrument_codes.items():
            _require(name in self.coefficients, f"a code names {name!r}, which it lacks")
            _require(0 <= code < 2047, "an instrument's WMO code runs from 0 to 2046")
        for name, moved in self.frequencies.items():
            _require(name in self.coefficients, f"a frequency names {name!r}, which it lacks")
            _require(all(frequency > 0 for frequency in moved.values()), "a frequency must be positive")
        for failure in self.failures:
            _require(failure.instrument in self.coefficients, f"a failure names {failure.instrument!r}, which it lacks")

    def __reduce__(self) -> tuple:
        from l2db.ingest.catalogue import platform_named

        return platform_named, (self.name,)

    def __repr__(self) -> str:
        return f"<{self.name}>"

    @property
    def horizon(self) -> float:
        """Degrees from nadir to the edge of the Earth."""
        return degrees(asin(EARTH_RADIUS / (EARTH_RADIUS + self.altitude)))

    def wmo_code_of(self, instrument: Instrument) -> int:
        """Of the model that it carries: common code table C-8."""
        return self.instrument_codes.get(instrument.name, instrument.wmo_code)

    def channels_of(self, instrument: Instrument) -> tuple[Channel, ...]:
        """Of the model that it carries."""
        moved = self.frequencies.get(instrument.name, {})
        return tuple(
            replace(each, frequency=moved[each.number]) if each.number in moved else each
            for each in instrument.channels
        )

    @cached_property
    def instruments(self) -> tuple[Instrument, ...]:
        """By their rank as a grid, which puts the infrared ones first."""
        from l2db.ingest.catalogue import instrument_named

        return tuple(sorted(map(instrument_named, self.coefficients), key=lambda each: each.grid_rank))

    @property
    def microwave(self) -> tuple[Instrument, ...]:
        return tuple(each for each in self.instruments if not each.infrared)

    @property
    def usual_infrared(self) -> Instrument | None:
        """The one that goes with a microwave grid: an expected one, if there is a choice."""
        return max((each for each in self.instruments if each.infrared), key=lambda each: each.expected, default=None)
