"""The state vector, and its translation to profiles. Profiles are principal components about a global mean."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from l2db.retrieval.kernels.algebra import multiply
from l2db.retrieval.kernels.lanes import pack, zeros

# Where the scores of temperature, ln humidity and ln ozone begin and end.
SCORE_BOUNDS = (0, 29, 45, 48)
SCORES = tuple(slice(*SCORE_BOUNDS[plane : plane + 2]) for plane in range(3))
SKIN = 48  # K
PRESSURE_RATIO = 49  # surface pressure over the standard one for the elevation, less 1, in thousandths
WIND = 50  # m/s
SOLID_SHARE = 51  # and 52: how much of the wide and of the narrow microwave beam sees land or ice
EMISSIVITY = 53  # to 58: of land or ice, at EMISSIVITY_NODES
LIQUID = 59  # and 60: kg/m2 in a low and in a middle slab
CLOUD_AMOUNT = 61
LOG_CLOUD_PRESSURE = 62  # ln hPa
SUN_REFLECTANCE = 63
SIZE = 64

# cm-1: 23.8, 50.3, 89 and 160 GHz, then 10 and 4 micrometres.
EMISSIVITY_NODES = np.array([0.794, 1.678, 2.969, 5.337, 1000.0, 2500.0])
NODE_COUNT = len(EMISSIVITY_NODES)
EMISSIVITIES = slice(EMISSIVITY, EMISSIVITY + NODE_COUNT)
LIQUIDS = slice(LIQUID, LIQUID + 2)
SOLID_SHARES = slice(SOLID_SHARE, SOLID_SHARE + 2)
# Centre and half-width of the slabs of liquid, as fractions of surface pressure.
LIQUID_SLABS = ((0.87, 0.11), (0.66, 0.18))


def emissivity_weights(wavenumber: NDArray) -> NDArray:
    """(node, channel): linear in ln wavenumber between the nodes, and flat beyond the ends of each region."""
    microwave, infrared = EMISSIVITY_NODES[[0, 3]], EMISSIVITY_NODES[[4, 5]]
    held = np.where(wavenumber < infrared[0] / 10, np.clip(wavenumber, *microwave), np.clip(wavenumber, *infrared))
    return np.array([np.interp(np.log(held), np.log(EMISSIVITY_NODES), unit) for unit in np.eye(NODE_COUNT)])


def liquid_slabs(pressure: NDArray, surface_pressure: NDArray) -> NDArray:
    """(case, slab, layer) shares of each slab's water."""
    sigma = ((pressure[1:] + pressure[:-1]) / 2).astype(np.float32) / surface_pressure[:, None, None].astype(np.float32)
    centre, width = np.array(LIQUID_SLABS, np.float32).T[:, :, None]
    share = np.maximum(1 - np.abs(sigma - centre) / width, 0)
    return share / share.sum(axis=-1, keepdims=True)


def product(left: NDArray, right: NDArray) -> NDArray:
    """left @ right in float32, each row's result being the same whatever the other rows are."""
    out = zeros(len(left), right.shape[1])
    multiply(np.ascontiguousarray(left.T, np.float32), pack(right), out)
    return out[:, : right.shape[1]]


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

    def profile(self, states: NDArray, plane: int) -> NDArray:
        """(case, level) temperature, ln humidity or ln ozone."""
        return self.mean[plane] + product(states[:, SCORES[plane]], self.vectors[SCORES[plane]])

    def scores(self, profiles: NDArray, plane: int) -> NDArray:
        return product(profiles - self.mean[plane], self.projection[:, SCORES[plane]])
