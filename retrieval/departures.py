"""Observed less calculated, where a forecast or a sonde says what the air is."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from l2db.ingest.batch import Batch, PerChannel, PerFov
from l2db.retrieval.channels import ChannelSet
from l2db.retrieval.flags import Flag, has
from l2db.retrieval.forward.layout import HUMIDITY, OZONE, TEMPERATURE
from l2db.retrieval.fovs import Fovs
from l2db.retrieval.guess.choice import first_guess
from l2db.retrieval.inverse import elements
from l2db.retrieval.inverse.operator import linearise
from l2db.retrieval.key_channels import Key
from l2db.retrieval.rain_or_clear import screened
from l2db.retrieval.settings import Science

# The reference is taken as it is: the climatology only fills in between and above its levels.
TRUSTED = {"temperature_error": 0.1, "humidity_error": 0.03, "correlation_length": 0.02, "skin_error": (0.1, 4.0)}
MOST_UNKNOWN = 0.35  # K: what the surface, cloud or ozone may add to a departure that is used
MOST_UNKNOWN_AT_SEA = 12.0  # K: the emissivity of open sea is known, and errors of its wind average out
MOST_UNMEASURED = 1.5  # K: what the air above the reference's top may add
MOST_SOLID = 0.05  # of a beam over open sea
HIGH_CLOUD, THIN_LIQUID = 250.0, 0.1  # hPa; kg/m2
CLEAR_TOLERANCE = 0.8  # K
CLEAR_PERCENTILE, POSITION_BANDS, MODE_STEPS = 85, 7, 3


@dataclass(kw_only=True, eq=False, repr=False)
class Departures(Batch):
    departure: PerChannel  # K; NaN where the reference cannot say what should have been seen
    sees_cloud: PerChannel
    microwave_clearness: PerFov  # K: cloud only lowers it. NaN off open sea
    infrared_clearness: PerFov
    states: NDArray  # (fov, element) of the reference


def departures(channels: ChannelSet, fovs: Fovs, settings: Science) -> Departures:
    """The reference is the background of the FOVs."""
    fovs = screened(channels, fovs, settings)
    assert fovs.background is not None
    trusting = settings.changed(
        forecast=TRUSTED, guess={"source": "forecast"}, inversion={"method": "optimal-estimation"}
    )
    prior = first_guess(channels, fovs, trusting).prior
    open_sea = fovs.open_sea & (prior.mean[:, elements.SOLID_SHARE] < MOST_SOLID)
    states = prior.mean.copy()
    states[:, elements.LIQUIDS] = 0
    states[:, elements.CLOUD_AMOUNT] = 0
    states[:, elements.LOG_CLOUD_PRESSURE] = np.log(HIGH_CLOUD)
    calculated, jacobian = linearise(channels.operator, fovs.geometry(), states)

    def unknown(part: slice) -> NDArray:
        """The spread that those elements give each channel."""
        slopes = jacobian[:, part]
        variance = np.einsum("vec,vec->vc", prior.covariance[:, part, part] @ slopes, slopes)
        return np.sqrt(np.maximum(variance, 0))

    usable = unknown(slice(elements.SKIN, None)) < np.where(open_sea, MOST_UNKNOWN_AT_SEA, MOST_UNKNOWN)[:, None]
    usable &= unknown(elements.SCORES[TEMPERATURE]) < MOST_UNMEASURED
    usable &= unknown(elements.SCORES[OZONE]) < MOST_UNKNOWN
    usable &= ~channels.short_wave | has(fovs.flags, Flag.NIGHT)[:, None]
    usable &= fovs.background.known[:, None]
    departure = np.where(usable, fovs.measurement - calculated, np.nan)
    by_liquid = np.abs(jacobian[:, elements.LIQUIDS]).max(axis=1)
    cloud_effect = np.abs(jacobian[:, elements.CLOUD_AMOUNT]) + THIN_LIQUID * by_liquid

    # Liquid warms 31 GHz more than 23 GHz; an error in the reference's vapour does the reverse.
    # A sounder without those has 50 GHz, which liquid warms far more than vapour does.
    key = channels.key_temperatures(departure)
    by_vapour = channels.key_temperatures(np.linalg.norm(jacobian[:, elements.SCORES[HUMIDITY]], axis=1))
    if Key.GHZ_31 in channels.keys:
        lack_of_liquid = key.ghz_23 * by_vapour.ghz_31 / by_vapour.ghz_23 - key.ghz_31
    else:
        lack_of_liquid = -key.ghz_50
    return Departures(
        departure=departure,
        sees_cloud=cloud_effect > MOST_UNKNOWN / 2,
        microwave_clearness=np.where(open_sea, lack_of_liquid, np.nan),
        infrared_clearness=np.where(open_sea, key.um_11, np.nan),
        states=states,
    )


def _in_upper_mode(values: NDArray, bands: NDArray) -> NDArray:
    inside = np.zeros(len(values), bool)
    for band in np.unique(bands[np.isfinite(values)]):
        rows = np.flatnonzero((bands == band) & np.isfinite(values))
        mode = np.percentile(values[rows], CLEAR_PERCENTILE, method="nearest")
        for _ in range(MODE_STEPS):
            mode = np.percentile(values[rows][np.abs(values[rows] - mode) <= CLEAR_TOLERANCE], 50, method="nearest")
        inside[rows] = np.abs(values[rows] - mode) <= CLEAR_TOLERANCE
    return inside


def without_cloud(channels: ChannelSet, found: Departures, across: NDArray) -> PerChannel:
    """The departures, less those that cloud may touch. `across` is each FOV's place on the line, from -1 to 1.

    The window channels have biases of their own, so clear FOVs are found as a mode, not by a threshold.
    """
    bands = np.minimum((across + 1) / 2 * POSITION_BANDS, POSITION_BANDS - 1).astype(int)
    clear = np.where(
        channels.infrared,
        _in_upper_mode(found.infrared_clearness, bands)[:, None],
        _in_upper_mode(found.microwave_clearness, bands)[:, None],
    )
    return np.where(found.sees_cloud & ~clear, np.nan, found.departure)
