"""Scan lines as rows of scaled integers: writing them, and reading them back."""

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection, Table

from l2db.database.bulk_load import Rows
from l2db.database.schema import scan_line
from l2db.ingest import sphere
from l2db.ingest.catalogue import Instrument, Platform
from l2db.ingest.observations import QUANTA, quantised
from l2db.ingest.swath import CLUSTERS, HORN_GEOMETRY, IMAGER_CHANNELS, Swath
from l2db.ingest.times import to_datetime
from l2db.queries.bulk import Columns, fetch, widened

SPECTRAL = {"clusters": (CLUSTERS, 1 + 2 * IMAGER_CHANNELS), "scores": (-1,), "score_residual": (-1,)}
FOR_RETRIEVAL = (*QUANTA, "flags", "clusters")
EVERYTHING = (*QUANTA, "flags", "stamp", *SPECTRAL)
STAMPS = "coalesce(stamp, ARRAY[line_stamp])"
FOOTPRINT_POINTS = 5
OPPOSITE = -0.99  # cosine


def _storage(name: str) -> np.iinfo:
    return np.iinfo(np.int32 if name.endswith(("latitude", "longitude")) else np.int16)


def _packed(swath: Swath) -> Columns:
    """The content of the lines, as it is stored."""
    columns = {"time": swath.time, "orbit": swath.orbit, "flags": swath.flags}
    for name, values in swath.fov_arrays().items():
        if name in QUANTA:
            steps, limits = quantised(name, values).reshape(len(swath), -1), _storage(name)
            steps = np.where(np.isnan(steps), limits.min, np.clip(steps, -limits.max, limits.max))
            columns[name] = steps.astype(limits.dtype)
        elif name in SPECTRAL:
            columns[name] = values.reshape(len(swath), -1)
    return columns


def _unpacked(platform: Platform, instrument: Instrument, columns: Columns) -> Swath:
    swath = Swath.blank(platform, instrument, columns["time"])
    swath.orbit[:] = columns["orbit"]
    swath.flags[:] = np.nan_to_num(columns["flags"]) if columns["flags"].size else 0
    for name, (step, offset) in QUANTA.items():
        if name in columns and columns[name].size:
            values = getattr(swath, name)
            steps = columns[name].reshape(values.shape).astype(np.float64)
            values[:] = np.where(steps == _storage(name).min, np.nan, offset + steps / round(1 / step))
    for field, name in HORN_GEOMETRY.items() if instrument.horns else ():
        # Lines that were stored before the horns were declared have NULL, and one place for them all.
        null = np.isnan(columns[field][:, :1]).all(axis=1)
        getattr(swath, field)[null] = getattr(swath, name)[null, :, None]
    for name, shape in SPECTRAL.items():
        if name in columns and columns[name].size:
            setattr(swath, name, columns[name].reshape(len(swath), instrument.positions, *shape))
    if "stamp" in columns:
        stamp = widened(columns["stamp"], instrument.positions)
        swath.stamp = np.where(np.isnan(stamp), stamp[:, :1], stamp)
    return swath


def read_lines(
    connection: Connection,
    platform: Platform,
    instrument: Instrument,
    start: int,
    end: int,
    names: tuple[str, ...] = FOR_RETRIEVAL,
    table: Table = scan_line,
) -> Swath | None:
    """The lines whose time is from `start` to `end`."""
    names = tuple(name for name in names if instrument.horns or name not in HORN_GEOMETRY)
    selected = (f"{STAMPS} AS stamp" if name == "stamp" else name for name in names)
    query = f"""SELECT time, orbit, {", ".join(selected)} FROM {table.fullname}
        WHERE platform = %(platform)s AND instrument = %(instrument)s AND time BETWEEN %(start)s AND %(end)s
        ORDER BY time"""
    period = {"start": to_datetime(start), "end": to_datetime(end)}
    columns = fetch(connection, query, period | {"platform": platform.name, "instrument": instrument.name})
    return _unpacked(platform, instrument, columns) if columns else None


def read_swaths(connection: Connection, platform: Platform, start: int, end: int) -> dict[Instrument, Swath]:
    """The end is not included, as in `windows_reading`: a window must read no line that does not mark it."""
    found = (read_lines(connection, platform, instrument, start, end - 1) for instrument in platform.instruments)
    return {swath.instrument: swath for swath in found if swath is not None}


def _footprints(swath: Swath) -> NDArray:
    """(line, point, 2) longitude and latitude, evenly along the located FOVs."""
    located_first = np.argsort(~swath.located, axis=1, kind="stable")
    ranks = np.round(np.linspace(0, swath.located.sum(axis=1) - 1, FOOTPRINT_POINTS, axis=1)).astype(int)
    line = np.arange(len(swath))[:, None]
    position = located_first[line, ranks]
    points = np.stack([swath.longitude[line, position], swath.latitude[line, position]], axis=-1)
    # No shortest path joins opposite points, and PostGIS refuses them. Copies with wrong places can have them.
    for point in range(1, FOOTPRINT_POINTS):
        before, here = (sphere.unit_vectors(points[:, each, 1], points[:, each, 0]) for each in (point - 1, point))
        opposite = (before * here).sum(axis=1) < OPPOSITE
        points[opposite, point] = points[opposite, point - 1]
    return points


def _stamps(swath: Swath) -> NDArray:
    """(line, position), with the highest of its line for a FOV that is not there."""
    assert swath.stamp is not None
    return np.where(swath.located, swath.stamp, np.nanmax(swath.stamp, axis=1, keepdims=True))


def insert_lines(connection: Connection, swath: Swath, table: Table = scan_line) -> None:
    columns, stamp = _packed(swath), _stamps(swath)
    from_one_file = (stamp == stamp[:, :1]).all(axis=1)
    columns["line_stamp"] = np.where(from_one_file, stamp[:, 0], np.nan)
    stamp[from_one_file] = np.nan
    no_imager = np.isnan(swath.cloud_fraction).all(axis=1, keepdims=True)
    columns["cloud_fraction"] = np.where(no_imager, np.nan, columns["cloud_fraction"])
    columns["flags"] = np.where(swath.flags.any(axis=1, keepdims=True), swath.flags, np.nan)
    columns["stamp"] = stamp
    if "footprint" in table.c:
        columns["footprint"] = _footprints(swath)
    names = {"platform": swath.platform.name, "instrument": swath.instrument.name}
    Rows.of(table, columns | names, len(swath)).copy(connection)


def as_stored(swath: Swath) -> Swath:
    """Rounded as the archive rounds it."""
    exact = _unpacked(swath.platform, swath.instrument, _packed(swath))
    exact.stamp = np.where(exact.located, 0.0 if swath.stamp is None else swath.stamp, np.nan)
    return exact


def digests(swath: Swath, with_stamps: bool = False) -> NDArray:
    """(line,) of the time and the content."""
    stamps = {"stamp": _stamps(swath)} if with_stamps else {}
    return Rows.of(scan_line, _packed(swath) | stamps, len(swath)).digests()
