"""The first guess by library search (ATOVS specification, 4.3.2.1.4.3 and 4.3.2.1.4.8)."""

from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from l2db.ingest.batch import groups
from l2db.retrieval.channels import ChannelSet
from l2db.retrieval.forward.layout import TEMPERATURE
from l2db.retrieval.fovs import Fovs
from l2db.retrieval.guess.classes import CLOUDS, class_radiances, uniform_geometry
from l2db.retrieval.guess.climatology import LAND, SEA
from l2db.retrieval.guess.likelihood import BY_SECANT
from l2db.retrieval.inverse import elements
from l2db.retrieval.inverse.operator import linearise
from l2db.retrieval.kernels.algebra import product
from l2db.retrieval.key_channels import Key
from l2db.retrieval.settings import Guess

ELEVATION_STEP = 750.0  # m
MODEL_ERROR = 1.0  # K: of the forward model, with the spacing of the library
SEES_SURFACE = 0.3  # K per K of skin temperature
SEES_CLOUD = 1.0  # K
ANY_CLOUD_TOP = 500.0  # hPa: the entries have no cloud, but their states need a top


class Verdict(IntEnum):
    """The specification's `irejguess`. Above GUESS_MISFITS a guess is rejected."""

    OK = 0
    NEAREST_MISFITS = 4
    GUESS_MISFITS = 5
    NO_CANDIDATE = 6
    TOO_DISTANT = 7


class _Entries(NamedTuple):
    states: NDArray  # (entry, element)
    temperatures: NDArray  # (entry, channel) K
    by_secant: NDArray  # (channel,) K: their mean slope
    sees_surface: NDArray  # (channel,)


@lru_cache(maxsize=64)
def _entries(channels: ChannelSet, secant: float, elevation: float) -> _Entries:
    climatology, of_surface = channels.climatology, slice(elements.SOLID_SHARE, elements.LIQUID)
    states = climatology.library.copy()
    for surface in np.unique(climatology.library_surface):
        typical = climatology.centre[climatology.surface == surface].mean(axis=0)
        states[climatology.library_surface == surface, of_surface] = typical[of_surface]
    states[:, elements.LOG_CLOUD_PRESSURE] = np.log(ANY_CLOUD_TOP)
    geometry = uniform_geometry(channels, secant, np.full(len(states), elevation))
    temperatures, jacobian = linearise(channels.operator, geometry, states)
    by_secant = class_radiances(channels, secant).radiances[BY_SECANT].mean(axis=0)
    return _Entries(states, temperatures, by_secant, jacobian[:, elements.SKIN].mean(axis=0) > SEES_SURFACE)


def _whitening(examples: NDArray) -> NDArray:
    covariance = np.atleast_2d(np.cov(examples.T)) + MODEL_ERROR**2 * np.eye(examples.shape[1])
    return np.linalg.inv(np.linalg.cholesky(covariance)).T


def _air_mass(observed: NDArray, entries: NDArray, masses: NDArray) -> NDArray:
    """Eq. 96 and 97."""
    known = np.flatnonzero(np.bincount(masses) > 1)
    members = [entries[masses == mass] for mass in known]
    distances = [np.square(product(observed - each.mean(axis=0), _whitening(each))).sum(axis=1) for each in members]
    return known[np.argmin(distances, axis=0)]


def _select(distance: NDArray, settings: Guess) -> tuple[NDArray, NDArray]:
    """The nearest profiles of each FOV, in order, and their weights in the guess."""
    fewest, most = settings.library_profiles
    nearest = np.argsort(distance, axis=1, kind="stable")[:, : max(most, 1)]
    ordered = np.take_along_axis(distance, nearest, axis=1)
    reach = ordered[:, :1] * settings.library_widening
    for _ in range(settings.library_steps - 1):
        too_few = (ordered <= reach).sum(axis=1, keepdims=True) < fewest
        reach = np.where(too_few, reach * settings.library_widening, reach)
    chosen = (ordered <= reach) & np.isfinite(ordered)
    chosen[:, 0] = True
    return nearest, chosen / chosen.sum(axis=1, keepdims=True)


