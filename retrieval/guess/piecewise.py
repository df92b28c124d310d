"""Piecewise-linear regression (IASI specification, 5.4), from classes that are joint Gaussians of state and radiances.

Within a class the forward model is linear, so the regression on any set of channels follows from one covariance.
The classes that fit a FOV give the first guess, with their regressions, and the prior, with their own means and
covariances. The prior has thus seen the radiances only through the choice of classes, and errors stay honest.
"""

import threading
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from l2db.ingest.batch import groups
from l2db.retrieval.channels import ChannelSet
from l2db.retrieval.fovs import Fovs
from l2db.retrieval.guess.classes import class_radiances, class_states, habitats_of, surface_weights
from l2db.retrieval.guess.likelihood import CHANNELS_AT_ONCE, KEPT, Ranking, Seen, Spreads, rank_classes
from l2db.retrieval.guess.mixture import Mixed, Regressions, Room, Rows, factorise_classes, fit_regressions, mix
from l2db.retrieval.inverse.gaussian import Gaussians
from l2db.retrieval.kernels.jit import link
from l2db.retrieval.kernels.lanes import empty, pack, pack_with_last, zeros
from l2db.retrieval.once import once
from l2db.retrieval.settings import Microwave

NARROW_CHANNELS, FEW_FOVS, MANY_FOVS = 48, 4, 40


class _Fit:
    """The classes at one zenith angle, on one set of channels. A regression is fitted when it is first needed."""

    def __init__(self, channels: ChannelSet, node: float, variances: tuple[float, ...]) -> None:
        """For channels with errors of those variances; one with none is not used."""
        link()
        variance, whole = np.array(variances), class_radiances(channels, node)
        self.used, self.states = np.flatnonzero(variance), class_states(channels.climatology)
        # The channels that make up a whole number of fours tell nothing.
        count, self.size = len(whole.root), -(-len(self.used) // CHANNELS_AT_ONCE) * CHANNELS_AT_ONCE
        factor, log_volume, self._root = empty(count, self.size, self.size), zeros(count), whole.root
        self.spreads = Spreads(pack(whole.radiances[..., self.used]), factor, log_volume)
        errors = pack(whole.floor[:, self.used] + variance[self.used], fill=1.0)
        self._part = zeros(whole.root.shape[1], self.size)  # room for one class's root, in the used channels
        factorise_classes(whole.root, self.used, errors, self._part, self.spreads)
        with np.errstate(invalid="ignore", divide="ignore"):  # a class that could not be factorised is never chosen
            log_volume[:count] = np.log(np.diagonal(factor, axis1=1, axis2=2)).sum(axis=1)
        self._gain = empty(count, self.size, self.states.centre.shape[1])
        self._probed = zeros(count, self.states.probes.shape[1])
        self._fitted, self._fitting = np.zeros(count, bool), threading.Lock()

    def regressions(self, classes: NDArray, with_errors: bool) -> Regressions:
        """They hold only for those classes."""
        states = self.states
        with self._fitting:
            if len(new := classes[~self._fitted[classes]]):
                fit_regressions(new, self._root, self.used, self.spreads, states, self._part, self._gain)
                self._probed[new] = states.probed[new] - np.square(self._gain[new] @ states.probes).sum(axis=1)
                self._fitted[new] = True
        errors = empty(len(self._gain) if with_errors else 0, *states.covariance.shape[1:])
        if with_errors:
            errors[classes] = states.covariance[classes] - self._gain[classes].mT @ self._gain[classes]
        return Regressions(self._gain, self._probed, errors)


# One for ATOVS takes up to 4 MB, and one for IASI 30 MB.
_narrow_fits, _wide_fits = (once(count)(_Fit) for count in (60, 14))


def _fit_for(channels: ChannelSet, node: float, variances: tuple[float, ...], fovs: int) -> _Fit:
    """Rare sets of channels are not kept, since they would push out the usual ones."""
    wide = len(variances) > NARROW_CHANNELS
    if fovs < (MANY_FOVS if wide else FEW_FOVS):
        return _Fit(channels, node, variances)
    return (_wide_fits if wide else _narrow_fits)(channels, node, variances)


class _Group(NamedTuple):
    """FOVs that share a zenith class and a set of channels."""

    rows: Rows
    fit: _Fit
    ranking: Ranking


def _ranked(
    channels: ChannelSet, fovs: Fovs, node: NDArray, variance: NDArray, settings: Microwave
) -> Iterator[_Group]:
    habitats, log_surface = habitats_of(channels.climatology), np.log(surface_weights(fovs, settings))
    usable = np.isfinite(fovs.measurement) & ~channels.short_wave
    noise_steps = np.round(fovs.noise_ratio[:, (fovs.noise_ratio > 1).any(axis=0)]).astype(int)
    for places in groups(np.unique(node, return_inverse=True)[1], usable, *noise_steps.T):
        secant = float(node[places[0]])
        fit = _fit_for(channels, secant, tuple((variance[places[0]] * usable[places[0]]).tolist()), len(places))
        values, excess = pack(fovs.measurement[places][:, fit.used]), pack(fovs.secant[places][:, fit.used] - secant)
        by_fov = values[:, : fit.size].T, excess[:, : fit.size].T, fovs.elevation[places], np.abs(fovs.latitude[places])
        seen = Seen(*map(pack_with_last, (*by_fov, log_surface[:, places])))
        yield _Group(Rows(places, values, excess, seen.elevation), fit, rank_classes(habitats, fit.spreads, seen))


def log_evidence(channels: ChannelSet, fovs: Fovs, node: NDArray, variance: NDArray, settings: Microwave) -> NDArray:
    """How well all the classes together explain each FOV. The arguments are those of `regress`."""
    evidence = np.zeros(len(fovs))
    for rows, _, ranking in _ranked(channels, fovs, node, variance, settings):
        evidence[rows.places] = ranking.log_evidence[: len(rows.places)]
    return evidence


def regress(
    channels: ChannelSet, fovs: Fovs, node: NDArray, variance: NDArray, settings: Microwave, with_errors: bool
) -> Mixed:
    """`node` is each FOV's class of secant, and `variance` is by FOV and channel."""
    count, (size, probes) = len(fovs), class_states(channels.climatology).probes.shape
    prior, guess = (Gaussians(empty(count, size), empty(each, size, size)) for each in (count, count * with_errors))
    mixed = Mixed(prior, guess, empty(count, probes))
    for rows, fit, ranking in _ranked(channels, fovs, node, variance, settings):
        chosen = np.flatnonzero(np.bincount(ranking.classes[ranking.weights > 0].astype(int)))
        centres, guesses = zeros(2, KEPT, size)
        room = Room(np.zeros(KEPT, int), zeros(KEPT), centres, guesses, zeros(KEPT, probes), zeros(fit.size))
        mix(fit.spreads, fit.states, fit.regressions(chosen, with_errors), ranking, rows, room, mixed)
    return mixed
