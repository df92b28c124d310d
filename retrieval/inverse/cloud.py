"""Finding the cloud: the chi-square method (IASI specification, 5.5.4.2) and CO2 slicing (5.5.4.1).

Radiance is linear in cloud amount, so each level has a best amount in closed form. The misfit is weighed with the
prior's covariance as well as the noise, which stops an uncertain skin temperature from passing for low cloud.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from l2db.retrieval.forward import layout
from l2db.retrieval.forward.layout import Spectroscopy
from l2db.retrieval.forward.transfer import band_of, overcast_radiance, planck
from l2db.retrieval.inverse.gaussian import Gaussians, project
from l2db.retrieval.inverse.operator import Operator, ViewingGeometry, Work, differentiate, evaluate, make_work
from l2db.retrieval.inverse.solver import Measurements, without_unused
from l2db.retrieval.kernels import algebra
from l2db.retrieval.kernels.jit import inlined, kernel
from l2db.retrieval.kernels.lanes import WIDTH, empty, item, load, pack, padded, pick, splat, store, zeros
from l2db.retrieval.kernels.signatures import Floats3D, Integers, Matrix, Vector

HIGHEST_TOP, LOWEST_TOP = 105.0, 1000.0  # hPa
NEAR_GROUND = 0.98  # of surface pressure: no top is tried below it
LEVEL_CROWDING = 1.25  # exponent that brings the levels tried closer together low down
ANY_TEMPERATURE = 200.0  # K: keeps the radiance of an unused channel finite
THICKEST = 1.04  # amount that noise can give a black cloud
NOT_GREY = 0.01  # error of a grey cloud's effect, as a share of it
SLICING_FROM, SLICING_TO = 700.0, 755.0  # cm-1
SLICING_SIGNAL = 5.0  # times the error
SLICING_LOWEST = 700.0  # hPa: below it the ratio has no contrast


class CloudFit(NamedTuple):
    """What the radiances say of a cloud at each level. They are in K, by the clear-sky slope of Planck's function."""

    clear: Matrix  # (case, channel): the first guess's clear-sky brightness temperature
    departure: Matrix  # (case, channel): observed less clear
    signal: Floats3D  # (case, channel, level): overcast less clear; 0 below ground
    projection: Matrix  # (case, level): of the innovation on the signal, both whitened
    strength: Matrix  # (case, level): the whitened signal's square
    clear_state: Matrix  # (case, element): the linear solution with no cloud
    per_amount: Floats3D  # (case, level, element): what a unit of cloud takes from it


class _Scratch(NamedTuple):
    cross: Matrix  # K B
    factor: Matrix
    variance: Vector
    innovation: Vector
    offset: Vector
    by_level: Matrix  # (level, channel): the signal
    signal: Matrix  # (channel, level)


def cloud_levels(pressure: NDArray) -> NDArray:
    """Indices of the levels that are tried: 32 of them, closest together low down."""
    candidates = np.flatnonzero((pressure > HIGHEST_TOP) & (pressure < LOWEST_TOP))
    share = 1 - np.linspace(1, 0, 2 * WIDTH) ** LEVEL_CROWDING
    return np.unique(candidates[np.round(share * (len(candidates) - 1)).astype(int)])


