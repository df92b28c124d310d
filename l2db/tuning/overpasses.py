"""Simultaneous nadir overpasses, and the monthly corrections towards a reference platform that they give."""

from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection

from l2db.ingest.catalogue import Instrument, Platform
from l2db.ingest.progress import Report, as_steps, reported
from l2db.ingest.sphere import GROUND_SPEED
from l2db.ingest.text import counted
from l2db.queries import bulk
from l2db.queries.selection import Selection
from l2db.retrieval.bias import Bias, default_in_force
from l2db.retrieval.training.bias import robust_spread
from l2db.settings import Learning, Settings
from l2db.tuning import estimates

SAMPLING = 32  # s: the first, coarse join takes one line in so long
COARSE_MARGIN = 2.5  # samplings: how far the two sampled lines may lie from the crossing, together
LONGEST_PERIOD = 6  # samplings, of the second join
OUTLIER = 3.0  # robust standard deviations
# First the moments at which the two tracks pass close by, from the middles of a few lines.
ENCOUNTERS = """
    WITH track AS MATERIALIZED (
        SELECT DISTINCT ON (platform, floor(extract(epoch FROM time) / %(sampling)s)) platform, time,
            ST_PointN(footprint::geometry, 3)::geography AS nadir, floor(extract(epoch FROM time) / %(slot)s) AS slot
        FROM l2db.scan_lines WHERE platform IN (%(platform)s, %(reference)s) AND instrument = %(instrument)s
            AND time >= %(start)s - %(apart)s AND time < %(end)s + %(apart)s
    )
    SELECT DISTINCT mine.time FROM track AS mine, unnest(ARRAY[-1, 0, 1]) AS shift, track AS theirs
    WHERE mine.platform = %(platform)s AND theirs.platform = %(reference)s AND theirs.slot = mine.slot + shift
        AND ST_DWithin(mine.nadir, theirs.nadir, %(coarse)s, false) ORDER BY 1
"""
LINES = """platform IN (%(platform)s, %(reference)s) AND instrument = %(instrument)s
    AND line_time BETWEEN %(first)s - %(apart)s AND %(last)s + %(apart)s"""
NEAR_NADIR = f"l2db.observations WHERE {LINES} AND zenith_angle <= %(zenith)s"
# A horn that looks ahead or behind never sees the nadir, so the limit counts from its least angle.
OF_HORN = f"l2db.horn_observations WHERE {LINES} AND horn = %(horn)s"
HORN_NEAR_NADIR = f"{OF_HORN} AND zenith_angle <= %(zenith)s + (SELECT min(zenith_angle) FROM {OF_HORN})"
# Then, about each, every near-nadir FOV with the closest of the other platform's.
PAIRS = """
    WITH fovs AS MATERIALIZED (
        SELECT platform, time, scan_position, location, brightness_temperature,
            'antenna_temperature' = ANY(flags) AS raw
        FROM {near_nadir}
    )
    SELECT DISTINCT ON (mine.time, mine.scan_position)
        mine.brightness_temperature AS mine, theirs.brightness_temperature AS theirs
    FROM fovs AS mine JOIN fovs AS theirs ON mine.raw = theirs.raw AND theirs.time BETWEEN mine.time - %(apart)s
        AND mine.time + %(apart)s AND ST_DWithin(mine.location, theirs.location, %(metres)s, false)
    WHERE mine.platform = %(platform)s AND theirs.platform = %(reference)s
        AND mine.time >= greatest(%(first)s, %(start)s) AND mine.time < least(%(last)s, %(end)s)
    ORDER BY mine.time, mine.scan_position, ST_Distance(mine.location, theirs.location, false)
"""
MONTHS = """
    SELECT DISTINCT date_trunc('month', start, 'UTC') FROM (
        SELECT platform, start FROM l2db.windows UNION ALL SELECT platform, start FROM l2db.backlog) AS known
    WHERE platform = %(platform)s AND start >= coalesce(%(start)s::timestamptz - interval '5 minutes', '-infinity')
        AND start < coalesce(%(end)s::timestamptz, 'infinity') ORDER BY 1
"""


class Pairing(NamedTuple):
    platform: Platform
    reference: Platform
    instrument: Instrument


