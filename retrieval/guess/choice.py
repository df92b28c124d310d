"""Choosing the prior and the first guess of each view, by the settings and by what is at hand."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from l2db.retrieval import atmosphere, diagnostics
from l2db.retrieval.channels import ChannelSet
from l2db.retrieval.flags import because, flagged, has
from l2db.retrieval.forward.model import secant_of
from l2db.retrieval.forward.tables import HUMIDITY, OZONE, TEMPERATURE
from l2db.retrieval.guess.forecast import observe_forecast
from l2db.retrieval.guess.library import Verdict, search_library
from l2db.retrieval.guess.piecewise import class_log_priors, informative, regress
from l2db.retrieval.inverse import state as of
from l2db.retrieval.inverse.gaussian import Gaussians, observe, variances_along
from l2db.retrieval.kernels.lanes import zeros
from l2db.retrieval.prepare.microwave import ice_index
from l2db.retrieval.settings import Science
from l2db.retrieval.table import Table, groups

TYPICAL_SCENE = 245.0  # K
BIAS_SHARE = 0.25  # of the allowance: classes must not be chosen to explain a bias
IMAGER_SKIN_ERROR = 1.5  # K
DEW_POINT_PER_LOG_HUMIDITY = 15.0  # K
RAIN_LEVELS, RAIN_SATURATION, RAIN_SPREAD = np.array([500.0, 700.0, 850.0]), 0.8, 0.2  # hPa; ratio; of ln q
NEAR_SURFACE, OZONE_PEAK = 0.95, 30.0  # of surface pressure; hPa


class FirstGuess(NamedTuple):
    prior: Gaussians
    guess: Gaussians  # where the iteration starts
    columns: Table


def secant_nodes(views: Table, settings: Science) -> NDArray:
    """The nearest of the secant classes (Eq. 90-95)."""
    nodes = np.array(settings.guess.secants)
    return nodes[np.abs(secant_of(views["zenith_angle"])[:, None] - nodes).argmin(axis=1)]


def _regression(channels: ChannelSet, views: Table, settings: Science) -> tuple[Gaussians, Gaussians]:
    values, node = views["values"], secant_nodes(views, settings)
    variance = channels.noise(settings, np.array(TYPICAL_SCENE, np.float32)) ** 2 + channels.model_error(settings) ** 2
    variance += (BIAS_SHARE * channels.bias_allowance(settings)) ** 2
    may_freeze = np.abs(views["latitude"]) > settings.microwave.ice_latitude - 10
    log_prior = class_log_priors(channels, views["land_fraction"], views["elevation"], may_freeze)
    prior, guess = (Gaussians(zeros(len(node), of.SIZE), zeros(len(node), of.SIZE, of.SIZE)) for _ in range(2))
    for rows in groups(np.round(node * 1000).astype(int), np.isfinite(values) & informative(channels)):
        seen = values[rows], views["secant"][rows], variance, views["elevation"][rows]
        regress(channels, float(node[rows[0]]), *seen, log_prior[rows], rows, prior, guess)
    return prior, guess


def _quality_indicators(channels: ChannelSet, guess: Gaussians, elevation: NDArray) -> NDArray:
    """(view, 4) expected errors of skin, surface air and dew-point temperature (K) and of ozone (percent)."""
    basis = channels.climatology.basis
    near_surface = NEAR_SURFACE * atmosphere.standard_surface_pressure(elevation)
    coarse = np.geomspace(480, 1000, 16)

    def spread(plane: int, levels: NDArray) -> NDArray:
        vectors = atmosphere.to_levels(basis.vectors[of.SCORES[plane]], basis.pressure, levels)
        return np.sqrt(variances_along(guess.covariance, of.SCORES[plane], vectors))

    air, moisture = (
        atmosphere.at_pressure(spread(plane, coarse), coarse, near_surface) for plane in (TEMPERATURE, HUMIDITY)
    )
    skin = np.sqrt(np.maximum(guess.covariance[:, of.SKIN, of.SKIN], 0))
    deviations = np.column_stack(
        [skin, air, DEW_POINT_PER_LOG_HUMIDITY * moisture, 100 * spread(OZONE, np.array([OZONE_PEAK]))]
    )
    return np.sqrt(2 / np.pi) * deviations


def _observe_rain(channels: ChannelSet, beliefs: tuple[Gaussians, Gaussians], convective: NDArray) -> None:
    """Deep convection hides the humidity channels, but it happens only in moist air."""
    basis, rows = channels.climatology.basis, np.zeros((len(RAIN_LEVELS), of.SIZE))
    rows[:, of.SCORES[HUMIDITY]] = atmosphere.to_levels(
        basis.vectors[of.SCORES[HUMIDITY]], basis.pressure, RAIN_LEVELS
    ).T
    temperature = atmosphere.to_levels(basis.profile(beliefs[1].mean, TEMPERATURE), basis.pressure, RAIN_LEVELS)
    moist = np.log(RAIN_SATURATION * atmosphere.saturation_humidity(np.clip(temperature, 200, 320), RAIN_LEVELS))
    values = np.where(
        convective[:, None], moist - atmosphere.to_levels(basis.mean[HUMIDITY], basis.pressure, RAIN_LEVELS), np.nan
    )
    for each in beliefs:
        observe(each, rows, values, RAIN_SPREAD**2)


def first_guess(channels: ChannelSet, views: Table, settings: Science) -> FirstGuess:
    prior, guess = _regression(channels, views, settings)
    indicators = _quality_indicators(channels, guess, views["elevation"])
    uncertain = (indicators[:, :3] > settings.guess.indicator_limits).any(axis=1)
    verdict, forecast_used = np.zeros(len(indicators), np.int16), np.zeros(len(indicators), np.bool_)
    source = settings.guess.source if settings.inversion.method == "optimal-estimation" else "regression"
    if source == "library":
        sea = has(views["flags"], "sea") & ~has(views["flags"], "sea_ice")
        seen = views["values"], views["secant"], secant_nodes(views, settings), sea, views["elevation"]
        found, verdict = search_library(channels, *seen, settings.guess)
        profiles = slice(of.SCORE_BOUNDS[-1])
        prior.mean[:, profiles] = guess.mean[:, profiles] = found[:, profiles]
        uncertain = verdict > Verdict.OK
    elif source != "regression" and "forecast_temperature" in views:
        forecast_used |= np.isfinite(views["forecast_temperature"]).any(axis=1)
        for beliefs in (prior, guess):
            observe_forecast(beliefs, channels.climatology.basis, views, settings.forecast)
    if (convective := ice_index(views, settings.microwave) > settings.microwave.deep_convection).any():
        _observe_rain(channels, (prior, guess), convective)
    if np.isfinite(skin := views["imager_skin_temperature"]).any():
        for beliefs in (prior, guess):
            observe(beliefs, np.eye(of.SIZE)[[of.SKIN]], skin[:, None], IMAGER_SKIN_ERROR**2)

    checks = diagnostics.physical_checks(channels.climatology.basis, guess.mean, views["elevation"], settings.inversion)
    flags = flagged(
        forecast_used=forecast_used,
        guess_uncertain=uncertain,
        guess_superadiabatic=checks.superadiabatic,
        guess_supersaturated=checks.supersaturated,
        guess_temperature_out_of_bounds=checks.bad_temperature,
        guess_humidity_out_of_bounds=checks.bad_humidity,
        guess_surface_out_of_bounds=checks.bad_surface,
    )
    reasons = because(
        guess_rejected=verdict > Verdict.GUESS_MISFITS, forecast_missing=~forecast_used & (source == "forecast")
    )
    return FirstGuess(
        prior, guess, {"flags": flags, "reasons": reasons, "guess_flag": verdict, "guess_indicators": indicators}
    )
