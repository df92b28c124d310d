"""Daily and monthly means. A file carries a fingerprint of its soundings, and is redone only when that changes."""

import hashlib
import json
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, date, datetime, time, timedelta
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psycopg
from numpy.typing import NDArray

from l2db.ingest.progress import Report, as_steps, divided, silent
from l2db.queries.climate import layers
from l2db.queries.climate.equal_area import CELLS, cell_of
from l2db.queries.climate.field_errors import errors_of
from l2db.queries.climate.grid_files import GridStatistics, fingerprint_of, read_grid, write_grid
from l2db.queries.climate.kriging import Correlation, Geometry, krige, within_reach
from l2db.queries.climate.overpasses import CellMeans, Sample, cell_means
from l2db.queries.products.choices import Cut
from l2db.queries.products.extract import Extract
from l2db.queries.selection import Selection

METHOD = 2  # raised when the same soundings give other grids, so that older files are redone
CRITERIA_DIGEST_LENGTH = 12
LONGEST_MONTH = timedelta(days=31)
# Each day of the period that has soundings, with a digest that changes when they do.
DAYS = """
    SELECT (start AT TIME ZONE 'UTC')::date AS day,
        md5(string_agg(concat(platform, start, revision), '' ORDER BY platform, start))
    FROM l2db.windows WHERE coalesce(platform = ANY(nullif(%(platforms)s::text[], '{}')), true)
        AND start >= coalesce(date_trunc('day', %(start)s::timestamptz, 'UTC'), '-infinity')
        AND date_trunc('day', start, 'UTC') < coalesce(%(end)s::timestamptz, 'infinity')
    GROUP BY day ORDER BY day
"""


class GridFile(NamedTuple):
    path: Path
    written: bool  # False if it was up to date


def _samples(extract: Extract, report: Report) -> Iterator[Sample]:
    total = extract.total()
    for batch in extract.batches():
        report(extract.count / max(total, extract.count))
        kept = batch[layers.passes_control(batch, extract.levels)]
        if len(kept):
            cell = cell_of(kept.latitude, kept.longitude)
            values, errors = layers.fields_of(kept, extract.levels), errors_of(kept, extract.levels)
            yield Sample(kept.platform, kept.time, cell, values, errors)


def _fields_observed_alike(observed: NDArray) -> list[list[int]]:
    """Groups of the fields that are observed in the same cells, and in some. `observed` is by (cell, field)."""
    by_pattern = defaultdict(list)
    for field, cells in enumerate(observed.T):
        if cells.any():
            by_pattern[cells.tobytes()].append(field)
    return list(by_pattern.values())


def kriged(means: CellMeans, report: Report = silent) -> tuple[GridStatistics, dict[int, Correlation]]:
    """With each observed field's correlation function. A cell has a field only if the nearest observed cell has it."""
    estimate, error, shared_error = np.full((3, *means.mean.shape), np.nan, np.float32)
    correlations = {}
    observed = means.overpasses > 0
    if observed.any():
        reached, nearest = within_reach(np.flatnonzero(observed.any(axis=1)))
        for fields in _fields_observed_alike(observed):
            has_fields = observed[:, fields[0]]
            geometry = Geometry(np.flatnonzero(has_fields), reached[has_fields[nearest] & ~has_fields[reached]])
            for field in fields:
                result = krige(geometry, means.of_field(field))
                estimate[:, field] = result.estimate
                error[:, field] = np.sqrt(result.errors.random_variance + result.errors.shared_variance)
                shared_error[:, field] = np.sqrt(result.errors.shared_variance)
                correlations[field] = result.correlation
                report(len(correlations) / observed.shape[1])
    statistics = GridStatistics(
        mean=np.maximum(estimate, 0),
        error=error,
        shared_error=shared_error,
        count=means.soundings,
        overpasses=means.overpasses,
    )
    return statistics, correlations


def _as_json(correlations: dict[int, Correlation]) -> str:
    """By product and plane, to four figures."""
    by_field = [[float(f"{each:.4g}") for each in correlations.get(field, ())] for field in range(layers.FIELD_COUNT)]
    by_product = {name: by_field[fields] for name, fields in layers.FIELDS.items()}
    return json.dumps({"columns": "sill, length (km), power, nugget", **by_product})


