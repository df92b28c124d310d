"""Bringing the channels of an instrument's later horns to the places of its first.

A narrower beam is first widened to the first horn's, among its own FOVs: the variance of a Gaussian beam grows by
that of the weights. The widened values are smooth, so they are then interpolated by place.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from l2db.ingest import sphere
from l2db.ingest.observations import horns_look_apart
from l2db.ingest.swath import Swath, line_spacing
from l2db.retrieval.forward.model import secant_of
from l2db.retrieval.prepare.mapping import FWHM_PER_SIGMA, Mapper

SIGMAS = 2.0  # how far the weights reach
NOT_SEEN = -1


class Alignment(NamedTuple):
    """The arrays are (line, position, channel)."""

    unaligned: NDArray  # K, each at its own horn's line and position
    nearest: NDArray  # the flat index of the horn's FOV that is nearest to the first horn's, or NOT_SEEN

    @property
    def position(self) -> NDArray:
        """The scan position of that FOV, from 0, or NaN."""
        return np.where(self.nearest == NOT_SEEN, np.nan, self.nearest % self.nearest.shape[1]).astype(np.float32)

    def of_nearest(self, found: NDArray) -> NDArray:
        """What a test found among each horn's own FOVs, at the first horn's."""
        by_fov = found.reshape(-1, found.shape[-1])
        moved = np.take_along_axis(by_fov, self.nearest.reshape(len(by_fov), -1), axis=0)
        return moved.reshape(self.nearest.shape) & (self.nearest != NOT_SEEN)


class _Values(NamedTuple):
    temperature: NDArray
    secant: NDArray
    variance: NDArray  # of the noise, over that of one FOV

    def transposed(self) -> "_Values":
        return _Values(*(each.swapaxes(0, 1) for each in self))


def _averaged(values: _Values, sigma: NDArray, segment: NDArray) -> _Values:
    """Gaussian means along the first axis, within each segment. `sigma` is in steps.

    Neighbours count only in opposite pairs, so that a mean stays centred at an edge or a gap.
    """
    present = np.isfinite(values.temperature)
    temperature, secant, variance = own = _Values(*(np.where(present, each, 0) for each in values))
    total, weight = _Values(*(each.copy() for each in own)), present.astype(np.float32)
    for step in range(1, min(round(SIGMAS * sigma.max()), (len(segment) - 1) // 2) + 1):
        before, middle, after = slice(None, -2 * step), slice(step, -step), slice(2 * step, None)
        paired = present[before] & present[after] & (segment[before] == segment[after])[:, None, None]
        share = paired * np.exp(-0.5 * (step / np.maximum(sigma, 1e-3)) ** 2).astype(np.float32)
        weight[middle] += 2 * share
        total.temperature[middle] += share * (temperature[before] + temperature[after])
        total.secant[middle] += share * (secant[before] + secant[after])
        total.variance[middle] += share**2 * (variance[before] + variance[after])
    weight[weight < 1] = np.nan  # neighbours stand in for a missing value only if they weigh as much
    return _Values(total.temperature / weight, total.secant / weight, total.variance / weight**2)


def _widened(swath: Swath, values: _Values, columns: NDArray, segment: NDArray) -> _Values:
    """Along the track a beam covers more lines towards the edge of the swath, where the ground is further away."""
    instrument, altitude = swath.instrument, swath.platform.altitude
    beam = np.array([channel.beam for channel in instrument.channels])
    wanted = np.median(beam[np.array(instrument.channel_horns) == 0])
    sigma = np.sqrt(np.maximum(wanted**2 - beam[columns] ** 2, 0)) / FWHM_PER_SIGMA  # degrees
    scan = (np.arange(instrument.positions) - (instrument.positions - 1) / 2) * instrument.step_angle
    at_satellite, at_ground = np.cos(np.radians([scan, sphere.zenith_angle(scan, altitude)]))
    slant_range = (sphere.EARTH_RADIUS + altitude) * at_satellite - sphere.EARTH_RADIUS * at_ground
    values = _averaged(values, np.outer(slant_range, np.radians(sigma)) / line_spacing(instrument), segment)
    return _averaged(values.transposed(), sigma / instrument.step_angle, np.zeros(instrument.positions)).transposed()


def _segments(swath: Swath) -> NDArray:
    """(line,) numbers of the runs of lines that are neighbours. Level 1c beside level 1b is no neighbour of it."""
    apart = np.any(horns_look_apart(swath), axis=1)
    return np.cumsum(~swath.follows | np.diff(apart, prepend=apart[:1]))


def align_horns(swath: Swath, temperature: NDArray, secant: NDArray, noise_factor: NDArray, widen: bool) -> Alignment:
    """In place, on (line, position, channel) arrays. A channel is missing where its horn did not see the place."""
    instrument, located, segment = swath.instrument, swath.located, _segments(swath)
    own_index = np.arange(located.size, dtype=np.int32).reshape(*located.shape, 1)
    alignment = Alignment(temperature.copy(), np.where(np.array(instrument.channel_horns) == 0, own_index, NOT_SEEN))
    line, position = np.nonzero(located)
    for number, horn in enumerate(swath.by_horn()[1:], 1):
        columns = np.flatnonzero(np.array(instrument.channel_horns) == number)
        seen = np.where(horn.located[..., None], temperature[..., columns], np.nan)
        temperature[..., columns] = np.nan
        if not horn.located.any():
            continue
        own_secant = secant_of(horn.zenith_angle).astype(np.float32)[..., None]
        values = _Values(seen, np.broadcast_to(own_secant, seen.shape), np.ones_like(seen))
        if widen:
            values = _widened(swath, values, columns, segment)
        places = swath.latitude[located], swath.longitude[located]
        weights = Mapper(horn, segment).weights(*places, "bilinear", instrument.footprint)
        share, target = weights.by_channel(values.temperature), (line[:, None], position[:, None], columns)
        temperature[target] = weights.mean(values.temperature, share)
        # Two horns see one place at much the same angle, so the first's stands in for one that level 1 lacks.
        mapped_secant = weights.mean(values.secant, share)
        secant[target] = np.where(np.isnan(mapped_secant), secant[target], mapped_secant)
        noise_factor[target] = np.nan_to_num(np.sqrt(weights.mean(values.variance, share)), nan=1)
        alignment.nearest[target] = np.where(weights.reached, weights.nearest, NOT_SEEN)[:, None]
    return alignment
