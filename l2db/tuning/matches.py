"""Views of the archive with a reference beside them: a forecast, or a radiosonde."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta
from typing import NamedTuple

import numpy as np
from sqlalchemy import ColumnElement, Connection, select

from l2db.database.schema import finished_window, forecast_field, pending_window, sonde
from l2db.ingest import sphere
from l2db.ingest.catalogue import Instrument
from l2db.ingest.times import HOUR, to_datetime
from l2db.processing.worker import read_inputs
from l2db.queries.selection import Selection
from l2db.queries.validation import HUMID_FROM, sonde_on_levels
from l2db.retrieval.bias import Bias
from l2db.retrieval.channels import ChannelSet
from l2db.retrieval.guess.forecast import LEVELS
from l2db.retrieval.pipeline import channels_for
from l2db.retrieval.prepare.collocation import Collocator
from l2db.retrieval.settings import Science
from l2db.retrieval.table import Table, take
from l2db.store.windows import LENGTH, Window, as_windows

SONDE_DISTANCE, SONDE_TIME = 100.0, 2 * HOUR  # km
MOST_VIEWS = 12_000  # of an instrument, over all windows


class Matches(NamedTuple):
    channels: ChannelSet
    views: Table


def sampled_windows(
    connection: Connection, selection: Selection, reference: str, most: int, reach: float
) -> dict[str, list[Window]]:
    """By platform: windows of the period that have the reference near them in time, evenly thinned."""
    time, span = (
        (sonde.c.time, SONDE_TIME) if reference == "sondes" else (forecast_field.c.valid_time, round(reach * HOUR))
    )
    near, found = timedelta(microseconds=span), set()
    with connection.begin():
        for table in (finished_window, pending_window):
            c = table.c
            conditions: list[ColumnElement[bool]] = [c.platform.in_(selection.platforms)] if selection.platforms else []
            conditions += [c.start > selection.start - timedelta(microseconds=LENGTH)] if selection.start else []
            conditions += [c.start < selection.end] if selection.end else []
            covered = select(time).where(time.between(c.start - near, c.start + near)).exists()
            found |= set(as_windows(connection.execute(select(c.platform, c.start).where(*conditions, covered))))
    by_platform = {
        name: sorted(each for each in found if each.platform == name)
        for name in sorted({each.platform for each in found})
    }
    return {name: windows[:: -(-len(windows) // most)] for name, windows in by_platform.items()}


def _sonde_columns(connection: Connection, window: Window, places: np.ndarray) -> Table:
    """For views at those unit vectors: the closest sonde, in the columns that a forecast would fill."""
    period = sonde.c.time.between(to_datetime(window.start - SONDE_TIME), to_datetime(window.end + SONDE_TIME))
    columns: Table = {
        f"forecast_{name}": np.full((len(places), len(LEVELS)), np.nan) for name in ("temperature", "humidity")
    }
    columns |= {f"forecast_{name}": np.full(len(places), np.nan) for name in ("skin", "pressure", "wind")}
    columns["ascent"], closest = np.zeros(len(places), np.int64), np.full(len(places), SONDE_DISTANCE)
    with connection.begin():
        ascents = connection.execute(select(*(each for each in sonde.c if each.name != "location")).where(period)).all()
    for ascent in ascents:
        distance = sphere.EARTH_RADIUS * np.linalg.norm(
            places - sphere.unit_vectors(ascent.latitude, ascent.longitude), axis=1
        )
        if (nearer := distance < closest).any():
            pressure, temperature, humidity = (
                np.array(each, np.float32) for each in (ascent.pressure, ascent.temperature, ascent.specific_humidity)
            )
            columns["forecast_temperature"][nearer] = sonde_on_levels(pressure, temperature, LEVELS)
            moisture = np.exp(sonde_on_levels(pressure, np.log(humidity), LEVELS))
            columns["forecast_humidity"][nearer] = np.where(LEVELS >= HUMID_FROM, moisture, np.nan)
            columns["ascent"][nearer], closest[nearer] = ascent.digest, distance[nearer]
    return columns


def matched_views(
    connection: Connection,
    windows: list[Window],
    instrument: Instrument,
    reference: str,
    science: Science,
    biases: dict[Instrument, Bias] | None,
) -> Iterator[Matches]:
    """On the instrument's own grid, corrected by those biases; with None, by the adopted ones."""
    science = science.model_copy(update={"mapping": science.mapping.model_copy(update={"grid": "auto"})})
    for window in windows:
        inputs, _ = read_inputs(connection, window, science)
        if (swath := inputs.swaths.get(instrument)) is None or (reference == "forecast" and not inputs.forecasts):
            continue
        chosen = swath.located & (swath.view_time >= window.start) & (swath.view_time < window.end)
        sondes: Table = {}
        if reference == "sondes":
            sondes = _sonde_columns(
                connection, window, sphere.unit_vectors(swath["latitude"], swath["longitude"]).reshape(-1, 3)
            )
            chosen &= sondes["ascent"].reshape(chosen.shape) != 0
        rows = np.flatnonzero(chosen)
        chosen.flat[np.random.default_rng(window.start).permutation(rows)[MOST_VIEWS // len(windows) :]] = False
        if chosen.any():
            inputs = replace(
                inputs, biases=inputs.biases if biases is None else biases, forecasts=[] if sondes else inputs.forecasts
            )
            channels = channels_for(inputs.platform, instrument, window.start, science)
            views = Collocator(inputs, science).collocate(channels, instrument, chosen) | take(sondes, chosen.ravel())
            if (covered := np.isfinite(views["forecast_temperature"]).any(axis=1)).any():
                yield Matches(channels, take(views, covered))
