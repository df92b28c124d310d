"""The infrared thresholds of each footprint. They come from the forward model, and not from MAIA's tables.

AAPP 8.6.5 makes a threshold the mean over clear air, plus two standard deviations, plus noise. Here the mean and the
deviation are those of the footprint's first guess, which holds the forecast if there is one. The forward model has no
AVHRR channels, so HIRS's windows stand in for them.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from l2db.ingest.batch import Batch, PerFov
from l2db.ingest.catalogue import platform_named
from l2db.retrieval.channels import ChannelSet, channel_set
from l2db.retrieval.flags import Flag, has
from l2db.retrieval.fovs import Fovs
from l2db.retrieval.guess.choice import first_guess
from l2db.retrieval.inverse import elements
from l2db.retrieval.inverse.operator import linearise, viewing_geometry
from l2db.retrieval.prepare.topography import footprint_surface
from l2db.retrieval.settings import Science
from l2db.retrieval.soundings import SurfaceType

STAND_IN = "NOAA-19"  # whose HIRS serves every platform, since Metop-C has none
# AVHRR 3B, 4 and 5 from HIRS 19, 8 and 10. Channel 5, at 835 cm-1, lies between HIRS 8, at 900, and HIRS 10, at 802.
HIRS_CHANNELS = np.array([19, 8, 10]) - 1
FROM_HIRS = np.array([[1, 0, 0], [0, 1, 0], [0, 0.55, 0.45]])
# What is tested, from channels 3B, 4 and 5: -T4, T4 - T5, T4 - T3 and T3 - T5. Cloud makes each of them greater.
TESTED = np.array([[0, -1, 0], [0, 1, -1], [-1, 1, 0], [1, 0, -1]])
DEVIATIONS = 2.0
# K, for each of those: the noise, the stand-in channels' error, and what varies within a footprint.
SEA_MARGINS, LAND_MARGINS = np.array([1.5, 0.4, 1.2, 0.8]), np.array([2.0, 0.7, 1.0, 1.0])
NOISE_3B, NOISE_TEMPERATURE, NOISE_DOUBLING = 0.1, 290.0, 13.0  # K at that scene; K colder for each doubling
FREEZING_SEA = 274.95  # K: under it there may be ice, which is as cold and uneven as land
SURFACE_SAMPLES, MAP_ERROR = 5, 15.0  # each way; km
ANY_SKIN, SPLIT_WINDOW_ERROR = 100.0, np.array([[0.1, 0.1], [0.1, 0.3]])  # K²; the covariance of channels 4 and 5
CHUNK = 768  # FOVs at a time: each has two covariance matrices of 16 kB
NO_SUN = 180.0


@dataclass(kw_only=True, eq=False, repr=False)
class Thresholds(Batch):
    """With what else the tests need to know of a footprint. Temperatures are in K."""

    least_t4: PerFov
    most_t4_t5: PerFov
    most_t4_t3: PerFov
    most_t3_t5: PerFov
    clear_sky: NDArray  # (fov, 3): channels 3B, 4 and 5 with no cloud and no sun
    skin_temperature: PerFov  # of the first guess
    skin_gain: NDArray  # (fov, 2): the change of skin temperature for each K by which channels 4 and 5 exceed those
    wind_speed: PerFov  # m/s
    elevation: PerFov  # m
    has_land: PerFov
    has_sea: PerFov
    open_sea: PerFov
    desert: PerFov


def _skin_gain(covariance: NDArray, jacobian: NDArray) -> NDArray:
    """A split window for this air: the best linear estimate from channels 4 and 5, with nothing known of the skin."""
    covariance[:, elements.SKIN, elements.SKIN] += ANY_SKIN
    cross = covariance @ jacobian
    return np.linalg.solve(jacobian.mT @ cross + SPLIT_WINDOW_ERROR, cross[:, elements.SKIN, :, None])[..., 0]


def _of_chunk(channels: ChannelSet, fovs: Fovs, length: NDArray, settings: Science) -> Thresholds:
    states, covariance = first_guess(channels, fovs, settings, with_errors=True).guess
    of_cloud = np.r_[elements.LIQUIDS, elements.CLOUD_AMOUNT]
    states[:, of_cloud] = 0
    stand_in = platform_named(STAND_IN)
    operator = channel_set(stand_in, stand_in.usual_infrared, channels.co2, channels.folder).operator
    secant = np.repeat(fovs.grid_secant[:, None], operator.model.channels, axis=1)
    geometry = viewing_geometry(secant, fovs.standard_pressure, np.full(len(fovs), NO_SUN))
    clear, jacobian = (each[..., HIRS_CHANNELS] @ FROM_HIRS.T for each in linearise(operator, geometry, states))
    jacobian[:, of_cloud] = 0

    land = footprint_surface(fovs.latitude, fovs.longitude, length + MAP_ERROR, channels.folder, SURFACE_SAMPLES)
    has_land, skin = land.land_fraction > 0, states[:, elements.SKIN]
    open_sea = ~has_land & ~has(fovs.flags, Flag.SEA_ICE) & (skin > FREEZING_SEA)
    slopes = jacobian @ TESTED.T
    variance = (slopes * (covariance @ slopes)).sum(axis=1)
    noise_3b = NOISE_3B * 2 ** ((NOISE_TEMPERATURE - clear[:, :1]) / NOISE_DOUBLING)
    variance += (noise_3b * TESTED[:, 0]) ** 2
    limits = clear @ TESTED.T + DEVIATIONS * np.sqrt(variance) + np.where(open_sea[:, None], SEA_MARGINS, LAND_MARGINS)
    return Thresholds(
        least_t4=-limits[:, 0],
        most_t4_t5=limits[:, 1],
        most_t4_t3=limits[:, 2],
        most_t3_t5=limits[:, 3],
        clear_sky=clear,
        skin_temperature=skin,
        skin_gain=_skin_gain(covariance, jacobian[..., 1:]),
        wind_speed=states[:, elements.WIND],
        elevation=fovs.elevation,
        has_land=has_land,
        has_sea=land.land_fraction < 1,
        open_sea=open_sea,
        desert=fovs.surface_type == SurfaceType.DESERT,
    )


def thresholds_of(channels: ChannelSet, fovs: Fovs, length: NDArray, settings: Science) -> Thresholds:
    """`length` is that of each footprint, in km."""
    chunks = [slice(first, first + CHUNK) for first in range(0, len(fovs), CHUNK)]
    return Thresholds.concatenate([_of_chunk(channels, fovs[rows], length[rows], settings) for rows in chunks])
