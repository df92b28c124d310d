"""The AMSU-A-only retrieval (ATOVS specification, 4.3.2.2): limb adjustment, regression and Grody's water paths."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from l2db.retrieval.channels import ChannelSet
from l2db.retrieval.guess.climatology import COAST, ICE, LAND, SEA, Climatology
from l2db.retrieval.guess.samples import draw_states, least_squares, radiances_of
from l2db.retrieval.inverse import state as of
from l2db.retrieval.inverse.gaussian import Gaussians
from l2db.retrieval.inverse.state import product
from l2db.retrieval.kernels.lanes import zeros
from l2db.retrieval.table import groups

SAMPLES = 1000
SECANT_STEP = 0.05
NOISE = 0.6  # K: instrument noise, and some room for bias
GRODY_TEMPERATURE = 285.0  # K
MOST_WATER, MOST_LIQUID = 80.0, 4.0  # kg/m2


def amsu_channels(channels: ChannelSet) -> NDArray:
    """The window and oxygen channels below 60 GHz."""
    return channels.frequency < 60


@lru_cache(maxsize=8)
def _states(climatology: Climatology, sea: bool) -> tuple[NDArray, NDArray]:
    return draw_states(climatology, [SEA] if sea else [LAND, ICE, COAST], SAMPLES, seed=1)


@lru_cache(maxsize=32)
def _examples(channels: ChannelSet, sea: bool, secant: float) -> tuple[NDArray, NDArray, NDArray, NDArray]:
    """States, their elevations and radiances, and the mean slope of those by secant."""
    (states, elevation), few = _states(channels.climatology, sea), slice(None, None, SAMPLES // 50)
    radiances = radiances_of(channels, states, secant, elevation)
    further = radiances_of(channels, states[few], secant + SECANT_STEP, elevation[few])
    return states, elevation, radiances, (further - radiances[few]).mean(axis=0) / SECANT_STEP


def _apply(coefficients: NDArray, predictors: NDArray) -> NDArray:
    return coefficients[0] + product(predictors, coefficients[1:])


def amsu_regression(
    channels: ChannelSet, values: NDArray, secant: NDArray, node: NDArray, sea: NDArray, elevation: NDArray
) -> tuple[Gaussians, NDArray]:
    """The states, and each view's squared distance per channel from what the regression was trained on."""
    result, distance = (
        Gaussians(zeros(len(values), of.SIZE), zeros(len(values), of.SIZE, of.SIZE)),
        np.zeros(len(values)),
    )
    wanted = amsu_channels(channels)
    usable = np.isfinite(values) & wanted
    for rows in groups(np.round(node * 1000).astype(int), sea, usable):
        used, here, over_sea = usable[rows[0]], float(node[rows[0]]), bool(sea[rows[0]])
        states, heights, slant, by_secant = _examples(channels, over_sea, here)
        nadir = _examples(channels, over_sea, 1.0)[2][:, wanted]
        seen = (values[rows] - by_secant * (secant[rows] - here))[:, used]
        trained = np.column_stack([slant[:, used], heights / 100])
        limb = least_squares(trained, nadir, NOISE)
        noisy = trained + np.random.default_rng(2).normal(0, NOISE, trained.shape)
        adjusted = np.column_stack([_apply(limb, noisy), trained[:, -1]])
        regression = least_squares(adjusted, states, 0.05)

        height = elevation[rows, None] / 100
        result.mean[rows] = _apply(regression, np.hstack([_apply(limb, np.hstack([seen, height])), height]))
        result.covariance[rows] = np.cov((_apply(regression, adjusted) - states).T)
        whitening = np.linalg.inv(np.linalg.cholesky(np.cov(noisy[:, :-1].T) + np.eye(used.sum()))).T
        distance[rows] = np.square(product(seen - slant[:, used].mean(axis=0), whitening)).mean(axis=1)
    return result, distance


def grody_path(
    coefficients: tuple[float, ...], at_23: NDArray, at_31: NDArray, secant: NDArray, most: float
) -> NDArray:
    """Water vapour or liquid over open sea, kg/m2 (Eq. 59, 60, at any angle). NaN where a channel is too warm."""
    a0, a1, a2, b0, b1 = coefficients
    cosine = 1 / secant
    depth_23, depth_31 = (
        np.log(np.where(t < GRODY_TEMPERATURE, GRODY_TEMPERATURE - t, np.nan)) for t in (at_23, at_31)
    )
    return np.clip(cosine * (a0 + (b0 + b1 * cosine) * cosine + a1 * depth_23 + a2 * depth_31), 0.001, most)
