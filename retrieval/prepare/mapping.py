"""Mapping one instrument's FOVs onto another's (ATOVS specification, 4.2.7).

Offsets are measured in the plane that touches the sphere at the nearest source FOV, so neither the poles nor
180 degrees are special. Nothing is interpolated across a gap, or extrapolated beyond the swath.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree

from l2db.ingest import sphere
from l2db.ingest.catalogue import Instrument
from l2db.ingest.swath import Swath
from l2db.retrieval.settings import Mapping

REACH = 0.85  # of the spacing of the source's FOVs, each way
LEAST_REACH = 25.0  # km
LEAST_WEIGHT = 0.25  # of the FOVs that have a value, for the result to have one
FWHM_PER_SIGMA = 2.355
FINE_FOOTPRINT = 20.0  # km: a source with smaller footprints is averaged, and one with larger ones interpolated


@dataclass
class Weights:
    """By (target, neighbour). A target that no FOV reaches has no weight."""

    index: NDArray  # into the source's FOVs, flattened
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
        default = "gaussian" if source.footprint < FINE_FOOTPRINT else "bilinear"
    return settings.methods.get(f"{source.name} to {target.name}", default)


def identity(index: NDArray) -> Weights:
    return Weights(index[:, None], np.ones((len(index), 1), np.float32), index)


class _Nearest(NamedTuple):
    """The source FOV that is nearest to each target."""

    line: NDArray
    position: NDArray
    offset: NDArray  # (target, 3) km, from it to the target


class _Step(NamedTuple):
    """From the nearest FOV to the next along one axis, on the target's side."""

    side: NDArray  # 1 or -1
    vector: NDArray  # (target, 3) km; taken from the other side if no FOV stands there
    exists: NDArray


class Mapper:
    def __init__(self, swath: Swath, segment: NDArray | None = None) -> None:
        """`segment` (line,) numbers the runs of lines that nothing may cross; by default, gaps part them."""
        self.swath = swath
        self.points = sphere.EARTH_RADIUS * sphere.unit_vectors(swath.latitude, swath.longitude)
        self.located = np.flatnonzero(swath.located)
        self.tree = cKDTree(self.points.reshape(-1, 3)[self.located], balanced_tree=False)
        self.segment = np.cumsum(~swath.follows) if segment is None else segment

    def _shifted(
        self, line: NDArray, position: NDArray, lines: NDArray | int, positions: NDArray | int
    ) -> tuple[NDArray, NDArray]:
        """The flat index and the place of the FOV so far away; NaN if there is none, or a gap lies between."""
        width = self.swath.instrument.positions
        other_line = np.clip(line + lines, 0, len(self.swath) - 1)
        other_position = np.clip(position + positions, 0, width - 1)
        exists = (other_line == line + lines) & (other_position == position + positions)
        exists &= self.segment[other_line] == self.segment[line]
        place = np.where(exists[..., None], self.points[other_line, other_position], np.nan)
        return other_line * width + other_position, place

    def _step(self, nearest: _Nearest, lines: int, positions: int) -> _Step:
        line, position, offset = nearest
        forth = self._shifted(line, position, lines, positions)[1] - self.points[line, position]
        back = self._shifted(line, position, -lines, -positions)[1] - self.points[line, position]
        forward = np.where(np.isnan(forth), -back, forth)
        side = np.where(sphere.inner(forward, offset) < 0, -1, 1)
        vector = np.where(side[:, None] > 0, forth, back)
        return _Step(side, np.where(np.isnan(vector), side[:, None] * forward, vector), np.isfinite(vector[:, 0]))

    def _reached(self, offset: NDArray, across: _Step) -> NDArray:
        spacing = np.linalg.norm(across.vector, axis=1)
        line_spacing = sphere.GROUND_SPEED * self.swath.instrument.scan_period
        sideways = np.nan_to_num(sphere.inner(offset, across.vector) / np.maximum(spacing, 1e-3))
        lengthways = np.sqrt(np.maximum(sphere.inner(offset, offset) - sideways**2, 0))
        within_swath = np.abs(sideways) <= np.fmax(REACH * spacing, LEAST_REACH)
        return within_swath & (lengthways <= max(REACH * line_spacing, LEAST_REACH))

    def _bilinear(self, nearest: _Nearest, across: _Step) -> tuple[NDArray, NDArray]:
        """The offset is u times the step across plus v times the step along, in the least-squares sense."""
        along = self._step(nearest, 1, 0)
        a, b = np.nan_to_num(across.vector), np.nan_to_num(along.vector)
        aa, ab, bb = sphere.inner(a, a) + 1e-6, sphere.inner(a, b), sphere.inner(b, b) + 1e-6
        on_a, on_b = sphere.inner(nearest.offset, a), sphere.inner(nearest.offset, b)
        determinant = aa * bb - ab**2
        u = np.clip((on_a * bb - on_b * ab) / determinant, 0, 1) * across.exists
        v = np.clip((on_b * aa - on_a * ab) / determinant, 0, 1) * along.exists
        lines, positions = along.side[:, None] * [0, 0, 1, 1], across.side[:, None] * [0, 1, 0, 1]
        index, corners = self._shifted(nearest.line[:, None], nearest.position[:, None], lines, positions)
        weight = np.column_stack([(1 - u) * (1 - v), u * (1 - v), (1 - u) * v, u * v])
        return index, weight * np.isfinite(corners[..., 0])

    def _gaussian(self, nearest: _Nearest, targets: NDArray, footprint: float) -> tuple[NDArray, NDArray]:
        own = self.swath.instrument.footprint
        half = 2 if footprint > 2 * own else 1
        lines, positions = np.mgrid[-half : half + 1, -half : half + 1].reshape(2, -1)
        index, places = self._shifted(nearest.line[:, None], nearest.position[:, None], lines, positions)
        # Footprints grow with the slant path.
        width = max(footprint, own) / np.cos(np.radians(self.swath.zenith_angle[nearest.line, nearest.position]))
        squares = np.square(places - targets[:, None]).sum(axis=-1)
        excess = squares - np.nanmin(squares, axis=1, keepdims=True)
        return index, np.nan_to_num(np.exp(-0.5 * excess * (FWHM_PER_SIGMA / width[:, None]) ** 2))

    def weights(self, latitude: NDArray, longitude: NDArray, method: str, footprint: float) -> Weights:
        """For targets whose footprint at nadir is that wide, in km."""
        instrument = self.swath.instrument
        targets = sphere.EARTH_RADIUS * sphere.unit_vectors(latitude, longitude)
        closest = self.located[self.tree.query(targets)[1]]
        line, position = np.divmod(closest, instrument.positions)
        nearest = _Nearest(line, position, targets - self.points[line, position])
        across = self._step(nearest, 0, instrument.pixels_per_step)
        if method == "nearest" or instrument.pixels_per_step > 1:
            index, weight = closest[:, None], np.ones((len(closest), 1))
        elif method == "bilinear":
            index, weight = self._bilinear(nearest, across)
        else:
            index, weight = self._gaussian(nearest, targets, footprint)
        reached = self._reached(nearest.offset, across)
        weight = weight * reached[:, None] / np.maximum(weight.sum(axis=1, keepdims=True), 1e-9)
        return Weights(index, weight.astype(np.float32), closest)
