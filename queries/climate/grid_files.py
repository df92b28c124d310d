"""The CF netCDF files of the climate grids."""

from datetime import date
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from l2db.queries import cf
from l2db.queries.climate import equal_area as grid
from l2db.queries.climate.layers import FIELDS, LAYERS, LEVELS, PRODUCTS
from l2db.queries.files import atomically
from l2db.retrieval.files import text_attribute

# By suffix: what is said of each product beside its mean.
COMPANIONS = {
    "_error": "random error",
    "_deviation": "extra-daily standard deviation",
    "_count": "number of soundings",
    "_overpasses": "number of overpasses",
    "_days": "number of days",
}
Statistics = dict[str, NDArray]  # by suffix, the mean's being empty: (cell, field)


def _axes(file: Any, start: date, end: date) -> None:
    days = [(each - date(1970, 1, 1)).days for each in (start, end)]
    vertical = {"standard_name": "air_pressure", "units": "hPa", "axis": "Z", "positive": "down"}
    layer = vertical | {"long_name": "Layer; the lowest ends at the surface", "bounds": "layer_bounds"}
    cf.add_variable(
        file, "time", "time", "f8", cf.time_attributes("days since 1970-01-01") | {"bounds": "time_bounds"}, days[:1]
    )
    cf.add_variable(file, "time_bounds", "time bound", "f8", {}, [days])
    cf.add_variable(file, "level", "level", "f4", vertical | {"long_name": "Level"}, LEVELS)
    cf.add_variable(file, "layer", "layer", "f4", layer, np.mean(LAYERS, axis=1))
    cf.add_variable(file, "layer_bounds", "layer bound", "f4", {}, LAYERS)
    for name, values in {"x": grid.X, "y": grid.Y}.items():
        attributes = {"standard_name": f"projection_{name}_coordinate", "units": "m", "axis": name.upper()}
        cf.add_variable(file, name, name, "f8", attributes | {"long_name": f"{name} of the projection"}, 1000 * values)
    cf.add_variable(file, "latitude", "y x", "f4", cf.LATITUDE, grid.LATITUDE)
    cf.add_variable(file, "longitude", "y x", "f4", cf.LONGITUDE, grid.LONGITUDE)
    cf.add_variable(file, "crs", "", "i4", grid.GRID_MAPPING, 0)


def write_grid(path: Path, title: str, start: date, end: date, statistics: Statistics, **attributes: Any) -> None:
    sizes = {"time": 1, "level": len(LEVELS), "layer": len(LAYERS), "y": grid.ROWS, "x": grid.COLUMNS, "bound": 2}
    with atomically(path) as draft, cf.cf_file(draft, title, sizes, **attributes) as file:
        _axes(file, start, end)
        for name, product in PRODUCTS.items():
            dimensions = f"time {product.axis} y x"
            for suffix, values in statistics.items():
                counted = suffix in ("_count", "_overpasses", "_days")
                described = {
                    "units": "1" if counted else product.units,
                    "grid_mapping": "crs",
                    "coordinates": "latitude longitude",
                }
                described["long_name"] = product.long_name + (f": {COMPANIONS[suffix]}" if suffix else "")
                if not suffix:
                    described |= {"standard_name": product.standard_name, "cell_methods": "time: mean"}
                    described["ancillary_variables"] = " ".join(name + each for each in statistics if each)
                data = values[:, FIELDS[name]].T.reshape([sizes[each] for each in dimensions.split()])
                kind, fill = ("i4", None) if counted else ("f4", cf.FILL)
                cf.add_variable(file, name + suffix, dimensions, kind, described, data.astype(kind), fill)


def read_statistic(path: Path, suffix: str) -> NDArray:
    with h5py.File(path) as file:
        values = np.vstack([file[name + suffix][()].reshape(-1, grid.CELLS) for name in PRODUCTS]).T
    return np.where(values == cf.FILL, np.nan, values)


def fingerprint_of(path: Path) -> str | None:
    try:
        with h5py.File(path) as file:
            return text_attribute(file, "fingerprint")
    except OSError:
        return None
