"""The type of surface, from the microwave windows (ATOVS specification, 4.2.4), where they can tell it.

The specification takes the type whose mean temperatures at 23.8, 31.4 and 50.3 GHz are nearest. But those differ as
much by the air as by the ground: rain forest is then nearest to desert, and rain at sea to wet land. So the nearest
type must also agree with the map, and show a sign of its own.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from l2db.retrieval.flags import Flag, flagged, has
from l2db.retrieval.key_channels import KeyTemperatures
from l2db.retrieval.prepare.window_coefficients import SURFACE_SECANTS, WindowCoefficients
from l2db.retrieval.settings import Microwave
from l2db.retrieval.soundings import Footprints, SurfaceType

UNKNOWN_SURFACE = 0
TYPES = np.array(list(SurfaceType))
ICE_TYPES = (SurfaceType.NEW_ICE, SurfaceType.MULTI_YEAR_ICE)
MARINE_TYPES = (*ICE_TYPES, SurfaceType.SEA)
LIMB_DARKENING = 21.0  # K at 53.6 GHz for each unit of ln secant
FROZEN_AIR, THAWED_AIR = 243.0, 249.0  # K, at 53.6 GHz and nadir: over ground well below and well above freezing
SNOW_SCATTERING = 5.0  # K: 31.4 less 89 GHz
OLD_ICE_SCATTERING = 7.0  # K: 23.8 less 31.4 GHz
WATER_RISE = 12.0  # K: 89 less 31.4 GHz, since water's emissivity rises with frequency
POLARISED_FROM = 1.5  # secant beyond which smooth sand looks like water
HOT_GROUND = 36.0  # K: 31.4 GHz over the air's temperature. Only bare, dry ground in the sun gets so hot
OPEN_SEA, CLOSED_ICE = 0.15, 0.8  # concentrations of ice
SOUTHERNMOST_SEA = -78.0  # degrees: beyond it, what the map calls sea is ice shelf


class SurfaceAnalysis(NamedTuple):
    type: NDArray  # (fov,) SurfaceType, or UNKNOWN_SURFACE
    cost: NDArray  # (fov,) of the nearest type that the map allows
    flags: NDArray  # (fov, word)


def low_windows(tb: KeyTemperatures) -> tuple[NDArray, ...]:
    """The predictors of the surface type, and of the scattering index."""
    return tb.ghz_23, tb.ghz_31, tb.ghz_50


def _costs(tb: KeyTemperatures, secant: NDArray, coefficients: WindowCoefficients) -> NDArray:
    """(type, fov), per channel squared (Eq. 8, 80)."""
    place = np.interp(secant, SURFACE_SECANTS, np.arange(len(SURFACE_SECANTS)))
    lower = np.minimum(np.nan_to_num(place).astype(int), len(SURFACE_SECANTS) - 2)
    share, measured = (place - lower).astype(np.float32), np.array(low_windows(tb))
    means, precisions = coefficients.surface_mean[..., None], coefficients.surface_inverse_covariance
    costs = np.empty((len(TYPES), len(secant)), np.result_type(measured, means))
    for node in range(len(SURFACE_SECANTS) - 1):
        rows = np.flatnonzero(lower == node)
        departure = measured.take(rows, axis=1) - (means[node] + share[rows] * (means[node + 1] - means[node]))
        near, far = np.einsum("ntij,tiv,tjv->ntv", precisions[node : node + 2], departure, departure)
        costs[:, rows] = near + share[rows] * (far - near)
    return costs / len(measured) ** 2


def _nearest(costs: NDArray) -> NDArray:
    return np.where(np.isnan(costs).any(axis=0), UNKNOWN_SURFACE, TYPES[costs.argmin(axis=0)])


def _confirmed_at_sea(nearest: NDArray, tb: KeyTemperatures, air: NDArray, ice: NDArray) -> NDArray:
    """Ice that melts hides its age."""
    closed = (ice >= CLOSED_ICE) & (air < FROZEN_AIR)
    scatters = tb.ghz_23 - tb.ghz_31 > OLD_ICE_SCATTERING
    signs = {
        SurfaceType.SEA: ice < OPEN_SEA,
        SurfaceType.NEW_ICE: closed & ~scatters,
        SurfaceType.MULTI_YEAR_ICE: closed & scatters,
    }
    return np.select([(nearest == each) & sign for each, sign in signs.items()], list(signs), UNKNOWN_SURFACE)


def _confirmed_on_land(
    nearest: NDArray, tb: KeyTemperatures, air: NDArray, secant: NDArray, settings: Microwave
) -> NDArray:
    """Wet forest and wet snow have no sign: cool, dry ground gives the same temperatures."""
    frozen, thawed = air < FROZEN_AIR, air > THAWED_AIR
    rise = np.where(np.isnan(tb.ghz_89), tb.ghz_89_narrow, tb.ghz_89) - tb.ghz_31
    watery = thawed & (rise > WATER_RISE) & (secant < POLARISED_FROM)
    snowy = frozen | ((air <= THAWED_AIR) & (rise < -SNOW_SCATTERING))
    dry = np.isin(nearest, (SurfaceType.DRY_LAND, SurfaceType.DESERT))
    signs = {
        SurfaceType.DESERT: dry & (tb.ghz_23 > settings.desert) & (tb.ghz_31 - air > HOT_GROUND),
        SurfaceType.DRY_LAND: dry,
        SurfaceType.WET_LAND: (nearest == SurfaceType.WET_LAND) & watery,
        SurfaceType.DRY_SNOW: (nearest == SurfaceType.DRY_SNOW) & snowy,
    }
    return np.select(list(signs.values()), list(signs), UNKNOWN_SURFACE)


def surface_analysis(
    tb: KeyTemperatures, footprints: Footprints, ice: NDArray, coefficients: WindowCoefficients, settings: Microwave
) -> SurfaceAnalysis:
    """`ice` is the concentration of sea ice. A coast has no type, since it is a mixture."""
    sea, land, secant = has(footprints.flags, Flag.SEA), has(footprints.flags, Flag.LAND), footprints.grid_secant
    costs, marine = _costs(tb, secant, coefficients), np.isin(TYPES, MARINE_TYPES)
    of_all = _nearest(costs)
    costs[marine] += np.where(land, np.inf, 0)
    costs[~marine] += np.where(sea, np.inf, 0)
    nearest, cost = _nearest(costs), costs.min(axis=0)
    cloudy = cost > settings.surface_cost
    air = tb.ghz_53 + LIMB_DARKENING * np.log(secant)
    at_sea, on_land = _confirmed_at_sea(nearest, tb, air, ice), _confirmed_on_land(nearest, tb, air, secant, settings)
    at_sea[footprints.latitude < SOUTHERNMOST_SEA] = UNKNOWN_SURFACE
    # Snow lies on sea ice too, so ice that shows its signs contradicts nothing.
    land_at_sea = sea & np.isin(of_all, TYPES[~marine]) & ~np.isin(at_sea, ICE_TYPES)
    incompatible = land_at_sea | (land & (of_all == SurfaceType.SEA))
    surface = np.select([cloudy | incompatible, sea, land], [UNKNOWN_SURFACE, at_sea, on_land], UNKNOWN_SURFACE)
    likeliest = np.where(surface == UNKNOWN_SURFACE, nearest, surface)
    flags = {
        Flag.MICROWAVE_CLOUD: cloudy,
        Flag.SURFACE_INCOMPATIBLE: incompatible,
        Flag.SURFACE_UNUSABLE: np.isin(likeliest, settings.unusable_surfaces),
    }
    return SurfaceAnalysis(surface.astype(np.int16), cost, flagged(flags))
