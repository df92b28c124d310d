"""The mixture of each FOV's likeliest classes: of their own means and covariances, and of their regressions."""

from typing import NamedTuple

import numpy as np

from l2db.retrieval.guess.likelihood import BY_ELEVATION, BY_SECANT, KEPT, MEAN, Ranking, Spreads
from l2db.retrieval.inverse.gaussian import Gaussians
from l2db.retrieval.kernels import algebra
from l2db.retrieval.kernels.jit import inlined, kernel, linked
from l2db.retrieval.kernels.lanes import WIDTH, item, load, splat, store
from l2db.retrieval.kernels.signatures import Floats3D, Integers, Matrix, Vector


class States(NamedTuple):
    centre: Matrix  # (class, element)
    per_metre: Matrix
    elevation: Vector  # (class,)
    root: Floats3D  # (class, element, element)
    covariance: Floats3D
    probes: Matrix  # (element, probe): quantities whose variance is wanted even if the whole covariance is not
    probed: Matrix  # (class, probe): their variances


class Regressions(NamedTuple):
    gain: Floats3D  # (class, channel, element): coefficients on the whitened radiances
    probed: Matrix  # (class, probe): variances of their errors
    errors: Floats3D  # (class or none, element, element): the covariance of their errors


class Rows(NamedTuple):
    """The first axis is the FOV."""

    places: Integers  # in the results
    values: Matrix  # (fov, channel) K
    secant_excess: Matrix
    elevation: Vector


class Mixed(NamedTuple):
    prior: Gaussians
    guess: Gaussians  # it has covariances only if the regressions have
    probed: Matrix  # (fov, probe): the variances of the guess


class Room(NamedTuple):
    """The first axis is the class that is kept."""

    classes: Integers
    weights: Vector
    centres: Matrix
    guesses: Matrix
    probed: Matrix
    departure: Vector  # (channel,)


@inlined
def _gather(whole: Matrix, used: Integers, out: Matrix) -> None:
    for row in range(len(whole)):
        for place, channel in enumerate(used):
            out[np.uintp(row), np.uintp(place)] = item(whole, (row, channel))


@kernel
def factorise_classes(roots: Floats3D, used: Integers, variance: Matrix, root: Matrix, out: Spreads) -> None:
    """Of the used channels of radiances whose covariance is roots.T @ roots, with errors of that variance."""
    for index in range(len(roots)):
        factor = out.factor[index]
        _gather(roots[index], used, root)
        algebra.multiply_transposed(root, root, factor, True)
        for channel in range(len(factor)):
            factor[channel, channel] += item(variance, (index, channel))
        algebra.factorise(factor)


@kernel
def fit_regressions(
    classes: Integers, roots: Floats3D, used: Integers, spreads: Spreads, states: States, root: Matrix, gain: Floats3D
) -> None:
    for index in classes:
        _gather(roots[index], used, root)
        algebra.multiply_transposed(root, states.root[index], gain[index], False)
        algebra.whiten_columns(spreads.factor[index], gain[index])


@inlined
def _centre(weights: Vector, members: Matrix, mean: Vector) -> None:
    """Find the mean, and take it from the members."""
    algebra.combine(weights, members, mean)
    for kept in range(len(members)):
        algebra.add_multiple(members[kept], -1.0, mean)


@linked
def _covariance(classes: Integers, weights: Vector, members: Matrix, within: Floats3D, out: Matrix) -> None:
    for kept in range(len(members)):
        own, weight = within[classes[kept]], item(weights, kept)
        for element in range(len(out)):
            apart = item(members, (kept, element))
            for start in range(0, len(out), WIDTH):
                earlier = load(out, (element, start)) if kept else splat(0.0)
                term = load(own, (element, start)) + apart * load(members, (kept, start))
                store(out, (element, start), earlier + weight * term)


@inlined
def _regress(spreads: Spreads, states: States, fit: Regressions, rows: Rows, fov: int, kept: int, room: Room) -> None:
    index, radiances = room.classes[kept], spreads.radiances
    height = item(rows.elevation, fov) - item(states.elevation, index)
    for start in range(0, len(room.departure), WIDTH):
        expected = load(radiances, (MEAN, index, start)) + load(radiances, (BY_ELEVATION, index, start)) * height
        expected += load(radiances, (BY_SECANT, index, start)) * load(rows.secant_excess, (fov, start))
        store(room.departure, start, load(rows.values, (fov, start)) - expected)
    algebra.whiten(spreads.factor[index], room.departure)
    algebra.combine(room.departure, fit.gain[index], room.guesses[kept])
    for start in range(0, room.centres.shape[1], WIDTH):
        centre = load(states.centre, (index, start)) + height * load(states.per_metre, (index, start))
        store(room.centres, (kept, start), centre)
        store(room.guesses, (kept, start), load(room.guesses, (kept, start)) + centre)


@kernel
def mix(
    spreads: Spreads, states: States, fit: Regressions, ranking: Ranking, rows: Rows, room: Room, out: Mixed
) -> None:
    for fov, place in enumerate(rows.places):
        count, whole = 0, np.float32(0.0)
        while count < KEPT and item(ranking.weights, (count, fov)) > 0:
            room.classes[count] = item(ranking.classes, (count, fov))
            room.weights[count] = item(ranking.weights, (count, fov))
            _regress(spreads, states, fit, rows, fov, count, room)
            whole += item(room.weights, count)
            count += 1
        store(room.weights, 0, load(room.weights, 0) / whole)
        centres, guesses, probed = room.centres[:count], room.guesses[:count], room.probed[:count]
        _centre(room.weights, centres, out.prior.mean[place])
        _centre(room.weights, guesses, out.guess.mean[place])
        _covariance(room.classes, room.weights, centres, states.covariance, out.prior.covariance[place])
        if len(fit.errors):
            _covariance(room.classes, room.weights, guesses, fit.errors, out.guess.covariance[place])
        algebra.multiply(guesses, states.probes, probed, False)
        for kept in range(count):
            for start in range(0, probed.shape[1], WIDTH):
                apart = load(probed, (kept, start))
                store(probed, (kept, start), load(fit.probed, (room.classes[kept], start)) + apart * apart)
        algebra.combine(room.weights, probed, out.probed[place])
