"""What is done about cloud before the inversion, and what is said of it afterwards."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from l2db.ingest.catalogue import Band, Kind
from l2db.retrieval import atmosphere
from l2db.retrieval.channels import ChannelSet
from l2db.retrieval.flags import Flag, flagged, has
from l2db.retrieval.forward.layout import TEMPERATURE
from l2db.retrieval.fovs import Fovs
from l2db.retrieval.inverse import elements
from l2db.retrieval.inverse.cloud import Cloud, CloudFit, cloud_levels, slice_co2, weigh_levels
from l2db.retrieval.inverse.gaussian import Gaussians
from l2db.retrieval.key_channels import Key
from l2db.retrieval.settings import CloudSettings
from l2db.retrieval.soundings import CloudPhase, Clouds

ANY_AMOUNT = (0.5, 0.4)  # mean and spread
# The imager counts cloudy pixels. Thin cloud has a smaller effective amount, so the count is a loose bound.
AMOUNT_PER_COUNT, SPREAD_PER_COUNT, IMAGER_AMOUNT_ERROR = 0.85, 0.25, 0.08
IMAGER_TOP_ERROR, IMAGER_TOP_WRONG = 6.0, 0.02  # K; the weight of a level that its top does not fit
CLEAR_IF_IMAGER_CLEAR, CLEAR_IF_IMAGER_CLOUDY = 0.97, 0.02  # probabilities
LOOSENING = 3.0  # the cloud's prior came from the radiances, so it is widened until it only steadies the iteration
AMOUNT_SPREAD, LOG_PRESSURE_SPREAD = (0.01, 0.3), (0.03, 0.2)  # the least and the most that the prior allows
UNSEEN_CLOUD = 0.1  # spread of the amount that a FOV taken as clear may yet hold, if it was a close call
CLOUD_EFFECT = 0.3  # K: less than this leaves a channel clear
CLEARED_ERROR = 1.0  # K
LONG_WAVE_WINDOW = (780.0, 980.0)  # cm-1
LEAST_AMOUNT = 0.02
SLIGHT_AMOUNT, LOW_TOP, OVERCAST_AMOUNT = 0.25, 750.0, 0.8  # the limits of the cloudiness classes; the top in hPa
NO_CLASS, CLEAR, NEARLY_CLEAR, PARTLY_CLOUDY, OVERCAST = range(5)
CLOUD_TESTS = (Flag.WINDOW_TEST_CLOUDY, Flag.IMAGER_CLOUDY, Flag.HOMOGENEITY_TEST_CLOUDY)


class Treated(NamedTuple):
    measurement: NDArray  # (fov, channel) K: what the inversion is given
    added_variance: NDArray  # (fov, channel) K²
    start: NDArray  # (fov, element)
    amount: NDArray  # (fov,) as first found; NaN with no infrared
    top: NDArray  # (fov,) hPa
    flags: NDArray


def _locate(channels: ChannelSet, fit: CloudFit, fovs: Fovs, pressure: NDArray, settings: CloudSettings) -> Cloud:
    counted = fovs.imager_cloud_fraction
    from_imager = np.stack([AMOUNT_PER_COUNT * counted, IMAGER_AMOUNT_ERROR + SPREAD_PER_COUNT * counted])
    expected = np.where(np.isnan(counted), np.array(ANY_AMOUNT)[:, None], from_imager)
    clear = np.where(counted <= settings.imager_fraction, CLEAR_IF_IMAGER_CLEAR, CLEAR_IF_IMAGER_CLOUDY)
    clear[np.isnan(counted)] = settings.clear_probability
    level_prior = np.ones((len(fovs), len(pressure)))
    if np.isfinite(fovs.imager_top_temperature).any():
        basis = channels.climatology.basis
        temperature = basis.on_levels(basis.profile(fit.clear_state, TEMPERATURE), pressure)
        misfit = np.nan_to_num((temperature - fovs.imager_top_temperature[:, None]) / IMAGER_TOP_ERROR)
        level_prior = np.exp(-0.5 * misfit**2) + IMAGER_TOP_WRONG
    return weigh_levels(fit, pressure, expected, level_prior, clear)


def screen(channels: ChannelSet, fit: CloudFit, used: NDArray, threshold: float) -> NDArray:
    """The infrared channels that cloud affects, after McNally and Watts (2003).

    Channels are ranked by the lowest level at which a cloud would show. The cloud begins where the smoothed departures
    of the ranked temperature and window channels first exceed the threshold.
    """
    from scipy.ndimage import uniform_filter1d  # slow to import, and seldom needed

    shows = np.abs(fit.signal) > CLOUD_EFFECT
    tie_break = 1e-3 * np.abs(fit.signal).max(axis=-1)
    depth = (shows * np.arange(1, shows.shape[-1] + 1)).max(axis=-1) + tie_break
    window = (channels.wavenumber > LONG_WAVE_WINDOW[0]) & (channels.wavenumber < LONG_WAVE_WINDOW[1])
    ranked = channels.infrared & (channels.in_band(Band.TEMPERATURE) | window)
    order = np.argsort(np.where(used, depth, np.inf)[:, ranked], axis=1, kind="stable")
    departure = np.take_along_axis(fit.departure[:, ranked], order, axis=1)
    depths = np.take_along_axis(depth[:, ranked], order, axis=1)
    smoothed = uniform_filter1d(departure, max(3, ranked.sum() // 8), axis=1, mode="nearest")
    cloud_depth = np.where((smoothed < -threshold) & (depths >= 1), depths, np.inf).min(axis=1)
    sees_cloud = (depth >= np.floor(cloud_depth[:, None]) - 1) & (depth >= 1)
    return used & channels.infrared & (sees_cloud | channels.short_wave)


def _clear_with_microwave(
    channels: ChannelSet, fit: CloudFit, affected: NDArray, treated: Treated, settings: CloudSettings
) -> NDArray:
    """The psi method (Eq. 24): a channel departs from the clear-sky guess as AMSU-A 5 does. Returns which FOVs."""
    chosen = np.array(settings.cleared_channels, int) - 1
    microwave = channels.keys[Key.GHZ_53]
    possible = np.isfinite(treated.measurement[:, microwave]) & (treated.amount < settings.clearing_below)
    replaced = affected[:, chosen] & possible[:, None]
    cleared = fit.clear[:, chosen] + fit.departure[:, microwave, None]
    treated.measurement[:, chosen] = np.where(replaced, cleared, treated.measurement[:, chosen])
    treated.added_variance[:, chosen] = replaced * CLEARED_ERROR**2
    return replaced.any(axis=1)


def treat_cloud(
    channels: ChannelSet, fit: CloudFit, fovs: Fovs, prior: Gaussians, error: NDArray, settings: CloudSettings
) -> Treated:
    """Sets the cloud's part of the prior."""
    used, window, fov = np.isfinite(fovs.measurement), channels.keys[Key.UM_11], np.arange(len(fovs))
    pressure = channels.operator.model.pressure[cloud_levels(channels.operator.model.pressure)]
    cloud = _locate(channels, fit, fovs, pressure, settings)
    has_infrared = (used & channels.infrared).any(axis=1)
    cloudy = has_infrared & (cloud.clear_probability < 0.5)
    level, amount = cloud.level, cloud.amount * cloudy
    sliced = np.zeros(len(fovs), bool)
    if settings.height == "slicing":
        slice_level, slice_amount = slice_co2(fit, channels.wavenumber, window, error, pressure)
        sliced = cloudy & np.isfinite(slice_amount)
        level, amount = np.where(sliced, slice_level, level), np.where(sliced, slice_amount, amount)
    treated = Treated(
        measurement=fovs.measurement.copy(),
        added_variance=np.zeros(used.shape, np.float32),
        start=fit.clear_state - amount[:, None] * fit.per_amount[fov, level],
        amount=np.where(has_infrared, amount, np.nan),
        top=pressure[level],
        flags=flagged(
            {
                Flag.WINDOW_TEST_MADE: used[:, window],
                Flag.WINDOW_TEST_CLOUDY: fit.departure[:, window] < -settings.window_deficit,
                Flag.CLOUD_BY_SLICING: sliced,
                Flag.CLOUD_BY_CHI_SQUARE: cloudy & ~sliced,
            }
        ),
    )

    if settings.treatment == "all-sky":
        spread = np.where(cloudy, LOOSENING * cloud.amount_spread, UNSEEN_CLOUD * (1 - cloud.clear_probability))
        prior.reset(elements.CLOUD_AMOUNT, amount, np.clip(spread, *AMOUNT_SPREAD) * has_infrared)
        height_spread = np.clip(LOOSENING * cloud.log_pressure_spread, *LOG_PRESSURE_SPREAD)
        prior.reset(elements.LOG_CLOUD_PRESSURE, np.log(pressure[level]), height_spread * cloudy)
    else:
        affected = screen(channels, fit, used, settings.screening_departure)
        affected |= used & (np.abs(amount[:, None] * fit.signal[fov, :, level]) > CLOUD_EFFECT)
        treated.measurement[affected] = np.nan
        treated.flags[:] |= flagged({Flag.CLOUD_SCREENED: affected[:, window]})
        if settings.treatment == "clearing" and channels.of_kind(Kind.INFRARED_RADIOMETER).any():
            cleared = _clear_with_microwave(channels, fit, affected, treated, settings)
            treated.flags[:] |= flagged({Flag.CLOUD_CLEARED: cleared})
        prior.reset(elements.CLOUD_AMOUNT, 0.0, 0.0)
    of_cloud = [elements.CLOUD_AMOUNT, elements.LOG_CLOUD_PRESSURE]
    treated.start[:, of_cloud] = prior.mean[:, of_cloud]
    return treated


