"""The three ways from collocated FOVs to soundings."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from l2db.ingest.batch import PerChannel, absent
from l2db.ingest.catalogue import Band, Kind
from l2db.retrieval import error_matrix
from l2db.retrieval.air_checks import physical_checks
from l2db.retrieval.channels import ChannelSet
from l2db.retrieval.clouds import Treated, describe_cloud, treat_cloud
from l2db.retrieval.diagnostics import add_precipitation, describe
from l2db.retrieval.flags import Flag, Reason, because, flagged, has
from l2db.retrieval.forward.layout import HUMIDITY, TEMPERATURE
from l2db.retrieval.fovs import Fovs
from l2db.retrieval.good_levels import last_good_level, sounded_by
from l2db.retrieval.guess import amsu
from l2db.retrieval.guess.choice import FirstGuess, first_guess, secant_nodes
from l2db.retrieval.guess.classes import with_freezing_levels
from l2db.retrieval.instrument_flags import INSTRUMENT_FLAGS
from l2db.retrieval.inverse import elements
from l2db.retrieval.inverse.cloud import fit_cloud
from l2db.retrieval.inverse.gaussian import Gaussians
from l2db.retrieval.inverse.operator import ViewingGeometry, linearise
from l2db.retrieval.inverse.solver import CONVERGED, FAILED, Control, Measurements, Solution, solve
from l2db.retrieval.key_channels import Key
from l2db.retrieval.observation_errors import drift_variance, emissivity_drift, error_variance, scattering_variance
from l2db.retrieval.rain_or_clear import FEWEST_CHANNELS
from l2db.retrieval.settings import Science
from l2db.retrieval.soundings import Method, Retrieved

CLOUD_FIT_BIAS = 0.2  # of the allowance for bias: with more, thin cloud would pass for bias
NOT_GREY = 0.05  # of a cloud's effect: allowed for as a bias
COOLING_PER_LOG_PRESSURE = 50.0  # K: roughly what a black cloud takes from a window channel
NOTABLE_BIAS_SHARE = 0.05
POOR_MISFIT = 3.0  # errors: a channel that fits worse spoils the levels that it sounds
HIDING_ERROR = 0.4  # K: so does a temperature channel to which rain and ice add this much error
SMALL_STEP = 5.0  # of the tolerance: see `Control`


@dataclass(kw_only=True, eq=False, repr=False)
class Attempt(Retrieved):
    misfit: PerChannel = absent()  # each residual in units of its error; 0 if unused
    state: NDArray = absent()  # (fov, element), without those of precipitation


def _conclude(
    channels: ChannelSet, fovs: Fovs, estimate: Gaussians, settings: Science, method: Method
) -> tuple[Attempt, NDArray]:
    """The columns of a state, and its temperature on the model's levels."""
    basis, used = channels.climatology.basis, np.isfinite(fovs.measurement)
    checked = physical_checks(basis, estimate.mean, fovs.elevation, settings.inversion)
    attempt = Attempt(
        method=np.full(len(fovs), method, np.int16),
        state=estimate.mean[:, : elements.SIZE],
        reasons=because(
            {Reason.IMPLAUSIBLE_STATE: checked.bad_temperature | checked.bad_humidity | checked.bad_surface}
        ),
        flags=flagged(
            {
                Flag.SUPERADIABATIC: checked.superadiabatic,
                Flag.SUPERSATURATED: checked.supersaturated,
                Flag.TEMPERATURE_OUT_OF_BOUNDS: checked.bad_temperature,
                Flag.HUMIDITY_OUT_OF_BOUNDS: checked.bad_humidity,
                Flag.SURFACE_OUT_OF_BOUNDS: checked.bad_surface,
            }
        ),
    )
    for instrument, part in channels.slices.items():
        attempt.flags |= flagged({INSTRUMENT_FLAGS[instrument.kind].used: used[:, part].any(axis=1)})
    attempt.add(describe(channels.climatology, estimate, checked, fovs.elevation, settings))
    if settings.microwave.precipitation == "retrieve" and method is not Method.AMSU_REGRESSION:
        add_precipitation(attempt, basis, estimate.mean, checked.temperature, fovs)
        unseen = (used & ~channels.infrared).sum(axis=1) < FEWEST_CHANNELS
        attempt.precipitation_rate[unseen] = attempt.ice_water_path[unseen] = np.nan
    # Without a channel in its band, ozone would be climatology.
    attempt.total_ozone[~used[:, channels.in_band(Band.OZONE)].any(axis=1)] = np.nan
    if settings.output.errors in ("diagonal", "wavelet"):
        inverse = error_matrix.inverse_covariance(basis, estimate.covariance, fovs.elevation, settings.output)
        attempt.add(error_matrix.compress(inverse, settings.output))
    return attempt, checked.temperature


