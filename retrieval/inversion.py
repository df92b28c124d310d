"""From collocated FOVs to soundings: which method is tried, and what is done when it fails."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from l2db.ingest.batch import ABSENT, groups
from l2db.ingest.catalogue import Band
from l2db.retrieval.channels import ChannelSet
from l2db.retrieval.flags import Reason, because, has_reason, is_rejected
from l2db.retrieval.fovs import Fovs
from l2db.retrieval.good_levels import TROPOSPHERE_FROM
from l2db.retrieval.guess.amsu import amsu_only
from l2db.retrieval.guess.choice import secant_nodes
from l2db.retrieval.guess.classes import begin_classes
from l2db.retrieval.guess.rain import in_precipitation
from l2db.retrieval.methods import Attempt, by_amsu_regression, by_optimal_estimation, by_regression
from l2db.retrieval.observation_errors import without_glare
from l2db.retrieval.prepare.microwave import raining
from l2db.retrieval.rain_or_clear import precipitating, screened
from l2db.retrieval.settings import Science
from l2db.retrieval.soundings import Method, Retrieved

Retrieval = Callable[[ChannelSet, Fovs, Science], Attempt]
METHODS: dict[str, Retrieval] = {
    Method.OPTIMAL_ESTIMATION.label: by_optimal_estimation,
    Method.REGRESSION.label: by_regression,
    Method.AMSU_REGRESSION.label: by_amsu_regression,
}
# FOVs go in chunks. Each has a covariance matrix of 16 kB, or 26 kB in rain, and a cloud signal in every channel.
MOST_FOVS, MOST_RADIANCES = 1800, 120_000
RETRIES = 2
NEAR_THE_WORST = 0.6  # of the worst misfit, and of its limit
FEWEST_SOUNDING_CHANNELS = 3


def _can_sound(channels: ChannelSet, measurement: NDArray) -> NDArray:
    return (np.isfinite(measurement) & channels.in_band(Band.TEMPERATURE)).sum(axis=1) >= FEWEST_SOUNDING_CHANNELS


def _redo(
    method: Retrieval, channels: ChannelSet, fovs: Fovs, chosen: NDArray, settings: Science, results: Attempt
) -> None:
    """Replace the chosen rows of the results. Like FOVs go together, since they share the regression's set-up."""
    if not chosen.any():
        return
    results.clear(chosen)
    rows = np.flatnonzero(chosen)
    rows = rows[np.argsort(fovs.grid_secant[rows], kind="stable")]
    most = min(MOST_FOVS, MOST_RADIANCES // len(channels))
    for alike in groups(fovs.precipitating[rows]):
        for chunk in np.array_split(rows[alike], math.ceil(len(alike) / most)):
            results.put(chunk, method(channels, fovs[chunk], settings))


def _drop_misfits(channels: ChannelSet, fovs: Fovs, settings: Science, results: Attempt) -> NDArray:
    """Try rejected FOVs again without their worst channels, which leave the measurement. Returns which FOVs."""
    # One bad channel drags others off with it, so only those near the worst are dropped at a time.
    misfit = np.nan_to_num(results.misfit)
    worst = np.maximum(misfit.max(axis=1, keepdims=True), settings.inversion.max_residual)
    dropped = (misfit > NEAR_THE_WORST * worst) & is_rejected(results.reasons)[:, None]
    again = dropped.any(axis=1) & _can_sound(channels, np.where(dropped, np.nan, fovs.measurement))
    fovs.measurement[dropped & again[:, None]] = np.nan
    _redo(by_optimal_estimation, channels, fovs, again, settings, results)
    return again


def _fall_back(channels: ChannelSet, fovs: Fovs, settings: Science, results: Attempt) -> None:
    """The AMSU-A regression stands in for what is still rejected, if it does better."""
    fovs = screened(channels, fovs, settings)
    lost = is_rejected(results.reasons) & ~has_reason(results.reasons, Reason.GUESS_REJECTED)
    rows = np.flatnonzero(lost & _can_sound(channels, amsu_only(channels, fovs.measurement)))
    if len(rows):
        stand_in = by_amsu_regression(channels, fovs[rows], settings)
        stand_in.reasons |= Reason.REGRESSION_FALLBACK.mask | because({Reason.PRECIPITATION: fovs.precipitating[rows]})
        usable = ~is_rejected(stand_in.reasons)
        results.clear(rows[usable])
        results.put(rows[usable], stand_in[usable])


def attempt(channels: ChannelSet, fovs: Fovs, settings: Science) -> Attempt:
    """The last attempt at each FOV."""
    fovs = replace(fovs, measurement=without_glare(channels, fovs))
    method = METHODS[settings.inversion.method]
    screening = settings.microwave.precipitation == "screen" or method is by_amsu_regression
    if screening:
        fovs = screened(channels, fovs, settings)
    else:
        seen = secant_nodes(fovs, settings)[np.isfinite(fovs.measurement).any(axis=1)]
        begin_classes([channels.microwave, channels, in_precipitation(channels)], seen)
        fovs.precipitating = precipitating(channels, fovs, settings)
    measured = np.isfinite(fovs.measurement).any(axis=1)
    usable = amsu_only(channels, fovs.measurement) if method is by_amsu_regression else fovs.measurement
    reasons = because(
        {
            Reason.PRECIPITATION: screening & raining(fovs, settings.microwave),
            Reason.NO_RADIANCES: ~measured,
            Reason.TOO_FEW_CHANNELS: measured & ~_can_sound(channels, usable),
            Reason.VIEW_TOO_OBLIQUE: ~(fovs.zenith_angle <= settings.inversion.max_zenith_angle),
        }
    )
    results = Attempt.blank(len(fovs))
    _redo(method, channels, fovs, ~is_rejected(reasons), settings, results)
    if results.misfit is not ABSENT:
        for _ in range(RETRIES):
            reasons |= because({Reason.CHANNELS_REJECTED: _drop_misfits(channels, fovs, settings, results)})
        _fall_back(channels, fovs, settings, results)
    if results.good_to_pressure is not ABSENT:
        # Where no state fitted the radiances, or precipitation was not modelled, nothing vouches for the troposphere.
        unvouched = has_reason(results.reasons, Reason.REGRESSION_FALLBACK) | has_reason(reasons, Reason.PRECIPITATION)
        results.good_to_pressure[unvouched] = np.minimum(results.good_to_pressure[unvouched], TROPOSPHERE_FROM)
    results.reasons |= reasons
    return results


def invert(channels: ChannelSet, fovs: Fovs, settings: Science) -> Retrieved:
    """The retrieved columns of every FOV. A rejected one keeps only its flags and the measures of its fit."""
    results = attempt(channels, fovs, settings)
    results.misfit = results.state = ABSENT
    results.discard(is_rejected(results.reasons))
    return results
