"""Linear algebra on small float32 matrices whose rows are padded to whole vectors.

At these sizes a call into BLAS costs as much as the work. Results here also do not depend on what else is in
a batch, which lets the archive leave untouched the soundings that late data did not affect.
"""

import math

import numpy as np
from numpy.typing import NDArray

from l2db.retrieval.kernels.jit import inlined, kernel, link, linked
from l2db.retrieval.kernels.lanes import WIDTH, Lanes, empty, item, load, pack, splat, store, total, where_positive
from l2db.retrieval.kernels.signatures import Matrix, Vector
from l2db.retrieval.kernels.tiles import WIDEST_TILE, tile_product

ROWS_AT_ONCE = 4
_FROM_LANE = np.repeat(np.array([0, 1], np.float32), WIDTH)  # loaded at WIDTH - n, it masks the lanes before n
_SIX_BY_FOUR, _SIX_BY_THREE = tile_product(6, 4), tile_product(6, 3)
_EIGHT_BY_TWO, _EIGHT_BY_ONE = tile_product(8, 2), tile_product(8, 1)
_LESS_ONE, _LESS_TWO, _LESS_THREE, _LESS_FOUR = (tile_product(ROWS_AT_ONCE, each, True) for each in range(1, 5))


@inlined
def dot(left: Vector, right: Vector) -> float:
    product = splat(0.0)
    for start in range(0, len(left), WIDTH):
        product += load(left, start) * load(right, start)
    return total(product)


@inlined
def copy(source: Vector, target: Vector) -> None:
    for start in range(0, len(source), WIDTH):
        store(target, start, load(source, start))


@inlined
def add_multiple(target: Vector, factor: float, source: Vector) -> None:
    for start in range(0, len(source), WIDTH):
        store(target, start, load(target, start) + factor * load(source, start))


@inlined
def fill(target: Vector, value: float) -> None:
    for start in range(0, len(target), WIDTH):
        store(target, start, value)


