"""From a state and its covariance to the quantities that are stored, and the checks of their physics."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from l2db.retrieval import atmosphere
from l2db.retrieval.forward.tables import HUMIDITY, OZONE, TEMPERATURE
from l2db.retrieval.guess.climatology import Climatology
from l2db.retrieval.inverse import state as of
from l2db.retrieval.inverse.gaussian import Gaussians, variances_along
from l2db.retrieval.inverse.state import Basis
from l2db.retrieval.settings import Inversion, Science
from l2db.retrieval.table import Table

TROPOSPHERE_FROM = 100.0  # hPa: the physical checks stop here
MOIST_ENOUGH = 2e-4  # kg/kg: in drier air the radiances say too little for saturation to discredit a state
TROPOPAUSE_LAPSE_RATE, TROPOPAUSE_DEPTH = 0.002, 2000.0  # K/m and m: the WMO's definition
TROPOPAUSE_RANGE = (60.0, 500.0)  # hPa
MOST_HUMIDITY = 0.055  # kg/kg
LOG_HUMIDITY_RANGE = (-20.0, -2.0)


class Checked(NamedTuple):
    temperature: NDArray  # (case, level)
    humidity: NDArray  # capped
    surface_pressure: NDArray
    superadiabatic: NDArray
    supersaturated: NDArray
    bad_temperature: NDArray
    bad_humidity: NDArray
    bad_surface: NDArray


def _outside(values: NDArray, bounds: tuple[float, float]) -> NDArray:
    return ~((values >= bounds[0]) & (values <= bounds[1]))


def physical_checks(basis: Basis, states: NDArray, elevation: NDArray, settings: Inversion) -> Checked:
    temperature = basis.profile(states, TEMPERATURE)
    humidity = np.exp(np.clip(basis.profile(states, HUMIDITY), *LOG_HUMIDITY_RANGE))
    surface_pressure = atmosphere.standard_surface_pressure(elevation) * (1 + states[:, of.PRESSURE_RATIO] / 1000)
    low = slice(np.searchsorted(basis.pressure, TROPOSPHERE_FROM), None)
    pressure = basis.pressure[low].astype(np.float32)
    in_air = pressure < surface_pressure[:, None]
    bounded = np.clip(temperature[:, low], *settings.temperature_bounds)
    saturation = atmosphere.saturation_humidity(bounded, pressure)
    percent = 100 * humidity[:, low] / saturation * in_air
    too_moist = (percent > settings.max_relative_humidity) & (humidity[:, low] > MOIST_ENOUGH)
    too_moist |= in_air & (humidity[:, low] > MOST_HUMIDITY)
    humidity[:, low] = np.minimum(humidity[:, low], saturation * (settings.cap_relative_humidity / 100))
    fall = np.diff(atmosphere.potential_temperature(bounded, pressure), axis=1) * in_air[:, 1:]

    skin = states[:, of.SKIN]
    contrast = np.abs(skin - atmosphere.at_pressure(temperature, basis.pressure, surface_pressure))
    solid = states[:, of.SOLID_SHARE] > 0.5
    strange_emissivity = solid & _outside(states[:, of.EMISSIVITIES], settings.emissivity_bounds).any(axis=1)
    modelled = (basis.pressure >= 0.1) & (basis.pressure < surface_pressure[:, None])
    return Checked(
        temperature,
        humidity,
        surface_pressure,
        superadiabatic=(fall > settings.superadiabatic).any(axis=1),
        supersaturated=(percent > settings.cap_relative_humidity).any(axis=1),
        bad_temperature=(_outside(temperature, settings.temperature_bounds) & modelled).any(axis=1),
        bad_humidity=too_moist.any(axis=1),
        bad_surface=_outside(skin, settings.skin_bounds) | (contrast > settings.skin_contrast) | strange_emissivity,
    )


def tropopause(temperature: NDArray, height: NDArray, pressure: NDArray) -> tuple[NDArray, NDArray]:
    """Pressure and temperature of the lowest level above which the lapse rate stays small. NaN if there is none."""
    levels = np.flatnonzero(~_outside(pressure, TROPOPAUSE_RANGE))[::-1]
    stable = np.ones((len(temperature), len(levels)), bool)
    here, base = temperature[:, levels], height[:, levels]
    for steps in range(1, 9):
        rise = height[:, levels - steps] - base
        stable &= (here - temperature[:, levels - steps] <= TROPOPAUSE_LAPSE_RATE * rise) | (rise > TROPOPAUSE_DEPTH)
    lowest = levels[stable.argmax(axis=1)]
    found = np.where(stable.any(axis=1), 1.0, np.nan)
    return found * pressure[lowest], found * temperature[np.arange(len(lowest)), lowest]


def _profile_errors(basis: Basis, covariance: NDArray, plane: int, levels: NDArray) -> NDArray:
    vectors = atmosphere.to_levels(basis.vectors[of.SCORES[plane]], basis.pressure, levels)
    unresolved = atmosphere.to_levels(basis.unresolved[plane], basis.pressure, levels)
    return np.sqrt(variances_along(covariance, of.SCORES[plane], vectors) + unresolved)


def describe(
    climatology: Climatology, beliefs: Gaussians, checked: Checked, elevation: NDArray, settings: Science
) -> Table:
    """The columns that follow from the state alone."""
    basis, states, levels = climatology.basis, beliefs.mean, np.array(settings.output.levels)
    pressure, temperature, humidity, bottom = (
        basis.pressure,
        checked.temperature,
        checked.humidity,
        checked.surface_pressure,
    )
    height = atmosphere.geopotential_height(temperature, humidity, pressure, bottom, elevation)
    ozone = np.exp(np.clip(basis.profile(states, OZONE), -10, 4))
    profiles = {
        "temperature": atmosphere.to_levels(temperature, pressure, levels),
        "specific_humidity": np.exp(atmosphere.to_levels(np.log(humidity), pressure, levels)),
        "geopotential_height": atmosphere.to_levels(height, pressure, levels),
    }
    columns = {}
    if settings.output.errors != "none":
        profiles["temperature_error"] = _profile_errors(basis, beliefs.covariance, TEMPERATURE, levels)
        profiles["log_humidity_error"] = _profile_errors(basis, beliefs.covariance, HUMIDITY, levels)
        columns["skin_temperature_error"] = np.sqrt(np.maximum(beliefs.covariance[:, of.SKIN, of.SKIN], 0))
    columns |= {name: np.where(levels <= bottom[:, None], values, np.nan) for name, values in profiles.items()}
    columns["tropopause_pressure"], columns["tropopause_temperature"] = tropopause(temperature, height, pressure)
    solid = states[:, of.SOLID_SHARE, None] > 0.5
    return columns | {
        "surface_pressure": bottom,
        "skin_temperature": states[:, of.SKIN],
        "surface_air_temperature": atmosphere.at_pressure(temperature, pressure, bottom),
        "surface_specific_humidity": atmosphere.at_pressure(humidity, pressure, bottom),
        "wind_speed": np.where(solid[:, 0], np.nan, np.maximum(states[:, of.WIND], 0)),
        "surface_emissivity": np.where(solid, np.minimum(states[:, of.EMISSIVITIES], 1), np.nan),
        "total_precipitable_water": atmosphere.water_column(humidity, pressure, bottom),
        "total_ozone": atmosphere.ozone_column(ozone, pressure, bottom),
        "cloud_liquid_water": np.maximum(states[:, of.LIQUIDS].sum(axis=1), 0),
        "air_mass": climatology.air_mass(temperature).astype(np.int16) + 1,
    }
