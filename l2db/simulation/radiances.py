"""What a platform would see of the made-up weather, by the project's own forward model."""

import numpy as np

from l2db.ingest.catalogue import Instrument, Platform
from l2db.ingest.progress import Report, as_steps, reported, silent
from l2db.ingest.swath import Swath
from l2db.retrieval import atmosphere
from l2db.retrieval.bias import default_in_force
from l2db.retrieval.forward.model import secant_of
from l2db.retrieval.inverse.operator import linearise, viewing_geometry
from l2db.retrieval.pipeline import channels_for
from l2db.retrieval.settings import Science
from l2db.simulation.orbit import blank_pass
from l2db.simulation.weather import Weather

FOVS_AT_ONCE = 10_000


def usual_instruments(platform: Platform) -> list[Instrument]:
    """The microwave ones, and one infrared."""
    return [each for each in platform.instruments if not each.infrared or each is platform.usual_infrared]


def observe(
    platform: Platform, instrument: Instrument, start: int, seconds: float, weather: Weather, report: Report = silent
) -> Swath:
    """With the instrument's noise, and its default scan bias if it has one."""
    swath, science = blank_pass(platform, instrument, start, seconds), Science(coefficients=weather.coefficients)
    channels = channels_for(platform, instrument, start, science)
    random = np.random.default_rng([weather.seed, platform.wmo_code, instrument.wmo_code, start])
    for (number, horn), of_horn in as_steps(list(enumerate(swath.by_horn())), report):
        seen = np.full_like(swath.brightness_temperature, np.nan)
        line, position = np.nonzero(horn.located)
        for first in reported(range(0, len(line), FOVS_AT_ONCE), of_horn):
            fovs = line[first : first + FOVS_AT_ONCE], position[first : first + FOVS_AT_ONCE]
            states, elevation = weather.at(horn.latitude[fovs], horn.longitude[fovs])
            secant = np.repeat(secant_of(horn.zenith_angle[fovs])[:, None], len(channels), axis=1)
            pressure = atmosphere.standard_surface_pressure(elevation)
            geometry = viewing_geometry(secant, pressure, horn.solar_zenith_angle[fovs])
            scene, _ = linearise(channels.operator, geometry, states, jacobian=False)
            noisy = scene + channels.noise(science, scene) * random.normal(size=scene.shape)
            seen[fovs] = noisy[:, channels.slices[instrument]]
        np.copyto(swath.brightness_temperature, seen, where=np.array(instrument.channel_horns) == number)
    swath.brightness_temperature += default_in_force(platform, instrument, science)
    return swath
