"""Observed less calculated, where a forecast or a sonde says what the air is."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from l2db.retrieval import atmosphere
from l2db.retrieval.channels import ChannelSet
from l2db.retrieval.flags import has
from l2db.retrieval.forward.spectroscopy import SUNLIT_FROM
from l2db.retrieval.guess.choice import first_guess
from l2db.retrieval.inverse import state as of
from l2db.retrieval.inverse.operator import linearise, make_views
from l2db.retrieval.settings import Science
from l2db.retrieval.table import Table

# The reference is taken as it is: the climatology only fills in between and above its levels.
TRUSTED = {"temperature_error": 0.1, "humidity_error": 0.03, "correlation_length": 0.02, "skin_error": (0.1, 4.0)}
MOST_UNKNOWN = 0.35  # K: what the surface, cloud and unmeasured air may add to a departure that is used
MOST_UNKNOWN_AT_SEA = 12.0  # K: over open sea the windows have only liquid and wind to fear, and the fit is robust
HIGH_CLOUD = 250.0  # hPa
WINDOW_TOLERANCE = 1.0  # K
WARM_PERCENTILE, POSITION_BANDS = 85, 7


class Departures(NamedTuple):
    """By (view, channel). NaN where the reference cannot say what should have been seen."""

    values: NDArray
    cloud_sensitive: NDArray
    open_sea: NDArray  # (view,)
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
    variance = np.einsum("vec,vec->vc", prior.covariance @ jacobian, jacobian)
    # Above the reference's top the prior has seen the radiances, and would hide their bias.
    aloft = slice(of.SCORE_BOUNDS[1])
    unmeasured = np.einsum("vec,vec->vc", prior.covariance[:, aloft, aloft] @ jacobian[:, aloft], jacobian[:, aloft])
    usable = (variance < np.where(open_sea, MOST_UNKNOWN_AT_SEA, MOST_UNKNOWN)[:, None] ** 2) & (
        unmeasured < MOST_UNKNOWN**2
    )
    usable &= (channels.wavenumber < SUNLIT_FROM + 400) | has(views["flags"], "night")[:, None]
    usable &= np.isfinite(views["forecast_temperature"]).any(axis=1, keepdims=True)
    sensitive = np.abs(jacobian[:, of.CLOUD_AMOUNT]) > MOST_UNKNOWN
    return Departures(np.where(usable, views["values"] - calculated, np.nan), sensitive, open_sea, states)


def without_cloud(found: Departures, window: int, across: NDArray) -> NDArray:
    """The departures, less those that cloud may touch. `across` is each view's place on the line, from -1 to 1.

    The window channel has a bias of its own, so clear views are found as the warm mode of its departures.
    """
    seen, clear = np.where(found.open_sea, found.values[:, window], np.nan), np.zeros(len(across), bool)
    bands = np.minimum((across + 1) / 2 * POSITION_BANDS, POSITION_BANDS - 1).astype(int)
    for band in np.unique(bands[np.isfinite(seen)]):
        rows = np.flatnonzero((bands == band) & np.isfinite(seen))
        mode = np.percentile(seen[rows], WARM_PERCENTILE, method="nearest")
        for _ in range(5):
            mode = np.median(seen[rows][np.abs(seen[rows] - mode) <= WINDOW_TOLERANCE])
        clear[rows] = np.abs(seen[rows] - mode) <= WINDOW_TOLERANCE
    return np.where(found.cloud_sensitive & ~clear[:, None], np.nan, found.values)
