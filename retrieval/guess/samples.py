"""States drawn from the climatology, and their radiances, for the methods that work on examples."""

import numpy as np
from numpy.typing import NDArray

from l2db.retrieval.channels import ChannelSet
from l2db.retrieval.guess.climatology import Climatology
from l2db.retrieval.guess.piecewise import uniform_views
from l2db.retrieval.inverse import state as of
from l2db.retrieval.inverse.operator import linearise


def draw_states(climatology: Climatology, surfaces: list[int], count: int, seed: int) -> tuple[NDArray, NDArray]:
    """Clear states over those surfaces, and their elevations."""
    random = np.random.default_rng(seed)
    share = climatology.share * (np.isin(climatology.surface, surfaces) + 1e-9)
    classes = np.sort(random.choice(len(share), count, p=share.astype(float) / share.sum(dtype=float)))
    states = np.concatenate(
        [
            random.multivariate_normal(
                climatology.centre[index], climatology.covariance[index], size, check_valid="ignore"
            )
            for index, size in zip(*np.unique(classes, return_counts=True), strict=True)
        ]
    )
    states[:, of.LIQUIDS] = np.maximum(states[:, of.LIQUIDS], 0)
    states[:, of.SOLID_SHARES] = np.clip(states[:, of.SOLID_SHARES], 0, 1)
    states[:, of.EMISSIVITIES] = np.minimum(states[:, of.EMISSIVITIES], 1)
    states[:, [of.CLOUD_AMOUNT, of.SUN_REFLECTANCE]] = 0
    return states, climatology.elevation[classes]


def radiances_of(channels: ChannelSet, states: NDArray, secant: float, elevation: NDArray) -> NDArray:
    return linearise(channels.operator, uniform_views(channels, secant, elevation), states, jacobian=False)[0]


def least_squares(predictors: NDArray, targets: NDArray, noise: NDArray | float) -> NDArray:
    """Coefficients, the constant first, for predictors that will be seen with that much noise."""
    mean = predictors.mean(axis=0, dtype=np.float64)
    anomaly = predictors - mean
    normal = anomaly.T @ anomaly + len(anomaly) * np.diag(np.broadcast_to(np.square(noise), len(mean)))
    slopes = np.linalg.solve(normal, anomaly.T @ targets)
    return np.concatenate([[targets.mean(axis=0) - mean @ slopes], slopes])
