"""The work on one window: read it with a margin, compute, and replace its rows in one transaction."""

import errno
import json
from collections.abc import Container
from dataclasses import dataclass
from functools import partial

import numpy as np
from sqlalchemy import Connection, Row, func, select, text

from l2db.database.partitions import ensure_partitions
from l2db.database.schema import finished_window, sounding
from l2db.ingest.catalogue import instrument_named, platform_named
from l2db.ingest.times import to_datetime
from l2db.processing import queue
from l2db.processing.trouble import cause_of, is_machine_trouble
from l2db.retrieval.memory import Memory
from l2db.retrieval.pipeline import GridResult, retrieve
from l2db.retrieval.prepare.collocation import Inputs
from l2db.retrieval.settings import Science
from l2db.retrieval.soundings import Soundings
from l2db.settings import Settings
from l2db.store import biases, configurations
from l2db.store.avhrr import read_avhrr
from l2db.store.forecasts import read_forecasts
from l2db.store.line_rows import read_swaths
from l2db.store.pruned_input import lacks_input, pruned_days
from l2db.store.scenes import read_scenes
from l2db.store.soundings import encode, replace_window, stored_rows
from l2db.store.summaries import count_qualities, summarise
from l2db.store.windows import MARGIN, Window

CHANNEL = "l2db_window"
_MEMORY = Memory()


@dataclass
class Outcome:
    window: Window
    qualities: tuple[int, ...] = (0, 0, 0)  # good, degraded, rejected
    kept: int = 0  # of those, left as they were because their input has been pruned
    error: str | None = None
    set_aside: bool = False
    held_up: bool = False  # the error is the machine's, and the window stays pending


def read_inputs(connection: Connection, window: Window, science: Science) -> tuple[Inputs, list[Row]]:
    """From one snapshot. With the inputs come the bias estimates in force."""
    platform = platform_named(window.platform)
    with connection.begin():
        connection.execute(text("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ"))
        inputs = Inputs(platform, read_swaths(connection, platform, window.start - MARGIN, window.end + MARGIN))
        estimates = biases.in_force(connection, window)
        inputs.biases = {instrument_named(each.instrument): biases.as_bias(each) for each in estimates}
        if inputs.swaths:
            latitude = np.concatenate([swath.latitude[swath.located] for swath in inputs.swaths.values()])
            longitude = np.concatenate([swath.longitude[swath.located] for swath in inputs.swaths.values()])
            reach = science.forecast.reach
            inputs.forecasts = read_forecasts(connection, window.start, window.end, reach, latitude, longitude)
            inputs.scenes = read_scenes(connection, window.platform, window.start, window.end)
            inputs.avhrr = read_avhrr(connection, platform, window.start - MARGIN, window.end + MARGIN)
    return inputs, estimates


def _notify(connection: Connection, window: Window, soundings: int, changed: bool) -> None:
    notice = {
        "platform": window.platform,
        "start": to_datetime(window.start).isoformat(),
        "end": to_datetime(window.end).isoformat(),
        "soundings": soundings,
        "changed": changed,
    }
    connection.execute(select(func.pg_notify(CHANNEL, json.dumps(notice))))


def _verdicts(results: list[GridResult]) -> Soundings:
    """The time, quality and reasons of the soundings of all grids."""
    parts = [Soundings(time=each.time, quality=each.quality, reasons=each.reasons) for *_, each in results]
    return Soundings.concatenate(parts) if parts else Soundings()


def _publish(
    connection: Connection,
    settings: Settings,
    claim: queue.Claim,
    inputs: Inputs,
    results: list[GridResult],
    configuration: int,
) -> Outcome:
    window, stored = claim.window, _verdicts(results)
    parts = [encode(result, configuration) for result in results]
    if parts:
        ensure_partitions(connection, sounding, [window.start])
    with connection.begin():
        protects = partial(lacks_input, inputs=inputs, results=results, days=pruned_days(connection, window))
        revision, kept = replace_window(connection, window, parts, protects)
        this_window = window.row_of(finished_window)
        if kept:  # so the window is not yet what these settings make of it
            stored, _ = stored_rows(connection, window)
            earlier = connection.scalar(select(finished_window.c.configuration).where(this_window))
            configuration = earlier or configuration
        if revision:
            summarise(connection, settings.events, window, stored, results, configuration, revision)
        requested = func.coalesce(claim.configuration, finished_window.c.requested)
        connection.execute(
            finished_window.update().where(this_window).values(configuration=configuration, requested=requested)
        )
        if len(stored) or revision:
            _notify(connection, window, len(stored), changed=bool(revision))
        queue.finish(connection, claim)
    return Outcome(window, tuple(count_qualities(stored).values()), kept)


def _science_for(connection: Connection, settings: Settings, claim: queue.Claim) -> Science:
    """A window that was reprocessed keeps the settings that were asked for, until it is reprocessed again."""
    with connection.begin():
        earlier = select(finished_window.c.requested).where(claim.window.row_of(finished_window))
        requested = claim.configuration or connection.scalar(earlier)
        return configurations.settings_of(connection, requested) if requested else settings.science


def _require_coefficients(science: Science) -> None:
    """While their folder is away, the packaged ones would be taken in their place."""
    if science.coefficients and not any(science.coefficients.glob("*.nc")):
        raise FileNotFoundError(errno.ENOENT, "the coefficients are not there", str(science.coefficients))


def _process(connection: Connection, settings: Settings, claim: queue.Claim, memory: Memory | None) -> Outcome:
    science = _science_for(connection, settings, claim)
    inputs, estimates = read_inputs(connection, claim.window, science)
    _require_coefficients(science)
    results = retrieve(inputs, claim.window.start, claim.window.end, science, memory)
    with connection.begin():
        configuration = configurations.register(connection, science, [each.id for each in estimates])
    return _publish(connection, settings, claim, inputs, results, configuration)


def _record_failure(connection: Connection, settings: Settings, claim: queue.Claim, error: Exception) -> Outcome:
    cause = cause_of(error)
    if not is_machine_trouble(error):
        return Outcome(claim.window, error=cause, set_aside=queue.fail(connection, settings.events, claim, cause))
    try:
        queue.hold_up(connection, settings.events, claim, cause)
    except Exception:
        raise error from error.__cause__  # the first error has the true cause
    return Outcome(claim.window, error=cause, held_up=True)


def work_on(connection: Connection, settings: Settings, window: Window, remember: bool = False) -> Outcome | None:
    """None if the window was not to be had. A failure is raised only if the database cannot record it."""
    with queue.claimed(connection, settings.events, window) as claim:
        if claim is None:
            return None
        try:
            return _process(connection, settings, claim, _MEMORY if remember else None)
        except Exception as error:
            return _record_failure(connection, settings, claim, error)


def work_on_next(
    connection: Connection,
    settings: Settings,
    ready: queue.Readiness | None = None,
    but: Container[Window] = (),
    remember: bool = False,
) -> Outcome | None:
    """None if there is nothing to be had. To `remember` pays where windows are redone as their lines come."""
    for window in queue.candidates(connection, ready):
        if window not in but and (outcome := work_on(connection, settings, window, remember)):
            return outcome
    return None
