"""Observed less calculated, where a forecast or a sonde says what the air is."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from l2db.retrieval import atmosphere
from l2db.retrieval.channels import SHORT_WAVE, ChannelSet
from l2db.retrieval.flags import has
from l2db.retrieval.forward.tables import HUMIDITY, OZONE, TEMPERATURE
from l2db.retrieval.guess.choice import first_guess
from l2db.retrieval.inverse import state as of
from l2db.retrieval.inverse.operator import linearise, make_views
from l2db.retrieval.settings import Science
from l2db.retrieval.table import Table

# The reference is taken as it is: the climatology only fills in between and above its levels.
TRUSTED = {"temperature_error": 0.1, "humidity_error": 0.03, "correlation_length": 0.02, "skin_error": (0.1, 4.0)}
MOST_UNKNOWN = 0.35  # K: what the surface, cloud or ozone may add to a departure that is used
MOST_UNKNOWN_AT_SEA = 12.0  # K: the emissivity of open sea is known, and errors of its wind average out
MOST_UNMEASURED = 1.5  # K: what the air above the reference's top may add
HIGH_CLOUD, THIN_LIQUID = 250.0, 0.1  # hPa; kg/m2
CLEAR_TOLERANCE = 0.8  # K
CLEAR_PERCENTILE, POSITION_BANDS = 85, 7


class Departures(NamedTuple):
    """By (view, channel). NaN where the reference cannot say what should have been seen."""

    values: NDArray
    sees_cloud: NDArray
    clearness: NDArray  # (view, 2) K, for the microwave and for the infrared: cloud only lowers it. NaN off open sea
    states: NDArray  # (view, element)


def departures(channels: ChannelSet, views: Table, settings: Science) -> Departures:
    """The reference is in the `forecast_` columns of the views."""
    changes = {
        "forecast": settings.forecast.model_copy(update=TRUSTED),
        "guess": settings.guess.model_copy(update={"source": "forecast"}),
        "inversion": settings.inversion.model_copy(update={"method": "optimal-estimation"}),
    }
    prior = first_guess(channels, views, settings.model_copy(update=changes)).prior
    open_sea = has(views["flags"], "sea") & ~has(views["flags"], "sea_ice") & (prior.mean[:, of.SOLID_SHARE] < 0.05)
    states = prior.mean.copy()
    states[:, of.LIQUIDS] = states[:, [of.CLOUD_AMOUNT]] = 0
    states[:, of.LOG_CLOUD_PRESSURE] = np.log(HIGH_CLOUD)
    secant = np.where(np.isnan(views["secant"]), views["grid_secant"][:, None], views["secant"])
    pressure = atmosphere.standard_surface_pressure(views["elevation"])
    calculated, jacobian = linearise(
        channels.operator, make_views(channels.operator.model, secant, pressure, views["solar_zenith_angle"]), states
    )

    def unknown(elements: slice) -> NDArray:
        slopes = jacobian[:, elements]
        return np.sqrt(
            np.maximum(np.einsum("vec,vec->vc", prior.covariance[:, elements, elements] @ slopes, slopes), 0)
        )

    usable = unknown(slice(of.SKIN, None)) < np.where(open_sea, MOST_UNKNOWN_AT_SEA, MOST_UNKNOWN)[:, None]
    usable &= (unknown(of.SCORES[TEMPERATURE]) < MOST_UNMEASURED) & (unknown(of.SCORES[OZONE]) < MOST_UNKNOWN)
    usable &= (channels.wavenumber < SHORT_WAVE) | has(views["flags"], "night")[:, None]
    usable &= np.isfinite(views["forecast_temperature"]).any(axis=1, keepdims=True)
    found, roles = np.where(usable, views["values"] - calculated, np.nan), channels.roles
    effect = np.abs(jacobian[:, of.CLOUD_AMOUNT]) + THIN_LIQUID * np.abs(jacobian[:, of.LIQUIDS]).max(axis=1)
    # Liquid warms 31 GHz more than 23 GHz; an error in the reference's vapour does the reverse.
    vapour = np.linalg.norm(jacobian[:, of.SCORES[HUMIDITY]], axis=1)
    dryness = found[:, roles["23"]] * vapour[:, roles["31"]] / vapour[:, roles["23"]] - found[:, roles["31"]]
    clearness = np.column_stack([dryness, found[:, roles["11"]] if "11" in roles else np.nan * dryness])
    return Departures(found, effect > MOST_UNKNOWN / 2, np.where(open_sea[:, None], clearness, np.nan), states)


def _in_upper_mode(values: NDArray, bands: NDArray) -> NDArray:
    inside = np.zeros(len(values), bool)
    for band in np.unique(bands[np.isfinite(values)]):
        rows = np.flatnonzero((bands == band) & np.isfinite(values))
        mode = np.percentile(values[rows], CLEAR_PERCENTILE, method="nearest")
        for _ in range(3):
            mode = np.percentile(values[rows][np.abs(values[rows] - mode) <= CLEAR_TOLERANCE], 50, method="nearest")
        inside[rows] = np.abs(values[rows] - mode) <= CLEAR_TOLERANCE
    return inside


def without_cloud(channels: ChannelSet, found: Departures, across: NDArray) -> NDArray:
    """The departures, less those that cloud may touch. `across` is each view's place on the line, from -1 to 1.

    The window channels have biases of their own, so clear views are found as a mode, not by a threshold.
    """
    bands = np.minimum((across + 1) / 2 * POSITION_BANDS, POSITION_BANDS - 1).astype(int)
    clear = np.column_stack([_in_upper_mode(each, bands) for each in found.clearness.T])
    return np.where(found.sees_cloud & ~clear[:, channels.infrared.astype(int)], np.nan, found.values)
