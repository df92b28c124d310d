"""How much clear air absorbs at single frequencies.

    absorption = 0.0419 f (sum over lines of strength * shape + dry continuum) + water continuum    in nepers/km

The shape is Van Vleck and Weisskopf's, with Rosenkranz's first-order line mixing for oxygen. Water lines are cut off
750 GHz from their centres, and what lies beyond is in the continuum. Zeeman splitting and ozone are left out.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from l2db.retrieval.line_by_line.lines import OXYGEN_LINES, WATER_LINES

NEPERS_PER_KILOMETRE = 0.1820 / 4.342945  # for each GHz, and each ppm of imaginary refractivity
CUT_OFF = 750.0  # GHz
DOPPLER_OXYGEN, DOPPLER_WATER = 1.096e-6, 1.46e-6  # half-width over frequency, at 300 K


class Air(NamedTuple):
    """Arrays of one shape."""

    dry_pressure: NDArray  # hPa
    vapour_pressure: NDArray  # hPa
    temperature: NDArray  # K

    @property
    def theta(self) -> NDArray:
        return 300 / self.temperature


class Continuum(NamedTuple):
    """Of water vapour, in Rosenkranz's (1998) form: (foreign p θ^3 + own e θ^own_exponent) e f² nepers/km."""

    foreign: float
    own: float
    own_exponent: float


# Fitted by scripts/fit_continuum.py.
WATER_CONTINUUM = Continuum(5.56e-10, 1.82e-8, 6.63)


def _with_doppler(width: NDArray, doppler: NDArray) -> NDArray:
    """The half-width of a Voigt line (Olivero and Longbothum 1977)."""
    return 0.5346 * width + np.sqrt(0.2166 * width**2 + doppler**2)


def _detunings(frequency: NDArray, centre: float, air: Air) -> list[NDArray]:
    """GHz from the line and from its mirror image. They are taken before rounding to the air's precision."""
    return [(centre + sign * frequency).astype(air.temperature.dtype) for sign in (-1, 1)]


def oxygen_lines(frequency: NDArray, air: Air) -> NDArray:
    """Nepers/km. `frequency` is in GHz, and broadcasts against the air."""
    dry, vapour, theta = air.dry_pressure, air.vapour_pressure, air.theta
    amount, broadening = 1e-7 * dry * theta**3, 1e-4 * (dry * theta**0.8 + 1.1 * vapour * theta)
    collisions, doppler = 1e-4 * (dry + vapour) * theta**0.8, DOPPLER_OXYGEN / np.sqrt(theta)
    total = np.zeros(np.broadcast_shapes(frequency.shape, theta.shape), theta.dtype)
    for line in OXYGEN_LINES:
        strength = line.strength / line.frequency * amount * np.exp(line.energy * (1 - theta))
        width = _with_doppler(line.width * broadening, line.frequency * doppler)
        peak, skew = strength * width, strength * (line.mixing + line.mixing_slope * theta) * collisions
        for detuning in _detunings(frequency, line.frequency, air):
            total += (peak - skew * detuning) / (detuning**2 + width**2)
    return NEPERS_PER_KILOMETRE * frequency**2 * total


def dry_continuum(frequency: NDArray, air: Air) -> NDArray:
    """Nepers/km, by the Debye spectrum of oxygen and the collisions of nitrogen."""
    dry, theta = air.dry_pressure, air.theta
    width = 5.6e-4 * (dry + air.vapour_pressure) * theta**0.8
    debye = 6.14e-5 * width / (width**2 + frequency**2)
    nitrogen = 1.4e-12 * dry * theta**1.5 / (1 + 1.9e-5 * frequency**1.5)
    return NEPERS_PER_KILOMETRE * frequency**2 * dry * theta**2 * (debye + nitrogen)


def water_lines(frequency: NDArray, air: Air) -> NDArray:
    """Nepers/km."""
    dry, vapour, theta = air.dry_pressure, air.vapour_pressure, air.theta
    amount, doppler = 0.1 * vapour * theta**3.5, DOPPLER_WATER / np.sqrt(theta)
    total = np.zeros(np.broadcast_shapes(frequency.shape, theta.shape), theta.dtype)
    for line in WATER_LINES:
        strength = line.strength / line.frequency * amount * np.exp(line.energy * (1 - theta))
        broadening = dry * theta**line.width_exponent + line.self_broadening * vapour * theta**line.self_exponent
        width = _with_doppler(1e-4 * line.width * broadening, line.frequency * doppler)
        peak = strength * width
        plinth = peak / (CUT_OFF**2 + width**2)
        for detuning in _detunings(frequency, line.frequency, air):
            if np.abs(detuning).min() < CUT_OFF:
                total += np.maximum(peak / (detuning**2 + width**2) - plinth, 0)
    return NEPERS_PER_KILOMETRE * frequency**2 * total


def water_continuum(frequency: NDArray, air: Air, continuum: Continuum = WATER_CONTINUUM) -> NDArray:
    """Nepers/km."""
    foreign = continuum.foreign * air.dry_pressure * air.theta**3
    own = continuum.own * air.vapour_pressure * air.theta**continuum.own_exponent
    return (foreign + own) * air.vapour_pressure * frequency**2


def absorption(frequency: NDArray, air: Air) -> NDArray:
    """Nepers/km."""
    dry = oxygen_lines(frequency, air) + dry_continuum(frequency, air)
    return dry + water_lines(frequency, air) + water_continuum(frequency, air)
