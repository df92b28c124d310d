"""Tests of the microwave window channels: rain, ice cloud and sea ice (ATOVS specification, 4.2.3-4.2.4).

A test that lacks a channel does not fire.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from l2db.ingest.swath import Swath, neighbourhood
from l2db.retrieval.channels import ChannelSet
from l2db.retrieval.flags import Flag, flagged, has
from l2db.retrieval.key_channels import Key, KeyTemperatures
from l2db.retrieval.prepare.surface_type import low_windows, surface_analysis
from l2db.retrieval.prepare.window_coefficients import WindowCoefficients
from l2db.retrieval.settings import Microwave
from l2db.retrieval.soundings import Footprints, MicrowaveIndices

# Eq. 2. Over open sea these give an index near +10 K, so they are not the default.
PRINTED_SCATTERING = (
    (-179.588, -11.828385, -79.47264, 7.7797457),
    (0.55091080, -0.79630378, 0.82639551, -0.25387738),
    (-0.24632506, 0.70550387, -0.78458517, 0.26119687),
    (1.61315530, -0.09248847, 0.41939181, -0.05278192),
)
BACKGROUND_BOX, FEWEST_FOR_BACKGROUND = 9, 9  # FOVs each way; FOVs in all
ICE_AT_150_PER_89 = 1.5
COOLED_BY_ICE = (Key.GHZ_23, Key.GHZ_31, Key.GHZ_50, Key.GHZ_52, Key.GHZ_53)  # as in the setting `scattering_reach`


class Context(NamedTuple):
    """What the window tests need beside each FOV's own channels."""

    sea_background: NDArray  # (fov,) K: see `sea_background`
    lacks_150: NDArray  # (fov,) whether 23.8 less 89 GHz must stand in for the NWC SAF index over land


def cirrus_predictors(tb: KeyTemperatures) -> tuple[NDArray, ...]:
    return tb.ghz_23, tb.ghz_31, tb.ghz_89_narrow, tb.ghz_150


def cubic_design(predictors: tuple[NDArray, ...], secant: NDArray) -> NDArray:
    """(fov, term): 1 and each channel, times each power of secant - 1 up to the third (Eq. 1, 2)."""
    linear = np.stack([np.ones_like(secant), *predictors], axis=-1)
    return (linear[..., None] * np.vander(secant - 1, 4, increasing=True)[:, None]).reshape(len(secant), -1)


def _predicted(cubics: NDArray, predictors: tuple[NDArray, ...], secant: NDArray) -> NDArray:
    factors = np.polynomial.polynomial.polyval(secant - 1, np.transpose(cubics))
    return sum((factor * each for factor, each in zip(factors[1:], predictors, strict=True)), factors[0])


def sea_ice(tb: KeyTemperatures, footprints: Footprints, settings: Microwave) -> NDArray:
    """The concentration (IASI specification, Eq. 44-49), where the ATOVS discriminant (Eq. 103) finds ice at all."""
    cosine, gradient = 1 / footprints.grid_secant, tb.ghz_23 - tb.ghz_31
    emissivity = 1.84 - 0.723 * cosine - 0.00088 * tb.ghz_23 + (0.0066 + 0.0029 * cosine) * tb.ghz_31
    emissivity = emissivity - 0.00926 * tb.ghz_50
    of_water = 0.1824 + 0.9048 * cosine - 0.6221 * cosine**2
    of_ice = np.select([gradient < 5, gradient < 10], [0.93, 0.87], 0.83)
    concentration = np.clip((emissivity - of_water) / (of_ice - of_water), 0, 1)

    constant, per_23, per_50 = settings.sea_ice
    discriminant = constant + per_23 * tb.ghz_23 + per_50 * tb.ghz_50
    icy = (discriminant >= settings.open_water) & (np.abs(footprints.latitude) > settings.ice_latitude)
    return np.where(has(footprints.flags, Flag.SEA), concentration * icy, np.nan)


