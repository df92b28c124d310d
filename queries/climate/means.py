"""Daily and monthly means. A file carries a fingerprint of its soundings, and is redone only when that changes."""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, date, datetime, time, timedelta
from importlib.metadata import version
from itertools import groupby
from pathlib import Path

import numpy as np
import psycopg

from l2db.queries.climate import layers
from l2db.queries.climate.equal_area import CELLS, cell_of
from l2db.queries.climate.grid_files import Statistics, fingerprint_of, read_statistic, write_grid
from l2db.queries.climate.kriging import Geometry, krige, within_reach
from l2db.queries.climate.overpasses import CellMeans, Sample, cell_means
from l2db.queries.products.choices import Cut
from l2db.queries.products.extract import Extract
from l2db.queries.selection import Selection
from l2db.retrieval.table import take

DAYS = """
    SELECT (start AT TIME ZONE 'UTC')::date AS day,
        md5(string_agg(concat(platform, start, revision), '' ORDER BY platform, start))
    FROM l2db.windows WHERE coalesce(platform = ANY(nullif(%(platforms)s::text[], '{}')), true)
        AND start >= coalesce(date_trunc('day', %(start)s::timestamptz, 'UTC'), '-infinity')
        AND date_trunc('day', start, 'UTC') < coalesce(%(end)s::timestamptz, 'infinity')
    GROUP BY day ORDER BY day
"""


def _samples(extract: Extract) -> Iterator[Sample]:
    for batch in extract.batches(extra=layers.CHECKED):
        kept = take(batch, layers.passes_control(batch, extract.levels))
        if len(kept["time"]):
            cell = cell_of(kept["latitude"], kept["longitude"])
            yield Sample(kept["platform"], kept["time"], cell, layers.fields_of(kept, extract.levels))


def kriged(means: CellMeans) -> tuple[Statistics, list[list[float]]]:
    """With each field's correlation function. A cell has a field only if the nearest observed cell has it."""
    estimate, error = np.full((2, *means.mean.shape), np.nan, np.float32)
    seen, models = means.overpasses > 0, [list[float]() for _ in means.mean.T]
    if seen.any():
        cells, nearest = within_reach(np.flatnonzero(seen.any(axis=1)))
        for pattern, fields in groupby(
            sorted(range(seen.shape[1]), key=lambda n: seen[:, n].tobytes()), lambda n: seen[:, n].tobytes()
        ):
            if (observed := np.frombuffer(pattern, bool)).any():
                geometry = Geometry(np.flatnonzero(observed), cells[observed[nearest]])
                for field in fields:
                    estimate[:, field], error[:, field], model = krige(
                        geometry, *(each[:, field] for each in means[:3])
                    )
                    models[field] = [float(f"{each:.4g}") for each in model]
    return {
        "": np.maximum(estimate, 0),
        "_error": error,
        "_count": means.soundings,
        "_overpasses": means.overpasses,
    }, models


def _daily(connection: psycopg.Connection, selection: Selection, day: date, path: Path, fingerprint: str) -> None:
    start = datetime.combine(day, time(), UTC)
    chosen = replace(selection.usable_by_default(), start=start, end=start + timedelta(days=1))
    extract = Extract(connection, chosen, Cut(), layers.NEEDED)
    statistics, models = kriged(cell_means(_samples(extract), layers.FIELD_COUNT))
    fitted = {"columns": "sill, length (km), power, nugget"} | {
        name: models[part] for name, part in layers.FIELDS.items()
    }
    provenance = {"configurations": json.dumps(extract.provenance()), "correlation_functions": json.dumps(fitted)}
    title = "Daily means of temperature and humidity"
    write_grid(path, title, day, day + timedelta(days=1), statistics, fingerprint=fingerprint, **provenance)


def monthly_statistics(paths: list[Path]) -> Statistics:
    total, squares, variance, days, count = np.zeros((5, CELLS, layers.FIELD_COUNT))
    for path in paths:
        mean = read_statistic(path, "").astype(float)
        total, squares, days = total + np.nan_to_num(mean), squares + np.nan_to_num(mean) ** 2, days + np.isfinite(mean)
        variance += np.nan_to_num(read_statistic(path, "_error")) ** 2
        count += read_statistic(path, "_count")
    some, several = np.where(days > 0, days, np.nan), np.where(days > 1, days - 1, np.nan)
    deviation = np.sqrt(np.maximum(squares - total**2 / some, 0) / several)
    return {
        "": total / some,
        "_error": np.sqrt(variance) / some,
        "_deviation": deviation,
        "_count": count,
        "_days": days,
    }


def make_grids(connection: psycopg.Connection, selection: Selection, folder: Path) -> Iterator[tuple[Path, bool]]:
    """Each file, and whether it had to be made. A month is the mean of the folder's days that were selected alike."""
    criteria = hashlib.sha256(repr((replace(selection, start=None, end=None), version("l2db"))).encode()).hexdigest()[
        :12
    ]
    days = connection.execute(DAYS, selection.where()[1]).fetchall()
    for month, listed in groupby(days, lambda row: row[0].replace(day=1)):
        for day, soundings in listed:
            path, fingerprint = folder / f"l2db-daily-{day}.nc", f"{criteria} {soundings}"
            if stale := fingerprint_of(path) != fingerprint:
                _daily(connection, selection, day, path, fingerprint)
                connection.rollback()
            yield path, stale
        found = {path: fingerprint_of(path) or "" for path in sorted(folder.glob(f"l2db-daily-{month:%Y-%m}-??.nc"))}
        alike = {path: fingerprint for path, fingerprint in found.items() if fingerprint.startswith(criteria)}
        path, fingerprint = (
            folder / f"l2db-monthly-{month:%Y-%m}.nc",
            hashlib.sha256("".join(alike.values()).encode()).hexdigest(),
        )
        if stale := fingerprint_of(path) != fingerprint:
            title, end = "Monthly means of temperature and humidity", (month + timedelta(days=31)).replace(day=1)
            write_grid(
                path, title, month, end, monthly_statistics(list(alike)), fingerprint=fingerprint, days=len(alike)
            )
        yield path, stale
