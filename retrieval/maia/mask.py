"""MAIA's series of tests (AAPP 8.6.4, tables 8 to 17). A pixel is cloudy if any test fires, unless it is snow or ice.

A comparison with NaN is false, so a test that lacks its channel does not fire.
"""

import numpy as np
from numpy.typing import NDArray

from l2db.retrieval.maia import sunlight
from l2db.retrieval.maia.pixels import Pixels
from l2db.retrieval.maia.thresholds import Thresholds

DAY, NIGHT = np.cos(np.radians([83.0, 90.0]))  # the sun's cosine at their limits
SATURATED_3B = 320.0  # K
UNEVEN_SEA = 0.2  # K
LEAST_LAND_INDEX = -0.04  # (A2 - A1) / (A2 + A1), which tells land from sea along a coast
# There is no atlas of albedo. Ground may be as bright as sand only where it is about as warm as clear air would be.
VEGETATION, SAND, WARM_WITHIN = 0.2, 0.5, 2.0  # albedo; K
SAND_COLOUR = 1.03  # A2 over A1: cloud is grey, and sand is redder
DESERT_T4_T3, DESERT_T4_T5 = 2.0, 0.0  # K
SOME_GLINT, GLINT_A2, GLINT_T3_T4, GLINT_RATIO = 0.02, 0.15, 5.0, 170.0  # reflectances; K; K for a reflectance of 1
WARMEST_SNOW, SNOW_ALLOWANCE, SNOW_T4_T5 = 279.15, 5.0, (-0.2, 2.0)  # K
MOUNTAIN = 700.0  # m
SHADOW_A2, SNOW_3A, SNOW_3B = 0.2, 0.17, 0.05  # reflectances under an overhead sun


def _snow_or_ice(pixels: Pixels, limits: Thresholds, bright: NDArray) -> NDArray:
    """They are bright at 0.6 micrometres and dark at 1.6 and 3.7, where water cloud is bright too."""
    sun, split, mountain = pixels.sun_cosine, pixels.t4 - pixels.t5, limits.elevation > MOUNTAIN
    dark = (sunlight.reflectance_3b(pixels) < SNOW_3B * sun) | (pixels.a3 < SNOW_3A * sun)
    cold = (pixels.t4 <= WARMEST_SNOW) & (pixels.t4 >= limits.least_t4 - SNOW_ALLOWANCE)
    no_cirrus = mountain | ((split >= SNOW_T4_T5[0]) & (split <= SNOW_T4_T5[1]))
    return ~limits.open_sea & bright & (pixels.a2 >= SHADOW_A2 * sun) & dark & cold & no_cirrus


def _cloud_in_glint(pixels: Pixels) -> NDArray:
    """For its brightness at 0.9 micrometres, the sea mirrors more at 3.7 than cloud reflects."""
    reflected, sun = pixels.t3 - pixels.t4, pixels.sun_cosine
    bright = (pixels.a2 > GLINT_A2 * sun) & (pixels.t3 < SATURATED_3B)
    return bright & (reflected > GLINT_T3_T4 * sun) & (reflected < GLINT_RATIO * pixels.a2)


def _is_sand(pixels: Pixels, limits: Thresholds) -> NDArray:
    """Quartz emits less at 11 micrometres than at 12."""
    return limits.has_land & (pixels.t4 - pixels.t5 < DESERT_T4_T5) & (pixels.t4 > WARMEST_SNOW)


def _low_cloud(pixels: Pixels, limits: Thresholds) -> NDArray:
    """Droplets emit less at 3.7 micrometres than at 11. So does sand."""
    excess = pixels.t4 - pixels.t3 - limits.most_t4_t3
    return (excess > DESERT_T4_T3 * limits.desert) & ~_is_sand(pixels, limits)


def _bright(pixels: Pixels, limits: Thresholds, mirrored: NDArray) -> NDArray:
    above_sea = pixels.a2 > sunlight.brightest_sea(pixels, mirrored)
    warm = (pixels.t4 > limits.clear_sky[:, 1] - WARM_WITHIN) & (pixels.t4 > WARMEST_SNOW)
    may_be_sand = (warm | limits.desert | _is_sand(pixels, limits)) & (pixels.a2 > SAND_COLOUR * pixels.a1)
    above_land = pixels.a1 > sunlight.brightest_land(pixels, np.where(may_be_sand, SAND, VEGETATION))
    like_land = pixels.a2 - pixels.a1 >= LEAST_LAND_INDEX * (pixels.a2 + pixels.a1)
    by_day = np.where(like_land, above_land, above_sea)
    on_coast = np.where(pixels.sun_cosine > DAY, by_day, above_land & above_sea)
    return np.select([~limits.has_land, ~limits.has_sea], [above_sea, above_land], on_coast)


def is_cloudy(pixels: Pixels, limits: Thresholds) -> NDArray:
    """`limits` has a row for each pixel."""
    day, night = pixels.sun_cosine > DAY, pixels.sun_cosine < NIGHT
    mirrored = sunlight.glint(pixels, limits.wind_speed)
    bright = ~night & _bright(pixels, limits, mirrored)
    in_glint = day & limits.open_sea & (mirrored > SOME_GLINT)
    tests = [
        pixels.t4 < limits.least_t4,
        pixels.t4 - pixels.t5 > limits.most_t4_t5,
        _low_cloud(pixels, limits),
        night & (pixels.t3 - pixels.t5 > limits.most_t3_t5),
        limits.open_sea & (pixels.local_deviation > UNEVEN_SEA),
        bright,
        in_glint & _cloud_in_glint(pixels),
    ]
    return np.any(tests, axis=0) & ~_snow_or_ice(pixels, limits, bright)
