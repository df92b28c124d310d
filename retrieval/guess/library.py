"""The first guess by library search (ATOVS specification, 4.3.2.1.4.3 and 4.3.2.1.4.8)."""

from enum import IntEnum
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from l2db.retrieval.channels import ChannelSet
from l2db.retrieval.forward.tables import TEMPERATURE
from l2db.retrieval.guess.climatology import LAND, SEA
from l2db.retrieval.guess.piecewise import CLOUDS, class_radiances, uniform_views
from l2db.retrieval.inverse import state as of
from l2db.retrieval.inverse.operator import linearise
from l2db.retrieval.inverse.state import product
from l2db.retrieval.settings import Guess
from l2db.retrieval.table import groups

ELEVATION_STEP = 750.0  # m
MODEL_ERROR = 1.0  # K: of the forward model, with the spacing of the library
SEES_SURFACE = 0.3  # K per K of skin temperature
SEES_CLOUD = 1.0  # K


class Verdict(IntEnum):
    """The specification's `irejguess`. Above GUESS_MISFITS a guess is rejected."""

    OK = 0
    NEAREST_MISFITS = 4
    GUESS_MISFITS = 5
    NO_CANDIDATE = 6
    TOO_DISTANT = 7


@lru_cache(maxsize=64)
def _entries(channels: ChannelSet, secant: float, elevation: float) -> tuple[NDArray, NDArray, NDArray, NDArray]:
    """The library's states, their radiances, the mean slope by secant, and which channels see the surface."""
    climatology = channels.climatology
    states = climatology.library.copy()
    for surface in np.unique(climatology.library_surface):
        typical = climatology.centre[climatology.surface == surface].mean(axis=0)
        states[climatology.library_surface == surface, of.SOLID_SHARE : of.LIQUID] = typical[of.SOLID_SHARE : of.LIQUID]
    states[:, of.LOG_CLOUD_PRESSURE] = np.log(500)
    views = uniform_views(channels, secant, np.full(len(states), elevation))
    values, jacobian = linearise(channels.operator, views, states)
    by_secant = class_radiances(channels, secant).radiances[1].mean(axis=0)
    return states, values, by_secant, jacobian[:, of.SKIN].mean(axis=0) > SEES_SURFACE


def _whitening(examples: NDArray) -> NDArray:
    covariance = np.atleast_2d(np.cov(examples.T)) + MODEL_ERROR**2 * np.eye(examples.shape[1])
    return np.linalg.inv(np.linalg.cholesky(covariance)).T


def _air_mass(seen: NDArray, entries: NDArray, masses: NDArray) -> NDArray:
    """Eq. 96 and 97."""
    known = np.flatnonzero(np.bincount(masses) > 1)
    members = [entries[masses == mass] for mass in known]
    distances = [np.square(product(seen - each.mean(axis=0), _whitening(each))).sum(axis=1) for each in members]
    return known[np.argmin(distances, axis=0)]


def _select(distance: NDArray, settings: Guess) -> tuple[NDArray, NDArray]:
    """The nearest profiles of each view, in order, and their weights in the guess."""
    fewest, most = settings.library_profiles
    nearest = np.argsort(distance, axis=1, kind="stable")[:, : max(most, 1)]
    ordered = np.take_along_axis(distance, nearest, axis=1)
    reach = ordered[:, :1] * settings.library_widening
    for _ in range(settings.library_steps - 1):
        reach = np.where(
            (ordered <= reach).sum(axis=1, keepdims=True) < fewest, reach * settings.library_widening, reach
        )
    chosen = (ordered <= reach) & np.isfinite(ordered)
    chosen[:, 0] = True
    return nearest, chosen / chosen.sum(axis=1, keepdims=True)


def search_library(
    channels: ChannelSet,
    values: NDArray,
    secant: NDArray,
    node: NDArray,
    sea: NDArray,
    elevation: NDArray,
    settings: Guess,
) -> tuple[NDArray, NDArray]:
    """The guessed states, and the verdict on each."""
    climatology = channels.climatology
    masses = climatology.air_mass(climatology.basis.profile(climatology.library, TEMPERATURE))
    guesses, verdicts = np.zeros((len(values), of.SIZE), np.float32), np.zeros(len(values), np.int16)
    step = np.round(elevation / ELEVATION_STEP).astype(int)
    for rows in groups(np.round(node * 1000).astype(int), step, sea, np.isfinite(values)):
        here, over_sea = float(node[rows[0]]), sea[rows[0]]
        states, entries, by_secant, surface = _entries(channels, here, step[rows[0]] * ELEVATION_STEP)
        cloud_effect = np.abs(class_radiances(channels, here).root[:, -len(CLOUDS) :]).max(axis=1).mean(axis=0)
        clear = np.isfinite(values[rows[0]]) & (cloud_effect < SEES_CLOUD)
        aloft, used = clear & ~surface, clear & (~surface | over_sea)
        if not aloft.any():
            guesses[rows], verdicts[rows] = states.mean(axis=0), Verdict.NO_CANDIDATE
            continue
        seen = values[rows] - by_secant * (secant[rows] - here)
        allowed = np.tile(climatology.library_surface != (LAND if over_sea else SEA), (len(rows), 1))
        if used[gate := channels.roles["54"]]:
            allowed &= np.abs(seen[:, gate, None] - entries[:, gate]) <= settings.library_gate * MODEL_ERROR
        mass = _air_mass(seen[:, aloft], entries[:, aloft], masses)
        seen, entries = seen[:, used], entries[:, used]
        for part in groups(mass):
            members = entries[masses == mass[part[0]]]
            whitening = _whitening(members)
            white_seen, white = (product(each - members.mean(axis=0), whitening) for each in (seen[part], entries))
            squares = (
                np.square(white_seen).sum(axis=1)[:, None]
                + np.square(white).sum(axis=1)
                - 2 * product(white_seen, white.T)
            )
            distance = np.where(allowed[part], np.sqrt(np.maximum(squares, 0)), np.inf)
            nearest, weights = _select(distance, settings)
            guesses[rows[part]] = (weights[..., None] * states[nearest]).sum(axis=1)
            fits = entries[nearest[:, 0]], (weights[..., None] * entries[nearest]).sum(axis=1)
            nearest_misfits, guess_misfits = (
                (np.abs(seen[part] - fit) > settings.library_departure).sum(axis=1) for fit in fits
            )
            least = distance.min(axis=1)
            tests = {
                Verdict.NO_CANDIDATE: np.isinf(least),
                Verdict.TOO_DISTANT: least
                > settings.library_distance * np.linalg.norm(members.std(axis=0) @ whitening),
                Verdict.GUESS_MISFITS: guess_misfits > settings.library_misfits,
                Verdict.NEAREST_MISFITS: nearest_misfits > settings.library_misfits,
            }
            verdicts[rows[part]] = np.select(list(tests.values()), list(tests), Verdict.OK)
    return guesses, verdicts
