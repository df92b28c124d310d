"""Level 2 in the archive: replacing a window's rows, and leaving alone the ones that did not change."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import ARRAY, BigInteger, Connection, any_, literal, select

from l2db.database import locks
from l2db.database.bulk_load import Rows
from l2db.database.schema import REVISIONS, sounding
from l2db.ingest.catalogue.schema import LONGEST_SCAN_PERIOD, MOST_POSITIONS
from l2db.ingest.times import SECOND, to_datetime
from l2db.queries.bulk import fetch
from l2db.queries.packed import PACKED_NAMES
from l2db.retrieval.flags import has
from l2db.retrieval.pipeline import GridResult
from l2db.retrieval.soundings import PACKINGS, Soundings
from l2db.store.pruned_input import AIDS
from l2db.store.windows import Window

SAME_GROUND = round(LONGEST_SCAN_PERIOD * SECOND)


class Encoded(NamedTuple):
    result: GridResult
    rows: Rows
    digests: NDArray


def encode(result: GridResult, configuration: int) -> Encoded:
    soundings = result.soundings
    whole = replace(
        soundings,
        flags=soundings.flags[:, 0],
        more_flag_bits=soundings.flags[:, 1],
        location=np.column_stack([soundings.longitude, soundings.latitude]),
        configuration=np.full(len(soundings), configuration),
    )
    names = {
        "platform": result.channels.platform.name,
        "grid": result.grid.name,
        "instruments": " ".join(each.name for each in result.channels.instruments),
    }
    columns = whole.arrays()
    for name, packing in PACKINGS.items():
        if name in columns:
            columns[PACKED_NAMES[name]] = packing.pack(columns.pop(name))
    rows = Rows.of(sounding, columns | names, len(soundings))
    return Encoded(result, rows, rows.digests())


def stored_rows(connection: Connection, window: Window) -> tuple[Soundings, NDArray]:
    """The keys, quality, reasons and flags of the window's soundings, in time order; and their digests."""
    query = f"""SELECT time, grid, scan_position, quality, reasons, flags, more_flag_bits, digest
        FROM {sounding.fullname}
        WHERE platform = %(platform)s AND time >= %(start)s AND time < %(end)s ORDER BY time"""
    period = {"start": to_datetime(window.start), "end": to_datetime(window.end)}
    columns = fetch(connection, query, period | {"platform": window.platform})
    if not columns:
        return Soundings(), np.zeros(0, np.int64)
    digests = columns.pop("digest")
    columns["flags"] = np.column_stack([columns["flags"], columns.pop("more_flag_bits")])
    return Soundings(**columns), digests


def _keys(soundings: Soundings) -> NDArray:
    """One number for each time and scan position."""
    return soundings.time // 1000 * (MOST_POSITIONS + 1) + soundings.scan_position


def _no_worse(result: GridResult, old: Soundings) -> tuple[NDArray, NDArray]:
    """Which of the new rows may be stored, and the old ones that they replace."""
    new = result.soundings
    old_keys = np.where(old.grid == result.grid.name, _keys(old), -1)
    _, mine, theirs = np.intersect1d(_keys(new), old_keys, return_indices=True)
    no_new_reason = new.reasons[mine] & ~old.reasons[theirs] == 0
    better = no_new_reason | (new.quality[mine] < old.quality[theirs])
    better &= ~has(old.flags[theirs] & ~new.flags[mine], *AIDS)
    allowed = np.searchsorted(old.time, new.time - SAME_GROUND) == np.searchsorted(old.time, new.time + SAME_GROUND)
    allowed[mine[better]] = True
    return allowed, theirs[better]


class Replaced(NamedTuple):
    revision: int | None  # None if nothing changed
    kept: int  # old rows that stay, although the new results do not have them


def replace_window(
    connection: Connection, window: Window, parts: list[Encoded], protects: Callable[[Soundings], bool]
) -> Replaced:
    """If it `protects` the stored rows, none of them is lost or worsened."""
    old, old_digests = stored_rows(connection, window)
    protected = protects(old)
    obsolete = np.full(len(old), not protected)
    fresh = []
    for part in parts:
        allowed = np.ones(part.rows.count, bool)
        if protected:
            allowed, replaced = _no_worse(part.result, old)
            obsolete[replaced] = True
        fresh.append(allowed & ~np.isin(part.digests, old_digests))
    unchanged = np.isin(old_digests, np.concatenate([old_digests[:0], *(part.digests for part in parts)]))
    obsolete &= ~unchanged
    kept = int((~obsolete & ~unchanged).sum())
    if not obsolete.any() and not any(chosen.any() for chosen in fresh):
        return Replaced(None, kept)

    # An export job takes this lock alone for a moment, to learn a revision below which all are committed.
    locks.hold(connection, "revisions", shared=True)
    revision = connection.execute(select(REVISIONS.next_value())).scalar_one()
    if obsolete.any():
        c = sounding.c
        period = (c.time >= to_datetime(window.start)) & (c.time < to_datetime(window.end))
        listed = c.digest == any_(literal(old_digests[obsolete].tolist(), ARRAY(BigInteger)))
        connection.execute(sounding.delete().where(c.platform == window.platform, period, listed))
    for part, chosen in zip(parts, fresh, strict=True):
        part.rows.add(digest=part.digests, revision=np.full(len(chosen), revision))
        part.rows.copy(connection, chosen)
    return Replaced(int(revision), kept)
