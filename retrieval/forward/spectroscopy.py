"""Loading sensors' coefficients and packing them for the kernels."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from l2db.ingest import planck
from l2db.ingest.catalogue.schema import GIGAHERTZ_PER_WAVENUMBER
from l2db.ingest.errors import L2dbError
from l2db.retrieval.files import Variables, locate
from l2db.retrieval.forward.absorption import COLDEST_LIQUID, FREEZING_POINT
from l2db.retrieval.forward.layout import ABSORBERS, MOST_LEVELS, OZONE, Spectroscopy
from l2db.retrieval.forward.particles import droplet_absorption
from l2db.retrieval.forward.predictors import ABSORBER, EXPONENTS, OF_SECANT
from l2db.retrieval.kernels.lanes import WIDTH, pack, pack_with_last, zeros

KIND = "forward model"
INFRARED_FROM = 100.0  # cm-1
SUNLIT_FROM = 1900.0  # cm-1: at longer waves the Earth outshines the sun
SUN_TEMPERATURE = 5650.0  # K, near 4 micrometres
SUN_DILUTION = 2.164e-5  # (radius / distance) squared
REFERENCE_CO2 = 383.0  # ppm: the middle of the training tables
_TRANSPARENT = -50.0  # ln(m2/kg)


def carbon_dioxide(year: float) -> float:
    """Global mean mole fraction (ppm): a quadratic through 369 in 2000, 389 in 2010 and 428 in 2026."""
    elapsed = year - 2000.5
    return 369.0 + 1.832 * elapsed + 0.01683 * elapsed**2


def overlying_weights(pressure: NDArray) -> NDArray:
    """Of each layer in the pressure-weighted amounts overhead."""
    return (pressure[1:] + pressure[:-1]) / 2 * np.diff(pressure)


@cache
def sensor_coefficients(sensor: str, folder: Path | None = None) -> Variables:
    path = locate(f"{sensor}.nc", folder)
    if not path.exists():
        raise L2dbError(f"there is no {path.name}: put it in the folder that the setting `coefficients` names")
    return Variables(path, KIND)


def _liquid_fit(wavenumber: NDArray) -> NDArray:
    temperature = np.linspace(COLDEST_LIQUID + 10, FREEZING_POINT + 30, 13)
    logarithm = np.log(droplet_absorption(wavenumber * GIGAHERTZ_PER_WAVENUMBER, temperature[:, None]))
    fit = np.polynomial.polynomial.polyfit(temperature - FREEZING_POINT, logarithm, 2)
    return np.where(wavenumber < INFRARED_FROM, fit, [[_TRANSPARENT], [0.0], [0.0]])


def spectroscopy(sensors: Sequence[Variables], co2: float) -> Spectroscopy:
    """The channels of several sensors, one after the other, in air with that much CO2 (ppm)."""
    first = sensors[0]
    for sensor in sensors:
        if not np.array_equal(sensor["exponents"], EXPONENTS) or len(sensor["pressure"]) > MOST_LEVELS:
            raise L2dbError(f"{sensor.path} has other predictors than l2db's, or more than {MOST_LEVELS} levels")
        for name in ("pressure", "reference", "sea_exponents"):
            if not np.array_equal(sensor[name], first[name]):
                raise L2dbError(f"{sensor.path} and {first.path} differ in {name}: train them on the same cases")

    def joined(name: str) -> NDArray:
        return np.concatenate([sensor[name] for sensor in sensors], axis=-1)

    wavenumber = joined("wavenumber")
    by_channel = pack(joined("coefficients") + joined("co2_coefficients") * (co2 / REFERENCE_CO2 - 1))
    layers, predictors, width = by_channel.shape
    coefficients = zeros(width // WIDTH, layers, predictors, WIDTH)
    coefficients[:] = by_channel.reshape(layers, predictors, -1, WIDTH).transpose(2, 0, 1, 3)
    has_ozone = np.any(coefficients[:, :, ABSORBER == OZONE], axis=(1, 2, 3))
    pressure, weight = first["pressure"], overlying_weights(first["pressure"])
    unit = planck.FIRST_RADIATION_CONSTANT * wavenumber**3
    sunlight = SUN_DILUTION * planck.radiance(SUN_TEMPERATURE, wavenumber) / unit
    return Spectroscopy(
        channels=len(wavenumber),
        absorbers=ABSORBERS if has_ozone.any() else OZONE,
        pressure=pressure.astype(np.float64),
        log_pressure=np.log(pressure, dtype=np.float64),
        reference=pack(np.pad(first["reference"], ((0, 0), (0, 1)), mode="edge"), fill=1.0),
        overlying_weight=pack(np.append(weight, 0.0)),
        overlying_reference=pack_with_last(np.cumsum(np.pad(weight * first["reference"], ((0, 0), (0, 1))), axis=1)),
        has_ozone=has_ozone,
        coefficients=coefficients,
        planck_temperature=pack_with_last(planck.SECOND_RADIATION_CONSTANT * wavenumber),
        band_offset=pack_with_last(joined("band_offset")),
        band_slope=pack_with_last(joined("band_slope")),
        cosmic=pack(joined("cosmic_background") / unit),
        infrared=pack(wavenumber >= INFRARED_FROM),
        sunlight=pack(np.where(wavenumber >= SUNLIT_FROM, sunlight, 0.0)),
        liquid=pack_with_last(_liquid_fit(wavenumber)),
        secant_exponents=pack(EXPONENTS[:, OF_SECANT]),
        sea_exponents=first["sea_exponents"].astype(np.float32),
        sea=pack_with_last(joined("sea")),
    )
