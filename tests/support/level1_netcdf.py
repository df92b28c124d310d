"""Writing MWS and NASA's ATMS level 1b with the netCDF library, from the layouts that other people's readers expect."""

import warnings
from datetime import timedelta

import numpy as np

from l2db.ingest.times import SECOND, to_calendar, to_datetime
from support.passes import at

with warnings.catch_warnings():
    warnings.filterwarnings("ignore", "numpy.ndarray size changed")  # Cython's, which NumPy itself hides
    import netCDF4

LOWEST = -(2**31)
MWS_NAME = (
    "W_XX-EUMETSAT-Darmstadt,SAT,SGA1-MWS-1B-RAD_C_EUMT_20260105140611_G_D_20260105134159_20260105134459_T_N____.nc"
)
NASA_NAME = "SNDR.J1.ATMS.20240320T1224.m06.g125.L1B.std.v03_15.G.240320190000.nc"
MWS_FIELDS = {
    "latitude": "mws_lat",
    "longitude": "mws_lon",
    "zenith_angle": "mws_satellite_zenith_angle",
    "azimuth_angle": "mws_satellite_azimuth_angle",
    "solar_zenith_angle": "mws_solar_zenith_angle",
    "solar_azimuth_angle": "mws_solar_azimuth_angle",
}
NASA_FIELDS = dict(zip(MWS_FIELDS, ("lat", "lon", "sat_zen", "sat_azi", "sol_zen", "sol_azi"), strict=True))
NASA_FILL = 9.96921e36


def put(group, name, dimensions, values, kind="f4", fill=None, **attributes):
    """NaN becomes the fill, the missing value, or else netCDF's own fill."""
    variable = group.createVariable(name, kind, dimensions, fill_value=fill, zlib=bool(dimensions))
    variable.set_auto_maskandscale(False)
    variable.setncatts(attributes)
    stored = (np.asarray(values, float) - attributes.get("add_offset", 0)) / attributes.get("scale_factor", 1)
    missing = attributes.get("missing_value", netCDF4.default_fillvals[kind]) if fill is None else fill
    variable[...] = np.where(np.isnan(stored), missing, stored if "f" in kind else np.round(stored)).astype(kind)


def _span(swath):
    return to_datetime(swath.time[0]), to_datetime(swath.time[-1]) + timedelta(seconds=swath.instrument.scan_period)


def _scaled(kind, scale):
    lowest = np.array(np.iinfo(kind).min, kind)
    return {"kind": kind, "scale_factor": scale, "add_offset": 0.0, "missing_value": lowest}


def write_mws(path, swath, *, old=False, packing=None, without=(), flags=None, **attributes):
    """`packing` is that of the temperatures. `old` gives the names of the test data of 2020."""
    start, end = (f"{each:%Y-%m-%d %H:%M:%S.%f}"[:-3] for each in _span(swath))
    usual = {"spacecraft": "SGA1", "instrument": "MWS", "sensing_start_time_utc": start, "sensing_end_time_utc": end}
    axes = ("n_scans", "n_fovs", "n_channels")
    with netCDF4.Dataset(path, "w") as file:
        file.setncatts({name: value for name, value in (usual | attributes).items() if name not in without})
        file.createGroup("quality").overall_quality_flag = 0
        for name in ("latitude_start", "longitude_start", "latitude_end", "longitude_end"):
            put(file.createGroup("status/satellite"), f"subsat_{name}", (), 0.0)
        data = file.createGroup("data")
        for axis, size in zip(axes, swath.brightness_temperature.shape, strict=True):
            data.createDimension(axis, size)
        navigation, calibration = (data.createGroup(name + "_data" * old) for name in ("navigation", "calibration"))
        for field, name in MWS_FIELDS.items():
            values = getattr(swath, field)
            if name in without:
                continue
            if name.endswith("angle"):
                put(navigation, name, axes[:2], (values + 180) % 360 - 180, **_scaled("i2", 0.01))
            else:
                put(navigation, name, axes[:2], values, **_scaled("i4", 1e-4))
        if (name := "time_startscan_utc_earthview" if old else "mws_scantime_utc") not in without:
            seconds = (swath.time - at("2020-01-01")) / SECOND
            put(navigation, name, axes[:1], seconds, "f8", -9e9, units="seconds since 2020-01-01 00:00:00.000")
        if (name := "mws_toa_brightness_temperature") not in without:
            put(calibration, name, axes, swath.brightness_temperature, **(packing or _scaled("i4", 1e-3)))
        for name, words in (flags or {}).items():
            group = data.createGroup("processing_flags" if old else "processing_information")
            put(group, name, axes[: words.ndim], words, "u1", 255)
    return path


def write_nasa(path, swath, *, leap_seconds=10, channels=None, without=(), flags=None, **attributes):
    """`leap_seconds` are those since 1993. With `channels`, it has only those and their numbers."""
    start, end = (f"{each:%Y-%m-%dT%H:%M:%SZ}" for each in _span(swath))
    usual = {"platform": "J1", "instrument": "ATMS", "time_coverage_start": start, "time_coverage_end": end}
    axes = ("atrack", "xtrack", "channel")
    temperature = swath.brightness_temperature[..., np.subtract(channels, 1) if channels else slice(None)]
    *date, second = to_calendar(swath.fov_time)
    utc = np.stack([*date, second // 1, np.round(second % 1 * 1000), 0 * second], axis=-1)
    tai93 = (swath.fov_time - at("1993-01-01")) / SECOND + leap_seconds
    with netCDF4.Dataset(path, "w") as file:
        file.setncatts({name: value for name, value in (usual | attributes).items() if name not in without})
        for axis, size in zip((*axes, "utc_tuple"), (*temperature.shape, 8), strict=True):
            file.createDimension(axis, size)
        if channels:
            put(file, "channel", axes[2:], channels, "u2")
        for field, name in NASA_FIELDS.items():
            if name not in without:
                put(file, name, axes[:2], getattr(swath, field), fill=NASA_FILL)
        if "antenna_temp" not in without:
            put(file, "antenna_temp", axes, temperature, fill=NASA_FILL, valid_range=np.float32([0, 400]))
        if "obs_time_tai93" not in without:
            tai93 = np.where(swath.located, tai93, np.nan)
            put(file, "obs_time_tai93", axes[:2], tai93, "f8", NASA_FILL, units="seconds since 1993-01-01 00:00")
        if "obs_time_utc" not in without:
            put(file, "obs_time_utc", (*axes[:2], "utc_tuple"), utc, "u2", 65535)
        for name, words in (flags or {}).items():
            put(file, name, axes[: words.ndim], words, "u1", 255)
    return path
