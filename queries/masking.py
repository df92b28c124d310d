"""What `--good-levels` hides. Every question, product, picture and grid reads its soundings through this.

A value is masked if it lies at a higher pressure than `good_to_pressure`, or is derived from one that does. A sounding
with no `good_to_pressure` is not masked.
"""

from l2db.queries.packed import PACKED_NAMES
from l2db.retrieval.soundings import COLUMNS

# For each column that is masked as a whole, the highest pressure that it speaks of or is derived from, as SQL.
DEEPEST_PRESSURE = {
    "skin_temperature": "surface_pressure",
    "skin_temperature_error": "surface_pressure",
    "surface_air_temperature": "surface_pressure",
    "surface_specific_humidity": "surface_pressure",
    "surface_emissivity": "surface_pressure",
    "wind_speed": "surface_pressure",
    "total_precipitable_water": "surface_pressure",
    "geopotential_height": "surface_pressure",  # every height is summed from the ground up
    "tropopause_pressure": "tropopause_pressure",
    "tropopause_temperature": "tropopause_pressure",
    "cloud_top_temperature": "cloud_top_pressure",
    "air_mass": "400",
    "cape": "surface_pressure",
    "cin": "surface_pressure",
    "lifted_index": "surface_pressure",
    "k_index": "850",
    "total_totals": "850",
    "freezing_level": "surface_pressure",
    "thickness_1000_500": "1000",
    "thickness_850_500": "850",
    "layer_water_low": "surface_pressure",
    "layer_water_middle": "least(surface_pressure, 850)",
    "layer_water_high": "least(surface_pressure, 500)",
}
GOOD_LEVELS = "width_bucket(good_to_pressure, pressure)"  # how many there are, from the top


def _expression(name: str) -> str:
    if name in DEEPEST_PRESSURE:
        return f"CASE WHEN {DEEPEST_PRESSURE[name]} > good_to_pressure THEN NULL ELSE {name} END AS {name}"
    if COLUMNS[name].profile and name != "pressure":
        nulls = f"array_fill(NULL::real, ARRAY[cardinality(pressure) - {GOOD_LEVELS}])"
        is_cut = f"surface_pressure > good_to_pressure AND {name} IS NOT NULL"
        return f"CASE WHEN {is_cut} THEN {name}[:{GOOD_LEVELS}] || {nulls} ELSE {name} END AS {name}"
    return name


def _packed_expression(name: str, packed: str) -> str:
    """NULL if any of the array is masked, so that it is then read from its own column."""
    deepest = DEEPEST_PRESSURE.get(name, "surface_pressure" if COLUMNS[name].profile else None)
    return f"CASE WHEN {deepest} > good_to_pressure THEN NULL ELSE {packed} END AS {packed}" if deepest else packed


def masked(relation: str) -> str:
    """To follow FROM, in place of a relation with the columns of `PACKED_VIEW`.

    PostgreSQL merges it into the query around it, so indexes still serve, and only the columns in use are computed.
    """
    columns = [*map(_expression, COLUMNS), *(_packed_expression(*names) for names in PACKED_NAMES.items())]
    return f"(SELECT {', '.join(columns)} FROM {relation}) AS soundings"
