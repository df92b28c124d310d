"""What is done about cloud before the inversion, and what is said of it afterwards."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from l2db.retrieval import atmosphere
from l2db.retrieval.channels import SHORT_WAVE, ChannelSet
from l2db.retrieval.flags import flagged, has
from l2db.retrieval.forward.tables import TEMPERATURE
from l2db.retrieval.inverse import state as of
from l2db.retrieval.inverse.cloud import Cloud, CloudFit, cloud_levels, slice_co2, weigh_levels
from l2db.retrieval.inverse.gaussian import Gaussians
from l2db.retrieval.settings import Clouds
from l2db.retrieval.table import Table

ANY_AMOUNT = (0.5, 0.4)  # mean and spread
IMAGER_AMOUNT_ERROR, IMAGER_TOP_ERROR = 0.08, 6.0  # and K
LOOSENING = 3.0  # the cloud's prior came from the radiances, so it is widened until it only steadies the iteration
LEAST_SPREAD = (0.01, 0.03)  # of amount and of ln pressure
UNSEEN_CLOUD = 0.1  # spread of the amount that a view taken as clear may yet hold, if it was a close call
CLOUD_EFFECT = 0.3  # K: less than this leaves a channel clear
CLEARED_ERROR = 1.0  # K
LEAST_AMOUNT = 0.02
LIQUID, ICE, MIXED = 1, 2, 3
CLOUD_TESTS = ("window_test_cloudy", "imager_cloudy", "homogeneity_test_cloudy")


class Treated(NamedTuple):
    values: NDArray  # (view, channel): what the inversion is given
    added_variance: NDArray
    start: NDArray  # (view, element)
    amount: NDArray  # as first found
    top: NDArray  # hPa
    flags: NDArray


def _locate(channels: ChannelSet, fit: CloudFit, views: Table, pressure: NDArray, settings: Clouds) -> Cloud:
    seen, count = views["imager_cloud_fraction"], len(fit.clear)
    # The imager counts cloudy pixels. Thin cloud has a smaller effective amount, so the count is a loose bound.
    from_imager = np.stack([0.85 * seen, IMAGER_AMOUNT_ERROR + 0.25 * seen])
    expected = np.where(np.isnan(seen), np.array(ANY_AMOUNT)[:, None], from_imager)
    clear = np.where(np.isnan(seen), settings.clear_probability, np.where(seen <= settings.imager_fraction, 0.97, 0.02))
    level_prior = np.ones((count, len(pressure)))
    if np.isfinite(top := views["imager_top_temperature"]).any():
        basis = channels.climatology.basis
        temperature = atmosphere.to_levels(basis.profile(fit.clear_state, TEMPERATURE), basis.pressure, pressure)
        level_prior = np.exp(-0.5 * np.nan_to_num((temperature - top[:, None]) / IMAGER_TOP_ERROR) ** 2) + 0.02
    return weigh_levels(fit, pressure, expected, level_prior, clear)


def screen(channels: ChannelSet, fit: CloudFit, used: NDArray, threshold: float) -> NDArray:
    """The infrared channels that cloud affects, after McNally and Watts (2003).

    Channels are ranked by the lowest level at which a cloud would show. The cloud begins where the smoothed departures
    of the ranked temperature and window channels first exceed the threshold.
    """
    shows = np.abs(fit.signal) > CLOUD_EFFECT
    depth = (shows * np.arange(1, shows.shape[-1] + 1)).max(axis=-1) + 1e-3 * np.abs(fit.signal).max(axis=-1)
    ranked = channels.infrared & (channels.sounds_temperature | (np.abs(channels.wavenumber - 880) < 100))
    order = np.argsort(np.where(used, depth, np.inf)[:, ranked], axis=1, kind="stable")
    departure = np.take_along_axis(fit.departure[:, ranked], order, axis=1)
    depths = np.take_along_axis(depth[:, ranked], order, axis=1)
    smoothed = uniform_filter1d(departure, max(3, ranked.sum() // 8), axis=1, mode="nearest")
    cut = np.where((smoothed < -threshold) & (depths >= 1), depths, np.inf).min(axis=1)
    return (
        used
        & channels.infrared
        & ((depth >= np.floor(cut[:, None]) - 1) & (depth >= 1) | (channels.wavenumber > SHORT_WAVE))
    )


def treat_cloud(
    channels: ChannelSet, fit: CloudFit, views: Table, prior: Gaussians, error: NDArray, settings: Clouds
) -> Treated:
    """Sets the cloud's part of the prior."""
    values, window = views["values"].copy(), channels.roles["11"]
    used = np.isfinite(values)
    pressure = channels.operator.model.pressure[cloud_levels(channels.operator.model.pressure)]
    cloud = _locate(channels, fit, views, pressure, settings)
    sees = (used & channels.infrared).any(axis=1)
    cloudy, sliced = sees & (cloud.clear_probability < 0.5), np.zeros(len(values), bool)
    level, amount = cloud.level, cloud.amount * cloudy
    if settings.height == "slicing":
        slice_level, slice_amount = slice_co2(fit, channels.wavenumber, window, error, pressure)
        sliced = cloudy & np.isfinite(slice_amount)
        level, amount = np.where(sliced, slice_level, level), np.where(sliced, slice_amount, amount)
    start = fit.clear_state - amount[:, None] * fit.per_amount[np.arange(len(level)), :, level]
    added, screened, cleared = np.zeros(values.shape, np.float32), np.zeros_like(sees), np.zeros_like(sees)

    if settings.treatment == "all-sky":
        spread = np.where(cloudy, LOOSENING * cloud.amount_spread, UNSEEN_CLOUD * (1 - cloud.clear_probability))
        prior.reset(of.CLOUD_AMOUNT, amount, np.clip(spread, LEAST_SPREAD[0], 0.3) * sees)
        height_spread = np.clip(LOOSENING * cloud.log_pressure_spread, LEAST_SPREAD[1], 0.2)
        prior.reset(of.LOG_CLOUD_PRESSURE, np.log(pressure[level]), height_spread * cloudy)
    else:
        affected = screen(channels, fit, used, settings.screening_departure)
        affected |= used & (np.abs(amount[:, None] * fit.signal[np.arange(len(level)), :, level]) > CLOUD_EFFECT)
        values[affected], screened = np.nan, affected[:, window]
        if settings.treatment == "clearing" and channels.instruments[0].name == "hirs":
            # The psi method (Eq. 24): a channel departs from the clear-sky guess as AMSU-A 5 does.
            chosen, amsu = np.array(settings.cleared_channels, int) - 1, channels.roles["53"]
            replace = affected[:, chosen] & (used[:, amsu] & (amount < settings.clearing_below))[:, None]
            values[:, chosen] = np.where(
                replace, fit.clear[:, chosen] + fit.departure[:, amsu, None], values[:, chosen]
            )
            added[:, chosen], cleared = replace * CLEARED_ERROR**2, replace.any(axis=1)
        prior.reset(of.CLOUD_AMOUNT, 0.0, 0.0)
    start[:, [of.CLOUD_AMOUNT, of.LOG_CLOUD_PRESSURE]] = prior.mean[:, [of.CLOUD_AMOUNT, of.LOG_CLOUD_PRESSURE]]
    flags = flagged(
        window_test_made=used[:, window],
        window_test_cloudy=fit.departure[:, window] < -settings.window_deficit,
        cloud_by_slicing=sliced,
        cloud_by_chi_square=cloudy & ~sliced,
        cloud_screened=screened,
        cloud_cleared=cleared,
    )
    return Treated(values, added, start, np.where(sees, amount, np.nan), pressure[level], flags)