def _find_cloud(
    channels: ChannelSet, fovs: Fovs, geometry: ViewingGeometry, guess: FirstGuess, variance: NDArray, settings: Science
) -> Treated:
    guess.guess.mean[:, elements.CLOUD_AMOUNT] = 0
    long_wave = np.where(channels.short_wave, np.nan, fovs.measurement)
    measurements = Measurements.of(long_wave, variance, (CLOUD_FIT_BIAS * channels.bias_allowance(settings)) ** 2)
    fit = fit_cloud(channels.operator, geometry, measurements, guess.prior, guess.guess.mean)
    return treat_cloud(channels, fit, fovs, guess.prior, np.sqrt(variance), settings.clouds)


def by_regression(channels: ChannelSet, fovs: Fovs, settings: Science) -> Attempt:
    """The piecewise-linear regression that otherwise starts the optimal estimation."""
    guess, cloud = first_guess(channels, fovs, settings, with_errors=True), None
    if channels.infrared.any():
        variance = error_variance(channels, fovs, settings)
        geometry = with_freezing_levels(channels, fovs.geometry(), guess.guess.mean)
        cloud = _find_cloud(channels, fovs, geometry, guess, variance, settings)
    attempt, temperature = _conclude(channels, fovs, guess.guess, settings, Method.REGRESSION)
    attempt.add(guess.fit)
    attempt.reasons |= because({Reason.GUESS_REJECTED: has(attempt.flags, Flag.GUESS_UNCERTAIN)})
    if cloud:
        attempt.add(describe_cloud(channels, cloud, temperature, fovs, settings.clouds))
    return attempt


def _judge(
    solution: Solution, failed: NDArray, used: NDArray, variance: NDArray, bias_variance: NDArray, settings: Science
) -> Attempt:
    """The measures of the fit, and the verdict on it."""
    limits, freedom = settings.inversion, solution.degrees_of_freedom
    residual = np.where(used, solution.residual[:, : used.shape[1]], np.nan)
    misfit = np.nan_to_num(np.abs(residual) / np.sqrt(variance + solution.bias_share[:, None] * bias_variance))
    poor = ~failed & ((solution.cost > limits.max_cost) | (misfit > limits.max_residual).any(axis=1))
    converged = solution.status == CONVERGED
    return Attempt(
        residual=residual,
        misfit=misfit,
        cost=solution.cost,
        iterations=solution.iterations,
        degrees_of_freedom=freedom.sum(axis=1),
        temperature_degrees_of_freedom=freedom[:, elements.SCORES[TEMPERATURE]].sum(axis=1),
        humidity_degrees_of_freedom=freedom[:, elements.SCORES[HUMIDITY]].sum(axis=1),
        flags=flagged({Flag.CONVERGED: converged, Flag.BIASED_RADIANCES: solution.bias_share > NOTABLE_BIAS_SHARE}),
        reasons=because({Reason.INVERSION_FAILED: failed, Reason.POOR_FIT: poor, Reason.NOT_CONVERGED: ~converged}),
    )


