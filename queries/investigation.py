"""Everything that is known of one field of view, from its radiances to its residuals."""

from dataclasses import replace
from datetime import timedelta
from itertools import zip_longest
from typing import Any, TextIO

import psycopg

from l2db.ingest.catalogue import INSTRUMENTS
from l2db.ingest.errors import L2dbError
from l2db.queries.questions import NEAREST_RADIUS, ORDER
from l2db.queries.rendering import cell, render
from l2db.queries.selection import Selection
from l2db.queries.status import records

PROFILES = (
    "pressure",
    "temperature",
    "temperature_error",
    "specific_humidity",
    "log_humidity_error",
    "geopotential_height",
)
AROUND = timedelta(seconds=16)
OBSERVATIONS = """
    SELECT DISTINCT ON (instrument) instrument, time, scan_position, zenith_angle, flags, brightness_temperature,
        l2db.distance_km(location, %(latitude)s, %(longitude)s) AS distance_km
    FROM l2db.observations WHERE platform = %(platform)s AND line_time BETWEEN %(first)s AND %(last)s
    ORDER BY instrument, distance_km
"""
DUMPS = """
    SELECT name, status, received_at, instruments FROM l2db.dumps
    WHERE %(platform)s = ANY(platforms) AND first_time <= %(last)s AND last_time >= %(first)s ORDER BY id
"""


def one_sounding(
    connection: psycopg.Connection, selection: Selection, scan_position: int | None = None
) -> dict[str, Any]:
    """The closest to the selection's point, or else its first."""
    radius = selection.radius or (NEAREST_RADIUS if selection.near else None)
    condition, parameters = replace(selection, radius=radius).where()
    order = f"l2db.distance_km(location, %(latitude)s, %(longitude)s), {ORDER}" if selection.near else ORDER
    position = "true" if scan_position is None else "scan_position = %(position)s"
    query = f"SELECT * FROM l2db.soundings WHERE {condition} AND {position} ORDER BY {order} LIMIT 1"
    if not (found := records(connection, query, parameters | {"position": scan_position})):
        raise L2dbError("no sounding matches the selection")
    return {name: value for name, value in found[0].items() if name != "location"}


def investigate(connection: psycopg.Connection, sounding: dict[str, Any]) -> dict[str, Any]:
    around = sounding | {"first": sounding["time"] - AROUND, "last": sounding["time"] + AROUND}
    meanings = (
        "SELECT name, kind, description FROM l2db.flag_definitions WHERE name = ANY(%s::text[]) ORDER BY kind, bit"
    )
    made_by = "SELECT * FROM l2db.configurations WHERE configuration = %(configuration)s"
    return {
        "sounding": sounding,
        "meanings": records(connection, meanings, [sounding["reasons"] + sounding["flags"]]),
        "observations": records(connection, OBSERVATIONS, around),
        "dumps": records(connection, DUMPS, around),
        "configuration": records(connection, made_by, around)[0],
    }


def _channels(found: dict[str, Any]) -> list[tuple]:
    sounding = found["sounding"]
    received = {each["instrument"]: each["brightness_temperature"] for each in found["observations"]}
    labels = [
        (name, channel, received[name][index] if name in received else None)
        for name in sounding["instruments"].split()
        for index, channel in enumerate(INSTRUMENTS[name].channels)
    ]
    rows = zip_longest(labels, sounding["brightness_temperature"] or (), sounding["residual"] or ())
    return [(*label, mapped, residual) for label, mapped, residual in rows]


def print_investigation(found: dict[str, Any], out: TextIO) -> None:
    sounding, made_by = found["sounding"], found["configuration"]
    elsewhere = {*PROFILES, "brightness_temperature", "residual", "reasons", "flags"}
    facts = sounding | {name: made_by[name] for name in ("software_version", "coefficients", "bias_estimates")}
    tables: dict[str, tuple[Any, Any]] = {
        "Sounding": (
            ("column", "value"),
            [(name, cell(value)[:100]) for name, value in facts.items() if name not in elsewhere],
        ),
        "Channels, K": (
            ("instrument", "channel", "nearest received", "corrected and mapped", "residual"),
            _channels(found),
        ),
        "Profile": (PROFILES, zip_longest(*(sounding[name] or () for name in PROFILES))),
    }
    for title, key in {
        "Reasons and flags": "meanings",
        "Nearest level 1 views": "observations",
        "Files": "dumps",
    }.items():
        if rows := [{n: v for n, v in row.items() if n != "brightness_temperature"} for row in found[key]]:
            tables[title] = list(rows[0]), [tuple(row.values()) for row in rows]
    for title, (names, content) in tables.items():
        out.write(f"\n{title}\n\n")
        render(names, content, "table", out)
