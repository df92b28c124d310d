"""Scattering by a homogeneous sphere (Mie 1908), in the notation of Bohren and Huffman (1983, chapter 4)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

SPARE_ORDERS = 15  # the downward recurrence forgets its start within so many


class Efficiencies(NamedTuple):
    """Cross-sections over the sphere's geometric one."""

    extinction: NDArray
    scattering: NDArray
    asymmetry: NDArray  # the mean cosine of the scattering angle


def _logarithmic_derivatives(argument: NDArray, orders: int) -> NDArray:
    """(order, ...) D of orders 1 and up. The recurrence is stable only downwards."""
    derivative, kept = np.zeros_like(argument), []
    for order in range(max(orders, int(np.abs(argument).max())) + SPARE_ORDERS, 1, -1):
        derivative = order / argument - 1 / (derivative + order / argument)
        kept.append(derivative)
    return np.array(kept[::-1][:orders])


def _riccati_bessel(x: NDArray, orders: int, needed: NDArray) -> tuple[NDArray, NDArray]:
    """(order, ...) ψ and ξ, from order 0. Those that a small sphere does not need would overflow, so are held."""
    psi, chi = [np.sin(x)], [-np.sin(x), np.cos(x)]
    for order, derivative in enumerate(_logarithmic_derivatives(x, orders), 1):
        psi.append(np.where(order <= needed, psi[-1] / (derivative + order / x), psi[-1]))
        chi.append(np.where(order <= needed, (2 * order - 1) / x * chi[-1] - chi[-2], chi[-1]))
    return np.array(psi), psi - 1j * np.array(chi[1:])


def efficiencies(size_parameter: NDArray, refractive_index: NDArray) -> Efficiencies:
    """The size parameter is the circumference in wavelengths. An absorber's index has a positive imaginary part."""
    x, m = np.broadcast_arrays(size_parameter, refractive_index)
    needed = x + 4 * np.cbrt(x) + 2  # orders (Wiscombe 1980)
    n = np.arange(1, int(needed.max()) + 2).reshape(-1, *[1] * x.ndim)
    psi, xi = _riccati_bessel(x, len(n), needed)
    derivative = _logarithmic_derivatives(m * x, len(n))

    def coefficient(factor: NDArray) -> NDArray:
        return np.where(n <= needed, (factor * psi[1:] - psi[:-1]) / (factor * xi[1:] - xi[:-1]), 0)

    a, b = coefficient(derivative / m + n / x), coefficient(derivative * m + n / x)
    extinction = 2 / x**2 * ((2 * n + 1) * (a + b).real).sum(axis=0)
    scattering = 2 / x**2 * ((2 * n + 1) * (np.abs(a) ** 2 + np.abs(b) ** 2)).sum(axis=0)
    neighbours = (n * (n + 2) / (n + 1))[:-1] * (a[:-1] * a[1:].conj() + b[:-1] * b[1:].conj()).real
    crossed = (2 * n + 1) / (n * (n + 1)) * (a * b.conj()).real
    return Efficiencies(extinction, scattering, 4 / x**2 * (neighbours.sum(axis=0) + crossed.sum(axis=0)) / scattering)