@inlined
def _signals(
    model: Spectroscopy,
    measurements: Measurements,
    case: int,
    levels: Integers,
    work: Work,
    scratch: _Scratch,
    fit: CloudFit,
) -> None:
    """The departures and their variance, and the signal of a cloud at each level."""
    out, lowest = work.out, NEAR_GROUND * work.scene.scalars[layout.SURFACE_PRESSURE]
    for start in range(0, model.channels, WIDTH):
        here, infrared, clear = (case, start), load(model.infrared, start), load(out.radiance, start)
        used, sweep = load(measurements.used, here), work.scratch.sweep[start // WIDTH]
        observed = planck(band_of(model, start), pick(used, load(measurements.values, here), ANY_TEMPERATURE))
        kelvin = used * load(out.kelvin_per_radiance, start)
        departure = kelvin * (observed - clear)
        not_grey = NOT_GREY * infrared * departure
        variance = load(measurements.variance, here) + load(measurements.bias_variance, here) + not_grey * not_grey
        store(scratch.variance, start, variance)
        store(fit.departure, here, departure)
        store(fit.clear, here, load(out.brightness_temperature, start))
        for index, level in enumerate(levels):
            overcast = overcast_radiance(sweep, level) if model.pressure[level] < lowest else clear
            store(scratch.by_level, (index, start), infrared * kelvin * (overcast - clear))
    algebra.transpose(scratch.by_level, fit.signal[case])


@kernel
def _fit(
    operator: Operator,
    geometry: ViewingGeometry,
    measurements: Measurements,
    prior: Gaussians,
    levels: Integers,
    work: Work,
    scratch: _Scratch,
    fit: CloudFit,
) -> None:
    for case in range(len(fit.clear)):
        state = fit.clear_state[case]
        evaluate(operator, geometry, case, state, work)
        differentiate(operator, geometry, case, state, work)
        _signals(operator.model, measurements, case, levels, work, scratch, fit)
        without_unused(measurements.used[case], work.jacobian)
        project(prior.covariance[case], work.jacobian, scratch.cross, scratch.factor)
        for channel in range(len(scratch.factor)):
            scratch.factor[channel, channel] += item(scratch.variance, channel)
            algebra.copy(fit.signal[case, channel], scratch.signal[channel])
        if not algebra.factorise(scratch.factor):
            for index in range(len(levels)):
                algebra.fill(fit.per_amount[case, index], 0.0)
            continue
        for start in range(0, len(state), WIDTH):
            store(scratch.offset, start, load(state, start) - load(prior.mean, (case, start)))
        algebra.combine(scratch.offset, work.jacobian, scratch.innovation)
        algebra.add_multiple(scratch.innovation, 1.0, fit.departure[case])
        algebra.whiten(scratch.factor, scratch.innovation)
        algebra.whiten_columns(scratch.factor, scratch.signal)
        algebra.whiten_columns(scratch.factor, scratch.cross)
        algebra.combine(scratch.innovation, scratch.signal, fit.projection[case])
        for start in range(0, scratch.signal.shape[1], WIDTH):
            strength = splat(0.0)
            for channel in range(len(scratch.signal)):
                strength += load(scratch.signal, (channel, start)) * load(scratch.signal, (channel, start))
            store(fit.strength, (case, start), strength)
        algebra.combine(scratch.innovation, scratch.cross, state)
        algebra.add_multiple(state, 1.0, prior.mean[case])
        algebra.multiply_transposed(scratch.signal, scratch.cross, fit.per_amount[case], False)


def fit_cloud(
    operator: Operator, geometry: ViewingGeometry, measurements: Measurements, prior: Gaussians, guess: NDArray
) -> CloudFit:
    """Linearised about `guess`, whose cloud amount must be 0. The levels are `cloud_levels`."""
    levels = cloud_levels(operator.model.pressure)
    (cases, size), channels, count = guess.shape, operator.model.channels, len(levels)
    fit = CloudFit(
        clear=empty(cases, channels),
        departure=empty(cases, channels),
        signal=empty(cases, channels, count),
        projection=zeros(cases, count),
        strength=zeros(cases, count),
        clear_state=pack(guess),
        per_amount=empty(cases, count, size),
    )
    scratch = _Scratch(
        cross=zeros(channels, size),
        factor=zeros(channels, channels),
        variance=zeros(channels),
        innovation=zeros(channels),
        offset=zeros(size),
        by_level=zeros(padded(count), channels),
        signal=zeros(channels, count),
    )
    _fit(operator, geometry, measurements, prior, levels, make_work(operator, size), scratch, fit)
    by_level = {name: getattr(fit, name)[..., :count] for name in ("signal", "projection", "strength")}
    return fit._replace(clear=fit.clear[:, :channels], departure=fit.departure[:, :channels], **by_level)


class Cloud(NamedTuple):
    """By case."""

    level: NDArray  # index into `cloud_levels`
    amount: NDArray
    amount_spread: NDArray
    log_pressure_spread: NDArray
    clear_probability: NDArray


def weigh_levels(
    fit: CloudFit, pressure: NDArray, expected: NDArray, level_prior: NDArray, clear_prior: NDArray
) -> Cloud:
    """The likeliest cloud. `expected` is (2, case): the mean and spread of its amount before the radiances are seen."""
    mean, spread = expected[:, :, None]
    precision = fit.strength + spread**-2
    amount = np.clip((fit.projection + mean * spread**-2) / precision, 0, 1)
    evidence = amount * fit.projection - 0.5 * (amount**2 * fit.strength + ((amount - mean) / spread) ** 2)
    weight = level_prior * np.gradient(pressure) * (fit.strength > 0) + 1e-30
    evidence += np.log(weight / weight.sum(axis=1, keepdims=True) / (spread * np.sqrt(precision)))
    best = evidence.max(axis=1)
    share = np.exp(evidence - best[:, None])
    odds = np.exp(np.minimum(best + np.log(share.sum(axis=1) * (1 / clear_prior - 1)), 50))
    share /= share.sum(axis=1, keepdims=True)
    log_pressure = np.log(pressure)
    level = np.abs(log_pressure - (share * log_pressure).sum(axis=1, keepdims=True)).argmin(axis=1)
    chosen = amount[np.arange(len(level)), level]
    amount_variance = (share * ((amount - chosen[:, None]) ** 2 + np.minimum(1 / precision, 1 / 12))).sum(axis=1)
    height_variance = (share * (log_pressure - log_pressure[level, None]) ** 2).sum(axis=1)
    return Cloud(level, chosen, np.sqrt(amount_variance), np.sqrt(height_variance), 1 / (1 + odds))


def slice_co2(
    fit: CloudFit, wavenumber: NDArray, window: int, error: NDArray, pressure: NDArray
) -> tuple[NDArray, NDArray]:
    """Level and amount, or NaN, by the ratio of each CO2 channel's cloud signal to the window's (Eq. 32-39)."""
    band = (wavenumber > SLICING_FROM) & (wavenumber < SLICING_TO)
    departure, window_departure = fit.departure[:, band], fit.departure[:, window, None]
    overcast_window = np.where(fit.signal[:, window] < -1, fit.signal[:, window], np.nan)
    ratio = fit.signal[:, band] / overcast_window[:, None]
    usable = departure < -SLICING_SIGNAL * error[:, band]
    usable &= window_departure < -SLICING_SIGNAL * error[:, window, None]
    misfit = np.abs(departure[..., None] / np.minimum(window_departure, -1e-3)[..., None] - ratio)
    too_thin = (window_departure / overcast_window > THICKEST)[:, None]
    misfit = np.where(np.isnan(misfit) | too_thin, np.inf, misfit)
    found = misfit.argmin(axis=-1)
    sensitivity = np.take_along_axis(np.nan_to_num(np.gradient(ratio, np.log(pressure), axis=-1)), found[..., None], -1)
    weight = np.square(sensitivity[..., 0]) * (usable & np.isfinite(misfit.min(axis=-1)))
    top = (weight * pressure[found]).sum(axis=1) / np.maximum(weight.sum(axis=1), math.ulp(1.0))
    level = np.abs(pressure - top[:, None]).argmin(axis=1)
    amount = np.minimum(window_departure[:, 0] / overcast_window[np.arange(len(level)), level], 1)
    return level, np.where((weight.sum(axis=1) > 0) & (top < SLICING_LOWEST), amount, np.nan)
