"""What happened to a sounding. Archives and products store the bits, so a bit never changes and is never reused."""

from collections.abc import Mapping
from enum import Enum

import numpy as np
from numpy.typing import NDArray

WORD = 64  # bits. The last of each word is its sign, and stays unused
FLAG_WORDS = 2  # `flag_bits` holds bits 0 to 62, and `more_flag_bits` 64 to 126
Condition = NDArray | np.bool_
DEGRADING, REJECTING = "degrading", "rejecting"


class Reason(Enum):
    """Why a sounding is not good. Arrays of reasons are int64, by FOV."""

    HIRS_MISSING = 0, DEGRADING, "The platform has HIRS, but none of its channels could be used here."
    AMSU_A_MISSING = 1, DEGRADING, "No channel of the microwave temperature sounder could be used here."
    MHS_MISSING = 2, DEGRADING, "No channel of the microwave humidity sounder could be used here."
    IASI_MISSING = 3, DEGRADING, "On the IASI grid, no IASI channel could be used here."
    CHANNELS_MISSING = 4, DEGRADING, "Some channels of an instrument are dead, switched off or failed a check."
    CALIBRATION_LINE = 5, DEGRADING, "HIRS was calibrating, so the microwave filled this line."
    CORRUPT_INPUT = (
        6,
        DEGRADING,
        "Level 1 was flagged unusable, or failed the range, stuck-value, jump or outlier check.",
    )
    PRECIPITATION = 7, DEGRADING, "Rain or ice scatters the microwave channels, so they say less of the lower air."
    CHANNELS_REJECTED = 8, DEGRADING, "Channels that no state could fit were left out."
    FORECAST_MISSING = 9, DEGRADING, "The settings ask for a forecast, and none covers this place and time."
    IMAGER_MISSING = 10, DEGRADING, "The settings ask for an imager analysis, and none covers this footprint."
    MANOEUVRE = 11, DEGRADING, "The platform was manoeuvring, so the position is less certain."
    NOT_CONVERGED = 12, DEGRADING, "The iteration ran out of steps, with a fit that is acceptable."
    REGRESSION_FALLBACK = 13, DEGRADING, "The inversion was rejected, and the AMSU-A regression stands in."
    NO_RADIANCES = 14, REJECTING, "No channel has a usable value."
    TOO_FEW_CHANNELS = 15, REJECTING, "The channels left do not sound temperature."
    VIEW_TOO_OBLIQUE = 16, REJECTING, "The zenith angle is beyond the forward model's range."
    GUESS_REJECTED = 17, REJECTING, "The first guess failed its own tests."
    INVERSION_FAILED = 18, REJECTING, "The inversion met a singular matrix or a value that is not finite."
    POOR_FIT = 19, REJECTING, "The cost or a residual is too large."
    IMPLAUSIBLE_STATE = 20, REJECTING, "The state found is outside the bounds of what air can be."
    ANTENNA_UNCORRECTED = 21, DEGRADING, "Level 1 has antenna temperatures here, and no correction was made."

    def __init__(self, bit: int, kind: str, meaning: str) -> None:
        self.label = self.name.lower()
        self.bit = bit
        self.kind = kind
        self.meaning = meaning
        self.mask = 1 << bit


