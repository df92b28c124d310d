"""Fitting a bias to departures, robustly, and the observation errors after Desroziers et al. (2005)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from l2db.ingest.catalogue import Instrument
from l2db.retrieval.bias import Bias, filled_anomalies, predictor_channels
from l2db.retrieval.fovs import Fovs

SCAN_DEGREE = 4
BIWEIGHT, ROUNDS = 4.685, 8  # Tukey's constant, in robust standard deviations
NORMAL_PER_MEDIAN = 1.4826
PREDICTOR_NOISE = 0.3  # K: keeps a channel's own noise out of the regression that it is a predictor of
FEWEST_FOR_CHANNEL = 100
FOVS_ALIKE, LIKELY_CURVE, LIKELY_SLOPE = 50, 1.5, 0.1  # FOVs; K; K per K


class BiasFit(NamedTuple):
    bias: Bias
    mean: NDArray  # (channel,) K; NaN where there were too few departures
    noise: NDArray
    corrected: NDArray  # (fov, channel) departures; NaN for outliers


def across_scan(instrument: Instrument, position: NDArray) -> NDArray:
    """From -1 to 1, for positions from 0."""
    return 2 * (position // instrument.pixels_per_step) / (instrument.steps - 1) - 1


def robust_spread(values: NDArray) -> float:
    return float(NORMAL_PER_MEDIAN * np.median(np.abs(values - np.median(values))) + 1e-3)


def _robust_fit(design: NDArray, target: NDArray, ridge: NDArray) -> tuple[NDArray, NDArray]:
    """Coefficients, and each case's weight. The first round starts from the median."""
    residual = target - np.median(target)
    for _ in range(ROUNDS):
        weight = np.maximum(1 - (residual / (BIWEIGHT * robust_spread(residual))) ** 2, 0) ** 2
        weighted = design.T * weight
        coefficients = np.linalg.solve(weighted @ design + np.diag(ridge * weight.sum()), weighted @ target)
        residual = target - design @ coefficients
    return coefficients, weight


def _by_position(position: NDArray, residual: NDArray, weight: NDArray, count: int) -> NDArray:
    """What the smooth curve leaves at each position, shrunk by how much of it chance explains."""
    number = np.bincount(position, weight, count) + 1e-6
    mean, chance = np.bincount(position, weight * residual, count) / number, robust_spread(residual) ** 2 / number
    real = max(np.average(mean**2 - chance, weights=number), 0)
    return mean * real / (real + chance)


def fit_bias(instrument: Instrument, position: NDArray, predictors: NDArray, departures: NDArray) -> BiasFit:
    channels, known = departures.shape[1], np.isfinite(predictors)
    count = np.maximum(known.sum(axis=0), 1)
    centre = np.nansum(predictors, axis=0) / count
    zeroed = np.nan_to_num(predictors - centre)
    covariance = zeroed.T @ zeroed / np.sqrt(np.outer(count, count))
    anomalies = filled_anomalies(predictors - centre, covariance)
    curve = np.polynomial.legendre.legvander(across_scan(instrument, np.arange(instrument.positions)), SCAN_DEGREE)
    design = np.hstack([curve[position], anomalies])
    scan, slopes = np.zeros((instrument.positions, channels)), np.zeros((len(centre), channels))
    mean, noise = np.full((2, channels), np.nan)
    corrected = np.full(departures.shape, np.nan)
    for channel in np.flatnonzero(np.isfinite(departures).sum(axis=0) >= FEWEST_FOR_CHANNEL):
        rows = np.isfinite(departures[:, channel])
        departure = departures[rows, channel]
        # Neighbouring FOVs share the reference's errors, so a channel that it predicts poorly gets a flatter fit.
        chance = robust_spread(departure) ** 2 * FOVS_ALIKE / len(departure)
        shrinkage = (
            np.full(SCAN_DEGREE, chance / LIKELY_CURVE**2),
            np.full(len(centre), chance / LIKELY_SLOPE**2 + PREDICTOR_NOISE**2),
        )
        coefficients, weight = _robust_fit(design[rows], departure, np.concatenate([[0], *shrinkage]))
        steps = _by_position(position[rows], departure - design[rows] @ coefficients, weight, instrument.positions)
        scan[:, channel] = curve @ coefficients[: SCAN_DEGREE + 1] + steps
        slopes[:, channel] = coefficients[SCAN_DEGREE + 1 :]
        fitted = design[rows] @ coefficients + steps[position[rows]]
        mean[channel], noise[channel] = fitted.mean(), robust_spread(departure - fitted)
        corrected[rows, channel] = np.where(weight > 0, departure - fitted, np.nan)
    if own := predictor_channels([instrument]):
        # In use the predictors have had their scan term taken out, and here they had not.
        columns, own_slopes = list(own.values()), slopes[list(own)]
        scan += scan[:, columns] @ np.linalg.inv(np.eye(len(own)) - own_slopes[:, columns]) @ own_slopes
    return BiasFit(Bias(scan, slopes, centre, covariance, np.full(channels, np.nan)), mean, noise, corrected)


def at_horn_positions(instrument: Instrument, scan: NDArray, fovs: Fovs) -> NDArray:
    """A scan term (position, channel) that was fitted by the grid's positions, by those of each channel's own horn.

    It is taken out before the horns are aligned, and a later horn sees a place some steps before or after the first.
    """
    moved, positions = scan.copy(), np.arange(instrument.positions)
    for channel in np.flatnonzero(instrument.channel_horns):
        seen = np.isfinite(fovs.horn_position[:, channel])
        on_grid, row, count = np.unique(fovs.scan_position[seen] - 1, return_inverse=True, return_counts=True)
        if seen.any():
            own = np.bincount(row, fovs.horn_position[seen, channel]) / count
            order = np.argsort(own, kind="stable")
            moved[:, channel] = np.interp(positions, own[order], scan[on_grid[order], channel])
    return moved


def desroziers(from_background: NDArray, from_analysis: NDArray) -> NDArray:
    """R is the mean product of the two departures. NaN where too few FOVs have both channels."""
    both = np.isfinite(from_background + from_analysis)
    count = both.T.astype(float) @ both
    product = np.where(both, from_analysis, 0).T @ np.where(both, from_background, 0)
    return (product + product.T) / 2 / np.where(count >= FEWEST_FOR_CHANNEL, count, np.nan)
