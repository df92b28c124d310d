"""Soundings against a reference: the match with radiosondes, and the statistics of the differences."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np
import psycopg
from numpy.typing import NDArray

from l2db.queries import bulk
from l2db.queries.products.extract import at_levels
from l2db.queries.selection import Selection
from l2db.retrieval.table import groups

LEVELS = np.array([10, 20, 30, 50, 70, 100, 150, 200, 250, 300, 400, 500, 700, 850, 950, 1000], float)
HUMID_FROM = 300.0  # hPa: above it, sondes' humidity is not to be trusted
TEMPERATURE_LAYER, HUMIDITY_LAYER = (LEVELS >= 100) & (LEVELS <= 850), (LEVELS >= HUMID_FROM) & (LEVELS <= 850)
WIDEST_GAP = 0.55  # ln p: the widest between two mandatory levels
CLASSES = """platform, pressure, temperature, specific_humidity,
    coalesce((ARRAY['clear', 'nearly clear', 'partly cloudy', 'overcast'])[cloudiness], 'no infrared') AS cloud,
    CASE WHEN 'sea_ice' = ANY(flags) THEN 'sea ice' WHEN 'sea' = ANY(flags) THEN 'sea'
        WHEN 'land' = ANY(flags) THEN 'land' ELSE 'coast' END AS surface"""
MATCHES = """
    SELECT matched.*, sonde_pressure, sonde_temperature, sonde_humidity
    FROM (SELECT time AS launch, location AS site, pressure AS sonde_pressure, temperature AS sonde_temperature,
            specific_humidity AS sonde_humidity FROM l2db.sondes WHERE {launched}) AS sonde,
        LATERAL (SELECT {classes} FROM (
            SELECT DISTINCT ON (platform, grid) * FROM l2db.soundings
            WHERE {condition} AND time BETWEEN launch - %(within)s AND launch + %(within)s
                AND ST_DWithin(location, site, %(metres)s, false)
            ORDER BY platform, grid, ST_Distance(location, site, false)) AS closest) AS matched
"""
HEADINGS = (
    *("by", "class", "pressure", "temperature_bias", "temperature_rms", "temperature_count"),
    *("log_humidity_bias", "log_humidity_rms", "humidity_count"),
)


class Differences(NamedTuple):
    """Soundings less the reference, by (match, level)."""

    classes: dict[str, NDArray]
    temperature: NDArray
    log_humidity: NDArray


def sonde_on_levels(pressure: NDArray, values: NDArray, levels: NDArray) -> NDArray:
    """Linear in ln p, and NaN across a wide gap."""
    known = np.isfinite(pressure + values)
    if known.sum() < 2:
        return np.full(len(levels), np.nan)
    heights, wanted = np.log(pressure[known].astype(float)), np.log(levels.astype(np.float32).astype(float))
    below = np.clip(np.searchsorted(heights, wanted), 1, len(heights) - 1)
    close = (np.diff(heights)[below - 1] <= WIDEST_GAP) | np.isin(wanted, heights)
    return np.where(close, np.interp(wanted, heights, values[known], np.nan, np.nan), np.nan)


def differences(batch: bulk.Columns, temperature: NDArray, humidity: NDArray) -> Differences:
    """`batch` has the CLASSES; the reference is on LEVELS."""
    retrieved = np.full((2, *temperature.shape), np.nan)
    for rows in groups(np.unique(np.nan_to_num(batch["pressure"]), axis=0, return_inverse=True)[1]):
        pressure = batch["pressure"][rows[0]][np.isfinite(batch["pressure"][rows[0]])]
        for index, name in enumerate(("temperature", "specific_humidity")):
            profiles = bulk.widened(batch[name][rows, : len(pressure)], len(pressure))
            retrieved[index, rows] = at_levels(profiles, pressure, LEVELS, logarithmic=bool(index))
    moisture = np.where(LEVELS >= HUMID_FROM, np.log(retrieved[1] / humidity), np.nan)
    return Differences(
        {name: batch[name] for name in ("platform", "cloud", "surface")}, retrieved[0] - temperature, moisture
    )


def against_sondes(
    connection: psycopg.Connection, selection: Selection, km: float, hours: float
) -> Iterator[Differences]:
    """Each sonde is matched with the closest sounding of each platform and grid."""
    condition, parameters = selection.where()
    launched = {"time >= %(start)s - %(within)s": selection.start, "time < %(end)s + %(within)s": selection.end}
    period = " AND ".join(text for text, given in launched.items() if given) or "true"
    query = MATCHES.format(classes=CLASSES, condition=condition, launched=period)
    for batch in bulk.batches(
        connection, query, parameters | {"within": timedelta(hours=hours), "metres": 1000 * km}, 1000
    ):
        pressure = batch["sonde_pressure"]
        temperature, humidity = (
            np.array([sonde_on_levels(*ascent, LEVELS) for ascent in zip(pressure, values, strict=True)])
            for values in (batch["sonde_temperature"], np.log(batch["sonde_humidity"]))
        )
        yield differences(batch, temperature, np.exp(humidity))


def _figures(moments: NDArray) -> tuple[Any, ...]:
    count, total, squares = moments
    return (
        (round(float(total / count), 3), round(float(np.sqrt(squares / count)), 3), int(count))
        if count
        else (None, None, 0)
    )


def statistics(parts: Iterable[Differences]) -> list[tuple]:
    """Rows under HEADINGS. Those with no pressure sum 850-100 hPa for temperature, and 850-300 hPa for humidity."""
    sums: dict[tuple[str, str], NDArray] = defaultdict(lambda: np.zeros((2, 3, len(LEVELS))))
    for part in parts:
        both = np.stack([part.temperature, part.log_humidity])
        moments = np.stack([np.isfinite(both), np.nan_to_num(both), np.nan_to_num(both) ** 2], axis=1)
        sums["all", "all"] += moments.sum(axis=2)
        for by, classes in part.classes.items():
            for name in set(classes):
                sums[by, name] += moments[:, :, classes == name].sum(axis=2)
    rows = []
    for key in sorted(sums):
        warmth, moisture = sums[key]
        rows.append(
            (
                *key,
                None,
                *_figures(warmth[:, TEMPERATURE_LAYER].sum(axis=1)),
                *_figures(moisture[:, HUMIDITY_LAYER].sum(axis=1)),
            )
        )
        rows += [
            (*key, float(p), *_figures(warmth[:, n]), *_figures(moisture[:, n]))
            for n, p in enumerate(LEVELS)
            if warmth[0, n]
        ]
    return rows
