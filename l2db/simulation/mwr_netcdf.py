"""Simulated level 1b of an instrument with horns, in the netCDF layout of the Arctic Weather Satellite."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from l2db.ingest import sphere
from l2db.ingest.readers.mwr import NAVIGATION, TEMPERATURE, TIME
from l2db.ingest.readers.packed_netcdf import YEAR_2020
from l2db.ingest.swath import Swath
from l2db.ingest.times import SECOND, to_datetime
from l2db.queries.hdf5_output import new_netcdf
from l2db.simulation.orbit import nadir

MISSING = np.int32(-(2**31))
TEMPERATURE_STEP, PLACE_STEP, ANGLE_STEP = 1e-3, 1e-4, 1e-2  # K; degrees; degrees
SCANS, FOVS, CHANNELS, HORNS = "n_scans", "n_fovs", "n_channels", "n_geo_groups"


def _write_packed(file: Any, path: str, last_dimension: str, values: NDArray, step: float, units: str) -> None:
    stored = np.where(np.isnan(values), MISSING, np.round(values.astype(float) / step)).astype(np.int32)
    variable = file.create_variable(path, (SCANS, FOVS, last_dimension), data=stored)
    variable.attrs.update(scale_factor=step, add_offset=0.0, missing_value=MISSING, units=units)


def write_mwr(path: Path, swath: Swath) -> Path:
    horns = swath.by_horn()
    with new_netcdf(path) as file:
        sizes = (*swath.brightness_temperature.shape, len(horns))
        file.dimensions = dict(zip((SCANS, FOVS, CHANNELS, HORNS), sizes, strict=True))
        file.attrs.update(
            title="Simulated by l2db", spacecraft=swath.platform.name, instrument=swath.instrument.name.upper()
        )
        for end, line in (("start", 0), ("end", -1)):
            file.attrs[f"sensing_{end}_time_utc"] = f"{to_datetime(swath.time[line]):%Y-%m-%d %H:%M:%S.%f}"
            file.attrs[f"orbit_{end}"] = swath.orbit[line]
            latitude, longitude = sphere.coordinates(nadir(swath.platform, swath.time[[line]])[0])
            file.create_variable(f"status/satellite/subsat_latitude_{end}", data=latitude)
            file.create_variable(f"status/satellite/subsat_longitude_{end}", data=longitude % 360)
        times = file.create_variable(TIME, (SCANS,), data=(swath.time - YEAR_2020) / SECOND)
        times.attrs["units"] = "seconds since 2020-01-01 00:00:00"
        _write_packed(file, TEMPERATURE[0], CHANNELS, swath.brightness_temperature, TEMPERATURE_STEP, "K")
        for field, (name, _) in NAVIGATION.items():
            values = np.stack([getattr(horn, field) for horn in horns], axis=-1)
            step = ANGLE_STEP if field.endswith("angle") else PLACE_STEP
            _write_packed(file, name, HORNS, values % 360 if field == "longitude" else values, step, "degrees")
    return path
