"""How likely each class is to have given each FOV's radiances, 16 FOVs at a time.

    score = ln prior - TEMPERING * (ln |U| + |inverse(U.T) (y - class mean)|² / 2),   where U.T @ U is its covariance

A class counts for a FOV only if its score is within CUT_OFF of the best. The sum of squares grows channel by channel,
so most classes are seen not to count after a few channels. That saves time, and changes no result.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from l2db.retrieval.kernels.formulas import exp, log
from l2db.retrieval.kernels.jit import inlined, kernel
from l2db.retrieval.kernels.lanes import WIDTH, Lanes, empty, item, load, maximum, pick, splat, store, total
from l2db.retrieval.kernels.signatures import Floats3D, Integers, Matrix, Vector

KEPT = 6  # classes that are mixed for a FOV
TEMPERING = 0.6  # of the log likelihood: real classes have longer tails than Gaussians
CUT_OFF = 8.0
IMPOSSIBLE = -1e30
OTHER_LATITUDE = 0.02  # prior weight of air that is far from where the training found it
CHANNELS_AT_ONCE = 4
MEAN, BY_SECANT, BY_ELEVATION = range(3)  # the rows of a class's radiances


class Habitats(NamedTuple):
    """Where each class is found."""

    surface: Integers
    log_share: Vector  # for each metre of elevation
    elevation: Vector
    elevation_spread: Vector
    latitude: Vector
    latitude_spread: Vector


class Spreads(NamedTuple):
    """The radiances of each class, in a number of channels that CHANNELS_AT_ONCE divides."""

    radiances: Floats3D  # (3, class, channel)
    factor: Floats3D  # (class, channel, channel): U
    log_volume: Vector  # (class,): ln |U|


class Seen(NamedTuple):
    """The last axis is the FOV. Its spare lanes repeat the last one."""

    values: Matrix  # (channel, fov) K
    secant_excess: Matrix  # (channel, fov): over that of the classes' radiances
    elevation: Vector
    latitude: Vector  # degrees from the equator
    log_surface: Matrix  # (surface, fov): of its prior weight


class Ranking(NamedTuple):
    """The likeliest classes, from the best down. One that does not count has no weight."""

    classes: Matrix  # (KEPT, fov)
    weights: Matrix  # (KEPT, fov), relative to the best
    log_evidence: Vector  # (fov,): of all the classes together


@inlined
def _log_prior(habitats: Habitats, index: int, seen: Seen, start: int) -> Lanes:
    height = (load(seen.elevation, start) - item(habitats.elevation, index)) / item(habitats.elevation_spread, index)
    away = (load(seen.latitude, start) - item(habitats.latitude, index)) / item(habitats.latitude_spread, index)
    of_place = log(exp(-0.5 * away * away) + OTHER_LATITUDE) - 0.5 * height * height
    return load(seen.log_surface, (habitats.surface[index], start)) + item(habitats.log_share, index) + of_place


@inlined
def _departure(radiances: Floats3D, index: int, channel: int, seen: Seen, start: int, height: Lanes) -> Lanes:
    expected = item(radiances, (MEAN, index, channel)) + item(radiances, (BY_ELEVATION, index, channel)) * height
    expected += item(radiances, (BY_SECANT, index, channel)) * load(seen.secant_excess, (channel, start))
    return load(seen.values, (channel, start)) - expected


@inlined
def _score(
    spreads: Spreads, index: int, seen: Seen, start: int, height: Lanes, score: Lanes, floor: Lanes, white: Matrix
) -> Lanes:
    """From the log prior. It stops when every FOV is under its floor."""
    factor, radiances = spreads.factor[index], spreads.radiances
    score -= TEMPERING * item(spreads.log_volume, index)
    for first in range(0, len(factor), CHANNELS_AT_ONCE):
        if total(pick(score - floor, 1.0, 0.0)) == 0:
            break
        second, third, fourth = first + 1, first + 2, first + 3
        a = _departure(radiances, index, first, seen, start, height)
        b = _departure(radiances, index, second, seen, start, height)
        c = _departure(radiances, index, third, seen, start, height)
        d = _departure(radiances, index, fourth, seen, start, height)
        for above in range(first):
            known = load(white, above)
            a -= item(factor, (above, first)) * known
            b -= item(factor, (above, second)) * known
            c -= item(factor, (above, third)) * known
            d -= item(factor, (above, fourth)) * known
        a /= item(factor, (first, first))
        b = (b - item(factor, (first, second)) * a) / item(factor, (second, second))
        c = (c - item(factor, (first, third)) * a - item(factor, (second, third)) * b) / item(factor, (third, third))
        d -= item(factor, (first, fourth)) * a + item(factor, (second, fourth)) * b
        d = (d - item(factor, (third, fourth)) * c) / item(factor, (fourth, fourth))
        store(white, first, a)
        store(white, second, b)
        store(white, third, c)
        store(white, fourth, d)
        score -= 0.5 * TEMPERING * (a * a + b * b + c * c + d * d)
    return maximum(score, IMPOSSIBLE)


@inlined
def _keep_likeliest(scores: Matrix, start: int, best: Lanes, out: Ranking) -> None:
    evidence = splat(0.0)
    for place in range(KEPT):
        store(out.classes, (place, start), 0.0)
        store(out.weights, (place, start), 0.0)
    for index in range(len(scores)):
        below = load(scores, (index, start)) - best
        weight, which = pick(below + CUT_OFF, exp(below), 0.0), splat(index)
        evidence += weight
        for place in range(KEPT if total(weight) > 0 else 0):
            here = (place, start)
            held, held_class = load(out.weights, here), load(out.classes, here)
            store(out.weights, here, pick(weight - held, weight, held))
            store(out.classes, here, pick(weight - held, which, held_class))
            weight, which = pick(weight - held, held, weight), pick(weight - held, held_class, which)
    store(out.log_evidence, start, best + log(evidence))


@kernel
def _rank(
    habitats: Habitats, spreads: Spreads, seen: Seen, order: Integers, white: Matrix, scores: Matrix, out: Ranking
) -> None:
    best = out.log_evidence
    for start in range(0, len(best), WIDTH):
        store(best, start, IMPOSSIBLE)
    for index in order:
        for start in range(0, len(best), WIDTH):
            height, floor = load(seen.elevation, start) - item(habitats.elevation, index), load(best, start) - CUT_OFF
            score = _score(spreads, index, seen, start, height, _log_prior(habitats, index, seen, start), floor, white)
            store(scores, (index, start), score)
            store(best, start, maximum(score, load(best, start)))
    for start in range(0, len(best), WIDTH):
        _keep_likeliest(scores, start, load(best, start), out)


def rank_classes(habitats: Habitats, spreads: Spreads, seen: Seen) -> Ranking:
    (channels, fovs), classes = seen.values.shape, len(spreads.factor)
    # The classes that are likely to do best come first, so that the others are given up early.
    distance: NDArray = np.abs(spreads.radiances[MEAN, :, :channels] - seen.values.mean(axis=1)).sum(axis=1)
    out = Ranking(empty(KEPT, fovs), empty(KEPT, fovs), empty(fovs))
    _rank(habitats, spreads, seen, np.argsort(distance), empty(channels, WIDTH), empty(classes, fovs), out)
    return out
