"""Cloud tests that need no forward model, and the light that falls on a view."""

import numpy as np
from numpy.typing import NDArray

from l2db.ingest import sphere
from l2db.ingest.swath import IMAGER_CHANNELS, Swath, neighbourhood
from l2db.retrieval.flags import flagged
from l2db.retrieval.settings import Clouds, Preparation
from l2db.retrieval.table import Table


def illumination(views: Table, settings: Preparation) -> NDArray:
    """Day, night and sun glint (IASI specification, 5.3)."""
    sun, satellite = np.radians(views["solar_zenith_angle"]), np.radians(views["zenith_angle"])
    opposite = -np.cos(np.radians(views["azimuth_angle"] - views["solar_azimuth_angle"]))
    from_mirror_image = np.cos(sun) * np.cos(satellite) + np.sin(sun) * np.sin(satellite) * opposite
    day, night = views["solar_zenith_angle"] < settings.twilight[0], views["solar_zenith_angle"] > settings.twilight[1]
    glint = (
        (from_mirror_image > np.cos(np.radians(settings.glint_angle)))
        & ~night
        & (views["land_fraction"] < settings.land_above)
    )
    return flagged(day=day, night=night, twilight=~day & ~night, sun_glint=glint)


def hirs_tests(swath: Swath, seen: Table, preparation: Preparation, settings: Clouds) -> NDArray:
    """(line, position) flags (ATOVS specification, 4.2.6.4). Twilight counts as day."""
    window, short, shortest = seen["11"], seen["4.0"], seen["3.7"]
    warmest = np.fmax.reduce(neighbourhood(swath, window), axis=0)
    by_night = np.zeros(window.shape, bool)
    for difference, (low, high) in (
        (short - window, settings.night_18_less_8),
        (shortest - short, settings.night_19_less_18),
    ):
        by_night |= (difference < low) | (difference > high)
    night = swath["solar_zenith_angle"] > preparation.twilight[1]
    return flagged(
        hirs_cold=window < settings.coldest_window,
        hirs_uneven=warmest - window > settings.warmest_neighbour,
        hirs_window_difference=np.where(night, by_night, np.abs(short - window) > settings.day_difference),
    )


def amsu_test(seen: Table, views: Table, altitude: float, settings: Clouds) -> NDArray:
    """The infrared window against its prediction from AMSU-A 4 to 6 (IASI specification, Eq. 63, 64)."""
    sun, scan = (
        np.cos(np.radians(each))
        for each in (views["solar_zenith_angle"], sphere.scan_angle(views["zenith_angle"], altitude))
    )
    terms: tuple = (1.0, seen["52"], seen["53"], seen["54"], sun, 1 - scan)
    deficit = sum(factor * term for factor, term in zip(settings.amsu_prediction, terms, strict=True)) - seen["11"]
    return flagged(amsu_test_made=np.isfinite(deficit), amsu_test_cloudy=deficit > settings.amsu_deficit)


def inhomogeneity(clusters: NDArray) -> NDArray:
    """Of AVHRR 4 and 5 within the footprint, from the radiance clusters (IASI specification, Eq. 62)."""
    coverage = np.nan_to_num(clusters[..., :1])
    means, deviations = (
        np.nan_to_num(clusters[..., end - 2 : end]) for end in (1 + IMAGER_CHANNELS, 1 + 2 * IMAGER_CHANNELS)
    )
    total = coverage.sum(axis=-2, keepdims=True)
    share = coverage / np.where(total > 0, total, np.nan)
    mean = (share * means).sum(axis=-2, keepdims=True)
    spread = np.sqrt((share * (deviations**2 + (means - mean) ** 2)).sum(axis=-2))
    return (spread / np.where(mean > 0, mean, np.nan)[..., 0, :]).mean(axis=-1)
