"""What clear sea and land may reflect. Like the pixels' own, these reflectances are not divided by the sun's cosine."""

import numpy as np
from numpy.typing import NDArray

from l2db.ingest import planck
from l2db.retrieval.maia.pixels import Pixels

RAYLEIGH_1, RAYLEIGH_2 = 0.055, 0.019  # optical depths in channels 1 and 2
SEA_OFFSET = 0.04  # for aerosol, foam and the water itself
TWILIGHT_OFFSET = 0.006  # for the noise, and the light of the sky under a low sun
CALM_SLOPES, SLOPES_PER_WIND = 0.003, 0.00512  # Cox and Munk's mean square slope of the sea; for each m/s
WIND_FACTORS = (0.4, 2.0)  # how wrong the first guess of the wind may be
WATER_REFLECTANCE = 0.021  # at normal incidence
WAVENUMBER_3B, SUNLIGHT_3B = (
    np.array(2670.0),
    4.4,
)  # cm-1; the radiance of white ground under an overhead sun, through the air


def _sun(pixels: Pixels) -> NDArray:
    return np.maximum(pixels.sun_cosine, 0)


def _rayleigh(pixels: Pixels, depth: float) -> NDArray:
    """Scattered once."""
    sun, view = np.maximum(pixels.sun_cosine, 1e-3), pixels.view_cosine
    phase = 0.75 * (1 + pixels.phase_cosine**2)
    return sun * phase / (4 * (sun + view)) * -np.expm1(-depth * (1 / sun + 1 / view))


def reflectance_3b(pixels: Pixels) -> NDArray:
    """What channel 3B has beyond the emission that channel 4 implies."""
    return (planck.radiance(pixels.t3, WAVENUMBER_3B) - planck.radiance(pixels.t4, WAVENUMBER_3B)) / SUNLIGHT_3B


def glint(pixels: Pixels, wind_speed: NDArray) -> NDArray:
    """The most that the waves mirror, after Cox and Munk, in any wind near that one."""
    incidence = np.sqrt((1 + pixels.phase_cosine) / 2)  # the cosine, on the facets that mirror the sun
    facet = np.clip((pixels.sun_cosine + pixels.view_cosine) / (2 * incidence), 0.1, 1)  # the cosine of their tilt
    slope = 1 / facet**2 - 1
    # Facets of a given slope are commonest when that is the mean.
    mean_slope = np.clip(slope, *(CALM_SLOPES + SLOPES_PER_WIND * each * np.abs(wind_speed) for each in WIND_FACTORS))
    fresnel = WATER_REFLECTANCE + (1 - WATER_REFLECTANCE) * (1 - incidence) ** 5
    return fresnel * np.exp(-slope / mean_slope) / (4 * mean_slope * pixels.view_cosine * facet**4)


def brightest_sea(pixels: Pixels, mirrored: NDArray) -> NDArray:
    """In channel 2."""
    return _rayleigh(pixels, RAYLEIGH_2) + mirrored + SEA_OFFSET * _sun(pixels) + TWILIGHT_OFFSET


def brightest_land(pixels: Pixels, albedo: NDArray | float) -> NDArray:
    """In channel 1."""
    return _rayleigh(pixels, RAYLEIGH_1) + albedo * _sun(pixels) + TWILIGHT_OFFSET
