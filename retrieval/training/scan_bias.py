"""The scan term of a bias, from the radiances alone.

Along a circle of latitude the air is on average the same across the swath. So each FOV is paired with one near nadir
at its latitude, and two fits follow:

1. Its radiances are compared with what it would have seen of its partner's air. That gives the bias by position.
2. Its sounding is compared with its partner's. Channels that are offset from each other by tenths of a kelvin put
   wiggles into the profile, and those climb as the path slants. That gives the offsets, and refines the curve.

What the pairs also differ by is weather. Both fits go only as far as the stretches of orbit agree with each other.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from l2db.ingest.batch import ABSENT, PerChannel, PerFov
from l2db.ingest.catalogue import Instrument
from l2db.retrieval.channels import ChannelSet
from l2db.retrieval.flags import Flag, Reason, has, has_reason, is_rejected
from l2db.retrieval.forward.layout import HUMIDITY, TEMPERATURE
from l2db.retrieval.fovs import Fovs
from l2db.retrieval.inverse import elements
from l2db.retrieval.inverse.operator import linearise
from l2db.retrieval.inversion import attempt
from l2db.retrieval.settings import Science
from l2db.retrieval.soundings import Method
from l2db.retrieval.training.bias import SCAN_DEGREE, across_scan, robust_spread

NEAR_NADIR = 0.17  # of half the swath
SAME_LATITUDE, HIGHEST_GROUND = 1.0, 600.0  # degrees; m
# K: the likely sizes of each term of the smooth curve and of each position's own step; and in the second fit, of a
# channel's offset and of each term of its curve.
LIKELY_CURVE, LIKELY_STEP, LIKELY_OFFSET, LIKELY_REFINEMENT = 0.7, 0.15, 0.4, 0.3
USUAL_CURVE, USUAL_STEP = 2.0, 0.3  # K: what the weather of one stretch puts into those first two
PATCHES, FOLDS = 4.0 ** np.arange(-3, 5), 10  # of independent weather, that a stretch may be worth; of cross-validation
FEWEST_FOVS, MOSTLY_THERE = 60, 0.8  # in a stretch; the share of positions at which a channel must be
LEAST_VARIANCE = 0.01  # K²: no stretch weighs more than this allows
TEMPERATURE_LEVELS = np.array([20, 50, 70, 100, 150, 200, 250, 300, 400, 500, 700, 850, 920.0])  # hPa
HUMIDITY_LEVELS, KELVIN_PER_LOG_HUMIDITY = np.array([300, 500, 700, 850.0]), 5.0
# The second fit needs several stretches of nearly uniform air, as over tropical sea, where pairs differ only on small
# scales. Elsewhere it would take a front for a bias.
UNIFORM_AIR, FEWEST_UNIFORM = 1.3, 6  # K; stretches
PROBED_FOVS, PROBE = 400, 0.3  # are retrieved again with each channel warmer by so many K
Equations = tuple[NDArray, NDArray]  # of least squares: the normal matrix, and the right-hand side


class Stretch(NamedTuple):
    """The pairs of a few minutes of one orbit."""

    fovs: Fovs
    departure: PerChannel  # K, of the instrument's channels, less the mean near nadir
    difference: NDArray  # (fov, level) K: see `_air`

    @property
    def position(self) -> PerFov:
        return self.fovs.scan_position - 1


def _states(channels: ChannelSet, fovs: Fovs, science: Science) -> NDArray:
    """(fov, element), with no forecast. NaN where there is precipitation, or no fit."""
    found = attempt(
        channels, fovs, science.changed(inversion={"method": "optimal-estimation"}, guess={"source": "regression"})
    )
    if found.state is ABSENT:
        return np.full((len(fovs), elements.SIZE), np.nan)
    unfit = is_rejected(found.reasons) | (found.method != Method.OPTIMAL_ESTIMATION)
    return np.where((unfit | has_reason(found.reasons, Reason.PRECIPITATION))[:, None], np.nan, found.state)


def _air(channels: ChannelSet, states: NDArray) -> NDArray:
    """(fov, level) temperature and then ln humidity, scaled to kelvin, less those of the mean profile."""
    basis = channels.climatology.basis
    humidity = KELVIN_PER_LOG_HUMIDITY * basis.sampling(HUMIDITY, HUMIDITY_LEVELS)
    return states @ np.vstack([basis.sampling(TEMPERATURE, TEMPERATURE_LEVELS), humidity]).T


def _partners(fovs: Fovs, near_nadir: PerFov) -> tuple[NDArray, NDArray]:
    """The FOVs that have one near nadir at their latitude and over their kind of surface, and those partners."""
    rows, partners = [np.zeros(0, int)], [np.zeros(0, int)]
    for surface in (fovs.open_sea, has(fovs.flags, Flag.SEA_ICE), has(fovs.flags, Flag.LAND)):
        own, central = np.flatnonzero(surface), np.flatnonzero(surface & near_nadir)
        if len(central):
            central = central[np.argsort(fovs.latitude[central], kind="stable")]
            next_north = central[
                np.minimum(np.searchsorted(fovs.latitude[central], fovs.latitude[own]), len(central) - 1)
            ]
            close = np.abs(fovs.latitude[next_north] - fovs.latitude[own]) < SAME_LATITUDE
            rows.append(own[close])
            partners.append(next_north[close])
    return np.concatenate(rows), np.concatenate(partners)


def stretch_of(channels: ChannelSet, fovs: Fovs, instrument: Instrument, science: Science) -> Stretch | None:
    """The FOVs are on the instrument's own grid. None if too few can be compared."""
    states = _states(channels, fovs, science)
    calm = np.isfinite(states[:, 0]) & (fovs.elevation < HIGHEST_GROUND)
    fovs, states = fovs[calm], states[calm]
    near_nadir = np.abs(across_scan(instrument, fovs.scan_position - 1)) < NEAR_NADIR
    rows, partners = _partners(fovs, near_nadir)
    if len(rows) < FEWEST_FOVS:
        return None
    # Surface and cloud stay each FOV's own.
    fovs, borrowed = fovs[rows], states[rows]
    borrowed[:, elements.PROFILES] = states[partners, elements.PROFILES]
    calculated, _ = linearise(channels.operator, fovs.geometry(), borrowed, jacobian=False)
    departure = np.ma.masked_invalid((fovs.measurement - calculated)[:, channels.slices[instrument]])
    departure = (departure - departure[near_nadir[rows]].mean(axis=0)).filled(np.nan)
    return Stretch(fovs, departure, _air(channels, states[rows] - states[partners]))


