"""Tests of the microwave window channels: rain, ice cloud, sea ice and surface type (ATOVS specification, 4.2.3-4.2.4).

`seen` holds brightness temperatures by their roles in `channels.ROLES`. A test that lacks a channel does not fire.
"""

from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from l2db.ingest.catalogue import Platform
from l2db.ingest.swath import Swath, neighbourhood
from l2db.retrieval.channels import ChannelSet
from l2db.retrieval.files import Variables, locate
from l2db.retrieval.flags import flagged, has
from l2db.retrieval.forward.model import secant_of
from l2db.retrieval.settings import Microwave
from l2db.retrieval.table import Table

KIND = "microwave tests"
SURFACE_TYPES = (
    "new ice",
    "dry land",
    "dry snow",
    "multi-year ice",
    "sea",
    "wet forest",
    "wet land",
    "wet snow",
    "desert",
)
NEW_ICE, OLD_ICE, OPEN_SEA, WET_SNOW, DESERT = 1, 4, 5, 8, 9
SURFACE_SECANTS = np.array([1.0, 1.25, 1.5, 1.75, 2.0])
SURFACE_ROLES, SCATTERING_ROLES, CIRRUS_ROLES = ("23", "31", "50"), ("23", "31", "50"), ("23", "31", "89 narrow", "150")
# Eq. 2. Over open sea these give an index near +10 K, so they are not the default.
PRINTED_SCATTERING = (
    (-179.588, -11.828385, -79.47264, 7.7797457),
    (0.55091080, -0.79630378, 0.82639551, -0.25387738),
    (-0.24632506, 0.70550387, -0.78458517, 0.26119687),
    (1.61315530, -0.09248847, 0.41939181, -0.05278192),
)
FEWEST_FOR_BACKGROUND = 9
ICE_AT_150_PER_89 = 1.5


def coefficient_file(platform: Platform) -> str:
    return f"tests-{list(platform.sensors)[-1]}.nc"


@cache
def coefficients_for(platform: Platform, folder: Path | None) -> Variables:
    return Variables(locate(coefficient_file(platform), folder), KIND)


def cubic_design(seen: Table, roles: tuple[str, ...], secant: NDArray) -> NDArray:
    """(view, term): 1 and each channel, times each power of secant - 1 up to the third (Eq. 1, 2)."""
    linear = np.stack([np.ones_like(secant), *(seen[role] for role in roles)], axis=-1)
    return (linear[..., None] * np.vander(secant - 1, 4, increasing=True)[:, None]).reshape(len(secant), -1)


def _predicted(cubics: NDArray, seen: Table, roles: tuple[str, ...], secant: NDArray) -> NDArray:
    return (cubic_design(seen, roles, secant) * np.ravel(cubics)).sum(axis=1)


def surface_analysis(seen: Table, secant: NDArray, file: Variables, settings: Microwave) -> tuple[NDArray, NDArray]:
    """The type, from 1, or 0 if unknown, and its cost per channel squared (Eq. 8, 80)."""
    place = np.interp(secant, SURFACE_SECANTS, np.arange(len(SURFACE_SECANTS)))
    lower = np.minimum(np.nan_to_num(place).astype(int), len(SURFACE_SECANTS) - 2)
    share = (place - lower).astype(np.float32)[:, None, None]
    mean, inverse = file["surface_mean"], file["surface_inverse_covariance"]
    departure = np.column_stack([seen[role] for role in SURFACE_ROLES])[:, None] - (
        mean[lower] + share * np.diff(mean, axis=0)[lower]
    )
    near, far = (np.einsum("vti,vtij,vtj->vt", departure, inverse[index], departure) for index in (lower, lower + 1))
    cost = (near + share[..., 0] * (far - near)) / len(SURFACE_ROLES) ** 2
    kind = np.nan_to_num(cost).argmin(axis=1) + 1
    kind[np.isin(kind, (NEW_ICE, OLD_ICE, WET_SNOW)) & (seen["23"] > settings.desert)] = DESERT
    return np.where(np.isnan(cost[:, 0]), 0, kind).astype(np.int16), cost.min(axis=1)


def sea_ice(seen: Table, views: Table, settings: Microwave) -> NDArray:
    """The concentration (IASI specification, Eq. 44-49), where the ATOVS discriminant (Eq. 103) finds ice at all."""
    cosine, split = 1 / views["grid_secant"], seen["23"] - seen["31"]
    emissivity = (
        1.84 - 0.723 * cosine - 0.00088 * seen["23"] + (0.0066 + 0.0029 * cosine) * seen["31"] - 0.00926 * seen["50"]
    )
    water, ice = 0.1824 + 0.9048 * cosine - 0.6221 * cosine**2, np.select([split < 5, split < 10], [0.93, 0.87], 0.83)
    constant, per_23, per_50 = settings.sea_ice
    found = (constant + per_23 * seen["23"] + per_50 * seen["50"] >= settings.open_water) & (
        np.abs(views["latitude"]) > settings.ice_latitude
    )
    return np.where(has(views["flags"], "sea"), np.clip((emissivity - water) / (ice - water), 0, 1) * found, np.nan)


def sea_background(swath: Swath, seen: Table, sea: NDArray, settings: Microwave) -> NDArray:
    """(line, position): the local mean of 89 less 150 GHz over sea, at nadir, for the NWC SAF index."""
    from scipy.ndimage import correlate

    difference = seen["89 narrow"] - seen["150"] - settings.nwcsaf_sea[1] * swath["zenith_angle"]
    counted, box = sea & np.isfinite(difference), np.ones((9, 1))
    total, count = (
        correlate(correlate(each, box, mode="constant"), box.T, mode="constant")
        for each in (np.where(counted, difference, 0), counted * 1.0)
    )
    return np.where(count >= FEWEST_FOR_BACKGROUND, total / np.maximum(count, 1), settings.nwcsaf_sea[0])


