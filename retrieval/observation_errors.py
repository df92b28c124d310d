"""The errors of the measurement: noise, and what the forward model cannot represent."""

import numpy as np
from numpy.typing import NDArray

from l2db.ingest.batch import PerChannel, PerFov
from l2db.retrieval.channels import ChannelSet
from l2db.retrieval.forward.spectroscopy import SUNLIT_FROM
from l2db.retrieval.fovs import Fovs
from l2db.retrieval.inverse import elements
from l2db.retrieval.inverse.operator import ViewingGeometry, linearise
from l2db.retrieval.settings import Science

ANY_SCENE = 250.0  # K: keeps the variance of a missing channel finite
# K by GHz: what real emissivities, line shapes and thin ice leave in the microwave, beyond the forward model's own fit.
SCENE_ERRORS = {31.4: 0.3, 50.3: 1.5, 51.76: 1.2, 52.8: 0.4, 53.5: 0.0, 70.0: 0.0, 85.0: 1.0, 165.0: 1.0, 183.0: 0.8}
# The same, where half of the footprint is land: one skin temperature and one elevation then stand for two surfaces.
COAST_ERRORS = {51.76: 1.0, 52.8: 0.5, 53.6: 0.4, 54.4: 0.0, 70.0: 0.0, 85.0: 1.0, 166.0: 1.0, 183.0: 0.0}
SHORT_WAVE_ERROR_BY_NIGHT, SHORT_WAVE_ERROR_BY_DAY = 0.3, 3.0  # K
SUNLIT_ERROR = 0.5  # K: in the 4.3 micrometre band by day
COLD_SCENE = 262.0  # K, at 11 micrometres
HORIZON = 90.0  # degrees
ICE_ERROR, RAIN_ERROR = 0.07, 0.07  # of their effects
NO_ICE = -20.0  # ln kg/m2
# The state's last microwave emissivity of land and ice is that at 160 GHz. Channels far above it take that one.
LAST_NODE, FAR_ABOVE = 3, 200.0  # its place among the nodes; GHz
DRIFT_PER_OCTAVE = 0.04  # how far their own emissivity may be from it, as on snow and sand


def _sunlit(fovs: Fovs) -> PerFov:
    return ~(fovs.solar_zenith_angle > HORIZON)


def scene_variance(channels: ChannelSet, errors: dict[float, float] = SCENE_ERRORS) -> NDArray:
    """K² by channel."""
    error = np.interp(channels.frequency, list(errors), list(errors.values()))
    return np.where(channels.infrared, 0, error**2)


def error_variance(channels: ChannelSet, fovs: Fovs, settings: Science) -> PerChannel:
    """K²."""
    scene = np.nan_to_num(fovs.measurement, nan=ANY_SCENE)
    variance = (channels.noise(settings, scene) * fovs.noise_factor) ** 2 + channels.model_error(settings) ** 2
    # A learned variance can only raise it: errors are correlated between channels, and the solver's are not.
    variance = np.fmax(variance, fovs.learned_variance)

    mixed = 4 * fovs.land_fraction * (1 - fovs.land_fraction)
    variance += scene_variance(channels) + scene_variance(channels, COAST_ERRORS) * mixed[:, None]

    sunlit = _sunlit(fovs)[:, None]
    variance += channels.short_wave * np.where(sunlit, SHORT_WAVE_ERROR_BY_DAY, SHORT_WAVE_ERROR_BY_NIGHT) ** 2
    reflected = SUNLIT_ERROR * np.maximum(channels.noise_growth(scene), 1)
    return variance + sunlit * (channels.wavenumber > SUNLIT_FROM) * reflected**2


def emissivity_drift(channels: ChannelSet) -> NDArray:
    """By channel."""
    octaves = np.log2(channels.wavenumber / elements.EMISSIVITY_NODES[LAST_NODE])
    return np.where(~channels.infrared & (channels.frequency > FAR_ABOVE), DRIFT_PER_OCTAVE * octaves, 0)


def drift_variance(channels: ChannelSet, jacobian: NDArray) -> PerChannel:
    """K², from the (case, element, channel) Jacobian. It counts only where the air is dry enough to show the ground."""
    return np.square(jacobian[:, elements.EMISSIVITY + LAST_NODE] * emissivity_drift(channels))


def scattering_variance(channels: ChannelSet, fovs: Fovs, geometry: ViewingGeometry, states: NDArray) -> PerChannel:
    """K²: real particles are not spheres in slabs, so the model errs by a share of what they do to each channel."""
    clear, _ = linearise(channels.operator, geometry, states[:, : elements.SIZE], jacobian=False)
    no_ice = states.copy()
    no_ice[:, elements.SNOW : elements.FILL] = NO_ICE
    rain, _ = linearise(channels.operator, geometry, no_ice, jacobian=False)
    by_ice = np.nan_to_num(fovs.measurement - rain)
    return ~channels.infrared * ((ICE_ERROR * by_ice) ** 2 + (RAIN_ERROR * (rain - clear)) ** 2)


def without_glare(channels: ChannelSet, fovs: Fovs) -> PerChannel:
    """Over a cold scene by day, the short-wave windows hold little but sunlight, and are far from linear in it."""
    glare = _sunlit(fovs) & (channels.key_temperatures(fovs.measurement).um_11 < COLD_SCENE)
    return np.where(glare[:, None] & channels.short_wave, np.nan, fovs.measurement)
