"""The work on one window: read it with a margin, compute, and replace its rows in one transaction."""

import json
from dataclasses import dataclass

import numpy as np
import psycopg
from sqlalchemy import Connection, Row, func, select, text
from sqlalchemy.exc import OperationalError

from l2db.database.connection import UnreachableError
from l2db.database.partitions import ensure_partitions
from l2db.database.schema import finished_window, sounding
from l2db.ingest.catalogue import INSTRUMENTS, PLATFORMS
from l2db.ingest.errors import L2dbError
from l2db.ingest.times import to_datetime
from l2db.processing import queue
from l2db.retrieval.pipeline import Soundings, retrieve
from l2db.retrieval.prepare.collocation import Inputs
from l2db.retrieval.settings import Science
from l2db.settings import Settings
from l2db.store import biases, configurations
from l2db.store.auxiliary import read_forecasts, read_scenes
from l2db.store.lines import read_swaths
from l2db.store.soundings import Encoded, lost_level1, replace_window, stored_rows
from l2db.store.summaries import summarise
from l2db.store.windows import MARGIN, Window

CHANNEL = "l2db_window"
# The server's trouble, not the window's: a lost connection, a deadlock, a full disk.
SERVER_TROUBLE = (OperationalError, psycopg.OperationalError, UnreachableError)


@dataclass
class Outcome:
    window: Window
    qualities: tuple[int, ...] = (0, 0, 0)  # good, degraded, rejected
    error: str | None = None
    set_aside: bool = False


def read_inputs(connection: Connection, window: Window, science: Science) -> tuple[Inputs, list[Row]]:
    """From one snapshot. With the inputs come the bias estimates in force."""
    platform = PLATFORMS[window.platform]
    with connection.begin():
        connection.execute(text("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ"))
        inputs = Inputs(platform, read_swaths(connection, platform, window.start - MARGIN, window.end + MARGIN))
        estimates = biases.in_force(connection, window)
        inputs.biases = {INSTRUMENTS[each.instrument]: biases.as_bias(each) for each in estimates}
        if inputs.swaths:
            latitude, longitude = (
                np.concatenate([swath[name][swath.located] for swath in inputs.swaths.values()])
                for name in ("latitude", "longitude")
            )
            reach = science.forecast.reach
            inputs.forecasts = read_forecasts(connection, window.start, window.end, reach, latitude, longitude)
            inputs.scenes = read_scenes(connection, window.platform, window.start, window.end)
    return inputs, estimates


def _publish(
    connection: Connection, settings: Settings, claim: queue.Claim, results: list[Soundings], made_by: int
) -> Outcome:
    window = claim.window
    parts = [Encoded.of(window, each, made_by) for each in results]
    ensure_partitions(connection, sounding, [window.start] * bool(parts))
    with connection.begin():
        revision = replace_window(connection, window, parts)
        names = ("time", "quality", "reasons") * bool(results)
        stored = {name: np.concatenate([each.columns[name] for each in results]) for name in names}
        if revision:
            stored = stored_rows(connection, window) if lost_level1(connection, window) else stored
            summarise(connection, settings.events, window, stored, results, configuration=made_by, revision=revision)
        else:
            connection.execute(
                finished_window.update().where(window.row_of(finished_window)).values(configuration=made_by)
            )
        qualities = tuple(np.bincount(stored.get("quality", np.zeros(0, int)), minlength=3).tolist())
        if stored or revision:
            start, end = (to_datetime(time).isoformat() for time in (window.start, window.end))
            notice = {"platform": window.platform, "start": start, "end": end, "soundings": sum(qualities)}
            connection.execute(select(func.pg_notify(CHANNEL, json.dumps(notice | {"changed": bool(revision)}))))
        queue.finish(connection, claim)
    return Outcome(window, qualities)


def _process(connection: Connection, settings: Settings, claim: queue.Claim) -> Outcome:
    science = settings.science
    if claim.configuration:
        with connection.begin():
            science = configurations.settings_of(connection, claim.configuration)
    inputs, estimates = read_inputs(connection, claim.window, science)
    results = [
        each for each in retrieve(inputs, claim.window.start, claim.window.end, science) if len(each.columns["time"])
    ]
    with connection.begin():
        made_by = configurations.register(connection, science, [each.id for each in estimates])
    return _publish(connection, settings, claim, results, made_by)


def work_on(connection: Connection, settings: Settings, window: Window) -> Outcome | None:
    """None if the window was not to be had. A failure is recorded, not raised."""
    with queue.claimed(connection, settings.events, window) as claim:
        if claim is None:
            return None
        try:
            return _process(connection, settings, claim)
        except SERVER_TROUBLE:
            raise
        except Exception as error:
            connection.rollback()
            cause = str(error) if isinstance(error, L2dbError) else f"{type(error).__name__}: {error}"
            return Outcome(window, error=cause, set_aside=queue.fail(connection, settings.events, claim, cause))


def work_on_next(connection: Connection, settings: Settings, ready: queue.Readiness | None = None) -> Outcome | None:
    """None if there is nothing to be had."""
    for window in queue.candidates(connection, ready):
        if outcome := work_on(connection, settings, window):
            return outcome
    return None