class Flag(Enum):
    """The result of a test or a step. Arrays of flags are int64, with a last axis of FLAG_WORDS."""

    SEA = 0, "The footprint is all sea."
    LAND = 1, "The footprint is all land."
    COAST = 2, "The footprint is part land and part sea."
    ROUGH_TERRAIN = 3, "Elevation varies much within the footprint."
    SEA_ICE = 4, "The microwave window channels show sea ice."
    DAY = 5, "The sun is well up."
    TWILIGHT = 6, "The sun is near the horizon."
    NIGHT = 7, "The sun is down."
    SUN_GLINT = 8, "Water reflects the sun into the instrument."
    OUT_OF_RANGE = 9, "A brightness temperature was outside its limits."
    STUCK_VALUE = 10, "A channel repeated one value along the line."
    LINE_JUMP = 11, "A channel's line stood apart from the lines on both sides."
    SPECTRUM_OUTLIER = 12, "Principal components do not reconstruct the IASI spectrum."
    CALIBRATION_WARNING = 13, "Level 1 was calibrated with older or marginal data."
    ANTENNA_CORRECTED = 14, "l2db made the antenna correction."
    BIAS_CORRECTED = 15, "A bias correction was applied."
    SCATTERING = 16, "The 89 GHz scattering index is beyond its threshold."
    CROSBY_RAIN = 17, "Crosby's probability of rain is over its threshold."
    GRODY_RAIN = 18, "Grody's light-rain test fired."
    NWCSAF_RAIN = 19, "The NWC SAF scattering index is over its threshold."
    CIRRUS = 20, "The 183 GHz cirrus index is beyond its threshold."
    MHS_SPIKE = 21, "MHS 89 GHz stands out from the median of its neighbours."
    MHS_INHOMOGENEOUS = 22, "MHS 89 GHz varies much within the AMSU-A footprint."
    MHS_AMSU_MISMATCH = 23, "MHS and AMSU-A disagree at 89 GHz."
    MICROWAVE_CLOUD = 24, "No surface type explains the window channels: there is cloud liquid."
    SURFACE_INCOMPATIBLE = 25, "The surface type from the radiances contradicts the topography."
    SURFACE_UNUSABLE = 26, "The surface type is one whose emissivity is poorly known."
    HIRS_COLD = 27, "HIRS channel 8 is too cold for a clear FOV."
    HIRS_UNEVEN = 28, "HIRS channel 8 is colder than its warmest neighbour."
    HIRS_WINDOW_DIFFERENCE = 29, "The short-wave and long-wave HIRS windows differ as under cloud."
    AMSU_TEST_MADE = 30, "The infrared window was compared with its prediction from AMSU-A."
    AMSU_TEST_CLOUDY = 31, "The infrared window is colder than AMSU-A predicts."
    WINDOW_TEST_MADE = 32, "The infrared window was compared with the clear-sky forward model."
    WINDOW_TEST_CLOUDY = 33, "The infrared window is colder than the clear-sky forward model."
    IMAGER_USED = 34, "An imager's cloud fraction was available."
    IMAGER_CLOUDY = 35, "The imager's cloud fraction is over its threshold."
    IMAGER_DEGRADED = 36, "The imager analysis was flagged as bad, and not used."
    HOMOGENEITY_TEST_MADE = 37, "The spread of AVHRR radiances in the footprint was tested."
    HOMOGENEITY_TEST_CLOUDY = 38, "The spread of AVHRR radiances shows cloud."
    CLOUD_BY_SLICING = 39, "CO2 slicing placed the cloud for the first guess."
    CLOUD_BY_CHI_SQUARE = 40, "The chi-square method placed the cloud for the first guess."
    CLOUD_SCREENED = 41, "Cloud-affected channels were left out (McNally and Watts)."
    CLOUD_CLEARED = 42, "Cloud-affected channels were replaced by cleared ones."
    FORECAST_USED = 43, "A forecast is part of the prior."
    FORECAST_SUSPECT = 44, "A forecast was out of bounds here, and not used."
    GUESS_UNCERTAIN = 45, "A quality indicator of the regression is over its limit, or the library search warned."
    GUESS_TEMPERATURE_OUT_OF_BOUNDS = 46, "The first guess's temperature profile is outside its bounds."
    GUESS_HUMIDITY_OUT_OF_BOUNDS = 47, "The first guess's humidity profile is outside its bounds."
    GUESS_SURFACE_OUT_OF_BOUNDS = 48, "The first guess's skin temperature or emissivity is outside its bounds."
    GUESS_SUPERADIABATIC = 49, "The first guess has a super-adiabatic layer."
    GUESS_SUPERSATURATED = 50, "The first guess is super-saturated."
    SUPERADIABATIC = 51, "The solution had a super-adiabatic layer."
    SUPERSATURATED = 52, "The solution was super-saturated, and its humidity was capped."
    CONVERGED = 53, "The iteration converged."
    BIASED_RADIANCES = 54, "The radiances fitted only with part of the allowance for bias."
    INFRARED_USED = 55, "Infrared channels were used."
    AMSU_A_USED = 56, "Channels of the microwave temperature sounder were used."
    MHS_USED = 57, "Channels of the microwave humidity sounder were used."
    AMSU_A_BAD = 58, "The microwave temperature sounder saw this place, but none of its values is usable."
    MHS_BAD = 59, "The microwave humidity sounder saw this place, but none of its values is usable."
    TEMPERATURE_OUT_OF_BOUNDS = 60, "The temperature profile found is outside its bounds."
    HUMIDITY_OUT_OF_BOUNDS = 61, "The humidity profile found is outside its bounds."
    SURFACE_OUT_OF_BOUNDS = 62, "The skin temperature or an emissivity found is outside its bounds."
    NOISY_CHANNEL = 64, "A channel is noisier than declared. It was weighed by its measured noise, or left out."
    STRAY_CHANNEL = 65, "A channel was far from what the others imply, throughout the window, and was left out."
    AVHRR_MASK_USED = 66, "The imager's cloud fraction and temperatures are from l2db's own mask of AVHRR."

    def __init__(self, bit: int, meaning: str) -> None:
        self.label = self.name.lower()
        self.bit = bit
        self.kind = "flag"
        self.meaning = meaning
        self.word = bit // WORD
        self.mask = 1 << bit % WORD


def no_flags(*shape: int) -> NDArray:
    return np.zeros((*shape, FLAG_WORDS), np.int64)


def flagged(conditions: Mapping[Flag, Condition]) -> NDArray:
    """Each flag, set where its condition holds."""
    flags = no_flags(*np.broadcast_shapes(*(where.shape for where in conditions.values())))
    for flag, where in conditions.items():
        flags[..., flag.word] |= np.int64(flag.mask) * where
    return flags


def has(flags: NDArray, *wanted: Flag) -> NDArray:
    """Where any of those flags is set."""
    found = np.zeros(flags.shape[:-1], bool)
    for flag in wanted:
        found |= flags[..., flag.word] & flag.mask != 0
    return found


def because(conditions: Mapping[Reason, Condition]) -> NDArray:
    """Each reason, set where its condition holds."""
    return np.sum([np.int64(reason.mask) * where for reason, where in conditions.items()], axis=0)


def has_reason(reasons: NDArray, *wanted: Reason) -> NDArray:
    """Where any of those reasons is set."""
    return reasons & sum(reason.mask for reason in wanted) != 0


def is_rejected(reasons: NDArray) -> NDArray:
    return has_reason(reasons, *(reason for reason in Reason if reason.kind == REJECTING))
