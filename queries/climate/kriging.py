"""Ordinary kriging of cell means, with a correlation function fitted to them.

A field is first made stationary: its zonal mean is taken out, and it is divided by how much nearby cells differ at that
latitude. A cell's mean
is then the truth plus an error, whose variance is how much overpasses of one cell differ at that latitude, over the
number of the cell's overpasses. The nugget is the share of that error which neighbouring cells do not have in common.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import least_squares
from scipy.spatial import cKDTree

from l2db.ingest import sphere
from l2db.queries.climate.equal_area import CELLS, COLUMNS, LATITUDE, LONGITUDE, ROWS

NEIGHBOURS = 12
FARTHEST = 400.0  # km: a cell further than this from every sounding stays empty
ZONAL_SMOOTHING = 4.0  # rows
FEWEST_CELLS = 30  # to fit a correlation to
PAIR_ANCHORS, PAIR_REACH, PAIR_BINS = 6000, 60, 12
DISTANCE_STEP = 2.0  # km
CHUNK = 8192
PLACES = sphere.EARTH_RADIUS * sphere.unit_vectors(LATITUDE.ravel(), LONGITUDE.ravel())


class Correlation(NamedTuple):
    """Covariance is sill * exp(-(distance / length) ** power)."""

    sill: float
    length: float  # km
    power: float
    nugget: float

    def covariance(self, distance: NDArray) -> NDArray:
        return self.sill * np.exp(-((distance / self.length) ** self.power))


UNFITTED = Correlation(3.0, 600.0, 1.2, 0.5)


class Geometry:
    """The observed cells about each wanted one. Fields that are observed in the same cells share it."""

    def __init__(self, observed: NDArray, wanted: NDArray) -> None:
        self.observed, self.wanted = observed, wanted
        places = PLACES[observed]
        tree = cKDTree(places)
        distance, self.near = tree.query(PLACES[wanted], list(range(1, min(NEIGHBOURS, len(places)) + 1)))
        self.reach = np.round(distance / DISTANCE_STEP).astype(np.uint16)
        self.apart = np.empty((*self.near.shape, self.near.shape[1]), np.uint16)
        for start in range(0, len(wanted), CHUNK):
            near = places[self.near[start : start + CHUNK]].astype(np.float32)
            squares = sum((near[:, :, None, axis] - near[:, None, :, axis]) ** 2 for axis in range(3))
            self.apart[start : start + CHUNK] = np.round(np.sqrt(squares) / DISTANCE_STEP)
        self.anchors = np.arange(0, len(places), 1 + len(places) // PAIR_ANCHORS)
        self.lags, self.partners = tree.query(
            places[self.anchors], list(range(2, max(min(PAIR_REACH, len(places)), 2) + 1))
        )


def fit_correlation(geometry: Geometry, anomaly: NDArray, error_variance: NDArray) -> Correlation:
    """To the variogram, with most weight on the short distances that kriging uses."""
    if len(anomaly) < FEWEST_CELLS:
        return UNFITTED
    first, second = geometry.anchors[:, None], geometry.partners
    halves = 0.5 * (anomaly[first] - anomaly[second]) ** 2
    shares = 0.5 * (error_variance[first] + error_variance[second])
    edges = np.geomspace(geometry.lags.min() + 1, np.percentile(geometry.lags, 95) + 2, PAIR_BINS)
    bins = np.searchsorted(edges, geometry.lags.ravel())
    count = np.bincount(bins)
    used = count >= 10
    lag, variogram, share = (
        np.bincount(bins, each.ravel())[used] / count[used] for each in (geometry.lags, halves, shares)
    )
    if used.sum() < 4 or variogram.min() <= 0:
        return UNFITTED

    def misfit(values: NDArray) -> NDArray:
        model = Correlation(*values)
        return np.log((model.sill - model.covariance(lag) + model.nugget * share) / variogram) * np.sqrt(
            lag.min() / lag
        )

    most = min(variogram[0] / share[0], 1.0) + 2e-4
    bounds = (1e-3, 50.0, 0.3, 1e-4), (100.0, 20_000.0, 2.0, most)
    return Correlation(
        *least_squares(misfit, (3.0, 800.0, 1.2, 0.75 * most), bounds=bounds, x_scale=(1, 1000, 1, most)).x
    )


def _zonal(values: NDArray, cells: NDArray) -> NDArray:
    """By cell: the smoothed mean of its row."""
    total, count = (
        gaussian_filter1d(np.bincount(cells // COLUMNS, each, ROWS), ZONAL_SMOOTHING, mode="constant", truncate=10)
        for each in (values, np.ones(len(cells)))
    )
    return np.repeat((total + 0.01 * values.mean()) / (count + 0.01), COLUMNS)


def within_reach(observed: NDArray) -> tuple[NDArray, NDArray]:
    """The cells near enough to an observed one, and which that is."""
    distance, nearest = cKDTree(PLACES[observed]).query(PLACES, distance_upper_bound=FARTHEST)
    cells = np.flatnonzero(np.isfinite(distance))
    return cells, observed[nearest[cells]]


def krige(
    geometry: Geometry, mean: NDArray, scatter: NDArray, overpasses: NDArray
) -> tuple[NDArray, NDArray, Correlation]:
    """The estimate and its random error in every cell; NaN in those not wanted. The arguments are by cell too."""
    observed, wanted = geometry.observed, geometry.wanted
    background, passes = _zonal(mean[observed], observed), overpasses[observed]
    departure, repeated, anchors = (mean - background)[observed], observed[passes > 1], geometry.anchors
    partners = np.minimum(geometry.partners, len(observed) - 1)
    roughness = _zonal(0.5 * np.mean((departure[anchors, None] - departure[partners]) ** 2, axis=1), observed[anchors])
    roughness += 1e-12 * background**2 + 1e-24
    between_passes = 0.5 * roughness  # with no repeats to go by, the fitted nugget alone sets the size
    if len(repeated) >= FEWEST_CELLS:
        between_passes = _zonal(scatter[repeated] / (overpasses[repeated] - 1), repeated) + 1e-6 * roughness
    spread = np.sqrt(np.maximum(roughness - between_passes * _zonal(1 / passes, observed), 0.3 * roughness))
    anomaly, error_variance = departure / spread[observed], (between_passes / spread**2)[observed] / passes
    model = fit_correlation(geometry, anomaly, error_variance)
    table = model.covariance(np.arange(2 * sphere.EARTH_RADIUS / DISTANCE_STEP + 2) * DISTANCE_STEP)
    estimate, error = np.full((2, CELLS), np.nan)
    for start in range(0, len(wanted), CHUNK):
        part = slice(start, start + CHUNK)
        near, cells, towards, between = (
            geometry.near[part],
            wanted[part],
            table[geometry.reach[part]],
            table[geometry.apart[part]],
        )
        np.einsum("cii->ci", between)[...] += model.nugget * error_variance[near] + 1e-3 * (model.sill - table[10])
        simple, even = np.moveaxis(np.linalg.solve(between, np.stack([towards, np.ones_like(towards)], axis=-1)), -1, 0)
        multiplier = (1 - simple.sum(axis=1)) / even.sum(axis=1)
        weights = simple + multiplier[:, None] * even
        estimate[cells] = background[cells] + spread[cells] * (weights * anomaly[near]).sum(axis=1)
        error[cells] = spread[cells] * np.sqrt(np.maximum(model.sill - (weights * towards).sum(axis=1) + multiplier, 0))
    return estimate, error, model
