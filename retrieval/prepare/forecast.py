"""Forecasts interpolated to views, in space, pressure and time (ATOVS specification, 4.3.2.1.4.4)."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from l2db.ingest.auxiliary import ForecastField, Grid
from l2db.ingest.times import HOUR
from l2db.retrieval import atmosphere
from l2db.retrieval.guess.forecast import LEVELS
from l2db.retrieval.table import Table

BOUNDS = {
    "temperature": (140, 345),
    "humidity": (0, 0.06),
    "skin": (170, 350),
    "pressure": (300, 1100),
    "wind": (0, 80),
}
ALL_ICE, ALL_WATER = 253.15, 273.15  # K: models give relative humidity over a blend of the two between these


def corners(grid: Grid, shape: tuple[int, ...], latitude: NDArray, longitude: NDArray) -> tuple[NDArray, NDArray]:
    """(4, view) flat indices and bilinear weights, which are NaN outside a regional grid."""
    rows, columns = shape
    y, x = (latitude - grid.south) / grid.latitude_step, (longitude - grid.west) % 360 / grid.longitude_step
    circle = round(360 / grid.longitude_step)
    closed = columns >= circle - 1e-3
    at_pole = closed & (np.abs(latitude) + grid.latitude_step >= 90)
    inside = (((y >= 0) & (y <= rows - 1)) | (at_pole & (y > -1) & (y < rows))) & (closed | (x <= columns - 1))
    y = np.clip(y, 0, rows - 1)
    south, west = np.minimum(y.astype(np.intp), max(rows - 2, 0)), np.minimum(x.astype(np.intp), columns - 1)
    north, east = np.minimum(south + 1, rows - 1), (west + 1) % min(circle, columns)
    v, u = np.where(inside, y - south, np.nan), np.minimum(x - west, 1)
    index = np.array([south * columns + west, south * columns + east, north * columns + west, north * columns + east])
    return index, np.array([(1 - v) * (1 - u), (1 - v) * u, v * (1 - u), v * u], np.float32)


def between_levels(values: NDArray, pressure: NDArray, levels: NDArray) -> NDArray:
    """(view, level) values, linear in ln p, from profiles with pressures of their own. NaN beyond their ends."""
    result = np.full((len(values), levels.shape[-1]), np.nan, np.float32)
    if values.shape[1] > 1:
        known, wanted = (
            np.log(np.nan_to_num(pressure, nan=1.0)),
            np.log(np.nan_to_num(levels, nan=1.0)) + np.zeros(result.shape),
        )
        shift = 30.0 * np.arange(len(values))[:, None]  # one sorted search serves all the views
        found = (
            np.searchsorted((known + shift).ravel(), wanted + shift) - values.shape[1] * np.arange(len(values))[:, None]
        )
        upper = np.clip(found - 1, 0, values.shape[1] - 2)
        top, bottom, above, below = (
            np.take_along_axis(each, upper + step, 1) for each in (known, values) for step in (0, 1)
        )
        share = (wanted - top) / np.maximum(bottom - top, 1e-9)
        result[:] = np.where((share > -1e-6) & (share < 1 + 1e-6), above + share * (below - above), np.nan)
    return result


def humidity_from_relative(percent: NDArray, temperature: NDArray, pressure: NDArray) -> NDArray:
    over_ice = 6.1115 * np.exp(22.452 * (temperature - ALL_WATER) / (temperature - 0.6))
    thawed = np.clip((temperature - ALL_ICE) / (ALL_WATER - ALL_ICE), 0, 1)
    saturation = over_ice + thawed * (atmosphere.saturation_vapour_pressure(temperature) - over_ice)
    return atmosphere.specific_humidity(np.maximum(percent, 0.5) / 100 * saturation, pressure)


class Step:
    """The fields of one run, valid time and grid, at some places."""

    def __init__(self, fields: list[ForecastField], latitude: NDArray, longitude: NDArray) -> None:
        self.count, self.sampled = len(latitude), defaultdict(list)
        index, weight = corners(fields[0].grid, fields[0].values.shape, latitude, longitude)
        for field in sorted(fields, key=lambda each: each.level + 1000 * each.level_per_surface):
            self.sampled[field.variable].append(
                (field.level, field.level_per_surface, (field.values.ravel()[index] * weight).sum(axis=0))
            )

    def surface(self, variable: str) -> NDArray:
        return self.sampled[variable][0][2] if self.sampled[variable] else np.full(self.count, np.nan, np.float32)

    def _native(self, variable: str) -> tuple[NDArray, NDArray]:
        """Values and pressures. Hybrid levels are taken before pressure levels, if their surface pressure is there."""
        levels, ground = self.sampled[variable], self.surface("surface_pressure")
        hybrid = any(share for _, share, _ in levels) and bool(self.sampled["surface_pressure"])
        levels = [each for each in levels if hybrid or not each[1]]
        if not levels:
            return np.zeros((self.count, 0)), np.zeros((self.count, 0))
        constant, share, values = (np.array(each).T for each in zip(*levels, strict=True))
        return values, np.sort(constant + share * np.nan_to_num(ground, nan=1000.0)[:, None], axis=1)

    def profile(self, variable: str, levels: NDArray) -> NDArray:
        return between_levels(*self._native(variable), levels)

    def humidity(self, levels: NDArray) -> NDArray:
        humidity, pressure = self._native("specific_humidity")
        if humidity.shape[1] < 2:
            percent, pressure = self._native("relative_humidity")
            temperature = np.clip(self.profile("temperature", pressure), *BOUNDS["temperature"])
            humidity = humidity_from_relative(percent, temperature, pressure)
        return np.exp(between_levels(np.log(np.maximum(humidity, 1e-7)), pressure, levels))

    def columns(self, elevation: NDArray) -> Table:
        """With the surface moved to the view's own elevation."""
        ground, rise = self.surface("surface_pressure"), elevation - self.surface("elevation")
        # Without the model's orography, its surface says little about a view in the hills.
        rise = np.where(np.isnan(rise) & (elevation < 50), 0, rise)
        aloft = np.where(
            np.fmin(ground, atmosphere.standard_surface_pressure(elevation) + 30)[:, None] < LEVELS, np.nan, 1
        )
        return {
            "temperature": self.profile("temperature", LEVELS) * aloft,
            "humidity": self.humidity(LEVELS) * aloft,
            "pressure": ground * np.exp(-rise / atmosphere.SCALE_HEIGHT),
            "skin": self.surface("skin_temperature") - atmosphere.STANDARD_LAPSE_RATE * rise,
            "wind": np.hypot(self.surface("wind_u"), self.surface("wind_v")),
        }


