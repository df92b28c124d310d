"""Choosing the prior and the first guess of each FOV, by the settings and by what is at hand."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from l2db.retrieval import atmosphere
from l2db.retrieval.air_checks import physical_checks
from l2db.retrieval.channels import ChannelSet
from l2db.retrieval.flags import Flag, Reason, because, flagged
from l2db.retrieval.forward.layout import HUMIDITY, TEMPERATURE
from l2db.retrieval.fovs import Fovs
from l2db.retrieval.guess.classes import (
    LOW_HUMIDITY,
    LOW_LEVELS,
    LOW_TEMPERATURE,
    OZONE_PROBE,
    SKIN_PROBE,
)
from l2db.retrieval.guess.forecast import observe_forecast
from l2db.retrieval.guess.library import Verdict, search_library
from l2db.retrieval.guess.piecewise import regress
from l2db.retrieval.guess.rain import in_precipitation
from l2db.retrieval.inverse import elements
from l2db.retrieval.inverse.basis import Basis
from l2db.retrieval.inverse.gaussian import Gaussians, observe
from l2db.retrieval.observation_errors import scene_variance
from l2db.retrieval.prepare.microwave import ice_index
from l2db.retrieval.settings import Science
from l2db.retrieval.soundings import Fit

TYPICAL_SCENE = 245.0  # K
BIAS_SHARE = 0.25  # of the allowance: classes must not be chosen to explain a bias
IMAGER_SKIN_ERROR = 1.5  # K
DEW_POINT_PER_LOG_HUMIDITY = 15.0  # K
MEAN_PER_DEVIATION = np.sqrt(2 / np.pi)  # the mean size of a Gaussian error
RAIN_LEVELS, RAIN_SATURATION, RAIN_SPREAD = np.array([500.0, 700.0, 850.0]), 0.8, 0.2  # hPa; ratio; of ln q
NEAR_SURFACE = 0.95  # of surface pressure


class FirstGuess(NamedTuple):
    prior: Gaussians
    guess: Gaussians  # where the iteration starts
    fit: Fit


def secant_nodes(fovs: Fovs, settings: Science) -> NDArray:
    """The nearest of the secant classes (Eq. 90-95)."""
    nodes = np.array(settings.guess.secants)
    return nodes[np.abs(fovs.grid_secant[:, None] - nodes).argmin(axis=1)]


def _quality_indicators(probed: NDArray, fovs: Fovs) -> NDArray:
    """(fov, 4) expected errors of skin, surface air and dew-point temperature (K) and of ozone (percent)."""
    spread, near_surface = np.sqrt(np.maximum(probed, 0)), NEAR_SURFACE * fovs.standard_pressure
    air, humidity = (
        atmosphere.at_pressure(spread[:, part], LOW_LEVELS, near_surface) for part in (LOW_TEMPERATURE, LOW_HUMIDITY)
    )
    errors = spread[:, SKIN_PROBE], air, DEW_POINT_PER_LOG_HUMIDITY * humidity, 100 * spread[:, OZONE_PROBE]
    return MEAN_PER_DEVIATION * np.column_stack(errors)


def _observe_rain(basis: Basis, prior: Gaussians, guess: Gaussians, convective: NDArray) -> None:
    """Deep convection hides the humidity channels, but it happens only in moist air."""
    temperature = basis.on_levels(basis.profile(guess.mean, TEMPERATURE), RAIN_LEVELS)
    moist = np.log(RAIN_SATURATION * atmosphere.saturation_humidity(np.clip(temperature, 200, 320), RAIN_LEVELS))
    anomaly = np.where(convective[:, None], moist - basis.on_levels(basis.mean[HUMIDITY], RAIN_LEVELS), np.nan)
    for estimate in (prior, guess):
        observe(estimate, basis.sampling(HUMIDITY, RAIN_LEVELS), anomaly, RAIN_SPREAD**2)


def class_variance(channels: ChannelSet, fovs: Fovs, settings: Science) -> NDArray:
    """(fov, channel) K²: of the errors, as the choice of classes takes them."""
    noise = channels.noise(settings, np.array(TYPICAL_SCENE, np.float32)) * fovs.noise_ratio
    modelled = channels.model_error(settings) ** 2 + scene_variance(channels)
    return noise**2 + modelled + (BIAS_SHARE * channels.bias_allowance(settings)) ** 2


def first_guess(channels: ChannelSet, fovs: Fovs, settings: Science, with_errors: bool = False) -> FirstGuess:
    """The FOVs must all be precipitating, or none. Unless it is asked for `with_errors`, the guess may lack them."""
    basis, node = channels.climatology.basis, secant_nodes(fovs, settings)
    precipitating = fovs.precipitating.any()
    used, seen = (
        (in_precipitation(channels), fovs.of_channels(~channels.infrared)) if precipitating else (channels, fovs)
    )
    screening = settings.microwave.precipitation == "screen"
    has_imager = np.isfinite(fovs.imager_skin_temperature).any()
    with_errors = bool(with_errors or screening or has_imager or fovs.background is not None)
    variance = class_variance(used, seen, settings)
    prior, guess, probed = regress(used, seen, node, variance, settings.microwave, with_errors)
    indicators = _quality_indicators(probed, fovs)
    uncertain = (indicators[:, :3] > settings.guess.indicator_limits).any(axis=1)
    verdict, forecast_used = np.full(len(fovs), Verdict.OK), np.zeros(len(fovs), bool)

    source = settings.guess.source if settings.inversion.method == "optimal-estimation" else "regression"
    if source == "library" and not precipitating:
        found, verdict = search_library(channels, fovs, node, settings.guess)
        prior.mean[:, elements.PROFILES] = guess.mean[:, elements.PROFILES] = found[:, elements.PROFILES]
        uncertain = verdict > Verdict.OK
    elif source in ("auto", "forecast") and fovs.background is not None:
        forecast_used = fovs.background.known
        for estimate in (prior, guess):
            observe_forecast(estimate, basis, fovs.background, fovs, settings.forecast)
    if screening and (convective := ice_index(fovs, settings.microwave) > settings.microwave.deep_convection).any():
        _observe_rain(basis, prior, guess, convective)
    if has_imager:
        skin = np.eye(elements.SIZE)[[elements.SKIN]]
        for estimate in (prior, guess):
            observe(estimate, skin, fovs.imager_skin_temperature[:, None], IMAGER_SKIN_ERROR**2)

    checks = physical_checks(basis, guess.mean, fovs.elevation, settings.inversion)
    flags = {
        Flag.FORECAST_USED: forecast_used,
        Flag.GUESS_UNCERTAIN: uncertain,
        Flag.GUESS_SUPERADIABATIC: checks.superadiabatic,
        Flag.GUESS_SUPERSATURATED: checks.supersaturated,
        Flag.GUESS_TEMPERATURE_OUT_OF_BOUNDS: checks.bad_temperature,
        Flag.GUESS_HUMIDITY_OUT_OF_BOUNDS: checks.bad_humidity,
        Flag.GUESS_SURFACE_OUT_OF_BOUNDS: checks.bad_surface,
    }
    reasons = {
        Reason.GUESS_REJECTED: verdict > Verdict.GUESS_MISFITS,
        Reason.FORECAST_MISSING: ~forecast_used & (source == "forecast"),
    }
    fit = Fit(
        flags=flagged(flags),
        reasons=because(reasons),
        guess_flag=verdict.astype(np.float32),
        guess_indicators=indicators,
    )
    return FirstGuess(prior, guess, fit)
