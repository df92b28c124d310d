"""Metop-SG's MWS level 1b in EUMETSAT's netCDF-4. It holds scene temperatures."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from l2db.ingest.catalogue.newer_instruments import MWS
from l2db.ingest.readers import hdf5, netcdf_swaths, packed_netcdf
from l2db.ingest.readers.netcdf_swaths import Found
from l2db.ingest.source import Source
from l2db.ingest.swath import FovFlag, Swath

TEMPERATURE = "mws_toa_brightness_temperature"
PLACES = {"latitude": "mws_lat", "longitude": "mws_lon"}
ANGLES = {
    "zenith_angle": "mws_satellite_zenith_angle",
    "azimuth_angle": "mws_satellite_azimuth_angle",
    "solar_zenith_angle": "mws_solar_zenith_angle",
    "solar_azimuth_angle": "mws_solar_azimuth_angle",
}
TIMES = ("mws_scantime_utc", "time_startscan_utc_earthview")  # the second is in older files
START, END = "sensing_start_time_utc", "sensing_end_time_utc"
# What their bits mean is not known here, so any bit warns and none removes a value.
FLAGS = ("mws_brightnesstemp_flag", "mws_scanline_quality", "mws_navigation_status")


def _groups(file: Any) -> list[str]:
    """The paths of those under /data."""
    data = file.get("data")
    return [f"data/{name}" for name, node in data.items() if hasattr(node, "keys")] if hasattr(data, "keys") else []


def _paths(file: Any, usual_group: str, *names: str) -> list[str]:
    """The groups have been renamed from one version of the format to the next, so all of them are tried."""
    return [f"{group}/{name}" for name in names for group in (f"data/{usual_group}", *_groups(file))]


def is_mws(file: Any) -> bool:
    return any(name.startswith("mws_") for group in _groups(file) for name in file[group])


class _Product:
    def __init__(self, file: Any) -> None:
        shape = (None, MWS.positions, len(MWS.channels))
        self.temperatures = packed_netcdf.require(file, shape, *_paths(file, "calibration", TEMPERATURE))
        self.scans = netcdf_swaths.scan_count(self.temperatures)
        self.platform = netcdf_swaths.platform_of(file, "spacecraft", MWS)
        self.orbit = netcdf_swaths.orbit_of(file, "orbit_start", "orbit_end")
        self.fields = {}
        for field, name in (PLACES | ANGLES).items():
            look_up = packed_netcdf.require if field in PLACES else packed_netcdf.find
            if (found := look_up(file, (self.scans, MWS.positions), *_paths(file, "navigation", name))) is not None:
                self.fields[field] = found
        self.flags = [
            netcdf_swaths.flag_variable(file, self.temperatures, *_paths(file, "processing_information", name))
            for name in FLAGS
        ]
        times = packed_netcdf.find(file, (self.scans,), *_paths(file, "navigation", *TIMES))
        self.has_times = times is not None
        if self.has_times:
            self.time = packed_netcdf.times(times)
        else:
            self.time = netcdf_swaths.evenly_spaced_times(file, START, END, self.scans, MWS)

    def read(self, rows: slice) -> Swath:
        lines = Swath.blank(self.platform, MWS, self.time[rows])
        lines.orbit[:] = self.orbit
        for field, variable in self.fields.items():
            getattr(lines, field)[:] = packed_netcdf.values(variable, rows)
        lines.brightness_temperature[:] = packed_netcdf.values(self.temperatures, rows)
        given = np.isfinite(lines.brightness_temperature)
        for variable in self.flags:
            doubtful = given & (netcdf_swaths.flags_by_value(variable, rows, MWS) != 0)
            lines.flags[doubtful.any(axis=-1)] |= FovFlag.CALIBRATION_WARNING
        return lines


def read_mws(source: Source) -> Iterator[Found]:
    with hdf5.opened(source) as file:
        source.offset += hdf5.length(source)
        source.edition = packed_netcdf.edition(file)
        product = _Product(file)
        if not product.has_times:
            yield netcdf_swaths.spacing_remark(START, MWS)
        yield from netcdf_swaths.in_blocks(source, product.scans, product.read)
