"""Linear algebra on small float32 matrices whose rows are padded to whole vectors.

At these sizes a call into BLAS costs as much as the work. Results here also do not depend on what else is in
a batch, which lets the archive leave untouched the soundings that late data did not affect.
"""

import math

import numpy as np
from numpy.typing import NDArray

from l2db.retrieval.kernels.jit import inlined, kernel, subroutine
from l2db.retrieval.kernels.lanes import WIDTH, load, splat, store, total


@inlined
def dot(left: NDArray, right: NDArray) -> float:
    product = splat(0.0)
    for start in range(0, len(left), WIDTH):
        product += load(left, start) * load(right, start)
    return total(product)


@inlined
def copy(source: NDArray, target: NDArray) -> None:
    for start in range(0, len(source), WIDTH):
        store(target, start, load(source, start))


@inlined
def add_multiple(target: NDArray, factor: float, source: NDArray) -> None:
    for start in range(0, len(source), WIDTH):
        store(target, start, load(target, start) + factor * load(source, start))


@inlined
def fill(target: NDArray, value: float) -> None:
    for start in range(0, len(target), WIDTH):
        store(target, start, value)


@kernel
def multiply(left: NDArray, right: NDArray, out: NDArray) -> None:
    """out = left.T @ right, summed over the rows of `right`, for as many columns of `left` as `out` has rows."""
    rows, width = out.shape
    for column in range(0, width, WIDTH):
        # Eight running sums hide the latency of multiply-add; past the end they repeat the last row.
        for first in range(0, rows, 8):
            a, b, c, d = first, min(first + 1, rows - 1), min(first + 2, rows - 1), min(first + 3, rows - 1)
            e, f = min(first + 4, rows - 1), min(first + 5, rows - 1)
            g, h = min(first + 6, rows - 1), min(first + 7, rows - 1)
            sum_a = sum_b = sum_c = sum_d = sum_e = sum_f = sum_g = sum_h = splat(0.0)
            for inner in range(len(right)):
                values, factors = load(right, (inner, column)), left[inner]
                sum_a += factors[np.uintp(a)] * values
                sum_b += factors[np.uintp(b)] * values
                sum_c += factors[np.uintp(c)] * values
                sum_d += factors[np.uintp(d)] * values
                sum_e += factors[np.uintp(e)] * values
                sum_f += factors[np.uintp(f)] * values
                sum_g += factors[np.uintp(g)] * values
                sum_h += factors[np.uintp(h)] * values
            store(out, (a, column), sum_a)
            store(out, (b, column), sum_b)
            store(out, (c, column), sum_c)
            store(out, (d, column), sum_d)
            store(out, (e, column), sum_e)
            store(out, (f, column), sum_f)
            store(out, (g, column), sum_g)
            store(out, (h, column), sum_h)


@subroutine
def combine(weights: NDArray, rows: NDArray, out: NDArray) -> None:
    """out = weights @ rows."""
    for column in range(0, len(out), WIDTH):
        result = splat(0.0)
        for row in range(len(rows)):
            result += weights[row] * load(rows, (row, column))
        store(out, column, result)


@subroutine
def factorise(matrix: NDArray) -> bool:
    """Replace a symmetric matrix by U, upper triangular, with matrix = U.T @ U. False if there is none."""
    size, width = matrix.shape
    for row in range(size):
        first = row - row % WIDTH
        for column in range(first, width, WIDTH):
            even, odd = load(matrix, (row, column)), splat(0.0)
            for above in range(0, row - 1, 2):
                even -= matrix[above, row] * load(matrix, (above, column))
                odd -= matrix[above + 1, row] * load(matrix, (above + 1, column))
            if row % 2:
                odd -= matrix[row - 1, row] * load(matrix, (row - 1, column))
            store(matrix, (row, column), even + odd)
        pivot = matrix[row, row]
        if not pivot > 0:
            return False
        scale = np.float32(1.0) / math.sqrt(pivot)
        for column in range(0, first, WIDTH):
            store(matrix, (row, column), 0.0)
        for column in range(first, width, WIDTH):
            store(matrix, (row, column), load(matrix, (row, column)) * scale)
        for column in range(first, row):
            matrix[row, column] = 0.0
    return True


@subroutine
def whiten(factor: NDArray, vector: NDArray) -> None:
    """vector = inverse(U.T) @ vector, which has unit covariance if it had U.T @ U."""
    size, width = factor.shape
    for row in range(size):
        value = vector[row] / factor[row, row]
        for column in range(row - row % WIDTH, width, WIDTH):
            store(vector, column, load(vector, column) - value * load(factor, (row, column)))
        vector[row] = value


@subroutine
def whiten_columns(factor: NDArray, matrix: NDArray) -> None:
    """matrix = inverse(U.T) @ matrix."""
    for row in range(len(factor)):
        scale = np.float32(1.0) / factor[row, row]
        for column in range(0, matrix.shape[1], WIDTH):
            even, odd = load(matrix, (row, column)), splat(0.0)
            for above in range(0, row - 1, 2):
                even -= factor[above, row] * load(matrix, (above, column))
                odd -= factor[above + 1, row] * load(matrix, (above + 1, column))
            if row % 2:
                odd -= factor[row - 1, row] * load(matrix, (row - 1, column))
            store(matrix, (row, column), (even + odd) * scale)


@subroutine
def back_substitute(factor: NDArray, vector: NDArray) -> None:
    """vector = inverse(U) @ vector."""
    for row in range(len(factor) - 1, -1, -1):
        value, vector[row] = vector[row], 0.0
        vector[row] = (value - dot(factor[row], vector)) / factor[row, row]


@subroutine
def transpose(matrix: NDArray, out: NDArray) -> None:
    """For as many columns of `matrix` as `out` has rows."""
    for row in range(len(out)):
        for column in range(len(matrix)):
            out[row, column] = matrix[column, row]
