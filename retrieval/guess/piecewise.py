"""Piecewise-linear regression (IASI specification, 5.4), from classes that are joint Gaussians of state and radiances.

Within a class the forward model is linear, so the regression on any set of channels follows from one covariance.
The classes that fit a view give the first guess, with their regressions, and the prior, with their own means and
covariances. The prior has thus seen the radiances only through the choice of classes, and errors stay honest.
"""

import math
import threading
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from l2db.retrieval import atmosphere
from l2db.retrieval.channels import SHORT_WAVE, ChannelSet
from l2db.retrieval.files import Variables, locate
from l2db.retrieval.guess.climatology import COAST, ICE, LAND, SEA
from l2db.retrieval.inverse import state as of
from l2db.retrieval.inverse.gaussian import Gaussians
from l2db.retrieval.inverse.operator import Views, linearise, make_views
from l2db.retrieval.kernels import algebra
from l2db.retrieval.kernels.jit import kernel, subroutine
from l2db.retrieval.kernels.lanes import WIDTH, load, pack, splat, store, zeros

FIT_KIND = "regression fit"
KEPT = 6  # classes that are mixed for a view
TEMPERING = 0.5  # of the log likelihood: real classes have longer tails than Gaussians
CURVATURE = 0.05  # what a class's linearisation misses, as a share of each channel's spread
# Clouds that span what cloud does to the infrared: top as a fraction of surface pressure, and amount.
CLOUDS = ((0.2, 0.3), (0.25, 0.9), (0.35, 0.5), (0.45, 0.9), (0.6, 0.6), (0.75, 0.9), (0.88, 0.7), (0.6, 0.0))
CLOUD_CURVATURE = 0.1
OTHER_SURFACE = 1e-3  # prior weight of a surface that the map does not show: a lake, an ice shelf, a flood
NIGHT = 180.0
NARROW_CHANNELS, FEW_VIEWS, MANY_VIEWS = 48, 4, 40


class Classes(NamedTuple):
    """The radiance side of the classes, at one zenith angle."""

    radiances: NDArray  # (3, class, channel): mean, its slope by secant, and by elevation
    root: NDArray  # (class, element + cloud, channel): root.T @ root is their covariance
    floor: NDArray  # (class, channel) variance


class States(NamedTuple):
    centre: NDArray  # (class, element)
    per_metre: NDArray
    elevation: NDArray  # (class,)
    root: NDArray  # (class, element, element)
    covariance: NDArray


class Regressions(NamedTuple):
    """Each class's regression at one zenith angle, on one set of channels."""

    radiances: NDArray  # (3, class, channel)
    factor: NDArray  # (class, channel, channel): Cholesky factor of the radiances' covariance, with their errors
    gain: NDArray  # (class, channel, element): coefficients on the whitened radiances
    spread: NDArray  # (class, element, element): covariance of the regression's errors


class _Group(NamedTuple):
    """Views that share a zenith class and a set of channels, with arrays for those channels alone."""

    values: NDArray  # (channel, view)
    secant_excess: NDArray  # (channel, view)
    elevation: NDArray  # (view,)
    departure: NDArray  # (channel, view)


def fit_file(channels: ChannelSet) -> str:
    return f"regression-{channels.platform.name.lower()}-{channels.instruments[0].name}.nc"


@lru_cache(maxsize=4)
def class_states(channels: ChannelSet) -> States:
    climatology = channels.climatology
    variance, vectors = np.linalg.eigh(climatology.covariance.astype(np.float64))
    root = (vectors * np.sqrt(np.maximum(variance, 0))[:, None]).transpose(0, 2, 1)
    parts = (climatology.centre, climatology.per_metre, climatology.elevation, root, climatology.covariance)
    return States(*map(pack, parts))


def uniform_views(channels: ChannelSet, secant: float, elevation: NDArray) -> Views:
    secants, night = np.full((len(elevation), len(channels)), secant), np.full(len(elevation), NIGHT)
    return make_views(channels.operator.model, secants, atmosphere.standard_surface_pressure(elevation), night)


def _cloud_effects(channels: ChannelSet, views: Views, clear: NDArray) -> NDArray:
    """(class, cloud, channel) K."""
    effects = np.zeros((len(clear), len(CLOUDS), len(channels)), np.float32)
    for index, (top, amount) in enumerate(CLOUDS):
        if amount and channels.infrared.any():
            states = channels.climatology.centre.copy()
            states[:, of.CLOUD_AMOUNT], states[:, of.LOG_CLOUD_PRESSURE] = amount, np.log(top * views.standard_pressure)
            effects[:, index] = linearise(channels.operator, views, states, jacobian=False)[0] - clear
    return effects


