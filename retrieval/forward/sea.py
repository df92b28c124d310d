"""Emissivity and reflectivity of open sea, as polynomials in secant, temperature and wind, fitted by channel.

A rough sea reflects sky from nearer the horizon than a mirror would, which is brighter the clearer the air:
reflectivity = (1 - emissivity) * (1 + roughness + non_specular * transmittance).
"""

import numpy as np
from numpy.typing import NDArray

from l2db.retrieval.forward.layout import Spectroscopy
from l2db.retrieval.kernels.formulas import exp, log
from l2db.retrieval.kernels.jit import inlined
from l2db.retrieval.kernels.lanes import Lanes, load, splat

# The variables are shifted and scaled to be positive and near 1. Outside the limits they are held constant.
TEMPERATURE_ORIGIN, TEMPERATURE_SCALE, COLDEST, WARMEST = 260.0, 30.0, 268.0, 310.0
WIND_ORIGIN, WIND_SCALE, CALMEST, STRONGEST = -2.0, 10.0, 0.0, 25.0


def sea_terms(exponents: NDArray, secant: NDArray, temperature: NDArray, wind: NDArray) -> NDArray:
    """(case, term) values of the polynomials' terms."""
    shifted_temperature = (np.clip(temperature, COLDEST, WARMEST) - TEMPERATURE_ORIGIN) / TEMPERATURE_SCALE
    shifted_wind = (np.clip(wind, CALMEST, STRONGEST) - WIND_ORIGIN) / WIND_SCALE
    return np.exp(np.log(np.column_stack([secant, shifted_temperature, shifted_wind])) @ exponents.T)


@inlined
def sea_surface(
    model: Spectroscopy, start: int, secant: Lanes, temperature: float, wind: float
) -> tuple[Lanes, Lanes, Lanes, Lanes, Lanes, Lanes, Lanes]:
    """Emissivity, with its derivatives by temperature and wind; then the two terms of reflection, each with its own."""
    shifted_temperature = min(max(temperature, COLDEST), WARMEST) - TEMPERATURE_ORIGIN
    shifted_wind = min(max(wind, CALMEST), STRONGEST) - WIND_ORIGIN
    log_secant = log(secant)
    log_temperature, log_wind = (
        log(splat(shifted_temperature / TEMPERATURE_SCALE)),
        log(splat(shifted_wind / WIND_SCALE)),
    )
    emissivity = by_temperature = by_wind = roughness = roughness_by_wind = non_specular = non_specular_by_wind = splat(
        0.0
    )
    for term in range(len(model.sea_exponents)):
        power = model.sea_exponents[term]
        value = exp(power[0] * log_secant + power[1] * log_temperature + power[2] * log_wind)
        emitting = value * load(model.sea, (0, term, start))
        rough_term, non_specular_term = (
            value * load(model.sea, (1, term, start)),
            value * load(model.sea, (2, term, start)),
        )
        emissivity += emitting
        by_temperature += emitting * power[1]
        by_wind += emitting * power[2]
        roughness += rough_term
        roughness_by_wind += rough_term * power[2]
        non_specular += non_specular_term
        non_specular_by_wind += non_specular_term * power[2]
    per_kelvin = 1.0 / shifted_temperature if COLDEST < temperature < WARMEST else 0.0
    per_speed = 1.0 / shifted_wind if CALMEST < wind < STRONGEST else 0.0
    return (
        emissivity,
        by_temperature * per_kelvin,
        by_wind * per_speed,
        roughness,
        roughness_by_wind * per_speed,
        non_specular,
        non_specular_by_wind * per_speed,
    )
