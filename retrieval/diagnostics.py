"""From a state and its covariance to the quantities that are stored."""

import numpy as np
from numpy.typing import NDArray

from l2db.retrieval import atmosphere
from l2db.retrieval.air_checks import Checked, mostly_solid, outside
from l2db.retrieval.flags import Reason, because
from l2db.retrieval.forward.layout import HUMIDITY, OZONE, TEMPERATURE
from l2db.retrieval.fovs import Fovs
from l2db.retrieval.good_levels import last_good_level, uncertain
from l2db.retrieval.guess.climatology import Climatology
from l2db.retrieval.inverse import elements, precipitation
from l2db.retrieval.inverse.basis import Basis
from l2db.retrieval.inverse.gaussian import Gaussians, variances_along
from l2db.retrieval.kernels.jit import kernel
from l2db.retrieval.kernels.lanes import item, pack
from l2db.retrieval.kernels.signatures import Integers, Matrix
from l2db.retrieval.settings import Science
from l2db.retrieval.soundings import Air

LEAST_RAIN, LEAST_ICE = 0.1, 0.1  # mm/h and kg/m2 that degrade a sounding
TROPOPAUSE_LAPSE_RATE, TROPOPAUSE_DEPTH = 0.002, 2000.0  # K/m and m: the WMO's definition
TROPOPAUSE_RANGE = (60.0, 500.0)  # hPa
LOG_OZONE_RANGE = (-10.0, 4.0)  # ln ppmv


@kernel
def _tropopause_levels(temperature: Matrix, height: Matrix, candidates: Integers, out: Integers) -> None:
    for case in range(len(out)):
        out[case] = -1
        for level in candidates:
            above = level - 1
            while above >= 0:
                rise = item(height, (case, above)) - item(height, (case, level))
                cooling = item(temperature, (case, level)) - item(temperature, (case, above))
                if rise > TROPOPAUSE_DEPTH:
                    out[case] = level
                if rise > TROPOPAUSE_DEPTH or not cooling <= TROPOPAUSE_LAPSE_RATE * rise:
                    break
                above -= 1
            if out[case] >= 0:
                break


def tropopause(temperature: NDArray, height: NDArray, pressure: NDArray) -> tuple[NDArray, NDArray]:
    """Pressure and temperature of the lowest level above which the lapse rate stays small. NaN if there is none."""
    candidates, lowest = np.flatnonzero(~outside(pressure, TROPOPAUSE_RANGE))[::-1].copy(), np.empty(len(height), int)
    _tropopause_levels(pack(temperature), pack(height), candidates, lowest)
    found = np.where(lowest >= 0, 1.0, np.nan)
    return found * pressure[lowest], found * temperature[np.arange(len(lowest)), lowest]


def _profile_errors(basis: Basis, covariance: NDArray, plane: int, levels: NDArray) -> NDArray:
    resolved = variances_along(covariance, elements.SCORES[plane], basis.vectors_on(plane, levels))
    return np.sqrt(resolved + basis.on_levels(basis.unresolved[plane], levels))


def add_precipitation(air: Air, basis: Basis, states: NDArray, temperature: NDArray, fovs: Fovs) -> None:
    """A state without rain and ice has none. `temperature` is on the model's levels."""
    air.precipitation_rate, air.ice_water_path = np.zeros((2, len(states)))
    if states.shape[1] > elements.SIZE:
        freezing = precipitation.freezing_level(temperature, basis.pressure, fovs.standard_pressure)
        air.precipitation_rate = precipitation.precipitation_rate(states, freezing, fovs.standard_pressure)
        air.ice_water_path = precipitation.ice_water_path(states)
    air.reasons |= because(
        {Reason.PRECIPITATION: (air.precipitation_rate >= LEAST_RAIN) | (air.ice_water_path >= LEAST_ICE)}
    )


def describe(
    climatology: Climatology, estimate: Gaussians, checked: Checked, elevation: NDArray, settings: Science
) -> Air:
    """The columns that follow from the state alone."""
    basis, states, levels = climatology.basis, estimate.mean, np.array(settings.output.levels)
    temperature, humidity, ground = checked.temperature, checked.humidity, checked.surface_pressure
    height = atmosphere.geopotential_height(temperature, humidity, basis.pressure, ground, elevation)
    ozone = np.exp(np.clip(basis.profile(states, OZONE), *LOG_OZONE_RANGE))
    tropopause_pressure, tropopause_temperature = tropopause(temperature, height, basis.pressure)
    solid = mostly_solid(states)

    def above_ground(profiles: NDArray) -> NDArray:
        return np.where(levels <= ground[:, None], profiles, np.nan)

    air = Air(
        temperature=above_ground(basis.on_levels(temperature, levels)),
        specific_humidity=above_ground(np.exp(basis.on_levels(np.log(humidity), levels))),
        geopotential_height=above_ground(basis.on_levels(height, levels)),
        surface_pressure=ground,
        skin_temperature=states[:, elements.SKIN],
        surface_air_temperature=atmosphere.at_pressure(temperature, basis.pressure, ground),
        surface_specific_humidity=atmosphere.at_pressure(humidity, basis.pressure, ground),
        total_precipitable_water=atmosphere.water_column(humidity, basis.pressure, ground),
        total_ozone=atmosphere.ozone_column(ozone, basis.pressure, ground),
        cloud_liquid_water=np.maximum(states[:, elements.LIQUIDS].sum(axis=1), 0),
        tropopause_pressure=tropopause_pressure,
        tropopause_temperature=tropopause_temperature,
        wind_speed=np.where(solid, np.nan, np.maximum(states[:, elements.WIND], 0)),
        surface_emissivity=np.where(solid[:, None], np.minimum(states[:, elements.EMISSIVITIES], 1), np.nan),
        air_mass=climatology.air_mass(temperature).astype(np.int16) + 1,
    )
    temperature_error = above_ground(_profile_errors(basis, estimate.covariance, TEMPERATURE, levels))
    air.good_to_pressure = last_good_level(
        uncertain(temperature_error, levels, settings.output.good_error), levels, ground
    )
    if settings.output.errors != "none":
        air.temperature_error = temperature_error
        air.log_humidity_error = above_ground(_profile_errors(basis, estimate.covariance, HUMIDITY, levels))
        air.skin_temperature_error = estimate.deviation(elements.SKIN)
    return air