@lru_cache(maxsize=40)
def class_radiances(channels: ChannelSet, secant: float) -> Classes:
    climatology, step = channels.climatology, 0.02
    views, further = (uniform_views(channels, secant + extra, climatology.elevation) for extra in (0, step))
    clear, jacobian = linearise(channels.operator, views, climatology.centre)
    by_secant = (linearise(channels.operator, further, climatology.centre, jacobian=False)[0] - clear) / step
    by_elevation = np.einsum("ke,kec->kc", climatology.per_metre, jacobian)
    by_elevation -= jacobian[:, of.PRESSURE_RATIO] * 1000 / atmosphere.SCALE_HEIGHT
    root = class_states(channels).root @ jacobian
    clouds = _cloud_effects(channels, views, clear)
    mean = clouds.mean(axis=1)
    floor = CURVATURE**2 * np.square(root).sum(axis=1) + CLOUD_CURVATURE**2 * clouds.var(axis=1)
    root = np.concatenate([root, (clouds - mean[:, None]) / math.sqrt(len(CLOUDS) / 2)], axis=1)
    if (path := locate(fit_file(channels), channels.folder)).exists():
        fit = Variables(path, FIT_KIND)
        if np.array_equal(fit["centre"], climatology.centre):
            mean += fit["offset"]
    return Classes(np.stack([clear + mean, by_secant, by_elevation]), root, floor)


@kernel
def _fit(root: NDArray, variance: NDArray, states: States, out: Regressions, work: NDArray) -> None:
    for index in range(len(root)):
        factor, gain = out.factor[index], out.gain[index]
        algebra.multiply_upper(root[index], root[index], factor)
        for channel in range(len(factor)):
            factor[channel, channel] += variance[index, channel]
        algebra.factorise(factor)
        algebra.multiply(root[index], states.root[index], gain)
        algebra.whiten_columns(factor, gain)
        algebra.multiply(gain, gain, work)
        for element in range(of.SIZE):
            algebra.copy(states.covariance[index, element], out.spread[index, element])
            algebra.add_multiple(out.spread[index, element], -1.0, work[element])


def _regressions(channels: ChannelSet, node: float, variances: tuple[float, ...]) -> Regressions:
    """For channels with errors of those variances; one with none is not used."""
    variance, whole = np.array(variances), class_radiances(channels, node)
    used = np.flatnonzero(variance)
    count, size = len(whole.root), len(used)
    out = Regressions(
        pack(whole.radiances[..., used]),
        zeros(count, size, size),
        zeros(count, size, of.SIZE),
        zeros(count, of.SIZE, of.SIZE),
    )
    root, errors = pack(whole.root.take(used, axis=-1)), pack(whole.floor[:, used] + variance[used])
    _fit(root, errors, class_states(channels), out, zeros(of.SIZE, of.SIZE))
    return out


# One for ATOVS takes 5 MB, and one for IASI 20 MB.
_narrow_regressions, _wide_regressions = (lru_cache(maxsize=count)(_regressions) for count in (40, 14))
_SETTING_UP = threading.Lock()  # threads start on the same zenith classes, and would each compute them


def _regressions_for(channels: ChannelSet, node: float, variances: tuple[float, ...], views: int) -> Regressions:
    """Rare sets of channels are not kept, since they would push out the usual ones."""
    wide = len(variances) > NARROW_CHANNELS
    if views < (MANY_VIEWS if wide else FEW_VIEWS):
        return _regressions(channels, node, variances)
    with _SETTING_UP:
        return (_wide_regressions if wide else _narrow_regressions)(channels, node, variances)


@kernel
def _likelihoods(fit: Regressions, states: States, group: _Group, out: NDArray) -> None:
    """(class, view) log likelihoods, 16 views at a time."""
    channels, radiances = len(group.values), fit.radiances
    for index in range(len(out)):
        factor = fit.factor[index]
        log_volume = 0.0
        for channel in range(channels):
            log_volume += math.log(factor[channel, channel])
            for start in range(0, out.shape[1], WIDTH):
                height = load(group.elevation, start) - states.elevation[index]
                expected = radiances[0, index, channel] + radiances[2, index, channel] * height
                expected += radiances[1, index, channel] * load(group.secant_excess, (channel, start))
                store(group.departure, (channel, start), load(group.values, (channel, start)) - expected)
        algebra.whiten_columns(factor, group.departure)
        for start in range(0, out.shape[1], WIDTH):
            distance = splat(0.0)
            for channel in range(channels):
                distance += load(group.departure, (channel, start)) * load(group.departure, (channel, start))
            store(out, (index, start), -0.5 * distance - log_volume)