def by_optimal_estimation(channels: ChannelSet, fovs: Fovs, settings: Science) -> Attempt:
    limits, output = settings.inversion, settings.output
    guess = first_guess(channels, fovs, settings)
    geometry = with_freezing_levels(channels, fovs.geometry(), guess.guess.mean)
    variance = error_variance(channels, fovs, settings)
    if emissivity_drift(channels).any():
        clear = guess.guess.mean[:, : elements.SIZE]
        variance += drift_variance(channels, linearise(channels.operator, geometry, clear)[1])
    hidden = np.zeros(variance.shape, bool)
    if fovs.precipitating.any():
        # The regression is linear, and in rain it can land far from anything that fits.
        guess.guess.mean[:] = guess.prior.mean
        added = scattering_variance(channels, fovs, geometry, guess.prior.mean)
        variance, hidden = variance + added, channels.in_band(Band.TEMPERATURE) & (added > HIDING_ERROR**2)
    bias_variance = np.broadcast_to(channels.bias_allowance(settings) ** 2, variance.shape)
    cloud, inverted, start = None, fovs, guess.guess.mean
    if channels.infrared.any():
        cloud = _find_cloud(channels, fovs, geometry, guess, variance, settings)
        inverted, start = replace(fovs, measurement=cloud.measurement), cloud.start
        variance = variance + cloud.added_variance
        effect = np.nan_to_num(cloud.amount * (np.log(fovs.standard_pressure / cloud.top) * COOLING_PER_LOG_PRESSURE))
        bias_variance = bias_variance + channels.infrared * (NOT_GREY * effect[:, None]) ** 2

    measurements = Measurements.of(inverted.measurement, variance, bias_variance)
    # Rain is far from linear. A spectrometer's tolerance is wide, and would leave thin cloud at a wrong height.
    strict = fovs.precipitating.any() or channels.of_kind(Kind.INFRARED_SPECTROMETER).any()
    small_step = 1.0 if strict else SMALL_STEP
    control = Control(limits.max_iterations, float(limits.convergence), float(limits.expected_cost), small_step)
    solution = solve(channels.operator, geometry, measurements, guess.prior, start, control, output.averaging_kernels)
    failed = (solution.status == FAILED) | ~np.isfinite(solution.state).all(axis=1)
    solution.state[failed] = guess.prior.mean[failed]

    estimate = Gaussians(solution.state, solution.covariance)
    attempt, temperature = _conclude(channels, inverted, estimate, settings, Method.OPTIMAL_ESTIMATION)
    attempt.add(
        guess.fit, _judge(solution, failed, np.isfinite(inverted.measurement), variance, bias_variance, settings)
    )
    levels = np.array(output.levels)
    poor = sounded_by(channels, hidden | (attempt.misfit > POOR_MISFIT), fovs.grid_secant, levels)
    attempt.good_to_pressure = np.minimum(
        attempt.good_to_pressure, last_good_level(poor, levels, attempt.surface_pressure)
    )
    if output.averaging_kernels:
        attempt.add(error_matrix.averaging_kernels(channels.climatology.basis, solution.kernel, output))
    if cloud:
        if settings.clouds.treatment == "all-sky":
            amount = np.where(np.isnan(cloud.amount), cloud.amount, solution.state[:, elements.CLOUD_AMOUNT])
            top = np.minimum(np.exp(solution.state[:, elements.LOG_CLOUD_PRESSURE]), attempt.surface_pressure)
            cloud = cloud._replace(amount=amount, top=top)
        attempt.add(describe_cloud(channels, cloud, temperature, fovs, settings.clouds))
    return attempt


def by_amsu_regression(channels: ChannelSet, fovs: Fovs, settings: Science) -> Attempt:
    """From the channels below 60 GHz alone."""
    fovs, limits = replace(fovs, measurement=amsu.amsu_only(channels, fovs.measurement)), settings.inversion
    estimate, distance = amsu.amsu_regression(channels, fovs, secant_nodes(fovs, settings))
    attempt, _ = _conclude(channels, fovs, estimate, settings, Method.AMSU_REGRESSION)
    attempt.reasons |= because({Reason.POOR_FIT: distance > limits.max_cost})
    if Key.GHZ_23 in channels.keys:
        tb, secant = channels.key_temperatures(fovs.measurement), fovs.secant[:, channels.keys[Key.GHZ_23]]
        water = amsu.grody_path(limits.grody_water, tb, secant, amsu.MOST_WATER)
        liquid = amsu.grody_path(limits.grody_liquid, tb, secant, amsu.MOST_LIQUID)
        over_sea = fovs.open_sea & np.isfinite(water)
        attempt.total_precipitable_water = np.where(over_sea, water, attempt.total_precipitable_water)
        attempt.cloud_liquid_water = np.where(over_sea, liquid, attempt.cloud_liquid_water)
    return attempt
