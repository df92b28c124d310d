"""Everything that is known of one FOV, from its radiances to its residuals."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import timedelta
from itertools import zip_longest
from typing import Any, TextIO

import psycopg
from psycopg.rows import dict_row

from l2db.ingest.catalogue import instrument_named
from l2db.ingest.catalogue.schema import LONGEST_SCAN_PERIOD
from l2db.queries.coverage import nothing_matches
from l2db.queries.questions import NAME_LISTS, closest_or_first
from l2db.queries.rendering import Row, cell, render
from l2db.queries.selection import Selection
from l2db.retrieval.soundings import COLUMNS

Record = dict[str, Any]  # a row of a view, to be shown as it is

LEVEL1_REACH = timedelta(seconds=2 * LONGEST_SCAN_PERIOD)  # covers the neighbouring lines of any instrument
WIDEST_VALUE = 100  # characters
CHANNEL_COLUMNS = ("brightness_temperature", "residual")
CHANNEL_HEADINGS = ("instrument", "channel", "nearest received", "corrected and mapped", "residual")
PROVENANCE = ("software_version", "coefficients", "bias_estimates")
MEANINGS = """
    SELECT name, kind, description FROM l2db.flag_definitions WHERE name = ANY(%(names)s::text[]) ORDER BY kind, bit
"""
OBSERVATIONS = """
    SELECT DISTINCT ON (instrument) instrument, time, scan_position, zenith_angle, flags, brightness_temperature,
        l2db.distance_km(location, %(latitude)s, %(longitude)s) AS distance_km
    FROM l2db.observations WHERE platform = %(platform)s AND line_time BETWEEN %(first)s AND %(last)s
    ORDER BY instrument, distance_km
"""
# A horn may see a place many lines before or after the first horn does.
HORNS = """
    SELECT DISTINCT ON (horn) horn, brightness_temperature FROM l2db.horn_observations
    WHERE platform = %(platform)s AND instrument = %(instrument)s
        AND line_time BETWEEN %(time)s - interval '40 seconds' AND %(time)s + interval '40 seconds'
    ORDER BY horn, l2db.distance_km(location, %(latitude)s, %(longitude)s)
"""
DUMPS = """
    SELECT name, status, received_at, instruments FROM l2db.dumps
    WHERE %(platform)s = ANY(platforms) AND first_time <= %(last)s AND last_time >= %(first)s ORDER BY id
"""
CONFIGURATION = "SELECT * FROM l2db.configurations WHERE configuration = %(configuration)s"


@dataclass
class Investigation:
    """The fields are the keys of `l2db inspect --json`."""

    sounding: Record
    meanings: list[Record]  # of its reasons and flags
    observations: list[Record]  # the nearest level 1 FOV of each instrument
    dumps: list[Record]
    configuration: Record


def _records(connection: psycopg.Connection, query: str, parameters: dict[str, Any]) -> list[Record]:
    return connection.cursor(row_factory=dict_row).execute(query.encode(), parameters).fetchall()


def _nearest_observations(connection: psycopg.Connection, surroundings: Record) -> list[Record]:
    """Each channel is taken from the nearest FOV of its own horn."""
    records = _records(connection, OBSERVATIONS, surroundings)
    for record in records:
        instrument = instrument_named(record["instrument"])
        if instrument.horns:
            horns = _records(connection, HORNS, surroundings | {"instrument": instrument.name})
            values = {each["horn"] - 1: each["brightness_temperature"] for each in horns}
            record["brightness_temperature"] = [
                values[horn][index] if horn in values else None for index, horn in enumerate(instrument.channel_horns)
            ]
    return records


def investigate(connection: psycopg.Connection, selection: Selection, scan_position: int | None) -> Investigation:
    """Of the sounding closest to the selection's point, or else its first."""
    source = closest_or_first(selection, scan_position)
    found = _records(connection, f"SELECT * FROM {source.text}", source.parameters)
    if not found:
        raise nothing_matches(connection, selection)
    sounding = {name: value for name, value in found[0].items() if name in COLUMNS and name != "location"}
    surroundings = sounding | {"first": sounding["time"] - LEVEL1_REACH, "last": sounding["time"] + LEVEL1_REACH}
    return Investigation(
        sounding=sounding,
        meanings=_records(connection, MEANINGS, {"names": sounding["reasons"] + sounding["flags"]}),
        observations=_nearest_observations(connection, surroundings),
        dumps=_records(connection, DUMPS, surroundings),
        configuration=_records(connection, CONFIGURATION, sounding)[0],
    )


def _channel_rows(investigation: Investigation) -> Iterator[Row]:
    sounding = investigation.sounding
    received = {each["instrument"]: each["brightness_temperature"] for each in investigation.observations}
    mapped = iter(sounding["brightness_temperature"] or ())
    residuals = iter(sounding["residual"] or ())
    for name in sounding["instruments"].split():
        for channel, nearest in zip_longest(instrument_named(name).channel_numbers, received.get(name, ())):
            yield name, channel, nearest, next(mapped, None), next(residuals, None)


def _print_table(title: str, names: Sequence[str], rows: Iterable[Row], out: TextIO) -> None:
    out.write(f"\n{title}\n\n")
    render(names, rows, "table", out)


def _print_records(title: str, records: list[Record], out: TextIO) -> None:
    if records:
        names = [name for name in records[0] if name not in CHANNEL_COLUMNS]
        _print_table(title, names, [[record[name] for name in names] for record in records], out)


def print_investigation(investigation: Investigation, out: TextIO) -> None:
    sounding = investigation.sounding
    profiles = [name for name in sounding if COLUMNS[name].profile]
    in_other_tables = {*profiles, *CHANNEL_COLUMNS, *NAME_LISTS}
    facts = sounding | {name: investigation.configuration[name] for name in PROVENANCE}
    fact_rows = [(name, cell(value)[:WIDEST_VALUE]) for name, value in facts.items() if name not in in_other_tables]
    level_rows = zip_longest(*(sounding[name] or () for name in profiles))

    _print_table("Sounding", ("column", "value"), fact_rows, out)
    _print_table("Channels, K", CHANNEL_HEADINGS, _channel_rows(investigation), out)
    _print_table("Profile", profiles, level_rows, out)
    _print_records("Reasons and flags", investigation.meanings, out)
    _print_records("Nearest level 1 FOVs", investigation.observations, out)
    _print_records("Files", investigation.dumps, out)