def sea_background(swath: Swath, tb: KeyTemperatures, sea: NDArray, settings: Microwave) -> NDArray:
    """(line, position): the local mean of 89 less 150 GHz over sea, at nadir, for the NWC SAF index."""

    def box_sum(values: NDArray) -> NDArray:
        padded, (lines, positions) = np.pad(values, BACKGROUND_BOX // 2), values.shape
        along = np.add.reduce([padded[first : first + lines] for first in range(BACKGROUND_BOX)])
        return np.add.reduce([along[:, first : first + positions] for first in range(BACKGROUND_BOX)])

    usual, per_degree = settings.nwcsaf_sea
    difference = tb.ghz_89_narrow - tb.ghz_150 - per_degree * swath.zenith_angle
    counted = sea & np.isfinite(difference)
    total, count = box_sum(np.where(counted, difference, 0)), box_sum(counted.astype(np.float32))
    return np.where(count >= FEWEST_FOR_BACKGROUND, total / np.maximum(count, 1), usual)


def spikes(swath: Swath, at_89: NDArray, settings: Microwave) -> NDArray:
    """(line, position): what the median filter finds (4.2.4.4); the box shrinks at edges and gaps."""
    box = np.sort(neighbourhood(swath, at_89), axis=0)
    last = np.maximum(np.isfinite(box).sum(axis=0, keepdims=True) - 1, 0)
    median = (np.take_along_axis(box, last // 2, 0) + np.take_along_axis(box, (last + 1) // 2, 0))[0] / 2
    return np.abs(at_89 - median) > settings.spike


def _nwcsaf_index(tb: KeyTemperatures, footprints: Footprints, background: NDArray, settings: Microwave) -> NDArray:
    """Bennartz's index (AAPP, 8.5.1)."""
    zenith, land = footprints.zenith_angle, footprints.land_fraction
    difference = tb.ghz_89_narrow - tb.ghz_150
    over_sea = difference - background - settings.nwcsaf_sea[1] * zenith
    near_water = difference - settings.nwcsaf_coast[0] - settings.nwcsaf_coast[1] * zenith
    inland = tb.ghz_23 - tb.ghz_150 - settings.nwcsaf_land[0] - settings.nwcsaf_land[1] * zenith
    mixed = (1 - land) * over_sea + land * near_water
    return np.where(has(footprints.flags, Flag.LAND) & np.isfinite(inland), inland, mixed)


def _scattering_cubics(coefficients: WindowCoefficients, settings: Microwave) -> NDArray:
    chosen = settings.scattering_coefficients
    if chosen == "fitted":
        return coefficients.scattering
    return np.array(PRINTED_SCATTERING if chosen == "printed" else chosen)


def rain_tests(
    tb: KeyTemperatures, footprints: Footprints, context: Context, coefficients: WindowCoefficients, settings: Microwave
) -> MicrowaveIndices:
    """All but the type of surface."""
    secant = footprints.grid_secant
    sea, land = has(footprints.flags, Flag.SEA), has(footprints.flags, Flag.LAND)
    ice = sea_ice(tb, footprints, settings)
    never_freezes = np.abs(footprints.latitude) < settings.ice_latitude
    open_sea = sea & ((ice == 0) | (np.isnan(ice) & never_freezes))
    bare_land = land & (tb.ghz_23 > settings.snow_free)

    def over_open_sea(index: NDArray) -> NDArray:
        return np.where(open_sea, index, np.nan)

    at_89 = np.where(np.isnan(tb.ghz_89), tb.ghz_89_narrow, tb.ghz_89)
    scattering = over_open_sea(_predicted(_scattering_cubics(coefficients, settings), low_windows(tb), secant) - at_89)
    land_scattering = np.where(bare_land & context.lacks_150, tb.ghz_23 - at_89, np.nan)
    cirrus = over_open_sea(_predicted(coefficients.cirrus, cirrus_predictors(tb), secant) - tb.ghz_183)
    constant, per_23, per_89 = settings.crosby
    rain = over_open_sea(1 / (1 + np.exp(-(constant + per_23 * tb.ghz_23 + per_89 * at_89))).astype(float))
    nwcsaf = np.where(open_sea | bare_land, _nwcsaf_index(tb, footprints, context.sea_background, settings), np.nan)
    flags = {
        Flag.SEA_ICE: ice > 0,
        Flag.SCATTERING: (np.abs(scattering) > settings.scattering) | (land_scattering > settings.land_scattering),
        Flag.CROSBY_RAIN: rain > settings.crosby_probability,
        Flag.GRODY_RAIN: open_sea & (tb.ghz_23 < settings.grody[0] + settings.grody[1] * tb.ghz_31),
        Flag.NWCSAF_RAIN: nwcsaf > np.where(land, *settings.nwcsaf),
        Flag.CIRRUS: np.abs(cirrus) > settings.cirrus,
        Flag.MHS_AMSU_MISMATCH: np.abs(tb.ghz_89 - tb.ghz_89_narrow) > settings.range_89,
    }
    return MicrowaveIndices(
        flags=flagged(flags),
        sea_ice_fraction=ice,
        scattering_index=np.where(land, land_scattering, scattering),
        rain_probability=rain,
        nwcsaf_index=nwcsaf,
        cirrus_index=cirrus,
    )


def window_tests(
    tb: KeyTemperatures, footprints: Footprints, context: Context, coefficients: WindowCoefficients, settings: Microwave
) -> MicrowaveIndices:
    indices = rain_tests(tb, footprints, context, coefficients, settings)
    surface = surface_analysis(tb, footprints, indices.sea_ice_fraction, coefficients, settings)
    indices.surface_type, indices.surface_cost = surface.type, surface.cost
    indices.flags |= surface.flags
    return indices


def raining(indices: MicrowaveIndices, settings: Microwave) -> NDArray:
    """Where one of the tests that the settings act on has fired."""
    return has(indices.flags, *(Flag[name.upper()] for name in settings.act_on))


def ice_index(indices: MicrowaveIndices, settings: Microwave) -> NDArray:
    """K at 150 GHz, where a test found rain that ice marks. Over sea, liquid alone can raise the 89 GHz index."""
    icy = raining(indices, settings) & has(indices.flags, Flag.LAND, Flag.NWCSAF_RAIN)
    return np.where(icy, np.fmax(indices.nwcsaf_index, ICE_AT_150_PER_89 * indices.scattering_index), 0)


def scattered(channels: ChannelSet, indices: MicrowaveIndices, settings: Microwave) -> NDArray:
    """(fov, channel): what the forward model, which does not scatter, cannot explain where a test found rain."""
    high = ~channels.infrared & (channels.frequency > settings.scattered_above)
    affected = raining(indices, settings)[:, None] & high
    index = ice_index(indices, settings)
    for key, reach in zip(COOLED_BY_ICE, settings.scattering_reach, strict=True):
        if key in channels.keys:
            affected[:, channels.keys[key]] |= reach * index > settings.tolerated_cooling
    return affected
