"""The checks that every FOV must pass, whatever its format, before it becomes part of a scan line."""

import time
from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from l2db.ingest import sphere
from l2db.ingest.catalogue import Platform
from l2db.ingest.catalogue.platforms import PACKAGED
from l2db.ingest.copies import copies_of, displaced_fovs, line_numbers
from l2db.ingest.errors import Problem, Remark
from l2db.ingest.observations import Observations
from l2db.ingest.swath import GEOMETRY, Swath
from l2db.ingest.text import counted
from l2db.ingest.times import DAY, SECOND, from_calendar, to_datetime
from l2db.ingest.timing import repair_times

# A satellite cannot see two places within WILD_DISTANCE of each other at times WILD_SECONDS apart.
WILD_SECONDS = 900
WILD_DISTANCE = 2600.0  # km
WILD_NEIGHBOURS = 6  # lines on each side that are asked
WILD_MAJORITY = 0.65  # the share of them that must contradict a line
FEWEST_CONTRADICTIONS = 2
OUT_OF_SIGHT = 5000.0  # km: the horizon is some 3,200 km from nadir
HORNS_APART = 1000.0  # km: at the edge of the swath, those of the MWR are 370 km apart

# K: what the archive's integers can hold.
COLDEST_STORABLE = 1.0
WARMEST_STORABLE = 600.0


def _launch_time(platform: Platform) -> int:
    day = platform.launched
    return int(from_calendar(day.year, day.month, day.day, 0, 0, 0))


FIRST_LAUNCH = min(_launch_time(platform) for platform in PACKAGED)


def is_possible_time(platform: Platform, times: NDArray) -> NDArray:
    earliest = min(FIRST_LAUNCH, _launch_time(platform))  # a user may declare an older platform
    return (times >= earliest) & (times <= time.time() * SECOND + DAY)


def _has_possible_place(observations: Observations) -> NDArray:
    on_earth = (np.abs(observations.latitude) <= 90) & (np.abs(observations.longitude) <= 360)
    zero_filled = (observations.latitude == 0) & (observations.longitude == 0)
    return on_earth & ~zero_filled


def _impossible(observations: Observations) -> list[tuple[str, NDArray]]:
    """Each fault, with the FOVs that have it."""
    on_line = (observations.position >= 0) & (observations.position < observations.instrument.positions)
    return [
        ("an impossible position", ~_has_possible_place(observations)),
        ("an impossible time", ~is_possible_time(observations.platform, observations.time)),
        ("an impossible scan position", ~on_line),
    ]


def _differences_from_neighbours(values: NDArray) -> NDArray:
    """(line, component, neighbour) from (line, component). A line is among its neighbours; past the ends is NaN."""
    padded = np.pad(values, ((WILD_NEIGHBOURS, WILD_NEIGHBOURS), (0, 0)), constant_values=np.nan)
    return sliding_window_view(padded, 2 * WILD_NEIGHBOURS + 1, axis=0) - values[..., None]


def _wild_times(observations: Observations) -> NDArray:
    """FOVs whose time most of their neighbours in the file contradict, although they are of the same place."""
    times = observations.time
    line_starts = np.flatnonzero(np.abs(np.diff(times, prepend=-1)) > observations.instrument.time_tolerance)
    places = sphere.unit_vectors(observations.latitude[line_starts], observations.longitude[line_starts])
    distance = np.linalg.norm(_differences_from_neighbours(places), axis=1) * sphere.EARTH_RADIUS
    seconds_apart = np.abs(_differences_from_neighbours(times[line_starts, None] / SECOND)[:, 0])

    contradictions = ((distance < WILD_DISTANCE) & (seconds_apart > WILD_SECONDS)).sum(axis=1)
    neighbours = np.isfinite(seconds_apart).sum(axis=1) - 1
    wild = contradictions >= np.maximum(WILD_MAJORITY * neighbours, FEWEST_CONTRADICTIONS)
    return np.repeat(wild, np.diff(line_starts, append=len(times)))


def _line_starts(observations: Observations) -> NDArray:
    """The first of each run of FOVs that follow each other along one line."""
    later = np.abs(np.diff(observations.time)) > observations.instrument.time_tolerance
    return np.flatnonzero(np.r_[True, later | (np.diff(observations.position) <= 0)])


def _out_of_sight(observations: Observations, start: NDArray) -> NDArray:
    """FOVs that are further from the middle of their line than a satellite can see."""
    places = sphere.unit_vectors(observations.latitude.astype(np.float32), observations.longitude.astype(np.float32))
    total = np.add.reduceat(places, start)
    middle = total / np.maximum(np.linalg.norm(total, axis=1, keepdims=True), 1)
    cosine = sphere.inner(places, np.repeat(middle, np.diff(start, append=len(places)), axis=0))
    return cosine < np.cos(OUT_OF_SIGHT / sphere.EARTH_RADIUS)


def _complete_satellite_angles(observations: Observations) -> None:
    """Where the file has no zenith angle, it follows from the scan position."""
    instrument = observations.instrument
    observations.zenith_angle = np.abs(observations.zenith_angle)
    lacking = ~(observations.zenith_angle < 90)
    step = observations.position[lacking] // instrument.pixels_per_step
    scan_angle = np.abs((step - (instrument.steps - 1) / 2) * instrument.step_angle)
    observations.zenith_angle[lacking] = sphere.zenith_angle(scan_angle, observations.platform.altitude)
    observations.azimuth_angle = observations.azimuth_angle % 360


