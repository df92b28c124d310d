"""Simulated AVHRR as level 1b: EPS for Metop and AAPP's for NOAA, under names by which Satpy knows them."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from l2db.ingest import planck, sphere
from l2db.ingest.avhrr import PIXELS, TIE_COLUMNS, TIE_POINTS
from l2db.ingest.catalogue import Platform
from l2db.ingest.progress import Report, reported, silent
from l2db.ingest.readers.avhrr import level1b
from l2db.ingest.readers.eps_records import RECORD_HEADER, RecordClass
from l2db.ingest.readers.layout import layout
from l2db.ingest.times import DAY, MILLISECOND, YEAR_2000, to_datetime
from l2db.queries.products.eps_layout import MPHR_FIELDS
from l2db.simulation import orbit
from l2db.simulation.avhrr_scene import WAVENUMBERS, Scene, line_times, observe_avhrr
from l2db.simulation.weather import Weather

LINES_AT_ONCE = 96
CONSTANTS = np.round(np.column_stack([WAVENUMBERS, np.zeros(3), np.ones(3)]) * 10.0**level1b.CONSTANT_DIGITS)

# Counts. The visible channels have two gains, and the infrared ones fall as the radiance rises.
DARK_COUNT, SWITCH_COUNT, LOW_GAIN, HIGH_GAIN = 40, 500, 0.055, 0.17  # percent for each count
SPACE_COUNT, MOST_COUNT, HOTTEST = 990, 1023, 330.0
RADIANCE_PER_COUNT = np.round(planck.radiance(HOTTEST, WAVENUMBERS) / SPACE_COUNT, 6)
AAPP_HEADER = layout(
    22016,
    site=(0, "S4"),
    version=(4, "<u2"),
    records=(14, "<u2"),
    spacecraft=(72, "<u2"),
    data_type=(76, "<u2"),
    year=(84, "<u2"),
    day=(86, "<u2"),
    channels_on=(116, "<u4"),
    constants=(level1b.CONSTANTS_AT, "<i4", 3, 3),
)
AAPP_REST = layout(22016, switch=(12, "<u2"), angles=(328, "<i2", TIE_POINTS, 3), counts=(1264, "<i2", PIXELS, 5))
AAPP_3B, ALL_BUT_3A = 1, 0b110111 << 8

EPS_COLUMNS = np.array([0, PIXELS - 1, *range(4, PIXELS, 20)])  # the two ends, and then the navigation points
EPS_LINE = layout(
    26660,
    header=(0, RECORD_HEADER),
    pixels=(22, ">i2"),
    radiance=(24, ">i2", 5, PIXELS),
    end_angles=(20522, ">i2", 2, 4),
    end_location=(20538, ">i4", 2, 2),
    points=(20554, ">i2"),
    angles=(20556, ">i2", len(EPS_COLUMNS) - 2, 4),
    location=(21380, ">i4", len(EPS_COLUMNS) - 2, 2),
    frame=(26580, ">u4"),
)
EPS_CONSTANTS = layout(110, sunlight=(62, ">i2", 3, 2), constants=(74, ">i4", 3, 3))
EPS_GROUP, EPS_3A = 4, 1 << 16
IRRADIANCE = np.array([140.0, 232.0, 14.0])  # W/m², in channels 1, 2 and 3A
EPS_SCALES = np.array([1e2, 1e2, 1e4, 1e2, 1e2])


def counts_of(scene: Scene) -> NDArray:
    """(line, pixel, 5), with channel 3B."""
    percent, at_switch = 100 * scene.reflectance[..., :2], LOW_GAIN * (SWITCH_COUNT - DARK_COUNT)
    visible = np.minimum(DARK_COUNT + percent / LOW_GAIN, SWITCH_COUNT + (percent - at_switch) / HIGH_GAIN)
    counts = np.dstack([visible, SPACE_COUNT - scene.radiance / RADIANCE_PER_COUNT])
    return np.clip(np.round(counts), 1, MOST_COUNT)


def visible_terms() -> NDArray:
    """The slope and intercept of each gain, in percent, and the count between the two."""
    high_intercept = LOW_GAIN * (SWITCH_COUNT - DARK_COUNT) - HIGH_GAIN * SWITCH_COUNT
    return np.array([LOW_GAIN, -LOW_GAIN * DARK_COUNT, HIGH_GAIN, high_intercept, SWITCH_COUNT])


def _geometry(scene: Scene, columns: NDArray) -> tuple[NDArray, NDArray]:
    """Latitude and longitude; and the zenith angles and then the azimuths of the sun and the satellite. Scaled."""
    places = scene.places[:, columns]
    latitude, longitude = sphere.coordinates(places)
    satellite = (1 + scene.platform.altitude / sphere.EARTH_RADIUS) * orbit.nadir(scene.platform, scene.time)
    directions = sphere.sun_direction(scene.time)[:, None], satellite[:, None] - places
    zenith, azimuth = zip(*(sphere.look_angles(latitude, longitude, each) for each in directions), strict=True)
    angles = np.dstack([*zenith, *map(sphere.wrapped, azimuth)])
    return np.round(np.dstack([latitude, longitude]) * 1e4), np.round(angles * 100)


def set_time_and_place(lines: NDArray, scene: Scene) -> None:
    """Of records of NOAA's or AAPP's level 1b."""
    dates = [to_datetime(int(time)).timetuple() for time in scene.time]
    lines["year"], lines["day"] = [each.tm_year for each in dates], [each.tm_yday for each in dates]
    lines["milliseconds"] = scene.time % DAY // MILLISECOND
    lines["location"] = _geometry(scene, TIE_COLUMNS)[0]


def _aapp_lines(scene: Scene) -> bytes:
    whole = np.zeros(len(scene.time), f"V{AAPP_REST.itemsize}")
    lines, rest = whole.view(level1b.line_layout(AAPP_REST.itemsize, "<")), whole.view(AAPP_REST)
    set_time_and_place(lines, scene)
    lines["visible"] = np.round(visible_terms() * [1e10, 1e7, 1e10, 1e7, 1])
    lines["infrared"] = np.round(np.outer(RADIANCE_PER_COUNT, [0, -1e6, SPACE_COUNT * 1e6]))[:, None]
    angles = _geometry(scene, TIE_COLUMNS)[1]
    angles[..., 2] = 100 * sphere.wrapped((angles[..., 2] - angles[..., 3]) / 100)
    rest["switch"], rest["angles"], rest["counts"] = AAPP_3B, angles[..., :3], counts_of(scene)
    return whole.tobytes()


def _aapp_header(platform: Platform, start: int) -> bytes:
    header, date = np.zeros(1, AAPP_HEADER), to_datetime(start).timetuple()
    header[0] = b"SIM ", 5, 1, platform.noaa_code, level1b.HRPT, date.tm_year, date.tm_yday, ALL_BUT_3A, CONSTANTS
    return header.tobytes()


def aapp_parts(platform: Platform, time: NDArray, scenes: Iterable[Scene]) -> Iterator[bytes]:
    yield _aapp_header(platform, int(time[0]))
    yield from map(_aapp_lines, scenes)


def _eps_headers(kind: RecordClass, subclass: int, size: int, time: NDArray) -> NDArray:
    headers = np.zeros(len(time), RECORD_HEADER)
    headers["kind"], headers["subclass"], headers["size"] = kind, subclass, size
    headers["group"] = 0 if kind is RecordClass.MPHR else EPS_GROUP
    day, elapsed = np.divmod(time - YEAR_2000, DAY)
    headers["start"]["day"], headers["start"]["milliseconds"] = day, elapsed // MILLISECOND
    headers["stop"] = headers["start"]
    return headers


def _eps_lines(scene: Scene) -> bytes:
    """Metop has channel 3A by day."""
    lines = np.zeros(len(scene.time), EPS_LINE)
    lines["header"] = _eps_headers(RecordClass.MDR, 2, EPS_LINE.itemsize, scene.time)
    by_day = sphere.inner(scene.places[:, PIXELS // 2], sphere.sun_direction(scene.time)) > 0
    visible = scene.reflectance * IRRADIANCE / np.pi
    radiance = np.dstack([visible[..., :2], scene.radiance])
    radiance[by_day, :, 2] = visible[by_day, :, 2]
    lines["radiance"] = np.clip(np.round(radiance * EPS_SCALES), -32767, 32767).transpose(0, 2, 1)
    location, angles = _geometry(scene, EPS_COLUMNS)
    lines["end_location"], lines["location"] = np.split(location, [2], axis=1)
    lines["end_angles"], lines["angles"] = np.split(angles, [2], axis=1)
    lines["pixels"], lines["points"], lines["frame"] = PIXELS, len(EPS_COLUMNS) - 2, EPS_3A * by_day
    return lines.tobytes()


def _eps_time(time: int) -> str:
    return f"{to_datetime(int(time)):%Y%m%d%H%M%S}Z"


def eps_parts(platform: Platform, time: NDArray, scenes: Iterable[Scene]) -> Iterator[bytes]:
    def record(kind: RecordClass, subclass: int, data: bytes) -> bytes:
        return _eps_headers(kind, subclass, RECORD_HEADER.itemsize + len(data), time[:1]).tobytes() + data

    def text(fields: Iterable[tuple[str, int, object]]) -> bytes:
        return "".join(f"{name:30}= {value:>{width}}\n" for name, width, value in fields).encode()

    known = {
        "INSTRUMENT_ID": "AVHR",
        "PROCESSING_LEVEL": "1B",
        "SPACECRAFT_ID": platform.eps_code,
        "SENSING_START": _eps_time(time[0]),
        "SENSING_END": _eps_time(time[-1]),
        "FORMAT_MAJOR_VERSION": 10,
        "TOTAL_MDR": len(time),
    }
    main = [(name, width, known.get(name, fill * width)) for name, width, fill in MPHR_FIELDS]
    secondary = [("SRC_DATA_QUAL", 16, "0" * 16), ("EARTH_VIEWS_PER_SCANLINE", 5, PIXELS), ("NAV_SAMPLE_RATE", 3, 20)]
    constants = np.zeros(1, EPS_CONSTANTS)
    constants["sunlight"][..., 0], constants["constants"] = 10 * IRRADIANCE, CONSTANTS
    yield record(RecordClass.MPHR, 0, text(main))
    yield record(RecordClass.SPHR, 0, text(secondary))
    yield record(RecordClass.GIADR, 1, constants.tobytes())
    yield from map(_eps_lines, scenes)


def write_avhrr(
    folder: Path, platform: Platform, start: int, seconds: float, weather: Weather, report: Report = silent
) -> Path:
    """A few lines at a time. EPS has no times before 2000."""
    time = line_times(start, seconds)
    blocks = np.split(time, range(LINES_AT_ONCE, len(time), LINES_AT_ONCE))
    if platform.name.startswith("Metop") and start >= YEAR_2000:
        first, last = _eps_time(time[0]), _eps_time(time[-1])
        name, parts = f"AVHR_xxx_1B_{platform.eps_code}_{first}_{last}_simulated_avhrr_{last}.nat", eps_parts
    else:
        moment = to_datetime(start)
        name = f"hrpt_simulated-{platform.name.lower()}-avhrr_{moment:%Y%m%d_%H%M}_{moment.second:05}.l1b"
        parts = aapp_parts
    with (folder / name).open("wb") as file:
        file.writelines(
            parts(platform, time, (observe_avhrr(platform, each, weather) for each in reported(blocks, report)))
        )
    return folder / name