def _curve_terms(instrument: Instrument) -> NDArray:
    """(position, term) Legendre polynomials, each less its mean near nadir."""
    across = across_scan(instrument, np.arange(instrument.positions))
    terms = np.polynomial.legendre.legvander(across, SCAN_DEGREE)[:, 1:]
    return terms - terms[np.abs(across) < NEAR_NADIR].mean(axis=0)


def _totals(position: PerFov, values: NDArray, positions: int) -> tuple[NDArray, NDArray]:
    """The number of FOVs at each position, and the sums of their values."""
    total = np.zeros((positions, values.shape[1]))
    np.add.at(total, position, values)
    return np.bincount(position, minlength=positions), total


def _cross_validated(equations: Callable[[int], Equations], count: int) -> NDArray:
    """Unknowns whose prior is N(0, 1), from the normal equations of each stretch as one patch of weather.

    Nobody knows how many patches a stretch is worth, so that number is the one that best predicts other stretches.
    """
    folds = []
    for members in np.array_split(np.arange(count), min(count, FOLDS)):
        normal, target = equations(members[0])
        for more_normal, more_target in map(equations, members[1:]):
            normal, target = normal + more_normal, target + more_target
        folds.append((normal, target))
    normal, target = (np.sum(each, axis=0) for each in zip(*folds, strict=True))

    def fitted(patches: float, less_normal: NDArray | float = 0, less_target: NDArray | float = 0) -> NDArray:
        return np.linalg.solve(np.eye(len(target)) / patches + normal - less_normal, target - less_target)

    def misfit(patches: float) -> float:
        held_out = [(fitted(patches, *fold), *fold) for fold in folds]
        return sum(x @ its_normal @ x - 2 * x @ its_target for x, its_normal, its_target in held_out)

    return fitted(min(PATCHES, key=misfit))


def _shrunk_mean(samples: NDArray, weight: NDArray, likely: float, least_weather: float) -> NDArray:
    """Over stretches, which are the first axis. It is drawn towards 0 as far as they disagree, or are few."""
    total = np.maximum(weight.sum(axis=0), 1e-9)
    mean, count = (weight * samples).sum(axis=0) / total, total**2 / np.maximum(np.square(weight).sum(axis=0), 1e-18)
    scatter = count * (weight * (samples - mean) ** 2).sum(axis=0) / total
    # One stretch has no scatter, so the usual weather counts as one more.
    variance = (scatter + least_weather**2) / np.maximum(count, 1) ** 2
    return mean * likely**2 / (likely**2 + variance)


