"""What the inversion is given: the FOVs of a grid, with all that was mapped to them."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from l2db.ingest.batch import Batch, PerChannel, PerFov, PerLevel, absent
from l2db.retrieval import atmosphere
from l2db.retrieval.columns import columns_of
from l2db.retrieval.flags import Flag, has
from l2db.retrieval.inverse.operator import ViewingGeometry, viewing_geometry
from l2db.retrieval.soundings import Footprints, Observed

# hPa: the levels that forecasts are sampled on. Every centre gives these, or enough to interpolate them.
BACKGROUND_LEVELS = np.array([1, 2, 5, 10, 20, 30, 50, 70, *range(100, 1001, 50)], np.float64)


@dataclass(kw_only=True, eq=False, repr=False)
class Background(Batch):
    """What a forecast or a sonde says of each FOV, on BACKGROUND_LEVELS. NaN where it says nothing."""

    temperature: PerLevel  # K
    specific_humidity: PerLevel  # kg/kg
    surface_pressure: PerFov  # hPa
    skin_temperature: PerFov  # K
    wind_speed: PerFov  # m/s

    @classmethod
    def blank(cls, count: int) -> "Background":
        return cls(
            temperature=np.full((count, len(BACKGROUND_LEVELS)), np.nan),
            specific_humidity=np.full((count, len(BACKGROUND_LEVELS)), np.nan),
            surface_pressure=np.full(count, np.nan),
            skin_temperature=np.full(count, np.nan),
            wind_speed=np.full(count, np.nan),
        )

    @property
    def known(self) -> PerFov:
        return np.any(np.isfinite(self.temperature), axis=1)


@dataclass(kw_only=True, eq=False, repr=False)
class Fovs(Observed):
    measurement: PerChannel = absent()  # K: the brightness temperatures that may be used; NaN for the others
    secant: PerChannel = absent()  # of the zenith angle at which each was seen
    noise_factor: PerChannel = absent()  # its noise over the declared noise of one FOV, after averaging
    noise_ratio: PerChannel = absent()  # measured over declared noise, in coarse steps; it is part of `noise_factor`
    learned_variance: PerChannel = absent()  # K², from a bias estimate; NaN if there is none
    wide_land_fraction: PerFov = absent()  # of the widest microwave beam
    # If the grid's instrument has horns: the scan position, from 0, at which each of its channels saw the place.
    horn_position: PerChannel = absent()
    background: Background | None = None
    precipitating: PerFov = absent()  # whether rain and ice are in the state

    @classmethod
    def unmeasured(cls, footprints: Footprints, channels: int) -> "Fovs":
        def missing() -> PerChannel:
            return np.full((len(footprints), channels), np.nan, np.float32)

        fovs = cls(measurement=missing(), secant=missing(), noise_factor=missing(), learned_variance=missing())
        fovs.noise_ratio = np.ones_like(fovs.measurement)
        fovs.precipitating = np.zeros(len(footprints), bool)
        fovs.wide_land_fraction = footprints.land_fraction
        return fovs.add(footprints)

    def of_channels(self, chosen: NDArray) -> "Fovs":
        """With what the inversion takes of those channels alone."""
        return replace(
            self,
            measurement=self.measurement[:, chosen],
            secant=self.secant[:, chosen],
            noise_factor=self.noise_factor[:, chosen],
            noise_ratio=self.noise_ratio[:, chosen],
            learned_variance=self.learned_variance[:, chosen],
        )

    def observed(self) -> Observed:
        """The part that the archive keeps."""
        return Observed(**{name: getattr(self, name) for name in columns_of(Observed)})

    @property
    def open_sea(self) -> PerFov:
        return has(self.flags, Flag.SEA) & ~has(self.flags, Flag.SEA_ICE)

    @property
    def standard_pressure(self) -> PerFov:
        """hPa: the surface pressure of the standard atmosphere at each elevation."""
        return atmosphere.standard_surface_pressure(self.elevation)

    def geometry(self) -> ViewingGeometry:
        secant = np.where(np.isnan(self.secant), self.grid_secant[:, None], self.secant)
        return viewing_geometry(secant, self.standard_pressure, self.solar_zenith_angle)
