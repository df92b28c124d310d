"""The atmospheres that first guesses are trained on, and the widening that they need."""

from dataclasses import dataclass, fields, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from l2db.ingest.errors import L2dbError
from l2db.retrieval import atmosphere
from l2db.retrieval.files import Variables

MEAN_WIND = 7.4  # m/s over sea
FEWEST_PROFILES = 100


@dataclass
class Profiles:
    """Profiles are (case, level), top first, and continue below ground."""

    pressure: NDArray  # (level,) hPa
    temperature: NDArray
    specific_humidity: NDArray
    ozone: NDArray  # ppmv
    cloud_water: NDArray  # kg/kg
    surface_pressure: NDArray
    skin_temperature: NDArray
    wind_speed: NDArray
    land_fraction: NDArray
    sea_ice_fraction: NDArray
    elevation: NDArray
    latitude: NDArray

    def __len__(self) -> int:
        return len(self.latitude)

    def __getitem__(self, cases: NDArray) -> "Profiles":
        return Profiles(self.pressure, *(getattr(self, field.name)[cases] for field in fields(self)[1:]))

    @classmethod
    def joined(cls, parts: list["Profiles"]) -> "Profiles":
        columns = (np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)[1:])
        return cls(parts[0].pressure, *columns)

    def planes(self) -> NDArray:
        """(plane, case, level): temperature, ln humidity and ln ozone."""
        return np.stack([self.temperature, np.log(np.maximum(self.specific_humidity, 1e-7)), np.log(self.ozone)])

    def liquid(self) -> NDArray:
        """(case, layer) kg/m2: the cloud water that is above ground and not frozen."""
        thawed = self.cloud_water * np.clip((self.temperature - 243.15) / 25, 0, 1)
        mass = (thawed[:, 1:] + thawed[:, :-1]) / 2 * np.diff(self.pressure) * 100 / atmosphere.STANDARD_GRAVITY
        return mass * (self.pressure[1:] < self.surface_pressure[:, None])


def completed(profiles: Profiles) -> Profiles:
    """With stand-ins for the surface fields that a source lacks, and without the profiles that have holes."""
    hypsometric = -atmosphere.SCALE_HEIGHT * np.log(profiles.surface_pressure / atmosphere.STANDARD_PRESSURE)
    on_land = np.maximum(hypsometric, 0) * (profiles.land_fraction > 0.5)
    frozen = (profiles.skin_temperature < 270) * (1 - profiles.land_fraction)
    profiles = replace(
        profiles,
        cloud_water=np.nan_to_num(profiles.cloud_water),
        wind_speed=np.nan_to_num(profiles.wind_speed, nan=MEAN_WIND),
        sea_ice_fraction=np.where(np.isnan(profiles.sea_ice_fraction), frozen, profiles.sea_ice_fraction),
        elevation=np.where(np.isnan(profiles.elevation), on_land, profiles.elevation),
    )
    whole = np.isfinite(profiles.temperature + profiles.specific_humidity).all(axis=1) & (profiles.ozone > 0).all(
        axis=1
    )
    whole &= np.isfinite(profiles.surface_pressure + profiles.skin_temperature + profiles.land_fraction)
    if whole.sum() < FEWEST_PROFILES:
        raise L2dbError(f"only {whole.sum()} profiles are complete; training needs {FEWEST_PROFILES}")
    return profiles[whole]


def read_profiles(path: Path, pressure: NDArray) -> Profiles:
    """From a netCDF-4 file with a variable for each field of `Profiles`, on the levels `pressure`."""
    file = Variables(path)
    order = np.argsort(file["pressure"])
    values = (file[field.name] for field in fields(Profiles)[1:])
    regridded = (
        atmosphere.to_levels(v[:, order], file["pressure"][order], pressure) if v.ndim > 1 else v for v in values
    )
    return completed(Profiles(pressure, *regridded))


def _heated(profiles: Profiles, warming: NDArray, skin_warming: NDArray, top: NDArray, drying: NDArray) -> Profiles:
    """A heated, well-mixed boundary layer up to the fraction `top` of surface pressure, stable throughout."""
    sigma = profiles.pressure / profiles.surface_pressure[:, None]
    depth = np.clip((sigma - top[:, None]) / (1 - top[:, None]), 0, 1)
    theta = atmosphere.potential_temperature(profiles.temperature + warming[:, None] * depth**0.7, profiles.pressure)
    stable = np.minimum.accumulate(theta, axis=1)
    return replace(
        profiles,
        temperature=stable * (profiles.pressure / 1000) ** atmosphere.POISSON_EXPONENT,
        specific_humidity=profiles.specific_humidity * np.exp(-drying[:, None] * depth),
        skin_temperature=np.minimum(profiles.skin_temperature + skin_warming, 342.0),
        cloud_water=profiles.cloud_water * 0,
    )


def widened(profiles: Profiles, random: np.random.Generator) -> Profiles:
    """With summer added: a set of a few days lacks hot deserts and warm continents."""
    land = (profiles.land_fraction > 0.5) & (profiles.skin_temperature > 280)
    parts = [profiles]
    for eligible, share, most_warming, most_drying in (
        (land & (np.abs(profiles.latitude) < 35), 0.05, 14.0, 0.8),
        (land & (np.abs(profiles.latitude) > 30), 0.025, 8.0, -0.3),
    ):
        if eligible.any():
            count = int(share * len(profiles))
            chosen = profiles[random.choice(np.flatnonzero(eligible), count)]
            warming = random.uniform(0.2, 1, count) * most_warming
            top, drying = random.uniform(0.45, 0.7, count), random.uniform(0, 1, count) * most_drying
            parts.append(_heated(chosen, warming, warming + random.uniform(-4, 14, count), top, drying))
    return Profiles.joined(parts)
