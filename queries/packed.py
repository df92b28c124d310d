"""Reading the packed arrays of soundings as bytes, which NumPy unpacks many times faster than the view does.

`PACKED_VIEW` is `l2db.soundings` with a column such as `packed_temperature` beside each of those arrays. Where that
is NULL, the array is read as usual: it may be masked, or release 0.1.0 may have stored it.
"""

from collections.abc import Iterable

import numpy as np

from l2db.queries import bulk
from l2db.retrieval.soundings import PACKINGS

PACKED_VIEW = "l2db.packed_soundings"
PACKED_NAMES = {name: f"packed_{name}" for name in PACKINGS}


def with_none_packed(relation: str) -> str:
    """A relation with the columns of `l2db.soundings`, made to stand in for `PACKED_VIEW`."""
    nulls = ", ".join(f"NULL::bytea AS {each}" for each in PACKED_NAMES.values())
    return f"(SELECT *, {nulls} FROM {relation}) AS soundings"


def selecting(columns: Iterable[str]) -> list[str]:
    """The SQL for those columns or expressions, with the arrays left packed. The result must go through `unpacked`."""
    selected = []
    for name in columns:
        if packed := PACKED_NAMES.get(name):
            selected += [f"CASE WHEN {packed} IS NULL THEN {name} END AS {name}", packed]
        else:
            selected.append(name)
    return selected


def unpacked(batch: bulk.Columns) -> bulk.Columns:
    """As if the arrays had come from the view."""
    columns = dict(batch)
    for name, packed in PACKED_NAMES.items():
        if packed in columns:
            values, plain = PACKINGS[name].unpack(columns.pop(packed)), columns[name]
            if plain.size:
                width = max(values.shape[1], plain.shape[1])
                values = np.fmax(bulk.widened(values, width), bulk.widened(plain, width))  # one of the two is NaN
            columns[name] = values
    return columns


def packing_of(name: str) -> str:
    """An array's bytes and their scaling, as the SQL functions take them."""
    return ", ".join(map(str, [PACKED_NAMES[name], *PACKINGS[name]])).lower()


def at_pressure(name: str, pressure: float, logarithmic: bool) -> str:
    """The SQL of `l2db.at_pressure`, which unpacks only the two levels that it needs."""
    plain = f"l2db.at_pressure(pressure, {name}, {pressure!r}, {logarithmic})"
    if name not in PACKINGS:
        return plain
    from_bytes = f"l2db.packed_at_pressure(pressure, {packing_of(name)}, {pressure}, {logarithmic})"
    return f"CASE WHEN {PACKED_NAMES[name]} IS NULL THEN {plain} ELSE {from_bytes} END"