def _by_position(instrument: Instrument, stretches: Sequence[Stretch]) -> NDArray:
    """The first fit: a smooth curve, and each position's own step."""
    terms, shape = _curve_terms(instrument), (len(stretches), instrument.positions, len(instrument.channels))
    curves, curve_weights = np.zeros((2, shape[0], SCAN_DEGREE, shape[2]))
    steps, step_weights = np.zeros((2, *shape))
    for index, stretch in enumerate(stretches):
        known = np.isfinite(stretch.departure)
        departure = np.where(known, stretch.departure, 0)
        count, total = (_totals(stretch.position, each, shape[1])[1] for each in (known, departure))
        mean = total / np.maximum(count, 1)
        # The weather along the track says how much there is across it, and the bias has no part in it.
        along = (known * (departure - mean[stretch.position]) ** 2).sum(axis=0) / np.maximum(known.sum(axis=0), 1)
        for channel in np.flatnonzero((count > 0).mean(axis=0) > MOSTLY_THERE):
            seen, weight = count[:, channel] > 0, 1 / (along[channel] + LEAST_VARIANCE)
            curves[index, :, channel] = curve = np.linalg.lstsq(terms[seen], mean[seen, channel])[0]
            steps[index, seen, channel] = mean[seen, channel] - terms[seen] @ curve
            curve_weights[index, :, channel] = step_weights[index, seen, channel] = weight
    curve = _shrunk_mean(curves, curve_weights, LIKELY_CURVE, USUAL_CURVE)
    return terms @ curve + _shrunk_mean(steps, step_weights, LIKELY_STEP, USUAL_STEP)


def _gains(channels: ChannelSet, instrument: Instrument, fovs: Fovs, science: Science) -> NDArray:
    """(position, level, channel): what a kelvin in each channel does to a sounding, on average."""
    fovs = fovs[:: max(len(fovs) // PROBED_FOVS, 1)]
    powers = np.vander(across_scan(instrument, np.arange(instrument.positions)) ** 2, 3)
    before, gains = _states(channels, fovs, science), []
    for channel in range(len(channels))[channels.slices[instrument]]:
        warmer = fovs.copy()
        warmer.measurement[:, channel] += PROBE
        change = _air(channels, _states(channels, warmer, science) - before) / PROBE
        known = np.isfinite(change[:, 0])
        gains.append(powers @ np.linalg.lstsq(powers[fovs.scan_position[known] - 1], change[known], rcond=None)[0])
    return np.stack(gains, axis=-1)


def _levelling(instrument: Instrument, stretches: Sequence[Stretch], gains: NDArray, scan: NDArray) -> NDArray:
    """The second fit: what to add to `scan`, for soundings that do not change across the swath."""
    at_nadir, terms = gains[instrument.positions // 2], _curve_terms(instrument)
    # (position, level, unknown), each unknown being in units of its likely size.
    by_curve = [LIKELY_REFINEMENT * term[:, None, None] * gains for term in terms.T]
    design = np.concatenate([LIKELY_OFFSET * (gains - at_nadir), *by_curve], axis=-1)
    mended = np.einsum("plc,pc->pl", gains, scan)

    def equations(index: int) -> Equations:
        stretch = stretches[index]
        left = stretch.difference - mended[stretch.position]
        count, total = _totals(stretch.position, left, len(scan))
        weight = 1 / len(left) / (np.square(left).mean(axis=0) + LEAST_VARIANCE)
        weighted = (weight[:, None] * design).reshape(-1, design.shape[-1])
        return weighted.T @ (count[:, None, None] * design).reshape(weighted.shape), weighted.T @ total.ravel()

    offset, *curve = _cross_validated(equations, len(stretches)).reshape(-1, scan.shape[1])
    return LIKELY_OFFSET * offset + LIKELY_REFINEMENT * terms @ curve


def fit_scan_bias(
    channels: ChannelSet, instrument: Instrument, stretches: Sequence[Stretch], science: Science
) -> NDArray:
    """(position, channel) K."""
    scan = _by_position(instrument, stretches)
    temperatures = slice(len(TEMPERATURE_LEVELS))
    uniform = [each for each in stretches if np.square(each.difference[:, temperatures]).mean() < UNIFORM_AIR**2]
    if len(uniform) < FEWEST_UNIFORM:
        return scan
    gains = _gains(channels, instrument, Fovs.concatenate([each.fovs for each in uniform]), science)
    return scan + _levelling(instrument, uniform, gains, scan)


def spread_about(scan: NDArray, stretches: Sequence[Stretch]) -> NDArray:
    """K by channel, mostly of the weather; NaN for a channel that was never there."""
    left = np.vstack([each.departure - scan[each.position] for each in stretches]).T
    return np.array([robust_spread(each[np.isfinite(each)]) if np.isfinite(each).any() else np.nan for each in left])
