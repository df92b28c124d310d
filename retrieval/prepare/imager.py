"""What an imager saw within each footprint (ATOVS specification, 4.2.5)."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from l2db.ingest import sphere
from l2db.ingest.auxiliary import ImagerScene
from l2db.ingest.swath import IMAGER_CHANNELS, FovFlag, Swath
from l2db.ingest.times import SECOND
from l2db.retrieval.flags import Flag, Reason, because, flagged
from l2db.retrieval.settings import CloudSettings
from l2db.retrieval.soundings import Footprints, ImagerStatistics

CLEAR_ENOUGH_FOR_SKIN = 0.5  # cloud fraction
SPLIT_WINDOW = slice(IMAGER_CHANNELS - 2, IMAGER_CHANNELS)  # AVHRR 4 and 5
SAME_SCENE = 60 * SECOND  # between a cloud mask and its cloud tops
SAME_PIXEL = 5.0  # km


class Analysis(NamedTuple):
    """Of each footprint, or NaN."""

    cloud_fraction: NDArray
    top_temperature: NDArray  # K, the mean of the cloudy pixels
    skin_temperature: NDArray  # K, the mean of the clear ones


def mean_by_fov(fov: NDArray, values: NDArray, count: int) -> NDArray:
    known = np.isfinite(values)
    number = np.bincount(fov[known], minlength=count)
    return np.bincount(fov[known], values[known], count) / np.where(number > 0, number, np.nan)


def _directions(pixels: NDArray) -> NDArray:
    return sphere.unit_vectors(*pixels[:2].astype(float))


def _with_cloud_tops(mask: ImagerScene, tops: list[ImagerScene]) -> NDArray:
    """The pixels of a mask. Those with no cloud top take that of the same pixel in a file of cloud tops."""
    partners = [each for each in tops if abs(each.time - mask.time) <= SAME_SCENE]
    if not partners:
        return mask.pixels
    from scipy.spatial import cKDTree  # slow to import

    tree = cKDTree(_directions(np.hstack([each.pixels for each in partners])), balanced_tree=False)
    _, nearest = tree.query(_directions(mask.pixels), distance_upper_bound=SAME_PIXEL / sphere.EARTH_RADIUS)
    # The tree gives the index past the last for a pixel with none in reach.
    found = np.concatenate([*(each.cloud_top_temperature for each in partners), [np.nan]])[nearest]
    joined = replace(mask, pixels=mask.pixels.copy())
    np.copyto(joined.cloud_top_temperature, found, where=np.isnan(mask.cloud_top_temperature))
    return joined.pixels


def _reduce_scenes(scenes: list[ImagerScene], footprints: Footprints, width: float) -> Analysis:
    count = len(footprints)
    masks = [scene for scene in scenes if scene.has_mask]
    tops = [scene for scene in scenes if not scene.has_mask]
    if not masks:
        return Analysis(*np.full((3, count), np.nan))
    from scipy.spatial import cKDTree  # slow to import

    pixels = np.hstack([_with_cloud_tops(mask, tops) for mask in masks])
    radius = width / 2 * footprints.grid_secant / sphere.EARTH_RADIUS
    tree = cKDTree(_directions(pixels), balanced_tree=False)
    members = tree.query_ball_point(sphere.unit_vectors(footprints.latitude, footprints.longitude), radius)
    fov = np.repeat(np.arange(count), [len(each) for each in members])
    _, _, cloudy, top, skin = pixels[:, np.concatenate(members).astype(np.intp)]
    return Analysis(
        mean_by_fov(fov, cloudy, count),
        mean_by_fov(fov, np.where(cloudy == 1, top, np.nan), count),
        mean_by_fov(fov, np.where(cloudy == 0, skin, np.nan), count),
    )


def _inhomogeneity(clusters: NDArray) -> NDArray:
    """Of AVHRR 4 and 5 within the footprint, from the radiance clusters (IASI specification, Eq. 62)."""
    coverage, means, deviations = np.split(np.nan_to_num(clusters), [1, 1 + IMAGER_CHANNELS], axis=-1)
    means, deviations = means[..., SPLIT_WINDOW], deviations[..., SPLIT_WINDOW]
    total = coverage.sum(axis=-2, keepdims=True)
    share = coverage / np.where(total > 0, total, np.nan)
    mean = (share * means).sum(axis=-2, keepdims=True)
    spread = np.sqrt((share * (deviations**2 + (means - mean) ** 2)).sum(axis=-2))
    return (spread / np.where(mean > 0, mean, np.nan)[..., 0, :]).mean(axis=-1)


def imager_statistics(
    swath: Swath,
    chosen: NDArray,
    scenes: list[ImagerScene],
    own: Analysis | None,
    footprints: Footprints,
    settings: CloudSettings,
) -> ImagerStatistics:
    """For the swath's chosen FOVs. A scene analysis comes first, then what level 1 holds, then l2db's `own` mask."""
    fraction, top, skin = _reduce_scenes(scenes, footprints, swath.instrument.footprint)
    degraded = swath.flagged(FovFlag.IMAGER_DEGRADED)[chosen]
    fraction = np.where(np.isnan(fraction) & ~degraded, swath.cloud_fraction[chosen], fraction)
    by_own = np.zeros(len(footprints), bool)
    if own is not None:
        by_own = np.isnan(fraction) & np.isfinite(own.cloud_fraction)
        fraction, top, skin = np.where(by_own, own, (fraction, top, skin))
    inhomogeneity = np.full(len(footprints), np.nan)
    if swath.clusters is not None:
        inhomogeneity = np.where(degraded, np.nan, _inhomogeneity(swath.clusters[chosen]))
    flags = {
        Flag.IMAGER_USED: np.isfinite(fraction),
        Flag.AVHRR_MASK_USED: by_own,
        Flag.IMAGER_CLOUDY: fraction > settings.imager_fraction,
        Flag.IMAGER_DEGRADED: degraded,
        Flag.HOMOGENEITY_TEST_MADE: np.isfinite(inhomogeneity),
        Flag.HOMOGENEITY_TEST_CLOUDY: inhomogeneity >= settings.inhomogeneity,
    }
    return ImagerStatistics(
        imager_cloud_fraction=fraction,
        imager_top_temperature=top,
        imager_skin_temperature=np.where(fraction < CLEAR_ENOUGH_FOR_SKIN, skin, np.nan),
        inhomogeneity=inhomogeneity,
        flags=flagged(flags),
        reasons=because({Reason.IMAGER_MISSING: np.isnan(fraction) & settings.imager_required}),
    )