@subroutine
def _collapse(weights: NDArray, chosen: NDArray, means: NDArray, spread: NDArray, out: Gaussians, case: int) -> None:
    """The mean and covariance of a mixture."""
    algebra.combine(weights, means, out.mean[case])
    for kept in range(len(means)):
        algebra.add_multiple(means[kept], -1.0, out.mean[case])
    for element in range(of.SIZE):
        for start in range(0, of.SIZE, WIDTH):
            total = splat(0.0)
            for kept in range(len(means)):
                within = load(spread, (chosen[kept], element, start))
                total += weights[kept] * (within + means[kept, element] * load(means, (kept, start)))
            store(out.covariance, (case, element, start), total)


class _Mixture(NamedTuple):
    rows: NDArray  # (view,) where each view's results go
    chosen: NDArray  # (view, kept) classes
    weights: NDArray
    means: NDArray  # (2, kept, element)
    departure: NDArray  # (channel,)


@kernel
def _mix(fit: Regressions, states: States, group: _Group, mix: _Mixture, prior: Gaussians, guess: Gaussians) -> None:
    radiances, departure = fit.radiances, mix.departure
    for view in range(len(mix.chosen)):
        for kept, index in enumerate(mix.chosen[view]):
            height = group.elevation[view] - states.elevation[index]
            for channel in range(len(group.values)):
                expected = radiances[0, index, channel] + radiances[2, index, channel] * height
                expected += radiances[1, index, channel] * group.secant_excess[channel, view]
                departure[channel] = group.values[channel, view] - expected
            algebra.whiten(fit.factor[index], departure)
            algebra.copy(states.centre[index], mix.means[0, kept])
            algebra.add_multiple(mix.means[0, kept], height, states.per_metre[index])
            algebra.combine(departure, fit.gain[index], mix.means[1, kept])
            algebra.add_multiple(mix.means[1, kept], 1.0, mix.means[0, kept])
        _collapse(mix.weights[view], mix.chosen[view], mix.means[0], states.covariance, prior, mix.rows[view])
        _collapse(mix.weights[view], mix.chosen[view], mix.means[1], fit.spread, guess, mix.rows[view])


def class_log_priors(channels: ChannelSet, land_fraction: NDArray, elevation: NDArray, may_freeze: NDArray) -> NDArray:
    """(view, class)."""
    climatology = channels.climatology
    mixed = np.clip(np.minimum(land_fraction, 1 - land_fraction) * 10, 0, 1)
    by_surface = np.zeros((len(elevation), 4), np.float32)
    by_surface[:, SEA] = (1 - land_fraction) ** 2
    by_surface[:, ICE] = (1 - land_fraction) * may_freeze * 0.3
    by_surface[:, LAND], by_surface[:, COAST] = land_fraction**2, mixed
    height = (elevation[:, None].astype(np.float32) - climatology.elevation) / climatology.elevation_spread
    shares = climatology.share / climatology.elevation_spread
    return np.log((by_surface + OTHER_SURFACE)[:, climatology.surface] * shares) - 0.5 * height**2


def informative(channels: ChannelSet) -> NDArray:
    return channels.wavenumber < SHORT_WAVE


def regress(
    channels: ChannelSet,
    node: float,
    values: NDArray,
    secant: NDArray,
    variance: NDArray,
    elevation: NDArray,
    log_prior: NDArray,
    rows: NDArray,
    prior: Gaussians,
    guess: Gaussians,
) -> None:
    """Fill those `rows` of the prior and the regression, for views near the secant `node` with the same channels.

    `values` and `secant` are (view, channel); `variance` is that of each channel's error.
    """
    used = np.isfinite(values[0]) & informative(channels)
    fit = _regressions_for(channels, node, tuple(variance * used), len(values))
    states, views, count, size = class_states(channels), len(values), len(fit.factor), int(used.sum())
    group = _Group(pack(values[:, used].T), pack(secant[:, used].T - node), pack(elevation), zeros(size, views))
    likelihood = zeros(count, views)
    _likelihoods(fit, states, group, likelihood)

    score = TEMPERING * np.nan_to_num(likelihood[:, :views].T, nan=-1e30) + log_prior
    chosen = np.sort(np.argpartition(-score, min(KEPT, count) - 1, axis=1)[:, :KEPT], axis=1)
    weights = np.take_along_axis(score, chosen, axis=1)
    weights = np.exp(weights - weights.max(axis=1, keepdims=True))
    shares = pack(weights / weights.sum(axis=1, keepdims=True))
    mixture = _Mixture(rows, np.ascontiguousarray(chosen), shares, zeros(2, weights.shape[1], of.SIZE), zeros(size))
    _mix(fit, states, group, mixture, prior, guess)
