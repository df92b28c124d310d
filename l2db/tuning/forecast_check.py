"""Soundings against the forecasts or analyses in the archive."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from sqlalchemy import Connection

from l2db.ingest.times import to_datetime
from l2db.queries import bulk, validation
from l2db.queries.products.extract import at_levels
from l2db.queries.selection import Selection
from l2db.retrieval.guess.forecast import LEVELS
from l2db.retrieval.prepare.forecast import sample_forecast
from l2db.store.auxiliary import read_forecasts
from l2db.tuning.matches import sampled_windows

COLUMNS = f"time, latitude, longitude, elevation, {validation.CLASSES}"
MOST_WINDOWS = 300  # of a platform: a day's worth, spread over the period


def against_forecasts(connection: Connection, selection: Selection, reach: float) -> Iterator[validation.Differences]:
    for platform, windows in sampled_windows(connection, selection, "forecast", MOST_WINDOWS, reach).items():
        for window in windows:
            period = ((to_datetime(window.start), to_datetime(window.end)),)
            condition, parameters = replace(selection, platforms=(platform,), periods=period).where()
            query = f"SELECT {COLUMNS} FROM l2db.soundings WHERE {condition}"
            with connection.begin():
                batch = bulk.fetch(connection, query, parameters)
                fields = (
                    read_forecasts(connection, window.start, window.end, reach, batch["latitude"], batch["longitude"])
                    if batch
                    else []
                )
            if fields:
                forecast, _ = sample_forecast(fields, batch, reach)
                temperature, humidity = (
                    at_levels(np.asarray(forecast[f"forecast_{name}"]), LEVELS, validation.LEVELS)
                    for name in ("temperature", "humidity")
                )
                yield validation.differences(batch, temperature, humidity)
