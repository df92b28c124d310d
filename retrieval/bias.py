"""Learned biases: a term by scan position and a regression on air mass (ATOVS specification, 4.3.2.1.4.2)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from l2db.retrieval.channels import ChannelSet

# The specification's AMSU-A predictors, and ATMS's like channels. Its HIRS ones add nothing to them but noise.
PREDICTORS = {"amsu-a": (6, 7, 8, 9), "atms": (7, 8, 9, 10)}


@dataclass(frozen=True)
class Bias:
    """Observed less calculated, for one instrument."""

    scan: NDArray  # (position, channel) K
    slopes: NDArray  # (predictor, channel)
    mean: NDArray  # (predictor,) K
    covariance: NDArray  # (predictor, predictor)
    variance: NDArray  # (channel,) K2, of the observation error; NaN where it is unknown

    def of_air_mass(self, predictors: NDArray) -> NDArray:
        return filled_anomalies(predictors - self.mean, self.covariance) @ self.slopes


def predictors_of(channels: ChannelSet, values: NDArray) -> NDArray:
    instrument = next(each for each in channels.instruments if each.name in PREDICTORS)
    return values[:, channels.slices[instrument]][:, np.subtract(PREDICTORS[instrument.name], 1)]


def filled_anomalies(anomalies: NDArray, covariance: NDArray) -> NDArray:
    """A missing predictor is replaced by what the others imply."""
    filled, known = np.nan_to_num(anomalies), np.isfinite(anomalies)
    for pattern in np.unique(known[~known.all(axis=1)], axis=0):
        rows = (known == pattern).all(axis=1)
        gain = np.linalg.pinv(covariance[np.ix_(pattern, pattern)]) @ covariance[np.ix_(pattern, ~pattern)]
        filled[np.ix_(rows, ~pattern)] = filled[np.ix_(rows, pattern)] @ gain
    return filled
