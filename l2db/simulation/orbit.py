"""Where a sun-synchronous platform looks. Its orbit is circular, and a function of the time alone."""

import numpy as np
from numpy.typing import NDArray

from l2db.ingest import sphere
from l2db.ingest.catalogue import Instrument, Platform
from l2db.ingest.swath import Swath
from l2db.ingest.times import DAY, MILLISECOND, SECOND

GRAVITATIONAL_PARAMETER = 398_600.4  # km3/s2
INCLINATION = np.radians(98.7)
DEGREES_PER_HOUR = 15  # of local solar time
CODES_PER_ORBIT = 4.3  # arbitrary: it spreads the platforms round their orbits by their WMO codes
ORBIT_NUMBERS = 100_000  # after which they start again

# Four pixels that are seen in one step lie at the corners of a square about its axis, as IASI's do.
PIXEL_OFFSET = np.radians(0.625)
CORNERS_ACROSS = np.array([1, 1, -1, -1])
CORNERS_ALONG = np.array([1, -1, -1, 1])


def period(platform: Platform) -> float:
    """Seconds."""
    radius = sphere.EARTH_RADIUS + platform.altitude
    return float(2 * np.pi * np.sqrt(radius**3 / GRAVITATIONAL_PARAMETER))


def _frame(platform: Platform, time: NDArray) -> tuple[NDArray, NDArray]:
    """Earth-fixed unit vectors: to the platform, and along its motion."""
    node_longitude = DEGREES_PER_HOUR * platform.equator_crossing - 360 * (time % DAY) / DAY
    equator = np.zeros_like(node_longitude)
    to_node = sphere.unit_vectors(equator, node_longitude)
    east_at_node = sphere.unit_vectors(equator, node_longitude + 90)
    motion_at_node = east_at_node * np.cos(INCLINATION) + np.array([0, 0, np.sin(INCLINATION)])

    phase = 2 * np.pi * (time / SECOND / period(platform) + platform.wmo_code / CODES_PER_ORBIT)
    cosine = np.cos(phase)[..., None]
    sine = np.sin(phase)[..., None]
    up = cosine * to_node + sine * motion_at_node
    forward = cosine * motion_at_node - sine * to_node
    return up, forward


def nadir(platform: Platform, time: NDArray) -> NDArray:
    """Earth-fixed unit vectors."""
    up, _ = _frame(platform, time)
    return up


def _line_times(instrument: Instrument, start: int, seconds: float) -> NDArray:
    """The multiples of the scan period in that time, to the millisecond."""
    scan_period = instrument.scan_period * SECOND
    numbers = np.arange(np.ceil(start / scan_period), np.ceil((start + seconds * SECOND) / scan_period))
    return (np.round(numbers * (scan_period / MILLISECOND)) * MILLISECOND).astype(np.int64)


def _pointing(instrument: Instrument, horn: int) -> tuple[NDArray, NDArray]:
    """(position,) radians from nadir, across and along the track."""
    step, pixel = np.divmod(np.arange(instrument.positions), instrument.pixels_per_step)
    across = np.radians((step - step[-1] / 2) * instrument.step_angle)
    if instrument.horns:
        # A turning mirror turns the pattern of the horns with it.
        aside, ahead = np.radians(instrument.horns[horn].offset)
        cosine, sine = np.cos(across), np.sin(across)
        return across + aside * cosine - ahead * sine, aside * sine + ahead * cosine
    if instrument.pixels_per_step == 1:
        return across, np.zeros_like(across)
    corner = pixel % len(CORNERS_ACROSS)
    return across + PIXEL_OFFSET * CORNERS_ACROSS[corner], PIXEL_OFFSET * CORNERS_ALONG[corner]


def _lines_of_sight(instrument: Instrument, horn: int, up: NDArray, forward: NDArray) -> NDArray:
    """(line, position, 3) unit vectors from the platform."""
    across, along = _pointing(instrument, horn)
    sideways = np.cross(forward, up)
    ray = -up * np.cos(across)[:, None] + sideways * np.sin(across)[:, None] + forward * along[:, None]
    return ray / np.linalg.norm(ray, axis=-1, keepdims=True)


def _ground(platform: Platform, up: NDArray, ray: NDArray) -> NDArray:
    """Where each ray first meets the Earth, in Earth radii."""
    orbit_radius = 1 + platform.altitude / sphere.EARTH_RADIUS
    cosine = -sphere.inner(ray, up)  # of the angle from nadir
    slant_range = orbit_radius * cosine - np.sqrt(1 - orbit_radius**2 * (1 - cosine**2))
    return orbit_radius * up + slant_range[..., None] * ray


def scan(platform: Platform, time: NDArray, across: NDArray) -> tuple[NDArray, NDArray]:
    """(line, angle, 3) unit vectors, of a scan that takes no time: to the ground, and from there to the platform."""
    up, forward = _frame(platform, time[:, None])
    ray = -up * np.cos(across)[:, None] + np.cross(forward, up) * np.sin(across)[:, None]
    return _ground(platform, up, ray), -ray


def blank_pass(platform: Platform, instrument: Instrument, start: int, seconds: float) -> Swath:
    """The lines that begin in that period, with their places and angles."""
    swath = Swath.blank(platform, instrument, _line_times(instrument, start, seconds))
    swath.orbit[:] = swath.time / SECOND // period(platform) % ORBIT_NUMBERS
    up, forward = _frame(platform, swath.fov_time)
    sun = sphere.sun_direction(swath.fov_time)
    for number, horn in enumerate(swath.by_horn()):
        ray = _lines_of_sight(instrument, number, up, forward)
        horn.latitude[:], horn.longitude[:] = place = sphere.coordinates(_ground(platform, up, ray))
        horn.zenith_angle[:], horn.azimuth_angle[:] = sphere.look_angles(*place, -ray)
        horn.solar_zenith_angle[:], horn.solar_azimuth_angle[:] = sphere.look_angles(*place, sun)
    return swath
