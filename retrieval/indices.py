"""The columns that forecasters read. None is stored: the view derives them, so every sounding has them.

Their SQL functions are in alembic/versions/0002_indices.sql.
"""

from dataclasses import dataclass

from l2db.ingest.batch import Batch, PerFov, PerLevel
from l2db.retrieval.columns import Bufr, Column, Shape, columns_of, declare

PROFILES = "pressure, temperature, specific_humidity"
# The profiles with the surface in place of the levels below ground, which are NULL.
PRESSURE_TO_GROUND = "pressure[:cardinality(array_remove(temperature, NULL))] || surface_pressure"
TEMPERATURE_TO_GROUND = "array_remove(temperature, NULL) || surface_air_temperature"
HUMIDITY_TO_GROUND = "array_remove(specific_humidity, NULL) || surface_specific_humidity"
TO_GROUND = f"{PRESSURE_TO_GROUND}, {TEMPERATURE_TO_GROUND}, {HUMIDITY_TO_GROUND}"
PARCEL_TOP = 30  # hPa: l2db.surface_parcel lifts it no further

# For each derived profile, the SQL of its value in a row named `level`.
AT_LEVEL = {
    "dew_point": "l2db.dew_point(level.pressure, level.specific_humidity)",
    "relative_humidity": "l2db.relative_humidity(level.pressure, level.temperature, level.specific_humidity)",
}


def _at_each_level(name: str) -> str:
    used = [each for each in PROFILES.split(", ") if f"level.{each}" in AT_LEVEL[name]]
    levels = ", ".join(f"unnest({each}) AS {each}" for each in used)
    profile = f"ARRAY(SELECT {AT_LEVEL[name]} FROM (SELECT {levels}) AS level)"
    return f"CASE WHEN specific_humidity IS NOT NULL THEN {profile} END"


def _thickness(bottom: int, top: int) -> Column:
    return Column(
        f"Thickness from {bottom} to {top} hPa; NULL if {bottom} hPa is below ground",
        "m",
        storage=None,
        sql=f"l2db.thickness({PROFILES}, {bottom}, {top})",
        top=top,
        title=f"Thickness, {bottom}-{top} hPa",
    )


def _layer_water(layer: str, bottom: str, top: int) -> Column:
    return Column(
        f"Water vapour from {layer}, in the part of that layer that is above ground",
        "kg/m²",
        storage=None,
        sql=f"CASE WHEN surface_pressure > {top}"
        f" THEN l2db.layer_water({PRESSURE_TO_GROUND}, {HUMIDITY_TO_GROUND}, {bottom}, {top}) END",
        top=top,
        title=f"Water, {layer.removeprefix('the ').replace(' to ', '-')}",
        standard_name="mass_content_of_water_vapor_in_atmosphere_layer",
    )


@dataclass(kw_only=True, eq=False, repr=False)
class Derived(Batch):
    """Products hold these only when they are asked for, since each takes time to derive."""

    dew_point: PerLevel = declare(
        Column(
            "Dew point over liquid water",
            "K",
            storage=None,
            shape=Shape.PROFILE,
            sql=_at_each_level("dew_point"),
            title="Dew point",
            standard_name="dew_point_temperature",
            bufr=Bufr(12103, "dewpointTemperature"),
        )
    )
    relative_humidity: PerLevel = declare(
        Column(
            "Vapour pressure over its value at saturation over liquid water",
            "%",
            storage=None,
            shape=Shape.PROFILE,
            sql=_at_each_level("relative_humidity"),
            title="Relative humidity over water",
            standard_name="relative_humidity",
            error="log_humidity_error",
            bufr=Bufr(13003, "relativeHumidity", more_decimals=2),
        )
    )
    cape: PerFov = declare(
        Column(
            "Convective available potential energy of the surface air",
            "J/kg",
            storage=None,
            sql=f"(l2db.surface_parcel({TO_GROUND})).cape",
            top=PARCEL_TOP,
            title="CAPE",
            standard_name="atmosphere_convective_available_potential_energy_wrt_surface",
        )
    )
    cin: PerFov = declare(
        Column(
            "Convective inhibition of the surface air: negative, or 0 if there is none or no CAPE",
            "J/kg",
            storage=None,
            sql=f"(l2db.surface_parcel({TO_GROUND})).cin",
            top=PARCEL_TOP,
            title="CIN",
        )
    )
    lifted_index: PerFov = declare(
        Column(
            "Temperature at 500 hPa less that of the surface air lifted there",
            "K",
            storage=None,
            sql=f"(l2db.surface_parcel({TO_GROUND})).lifted_index",
            top=PARCEL_TOP,
            title="Lifted index",
        )
    )
    k_index: PerFov = declare(
        Column(
            "K index; NULL if 850 hPa is below ground",
            "°C",
            storage=None,
            sql=f"l2db.k_index({PROFILES})",
            top=500,
            title="K index",
        )
    )
    total_totals: PerFov = declare(
        Column(
            "Total-totals index; NULL if 850 hPa is below ground",
            "K",
            storage=None,
            sql=f"l2db.total_totals({PROFILES})",
            top=500,
            title="Total totals",
            standard_name="atmosphere_stability_total_totals_index",
        )
    )
    freezing_level: PerFov = declare(
        Column(
            "Lowest height above sea level at which the air cools through 0 °C; NULL if it is all below freezing",
            "m",
            storage=None,
            sql=f"CASE WHEN temperature IS NOT NULL THEN elevation + l2db.thickness({TO_GROUND}, surface_pressure,"
            f" l2db.freezing_pressure({PRESSURE_TO_GROUND}, {TEMPERATURE_TO_GROUND})) END",
            top=300,
            title="Freezing level",
            standard_name="freezing_level_altitude",
        )
    )
    thickness_1000_500: PerFov = declare(_thickness(1000, 500))
    thickness_850_500: PerFov = declare(_thickness(850, 500))
    layer_water_low: PerFov = declare(_layer_water("the surface to 850 hPa", "surface_pressure", 850))
    layer_water_middle: PerFov = declare(_layer_water("850 to 500 hPa", "least(surface_pressure, 850)", 500))
    layer_water_high: PerFov = declare(_layer_water("500 to 200 hPa", "least(surface_pressure, 500)", 200))


DERIVED = columns_of(Derived)
INDICES = {name: column for name, column in DERIVED.items() if not column.profile}
