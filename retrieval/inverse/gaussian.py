"""Batches of Gaussian estimates of the state, and linear measurements of them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from l2db.retrieval.inverse.elements import SIZE
from l2db.retrieval.kernels.algebra import add_multiple, combine, dot, multiply, multiply_transposed
from l2db.retrieval.kernels.jit import inlined, kernel, link
from l2db.retrieval.kernels.lanes import WIDTH, empty, load, maximum, pack, splat, store, zeros
from l2db.retrieval.kernels.signatures import Floats3D, Matrix, Vector


class Gaussians(NamedTuple):
    mean: Matrix  # (case, element)
    covariance: Floats3D  # (case, element, element)

    @classmethod
    def blank(cls, count: int, size: int = SIZE) -> "Gaussians":
        return cls(zeros(count, size), zeros(count, size, size))

    def deviation(self, element: int) -> NDArray:
        return np.sqrt(np.maximum(self.covariance[:, element, element], 0))

    def reset(self, element: int, mean: NDArray | float, deviation: NDArray | float) -> None:
        """Give one element a distribution of its own, independent of the rest."""
        self.mean[:, element] = mean
        self.covariance[:, element, :] = self.covariance[:, :, element] = 0
        self.covariance[:, element, element] = np.square(deviation)


@inlined
def project(covariance: Matrix, jacobian: Matrix, cross: Matrix, projected: Matrix) -> None:
    """cross = K B, and the upper triangle of projected = K B K', for a Jacobian stored as (element, channel)."""
    multiply_transposed(jacobian, covariance, cross, False)
    multiply(cross, jacobian, projected, True)


@kernel
def _observe(estimate: Gaussians, rows: Matrix, values: Matrix, variances: Matrix, cross: Vector) -> None:
    for case in range(len(values)):
        mean, covariance = estimate.mean[case], estimate.covariance[case]
        for index in range(len(rows)):
            if not np.isnan(values[case, index]):
                combine(rows[index], covariance, cross)
                precision = np.float32(1.0) / (dot(rows[index], cross) + variances[case, index])
                add_multiple(mean, (values[case, index] - dot(rows[index], mean)) * precision, cross)
                for element in range(len(covariance)):
                    add_multiple(covariance[element], -cross[element] * precision, cross)


def observe(estimate: Gaussians, rows: NDArray, values: NDArray, variances: NDArray | float) -> None:
    """Update the estimates in place with independent measurements `values` of `rows @ state`; NaN is none.

    The rows may leave out the elements of precipitation.
    """
    spread, size = np.broadcast_to(variances, values.shape), estimate.mean.shape[1]
    whole = np.pad(rows, ((0, 0), (0, size - rows.shape[1])))
    link()
    _observe(estimate, pack(whole), pack(values), pack(spread), zeros(size))


@kernel
def _variances(covariance: Floats3D, first: int, vectors: Matrix, block: Matrix, cross: Matrix, out: Matrix) -> None:
    for case in range(len(out)):
        for row in range(len(block)):
            for start in range(0, block.shape[1], WIDTH):
                store(block, (row, start), load(covariance, (case, first + row, first + start)))
        multiply(block, vectors, cross, False)
        for start in range(0, out.shape[1], WIDTH):
            variance = splat(0.0)
            for row in range(len(vectors)):
                variance += load(cross, (row, start)) * load(vectors, (row, start))
            store(out, (case, start), maximum(variance, 0.0))


def variances_along(covariance: NDArray, elements: slice, vectors: NDArray) -> NDArray:
    """(case, column) variances of `state[elements] @ vectors`."""
    link()
    (size, columns), out = vectors.shape, empty(len(covariance), vectors.shape[1])
    _variances(covariance, elements.start, pack(vectors), empty(size, size), empty(size, columns), out)
    return out[:, :columns]
