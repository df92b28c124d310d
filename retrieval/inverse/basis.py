"""Profiles as principal components about a global mean."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from l2db.retrieval import atmosphere
from l2db.retrieval.inverse.elements import SCORES, SIZE
from l2db.retrieval.kernels.algebra import padded_product, product
from l2db.retrieval.kernels.lanes import pack


def through_nodes(pressure: NDArray, nodes: Sequence[float], values: Sequence[float]) -> NDArray:
    """A profile that is linear in ln p between its values at some pressures."""
    return np.interp(np.log(pressure), np.log(nodes), values)


def smooth_covariance(pressure: NDArray, nodes: Sequence[float], deviations: Sequence[float], length: float) -> NDArray:
    """Of a profile with a second-order autoregressive correlation in ln p."""
    distance = np.abs(np.log(pressure[:, None] / pressure)) / (length / 2)
    deviation = through_nodes(pressure, nodes, deviations)
    return (1 + distance) * np.exp(-distance) * np.outer(deviation, deviation)


@dataclass(frozen=True)
class Basis:
    pressure: NDArray  # (level,) hPa
    mean: NDArray  # (plane, level): K, ln kg/kg, ln ppmv
    vectors: NDArray  # (score, level)
    weight: NDArray  # (plane, level): how much each level counted in choosing the vectors
    unresolved: NDArray  # (plane, level): variance that the vectors leave out

    @cached_property
    def projection(self) -> NDArray:
        """(level, score): the weighted least-squares inverse of the vectors."""
        parts = [
            weight[:, None] * np.linalg.pinv(self.vectors[scores] * weight)
            for scores, weight in zip(SCORES, self.weight, strict=True)
        ]
        return np.hstack(parts)

    def padded_profile(self, states: NDArray, plane: int) -> NDArray:
        """(case, level) temperature, ln humidity or ln ozone, as an array for kernels."""
        profiles = padded_product(states[:, SCORES[plane]], self.vectors[SCORES[plane]])
        profiles += pack(self.mean[plane])
        return profiles

    def profile(self, states: NDArray, plane: int) -> NDArray:
        return self.padded_profile(states, plane)[:, : len(self.pressure)]

    def scores(self, profiles: NDArray, plane: int) -> NDArray:
        return product(profiles - self.mean[plane], self.projection[:, SCORES[plane]])

    def on_levels(self, profiles: NDArray, levels: NDArray) -> NDArray:
        """From the model's levels to others."""
        return atmosphere.to_levels(profiles, self.pressure, levels)

    def vectors_on(self, plane: int, levels: NDArray) -> NDArray:
        """(score of that plane, level)."""
        return self.on_levels(self.vectors[SCORES[plane]], levels)

    def sampling(self, plane: int, levels: NDArray) -> NDArray:
        """(level, element): the rows that turn a state into its departure from the mean profile there."""
        rows = np.zeros((len(levels), SIZE))
        rows[:, SCORES[plane]] = self.vectors_on(plane, levels).T
        return rows
