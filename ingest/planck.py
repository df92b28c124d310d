"""Planck's function with band correction. Wavenumbers are in cm-1, radiances in mW m-2 sr-1 cm."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

FIRST_RADIATION_CONSTANT = 1.191042972e-5  # mW m-2 sr-1 cm4
SECOND_RADIATION_CONSTANT = 1.438776877  # K cm
COSMIC_BACKGROUND = 2.7255  # K


def radiance(temperature: ArrayLike, wavenumber: NDArray, offset: ArrayLike = 0.0, slope: ArrayLike = 1.0) -> NDArray:
    effective = np.add(offset, np.multiply(slope, temperature))
    return FIRST_RADIATION_CONSTANT * wavenumber**3 / np.expm1(SECOND_RADIATION_CONSTANT * wavenumber / effective)


def brightness_temperature(
    radiance: NDArray, wavenumber: NDArray, offset: ArrayLike = 0.0, slope: ArrayLike = 1.0
) -> NDArray:
    """NaN where the radiance is not positive."""
    positive = np.where(radiance > 0, radiance, np.nan)
    effective = SECOND_RADIATION_CONSTANT * wavenumber / np.log1p(FIRST_RADIATION_CONSTANT * wavenumber**3 / positive)
    return (effective - offset) / slope
