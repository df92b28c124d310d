"""Swath maps of any channel, flag or product."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import psycopg
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy.spatial import cKDTree

from l2db.ingest import avhrr, sphere
from l2db.ingest.batch import Batch, PerFov
from l2db.ingest.catalogue import Instrument, instrument_named
from l2db.ingest.errors import L2dbError
from l2db.ingest.times import to_datetime
from l2db.queries import bulk, questions
from l2db.queries.coverage import nothing_matches
from l2db.queries.flag_definitions import FlagDefinition, flag_definitions
from l2db.queries.passes import find_pass
from l2db.queries.pictures.globe import Raster, draw_map, raster_for
from l2db.queries.selection import QUALITIES, Selection
from l2db.retrieval.columns import Shape, Storage
from l2db.retrieval.soundings import COLUMNS

MOST_FOVS = 1_000_000  # the latest so many are drawn
FOVS_AT_ONCE = 50_000
ALTITUDE = 830.0  # km, near enough for any of the platforms
WIDENING = 1.8  # the spacing across the track grows about as this power of the secant of the zenith angle
REACH = 0.72  # of the spacing of FOVs: far enough to fill the corners between them
CHANNEL = re.compile(r"(?P<instrument>.+?)[: ](?P<number>\d+)")


class Field(NamedTuple):
    expression: str  # SQL
    label: str
    classes: Sequence[str] = ()  # of a field of names, in their order; by default, those that occur
    instrument: str | None = None  # of a level 1 channel
    horn: int | None = None  # of that channel, from 1, if the instrument has horns


@dataclass(kw_only=True, eq=False, repr=False)
class MappedFovs(Batch):
    platform: PerFov
    grid: PerFov  # the instrument's name
    time: PerFov  # microseconds since 1970
    latitude: PerFov
    longitude: PerFov
    zenith_angle: PerFov
    value: PerFov  # numbers, or names


def _channel_field(instrument: Instrument, number: int) -> Field:
    if number not in instrument.channel_numbers:
        raise L2dbError(f"{instrument.name} has no channel {number} in the archive")
    index, label = instrument.channel_numbers.index(number), f"{instrument.name.upper()} channel {number} (K)"
    horn = instrument.channel_horns[index] + 1 if instrument.horns else None
    return Field(f"brightness_temperature[{index + 1}]", label, instrument=instrument.name, horn=horn)


def _flag_field(flag: FlagDefinition) -> Field:
    expression = f"CASE WHEN {flag.column} & {flag.mask} = 0 THEN 'no' ELSE 'yes' END"
    return Field(expression, flag.name, classes=("no", "yes"))


def _column_field(name: str, pressure: float) -> Field:
    column = COLUMNS[name]
    title = column.title or name.replace("_", " ")
    units = f" ({column.cf_units})" if column.title and column.cf_units != "1" else ""
    if column.profile and name != "pressure":
        (level,) = questions.check_pressures([pressure])
        return Field(questions.at_pressure(name, level), f"{title} at {level:g} hPa{units}")
    if column.shape is not Shape.SCALAR or name in questions.NAME_LISTS:
        raise L2dbError(f"{name} has many values for each sounding, and cannot be mapped")
    return Field(name, title + units, classes=QUALITIES if name == "quality" else ())


def field_named(connection: psycopg.Connection, name: str, pressure: float) -> Field:
    """A column of `l2db.soundings`, a flag or reason, or a channel such as mhs:3."""
    name = name.strip().lower()
    if name.partition(":")[0] == avhrr.NAME:
        statistics = ", ".join(each for each in COLUMNS if each.startswith(f"{avhrr.NAME}_"))
        raise L2dbError(f"AVHRR's pixels are not kept for maps, only their statistics in each footprint: {statistics}")
    if channel := CHANNEL.fullmatch(name):
        return _channel_field(instrument_named(channel["instrument"]), int(channel["number"]))
    for flag in flag_definitions(connection):
        if flag.name == name:
            return _flag_field(flag)
    if name not in COLUMNS or COLUMNS[name].storage is Storage.POINT:
        raise L2dbError(f"{name!r} is not a column of l2db.soundings, a flag, or a channel such as mhs:3")
    return _column_field(name, pressure)


def reach_of(fovs: MappedFovs) -> NDArray:
    """How far from its centre each FOV is painted, km."""
    reach = np.zeros(len(fovs))
    cosine = np.cos(np.radians(np.nan_to_num(fovs.zenith_angle)))
    for name in set(fovs.grid):
        instrument, rows = instrument_named(name), fovs.grid == name
        across_track = np.radians(instrument.step_angle) * ALTITUDE / cosine[rows] ** WIDENING
        along_track = instrument.scan_period * sphere.GROUND_SPEED
        reach[rows] = REACH * np.maximum(across_track, along_track) / np.sqrt(instrument.pixels_per_step)
    return reach


def painted(raster: Raster, fovs: MappedFovs) -> NDArray:
    """Each pixel has the value of the nearest FOV, if that reaches it."""
    tree = cKDTree(sphere.unit_vectors(fovs.latitude, fovs.longitude), balanced_tree=False)
    reach = reach_of(fovs) / sphere.EARTH_RADIUS
    pixels = sphere.unit_vectors(raster.latitude, raster.longitude)
    distance, nearest = tree.query(pixels, distance_upper_bound=reach.max())
    nearest = np.minimum(nearest, len(fovs) - 1)  # a pixel with no FOV in reach gets an index past the end
    return np.where(distance <= reach[nearest], fovs.value[nearest], np.nan)


def period_name(times: NDArray) -> str:
    first, last = to_datetime(times.min()), to_datetime(times.max())
    end = f"{last:%H:%M}" if first.date() == last.date() else f"{last:%Y-%m-%d %H:%M}"
    return f"{first:%Y-%m-%d %H:%M} to {end} UTC"


def latest_fovs(connection: psycopg.Connection, selection: Selection, field: Field) -> MappedFovs | None:
    columns = f"platform, time, latitude, longitude, zenith_angle, {field.expression} AS value"
    if field.instrument:
        condition, parameters = replace(selection, grid=field.instrument).where(level1=True)
        view = "l2db.observations"
        if field.horn:
            view, condition = "l2db.horn_observations", f"horn = {field.horn} AND {condition}"
        query = f"SELECT {columns}, instrument AS grid FROM {view} WHERE {condition} ORDER BY line_time DESC"
    else:
        condition, parameters = selection.where()
        query = f"SELECT {columns}, grid FROM {selection.soundings()} WHERE {condition} ORDER BY time DESC"
    batches = bulk.batches(connection, f"{query} LIMIT {MOST_FOVS}", parameters, FOVS_AT_ONCE)
    parts = [MappedFovs(**batch) for batch in batches]
    return MappedFovs.concatenate(parts) if parts else None


def class_numbers(names: NDArray, classes: Sequence[str]) -> NDArray:
    """NaN for a name that is not among them."""
    return np.select([names == name for name in classes], range(len(classes)), np.nan)


def swath_map(
    connection: psycopg.Connection, selection: Selection, field: Field, projection: str, note: str = ""
) -> Figure:
    if selection.picks_one:
        selection = find_pass(connection, selection).selection
    fovs = latest_fovs(connection, selection, field)
    if fovs is None:
        raise nothing_matches(connection, selection)
    classes = field.classes
    if fovs.value.dtype == object:
        classes = classes or sorted(set(fovs.value) - {None}) or ["none"]
        fovs.value = class_numbers(fovs.value, classes)
    raster = raster_for(fovs.latitude, fovs.longitude, projection)
    title = f"{note}{', '.join(sorted(set(fovs.platform)))}, {period_name(fovs.time)}"
    return draw_map(raster, painted(raster, fovs), title, field.label, classes)
