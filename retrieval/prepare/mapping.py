"""Mapping one instrument's views onto another's (ATOVS specification, 4.2.7).

Offsets are measured in the plane that touches the sphere at the nearest source view, so neither the poles nor
180 degrees are special. Nothing is interpolated across a gap, or extrapolated beyond the swath.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree

from l2db.ingest import sphere
from l2db.ingest.catalogue import Instrument
from l2db.ingest.swath import Swath
from l2db.retrieval.settings import Mapping

REACH = 0.85  # of the spacing of the source's views, each way
LEAST_REACH = 25.0  # km
LEAST_WEIGHT = 0.25  # of the views that have a value, for the result to have one
FWHM_PER_SIGMA = 2.355


@dataclass
class Weights:
    """By (target, neighbour). A target that no view reaches has no weight."""

    index: NDArray  # into the source's views, flattened
    weight: NDArray
    nearest: NDArray  # (target,)

    @property
    def reached(self) -> NDArray:
        return self.weight.max(axis=1) > 0

    def gather(self, values: NDArray) -> NDArray:
        """(target, neighbour, ...) from (line, position, ...)."""
        return values.reshape(-1, *values.shape[2:])[self.index]

    def of_nearest(self, values: NDArray, missing: float) -> NDArray:
        found = values.reshape(-1, *values.shape[2:])[self.nearest]
        found[~self.reached] = missing
        return found

    def by_channel(self, values: NDArray) -> NDArray:
        """(target, neighbour, channel) weights that pass over missing values and sum to 1, or are NaN."""
        weight = self.weight[..., None] * np.isfinite(self.gather(values))
        total = weight.sum(axis=1, keepdims=True)
        return weight / np.where(total >= LEAST_WEIGHT, total, np.nan)

    def mean(self, values: NDArray, weight: NDArray | None = None) -> NDArray:
        weight = self.by_channel(values) if weight is None else weight
        return (weight * np.where(weight > 0, self.gather(values), 0)).sum(axis=1)


def method_for(source: Instrument, target: Instrument, settings: Mapping) -> str:
    if source.infrared or (source.footprint > 2 * target.footprint and not target.infrared):
        default = "nearest"
    else:
        default = "gaussian" if source.footprint < 20 else "bilinear"
    return settings.methods.get(f"{source.name} to {target.name}", default)


def identity(index: NDArray) -> Weights:
    return Weights(index[:, None], np.ones((len(index), 1), np.float32), index)


class Mapper:
    def __init__(self, swath: Swath) -> None:
        self.swath = swath
        self.points = sphere.EARTH_RADIUS * sphere.unit_vectors(swath["latitude"], swath["longitude"])
        self.located = np.flatnonzero(swath.located)
        self.tree = cKDTree(self.points.reshape(-1, 3)[self.located], balanced_tree=False)
        self.segment = np.cumsum(~swath.follows)

    def _shifted(
        self, line: NDArray, position: NDArray, lines: NDArray | int, positions: NDArray | int
    ) -> tuple[NDArray, NDArray]:
        """The flat index and the place of the view so far away; NaN if there is none, or a gap lies between."""
        other = (
            np.clip(line + lines, 0, len(self.swath) - 1),
            np.clip(position + positions, 0, self.points.shape[1] - 1),
        )
        exists = (
            (other[0] == line + lines)
            & (other[1] == position + positions)
            & (self.segment[other[0]] == self.segment[line])
        )
        return other[0] * self.points.shape[1] + other[1], np.where(exists[..., None], self.points[other], np.nan)

    def _towards(
        self, line: NDArray, position: NDArray, offset: NDArray, lines: int, positions: int
    ) -> tuple[NDArray, NDArray, NDArray]:
        """Along one axis: the side that the target is on, the step that way, and whether a view stands there."""
        here = self.points[line, position]
        forth, back = (self._shifted(line, position, sign * lines, sign * positions)[1] - here for sign in (1, -1))
        forward = np.where(np.isnan(forth), -back, forth)
        side = np.where(sphere.inner(forward, offset) < 0, -1, 1)
        step = np.where(side[:, None] > 0, forth, back)
        return side, np.where(np.isnan(step), side[:, None] * forward, step), np.isfinite(step[:, 0])

    def weights(self, latitude: NDArray, longitude: NDArray, method: str, footprint: float) -> Weights:
        """For targets whose footprint at nadir is that wide, in km."""
        instrument = self.swath.instrument
        targets = sphere.EARTH_RADIUS * sphere.unit_vectors(latitude, longitude)
        nearest = self.located[self.tree.query(targets)[1]]
        line, position = np.divmod(nearest, instrument.positions)
        offset = targets - self.points[line, position]
        pixels = instrument.pixels_per_view
        side, across, beside = self._towards(line, position, offset, 0, pixels)
        spacing = np.linalg.norm(across, axis=1)
        sideways = np.nan_to_num(sphere.inner(offset, across) / np.maximum(spacing, 1e-3))
        lengthways = np.sqrt(np.maximum(sphere.inner(offset, offset) - sideways**2, 0))
        reached = np.abs(sideways) <= np.fmax(REACH * spacing, LEAST_REACH)
        reached &= lengthways <= max(REACH * sphere.GROUND_SPEED * instrument.scan_period, LEAST_REACH)

        if method == "nearest" or pixels > 1:
            index, weight = nearest[:, None], np.ones((len(nearest), 1))
        elif method == "bilinear":
            ahead, along, behind = self._towards(line, position, offset, 1, 0)
            across, along = np.nan_to_num(across), np.nan_to_num(along)
            aa, ab, bb = (
                sphere.inner(across, across) + 1e-6,
                sphere.inner(across, along),
                sphere.inner(along, along) + 1e-6,
            )
            on_across, on_along, determinant = (
                sphere.inner(offset, across),
                sphere.inner(offset, along),
                aa * bb - ab**2,
            )
            u = np.clip((on_across * bb - on_along * ab) / determinant, 0, 1) * beside
            v = np.clip((on_along * aa - on_across * ab) / determinant, 0, 1) * behind
            index, corners = self._shifted(
                line[:, None], position[:, None], ahead[:, None] * [0, 0, 1, 1], side[:, None] * [0, 1, 0, 1]
            )
            weight = np.column_stack([(1 - u) * (1 - v), u * (1 - v), (1 - u) * v, u * v]) * np.isfinite(
                corners[..., 0]
            )
        else:
            half = 2 if footprint > 2 * instrument.footprint else 1
            lines, positions = np.mgrid[-half : half + 1, -half : half + 1].reshape(2, -1)
            index, places = self._shifted(line[:, None], position[:, None], lines, positions)
            # Footprints grow with the slant path.
            width = max(footprint, instrument.footprint) / np.cos(
                np.radians(self.swath["zenith_angle"][line, position])
            )
            squares = np.square(places - targets[:, None]).sum(axis=-1)
            excess = squares - np.nanmin(squares, axis=1, keepdims=True)
            weight = np.nan_to_num(np.exp(-0.5 * excess * (FWHM_PER_SIGMA / width[:, None]) ** 2))
        weight = weight * reached[:, None] / np.maximum(weight.sum(axis=1, keepdims=True), 1e-9)
        return Weights(index, weight.astype(np.float32), nearest)
