"""The profiles of a state, and whether they are physical."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from l2db.retrieval import atmosphere
from l2db.retrieval.forward.layout import HUMIDITY, TEMPERATURE
from l2db.retrieval.good_levels import TROPOSPHERE_FROM
from l2db.retrieval.inverse import elements
from l2db.retrieval.inverse.basis import Basis
from l2db.retrieval.kernels.formulas import exp
from l2db.retrieval.kernels.jit import inlined, kernel
from l2db.retrieval.kernels.lanes import (
    WIDTH,
    Lanes,
    item,
    load,
    maximum,
    minimum,
    pack,
    pick,
    splat,
    store,
    total,
)
from l2db.retrieval.kernels.signatures import Matrix, Vector
from l2db.retrieval.settings import Inversion

MOIST_ENOUGH = 2e-4  # kg/kg: in drier air the radiances say too little for saturation to discredit a state
MOST_HUMIDITY = 0.055  # kg/kg
LOG_HUMIDITY_RANGE = (-20.0, -2.0)  # ln kg/kg
HIGHEST_CHECKED = 0.1  # hPa
SATURATION_DEGREE = 7  # of the polynomial that stands for Goff and Gratch's formula, within 0.01%
SUPERADIABATIC, SUPERSATURATED, BAD_TEMPERATURE, BAD_HUMIDITY, TESTS = range(5)


class Checked(NamedTuple):
    temperature: NDArray  # (case, level)
    humidity: NDArray  # capped
    surface_pressure: NDArray
    superadiabatic: NDArray
    supersaturated: NDArray
    bad_temperature: NDArray
    bad_humidity: NDArray
    bad_surface: NDArray


class _Levels(NamedTuple):
    pressure: Vector  # hPa; the spare lanes are under any ground
    modelled: Vector  # 1 where temperature is checked
    low: Vector  # 1 where humidity and stability are
    to_potential: Vector  # potential temperature for each K


class _Limits(NamedTuple):
    coldest: float
    warmest: float
    superadiabatic: float  # K from one level to the next
    cap: float  # of humidity, as a share of saturation
    most_saturation: float
    saturation: Vector  # ln hPa as a polynomial in FREEZING_POINT / T - 1, from the highest power
    molar_mass_ratio: float
    freezing_point: float


@cache
def _saturation_polynomial(coldest: float, warmest: float) -> NDArray:
    temperature = np.linspace(max(coldest, 150), warmest, 100)
    logarithm = np.log(atmosphere.saturation_vapour_pressure(temperature))
    return np.polyfit(atmosphere.FREEZING_POINT / temperature - 1, logarithm, SATURATION_DEGREE).astype(np.float32)


@inlined
def _saturation_humidity(limits: _Limits, temperature: Lanes, pressure: Lanes) -> Lanes:
    logarithm, coldness = splat(0.0), limits.freezing_point / maximum(temperature, 150.0) - 1.0
    for power in range(SATURATION_DEGREE + 1):
        logarithm = logarithm * coldness + item(limits.saturation, power)
    vapour = minimum(exp(logarithm), pressure)
    return limits.molar_mass_ratio * vapour / (pressure - (1 - limits.molar_mass_ratio) * vapour)


@kernel
def _check(
    levels: _Levels,
    limits: _Limits,
    ground: Vector,
    temperature: Matrix,
    humidity: Matrix,
    potential: Vector,
    out: Matrix,
) -> None:
    """`humidity` comes as its logarithm. A test counts the levels at which it fails."""
    for case in range(len(out)):
        unstable = saturated = extreme = too_moist = splat(0.0)
        for start in range(0, len(levels.pressure), WIDTH):
            pressure, kelvin = load(levels.pressure, start), load(temperature, (case, start))
            in_air, low = pick(item(ground, case) - pressure, 1.0, 0.0), load(levels.low, start)
            bounded = minimum(maximum(kelvin, limits.coldest), limits.warmest)
            extreme += (
                in_air * load(levels.modelled, start) * pick(1e-6 - (kelvin - bounded) * (kelvin - bounded), 0.0, 1.0)
            )

            amount = exp(minimum(maximum(load(humidity, (case, start)), LOG_HUMIDITY_RANGE[0]), LOG_HUMIDITY_RANGE[1]))
            saturation = _saturation_humidity(limits, bounded, pressure)
            most = minimum(maximum(limits.most_saturation * saturation, MOIST_ENOUGH), MOST_HUMIDITY)
            too_moist += pick(amount - most, in_air * low, 0.0)
            saturated += pick(amount - limits.cap * saturation, in_air * low, 0.0)
            store(humidity, (case, start), pick(low, minimum(amount, limits.cap * saturation), amount))

            # Above the checked levels it is so high that nothing can exceed it.
            store(potential, start + 1, pick(low, bounded * load(levels.to_potential, start), 1e9))
            fall = load(potential, start + 1) - load(potential, start)
            unstable += pick(fall - limits.superadiabatic, in_air * low, 0.0)
        out[case, SUPERADIABATIC], out[case, SUPERSATURATED] = total(unstable), total(saturated)
        out[case, BAD_TEMPERATURE], out[case, BAD_HUMIDITY] = total(extreme), total(too_moist)


def outside(values: NDArray, bounds: tuple[float, float]) -> NDArray:
    return ~((values >= bounds[0]) & (values <= bounds[1]))


def mostly_solid(states: NDArray) -> NDArray:
    return states[:, elements.SOLID_SHARE] > 0.5


def physical_checks(basis: Basis, states: NDArray, elevation: NDArray, settings: Inversion) -> Checked:
    pressure, ground = basis.pressure, elements.surface_pressure(states, elevation)
    by_level = (
        pressure >= HIGHEST_CHECKED,
        pressure >= TROPOSPHERE_FROM,
        atmosphere.potential_temperature(np.ones(1), pressure),
    )
    levels = _Levels(pack(pressure, fill=1e9), *map(pack, by_level))
    limits = _Limits(
        float(settings.temperature_bounds[0]),
        float(settings.temperature_bounds[1]),
        float(settings.superadiabatic),
        settings.cap_relative_humidity / 100,
        settings.max_relative_humidity / 100,
        _saturation_polynomial(*settings.temperature_bounds),
        atmosphere.MOLAR_MASS_RATIO,
        atmosphere.FREEZING_POINT,
    )
    temperature, humidity = (basis.padded_profile(states, plane) for plane in (TEMPERATURE, HUMIDITY))
    failures = np.empty((len(states), TESTS), np.float32)
    _check(levels, limits, pack(ground), temperature, humidity, pack(np.full(len(levels.pressure) + 1, 1e9)), failures)
    temperature, humidity = temperature[:, : len(pressure)], humidity[:, : len(pressure)]

    skin = states[:, elements.SKIN]
    contrast = np.abs(skin - atmosphere.at_pressure(temperature, pressure, ground))
    strange = mostly_solid(states) & outside(states[:, elements.EMISSIVITIES], settings.emissivity_bounds).any(axis=1)
    bad_surface = outside(skin, settings.skin_bounds) | (contrast > settings.skin_contrast) | strange
    unstable, saturated, extreme, too_moist = (failures > 0).T
    return Checked(temperature, humidity, ground, unstable, saturated, extreme, too_moist, bad_surface)
