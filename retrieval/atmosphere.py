"""Thermodynamics of air columns. Profiles are (case, level), top first; pressures in hPa, temperatures in K."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

DRY_GAS_CONSTANT = 287.04  # J/(kg K)
VAPOUR_GAS_CONSTANT = 461.5
MOLAR_MASS_RATIO = DRY_GAS_CONSTANT / VAPOUR_GAS_CONSTANT
POISSON_EXPONENT = 2 / 7
STANDARD_GRAVITY = 9.80665  # m/s2
STANDARD_PRESSURE = 1013.25
STANDARD_LAPSE_RATE = 0.0065  # K/m
STANDARD_LAPSE_EXPONENT = DRY_GAS_CONSTANT * STANDARD_LAPSE_RATE / STANDARD_GRAVITY  # T goes as this power of p
SCALE_HEIGHT = 8150.0  # m
OZONE_PPMV_PER_MASS_RATIO = 6.03504e5
DOBSON_PER_PPMV_HECTOPASCAL = 1e-6 * 100 / STANDARD_GRAVITY * 6.02214e23 / 0.0289644 / 2.6867e20
FREEZING_POINT = 273.15  # K
STEAM_POINT, STEAM_PRESSURE = 373.15, 1013.246


def standard_surface_pressure(elevation: ArrayLike) -> NDArray:
    """At an elevation in m (ATOVS specification, Eq. 25)."""
    return STANDARD_PRESSURE * np.exp(-np.asarray(elevation) / SCALE_HEIGHT)


def saturation_vapour_pressure(temperature: NDArray) -> NDArray:
    """Over liquid water, after Goff and Gratch (Eq. 278)."""
    ratio = STEAM_POINT / temperature
    logarithm = -7.90298 * (ratio - 1) + 5.02808 * np.log10(ratio)
    logarithm -= 1.3816e-7 * np.expm1(np.log(10) * 11.344 * (1 - 1 / ratio))
    logarithm += 8.1328e-3 * np.expm1(np.log(10) * -3.49149 * (ratio - 1))
    return STEAM_PRESSURE * np.exp(np.log(10) * logarithm)


def specific_humidity(vapour_pressure: NDArray, pressure: ArrayLike) -> NDArray:
    vapour = np.minimum(vapour_pressure, pressure)
    return MOLAR_MASS_RATIO * vapour / (pressure - (1 - MOLAR_MASS_RATIO) * vapour)


def saturation_humidity(temperature: NDArray, pressure: ArrayLike) -> NDArray:
    return specific_humidity(saturation_vapour_pressure(temperature), pressure)


def mixing_ratio(humidity: NDArray) -> NDArray:
    return humidity / (1 - humidity)


def dew_point(humidity: NDArray, pressure: ArrayLike) -> NDArray:
    """Over liquid water, by Bolton (1980, Eq. 11), as `l2db.dew_point` gives it in SQL. NaN in dry air."""
    vapour = np.where(
        humidity > 0, pressure * humidity / (MOLAR_MASS_RATIO + (1 - MOLAR_MASS_RATIO) * humidity), np.nan
    )
    logarithm = np.log(vapour / 6.112)
    return FREEZING_POINT + 243.5 * logarithm / (17.67 - logarithm)


def relative_humidity(humidity: NDArray, temperature: NDArray, pressure: ArrayLike) -> NDArray:
    """Percent, as a ratio of mixing ratios (Eq. 276, 277). NaN where water would boil."""
    vapour = saturation_vapour_pressure(temperature)
    dry = np.where(vapour < pressure, pressure - vapour, np.nan)
    return 100 * mixing_ratio(humidity) * dry / (MOLAR_MASS_RATIO * vapour)


def potential_temperature(temperature: NDArray, pressure: ArrayLike) -> NDArray:
    return temperature * np.divide(1000.0, pressure) ** POISSON_EXPONENT


def virtual_temperature(temperature: NDArray, humidity: NDArray) -> NDArray:
    return temperature * (1 + np.float32(1 / MOLAR_MASS_RATIO - 1) * humidity)


def bracket(pressure: NDArray, target: ArrayLike) -> tuple[NDArray, NDArray]:
    """The level above each target, and the weight in ln p of the one below. Ends are held constant."""
    position = np.interp(np.log(target), np.log(pressure), np.arange(len(pressure)))
    upper = np.fmin(position, len(pressure) - 2).astype(np.intp)
    return upper, (position - upper).astype(np.float32)


def to_levels(profiles: NDArray, pressure: NDArray, levels: NDArray) -> NDArray:
    """Profiles on other levels, linear in ln p."""
    upper, weight = bracket(pressure, levels)
    return profiles[..., upper] * (1 - weight) + profiles[..., upper + 1] * weight


def at_pressure(profiles: NDArray, pressure: NDArray, target: NDArray) -> NDArray:
    """Each profile's value at a pressure of its own."""
    upper, weight = bracket(pressure, target)
    case = np.arange(len(profiles))
    return profiles[case, upper] * (1 - weight) + profiles[case, upper + 1] * weight


def pressure_integral(profiles: NDArray, pressure: NDArray, bottom: NDArray) -> NDArray:
    """The integral over pressure, from the top level down to each profile's `bottom`."""
    upper, _ = bracket(pressure, bottom)
    whole = (profiles[:, 1:] + profiles[:, :-1]) * (np.diff(pressure) / 2).astype(profiles.dtype)
    above = np.where(np.arange(len(pressure) - 1) < upper[:, None], whole, 0).sum(axis=1)
    edges = profiles[np.arange(len(profiles)), upper] + at_pressure(profiles, pressure, bottom)
    return above + edges / 2 * (bottom - pressure[upper])


def water_column(humidity: NDArray, pressure: NDArray, bottom: NDArray) -> NDArray:
    """kg/m2 above `bottom`."""
    return pressure_integral(humidity, pressure, bottom) * 100 / STANDARD_GRAVITY


def ozone_column(ppmv: NDArray, pressure: NDArray, bottom: NDArray) -> NDArray:
    """Dobson units above `bottom`."""
    return pressure_integral(ppmv, pressure, bottom) * DOBSON_PER_PPMV_HECTOPASCAL


def geopotential_height(
    temperature: NDArray, humidity: NDArray, pressure: NDArray, surface_pressure: NDArray, elevation: NDArray
) -> NDArray:
    """Geopotential metres, by the hypsometric equation. Gravity's change with place is part of that unit."""
    virtual = virtual_temperature(temperature, humidity)
    per_kelvin = (DRY_GAS_CONSTANT / STANDARD_GRAVITY * np.diff(np.log(pressure)) / 2).astype(temperature.dtype)
    below_top = np.pad(np.cumsum((virtual[:, 1:] + virtual[:, :-1]) * per_kelvin, axis=1), ((0, 0), (1, 0)))
    return (elevation + at_pressure(below_top, pressure, surface_pressure))[:, None].astype(below_top.dtype) - below_top