def spikes(swath: Swath, at_89: NDArray, settings: Microwave) -> NDArray:
    """The median filter (4.2.4.4); the box shrinks at edges and gaps."""
    box = np.sort(neighbourhood(swath, at_89), axis=0)
    middle = np.maximum(np.isfinite(box).sum(axis=0, keepdims=True) - 1, 0)
    median = (np.take_along_axis(box, middle // 2, 0) + np.take_along_axis(box, (middle + 1) // 2, 0))[0] / 2
    return np.abs(at_89 - median) > settings.spike


def _nwcsaf_index(seen: Table, views: Table, settings: Microwave) -> NDArray:
    """Bennartz's index (AAPP, 8.5.1)."""
    zenith, land, difference = views["zenith_angle"], views["land_fraction"], seen["89 narrow"] - seen["150"]
    over_sea = difference - views["sea_background"] - settings.nwcsaf_sea[1] * zenith
    near_water = difference - settings.nwcsaf_coast[0] - settings.nwcsaf_coast[1] * zenith
    inland = seen["23"] - seen["150"] - settings.nwcsaf_land[0] - settings.nwcsaf_land[1] * zenith
    return np.where(
        has(views["flags"], "land") & np.isfinite(inland), inland, (1 - land) * over_sea + land * near_water
    )


def window_tests(seen: Table, views: Table, file: Variables, settings: Microwave) -> Table:
    """The indices and flags. `views` has latitude, zenith_angle, land_fraction, sea_background, lacks_150 and flags."""
    secant = secant_of(views["zenith_angle"])
    concentration = sea_ice(seen, views | {"grid_secant": secant}, settings)
    sea, land = has(views["flags"], "sea"), has(views["flags"], "land")
    open_sea = (
        sea & ~(concentration > 0) & (np.isfinite(concentration) | (np.abs(views["latitude"]) < settings.ice_latitude))
    )
    only_open = np.where(open_sea, 1.0, np.nan)

    chosen = settings.scattering_coefficients
    cubics = (
        file["scattering"] if chosen == "fitted" else np.array(PRINTED_SCATTERING if chosen == "printed" else chosen)
    )
    at_89 = np.where(np.isnan(seen["89"]), seen["89 narrow"], seen["89"])
    scattering = only_open * (_predicted(cubics, seen, SCATTERING_ROLES, secant) - at_89)
    cirrus = only_open * (_predicted(file["cirrus"], seen, CIRRUS_ROLES, secant) - seen["183"])
    constant, per_23, per_89 = settings.crosby
    rain = only_open / (1 + np.exp(-(constant + per_23 * seen["23"] + per_89 * at_89)))
    bare_land = land & (seen["23"] > settings.snow_free)
    nwcsaf = np.where(open_sea | bare_land, _nwcsaf_index(seen, views, settings), np.nan)
    over_land = np.where(bare_land & views["lacks_150"], seen["23"] - at_89, np.nan)
    kind, cost = surface_analysis(seen, secant, file, settings)
    watery = np.isin(kind, (NEW_ICE, OLD_ICE, OPEN_SEA))
    flags = flagged(
        sea_ice=concentration > 0,
        scattering=(np.abs(scattering) > settings.scattering) | (over_land > settings.land_scattering),
        crosby_rain=rain > settings.crosby_probability,
        grody_rain=open_sea & (seen["23"] < settings.grody[0] + settings.grody[1] * seen["31"]),
        nwcsaf_rain=nwcsaf > np.where(land, *settings.nwcsaf),
        cirrus=np.abs(cirrus) > settings.cirrus,
        mhs_amsu_mismatch=np.abs(seen["89"] - seen["89 narrow"]) > settings.range_89,
        microwave_cloud=cost > settings.surface_cost,
        surface_incompatible=(kind > 0) & ((sea & ~watery) | (land & (kind == OPEN_SEA))),
        surface_unusable=np.isin(kind, settings.unusable_surfaces),
    )
    return {
        "flags": flags,
        "scattering_index": np.where(land, over_land, scattering),
        "rain_probability": rain,
        "nwcsaf_index": nwcsaf,
        "cirrus_index": cirrus,
        "sea_ice_fraction": concentration,
        "surface_type": kind,
        "surface_cost": cost,
    }


def ice_index(views: Table, settings: Microwave) -> NDArray:
    """K at 150 GHz, where a test found rain that ice marks. Over sea, liquid alone can raise the 89 GHz index."""
    icy = has(views["flags"], *settings.act_on) & has(views["flags"], "land", "nwcsaf_rain")
    return np.where(icy, np.fmax(views["nwcsaf_index"], ICE_AT_150_PER_89 * views["scattering_index"]), 0)


def scattered(channels: ChannelSet, views: Table, settings: Microwave) -> NDArray:
    """(view, channel): what the forward model, which does not scatter, cannot explain where a test found rain."""
    raining = has(views["flags"], *settings.act_on)
    affected = raining[:, None] & ~channels.infrared & (channels.frequency > settings.scattered_above)
    index = ice_index(views, settings)
    for role, reach in zip(("23", "31", "50", "52", "53"), settings.scattering_reach, strict=True):
        affected[:, channels.roles[role]] |= reach * index > settings.tolerated_cooling
    return affected
