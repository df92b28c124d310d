"""The reduced lines of AVHRR in the archive: one row for each platform and half second."""

import zlib
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection, select
from sqlalchemy.dialects.postgresql import insert

from l2db.database import locks
from l2db.database.partitions import filling
from l2db.database.schema import avhrr_line
from l2db.ingest.avhrr import SAMPLES, SLOT, TIE_POINTS, AvhrrLines
from l2db.ingest.catalogue import Platform
from l2db.ingest.stamps import edition_of, replacement_of
from l2db.ingest.times import to_datetime
from l2db.store.copies import digest
from l2db.store.windows import MARGIN, mark_known

DEGREE_STEP = 1e-4
# Of the three reflectances, the three temperatures and the local deviation. A value is (stored - 1) * step; 0 is NaN.
STEPS = np.array([5e-4, 5e-4, 5e-4, 0.02, 0.02, 0.02, 0.01])[:, None]
# The high and the low bytes lie apart, which compresses better.
PACKED = np.dtype(
    [
        ("time", "<i8"),
        ("full_resolution", "?"),
        ("location", "<i4", (2, TIE_POINTS)),
        ("high", "u1", (len(STEPS), SAMPLES)),
        ("low", "u1", (len(STEPS), SAMPLES)),
    ]
)


def _packed(lines: AvhrrLines) -> NDArray:
    values = np.dstack([lines.reflectance, lines.temperature, lines.local_deviation]).transpose(0, 2, 1)
    packed = np.zeros(len(lines), PACKED)
    packed["time"], packed["full_resolution"] = lines.time, lines.full_resolution
    packed["location"] = np.round(np.stack([lines.latitude, lines.longitude], axis=1) / DEGREE_STEP)
    packed["high"], packed["low"] = np.divmod(np.nan_to_num(np.round(values / STEPS) + 1).astype(np.uint16), 256)
    return packed


def _unpacked(platform: Platform, packed: NDArray) -> AvhrrLines:
    stored = packed["high"] * np.float32(256) + packed["low"]
    values = np.where(stored > 0, (stored - 1) * STEPS.astype(np.float32), np.nan).transpose(0, 2, 1)
    return AvhrrLines(
        platform=platform,
        time=packed["time"],
        full_resolution=packed["full_resolution"],
        latitude=packed["location"][:, 0] * DEGREE_STEP,
        longitude=packed["location"][:, 1] * DEGREE_STEP,
        reflectance=values[..., :3],
        temperature=values[..., 3:6],
        local_deviation=values[..., 6],
    )


def _rows(lines: AvhrrLines) -> list[dict[str, Any]]:
    """The merit of a copy is its number of infrared values, and then whether it was at full resolution."""
    merit = 2 * np.isfinite(lines.temperature).sum(axis=(1, 2)) + lines.full_resolution
    return [
        {
            "platform": lines.platform.name,
            "time": to_datetime(int(line["time"]) // SLOT * SLOT),
            "merit": int(its_merit),
            "stamp": lines.stamp,
            "digest": digest(line),
            "packed": zlib.compress(line.tobytes(), level=1),
        }
        for line, its_merit in zip(_packed(lines), merit, strict=True)
    ]


def _rank(row: Any) -> tuple[int, ...]:
    return replacement_of(row["stamp"]), row["merit"], edition_of(row["stamp"]), row["digest"], row["stamp"]


def _mark_readers(connection: Connection, platform: str, times: Sequence[datetime]) -> None:
    """The lines are taken a minute at a time, so that one with a wild time does not mark all that lies between."""
    by_minute: dict[datetime, list[datetime]] = {}
    for time in sorted(times):
        by_minute.setdefault(time.replace(second=0, microsecond=0), []).append(time)
    margin = timedelta(microseconds=MARGIN)
    mark_known(connection, [(platform, each[0] - margin, each[-1] + margin) for each in by_minute.values()])


def store_avhrr(connection: Connection, lines: AvhrrLines) -> int:
    """Keep the best copy of each half second. Returns how many were new or changed."""
    c, platform = avhrr_line.c, lines.platform.name
    best = {row["time"]: row for row in sorted(_rows(lines), key=_rank)}
    with filling(connection, {avhrr_line: lines.time}):
        locks.hold(connection, "auxiliary")
        query = select(c.time, c.merit, c.stamp, c.digest).where(c.platform == platform, c.time.in_(best))
        stored = {row["time"]: row for row in connection.execute(query).mappings()}
        winners = [row for time, row in best.items() if time not in stored or _rank(row) > _rank(stored[time])]
        if winners:
            statement = insert(avhrr_line)
            fresh = {name: statement.excluded[name] for name in ("merit", "stamp", "digest", "packed")}
            connection.execute(statement.on_conflict_do_update(constraint=avhrr_line.primary_key, set_=fresh), winners)
        digests = {row["digest"] for row in stored.values()}
        if changed := [row["time"] for row in winners if row["digest"] not in digests]:
            _mark_readers(connection, platform, changed)
    return len(changed)


def read_avhrr(connection: Connection, platform: Platform, start: int, end: int) -> AvhrrLines | None:
    c = avhrr_line.c
    query = select(c.packed).where(c.platform == platform.name, c.time >= to_datetime(start), c.time < to_datetime(end))
    data = b"".join(map(zlib.decompress, connection.scalars(query.order_by(c.time))))
    return _unpacked(platform, np.frombuffer(data, PACKED)) if data else None


def remove_avhrr(connection: Connection, platform: str, stamps: list[int], period: tuple[datetime, datetime]) -> None:
    """The lines of that period that have those stamps."""
    c, (first, last) = avhrr_line.c, period
    slots = c.time.between(first - timedelta(microseconds=SLOT), last)
    with connection.begin():
        locks.hold(connection, "auxiliary")
        removal = avhrr_line.delete().where(c.platform == platform, slots, c.stamp.in_(stamps)).returning(c.time)
        _mark_readers(connection, platform, connection.scalars(removal).all())
