"""ATMS level 1b in the netCDF-4 of NASA's Sounder SIPS. It holds antenna temperatures."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from l2db.ingest.catalogue.instruments import ATMS
from l2db.ingest.errors import UnreadableError
from l2db.ingest.readers import hdf5, netcdf_swaths, packed_netcdf
from l2db.ingest.readers.netcdf_swaths import Found
from l2db.ingest.source import Source
from l2db.ingest.swath import FovFlag, Swath, fov_offsets
from l2db.ingest.times import NO_TIME, YEAR_1993, from_calendar, from_tai93

TEMPERATURE = "antenna_temp"
PLACES = {"latitude": "lat", "longitude": "lon"}
ANGLES = {
    "zenith_angle": "sat_zen",
    "azimuth_angle": "sat_azi",
    "solar_zenith_angle": "sol_zen",
    "solar_azimuth_angle": "sol_azi",
}
ATOMIC_TIME, UTC_TIME = "obs_time_tai93", "obs_time_utc"
UTC_FIELDS = 8  # from the year to the second, and then the millisecond and the microsecond
START, END = "time_coverage_start", "time_coverage_end"
DO_NOT_USE = 2  # of antenna_temp_qc, in which 0 is best and 1 is good
BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"  # as the NAME of its dataset


def _instrument_name(file: Any) -> str:
    return str(hdf5.attribute(file, "instrument") or "ATMS").strip()


def is_nasa_sounder(file: Any) -> bool:
    """NASA's other sounder products count too, so that their retrieved profiles are not taken for a forecast."""
    says_atms = "instrument" in file.attrs and _instrument_name(file).upper() == "ATMS"
    return TEMPERATURE in file or ATOMIC_TIME in file or (says_atms and "atrack" in file)


def _channel_columns(file: Any) -> NDArray:
    """Where each of the file's channels goes. A file that was cut down to some channels has their numbers."""
    if "channel" not in file or str(hdf5.attribute(file["channel"], "NAME")).startswith(BARE_DIMENSION):
        return np.arange(len(ATMS.channels))
    variable = packed_netcdf.require(file, (None,), "channel")
    numbers = variable[: len(ATMS.channels) + 1]
    if not np.isin(numbers, ATMS.channel_numbers).all() or len(set(numbers)) < len(numbers):
        raise UnreadableError(f"the variable channel does not hold numbers from 1 to {len(ATMS.channels)}, each once")
    return np.searchsorted(ATMS.channel_numbers, numbers)


def _line_times(fov_times: NDArray) -> NDArray:
    """(scan,) from the first FOV that has a time."""
    first = (fov_times != NO_TIME).argmax(axis=1)
    time = fov_times[np.arange(len(first)), first]
    return np.where(time == NO_TIME, NO_TIME, time - fov_offsets(ATMS)[first])


class _Granule:
    def __init__(self, file: Any) -> None:
        if (instrument := _instrument_name(file)).upper() != "ATMS":
            raise UnreadableError(f"this netCDF is of {instrument}: of NASA's products, only ATMS level 1b can be read")
        if TEMPERATURE not in file:
            raise UnreadableError(f"the variable {TEMPERATURE} is missing, so this netCDF is not ATMS level 1b")
        self.columns = _channel_columns(file)
        self.temperatures = packed_netcdf.require(file, (None, ATMS.positions, len(self.columns)), TEMPERATURE)
        self.scans = netcdf_swaths.scan_count(self.temperatures)
        self.platform = netcdf_swaths.platform_of(file, "platform", ATMS)
        self.orbit = netcdf_swaths.orbit_of(file, "orbit")
        shape = (self.scans, ATMS.positions)
        self.fields = {field: packed_netcdf.require(file, shape, name) for field, name in PLACES.items()}
        self.fields |= {
            field: packed_netcdf.require(file, shape, name) for field, name in ANGLES.items() if name in file
        }
        self.quality = netcdf_swaths.flag_variable(file, self.temperatures, "antenna_temp_qc")
        self.state = netcdf_swaths.flag_variable(file, self.temperatures, "instrument_state")
        self.atomic_time = packed_netcdf.find(file, shape, ATOMIC_TIME)
        self.utc_time = packed_netcdf.find(file, (*shape, UTC_FIELDS), UTC_TIME)
        self.has_times = ATOMIC_TIME in file or UTC_TIME in file
        if not self.has_times:
            self.spaced_time = netcdf_swaths.evenly_spaced_times(file, START, END, self.scans, ATMS)

    def _time(self, rows: slice) -> NDArray:
        if self.atomic_time is not None:
            return _line_times(from_tai93(packed_netcdf.times(self.atomic_time, rows, YEAR_1993)))
        if self.utc_time is not None:
            fields = np.moveaxis(packed_netcdf.values(self.utc_time, rows), -1, 0)
            year, month, day, hour, minute, second, millisecond, microsecond = fields
            second = second + millisecond / 1e3 + microsecond / 1e6
            return _line_times(from_calendar(year, month, day, hour, minute, second))
        return self.spaced_time[rows]

    def read(self, rows: slice) -> Swath:
        lines = Swath.blank(self.platform, ATMS, self._time(rows))
        lines.orbit[:] = self.orbit
        for field, variable in self.fields.items():
            getattr(lines, field)[:] = packed_netcdf.values(variable, rows)
        temperature = packed_netcdf.values(self.temperatures, rows)
        unusable = netcdf_swaths.flags_by_value(self.quality, rows, ATMS) >= DO_NOT_USE
        unusable = unusable | (netcdf_swaths.flags_by_value(self.state, rows, ATMS) != 0)
        unusable = np.broadcast_to(unusable, temperature.shape)
        lines.brightness_temperature[:, :, self.columns] = np.where(unusable, np.nan, temperature)
        lines.flags |= FovFlag.ANTENNA_TEMPERATURE
        lines.flags[unusable.all(axis=-1)] |= FovFlag.CORRUPT
        return lines


def read_nasa_atms(source: Source) -> Iterator[Found]:
    with hdf5.opened(source) as file:
        source.offset += hdf5.length(source)
        source.edition = packed_netcdf.edition(file)
        granule = _Granule(file)
        if not granule.has_times:
            yield netcdf_swaths.spacing_remark(START, ATMS)
        yield from netcdf_swaths.in_blocks(source, granule.scans, granule.read)