def cloud_columns(
    channels: ChannelSet,
    amount: NDArray,
    top: NDArray,
    temperature: NDArray,
    views: Table,
    flags: NDArray,
    settings: Clouds,
) -> Table:
    """Amount, top, phase and the cloudiness summary (IASI specification, 5.5.5). `amount` is NaN with no infrared."""
    amount = np.where(amount < LEAST_AMOUNT, 0, np.minimum(amount, 1))
    top = np.where(amount > 0, top, np.nan)
    top_temperature = atmosphere.at_pressure(temperature, channels.climatology.basis.pressure, top)
    # The specification's phase test needs 8 micrometres, where neither instrument has a modelled channel.
    split = views["values"][:, channels.roles["11"]] - views["values"][:, channels.roles["12"]]
    icy, thawed = settings.phase_temperatures
    phases = [top_temperature < icy, top_temperature > thawed, split > settings.phase_difference, amount > 0]
    slight = (amount < 0.25) & ~(top < 750)
    classes = [np.isnan(amount), (amount == 0) & ~has(flags, *CLOUD_TESTS), slight, amount < 0.8]
    return {
        "cloud_fraction": amount,
        "cloud_top_pressure": top,
        "cloud_top_temperature": top_temperature,
        "cloud_phase": (np.select(phases, [ICE, LIQUID, ICE, MIXED], 0) * (amount > 0)).astype(np.int16),
        "cloudiness": np.select(classes, [0, 1, 2, 3], 4).astype(np.int16),
    }
