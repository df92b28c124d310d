"""Radiosondes: the gross-error checks, and IGRA2 text."""

import re
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from l2db.ingest.auxiliary import Sonde
from l2db.ingest.errors import Problem
from l2db.ingest.source import Source
from l2db.ingest.sphere import wrapped
from l2db.ingest.text import decoded
from l2db.ingest.times import DAY, HOUR, NO_TIME, from_calendar

FREEZING_POINT = 273.15
# Plausible temperatures (K) by pressure (hPa).
LIMIT_PRESSURES, COLDEST, WARMEST = (
    [1, 10, 100, 300, 500, 700, 1100],
    [170, 170, 170, 190, 205, 190, 200],
    [310, 290, 245, 268, 288, 308, 335],
)
SPIKE, SPIKE_SPAN = 12.0, 0.25  # K from both neighbours, when they are within this of it in ln p
DEW_POINT_EXCESS, DEEPEST_DEPRESSION = 0.5, 70.0  # K
FINEST_SPACING = 0.005  # ln p: high-resolution ascents are thinned to about 40 m
IGRA_HEADER = re.compile(rb"#[A-Z0-9]{11} \d{4} \d\d \d\d \d\d \d{4} ")
IGRA_MISSING = -8888  # and below


def humidity_at_dew_point(dew_point: NDArray, pressure: NDArray) -> NDArray:
    """kg/kg, with Bolton's (1980) vapour pressure over water."""
    vapour = np.minimum(6.112 * np.exp(17.67 * (dew_point - FREEZING_POINT) / (dew_point - 29.65)), pressure)
    return 0.622 * vapour / (pressure - 0.378 * vapour)


def checked_sonde(
    station: str,
    time: int,
    latitude: float,
    longitude: float,
    pressure: NDArray,
    temperature: NDArray,
    dew_point: NDArray,
) -> Sonde | None:
    """Without its gross errors; None if no place or fewer than two temperatures are left."""
    low, high = (np.interp(pressure, LIMIT_PRESSURES, limit) for limit in (COLDEST, WARMEST))
    usable = np.flatnonzero((pressure > 0.1) & (pressure <= 1100) & (temperature >= low) & (temperature <= high))
    usable = usable[np.unique(np.round(np.log(pressure[usable]) / FINEST_SPACING), return_index=True)[1]]
    if len(usable) < 2 or not (abs(latitude) <= 90 and abs(longitude) <= 360):
        return None
    step, span = np.diff(temperature[usable]), np.diff(np.log(pressure[usable]))
    sharp = (np.abs(step) > SPIKE) & (span < SPIKE_SPAN)
    usable = usable[~np.pad(sharp[1:] & sharp[:-1] & (step[1:] * step[:-1] < 0), 1)]
    pressure, temperature, depression = pressure[usable], temperature[usable], (temperature - dew_point)[usable]
    depression[(depression < -DEW_POINT_EXCESS) | (depression > DEEPEST_DEPRESSION)] = np.nan
    humidity = humidity_at_dew_point(temperature - np.maximum(depression, 0), pressure)
    return Sonde(station, time, float(latitude), float(wrapped(longitude)), pressure, temperature, humidity)


def is_igra(head: bytes) -> bool:
    return IGRA_HEADER.match(decoded(head[:200]).lstrip().encode("latin-1", "replace")) is not None


def _igra_sonde(header: str, levels: list[str]) -> Sonde | None:
    year, month, day, hour, release = (
        int(header[start:stop]) for start, stop in ((13, 17), (18, 20), (21, 23), (24, 26), (27, 31))
    )
    nominal = int(from_calendar(year, month, day, hour, 0, 0))
    time = int(from_calendar(year, month, day, release // 100, release % 100 % 99, 0))
    if NO_TIME in (time, nominal):
        time = max(time, nominal)
    else:
        # A sonde for 00 UTC is released the day before.
        time = nominal + (time - nominal + 12 * HOUR) % DAY - 12 * HOUR
    values = np.array(
        [[int(line[9:15]), int(line[22:27]), int(line[28:33]), int(line[34:39])] for line in levels], float
    ).reshape(-1, 4)
    pressure, celsius, percent, depression = np.where(values <= IGRA_MISSING, np.nan, values).T / [
        [100],
        [10],
        [10],
        [10],
    ]
    gamma = np.log(np.where(percent > 0, percent, np.nan) / 100) + 17.67 * celsius / (celsius + 243.5)
    dew_point = np.where(np.isnan(depression), 243.5 * gamma / (17.67 - gamma), celsius - depression)
    station = header[7:12] if header[3] == "M" else header[1:12]
    place = int(header[55:62]) / 1e4, int(header[63:71]) / 1e4
    return (
        None
        if time == NO_TIME
        else checked_sonde(station, time, *place, pressure, celsius + FREEZING_POINT, dew_point + FREEZING_POINT)
    )


def read_igra(source: Source) -> Iterator[Sonde | Problem]:
    for block in decoded(source.take(source.options.max_message)).split("#")[1:]:
        header, *levels = [line for line in f"#{block}".splitlines() if line.strip()]
        try:
            if len(levels) < int(header[32:36]):
                yield Problem(f"the IGRA sounding {header[1:26]} is cut short")
            elif sonde := _igra_sonde(header, levels):
                yield sonde
        except ValueError:
            yield Problem(f"the IGRA sounding {header[1:26]} has a field that is not a number")
