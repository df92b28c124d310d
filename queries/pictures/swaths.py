"""Swath maps of any channel, flag or product."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import psycopg
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy.spatial import cKDTree

from l2db.ingest import sphere
from l2db.ingest.catalogue import INSTRUMENTS, instrument_named
from l2db.ingest.errors import L2dbError
from l2db.ingest.times import to_datetime
from l2db.queries import bulk
from l2db.queries.pictures.globe import Raster, draw_map, raster_for
from l2db.queries.products.choices import QUANTITIES
from l2db.queries.questions import check_pressures, column_names
from l2db.queries.selection import QUALITIES, Selection

MOST_VIEWS = 1_000_000  # the latest so many are drawn
ALTITUDE = 830.0  # km
REACH = 0.72  # of the spacing of views: far enough to fill the corners between them
CHANNEL = re.compile(r"(.+?)[: ](\d+)")


class Field(NamedTuple):
    expression: str
    label: str
    instrument: str | None = None  # of a level 1 channel


def field_named(connection: psycopg.Connection, name: str, pressure: float) -> Field:
    """A column of `l2db.soundings`, a flag or reason, or a channel such as mhs:3."""
    if channel := CHANNEL.fullmatch(name := name.strip().lower()):
        instrument, number = instrument_named(channel[1]), int(channel[2])
        if number not in instrument.channels:
            raise L2dbError(f"{instrument.name} has no channel {number} in the archive")
        expression = f"brightness_temperature[{instrument.channels.index(number) + 1}]"
        return Field(expression, f"{instrument.name.upper()} channel {number} (K)", instrument.name)
    if flag := connection.execute("SELECT kind, bit FROM l2db.flag_definitions WHERE name = %s", [name]).fetchone():
        bits = "flag_bits" if flag[0] == "flag" else "reason_bits"
        return Field(f"(ARRAY['no', 'yes'])[1 + ({bits} >> {flag[1]} & 1)]", name)
    try:
        (name,) = column_names(connection, [name])
    except (L2dbError, ValueError):
        raise L2dbError(f"{name!r} is not a column of l2db.soundings, a flag, or a channel such as mhs:3") from None
    if (quantity := QUANTITIES.get(name)) is None:
        if bulk.column_types(connection, f"SELECT {name} FROM l2db.soundings", {})[name] not in (
            *bulk.SCALARS,
            bulk.TEXT,
        ):
            raise L2dbError(f"{name} has many values for each sounding, and cannot be mapped")
        return Field(name, name.replace("_", " "))
    units = "" if quantity.units == "1" else f" ({quantity.units})"
    if not quantity.profile:
        return Field(name, quantity.long_name + units)
    expression = (
        f"l2db.at_pressure(pressure, {name}, {check_pressures([pressure])[0]!r}, {name == 'specific_humidity'})"
    )
    return Field(expression, f"{quantity.long_name} at {pressure:g} hPa{units}")


def _reach(views: bulk.Columns) -> NDArray:
    """How far from its centre each view is painted, km."""
    reach, cosine = np.zeros(len(views["grid"])), np.cos(np.radians(np.nan_to_num(views["zenith_angle"])))
    for name, each in INSTRUMENTS.items():
        across = np.radians(each.step_angle) * ALTITUDE / cosine**1.8
        spacing = np.maximum(across, each.scan_period * sphere.GROUND_SPEED) / np.sqrt(each.pixels_per_view)
        reach = np.where(views["grid"] == name, REACH * spacing, reach)
    return reach


def painted(raster: Raster, views: bulk.Columns, values: NDArray) -> NDArray:
    """Each pixel has the value of the nearest view that reaches it."""
    tree = cKDTree(sphere.unit_vectors(views["latitude"], views["longitude"]), balanced_tree=False)
    reach = _reach(views) / sphere.EARTH_RADIUS
    distance, index = tree.query(
        sphere.unit_vectors(raster.latitude, raster.longitude), distance_upper_bound=reach.max()
    )
    index = np.minimum(index, len(reach) - 1)
    return np.where(distance <= reach[index], values[index], np.nan)


def period_name(times: NDArray) -> str:
    first, last = to_datetime(times.min()), to_datetime(times.max())
    return f"{first:%Y-%m-%d %H:%M} to {last:{'%H:%M' if first.date() == last.date() else '%Y-%m-%d %H:%M'}} UTC"


def swath_map(
    connection: psycopg.Connection, selection: Selection, field: Field, projection: str, note: str = ""
) -> Figure:
    condition, parameters = replace(selection, grid=field.instrument or selection.grid).where(
        level1=bool(field.instrument)
    )
    view, grid, order = (
        ("observations", "instrument", "line_time") if field.instrument else ("soundings", "grid", "time")
    )
    query = f"""SELECT platform, {grid} AS grid, time, latitude, longitude, zenith_angle, {field.expression} AS value
        FROM l2db.{view} WHERE {condition} ORDER BY {order} DESC LIMIT {MOST_VIEWS}"""
    if not (parts := list(bulk.batches(connection, query, parameters, size=50_000))):
        raise L2dbError("nothing matches the selection")
    views = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    values, classes = views["value"], None
    if values.dtype == object:
        usual = {"quality": QUALITIES}.get(field.expression, ("no", "yes") if "ARRAY" in field.expression else ())
        classes = list(usual or sorted(set(values) - {None}) or ["none"])
        values = np.select([values == name for name in classes], range(len(classes)), np.nan)
    raster = raster_for(views["latitude"], views["longitude"], projection)
    title = f"{note}{', '.join(sorted(set(views['platform'])))}, {period_name(views['time'])}"
    return draw_map(raster, painted(raster, views, values), title, field.label, classes)
