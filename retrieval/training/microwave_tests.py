"""Fitting the scattering and cirrus indices, and the nine surface types, with the forward model."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from l2db.ingest.catalogue import PLATFORMS
from l2db.retrieval.channels import ChannelSet, channel_set
from l2db.retrieval.files import write_arrays
from l2db.retrieval.forward.spectroscopy import REFERENCE_CO2
from l2db.retrieval.guess.climatology import ICE, LAND, SEA
from l2db.retrieval.guess.samples import draw_states, least_squares, radiances_of
from l2db.retrieval.inverse import state as of
from l2db.retrieval.prepare import microwave
from l2db.retrieval.table import Table

SAMPLES = 1500
NOISE = 1.0  # K
# In the order of SURFACE_TYPES: where the air comes from, the range of skin temperature (K), typical emissivities
# at 23.8 and 50.3 GHz and their spread. Open sea takes its emissivity from the model.
SURFACES = (
    (ICE, (230, 273), (0.93, 0.93), 0.025),
    (LAND, (270, 320), (0.95, 0.95), 0.015),
    (LAND, (200, 271), (0.84, 0.74), 0.06),
    (ICE, (220, 272), (0.78, 0.69), 0.05),
    (SEA, (271, 310), (1.0, 1.0), 0.0),
    (LAND, (273, 305), (0.92, 0.93), 0.012),
    (LAND, (273, 305), (0.84, 0.87), 0.04),
    (LAND, (268, 277), (0.965, 0.96), 0.012),
    (LAND, (300, 350), (0.91, 0.92), 0.03),
)


def _seen(
    channels: ChannelSet, states: NDArray, secant: float, elevation: NDArray, random: np.random.Generator
) -> Table:
    values = radiances_of(channels, states, secant, elevation) + random.normal(
        0, NOISE / 2, (len(states), len(channels))
    )
    return {role: values[:, column] for role, column in channels.roles.items()}


def _indices(channels: ChannelSet, random: np.random.Generator) -> dict[str, tuple[str, NDArray]]:
    """Over sea with cloud liquid, which absorbs but does not scatter."""
    states, elevation = draw_states(channels.climatology, [SEA], SAMPLES, seed=3)
    states[:, of.LIQUIDS] *= random.choice([1, 1, 3], (SAMPLES, 1))
    secants = np.linspace(1, 2.3, 9)
    parts = [_seen(channels, states, secant, elevation, random) for secant in secants]
    seen = {role: np.concatenate([part[role] for part in parts]) for role in parts[0]}
    fits = {}
    for name, roles, target in (
        ("scattering", microwave.SCATTERING_ROLES, "89"),
        ("cirrus", microwave.CIRRUS_ROLES, "183"),
    ):
        design = microwave.cubic_design(seen, roles, np.repeat(secants, SAMPLES))
        fits[name] = (f"{name}_term power", least_squares(design[:, 1:], seen[target], 1e-4).reshape(-1, 4))
    return fits


def _surfaces(channels: ChannelSet, random: np.random.Generator) -> dict[str, tuple[str, NDArray]]:
    means, inverses = [], []
    for surface, (coldest, warmest), emissivity, spread in SURFACES:
        states, elevation = draw_states(channels.climatology, [surface], SAMPLES, seed=4)
        outside = np.maximum(coldest - states[:, of.SKIN], states[:, of.SKIN] - warmest)
        kept = np.argsort(np.maximum(outside, 0) + random.random(SAMPLES))[: max(100, (outside < 0).sum())]
        states, elevation = states[kept], elevation[kept]
        states[:, of.LIQUIDS], states[:, of.SOLID_SHARES] = 0, surface != SEA
        drawn = emissivity + spread * (random.normal(size=(len(kept), 1)) + 0.3 * random.normal(size=(len(kept), 2)))
        states[:, of.EMISSIVITY : of.EMISSIVITY + 2] = np.minimum(drawn, 1)
        seen = [_seen(channels, states, secant, elevation, random) for secant in microwave.SURFACE_SECANTS]
        values = [np.array([each[role] for role in microwave.SURFACE_ROLES]) for each in seen]
        means.append([each.mean(axis=1) for each in values])
        inverses.append([np.linalg.inv(np.cov(each) + NOISE**2 * np.eye(len(each))) for each in values])
    return {
        "surface_mean": ("secant surface channel", np.swapaxes(means, 0, 1).astype(np.float32)),
        "surface_inverse_covariance": (
            "secant surface channel channel2",
            np.swapaxes(inverses, 0, 1).astype(np.float32),
        ),
    }


def train_microwave_tests(output: Path) -> list[Path]:
    """One file for each kind of humidity sounder, with the coefficients in `output` where it has them."""
    platforms = {microwave.coefficient_file(platform): platform for platform in PLATFORMS.values()}
    for name, platform in platforms.items():
        channels, random = channel_set(platform, None, REFERENCE_CO2, output), np.random.default_rng(5)
        arrays = _indices(channels, random) | _surfaces(channels, random)
        write_arrays(
            output / name, microwave.KIND, f"Fitted by l2db with its forward model for {platform.name}", arrays
        )
    return [output / name for name in platforms]
