"""Where a sun-synchronous platform looks. Its orbit is circular, and a function of the time alone."""

import numpy as np
from numpy.typing import NDArray

from l2db.ingest import sphere
from l2db.ingest.catalogue import Instrument, Platform
from l2db.ingest.swath import Swath
from l2db.ingest.times import DAY, SECOND

GRAVITATIONAL_PARAMETER = 398_600.4  # km3/s2
INCLINATION = np.radians(98.7)
PIXEL_OFFSET = np.radians(0.625)  # of each of IASI's four pixels from its view's axis, each way


def period(platform: Platform) -> float:
    """Seconds."""
    return float(2 * np.pi * np.sqrt((sphere.EARTH_RADIUS + platform.altitude) ** 3 / GRAVITATIONAL_PARAMETER))


def _frame(platform: Platform, time: NDArray) -> tuple[NDArray, NDArray]:
    """Earth-fixed unit vectors: to the platform, and along its motion."""
    phase = 2 * np.pi * (time / SECOND / period(platform) + platform.wmo_code / 4.3)
    node = 15 * platform.equator_crossing - 360 * (time % DAY) / DAY
    towards, east = sphere.unit_vectors(0 * node, node), sphere.unit_vectors(0 * node, node + 90)
    ahead = east * np.cos(INCLINATION) + np.array([0, 0, np.sin(INCLINATION)])
    cosine, sine = np.cos(phase)[..., None], np.sin(phase)[..., None]
    return cosine * towards + sine * ahead, cosine * ahead - sine * towards


def nadir(platform: Platform, time: NDArray) -> NDArray:
    return _frame(platform, time)[0]


def blank_pass(platform: Platform, instrument: Instrument, start: int, seconds: float) -> Swath:
    """The lines that begin in that period, with their places and angles."""
    step = instrument.scan_period * SECOND
    numbers = np.arange(np.ceil(start / step), np.ceil((start + seconds * SECOND) / step))
    swath = Swath.blank(platform, instrument, (np.round(numbers * (step / 1000)) * 1000).astype(np.int64))
    swath.orbit[:] = swath.time / SECOND // period(platform) % 100_000
    view, pixel = np.divmod(np.arange(instrument.positions), instrument.pixels_per_view)
    offset = PIXEL_OFFSET * (instrument.pixels_per_view > 1)
    across = np.radians((view - view[-1] / 2) * instrument.step_angle) + offset * np.array([1, 1, -1, -1])[pixel]
    along = offset * np.array([1, -1, -1, 1])[pixel]
    up, forward = _frame(platform, swath.view_time)
    ray = -up * np.cos(across)[:, None] + np.cross(forward, up) * np.sin(across)[:, None] + forward * along[:, None]
    ray /= np.linalg.norm(ray, axis=-1, keepdims=True)
    height, down = 1 + platform.altitude / sphere.EARTH_RADIUS, -sphere.inner(ray, up)
    ground = height * up + (height * down - np.sqrt(1 - height**2 * (1 - down**2)))[..., None] * ray
    place = swath.fields["latitude"], swath.fields["longitude"] = sphere.coordinates(ground)
    swath.fields["zenith_angle"], swath.fields["azimuth_angle"] = sphere.look_angles(*place, -ray)
    sun = sphere.look_angles(*place, sphere.sun_direction(swath.view_time))
    swath.fields["solar_zenith_angle"], swath.fields["solar_azimuth_angle"] = sun
    return swath
