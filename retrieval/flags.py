"""The names by which SQL reads what happened to a sounding. A name's place is its bit: only append."""

from enum import IntFlag

import numpy as np
from numpy.typing import NDArray

DEGRADING = {
    "hirs_missing": "The platform has HIRS, but none of its channels could be used here.",
    "amsu_a_missing": "No AMSU-A channel could be used here.",
    "mhs_missing": "No MHS or AMSU-B channel could be used here.",
    "iasi_missing": "On the IASI grid, no IASI channel could be used here.",
    "channels_missing": "Some channels of an instrument are dead, switched off or failed a check.",
    "calibration_line": "HIRS was calibrating, so the microwave filled this line.",
    "corrupt_input": "Level 1 was flagged unusable, or failed the range, stuck-value, jump or outlier check.",
    "precipitation": "Rain or ice was found, and the channels that it scatters were left out.",
    "channels_rejected": "Channels that no state could fit were left out.",
    "forecast_missing": "The settings ask for a forecast, and none covers this place and time.",
    "imager_missing": "The settings ask for an imager analysis, and none covers this footprint.",
    "manoeuvre": "The platform was manoeuvring, so the position is less certain.",
    "not_converged": "The iteration ran out of steps, with a fit that is acceptable.",
    "regression_fallback": "The inversion was rejected, and the AMSU-A regression stands in.",
}
REJECTING = {
    "no_radiances": "No channel has a usable value.",
    "too_few_channels": "The channels left do not sound temperature.",
    "view_too_oblique": "The zenith angle is beyond the forward model's range.",
    "guess_rejected": "The first guess failed its own tests.",
    "inversion_failed": "The inversion met a singular matrix or a value that is not finite.",
    "poor_fit": "The cost or a residual is too large.",
    "implausible_state": "The state found is outside the bounds of what air can be.",
}
REASONS = DEGRADING | REJECTING

FLAGS = {
    "sea": "The footprint is all sea.",
    "land": "The footprint is all land.",
    "coast": "The footprint is part land and part sea.",
    "rough_terrain": "Elevation varies much within the footprint.",
    "sea_ice": "The microwave window channels show sea ice.",
    "day": "The sun is well up.",
    "twilight": "The sun is near the horizon.",
    "night": "The sun is down.",
    "sun_glint": "Water reflects the sun into the instrument.",
    "out_of_range": "A brightness temperature was outside its limits.",
    "stuck_value": "A channel repeated one value along the line.",
    "line_jump": "A channel's line stood apart from the lines on both sides.",
    "spectrum_outlier": "Principal components do not reconstruct the IASI spectrum.",
    "calibration_warning": "Level 1 was calibrated with older or marginal data.",
    "antenna_corrected": "l2db made the antenna correction.",
    "bias_corrected": "A bias correction was applied.",
    "scattering": "The 89 GHz scattering index is beyond its threshold.",
    "crosby_rain": "Crosby's probability of rain is over its threshold.",
    "grody_rain": "Grody's light-rain test fired.",
    "nwcsaf_rain": "The NWC SAF scattering index is over its threshold.",
    "cirrus": "The 183 GHz cirrus index is beyond its threshold.",
    "mhs_spike": "MHS 89 GHz stands out from the median of its neighbours.",
    "mhs_inhomogeneous": "MHS 89 GHz varies much within the AMSU-A footprint.",
    "mhs_amsu_mismatch": "MHS and AMSU-A disagree at 89 GHz.",
    "microwave_cloud": "No surface type explains the window channels: there is cloud liquid.",
    "surface_incompatible": "The surface type from the radiances contradicts the topography.",
    "surface_unusable": "The surface type is one whose emissivity is poorly known.",
    "hirs_cold": "HIRS channel 8 is too cold for a clear view.",
    "hirs_uneven": "HIRS channel 8 is colder than its warmest neighbour.",
    "hirs_window_difference": "The short-wave and long-wave HIRS windows differ as under cloud.",
    "amsu_test_made": "The infrared window was compared with its prediction from AMSU-A.",
    "amsu_test_cloudy": "The infrared window is colder than AMSU-A predicts.",
    "window_test_made": "The infrared window was compared with the clear-sky forward model.",
    "window_test_cloudy": "The infrared window is colder than the clear-sky forward model.",
    "imager_used": "An imager's cloud fraction was available.",
    "imager_cloudy": "The imager's cloud fraction is over its threshold.",
    "imager_degraded": "The imager analysis was flagged as bad, and not used.",
    "homogeneity_test_made": "The spread of AVHRR radiances in the footprint was tested.",
    "homogeneity_test_cloudy": "The spread of AVHRR radiances shows cloud.",
    "cloud_by_slicing": "CO2 slicing placed the cloud for the first guess.",
    "cloud_by_chi_square": "The chi-square method placed the cloud for the first guess.",
    "cloud_screened": "Cloud-affected channels were left out (McNally and Watts).",
    "cloud_cleared": "Cloud-affected channels were replaced by cleared ones.",
    "forecast_used": "A forecast is part of the prior.",
    "forecast_suspect": "A forecast was out of bounds here, and not used.",
    "guess_uncertain": "A quality indicator of the regression is over its limit, or the library search warned.",
    "guess_temperature_out_of_bounds": "The first guess's temperature profile is outside its bounds.",
    "guess_humidity_out_of_bounds": "The first guess's humidity profile is outside its bounds.",
    "guess_surface_out_of_bounds": "The first guess's skin temperature or emissivity is outside its bounds.",
    "guess_superadiabatic": "The first guess has a super-adiabatic layer.",
    "guess_supersaturated": "The first guess is super-saturated.",
    "superadiabatic": "The solution had a super-adiabatic layer.",
    "supersaturated": "The solution was super-saturated, and its humidity was capped.",
    "converged": "The iteration converged.",
    "biased_radiances": "The radiances fitted only with part of the allowance for bias.",
    "infrared_used": "Infrared channels were used.",
    "amsu_a_used": "AMSU-A or ATMS channels were used.",
    "mhs_used": "MHS or AMSU-B channels were used.",
    "amsu_a_bad": "AMSU-A saw this place, but none of its values is usable.",
    "mhs_bad": "MHS or AMSU-B saw this place, but none of its values is usable.",
    "temperature_out_of_bounds": "The temperature profile found is outside its bounds.",
    "humidity_out_of_bounds": "The humidity profile found is outside its bounds.",
    "surface_out_of_bounds": "The skin temperature or an emissivity found is outside its bounds.",
}

Reason = IntFlag("Reason", {name: 1 << bit for bit, name in enumerate(REASONS)})  # type: ignore[misc]
Flag = IntFlag("Flag", {name: 1 << bit for bit, name in enumerate(FLAGS)})  # type: ignore[misc]
REJECTED = sum(Reason[name] for name in REJECTING)


def flagged(**conditions: NDArray | np.bool_) -> NDArray:
    """The bits of the named flags, where their conditions hold."""
    return np.sum([np.int64(Flag[name]) * where for name, where in conditions.items()], axis=0)


def because(**conditions: NDArray | np.bool_) -> NDArray:
    """The bits of the named reasons, where their conditions hold."""
    return np.sum([np.int64(Reason[name]) * where for name, where in conditions.items()], axis=0)


def has(flags: NDArray, *names: str) -> NDArray:
    """Where any of the named flags is set."""
    return flags & sum(int(Flag[name]) for name in names) != 0


def is_rejected(reasons: NDArray) -> NDArray:
    return reasons & int(REJECTED) != 0