def describe_cloud(
    channels: ChannelSet, cloud: Treated, temperature: NDArray, fovs: Fovs, settings: CloudSettings
) -> Clouds:
    """Amount, top, phase and the cloudiness summary (IASI specification, 5.5.5)."""
    amount = np.where(cloud.amount < LEAST_AMOUNT, 0, np.minimum(cloud.amount, 1))
    top = np.where(amount > 0, cloud.top, np.nan)
    top_temperature = atmosphere.at_pressure(temperature, channels.climatology.basis.pressure, top)

    # The specification's phase test needs 8 micrometres, where neither instrument has a modelled channel.
    tb = channels.key_temperatures(fovs.measurement)
    frozen, thawed = settings.phase_temperatures
    phase = np.select(
        [top_temperature < frozen, top_temperature > thawed, tb.um_11 - tb.um_12 > settings.phase_difference],
        [CloudPhase.ICE, CloudPhase.LIQUID, CloudPhase.ICE],
        CloudPhase.MIXED,
    )

    clear = (amount == 0) & ~has(fovs.flags | cloud.flags, *CLOUD_TESTS)
    slight = (amount < SLIGHT_AMOUNT) & ~(top < LOW_TOP)
    cloudiness = np.select(
        [np.isnan(amount), clear, slight, amount < OVERCAST_AMOUNT],
        [NO_CLASS, CLEAR, NEARLY_CLEAR, PARTLY_CLOUDY],
        OVERCAST,
    )
    return Clouds(
        flags=cloud.flags,
        cloud_fraction=amount,
        cloud_top_pressure=top,
        cloud_top_temperature=top_temperature,
        cloud_phase=np.where(amount > 0, phase, NO_CLASS).astype(np.int16),
        cloudiness=cloudiness.astype(np.int16),
    )
