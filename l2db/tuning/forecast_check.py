"""Soundings against the forecasts or analyses in the archive."""

from collections.abc import Iterator
from dataclasses import replace

from sqlalchemy import Connection

from l2db.ingest.progress import Report, reported
from l2db.ingest.times import to_datetime
from l2db.queries import bulk, questions, validation
from l2db.queries.products.extract import at_levels
from l2db.queries.products.soundings import read_soundings
from l2db.queries.selection import Selection
from l2db.retrieval.guess.forecast import LEVELS
from l2db.retrieval.prepare.forecast import sample_forecast
from l2db.store.forecasts import read_forecasts
from l2db.store.windows import Window
from l2db.tuning.matches import sampled_windows

NEEDED = ("time", "latitude", "longitude", "elevation", *validation.NEEDED)
MOST_WINDOWS = 300  # of a platform: a day's worth, spread over the period


def _compare(
    connection: Connection, selection: Selection, window: Window, reach: float
) -> validation.Differences | None:
    """None if the window has no selected sounding, or no forecast."""
    period = (to_datetime(window.start), to_datetime(window.end))
    source = questions.selected(replace(selection, platforms=(window.platform,), periods=(period,)))
    with connection.begin():
        soundings = read_soundings(bulk.driver(connection), source, NEEDED)
        if soundings is None:
            return None
        fields = read_forecasts(connection, window.start, window.end, reach, soundings.latitude, soundings.longitude)
    if not fields:
        return None
    background, _ = sample_forecast(fields, soundings, reach)
    temperature = at_levels(background.temperature, LEVELS, validation.LEVELS)
    specific_humidity = at_levels(background.specific_humidity, LEVELS, validation.LEVELS)
    return validation.differences(soundings, temperature, specific_humidity)


def against_forecasts(
    connection: Connection, selection: Selection, reach: float, report: Report
) -> Iterator[validation.Differences]:
    """`reach` is in hours."""
    by_platform = sampled_windows(connection, selection, "forecast", MOST_WINDOWS, reach)
    for window in reported([window for windows in by_platform.values() for window in windows], report):
        if (differences := _compare(connection, selection, window, reach)) is not None:
            yield differences