def _write_day(
    connection: psycopg.Connection, selection: Selection, day: date, path: Path, fingerprint: str, report: Report
) -> None:
    midnight = datetime.combine(day, time(), UTC)
    whole_day = replace(selection.usable_by_default(), start=midnight, end=midnight + timedelta(days=1))
    extract = Extract(connection, whole_day, Cut(), also=layers.NEEDED)
    reading, kriging = divided(report, 1, 1)
    statistics, correlations = kriged(cell_means(_samples(extract, reading), layers.FIELD_COUNT), kriging)
    attributes = {
        "fingerprint": fingerprint,
        "configurations": json.dumps(extract.provenance()),
        "correlation_functions": _as_json(correlations),
    }
    write_grid(path, "Daily means of temperature and humidity", day, day + timedelta(days=1), statistics, **attributes)


def monthly_statistics(paths: list[Path]) -> GridStatistics:
    """From the daily files."""
    total, squares, random_variance, shared_error, days, count = np.zeros((6, CELLS, layers.FIELD_COUNT))
    for daily in map(read_grid, paths):
        mean = np.nan_to_num(daily.mean.astype(float))
        total += mean
        squares += mean**2
        random_variance += np.nan_to_num(daily.error**2 - daily.shared_error**2)
        shared_error += np.nan_to_num(daily.shared_error)
        days += np.isfinite(daily.mean)
        count += daily.count
    divisor = np.where(days > 0, days, np.nan)
    degrees_of_freedom = np.where(days > 1, days - 1, np.nan)
    return GridStatistics(
        mean=total / divisor,
        error=np.sqrt(random_variance + shared_error**2) / divisor,
        shared_error=shared_error / divisor,
        deviation=np.sqrt(np.maximum(squares - total**2 / divisor, 0) / degrees_of_freedom),
        count=count,
        days=days,
    )


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def _update_month(folder: Path, month: date, criteria: str) -> GridFile:
    """It is the mean of the folder's days that were selected by the same criteria."""
    fingerprints = {path: fingerprint_of(path) for path in sorted(folder.glob(f"l2db-daily-{month:%Y-%m}-??.nc"))}
    days = [path for path, fingerprint in fingerprints.items() if fingerprint.startswith(criteria)]
    path = folder / f"l2db-monthly-{month:%Y-%m}.nc"
    fingerprint = _digest("".join(fingerprints[day] for day in days))
    if fingerprint_of(path) == fingerprint:
        return GridFile(path, written=False)
    title = "Monthly means of temperature and humidity"
    next_month = (month + LONGEST_MONTH).replace(day=1)
    write_grid(path, title, month, next_month, monthly_statistics(days), fingerprint=fingerprint, days=len(days))
    return GridFile(path, written=True)


def make_grids(
    connection: psycopg.Connection, selection: Selection, folder: Path, report: Report
) -> Iterator[GridFile]:
    """The files of the days that the period touches, each month's after its days'."""
    at_any_time = replace(selection, start=None, end=None)
    criteria = _digest(repr((at_any_time, version("l2db"), METHOD)))[:CRITERIA_DIGEST_LENGTH]
    months: dict[date, dict[date, str]] = defaultdict(dict)
    for day, soundings_digest in connection.execute(DAYS, selection.parameters()):
        months[day.replace(day=1)][day] = f"{criteria} {soundings_digest}"
    by_month = divided(report, *map(len, months.values()))
    for (month, fingerprints), of_month in zip(months.items(), by_month, strict=True):
        for (day, fingerprint), of_day in as_steps(fingerprints.items(), of_month):
            path = folder / f"l2db-daily-{day}.nc"
            stale = fingerprint_of(path) != fingerprint
            if stale:
                _write_day(connection, selection, day, path, fingerprint, of_day)
                connection.rollback()  # a snapshot held for a long period would hold up vacuuming and pruning
            yield GridFile(path, written=stale)
        yield _update_month(folder, month, criteria)
