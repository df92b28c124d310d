"""Maps of the climate grids."""

from datetime import date, timedelta
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from l2db.ingest.errors import L2dbError
from l2db.queries import cf
from l2db.queries.climate import equal_area
from l2db.queries.climate.layers import LAYERS, LEVELS
from l2db.queries.pictures.globe import draw_map, raster_for
from l2db.retrieval.files import open_netcdf, text_attribute


def grid_map(path: Path, name: str, pressure: float, projection: str) -> Figure:
    """`pressure` picks the nearest level, or the layer that holds it."""
    with open_netcdf(path) as file:
        if not (known := [each for each in file if "grid_mapping" in file[each].attrs and "fingerprint" in file.attrs]):
            raise L2dbError(f"{path} is not a file from `l2db grid`")
        if (name := name.lower()) not in known:
            raise L2dbError(f"{path} has no {name!r}: choose from {', '.join(known)}")
        planes, height = file[name][0].reshape(-1, equal_area.CELLS), ""
        label = f"{text_attribute(file[name], 'long_name')} ({text_attribute(file[name], 'units')})"
        first, end = (date(1970, 1, 1) + timedelta(days=each) for each in file["time_bounds"][0])
    index = 0
    if len(planes) == len(LEVELS):
        index = int(np.abs(np.subtract(LEVELS, pressure)).argmin())
        height = f", {LEVELS[index]} hPa"
    elif len(planes) == len(LAYERS):
        index = int(np.searchsorted([bottom for _, bottom in LAYERS[:-1]], pressure))
        height = (
            f", {LAYERS[index][0]} hPa to {'the surface' if index == len(LAYERS) - 1 else f'{LAYERS[index][1]} hPa'}"
        )
    values = np.where(planes[index] == cf.FILL, np.nan, planes[index])
    if not (filled := np.nan_to_num(values) != 0).any():
        raise L2dbError(f"{path} has no values of {name}{height}")
    raster = raster_for(equal_area.LATITUDE.ravel()[filled], equal_area.LONGITUDE.ravel()[filled], projection)
    title = f"Daily mean, {first}" if (end - first).days == 1 else f"Monthly mean, {first:%Y-%m}"
    return draw_map(raster, values[equal_area.cell_of(raster.latitude, raster.longitude)], title + height, label)