@linked
def _multiply(left: Matrix, row_step: int, inner_step: int, right: Matrix, out: Matrix, upper: bool) -> None:
    """The steps are those in `left`, to the next row of the result and to the next term of its sum."""
    rows, width = out.shape
    for row in range(0, rows, 6 if min(width // WIDTH, WIDEST_TILE) > 2 else 8):
        column = row - row % WIDTH if upper else 0
        while column < width:
            left_over = (width - column) // WIDTH
            vectors = min(3 if left_over == 5 else left_over, WIDEST_TILE)
            if vectors == 4:
                _SIX_BY_FOUR(left, row_step, inner_step, right, out, row, column)
            elif vectors == 3:
                _SIX_BY_THREE(left, row_step, inner_step, right, out, row, column)
            elif vectors == 2:
                _EIGHT_BY_TWO(left, row_step, inner_step, right, out, row, column)
            else:
                _EIGHT_BY_ONE(left, row_step, inner_step, right, out, row, column)
            column += vectors * WIDTH


@inlined
def multiply(left: Matrix, right: Matrix, out: Matrix, upper: bool) -> None:
    """out = left @ right, over the rows of `right`. Of a symmetric result, the `upper` triangle may be enough."""
    _multiply(left, left.shape[1], 1, right, out, upper)


@inlined
def multiply_transposed(left: Matrix, right: Matrix, out: Matrix, upper: bool) -> None:
    """The same with left.T, for as many columns of `left` as `out` has rows."""
    _multiply(left, 1, left.shape[1], right, out, upper)


@kernel
def _product(left: Matrix, right: Matrix, out: Matrix) -> None:
    multiply(left, right, out, False)


def padded_product(left: NDArray, right: NDArray) -> NDArray:
    """left @ right as an array for kernels, each row's result being the same whatever the other rows are."""
    link()
    out = empty(len(left), right.shape[1])
    _product(np.require(left, np.float32, ["C", "W"]), pack(right), out)
    return out


def product(left: NDArray, right: NDArray) -> NDArray:
    return padded_product(left, right)[:, : right.shape[1]]


@linked
def combine(weights: Vector, rows: Matrix, out: Vector) -> None:
    """out = weights @ rows."""
    last = len(rows) - 1
    for column in range(0, len(out), WIDTH):
        even = odd = splat(0.0)
        for row in range(0, last, 2):
            even += item(weights, row) * load(rows, (row, column))
            odd += item(weights, row + 1) * load(rows, (row + 1, column))
        if last % 2 == 0:
            even += item(weights, last) * load(rows, (last, column))
        store(out, column, even + odd)


@linked
def _eliminate(factor: Matrix, matrix: Matrix, first: int, column: int) -> None:
    """Take the finished rows out of the four from `first` on, from that column."""
    finished, step = matrix[:first], factor.shape[1]
    while column < matrix.shape[1]:
        vectors = min((matrix.shape[1] - column) // WIDTH, WIDEST_TILE)
        if vectors == 4:
            _LESS_FOUR(factor, 1, step, finished, matrix, first, column)
        elif vectors == 3:
            _LESS_THREE(factor, 1, step, finished, matrix, first, column)
        elif vectors == 2:
            _LESS_TWO(factor, 1, step, finished, matrix, first, column)
        else:
            _LESS_ONE(factor, 1, step, finished, matrix, first, column)
        column += vectors * WIDTH


@inlined
def _finish_row(factor: Matrix, matrix: Matrix, row: int, start: int, scale: np.float32) -> None:
    """Take out the rows of its own four, and scale it."""
    for column in range(start, matrix.shape[1], WIDTH):
        values = load(matrix, (row, column))
        for above in range(row - row % ROWS_AT_ONCE, row):
            values -= item(factor, (above, row)) * load(matrix, (above, column))
        store(matrix, (row, column), values * scale)


@linked
def factorise(matrix: Matrix) -> bool:
    """Replace a symmetric matrix by U, upper triangular, with matrix = U.T @ U. False if there is none."""
    for row in range(len(matrix)):
        start = row - row % WIDTH
        if row % ROWS_AT_ONCE == 0:
            _eliminate(matrix, matrix, row, start)
        pivot = item(matrix, (row, row))
        for above in range(row - row % ROWS_AT_ONCE, row):
            pivot -= item(matrix, (above, row)) * item(matrix, (above, row))
        if not pivot > 0:
            return False
        _finish_row(matrix, matrix, row, start, np.float32(1.0) / math.sqrt(pivot))
        for column in range(0, start, WIDTH):
            store(matrix, (row, column), 0.0)
        store(matrix, (row, start), where_positive(load(_FROM_LANE, WIDTH - row + start), load(matrix, (row, start))))
    return True


@linked
def whiten(factor: Matrix, vector: Vector) -> None:
    """vector = inverse(U.T) @ vector, which has unit covariance if it had U.T @ U."""
    size = len(factor)
    for start in range(0, size, WIDTH):
        values = load(vector, start)
        for above in range(start):
            values -= item(vector, above) * load(factor, (above, start))
        # The solution is gathered in a vector of its own, since a load must wait long for a store of a single value.
        solved = splat(0.0)
        for row in range(start, min(start + WIDTH, size)):
            store(vector, start, values)
            value = item(vector, row) * (np.float32(1.0) / item(factor, (row, row)))
            values -= value * load(factor, (row, start))
            solved += value * _only(row - start)
        store(vector, start, solved)


@inlined
def _only(lane: int) -> Lanes:
    """1 in that lane, and 0 in the others."""
    return load(_FROM_LANE, WIDTH - lane) - load(_FROM_LANE, WIDTH - lane - 1)


@linked
def whiten_columns(factor: Matrix, matrix: Matrix) -> None:
    """matrix = inverse(U.T) @ matrix."""
    for row in range(len(factor)):
        if row % ROWS_AT_ONCE == 0:
            _eliminate(factor, matrix, row, 0)
        _finish_row(factor, matrix, row, 0, np.float32(1.0) / item(factor, (row, row)))


@linked
def back_substitute(factor: Matrix, vector: Vector) -> None:
    """vector = inverse(U) @ vector."""
    size, width = factor.shape
    for start in range(width - WIDTH, -1, -WIDTH):
        solved = splat(0.0)
        for row in range(min(start + WIDTH, size) - 1, start - 1, -1):
            later = splat(0.0)
            for column in range(start + WIDTH, width, WIDTH):
                later += load(factor, (row, column)) * load(vector, column)
            rest = item(vector, row) - total(later + load(factor, (row, start)) * solved)
            solved += rest * (_only(row - start) / item(factor, (row, row)))
        store(vector, start, solved)


@linked
def transpose(matrix: Matrix, out: Matrix) -> None:
    """For as many columns of `matrix` as `out` has rows."""
    for row in range(len(out)):
        for column in range(len(matrix)):
            out[np.uintp(row), np.uintp(column)] = item(matrix, (column, row))
