"""Channels that are far from what the instrument's other channels imply, as misread and broken ones are.

The channels of real scenes are close to jointly Gaussian, about a mean that moves with the zenith angle. With their
precision P and their departures d from that mean, (P d)_i / P_ii is channel i less its regression on the others.
"""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from l2db.ingest.catalogue import Band, Instrument
from l2db.retrieval.files import Variables, locate, write_arrays

KIND = "channel statistics"
FAR = 4.0  # standard deviations of that regression
THROUGHOUT = 0.9  # the share of the FOVs in which a channel must be that far, on one side
FEWEST_FOVS, MOST_FOVS, FEWEST_CHANNELS = 25, 1500, 4
MOSTLY_THERE = 0.8  # the share of the FOVs with any value, in which a channel must have one to take part
HIGHEST_ZENITH_ANGLE = 70.0  # degrees


class ChannelStatistics(NamedTuple):
    mean: NDArray  # (2, channel) K: at nadir, and for each unit of ln(secant)
    covariance: NDArray  # (channel, channel) K², with what the forward model and the calibration may miss

    def write(self, folder: Path, instrument: Instrument, source: str) -> Path:
        arrays = {"mean": ("term channel", self.mean), "covariance": ("channel other_channel", self.covariance)}
        write_arrays(folder / _file_name(instrument), KIND, source, arrays)
        return folder / _file_name(instrument)


def _file_name(instrument: Instrument) -> str:
    return f"channels-{instrument.name}.nc"


@cache
def _statistics(instrument: Instrument, folder: Path | None) -> ChannelStatistics | None:
    if not (path := locate(_file_name(instrument), folder)).exists():
        return None
    file = Variables(path, KIND)
    return ChannelStatistics(file["mean"], file["covariance"])


def _worst(departure: NDArray, covariance: NDArray) -> tuple[int, float] | None:
    """The channel that best explains the misfit, and its offset, if that is far throughout."""
    precision = np.linalg.inv(covariance)
    deviation = np.diag(precision) ** -0.5
    normalised = departure @ precision * deviation
    if (np.abs(normalised) > FAR).sum() < len(departure) / 2:  # as is usual, and quantiles are slow
        return None
    low, median, high = np.quantile(normalised, [1 - THROUGHOUT, 0.5, THROUGHOUT], axis=0)
    worst = int(np.abs(median).argmax())
    return (worst, median[worst] * deviation[worst]) if max(low[worst], -high[worst]) > FAR else None


def stray_offsets(instrument: Instrument, temperature: NDArray, zenith_angle: NDArray, folder: Path | None) -> NDArray:
    """(channel,) K by which each stray sounding channel is too warm, from (..., channel) values. 0 for the others."""
    offsets, known = np.zeros(len(instrument.channels)), _statistics(instrument, folder)
    temperature, zenith_angle = temperature.reshape(-1, len(offsets)), zenith_angle.ravel()
    rows = np.flatnonzero(np.isfinite(temperature).any(axis=1) & (zenith_angle < HIGHEST_ZENITH_ANGLE))
    rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), MOST_FOVS)).astype(int)]
    if known is None or len(rows) < FEWEST_FOVS:
        return offsets
    slant = -np.log(np.cos(np.radians(zenith_angle[rows, None])))
    departure = temperature[rows] - known.mean[0] - slant * known.mean[1]
    used = np.flatnonzero(np.isfinite(departure).mean(axis=0) > MOSTLY_THERE)
    departure = departure[np.isfinite(departure[:, used]).all(axis=1)]
    # One stray channel drags its neighbours' regressions along, so they are taken out one at a time.
    while len(used) >= FEWEST_CHANNELS and len(departure) >= FEWEST_FOVS:
        if not (found := _worst(departure[:, used], known.covariance[np.ix_(used, used)])):
            break
        offsets[used[found[0]]] = found[1]
        used = np.delete(used, found[0])
    # A window can be far off because of the ground. It is only kept out of the regressions.
    return offsets * [channel.band is not Band.WINDOW for channel in instrument.channels]