def _complete_solar_angles(observations: Observations) -> None:
    lacking = ~((observations.solar_zenith_angle >= 0) & (observations.solar_zenith_angle <= 180))
    sun = sphere.sun_direction(observations.time[lacking])
    zenith, azimuth = sphere.look_angles(observations.latitude[lacking], observations.longitude[lacking], sun)
    observations.solar_zenith_angle[lacking] = zenith
    observations.solar_azimuth_angle[lacking] = azimuth
    observations.solar_azimuth_angle %= 360


def _remove_unstorable_values(observations: Observations) -> Iterator[Remark]:
    fraction = observations.cloud_fraction
    fraction[(fraction < 0) | (fraction > 1)] = np.nan
    temperature = observations.brightness_temperature
    unstorable = (temperature <= COLDEST_STORABLE) | (temperature >= WARMEST_STORABLE)
    # 0 K is how many sources write that a value is missing.
    if count := np.count_nonzero(temperature[unstorable]):
        limits = f"{COLDEST_STORABLE:g} to {WARMEST_STORABLE:g} K"
        name = observations.instrument.name
        values_lie = counted(int(count), f"{name} value lies", f"{name} values lie")
        yield Remark(f"{values_lie} outside {limits}, and such values are stored as missing")
    temperature[unstorable] = np.nan


def _fovs_have(observations: Observations, count: int) -> str:
    name = observations.instrument.name
    return counted(count, f"{name} FOV has", f"{name} FOVs have")


def _report(observations: Observations, fault: str, count: int) -> Iterator[Problem]:
    """The fault is worded for several FOVs."""
    if count == 1:
        fault = fault.replace("their", "its").replace("were", "was")
    if count:
        yield Problem(f"{_fovs_have(observations, count)} {fault}")


def _check_horns(observations: Observations) -> Iterator[Problem | Remark]:
    """A later horn with no usable place keeps its values, but no sounding takes them."""
    first = sphere.unit_vectors(observations.latitude, observations.longitude)
    for number, horn in enumerate(observations.by_horn()[1:], 2):
        unlocated = np.isnan(horn.latitude + horn.longitude)
        if unlocated.any():
            fovs_have = _fovs_have(observations, unlocated.sum())
            yield Remark(f"{fovs_have} no place for horn {number}, as the file itself says")
        apart = sphere.EARTH_RADIUS * np.linalg.norm(sphere.unit_vectors(horn.latitude, horn.longitude) - first, axis=1)
        usable = _has_possible_place(horn) & (apart < HORNS_APART)
        yield from _report(observations, f"an impossible position for horn {number}", (~usable & ~unlocated).sum())
        horn.longitude[:] = sphere.wrapped(horn.longitude)
        horn.zenith_angle[:] = np.where(np.abs(horn.zenith_angle) < 90, np.abs(horn.zenith_angle), np.nan)
        horn.azimuth_angle %= 360
        _complete_solar_angles(horn)
        for name in GEOMETRY:
            getattr(horn, name)[~usable] = np.nan


def _lines(observations: Observations) -> Iterator[Swath | Problem | Remark]:
    platform = observations.platform
    if observations.time.min() < _launch_time(platform):
        day = f"{to_datetime(observations.time.min()):%Y-%m-%d}"
        yield Remark(f"the data are dated {day}, but {platform.name} was launched only on {platform.launched}")
    observations.longitude = sphere.wrapped(observations.longitude)
    _complete_satellite_angles(observations)
    _complete_solar_angles(observations)
    if observations.horn_latitude is None:
        observations.point_horns_alike()
    else:
        yield from _check_horns(observations)
    yield from _remove_unstorable_values(observations)
    copies = copies_of(observations)
    fault = "the time and scan position of another FOV that lies elsewhere, and were left out"
    yield from _report(observations, fault, displaced_fovs(observations, copies, line_numbers(copies)))
    yield copies


def accept(observations: Observations) -> Iterator[Swath | Problem | Remark]:
    """What was repaired or left out, and then the lines that the other FOVs make: a row for each of their copies."""
    if not len(observations):
        return
    observations, findings = repair_times(observations, is_possible_time(observations.platform, observations.time))
    yield from findings

    # A FOV that its source declares unlocated has NaN there. That is no damage to the file.
    located = np.isfinite(observations.latitude + observations.longitude)
    if not located.all():
        kind = Remark if located.any() else Problem
        yield kind(f"{_fovs_have(observations, (~located).sum())} no place, as the file itself says")
    usable = located.copy()
    for fault, faulty in _impossible(observations):
        yield from _report(observations, fault, (faulty & located).sum())
        usable &= ~faulty
    if not usable.any():
        return
    observations = observations[usable]

    wild = _wild_times(observations)
    yield from _report(observations, "a time that their neighbours contradict", wild.sum())
    if wild.all():
        return
    if wild.any():
        observations = observations[~wild]

    # FOVs' own times are rounded, so the times of the line that they imply differ a little.
    start = _line_starts(observations)
    observations.time = np.repeat(observations.time[start], np.diff(start, append=len(observations)))
    astray = _out_of_sight(observations, start)
    yield from _report(observations, "a place far from the rest of their line", astray.sum())
    if not astray.all():
        yield from _lines(observations[~astray] if astray.any() else observations)
