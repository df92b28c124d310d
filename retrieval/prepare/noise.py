"""Each channel's noise, measured from the swath itself.

The second difference along the track, (before - 2 * value + after) / √6, keeps the noise, that of whole lines included,
and loses gradients and the limb effect. Cloud, rain and coasts remain in it. But channels share those, and not their
noise, so what the other channels predict is taken out, and a median passes over the edges that are left.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from l2db.ingest import planck
from l2db.ingest.catalogue import Band
from l2db.ingest.swath import Swath, along_track
from l2db.retrieval.channels import NOISE_TEMPERATURE, coefficients_of
from l2db.retrieval.settings import Science

SIGMA_PER_MEDIAN = 1.4826  # of the absolute values of a Gaussian
FEWEST_DIFFERENCES = 20
SAMPLING_MARGIN = 7.0  # over √count: about five standard errors of the spread
RIDGE = 0.01  # of the declared variance: keeps the regression solvable
UNPREDICTED_SHARE = 0.05  # of the spread that the other channels predict: it is scene that they miss
# K: what real scenes can leave in one channel alone. Less than this is not taken for noise.
FINE_STRUCTURE = {Band.TEMPERATURE: 0.0, Band.OZONE: 0.5, Band.HUMIDITY: 0.9, Band.WINDOW: 1.5}
STEPS_PER_DOUBLING, FIRST_STEP = 2, 2.0  # coarse, so that one more line seldom changes a window's soundings


class Noise(NamedTuple):
    """By channel."""

    declared: NDArray  # K; at NOISE_TEMPERATURE in the infrared
    ratio: NDArray  # measured over declared: 1, or 2, 2.8, 4, 5.7 and so on

    @property
    def measured(self) -> NDArray:
        """K, of the channels that are noisier than declared; 0 for the others."""
        return np.where(self.ratio > 1, self.ratio * self.declared, 0)


def _second_differences(swath: Swath, temperature: NDArray, declared: NDArray) -> NDArray:
    """(channel, fov) in units of the declared noise. They are of radiance, in which noise is the same for any scene."""
    wavenumber = np.array([channel.wavenumber for channel in swath.instrument.channels])
    colder, warmer = planck.radiance(NOISE_TEMPERATURE + np.array([[-0.5], [0.5]]), wavenumber)
    values = planck.radiance(temperature, wavenumber.astype(np.float32))
    values /= ((warmer - colder) * declared * np.sqrt(6)).astype(np.float32)
    before, after = along_track(swath, values)
    return ((before - values) + (after - values)).reshape(-1, len(declared)).T


def _spread(differences: NDArray) -> NDArray:
    ordered = np.sort(np.abs(differences), axis=1)  # NaN comes last
    channel, count = np.arange(len(ordered)), np.isfinite(ordered).sum(axis=1)
    return SIGMA_PER_MEDIAN * (ordered[channel, (count - 1) // 2].astype(float) + ordered[channel, count // 2]) / 2


def _unshared_spread(differences: NDArray, spread: NDArray, wanted: NDArray) -> NDArray:
    """Of what a regression on the other channels leaves of the wanted ones, less the noise that they bring into it."""
    missing = np.isnan(differences)
    filled = np.where(missing, 0, differences).astype(float)
    # Sharp edges would otherwise rule the fit, and the median is not taken there.
    weight = 1 / np.maximum(np.maximum(spread, 1) ** -2 @ np.square(filled) / len(spread), 1)
    covariance = (filled * weight) @ filled.T / weight[~missing.all(axis=0)].sum()
    precision = np.linalg.inv(covariance + RIDGE * np.eye(len(spread)))
    to_residual = (precision / np.diag(precision)).T[wanted]  # a row is a channel less its regression on the others
    residual = _spread(np.where(missing[wanted], np.nan, (to_residual @ filled).astype(np.float32)))
    brought_in = np.square(to_residual).sum(axis=1) - 1
    unpredicted = UNPREDICTED_SHARE**2 * np.maximum(spread[wanted] ** 2 - residual**2, 0)
    return np.sqrt(np.maximum(residual**2 - brought_in - unpredicted, 0))


def _in_steps(ratio: NDArray) -> NDArray:
    stepped = 2 ** (np.round(STEPS_PER_DOUBLING * np.log2(np.maximum(ratio, 1))) / STEPS_PER_DOUBLING)
    return np.where(stepped < FIRST_STEP, 1, stepped).astype(np.float32)


def measure_noise(swath: Swath, temperature: NDArray, settings: Science) -> Noise:
    """One figure for all the lines. A channel keeps its declared noise unless it is clearly noisier."""
    instrument = swath.instrument
    declared = np.array(
        settings.instruments[instrument.name].noise
        or coefficients_of(swath.platform, instrument, settings.coefficients)["noise"]
    )
    differences = _second_differences(swath, temperature, declared)
    count = np.isfinite(differences).sum(axis=1)
    fine_structure = [FINE_STRUCTURE[channel.band] for channel in instrument.channels]

    def stepped(ratio: NDArray) -> NDArray:
        significant = ratio > 1 + SAMPLING_MARGIN / np.sqrt(np.maximum(count, 1))
        return _in_steps(np.where(significant & (ratio * declared > fine_structure), ratio, 1))

    counted, ratio = count >= FEWEST_DIFFERENCES, np.ones(len(declared))
    differences = differences[counted]
    ratio[counted] = _spread(differences)
    # A channel that is fit to be smoothed sees no fine structure, so what it shares with others is noise too.
    suspect = (stepped(ratio) > 1) & [not channel.smoothed for channel in instrument.channels]
    if suspect.any():
        ratio[suspect] = np.minimum(ratio[suspect], _unshared_spread(differences, ratio[counted], suspect[counted]))
    return Noise(declared, stepped(ratio))