def steps_of(fields: Iterable[ForecastField]) -> list[list[ForecastField]]:
    """Grouped by valid time, run and grid; the newest run first, and of a run the finest grid."""
    steps = defaultdict(list)
    for field in fields:
        steps[field.valid_time, -field.reference_time, field.grid.latitude_step, field.grid, field.values.shape].append(
            field
        )
    return [steps[key] for key in sorted(steps)]


def _by_valid_time(fields: list[ForecastField], views: Table) -> tuple[dict[int, Table], NDArray]:
    """Each view takes the first step that covers it and is within bounds."""
    found: dict[int, Table] = {}
    suspect = np.zeros(len(views["time"]), bool)
    for step in steps_of(fields):
        columns = Step(step, views["latitude"], views["longitude"]).columns(views["elevation"])
        wrong = np.any(
            [
                ((columns[name] < low) | (columns[name] > high)).reshape(len(suspect), -1).any(axis=1)
                for name, (low, high) in BOUNDS.items()
            ],
            axis=0,
        )
        suspect |= wrong
        chosen = found.setdefault(
            step[0].valid_time, {name: np.full_like(values, np.nan) for name, values in columns.items()}
        )
        for name, values in columns.items():
            lacking = np.isnan(chosen[name]).reshape(len(wrong), -1).all(axis=1) & ~wrong
            chosen[name][lacking] = values[lacking]
    return found, suspect


def sample_forecast(fields: list[ForecastField], views: Table, reach: float) -> tuple[Table, NDArray]:
    """The `forecast_` columns, and where a forecast was out of bounds. `reach` is in hours."""
    found, suspect = _by_valid_time(fields, views)
    lead = (np.array(list(found))[:, None] - views["time"]) / HOUR
    covered = np.array([np.isfinite(each["temperature"]).any(axis=1) for each in found.values()])
    before, after = (
        np.where(covered & (sign * lead >= 0) & (sign * lead <= reach), sign * lead, np.inf) for sign in (-1, 1)
    )
    since, until = before.min(axis=0), after.min(axis=0)
    both = np.isfinite(since + until)
    later = np.divide(since, since + until, out=(until < since) * 1.0, where=both & (since > 0))
    usable, view = both | (np.minimum(since, until) <= reach / 2), np.arange(len(both))
    first, second = (
        np.where(both, each.argmin(axis=0), np.minimum(before, after).argmin(axis=0)) for each in (before, after)
    )
    columns = {}
    for name in BOUNDS:
        stack = np.array([each[name] for each in found.values()])
        early, late = stack[first, view].T, stack[second, view].T
        blend = np.where(np.isnan(early), late, np.where(np.isnan(late), early, early + later * (late - early)))
        columns[f"forecast_{name}"] = np.where(usable, blend, np.nan).T
    return columns, suspect & ~usable