def _search(
    observed: NDArray, entries: _Entries, members: NDArray, allowed: NDArray, settings: Guess
) -> tuple[NDArray, NDArray]:
    """For FOVs of one air mass, whose entries have the temperatures `members`: the guesses, and the verdicts."""
    whitening, centre = _whitening(members), members.mean(axis=0)
    white_observed = product(observed - centre, whitening)
    white_entries = product(entries.temperatures - centre, whitening)
    squares = np.square(white_observed).sum(axis=1)[:, None] + np.square(white_entries).sum(axis=1)
    squares = squares - 2 * product(white_observed, white_entries.T)
    distance = np.where(allowed, np.sqrt(np.maximum(squares, 0)), np.inf)
    nearest, weights = _select(distance, settings)

    def misfits(calculated: NDArray) -> NDArray:
        return (np.abs(observed - calculated) > settings.library_departure).sum(axis=1) > settings.library_misfits

    least, spread = distance.min(axis=1), np.linalg.norm(members.std(axis=0) @ whitening)
    tests = {
        Verdict.NO_CANDIDATE: np.isinf(least),
        Verdict.TOO_DISTANT: least > settings.library_distance * spread,
        Verdict.GUESS_MISFITS: misfits((weights[..., None] * entries.temperatures[nearest]).sum(axis=1)),
        Verdict.NEAREST_MISFITS: misfits(entries.temperatures[nearest[:, 0]]),
    }
    guesses = (weights[..., None] * entries.states[nearest]).sum(axis=1)
    return guesses, np.select(list(tests.values()), list(tests), Verdict.OK)


def search_library(channels: ChannelSet, fovs: Fovs, node: NDArray, settings: Guess) -> tuple[NDArray, NDArray]:
    """The guessed states, and the verdict on each."""
    climatology, sea = channels.climatology, fovs.open_sea
    masses = climatology.air_mass(climatology.basis.profile(climatology.library, TEMPERATURE))
    guesses, verdicts = np.zeros((len(fovs), elements.SIZE), np.float32), np.zeros(len(fovs), np.int16)
    height_class = np.round(fovs.elevation / ELEVATION_STEP).astype(int)
    for rows in groups(np.unique(node, return_inverse=True)[1], height_class, sea, np.isfinite(fovs.measurement)):
        secant, over_sea = float(node[rows[0]]), sea[rows[0]]
        entries = _entries(channels, secant, height_class[rows[0]] * ELEVATION_STEP)
        cloud_effect = np.abs(class_radiances(channels, secant).root[:, -len(CLOUDS) :]).max(axis=1).mean(axis=0)
        clear = np.isfinite(fovs.measurement[rows[0]]) & (cloud_effect < SEES_CLOUD)
        aloft = clear & ~entries.sees_surface
        if not aloft.any():
            guesses[rows], verdicts[rows] = entries.states.mean(axis=0), Verdict.NO_CANDIDATE
            continue

        observed = fovs.measurement[rows] - entries.by_secant * (fovs.secant[rows] - secant)
        used = clear if over_sea else aloft
        allowed = np.tile(climatology.library_surface != (LAND if over_sea else SEA), (len(rows), 1))
        gate = channels.keys.get(Key.GHZ_54)
        if gate is not None and used[gate]:
            departure = observed[:, gate, None] - entries.temperatures[:, gate]
            allowed &= np.abs(departure) <= settings.library_gate * MODEL_ERROR
        mass = _air_mass(observed[:, aloft], entries.temperatures[:, aloft], masses)
        entries = entries._replace(temperatures=entries.temperatures[:, used])
        for part in groups(mass):
            members = entries.temperatures[masses == mass[part[0]]]
            found = _search(observed[part][:, used], entries, members, allowed[part], settings)
            guesses[rows[part]], verdicts[rows[part]] = found
    return guesses, verdicts
