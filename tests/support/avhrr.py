"""Simulated AVHRR in each of its formats."""

from functools import cache

import numpy as np
from pygac import gac_klm, klm_reader, lac_klm

from l2db.ingest import planck, sphere
from l2db.ingest.avhrr import AvhrrLines
from l2db.ingest.catalogue import platform_named
from l2db.ingest.times import DAY, to_datetime
from l2db.simulation import avhrr_files
from l2db.simulation.avhrr_scene import WAVENUMBERS, Scene, line_times, observe_avhrr
from support.passes import START, WEATHER, items

GAC_PIXELS = 2 + 5 * np.arange(409)[:, None] + np.arange(4)
BAND_OFFSET, BAND_SLOPE = 0.5, 0.998  # of the files' band correction: T* = offset + slope * T


@cache
def scene_of(platform="NOAA-19", start=START, seconds=2):
    return observe_avhrr(platform_named(platform), line_times(start, seconds), WEATHER)


def part(scene, lines):
    return Scene(scene.platform, *(each[lines] for each in scene[1:]))


def eps_bytes(scene):
    return b"".join(avhrr_files.eps_parts(scene.platform, scene.time, [scene]))


def aapp_bytes(scene):
    return b"".join(avhrr_files.aapp_parts(scene.platform, scene.time, [scene]))


def _klm_header(scene, gac, version, size):
    header, date = np.zeros(1, klm_reader.header), to_datetime(int(scene.time[0])).timetuple()
    for name, value in {
        "data_set_creation_site_id": b"NSS",
        "noaa_level_1b_format_version_number": version,
        "count_of_header_records": 1,
        "data_set_name": b"a station's own name",
        "noaa_spacecraft_identification_code": scene.platform.noaa_code,
        "data_type_code": 2 if gac else 1,
        "start_of_data_set_year": date.tm_year,
        "start_of_data_set_day_of_year": date.tm_yday,
    }.items():
        header[name] = value
    for channel, wavenumber, scale in zip(("3b", "4", "5"), WAVENUMBERS, (100, 1000, 1000), strict=True):
        header[f"ch_{channel}_central_wavenumber"] = wavenumber * scale
        header[f"ch_{channel}_constant_1"] = round(-BAND_OFFSET / BAND_SLOPE * 1e5)
        header[f"ch_{channel}_constant_2"] = round(1e6 / BAND_SLOPE)
    return header.tobytes().ljust(size, b"\0")


def klm_bytes(scene, gac=False, version=5, coefficients="operational"):
    """In pygac's layout, and not in l2db's. Channels 4 and 5 are not linear in their counts."""
    scene = part(scene, slice(None, None, 3)) if gac else scene
    lines = np.zeros(len(scene.time), (gac_klm if gac else lac_klm).scanline)
    date = to_datetime(int(scene.time[0])).timetuple()
    lines["scan_line_year"], lines["scan_line_day_of_year"] = date.tm_year, date.tm_yday
    lines["scan_line_utc_time_of_day"] = scene.time % DAY // 1000
    ties = np.arange(24, 2048, 40)
    places = scene.places[:, ties + 2] + scene.places[:, ties + 3] if gac else scene.places[:, ties]
    lines["earth_location"]["lats"], lines["earth_location"]["lons"] = np.round(
        np.array(sphere.coordinates(places)) * 1e4
    )

    counts = avhrr_files.counts_of(scene)
    names = "slope_1", "intercept_1", "slope_2", "intercept_2", "intersection"
    for name, value in zip(names, avhrr_files.visible_terms() * [1e7, 1e6, 1e7, 1e6, 1], strict=True):
        for channel in ("1", "2", "3a"):
            lines[f"visible_{coefficients}_cal_ch_{channel}_{name}"] = round(value)
    radiance = planck.radiance(
        planck.brightness_temperature(scene.radiance, WAVENUMBERS), WAVENUMBERS, BAND_OFFSET, BAND_SLOPE
    )
    terms = {"3b": (1.98, -0.002, 0), "4": (180.0, -0.2, 2e-5), "5": (200.0, -0.22, 2e-5)}
    for index, (channel, (constant, first, second)) in enumerate(terms.items()):
        deficit = constant - np.nan_to_num(radiance[..., index])
        counts[..., 2 + index] = 2 * deficit / (np.sqrt(first**2 - 4 * second * deficit) - first)
        for number, value in enumerate((constant * 1e6, first * 1e6, second * (1e7 if version > 2 else 1e6)), 1):
            lines[f"ir_operational_cal_ch_{channel}_coefficient_{number}"] = round(value)

    counts = np.clip(np.round(counts[:, GAC_PIXELS].mean(axis=2) if gac else counts), 1, 1023).astype(np.uint32)
    words = np.zeros((len(lines), 3 * lines["sensor_data"].shape[1]), np.uint32)
    words[:, : counts[0].size] = counts.reshape(len(lines), -1)
    lines["sensor_data"] = words[:, ::3] << 20 | words[:, 1::3] << 10 | words[:, 2::3]
    return _klm_header(scene, gac, version, lines.itemsize) + lines.tobytes()


def with_archive_header(data, record_size):
    header = np.zeros(1, klm_reader.ars_header)
    header["data_format"], header["size_of_record"] = b"NOAA Level 1b", f"{record_size:6}".encode()
    return header.tobytes().replace(b"\0", b" ") + data


def lines_in(path):
    return AvhrrLines.concatenate(items(path, AvhrrLines))
