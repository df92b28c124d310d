"""What a platform would see of the made-up weather, by the project's own forward model."""

import numpy as np

from l2db.ingest.catalogue import Instrument, Platform
from l2db.ingest.swath import Swath
from l2db.retrieval import atmosphere
from l2db.retrieval.forward.model import secant_of
from l2db.retrieval.inverse.operator import linearise, make_views
from l2db.retrieval.pipeline import channels_for
from l2db.retrieval.settings import Science
from l2db.simulation.orbit import blank_pass
from l2db.simulation.weather import Weather

VIEWS_AT_ONCE = 10_000


def usual_instruments(platform: Platform) -> list[Instrument]:
    """IASI only where there is no HIRS."""
    return [each for each in platform.instruments if each.name != "iasi" or "hirs" not in platform.sensors]


def observe(platform: Platform, instrument: Instrument, start: int, seconds: float, weather: Weather) -> Swath:
    """With the instrument's noise, and no bias."""
    swath, science = blank_pass(platform, instrument, start, seconds), Science()
    channels = channels_for(platform, instrument, start, science)
    random = np.random.default_rng([weather.seed, platform.wmo_code, instrument.wmo_code, start])
    views = {name: values.reshape(-1, *values.shape[2:]) for name, values in swath.fields.items()}
    for first in range(0, len(views["latitude"]), VIEWS_AT_ONCE):
        rows = slice(first, first + VIEWS_AT_ONCE)
        states, elevation = weather.at(views["latitude"][rows], views["longitude"][rows])
        secant = np.repeat(secant_of(views["zenith_angle"][rows])[:, None], len(channels), axis=1)
        pressure = atmosphere.standard_surface_pressure(elevation)
        geometry = make_views(channels.operator.model, secant, pressure, views["solar_zenith_angle"][rows])
        scene = linearise(channels.operator, geometry, states, jacobian=False)[0]
        noisy = scene + channels.noise(science, scene) * random.normal(size=scene.shape)
        views["brightness_temperature"][rows] = noisy[:, channels.slices[instrument]]
    return swath
