"""Fitting the scattering and cirrus indices, and the nine surface types, with the forward model."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from l2db.ingest.catalogue import Platform
from l2db.ingest.catalogue.platforms import PACKAGED
from l2db.ingest.progress import Report, reported, silent
from l2db.retrieval.channels import ChannelSet, channel_set
from l2db.retrieval.forward.spectroscopy import REFERENCE_CO2
from l2db.retrieval.guess.climatology import ICE, LAND, SEA
from l2db.retrieval.guess.samples import draw_states, least_squares, radiances_of
from l2db.retrieval.inverse import elements
from l2db.retrieval.prepare import microwave
from l2db.retrieval.prepare.surface_type import low_windows
from l2db.retrieval.prepare.window_coefficients import SURFACE_SECANTS, WindowCoefficients, file_name
from l2db.retrieval.soundings import SurfaceType

SAMPLES, FEWEST_SAMPLES = 1500, 100
NOISE = 1.0  # K
INDEX_SECANTS = np.linspace(1, 2.3, 9)
LIQUID_FACTORS = [1, 1, 3]  # a third of the examples have thick cloud
OWN_SPREAD = 0.3  # of each frequency's emissivity, beside the spread that they share


class _Surface(NamedTuple):
    air: int  # the classes of the climatology that lie over it
    skin: tuple[float, float]  # K, the coldest and the warmest
    emissivity: tuple[float, float]  # at 23.8 and 50.3 GHz; open sea takes its own from the model
    spread: float


SURFACES = {
    SurfaceType.NEW_ICE: _Surface(ICE, (230, 273), (0.93, 0.93), 0.025),
    SurfaceType.DRY_LAND: _Surface(LAND, (270, 320), (0.95, 0.95), 0.015),
    SurfaceType.DRY_SNOW: _Surface(LAND, (200, 271), (0.84, 0.74), 0.06),
    SurfaceType.MULTI_YEAR_ICE: _Surface(ICE, (220, 272), (0.78, 0.69), 0.05),
    SurfaceType.SEA: _Surface(SEA, (271, 310), (1.0, 1.0), 0.0),
    SurfaceType.WET_FOREST: _Surface(LAND, (273, 305), (0.92, 0.93), 0.012),
    SurfaceType.WET_LAND: _Surface(LAND, (273, 305), (0.84, 0.87), 0.04),
    SurfaceType.WET_SNOW: _Surface(LAND, (268, 277), (0.965, 0.96), 0.012),
    SurfaceType.DESERT: _Surface(LAND, (300, 350), (0.91, 0.92), 0.03),
}


def _observe(
    channels: ChannelSet, states: NDArray, secant: float, elevation: NDArray, random: np.random.Generator
) -> NDArray:
    noise = random.normal(0, NOISE / 2, (len(states), len(channels)))
    return radiances_of(channels, states, secant, elevation) + noise


def _fit_indices(channels: ChannelSet, random: np.random.Generator) -> tuple[NDArray, NDArray]:
    """Over sea with cloud liquid, which absorbs but does not scatter."""
    states, elevation = draw_states(channels.climatology, [SEA], SAMPLES, seed=3)
    states[:, elements.LIQUIDS] *= random.choice(LIQUID_FACTORS, (SAMPLES, 1))
    observed = [_observe(channels, states, secant, elevation, random) for secant in INDEX_SECANTS]
    tb = channels.key_temperatures(np.concatenate(observed))

    def cubics(predictors: tuple[NDArray, ...], target: NDArray) -> NDArray:
        design = microwave.cubic_design(predictors, np.repeat(INDEX_SECANTS, SAMPLES))
        return least_squares(design[:, 1:], target, 1e-4).reshape(-1, 4)

    return cubics(low_windows(tb), tb.ghz_89), cubics(microwave.cirrus_predictors(tb), tb.ghz_183)


def _examples(channels: ChannelSet, surface: _Surface, random: np.random.Generator) -> NDArray:
    """(secant, channel, example) K, of the low windows under a clear sky."""
    states, elevation = draw_states(channels.climatology, [surface.air], SAMPLES, seed=4)
    coldest, warmest = surface.skin
    outside = np.maximum(coldest - states[:, elements.SKIN], states[:, elements.SKIN] - warmest)
    kept = np.argsort(np.maximum(outside, 0) + random.random(SAMPLES))[: max(FEWEST_SAMPLES, (outside < 0).sum())]
    states, elevation = states[kept], elevation[kept]
    states[:, elements.LIQUIDS] = 0
    states[:, elements.SOLID_SHARES] = surface.air != SEA
    anomaly = random.normal(size=(len(kept), 1)) + OWN_SPREAD * random.normal(size=(len(kept), 2))
    low_nodes = slice(elements.EMISSIVITY, elements.EMISSIVITY + 2)
    states[:, low_nodes] = np.minimum(surface.emissivity + surface.spread * anomaly, 1)
    observed = [_observe(channels, states, secant, elevation, random) for secant in SURFACE_SECANTS]
    return np.array([low_windows(channels.key_temperatures(each)) for each in observed])


def fit_window_coefficients(platform: Platform, folder: Path | None) -> WindowCoefficients:
    channels, random = channel_set(platform, None, REFERENCE_CO2, folder), np.random.default_rng(5)
    scattering, cirrus = _fit_indices(channels, random)
    means, inverses = [], []
    for surface_type in SurfaceType:
        examples = _examples(channels, SURFACES[surface_type], random)
        means.append(examples.mean(axis=-1))
        inverses.append([np.linalg.inv(np.cov(each) + NOISE**2 * np.eye(len(each))) for each in examples])
    return WindowCoefficients(
        scattering, cirrus, np.stack(means, axis=1).astype(np.float32), np.stack(inverses, axis=1).astype(np.float32)
    )


def train_microwave_tests(
    output: Path, platforms: Iterable[Platform] = PACKAGED, report: Report = silent
) -> list[Path]:
    """One file for each set of microwave instruments, with the coefficients in `output` where it has them."""
    by_path = {output / file_name(platform): platform for platform in platforms}
    for path, platform in reported(by_path.items(), report):
        source = f"Fitted by l2db with its forward model for {platform.name}"
        fit_window_coefficients(platform, output).write(path, source)
    return list(by_path)
