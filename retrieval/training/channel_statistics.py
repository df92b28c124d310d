"""How each instrument's channels vary together, in all weather, by the forward model."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from l2db.ingest.catalogue import Instrument, Platform
from l2db.ingest.progress import Report, reported, silent
from l2db.retrieval.channels import ChannelSet, channel_set
from l2db.retrieval.forward.spectroscopy import REFERENCE_CO2
from l2db.retrieval.guess.classes import uniform_geometry, with_freezing_levels
from l2db.retrieval.guess.climatology import COAST, ICE, LAND, SEA, Climatology
from l2db.retrieval.guess.rain import precipitating
from l2db.retrieval.guess.samples import draw_states, least_squares
from l2db.retrieval.inverse import elements
from l2db.retrieval.inverse.operator import linearise
from l2db.retrieval.prepare.stray_channels import ChannelStatistics

CLEAR_SAMPLES, RAIN_SAMPLES = 1500, 500  # at each secant
SECANTS = (1.0, 1.3, 1.7, 2.2)
CLOUD_TOPS = (0.15, 0.95)  # as shares of the surface pressure
MICROWAVE_ERROR, INFRARED_ERROR, SHORT_WAVE_ERROR = 1.0, 1.5, 4.0  # K: of calibration and of the model; sunlight


def _examples(channels: ChannelSet, climatology: Climatology, count: int, secant: float, seed: int) -> NDArray:
    """(example, channel) K, under clouds of every height and amount."""
    states, elevation = draw_states(climatology, [SEA, ICE, LAND, COAST], count, seed)
    geometry, random = uniform_geometry(channels, secant, elevation), np.random.default_rng(seed)
    states[:, elements.CLOUD_AMOUNT] = np.clip(random.uniform(-0.5, 1.5, count), 0, 1)
    ground = elements.surface_pressure(states, elevation)
    states[:, elements.LOG_CLOUD_PRESSURE] = np.log(random.uniform(*CLOUD_TOPS, count) * ground)
    return linearise(channels.operator, with_freezing_levels(channels, geometry, states), states, jacobian=False)[0]


def fit_channel_statistics(platform: Platform, instrument: Instrument, folder: Path | None) -> ChannelStatistics:
    channels = channel_set(platform, instrument if instrument.infrared else None, REFERENCE_CO2, folder)
    own, kinds = channels.slices[instrument], [(channels.climatology, CLEAR_SAMPLES)]
    if not instrument.infrared:
        kinds.append((precipitating(channels.climatology), RAIN_SAMPLES))
    examples = [
        np.vstack([_examples(channels, *kind, secant, seed)[:, own] for kind in kinds])
        for seed, secant in enumerate(SECANTS)
    ]
    values, slant = np.vstack(examples), np.repeat(np.log(SECANTS), len(examples[0]))[:, None]
    mean = least_squares(slant, values, 0.0)
    error = np.select([channels.short_wave, channels.infrared], [SHORT_WAVE_ERROR, INFRARED_ERROR], MICROWAVE_ERROR)
    return ChannelStatistics(mean, np.cov((values - mean[0] - slant * mean[1]).T) + np.diag(error[own] ** 2))


def train_channel_statistics(
    output: Path, carriers: Mapping[Instrument, Platform], report: Report = silent
) -> list[Path]:
    """One file for each instrument, with the coefficients in `output` where it has them."""
    return [
        fit_channel_statistics(platform, instrument, output).write(
            output, instrument, f"Fitted by l2db with its forward model for {platform.name}"
        )
        for instrument, platform in reported(carriers.items(), report)
    ]
