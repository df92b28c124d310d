"""Simulated passes."""

from dataclasses import replace
from functools import cache

import numpy as np

from l2db.ingest.catalogue import INSTRUMENTS, PLATFORMS
from l2db.ingest.reading import read_file
from l2db.ingest.swath import Swath
from l2db.ingest.times import from_datetime
from l2db.ingest.views import Views, assemble
from l2db.queries.moments import parse_time
from l2db.retrieval.flags import Reason
from l2db.retrieval.pipeline import retrieve
from l2db.retrieval.prepare.collocation import Inputs
from l2db.retrieval.settings import LEVELS, Science
from l2db.simulation.radiances import observe, usual_instruments
from l2db.simulation.weather import Weather
from l2db.simulation.writers import write_bufr


def at(text):
    return from_datetime(parse_time(text))


START = at("2024-03-20T12:29:20")  # NOAA-19 is then over the Mediterranean
PACIFIC = at("2024-03-20T11:22")
POLE = at("2024-03-20T11:00:20")
WEATHER = Weather(seed=1)
PRESSURE = np.array(LEVELS)


@cache
def _observed(platform, instrument, start, seconds, weather):
    return observe(PLATFORMS[platform], INSTRUMENTS[instrument], start, seconds, weather)


def swath_of(instrument, platform="NOAA-19", start=START, seconds=96, weather=WEATHER):
    """A copy, which the test may spoil."""
    swath = _observed(platform, instrument, start, seconds, weather)
    return replace(swath, time=swath.time.copy(), fields={name: values.copy() for name, values in swath.fields.items()})


def swaths_of(platform="NOAA-19", start=START, seconds=96, weather=WEATHER):
    return {
        each.name: swath_of(each.name, platform, start, seconds, weather)
        for each in usual_instruments(PLATFORMS[platform])
    }


def write_all(folder, swaths):
    folder.mkdir(parents=True, exist_ok=True)
    return {name: write_bufr(folder / f"{swath.platform.name}-{name}.bufr", swath) for name, swath in swaths.items()}


def write_pass(folder, *arguments):
    return write_all(folder, swaths_of(*arguments))


def read_swath(path, options=None):
    """The file's lines, of one instrument."""
    return assemble(
        Views.joined([Views.of(each, each.located) for each in read_file(path, options) if isinstance(each, Swath)])
    )


def soundings_of(swaths, forecasts=(), scenes=(), **settings):
    """The columns of the first grid, with no database."""
    by_instrument = {swath.instrument: swath for swath in swaths.values()}
    first = next(iter(swaths.values()))
    inputs = Inputs(first.platform, by_instrument, list(forecasts), list(scenes))
    return retrieve(inputs, first.time[0] - 10**8, 2**62, Science(**settings))[0].columns


def has_reason(columns, name):
    return columns["reasons"] & int(Reason[name]) != 0


def temperature_errors(columns, weather=WEATHER):
    """(view, level), from 850 to 100 hPa."""
    chosen = (PRESSURE >= 100) & (PRESSURE <= 850)
    truth, _ = weather.profiles(
        weather.at(np.asarray(columns["latitude"]), np.asarray(columns["longitude"]))[0], PRESSURE[chosen]
    )
    return np.asarray(columns["temperature"])[:, chosen] - truth
