"""Made-up weather with a known truth: smooth random fields with the statistics of the packaged climatology."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from l2db.ingest import sphere
from l2db.ingest.auxiliary import ForecastField, Grid, Sonde
from l2db.retrieval import atmosphere
from l2db.retrieval.forward.tables import HUMIDITY, TEMPERATURE
from l2db.retrieval.guess import forecast
from l2db.retrieval.guess.climatology import COAST, load_climatology
from l2db.retrieval.inverse import state as of
from l2db.retrieval.prepare.topography import footprint_surface

WAVES = 160
WAVENUMBERS = (3.0, 22.0)  # radians per Earth radius: from 13,000 km down to 1,800
CLOUD_WAVENUMBERS = (15.0, 120.0)
SKIN_STEPS, BLENDING = np.arange(235.0, 305.0), 4.0  # K
AIR = slice(of.SCORE_BOUNDS[-1])
ANOMALY = 0.8  # of the spread within a class
FROZEN_AIR, FREEZING_SEA = 258.0, 271.5  # K
LAND_EMISSIVITY = (0.95, 0.95, 0.945, 0.94, 0.975, 0.96)
ICE_EMISSIVITY = (0.9, 0.87, 0.83, 0.8, 0.98, 0.975)
FOOTPRINT = 40.0  # km
FORECAST_STEP = 1.0  # degrees


class RandomFields:
    """Independent smooth functions on the sphere, each of unit variance."""

    def __init__(self, seed: list[int], count: int, wavenumbers: tuple[float, float]) -> None:
        random = np.random.default_rng(seed)
        directions = random.normal(size=(3, WAVES))
        self.waves = directions / np.linalg.norm(directions, axis=0) * np.geomspace(*wavenumbers, WAVES)
        self.phases, self.weights = random.uniform(0, 2 * np.pi, WAVES), random.normal(size=(WAVES, count))
        self.weights /= np.sqrt(np.square(self.weights).sum(axis=0) / 2)

    def __call__(self, latitude: NDArray, longitude: NDArray) -> NDArray:
        return (
            np.cos((sphere.unit_vectors(latitude, longitude) @ self.waves + self.phases).astype(np.float32))
            @ self.weights
        )


class Weather:
    """It does not change with time."""

    def __init__(self, seed: int = 0) -> None:
        self.seed, self.climatology = seed, load_climatology()
        self.basis = self.climatology.basis
        self.air, self.cloud = (
            RandomFields([seed, 0], AIR.stop + 5, WAVENUMBERS),
            RandomFields([seed, 1], 3, CLOUD_WAVENUMBERS),
        )

    @cached_property
    def _by_warmth(self) -> tuple[NDArray, NDArray]:
        """The mean state of lowland at each skin temperature, and the root of the classes' mean covariance."""
        known = self.climatology
        low = (known.elevation < 400) & (known.surface != COAST)
        weights = np.exp(-0.5 * ((SKIN_STEPS[:, None] - known.centre[low, of.SKIN]) / BLENDING) ** 2) + 1e-12
        variance, vectors = np.linalg.eigh(known.covariance[low, AIR, AIR].mean(axis=0, dtype=float))
        root = (vectors * np.sqrt(np.maximum(variance, 0))) @ vectors.T
        return weights / weights.sum(axis=1, keepdims=True) @ known.centre[low], root

    def at(self, latitude: NDArray, longitude: NDArray) -> tuple[NDArray, NDArray]:
        """The states, and the elevations."""
        basis, (means, root), noise = self.basis, self._by_warmth, self.air(latitude, longitude)
        warmth, skin, wind, emissivity, pressure = noise[:, AIR.stop :].T
        step = (
            np.clip(
                301 - 52 * np.sin(np.radians(latitude)) ** 4 - 10 * np.sin(np.radians(latitude)) ** 2 + 2.5 * warmth,
                236,
                303,
            )
            - SKIN_STEPS[0]
        )
        lower = step.astype(int)
        states = means[lower] + (step - lower)[:, None] * (means[lower + 1] - means[lower])
        states[:, AIR] += ANOMALY * noise[:, AIR] @ root
        temperature = basis.profile(states, TEMPERATURE)
        saturation = np.log(0.95 * atmosphere.saturation_humidity(temperature, basis.pressure))
        states[:, of.SCORES[HUMIDITY]] = basis.scores(np.minimum(basis.profile(states, HUMIDITY), saturation), HUMIDITY)
        land, elevation, _ = footprint_surface(latitude, longitude, FOOTPRINT)
        air = atmosphere.at_pressure(temperature, basis.pressure, atmosphere.standard_surface_pressure(elevation))
        ice = np.clip((FROZEN_AIR - air) / 4, 0, 1)
        solid = np.maximum(land, ice)
        states[:, of.SKIN] = solid * (air + 2 * skin) + (1 - solid) * np.maximum(air + 1 + 0.5 * skin, FREEZING_SEA)
        states[:, of.PRESSURE_RATIO], states[:, of.WIND] = 5 * pressure, np.maximum(7 + 2.5 * wind, 0.5)
        states[:, of.SOLID_SHARES] = solid[:, None]
        states[:, of.EMISSIVITIES] = LAND_EMISSIVITY + ice[:, None] * np.subtract(ICE_EMISSIVITY, LAND_EMISSIVITY)
        states[:, of.EMISSIVITIES] += 0.008 * np.clip(emissivity, -2, 2)[:, None]
        amount, height, liquid = self.cloud(latitude, longitude).T
        top = np.clip(0.62 + 0.2 * height, 0.22, 0.88)
        states[:, of.CLOUD_AMOUNT] = cover = np.clip(0.7 * (amount + 0.2), 0, 1)
        states[:, of.LOG_CLOUD_PRESSURE] = np.log(top * atmosphere.standard_surface_pressure(elevation))
        states[:, of.LIQUIDS] = (cover * np.maximum(0.05 + 0.04 * liquid, 0) * (air > 265))[:, None] * [0.7, 0.3]
        states[:, of.SUN_REFLECTANCE] = 0.03
        return states.astype(np.float32), elevation

    def profiles(self, states: NDArray, levels: NDArray) -> tuple[NDArray, NDArray]:
        """Temperature and specific humidity."""
        temperature, log_humidity = (
            atmosphere.to_levels(self.basis.profile(states, plane), self.basis.pressure, levels)
            for plane in (TEMPERATURE, HUMIDITY)
        )
        return temperature, np.exp(log_humidity)

    @staticmethod
    def surface_pressure(states: NDArray, elevation: NDArray) -> NDArray:
        return atmosphere.standard_surface_pressure(elevation) * (1 + states[:, of.PRESSURE_RATIO] / 1000)

    def forecast(self, time: int, error: float = 1.0, step: float = FORECAST_STEP) -> list[ForecastField]:
        """A global one, whose smooth errors are about `error` K, and 0.3 of that in ln q."""
        longitude, latitude = np.meshgrid(np.arange(0, 360, step), np.arange(-90, 90.01, step))
        places, levels, grid = (
            (latitude.ravel(), sphere.wrapped(longitude.ravel())),
            forecast.LEVELS,
            Grid(-90.0, 0.0, step, step),
        )
        states, elevation = self.at(*places)
        temperature, humidity = self.profiles(states, levels)
        nodes = np.geomspace(levels[0], levels[-1], 30)
        wrong = error * atmosphere.to_levels(
            RandomFields([self.seed, 2], 60, (20.0, 50.0))(*places).reshape(-1, 2, 30), nodes, levels
        )
        upper_air = {
            "temperature": temperature + 1.2 * wrong[:, 0],
            "specific_humidity": humidity * np.exp(0.35 * wrong[:, 1]),
        }
        surface = {
            "surface_pressure": self.surface_pressure(states, elevation),
            "skin_temperature": states[:, of.SKIN] + 0.3 * wrong[:, 0, 0],
            "elevation": elevation,
            "wind_u": states[:, of.WIND],
            "wind_v": 0 * elevation,
        }
        planes = [
            (name, float(level), 0.0, values[:, index])
            for name, values in upper_air.items()
            for index, level in enumerate(levels)
        ]
        planes += [(name, 0.0, 1.0, values) for name, values in surface.items()]
        return [
            ForecastField(time, time, name, level, share, grid, values.reshape(latitude.shape).astype(np.float32))
            for name, level, share, values in planes
        ]

    def sonde(self, station: str, time: int, latitude: float, longitude: float) -> Sonde:
        """With no error."""
        states, elevation = self.at(np.array([latitude]), np.array([longitude]))
        levels = forecast.LEVELS[
            (forecast.LEVELS >= 5) & (self.surface_pressure(states, elevation)[0] > forecast.LEVELS)
        ]
        temperature, humidity = self.profiles(states, levels)
        return Sonde(station, time, latitude, longitude, levels, temperature[0], humidity[0])
