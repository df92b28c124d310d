"""Mapping one instrument's FOVs onto another's (ATOVS specification, 4.2.7).

Offsets are measured in the plane that touches the sphere at the nearest source FOV, so neither the poles nor
180 degrees are special. Nothing is interpolated across a gap, or extrapolated beyond the swath.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from l2db.ingest import sphere
from l2db.ingest.catalogue import Instrument
from l2db.ingest.swath import Swath
from l2db.retrieval.prepare.nearest import NearestPoints
from l2db.retrieval.settings import Mapping

REACH = 0.85  # of the spacing of the source's FOVs, each way
LEAST_REACH = 25.0  # km
LEAST_WEIGHT = 0.25  # of the FOVs that have a value, for the result to have one
FWHM_PER_SIGMA = 2.355
FINE_FOOTPRINT = 20.0  # km: a source with smaller footprints is averaged, and one with larger ones interpolated


@dataclass
class Weights:
    """By (neighbour, target), as NumPy is slow along a short last axis. A target that no FOV reaches has no weight."""

    index: NDArray  # into the source's FOVs, flattened
    weight: NDArray
    nearest: NDArray  # (target,)

    @cached_property
    def reached(self) -> NDArray:
        return self.weight.max(axis=0) > 0

    def gather(self, values: NDArray) -> NDArray:
        """([channel,] neighbour, target) from (line, position[, channel])."""
        return values.reshape(-1, *values.shape[2:]).T.take(self.index, axis=-1)

    def of_nearest(self, values: NDArray, missing: float) -> NDArray:
        found = values.reshape(-1, *values.shape[2:]).take(self.nearest, axis=0)
        found[~self.reached] = missing
        return found

    def by_channel(self, values: NDArray) -> NDArray:
        """(channel, neighbour, target) weights that pass over missing values and sum to 1, or are NaN."""
        weight = self.weight * np.isfinite(self.gather(values))
        total = weight.sum(axis=1, keepdims=True)
        return weight / np.where(total >= LEAST_WEIGHT, total, np.nan)

    def mean(self, values: NDArray, weight: NDArray | None = None) -> NDArray:
        """(target, channel)."""
        weight = self.by_channel(values) if weight is None else weight
        return (weight * np.where(weight > 0, self.gather(values), 0)).sum(axis=1).T


def method_for(source: Instrument, target: Instrument, settings: Mapping) -> str:
    if source.infrared or (source.footprint > 2 * target.footprint and not target.infrared):
        default = "nearest"
    else:
        default = "gaussian" if source.footprint < FINE_FOOTPRINT else "bilinear"
    return settings.methods.get(f"{source.name} to {target.name}", default)


def identity(index: NDArray) -> Weights:
    return Weights(index[None], np.ones((1, len(index)), np.float32), index)


def _places(latitude: NDArray, longitude: NDArray) -> NDArray:
    """(3, fov) km."""
    return np.ascontiguousarray(sphere.EARTH_RADIUS * sphere.unit_vectors(latitude, longitude).reshape(-1, 3).T)


def _inner(left: NDArray, right: NDArray) -> NDArray:
    return (left * right).sum(axis=0)


class _Nearest(NamedTuple):
    """The source FOV that is nearest to each target."""

    line: NDArray
    position: NDArray
    place: NDArray  # (3, target) km
    offset: NDArray  # (3, target) km, from it to the target


class _Step(NamedTuple):
    """From the nearest FOV to the next along one axis, on the target's side."""

    side: NDArray  # 1 or -1
    vector: NDArray  # (3, target) km; taken from the other side if no FOV stands there
    exists: NDArray


