"""The SQL of the views of soundings, as their declarations give it. A migration freezes what this writes."""

import textwrap
from collections.abc import Iterable, Sequence

from l2db.database.schema import RELEASED_INTEGERS, RELEASED_REALS
from l2db.queries.packed import PACKED_NAMES, PACKED_VIEW, packing_of
from l2db.retrieval.columns import Column
from l2db.retrieval.indices import AT_LEVEL, DERIVED, PROFILES
from l2db.retrieval.soundings import COLUMNS, PACKINGS

AS_STORED = Column("An array as it is stored", "bytes")
# The columns that only `sounding_levels` has.
OF_LEVEL = {
    "level": Column("Place in the profile, from the top", "number, from 1", sql="level.number::smallint"),
    "good_level": Column(
        "Whether the level has values and is not below good_to_pressure, if the sounding has one",
        "true or false",
        sql="level.temperature IS NOT NULL AND (level.pressure > s.good_to_pressure) IS NOT TRUE",
    ),
}
# What `sounding_levels` repeats of each sounding, beside its profiles.
REPEATED = (
    *("platform", "grid", "time", "scan_position", "latitude", "longitude", "location", "quality", "method"),
    *("surface_pressure", "skin_temperature", "total_precipitable_water", "total_ozone"),
    *("cloud_fraction", "cloud_top_pressure", "reasons", "flags"),
)


def _quoted(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def _as_released(name: str) -> str:
    if name in RELEASED_INTEGERS:
        return f"l2db_store.unpacked({name}, {', '.join(map(str, RELEASED_INTEGERS[name]))})"
    return name if name in RELEASED_REALS else "NULL"


def _unpacked(name: str) -> str:
    # A series in a subquery is not written out first, as one after FROM is. The limit cuts nothing: it lowers the
    # planner's guess of 1,000 elements, for which a server would compile even a small query.
    packed, value = PACKED_NAMES[name], f"l2db_store.packed_value({packing_of(name)}, byte)"
    places = f"SELECT generate_series(0, length({packed}) - 1, {PACKINGS[name].size}) AS byte"
    array = f"ARRAY(SELECT {value} FROM ({places}) AS places LIMIT length({packed}))"
    return f"CASE WHEN {packed} IS NULL THEN {_as_released(name)} ELSE {array} END"


def _derived(name: str, column: Column) -> str:
    """OFFSET 0 has each profile unpacked once, and not at each mention. The levels above the top are left out."""
    if not column.top:
        return f"(SELECT {column.sql} FROM (SELECT {PROFILES} OFFSET 0) AS profiles) AS {name}"
    profiles = ["pressure[first:] AS pressure"]
    for each in RELEASED_REALS:
        profiles.append(
            f"coalesce(released_{each}[first:], l2db_store.unpacked_from(first, {packing_of(each)})) AS {each}"
        )
    first = f"SELECT greatest(width_bucket({column.top:g}::real, pressure), 1) AS first OFFSET 0"
    lower_levels = f"SELECT\n{_listed(profiles)}\nFROM ({first}) AS top OFFSET 0"
    return f"(SELECT {column.sql} FROM (\n{textwrap.indent(lower_levels, '    ')}\n) AS profiles) AS {name}"


def _expression(name: str, column: Column) -> str:
    if column.sql:
        return f"{column.sql} AS {name}"
    if column.codes:
        subscript = name if min(column.codes) == 1 else f"{name} + 1"
        return f"(ARRAY[{', '.join(map(_quoted, column.codes.labels()))}])[{subscript}] AS {name}"
    if column.packing:
        return f"{_unpacked(name)} AS {name}"
    return name


def _listed(items: Iterable[str]) -> str:
    return textwrap.indent(",\n".join(items), "    ")


def declared_columns() -> dict[str, dict[str, Column]]:
    """By view, each after those that it reads."""
    packed = dict.fromkeys(PACKED_NAMES.values(), AS_STORED)
    by_level = {name: column for name, column in COLUMNS.items() if column.profile or name in REPEATED}
    return {PACKED_VIEW: COLUMNS | packed, "l2db.soundings": COLUMNS, "l2db.sounding_levels": by_level | OF_LEVEL}


def _packed_query(names: Sequence[str], columns: dict[str, Column]) -> str:
    stored = [_expression(name, columns[name]) for name in names if name not in DERIVED]
    stored += [f"{name} AS released_{name}" for name in RELEASED_REALS]
    inner = f"SELECT\n{_listed(stored)}\nFROM l2db_store.sounding AS s"
    outer = _listed(_derived(name, columns[name]) if name in DERIVED else name for name in names)
    return f"SELECT\n{outer}\nFROM (\n{textwrap.indent(inner, '    ')}\n) AS s"


def view_query(view: str, existing: Sequence[str]) -> str:
    """The columns that the view has keep their places, and new ones follow them."""
    columns = declared_columns()[view]
    names = [*existing, *(name for name in columns if name not in existing)]
    if view == PACKED_VIEW:
        return _packed_query(names, columns)
    if view == "l2db.soundings":
        return f"SELECT\n{_listed(names)}\nFROM {PACKED_VIEW}"
    profiles = [name for name in names if columns[name].profile and name not in AT_LEVEL]
    expressions = {name: f"level.{name}" for name in profiles}
    # Derived profiles stay out of the unnest, so that only a query that reads them computes them.
    expressions |= {name: f"{sql} AS {name}" for name, sql in AT_LEVEL.items()}
    expressions |= {name: _expression(name, column) for name, column in OF_LEVEL.items()}
    return (
        f"SELECT\n{_listed(expressions.get(name, f's.{name}') for name in names)}\nFROM l2db.soundings AS s,\n"
        f"LATERAL unnest(\n{_listed(f's.{name}' for name in profiles)}\n"
        f") WITH ORDINALITY AS level (\n{_listed([*profiles, 'number'])}\n)"
    )


def comment(column: Column) -> str:
    return f"{column.description} ({column.unit})"


def comment_statement(view: str, name: str, column: Column) -> str:
    return f"COMMENT ON COLUMN {view}.{name} IS {_quoted(comment(column))}"
