"""The error matrix in compressed form (ATOVS specification, 4.3.2.1.5.9), and averaging kernels on levels.

The matrix is the inverse covariance of: temperature at every level, ln humidity at the levels from 300 hPa down,
skin temperature and surface pressure.
"""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from l2db.retrieval import atmosphere
from l2db.retrieval.forward.tables import HUMIDITY, TEMPERATURE
from l2db.retrieval.inverse import state as of
from l2db.retrieval.inverse.state import Basis
from l2db.retrieval.settings import Output
from l2db.retrieval.table import Table

HUMID_FROM = 300.0  # hPa


@cache
def wavelet_transform(size: int) -> NDArray:
    """The orthogonal matrix of Eq. 183-186, for a size that is a power of two."""
    import pywt

    transform, length = np.eye(size), size
    while length >= 4:
        # PyWavelets centres its filter one sample earlier than the specification does.
        transform[:length] = np.vstack(
            pywt.dwt(np.roll(transform[:length], -1, axis=0), "db2", "periodization", axis=0)
        )
        length //= 2
    return transform


def _expanded_size(size: int) -> int:
    return 1 << (size - 1).bit_length()


def restore_error_matrix(diagonal: ArrayLike, positions: ArrayLike, coefficients: ArrayLike) -> NDArray:
    """The inverse error covariance, from `error_diagonal`, `wavelet_positions` and `wavelet_coefficients`."""
    scale = np.sqrt(np.asarray(diagonal, float))
    size = _expanded_size(len(scale))
    upper = np.zeros((size, size))
    upper.flat[np.asarray(positions, int)] = coefficients
    transform = wavelet_transform(size)
    correlation = (transform.T @ (upper + np.triu(upper, 1).T) @ transform)[: len(scale), : len(scale)]
    np.fill_diagonal(correlation, 1)
    return correlation * np.outer(scale, scale)


def inverse_covariance(basis: Basis, covariance: NDArray, elevation: NDArray, levels: NDArray) -> NDArray:
    blocks, unresolved = [], []
    for plane, pressure in ((TEMPERATURE, levels), (HUMIDITY, levels[levels >= HUMID_FROM])):
        blocks.append(np.zeros((len(pressure), of.SIZE)))
        blocks[-1][:, of.SCORES[plane]] = atmosphere.to_levels(
            basis.vectors[of.SCORES[plane]], basis.pressure, pressure
        ).T
        unresolved.append(atmosphere.to_levels(basis.unresolved[plane], basis.pressure, pressure))
    rows = np.vstack([*blocks, np.eye(of.SIZE)[[of.SKIN, of.PRESSURE_RATIO]]])
    on_levels = rows @ covariance @ rows.T + np.diag(np.concatenate([*unresolved, [1e-4, 1e-4]]))
    units = np.ones((len(covariance), len(rows)))
    units[:, -1] = atmosphere.standard_surface_pressure(elevation) / 1000
    return np.linalg.inv(on_levels * units[:, :, None] * units[:, None])


def compress(inverse: NDArray, settings: Output) -> Table:
    """Wavelet coefficients come from the upper triangle alone, padded with NaN to the triangle's size."""
    diagonal = np.einsum("cii->ci", inverse)
    columns = {"error_diagonal": diagonal}
    if settings.errors == "wavelet":
        size = _expanded_size(count := diagonal.shape[1])
        correlation = inverse / np.sqrt(diagonal[:, :, None] * diagonal[:, None])
        mirrored = np.pad(correlation, ((0, 0), (0, size - count), (0, size - count)), mode="symmetric")
        transform, triangle = wavelet_transform(size), np.flatnonzero(np.triu(np.ones((size, size))))
        coefficients = (transform @ mirrored @ transform.T).reshape(len(inverse), -1)[:, triangle].astype(np.float32)
        dropped = np.abs(coefficients) <= settings.wavelet_threshold
        order = np.argsort(dropped, axis=1, kind="stable")
        columns["wavelet_coefficients"] = np.take_along_axis(np.where(dropped, np.nan, coefficients), order, axis=1)
        columns["wavelet_positions"] = np.where(
            np.isnan(columns["wavelet_coefficients"]), np.nan, triangle[order].astype(np.float32)
        )
    return columns


def averaging_kernels(basis: Basis, kernel: NDArray, levels: NDArray) -> Table:
    """(case, retrieved level, true level), for temperature and for ln humidity."""
    spreading = atmosphere.to_levels(np.eye(len(levels)), levels, basis.pressure)
    columns = {}
    for name, plane in (("temperature_kernel", TEMPERATURE), ("humidity_kernel", HUMIDITY)):
        scores = of.SCORES[plane]
        vectors = atmosphere.to_levels(basis.vectors[scores], basis.pressure, levels)
        columns[name] = (vectors.T @ kernel[:, scores, scores] @ (spreading @ basis.projection[:, scores]).T).astype(
            np.float32
        )
    return columns
