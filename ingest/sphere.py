"""Geometry on a spherical Earth. Unit vectors have no seam at 180 degrees or at the poles."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from l2db.ingest.times import DAY, YEAR_2000

EARTH_RADIUS = 6371.0088  # km
GROUND_SPEED = 6.6  # km/s, of a polar orbiter's track


def unit_vectors(latitude: ArrayLike, longitude: ArrayLike) -> NDArray:
    north, east = np.radians(latitude), np.radians(longitude)
    from_axis = np.cos(north)
    return np.stack([from_axis * np.cos(east), from_axis * np.sin(east), np.sin(north)], axis=-1)


def coordinates(vectors: NDArray) -> tuple[NDArray, NDArray]:
    """Latitude and longitude of vectors of any length."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    return np.degrees(np.arctan2(z, np.sqrt(x * x + y * y))), np.degrees(np.arctan2(y, x))


def east_and_north(latitude: NDArray, longitude: NDArray) -> tuple[NDArray, NDArray]:
    """The local horizontal unit vectors."""
    east = unit_vectors(0 * latitude, longitude + 90)
    north = unit_vectors(latitude + 90, longitude)
    return east, north


def inner(left: NDArray, right: NDArray) -> NDArray:
    return np.einsum("...i,...i->...", left, right)


def wrapped(longitude: ArrayLike) -> NDArray:
    """From -180 up to 180."""
    return np.add(longitude, 180.0) % 360 - 180


def scan_angle(zenith_angle: ArrayLike, altitude: float | NDArray) -> NDArray:
    """Degrees from nadir at the satellite."""
    return np.degrees(np.arcsin(np.sin(np.radians(zenith_angle)) * EARTH_RADIUS / (EARTH_RADIUS + altitude)))


def zenith_angle(scan: ArrayLike, altitude: float) -> NDArray:
    """Degrees from the vertical at the ground."""
    return np.degrees(np.arcsin(np.sin(np.radians(scan)) * (EARTH_RADIUS + altitude) / EARTH_RADIUS))


def sun_direction(time: NDArray) -> NDArray:
    """Earth-fixed unit vectors, at times in microseconds since 1970.

    These are the low-precision formulae of the Astronomical Almanac, good to 0.1 degree.
    """
    days = time / DAY - (YEAR_2000 / DAY + 0.5)  # since noon on 1 January 2000
    mean_anomaly = np.radians(357.528 + 0.9856003 * days)
    mean_longitude = 280.460 + 0.9856474 * days
    ecliptic_longitude = np.radians(mean_longitude + 1.915 * np.sin(mean_anomaly) + 0.020 * np.sin(2 * mean_anomaly))
    obliquity = np.radians(23.439)
    right_ascension = np.degrees(np.arctan2(np.cos(obliquity) * np.sin(ecliptic_longitude), np.cos(ecliptic_longitude)))
    declination = np.degrees(np.arcsin(np.sin(obliquity) * np.sin(ecliptic_longitude)))
    sidereal_angle = 280.46061837 + 360.98564736629 * days  # of Greenwich
    return unit_vectors(declination, right_ascension - sidereal_angle)


def look_angles(latitude: NDArray, longitude: NDArray, direction: NDArray) -> tuple[NDArray, NDArray]:
    """Zenith angle, and azimuth clockwise from north, of a direction seen from the ground."""
    east_axis, north_axis = east_and_north(latitude, longitude)
    east = inner(east_axis, direction)
    north = inner(north_axis, direction)
    up = inner(unit_vectors(latitude, longitude), direction)
    zenith = np.degrees(np.arctan2(np.hypot(east, north), up))
    azimuth = np.degrees(np.arctan2(east, north)) % 360
    return zenith, azimuth
