"""FOVs of the archive with a reference beside them: a forecast, or a radiosonde."""

import math
from collections.abc import Iterator
from datetime import timedelta
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection, select

from l2db.database.schema import finished_window, forecast_field, pending_window, sonde
from l2db.ingest import sphere
from l2db.ingest.catalogue import Instrument
from l2db.ingest.progress import Report, reported
from l2db.ingest.times import HOUR, to_datetime
from l2db.processing.worker import read_inputs
from l2db.queries.selection import Selection
from l2db.queries.validation import HUMID_FROM, sonde_on_levels
from l2db.retrieval.bias import Bias
from l2db.retrieval.channels import ChannelSet
from l2db.retrieval.fovs import BACKGROUND_LEVELS, Background, Fovs
from l2db.retrieval.pipeline import channels_for
from l2db.retrieval.prepare.collocation import Collocator
from l2db.retrieval.settings import Science
from l2db.store.windows import LENGTH, Window, as_windows

NADIR = "nadir"  # as a reference: the soundings at the middle of the swath
NO_ASCENT = 0
SONDE_DISTANCE, SONDE_TIME = 100.0, 2 * HOUR  # km
MOST_FOVS = 12_000  # of an instrument, over all windows
MOST_FOVS_FOR_NADIR = 3000  # in each window


class Matches(NamedTuple):
    channels: ChannelSet
    fovs: Fovs
    ascents: NDArray  # (fov,) the digest of its sonde, or NO_ASCENT


def sampled_windows(
    connection: Connection, selection: Selection, reference: str, most: int, reach: float
) -> dict[str, list[Window]]:
    """By platform: windows of the period that have the reference near them in time, evenly thinned."""
    if reference == "sondes":
        time, near = sonde.c.time, timedelta(microseconds=SONDE_TIME)
    else:
        time, near = forecast_field.c.valid_time, timedelta(hours=reach)
    found: set[Window] = set()
    with connection.begin():
        for table in (finished_window, pending_window):
            c = table.c
            query = select(c.platform, c.start)
            if reference != NADIR:
                query = query.where(select(time).where(time.between(c.start - near, c.start + near)).exists())
            if selection.platforms:
                query = query.where(c.platform.in_(selection.platforms))
            if selection.start:
                query = query.where(c.start > selection.start - timedelta(microseconds=LENGTH))
            if selection.end:
                query = query.where(c.start < selection.end)
            found.update(as_windows(connection.execute(query)))
    by_platform: dict[str, list[Window]] = {}
    for window in sorted(found):
        by_platform.setdefault(window.platform, []).append(window)
    return {name: windows[:: math.ceil(len(windows) / most)] for name, windows in by_platform.items()}


def _closest_sondes(connection: Connection, window: Window, places: NDArray) -> tuple[Background, NDArray]:
    """For FOVs at those unit vectors: what the closest sonde says, and which that is."""
    period = sonde.c.time.between(to_datetime(window.start - SONDE_TIME), to_datetime(window.end + SONDE_TIME))
    with connection.begin():
        ascents = connection.execute(select(*(each for each in sonde.c if each.name != "location")).where(period)).all()
    background, identity = Background.blank(len(places)), np.full(len(places), NO_ASCENT)
    closest = np.full(len(places), SONDE_DISTANCE)
    for ascent in ascents:
        site = sphere.unit_vectors(ascent.latitude, ascent.longitude)
        distance = sphere.EARTH_RADIUS * np.linalg.norm(places - site, axis=1)
        nearer = distance < closest
        if nearer.any():
            pressure, temperature, humidity = np.array(
                [ascent.pressure, ascent.temperature, ascent.specific_humidity], np.float32
            )
            humidity = np.exp(sonde_on_levels(pressure, np.log(humidity), BACKGROUND_LEVELS))
            background.temperature[nearer] = sonde_on_levels(pressure, temperature, BACKGROUND_LEVELS)
            background.specific_humidity[nearer] = np.where(BACKGROUND_LEVELS >= HUMID_FROM, humidity, np.nan)
            identity[nearer] = ascent.digest
            closest[nearer] = distance[nearer]
    return background, identity


def matched_fovs(
    connection: Connection,
    windows: list[Window],
    instrument: Instrument,
    reference: str,
    science: Science,
    biases: dict[Instrument, Bias] | None,
    report: Report,
) -> Iterator[Matches]:
    """On the instrument's own grid, corrected by those biases; with None, by the adopted ones."""
    science = science.changed(mapping={"grid": "auto"})
    if biases is not None:
        science = science.changed(preparation={"default_bias": False})
    most = MOST_FOVS_FOR_NADIR if reference == NADIR else MOST_FOVS // len(windows)
    for window in reported(windows, report):
        inputs, _ = read_inputs(connection, window, science)
        swath = inputs.swaths.get(instrument)
        if swath is None or (reference == "forecast" and not inputs.forecasts):
            continue
        if biases is not None:
            inputs.biases = biases
        chosen = swath.located & (swath.fov_time >= window.start) & (swath.fov_time < window.end)
        sondes, ascents = None, np.full(chosen.size, NO_ASCENT)
        if reference != "forecast":
            inputs.forecasts = []
        if reference == "sondes":
            places = sphere.unit_vectors(swath.latitude, swath.longitude).reshape(-1, 3)
            sondes, ascents = _closest_sondes(connection, window, places)
            chosen &= ascents.reshape(chosen.shape) != NO_ASCENT
        shuffled = np.random.default_rng(window.start).permutation(np.flatnonzero(chosen))
        chosen.flat[shuffled[most:]] = False
        if not chosen.any():
            continue
        channels = channels_for(inputs.platform, instrument, window.start, science)
        fovs = Collocator(inputs, science).collocate(channels, instrument, chosen)
        if sondes is not None:
            fovs.background = sondes[chosen.ravel()]
        known = np.ones(len(fovs), bool) if fovs.background is None else fovs.background.known
        if known.any():
            yield Matches(channels, fovs[known], ascents[chosen.ravel()][known])
