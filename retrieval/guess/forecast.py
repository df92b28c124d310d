"""A forecast as a measurement of the state, whose errors are correlated from one level to the next."""

import numpy as np

from l2db.retrieval import atmosphere
from l2db.retrieval.forward.tables import HUMIDITY, TEMPERATURE
from l2db.retrieval.inverse import state as of
from l2db.retrieval.inverse.gaussian import Gaussians, observe
from l2db.retrieval.inverse.state import Basis
from l2db.retrieval.settings import ForecastSettings
from l2db.retrieval.table import Table

# hPa: the levels that forecasts are sampled on. Every centre gives these, or enough to interpolate them.
LEVELS = np.array(
    [1, 2, 5, 10, 20, 30, 50, 70, *range(100, 1001, 50)],
    np.float64,
)
HUMID_FROM = 150.0  # hPa: above it, forecast humidity is climatology
STRATOSPHERIC_GROWTH = ([1, 10, 50], [3.0, 1.4, 1.0])  # of the temperature error, by pressure
WORST_DRYNESS = 1e-7  # kg/kg


def observe_forecast(beliefs: Gaussians, basis: Basis, views: Table, settings: ForecastSettings) -> None:
    """With errors autoregressive in ln p, each level less its share of the one above is an independent measurement."""
    log_pressure = np.log(LEVELS)
    correlation = np.exp(-np.diff(log_pressure) / settings.correlation_length)
    growth = np.interp(log_pressure, np.log(STRATOSPHERIC_GROWTH[0]), STRATOSPHERIC_GROWTH[1])
    humidity = np.where(LEVELS >= HUMID_FROM, np.log(np.maximum(views["forecast_humidity"], WORST_DRYNESS)), np.nan)
    for plane, profiles, error in (
        (TEMPERATURE, views["forecast_temperature"], settings.temperature_error * growth),
        (HUMIDITY, humidity, np.full(len(LEVELS), settings.humidity_error)),
    ):
        rows = np.zeros((len(LEVELS), of.SIZE))
        rows[:, of.SCORES[plane]] = (
            atmosphere.to_levels(basis.vectors[of.SCORES[plane]], basis.pressure, LEVELS) / error
        ).T
        values = (profiles - atmosphere.to_levels(basis.mean[plane], basis.pressure, LEVELS)) / error
        topmost = np.where(np.isnan(np.pad(values[:, :-1], ((0, 0), (1, 0)), constant_values=np.nan)), values, np.nan)
        observe(beliefs, rows, topmost, 1.0)
        differences = values[:, 1:] - correlation * values[:, :-1]
        observe(beliefs, rows[1:] - correlation[:, None] * rows[:-1], differences, 1 - correlation**2)

    per_hectopascal = 1000 / atmosphere.standard_surface_pressure(views["elevation"])
    skin_error = np.where((views["land_fraction"] < 0.01) & (views["forecast_skin"] > 272), *settings.skin_error)
    surface = {
        of.SKIN: (views["forecast_skin"], skin_error),
        of.PRESSURE_RATIO: (
            views["forecast_pressure"] * per_hectopascal - 1000,
            settings.pressure_error * per_hectopascal,
        ),
        of.WIND: (views["forecast_wind"], np.full(len(skin_error), settings.wind_error)),
    }
    values, errors = (np.column_stack(part) for part in zip(*surface.values(), strict=True))
    observe(beliefs, np.eye(of.SIZE)[list(surface)], values, errors**2)
