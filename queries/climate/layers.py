"""What the climate grids hold of each sounding, and the quality control of the CM SAF ATOVS data set."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from l2db.queries.bulk import Columns
from l2db.queries.products.extract import at_levels
from l2db.retrieval import atmosphere

LAYERS = ((200, 300), (300, 500), (500, 700), (700, 850), (850, 1100))  # hPa: the last ends at the surface
LEVELS = (200, 300, 500, 700, 850, 1000)
COLUMN_TOP, BELOW_ANY_GROUND = 100.0, 1100.0  # hPa
TEMPERATURE_RANGE, MOST_HUMIDITY, MOST_WATER, HIGHEST_PRESSURE = (180, 340), 0.055, 90, 1050
NEEDED = (
    *("temperature", "specific_humidity", "total_precipitable_water"),
    *("surface_pressure", "surface_air_temperature", "surface_specific_humidity"),
)
CHECKED = (
    "flag_bits & (SELECT 1::bigint << bit FROM l2db.flag_definitions WHERE name = 'superadiabatic') <> 0 AS unstable",
    "coalesce(0 <= ALL(surface_emissivity) AND 1 >= ALL(surface_emissivity), true) AS emissivity_plausible",
)


class Product(NamedTuple):
    axis: str  # layer, level, or none
    units: str
    long_name: str
    standard_name: str


PRODUCTS = {
    "total_precipitable_water": Product(
        "", "kg m-2", "Precipitable water up to 100 hPa", "atmosphere_mass_content_of_water_vapor"
    ),
    "layer_water": Product(
        "layer", "kg m-2", "Precipitable water of the layer", "mass_content_of_water_vapor_in_atmosphere_layer"
    ),
    "layer_temperature": Product("layer", "K", "Mean temperature of the layer", "air_temperature"),
    "layer_relative_humidity": Product("layer", "percent", "Mean relative humidity of the layer", "relative_humidity"),
    "temperature": Product("level", "K", "Temperature", "air_temperature"),
    "specific_humidity": Product("level", "kg kg-1", "Specific humidity", "specific_humidity"),
}
_EDGES = np.cumsum([0, *({"": 1, "layer": len(LAYERS), "level": len(LEVELS)}[each.axis] for each in PRODUCTS.values())])
FIELDS = {name: slice(*_EDGES[index : index + 2]) for index, name in enumerate(PRODUCTS)}
FIELD_COUNT = int(_EDGES[-1])


def passes_control(batch: Columns, pressure: NDArray) -> NDArray:
    temperature, humidity = (batch[name][:, pressure >= LEVELS[0]] for name in ("temperature", "specific_humidity"))
    wrong = (temperature < TEMPERATURE_RANGE[0]) | (temperature > TEMPERATURE_RANGE[1])
    wrong |= (humidity < 0) | (humidity > MOST_HUMIDITY)
    water = batch["total_precipitable_water"]
    reaches = np.isfinite(at_levels(batch["temperature"], pressure, np.array([300.0]))[:, 0])
    plausible = (water >= 0) & (water <= MOST_WATER) & (batch["surface_pressure"] <= HIGHEST_PRESSURE)
    return plausible & reaches & ~wrong.any(axis=1) & batch["emissivity_plausible"] & ~batch["unstable"]


def fields_of(batch: Columns, pressure: NDArray) -> NDArray:
    """(sounding, field). A layer that the ground cuts is missing, but for the lowest."""
    ground = batch["surface_pressure"]
    deep = np.append(pressure[pressure < BELOW_ANY_GROUND], BELOW_ANY_GROUND)

    def grounded(profiles: NDArray, at_surface: NDArray) -> NDArray:
        extended = np.column_stack([profiles[:, : len(deep) - 1], at_surface])
        return np.where(deep > ground[:, None], at_surface[:, None], extended)

    temperature = grounded(batch["temperature"], batch["surface_air_temperature"])
    humidity = grounded(batch["specific_humidity"], batch["surface_specific_humidity"])
    percent = np.nan_to_num(atmosphere.relative_humidity(humidity, temperature, np.minimum(deep, ground[:, None])))
    edges = np.minimum([COLUMN_TOP, *(top for top, _ in LAYERS), BELOW_ANY_GROUND], ground[:, None])
    water, warmth, moistness = (
        np.diff([atmosphere.pressure_integral(each, deep, edge) for edge in edges.T], axis=0).T
        for each in (humidity * (100 / atmosphere.STANDARD_GRAVITY), temperature, percent)
    )
    whole = ground[:, None] > [bottom if bottom < BELOW_ANY_GROUND else top for top, bottom in LAYERS]
    depth = np.where(whole, np.diff(edges)[:, 1:], np.nan)
    levels = np.array(LEVELS, float)
    return np.column_stack(
        [
            water.sum(axis=1),
            np.where(whole, water[:, 1:], np.nan),
            warmth[:, 1:] / depth,
            moistness[:, 1:] / depth,
            at_levels(batch["temperature"], pressure, levels),
            at_levels(batch["specific_humidity"], pressure, levels, logarithmic=True),
        ]
    )
