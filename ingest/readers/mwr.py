"""Level 1b and 1c of the Arctic Weather Satellite's radiometer, in netCDF-4, under ESA's names or EPS-Sterna's.

Level 1b has places and angles for each horn, and level 1c one for each FOV. The attribute `instrument` has been wrong
in ESA's files, so the instrument is the one with horns on the file's platform.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from l2db.ingest.catalogue import HOW_TO_DECLARE, Instrument, Platform, all_platforms, platform_named
from l2db.ingest.catalogue.newer_instruments import MWR
from l2db.ingest.errors import L2dbError, Remark, UnreadableError
from l2db.ingest.readers import hdf5, netcdf_swaths, packed_netcdf
from l2db.ingest.readers.netcdf_swaths import Found
from l2db.ingest.source import Source
from l2db.ingest.stamps import edition_at
from l2db.ingest.swath import HORN_GEOMETRY, FovFlag, Swath
from l2db.ingest.times import HOUR, NO_TIME, SECOND

# ESA's name comes first.
TEMPERATURE = ("data/calibration/aws_toa_brightness_temperature", "data/calibration/toa_brightness_temperature")
NAVIGATION = {
    field: (f"data/navigation/aws_{esa}", f"data/navigation/{sterna}")
    for field, esa, sterna in (
        ("latitude", "lat", "latitude"),
        ("longitude", "lon", "longitude"),
        ("zenith_angle", "satellite_zenith_angle", "satellite_zenith_angle"),
        ("azimuth_angle", "satellite_azimuth_angle", "satellite_azimuth_angle"),
        ("solar_zenith_angle", "solar_zenith_angle", "solar_zenith_angle"),
        ("solar_azimuth_angle", "solar_azimuth_angle", "solar_azimuth_angle"),
    )
}
TIME = "data/navigation/time_startscan_utc_earthview"
QUALITY, GOOD = "quality/L1B_quality_flag", 1
START, END = "sensing_start_time_utc", "sensing_end_time_utc"
MOST_FROM_MIDDLE = 6 * HOUR  # of a file's times. Some scans of real files are dated years before the others


def is_mwr(file: Any) -> bool:
    return any(path in file for path in TEMPERATURE)


def _instrument(platform: Platform) -> Instrument:
    for instrument in platform.instruments:
        if instrument.horns:
            return instrument
    raise UnreadableError(
        f"{platform.name} has no instrument with horns: ask the file's sender to check its spacecraft"
    )


def _navigation(file: Any, instrument: Instrument, scans: int) -> dict[str, Any]:
    """The variables that are there, by the field that they fill. Only the places must be."""
    is_level_1c = any(getattr(file.get(path), "ndim", None) == 2 for path in NAVIGATION["latitude"])
    shape = (scans, instrument.positions) if is_level_1c else (scans, instrument.positions, len(instrument.horns))
    found = {field: packed_netcdf.find(file, shape, *paths) for field, paths in NAVIGATION.items()}
    found |= {field: packed_netcdf.require(file, shape, *NAVIGATION[field]) for field in ("latitude", "longitude")}
    return {field: variable for field, variable in found.items() if variable is not None}


def _without_nonsense(times: NDArray, start: int, platform: Platform) -> NDArray:
    """The true times are those near the file's stated start, or failing that those since the launch."""
    known = times != NO_TIME
    flown = times.astype("datetime64[us]") >= np.datetime64(platform.launched)
    for trusted in (known & (np.abs(times - start) < MOST_FROM_MIDDLE), known & flown, known):
        if trusted.any():
            return np.where(np.abs(times - np.median(times[trusted])) < MOST_FROM_MIDDLE, times, NO_TIME)
    return times


class _Product:
    def __init__(self, file: Any) -> None:
        self.remarks: list[Remark] = []
        self.platform = self._platform(file)
        self.instrument = instrument = _instrument(self.platform)
        shape = (None, instrument.positions, len(instrument.channels))
        self.temperatures = packed_netcdf.require(file, shape, *TEMPERATURE)
        self.scans = netcdf_swaths.scan_count(self.temperatures)
        self.orbit = netcdf_swaths.orbit_of(file, "orbit_start")
        self.time = self._times(file)
        self.navigation = _navigation(file, instrument, self.scans)
        if "zenith_angle" not in self.navigation:
            self.remarks.append(Remark("the zenith angles are missing, and are taken from the scan positions"))
        self.quality = packed_netcdf.find(file, (self.scans,), QUALITY)

    def _platform(self, file: Any) -> Platform:
        if name := str(hdf5.attribute(file, "spacecraft") or "").strip():
            try:
                return platform_named(name)
            except L2dbError as error:
                raise UnreadableError(f"unknown satellite {name}, with MWR: {HOW_TO_DECLARE}") from error
        if TEMPERATURE[0] not in file:  # only ESA's names say whose they are
            if len(carriers := [each.name for each in all_platforms() if MWR in each.instruments]) > 1:
                raise UnreadableError(f"the attribute spacecraft is missing, so it may be of {' or '.join(carriers)}")
            self.remarks.append(Remark("the attribute spacecraft is missing, and the satellite is taken to be AWS"))
        return platform_named("AWS")

    def _times(self, file: Any) -> NDArray:
        if (variable := packed_netcdf.find(file, (self.scans,), TIME)) is None:
            self.remarks.append(netcdf_swaths.spacing_remark(START, self.instrument))
            return netcdf_swaths.evenly_spaced_times(file, START, END, self.scans, self.instrument)
        start = edition_at(hdf5.attribute(file, START)) * SECOND
        return _without_nonsense(packed_netcdf.times(variable), start, self.platform)

    def read(self, rows: slice) -> Swath:
        """Level 1c leaves the later horns' places empty, as BUFR does."""
        lines = Swath.blank(self.platform, self.instrument, self.time[rows])
        lines.orbit[:] = self.orbit
        lines.brightness_temperature[:] = packed_netcdf.values(self.temperatures, rows)
        for of_later_horns, field in HORN_GEOMETRY.items():
            if field in self.navigation:
                values = packed_netcdf.values(self.navigation[field], rows)
                by_horn = values.ndim == 3
                setattr(lines, field, values[..., 0] if by_horn else values)
                setattr(lines, of_later_horns, values[..., 1:] if by_horn else None)
        if self.quality is not None:
            # What the flag means is not certain, so it removes nothing.
            lines.flags[np.abs(packed_netcdf.values(self.quality, rows) - GOOD) > 0] |= FovFlag.CALIBRATION_WARNING
        return lines


def read_mwr(source: Source) -> Iterator[Found]:
    with hdf5.opened(source) as file:
        source.offset += hdf5.length(source)
        source.edition = packed_netcdf.edition(file)
        product = _Product(file)
        yield from product.remarks
        yield from netcdf_swaths.in_blocks(source, product.scans, product.read)
