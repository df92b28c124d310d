"""Level 2 in the archive: replacing a window's rows, and leaving alone the ones that did not change."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import ARRAY, BigInteger, Connection, any_, exists, literal, select

from l2db.database import locks
from l2db.database.bulk_load import Rows
from l2db.database.schema import REVISIONS, pruned_day, sounding
from l2db.ingest.times import DAY, SECOND, to_datetime
from l2db.queries.bulk import Columns, fetch
from l2db.retrieval.flags import Flag
from l2db.retrieval.pipeline import Soundings
from l2db.store.windows import MARGIN, Window

AIDS = int(Flag["forecast_used"] | Flag["imager_used"])
SAME_GROUND = 8 * SECOND


@dataclass
class Encoded:
    soundings: Soundings
    rows: Rows
    digests: NDArray

    @classmethod
    def of(cls, window: Window, soundings: Soundings, configuration: int) -> "Encoded":
        found = soundings.columns
        count = len(found["time"])
        columns: dict[str, NDArray | str] = {name: values for name, values in found.items() if name in sounding.c}
        columns |= {
            "platform": window.platform,
            "grid": soundings.grid.name,
            "instruments": " ".join(each.name for each in soundings.channels.instruments),
            "location": np.column_stack([found["longitude"], found["latitude"]]),
            "orbit": np.where(found["orbit"] < 0, np.nan, found["orbit"]),
            "configuration": np.full(count, configuration),
        }
        if "guess_flag" in found:
            columns["guess_flag"] = np.where(found["method"] > 0, found["guess_flag"], np.nan)
        rows = Rows.of(sounding, columns, count)
        return cls(soundings, rows, rows.digests())


def stored_rows(connection: Connection, window: Window) -> Columns:
    query = f"""SELECT time, grid, scan_position, quality, reasons, flags, digest FROM {sounding.fullname}
        WHERE platform = %(platform)s AND time >= %(start)s AND time < %(end)s ORDER BY time"""
    period = {"start": to_datetime(window.start), "end": to_datetime(window.end)}
    return fetch(connection, query, period | {"platform": window.platform})


def lost_level1(connection: Connection, window: Window) -> bool:
    days = [to_datetime(time // DAY * DAY) for time in (window.start - MARGIN, window.end + MARGIN)]
    return bool(connection.scalar(select(exists().where(pruned_day.c.day.in_(days)))))


def _no_worse(new: Soundings, old: Columns) -> tuple[NDArray, NDArray]:
    """The new rows that may be stored, and the old ones that they replace."""
    found, same_grid = new.columns, old["grid"] == new.grid.name
    old_key, key = (each["time"] // 1000 * 256 + each["scan_position"] for each in (old, found))
    _, mine, theirs = np.intersect1d(key, np.where(same_grid, old_key, -1), return_indices=True)
    better = (found["reasons"][mine] & ~old["reasons"][theirs] == 0) | (found["quality"][mine] < old["quality"][theirs])
    better &= old["flags"][theirs] & ~found["flags"][mine] & AIDS == 0
    before, after = (np.searchsorted(old["time"], found["time"] + side * SAME_GROUND) for side in (-1, 1))
    allowed = before == after
    allowed[mine[better]] = True
    return allowed, theirs[better]


def replace_window(connection: Connection, window: Window, parts: list[Encoded]) -> int | None:
    """Returns the new revision, or None if nothing changed. Where level 1 was pruned, no row is lost or worsened."""
    old = stored_rows(connection, window)
    known = old.get("digest", np.zeros(0, np.int64))
    wanted, replaced = [np.ones(part.rows.count, bool) for part in parts], known
    if old and lost_level1(connection, window):
        verdicts = [_no_worse(part.soundings, old) for part in parts]
        wanted = [allowed for allowed, _ in verdicts]
        replaced = np.concatenate([known[:0], *(known[rows] for _, rows in verdicts)])
    gone = np.setdiff1d(replaced, np.concatenate([known[:0], *(part.digests for part in parts)]))
    fresh = [allowed & ~np.isin(part.digests, known) for part, allowed in zip(parts, wanted, strict=True)]
    if not len(gone) and not any(chosen.any() for chosen in fresh):
        return None
    # An export job takes this lock alone for a moment, to learn a revision below which all are committed.
    locks.hold(connection, "revisions", shared=True)
    revision = connection.execute(select(REVISIONS.next_value())).scalar_one()
    if len(gone):
        c = sounding.c
        period = (c.time >= to_datetime(window.start)) & (c.time < to_datetime(window.end))
        listed = c.digest == any_(literal(gone.tolist(), ARRAY(BigInteger)))
        connection.execute(sounding.delete().where(c.platform == window.platform, period, listed))
    for part, chosen in zip(parts, fresh, strict=True):
        part.rows.add(digest=part.digests, revision=np.full(len(chosen), revision))
        part.rows.copy(connection, chosen)
    return int(revision)