def differences(connection: Connection, pairing: Pairing, start: datetime, end: datetime, limits: Learning) -> NDArray:
    """(pair, channel): the platform's brightness temperatures less the reference's. Each horn has its own pairs."""
    parameters = {name: each.name for name, each in pairing._asdict().items()} | {
        "start": start,
        "end": end,
        "apart": timedelta(seconds=limits.overpass_seconds),
        "sampling": SAMPLING,
        "slot": limits.overpass_seconds + 2 * SAMPLING,
        "coarse": 1000 * (limits.overpass_distance + COARSE_MARGIN * SAMPLING * GROUND_SPEED),
        "metres": 1000 * limits.overpass_distance,
        "zenith": limits.overpass_zenith_angle,
    }
    around, periods = timedelta(seconds=SAMPLING), list[list[datetime]]()
    found = [np.zeros((0, len(pairing.instrument.channels)))]
    with connection.begin():
        for (time,) in bulk.driver(connection).execute(ENCOUNTERS, parameters).fetchall():
            if periods and time - around <= periods[-1][1]:
                if (
                    periods[-1][1] - periods[-1][0] > LONGEST_PERIOD * around
                ):  # two platforms can share a track for long
                    periods.append([periods[-1][1]] * 2)
                periods[-1][1] = time + around
            else:
                periods.append([time - around, time + around])
        horns = pairing.instrument.horns
        query = PAIRS.format(near_nadir=HORN_NEAR_NADIR if horns else NEAR_NADIR)
        for (first, last), horn in product(periods, range(len(horns) or 1)):
            if pairs := bulk.fetch(connection, query, parameters | {"first": first, "last": last, "horn": horn + 1}):
                found.append(pairs["mine"] - pairs["theirs"])
    return np.concatenate(found)


def _offsets(pairs: NDArray, fewest: int) -> tuple[NDArray, NDArray]:
    """By channel: the mean of the differences that are no outliers, and their spread."""
    mean, spread = np.full((2, pairs.shape[1]), np.nan)
    for channel, column in enumerate(pairs.T):
        if len(values := column[np.isfinite(column)]) >= fewest:
            spread[channel] = robust_spread(values)
            mean[channel] = values[np.abs(values - np.median(values)) <= OUTLIER * spread[channel]].mean()
    return mean, spread


def intercalibrate(
    connection: Connection,
    settings: Settings,
    platform: Platform,
    reference: Platform,
    period: Selection,
    report: Report,
) -> Iterator[int | str]:
    """For each month and shared instrument: the id of its estimate, or the reason why none was made."""
    with connection.begin():
        months = bulk.driver(connection).execute(MONTHS, period.where()[1] | {"platform": platform.name}).fetchall()
    shared = [each for each in platform.instruments if each in reference.instruments]
    fewest = settings.bias.fewest_overpass_pairs
    if not months or not shared:
        cause = "no level 1 in the period" if shared else f"no instrument in common with {reference.name}"
        yield estimates.too_few(connection, settings, platform.name, f"{platform.name} has {cause}")
    for (first,), of_month in as_steps(months, report):
        month = first.astimezone(UTC), (first.astimezone(UTC) + timedelta(days=31)).replace(day=1)
        sample = max(month[0], period.start or month[0]), min(month[1], period.end or month[1])
        for instrument in reported(shared, of_month):
            pairs = differences(connection, Pairing(platform, reference, instrument), *sample, settings.bias)
            mean, spread = _offsets(pairs, fewest)
            if np.isnan(mean).all():
                cause = (
                    f"{platform.name} {instrument.name} has {counted(len(pairs), 'pair')} in {first:%Y-%m}, "
                    f"of the {fewest} needed"
                )
                yield estimates.too_few(connection, settings, platform.name, cause)
                continue
            # The estimate replaces the default, so it keeps the default's shape across the scan.
            shape = default_in_force(platform, instrument, settings.science)
            bias = Bias.by_position(shape - shape[instrument.positions // 2] + np.nan_to_num(mean))
            estimate = estimates.Estimate(
                platform.name, instrument, reference.name, sample, month, len(pairs), bias, mean, spread
            )
            yield estimates.record(connection, settings, estimate)