class Mapper:
    def __init__(self, swath: Swath, segment: NDArray | None = None) -> None:
        """`segment` (line,) numbers the runs of lines that nothing may cross; by default, gaps part them."""
        self.swath = swath
        # The last of these stands for a FOV that is not there.
        self.points = _places(np.append(swath.latitude, np.nan), np.append(swath.longitude, np.nan))
        self.located = np.flatnonzero(swath.located)
        self.nearest = NearestPoints(self.points.take(self.located, axis=1))
        self.segment = np.cumsum(~swath.follows) if segment is None else segment

    def _shifted(self, nearest: _Nearest, lines: NDArray | int, positions: NDArray | int) -> tuple[NDArray, NDArray]:
        """The flat index and the place of the FOV so far away; NaN if there is none, or a gap lies between."""
        width, line, position = self.swath.instrument.positions, nearest.line + lines, nearest.position + positions
        other_line = np.minimum(np.maximum(line, 0), len(self.segment) - 1)
        other_position = np.minimum(np.maximum(position, 0), width - 1)
        has_line = (other_line == line) & (self.segment[other_line] == self.segment[nearest.line])
        index = other_line * width + other_position
        return index, self.points.take(np.where(has_line & (other_position == position), index, -1), axis=1)

    def _step(self, nearest: _Nearest, lines: int, positions: int) -> _Step:
        forth = self._shifted(nearest, lines, positions)[1] - nearest.place
        back = self._shifted(nearest, -lines, -positions)[1] - nearest.place
        forward = np.where(np.isnan(forth), -back, forth)
        side = np.where(_inner(forward, nearest.offset) < 0, -1, 1)
        vector = np.where(side > 0, forth, back)
        return _Step(side, np.where(np.isnan(vector), side * forward, vector), np.isfinite(vector[0]))

    def _reached(self, offset: NDArray, across: _Step) -> NDArray:
        spacing = np.sqrt(_inner(across.vector, across.vector))
        line_spacing = sphere.GROUND_SPEED * self.swath.instrument.scan_period
        sideways = np.nan_to_num(_inner(offset, across.vector) / np.maximum(spacing, 1e-3))
        lengthways = np.sqrt(np.maximum(_inner(offset, offset) - sideways**2, 0))
        within_swath = np.abs(sideways) <= np.fmax(REACH * spacing, LEAST_REACH)
        return within_swath & (lengthways <= max(REACH * line_spacing, LEAST_REACH))

    def _bilinear(self, nearest: _Nearest, across: _Step) -> tuple[NDArray, NDArray]:
        """The offset is u times the step across plus v times the step along, in the least-squares sense."""
        along = self._step(nearest, 1, 0)
        a, b = np.nan_to_num(across.vector), np.nan_to_num(along.vector)
        aa, ab, bb = _inner(a, a) + 1e-6, _inner(a, b), _inner(b, b) + 1e-6
        on_a, on_b = _inner(nearest.offset, a), _inner(nearest.offset, b)
        determinant = aa * bb - ab**2
        u = np.clip((on_a * bb - on_b * ab) / determinant, 0, 1) * across.exists
        v = np.clip((on_b * aa - on_a * ab) / determinant, 0, 1) * along.exists
        index, corners = self._shifted(nearest, np.outer([0, 0, 1, 1], along.side), np.outer([0, 1, 0, 1], across.side))
        weight = np.array([(1 - u) * (1 - v), u * (1 - v), (1 - u) * v, u * v])
        return index, weight * np.isfinite(corners[0])

    def _gaussian(self, nearest: _Nearest, targets: NDArray, footprint: float) -> tuple[NDArray, NDArray]:
        own, count = self.swath.instrument.footprint, targets.shape[1]
        steps = np.arange(-2, 3) if footprint > 2 * own else np.arange(-1, 2)
        index, offsets = self._shifted(nearest, steps[:, None, None], steps[:, None])
        offsets -= targets[:, None, None]
        squares = _inner(offsets, offsets).reshape(len(steps) ** 2, count)
        # Footprints grow with the slant path.
        width = max(footprint, own) / np.cos(np.radians(self.swath.zenith_angle[nearest.line, nearest.position]))
        exponent = (squares - np.fmin.reduce(squares)) * (-0.5 * (FWHM_PER_SIGMA / width) ** 2)
        return index.reshape(squares.shape), np.fmax(np.exp(exponent), 0)

    def weights(self, latitude: NDArray, longitude: NDArray, method: str, footprint: float) -> Weights:
        """For targets whose footprint at nadir is that wide, in km."""
        instrument, targets = self.swath.instrument, _places(latitude, longitude)
        closest = self.located[self.nearest.to(targets)]
        line, position = np.divmod(closest, instrument.positions)
        place = self.points.take(closest, axis=1)
        nearest = _Nearest(line, position, place, targets - place)
        across = self._step(nearest, 0, instrument.pixels_per_step)
        if method == "nearest" or instrument.pixels_per_step > 1:
            index, weight = closest[None], np.ones((1, len(closest)))
        elif method == "bilinear":
            index, weight = self._bilinear(nearest, across)
        else:
            index, weight = self._gaussian(nearest, targets, footprint)
        reached = self._reached(nearest.offset, across)
        weight = weight * (reached / np.maximum(weight.sum(axis=0), 1e-9))
        return Weights(index, weight.astype(np.float32), closest)
