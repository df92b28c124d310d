"""IASI's sea surface temperature in the L2Pcore form (IASI specification, 5.10)."""

from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from l2db.ingest.catalogue import IASI, iasi_wavenumber
from l2db.ingest.times import SECOND, from_calendar, to_datetime
from l2db.queries import cf
from l2db.queries.bulk import Columns
from l2db.queries.moments import iso
from l2db.queries.products.extract import Extract

USUAL = ("skin_temperature", "skin_temperature_error", "wind_speed", "zenith_angle", "solar_zenith_angle")
GHRSST_EPOCH = int(from_calendar(1981, 1, 1, 0, 0, 0))
WINDOW_CHANNELS = [n + 1 for n, channel in enumerate(IASI.channels) if 800 < iasi_wavenumber(channel) < 980]
MISFIT_LIMITS = (0.5, 1.0, 2.0, 3.0)  # K: under the first the quality level is 5, and past the last 1
CLEAR_ENOUGH = 2  # the cloudiness summary
LAND, ICE = 2, 4  # of l2p_flags
LINES_AT_ONCE = 64
EXTRA = (
    "coalesce(cloudiness, 9) AS cloudiness",
    "'sea' = ANY(flags) AS sea",
    "'sea_ice' = ANY(flags) AS ice",
    f"(SELECT avg(r) FROM unnest(residual) WITH ORDINALITY u (r, n) WHERE n = ANY(ARRAY{WINDOW_CHANNELS})) AS misfit",
)
LEVEL_NAMES = "no_data bad_data worst_quality low_quality acceptable_quality best_quality"
# The type, the scale and offset, and the attributes.
FIELDS: dict[str, tuple[str, float, float, dict[str, Any]]] = {
    "sea_surface_temperature": ("i2", 0.01, 273.15, {"units": "K", "standard_name": "sea_surface_skin_temperature"}),
    "sst_dtime": ("i4", 1, 0, {"units": "s", "long_name": "time difference from reference time"}),
    "sses_bias": ("i1", 0.02, 0, {"units": "K", "comment": "Missing: no match with buoys has been made"}),
    "sses_standard_deviation": ("i1", 0.02, 2.54, {"units": "K", "comment": "The retrieval's own error estimate"}),
    "wind_speed": ("i1", 0.2, 25.4, {"units": "m s-1", "standard_name": "wind_speed"}),
    "satellite_zenith_angle": ("i1", 1, 0, {"units": "degree", "standard_name": "sensor_zenith_angle"}),
    "solar_zenith_angle": ("i1", 1, 90, {"units": "degree", "standard_name": "solar_zenith_angle"}),
    "obs_minus_calc": ("i2", 0.01, 0, {"units": "K", "long_name": "mean residual of the window channels"}),
    "l2p_flags": ("i2", 1, 0, {"flag_masks": np.array([1, LAND, ICE], "i2"), "flag_meanings": "microwave land ice"}),
    "quality_level": ("i1", 1, 0, {"flag_values": np.arange(6, dtype="i1"), "flag_meanings": LEVEL_NAMES}),
}


def quality_level(misfit: NDArray, retrieved: NDArray) -> NDArray:
    size = np.nan_to_num(np.abs(misfit), nan=np.inf)
    return retrieved * (1 + (size < MISFIT_LIMITS[0]) + sum(size <= limit for limit in MISFIT_LIMITS[1:]))


def _fields(rows: Columns, reference: int) -> Columns:
    retrieved = rows["sea"] & ~rows["ice"] & (rows["cloudiness"] <= CLEAR_ENOUGH) & (rows["quality"] != "rejected")
    only = np.where(retrieved, 1.0, np.nan)
    return {
        "lat": rows["latitude"],
        "lon": rows["longitude"],
        "sea_surface_temperature": only * rows["skin_temperature"],
        "sst_dtime": (rows["time"] - reference) / SECOND,
        "sses_bias": only * np.nan,
        "sses_standard_deviation": only * rows["skin_temperature_error"],
        "wind_speed": rows["wind_speed"],
        "satellite_zenith_angle": rows["zenith_angle"],
        "solar_zenith_angle": rows["solar_zenith_angle"],
        "obs_minus_calc": only * rows["misfit"],
        "l2p_flags": LAND * ~rows["sea"] + ICE * rows["ice"],
        "quality_level": quality_level(rows["misfit"], retrieved),
    }


def _declare(file: Any) -> None:
    cf.add_variable(file, "time", "time", "i8", cf.time_attributes("seconds since 1981-01-01 00:00:00"))
    for name, attributes in {"lat": cf.LATITUDE, "lon": cf.LONGITUDE}.items():
        cf.add_variable(file, name, "nj ni", "f4", attributes, fill=cf.FILL)
    for name, (kind, scale, offset, attributes) in FIELDS.items():
        packing = (
            {"scale_factor": np.float32(scale), "add_offset": np.float32(offset)} if (scale, offset) != (1, 0) else {}
        )
        described = {"long_name": name.replace("_", " "), "coordinates": "lon lat"} | attributes | packing
        cf.add_variable(file, name, "time nj ni", kind, described, fill=np.dtype(kind).type(np.iinfo(kind).min))


def write_l2p(path: Path, extract: Extract, platform: str) -> None:
    identity = {"platform": platform, "sensor": "IASI", "processing_level": "L2P", "cdm_data_type": "swath"}
    dimensions = {"time": 1, "nj": None, "ni": IASI.positions}
    with cf.cf_file(path, "IASI sea surface temperature", dimensions, license=cf.IASI_TERMS, **identity) as file:
        _declare(file)
        lines, done, first, last = extract.lines(platform, EXTRA), 0, 0, 0
        while block := list(islice(lines, LINES_AT_ONCE)):
            rows = {name: np.concatenate([line[name] for line in block]) for name in block[0]}
            first, last = first or rows["time"][0] // SECOND * SECOND, rows["time"][-1]
            place = np.repeat(np.arange(len(block)), [len(line["time"]) for line in block]), rows["scan_position"] - 1
            file.resize_dimension("nj", done + len(block))
            for name, values in _fields(rows, first).items():
                swath = np.full((len(block), IASI.positions), np.nan)
                swath[place] = values
                if name in FIELDS:
                    kind, scale, offset, _ = FIELDS[name]
                    steps, limits = np.round((swath - offset) / scale), np.iinfo(kind)
                    file[name][0, done:] = np.where(np.abs(steps) <= limits.max, steps, limits.min)
                else:
                    file[name][done:] = cf.filled(swath, cf.FILL)
            done += len(block)
        file["time"][0] = (first - GHRSST_EPOCH) // SECOND
        covered = {"time_coverage_start": first, "time_coverage_end": last}
        cf.set_attributes(file, {name: iso(to_datetime(time), "seconds") for name, time in covered.items()})
