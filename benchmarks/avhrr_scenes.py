"""The cloud mask against the truth of simulated scenes, which are read from level 1b as a user's would be."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from l2db.ingest import avhrr
from l2db.ingest.catalogue import Platform
from l2db.ingest.catalogue.instruments import HIRS
from l2db.ingest.reading import read_file
from l2db.ingest.times import SECOND
from l2db.retrieval.inverse import elements
from l2db.retrieval.maia.mask import DAY, NIGHT
from l2db.retrieval.maia.statistics import cloud_mask
from l2db.retrieval.pipeline import collocate, retrieve
from l2db.retrieval.prepare.collocation import Inputs
from l2db.retrieval.prepare.topography import footprint_surface
from l2db.retrieval.settings import Science
from l2db.simulation.avhrr_files import aapp_parts, eps_parts
from l2db.simulation.avhrr_scene import Scene, line_times, observe_avhrr
from l2db.simulation.radiances import observe, usual_instruments
from l2db.simulation.weather import RandomFields, Weather

SEA_SKIN_ERROR, LAND_SKIN_ERROR, SKIN_WAVENUMBERS = 0.7, 3.0, (20.0, 80.0)  # K; radians per Earth radius
FORECAST_STEP = 1.5  # degrees
LEAD = 2  # s of AVHRR before the sounders begin


def rough_forecast(weather: Weather, time: int) -> list:
    """The simulator's, with a skin temperature as wrong as a real model's."""
    fields = weather.forecast(time, step=FORECAST_STEP)
    (skin,) = (each for each in fields if each.variable == "skin_temperature")
    latitude, longitude = np.indices(skin.values.shape) * FORECAST_STEP - np.array([90, 0])[:, None, None]
    land = footprint_surface(latitude, longitude, 100.0, side=2).land_fraction
    error = RandomFields([weather.seed, 5], 1, SKIN_WAVENUMBERS)(latitude, longitude)[..., 0]
    skin.values += error * (SEA_SKIN_ERROR + (LAND_SKIN_ERROR - SEA_SKIN_ERROR) * land)
    return fields


def simulated(platform: Platform, start: int, seconds: float, weather: Weather) -> tuple[Inputs, Scene]:
    """Only the lines that l2db keeps are simulated."""
    time = line_times(start - LEAD * SECOND, seconds + LEAD + HIRS.scan_period)
    scene = observe_avhrr(platform, time[time % avhrr.SLOT < avhrr.FIRST_OF_SLOT], weather)
    parts = eps_parts if platform.name.startswith("Metop") else aapp_parts
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "avhrr")).write_bytes(b"".join(parts(platform, scene.time, [scene])))
        lines = avhrr.AvhrrLines.concatenate([each for each in read_file(path) if isinstance(each, avhrr.AvhrrLines)])
    swaths = {each: observe(platform, each, start, seconds, weather) for each in usual_instruments(platform)}
    return Inputs(platform, swaths, avhrr=lines), scene


def period_of(inputs: Inputs) -> tuple[int, int]:
    return min(int(swath.time[0]) for swath in inputs.swaths.values()), 2**62


def judged_pixels(inputs: Inputs, scene: Scene) -> pd.DataFrame:
    """A row for each pixel in a footprint."""
    grid, channels, fovs = next(collocate(replace(inputs, avhrr=None), *period_of(inputs), Science()))
    pixels, limits, cloudy = cloud_mask(inputs.avhrr, channels, fovs, grid.footprint, Science())
    where = np.searchsorted(scene.time, inputs.avhrr.time)[pixels.line], avhrr.SAMPLE_COLUMNS[pixels.sample]
    truth = scene.cloudy[where]
    return pd.DataFrame(
        {
            "right": cloudy == truth,
            "cloudy": truth,
            "clear": ~truth,
            "day": pixels.sun_cosine > DAY,
            "twilight": (pixels.sun_cosine <= DAY) & (pixels.sun_cosine >= NIGHT),
            "night": pixels.sun_cosine < NIGHT,
            "open sea": limits.open_sea,
            "land or ice": ~limits.open_sea,
            "thin cloud": truth & scene.thin[where],
            "low cloud": truth & scene.low[where],
            "broken cloud": truth & scene.broken[where],
        }
    )


def retrieval_errors(inputs: Inputs, weather: Weather) -> pd.DataFrame:
    """A row for each sounding."""
    aided, alone = (
        retrieve(each, *period_of(inputs), Science())[0].soundings for each in (inputs, replace(inputs, avhrr=None))
    )
    states, _ = weather.at(aided.latitude, aided.longitude)
    amount, skin = states[:, elements.CLOUD_AMOUNT], states[:, elements.SKIN]
    return pd.DataFrame(
        {
            "cloud amount with AVHRR": aided.cloud_fraction - amount,
            "cloud amount without": alone.cloud_fraction - amount,
            "skin temperature with AVHRR": aided.skin_temperature - skin,
            "skin temperature without": alone.skin_temperature - skin,
            "skin temperature of the clear pixels": aided.imager_skin_temperature - skin,
        }
    )
