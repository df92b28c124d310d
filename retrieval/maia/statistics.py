"""What MAIA says of each footprint (AAPP 8.6.1 and 8.6.4 G; ATOVS specification, 4.2.5)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from l2db.ingest.avhrr import AvhrrLines
from l2db.retrieval.channels import ChannelSet
from l2db.retrieval.fovs import Fovs
from l2db.retrieval.maia.mask import is_cloudy
from l2db.retrieval.maia.pixels import Pixels, pixels_in, semi_axes
from l2db.retrieval.maia.thresholds import Thresholds, thresholds_of
from l2db.retrieval.prepare.imager import Analysis, mean_by_fov
from l2db.retrieval.settings import Science
from l2db.retrieval.soundings import AvhrrStatistics

FEWEST_PIXELS = 4
BLACK_BODY_T4_T5, LEAST_BLACK_BODY = 1.0, 0.05  # K; of the footprint


class Mask(NamedTuple):
    """With a row for each pixel."""

    pixels: Pixels
    limits: Thresholds
    cloudy: NDArray


def cloud_mask(lines: AvhrrLines, channels: ChannelSet, fovs: Fovs, width: float, settings: Science) -> Mask | None:
    """Of the footprints that have enough pixels, and radiances for a first guess. `width` is theirs at nadir, in km."""
    pixels = pixels_in(lines, fovs, width)
    covered = np.bincount(pixels.fov, minlength=len(fovs)) >= FEWEST_PIXELS
    covered &= (np.isfinite(fovs.measurement) & ~channels.short_wave).any(axis=1)
    if not covered.any():
        return None
    pixels, fovs = pixels[covered[pixels.fov]], fovs[covered]
    fovs.imager_skin_temperature = np.full(len(fovs), np.nan)
    _, half_length = semi_axes(fovs, width, lines.platform.altitude)
    limits = thresholds_of(channels, fovs, 2 * half_length, settings)[np.cumsum(covered)[pixels.fov] - 1]
    return Mask(pixels, limits, is_cloudy(pixels, limits))


def _skin_temperature(pixels: Pixels, limits: Thresholds) -> NDArray:
    """The document lacks the coefficients for the sea, so there the forward model gives them."""
    split = pixels.t4 - pixels.t5
    of_land = pixels.t4 + (1.31 + 0.27 * split) * split + 1.16
    departure = np.column_stack([pixels.t4, pixels.t5]) - limits.clear_sky[:, 1:]
    return np.where(limits.has_land, of_land, limits.skin_temperature + (limits.skin_gain * departure).sum(axis=1))


def summarise(mask: Mask, count: int) -> tuple[Analysis, AvhrrStatistics]:
    """For `count` footprints. Those that the mask lacks have NaN."""
    pixels, limits, cloudy = mask

    def mean(values: NDArray, where: NDArray | bool = True) -> NDArray:
        return mean_by_fov(pixels.fov, np.where(where, values, np.nan), count)

    def deviation(where: NDArray | bool = True) -> NDArray:
        return np.sqrt(mean((pixels.t4 - mean(pixels.t4, where)[pixels.fov]) ** 2, where))

    black = cloudy & (pixels.t4 - pixels.t5 < BLACK_BODY_T4_T5)
    top = black & (mean(black) > LEAST_BLACK_BODY)[pixels.fov]
    analysis = Analysis(mean(cloudy), mean(pixels.t4, top), mean(_skin_temperature(pixels, limits), ~cloudy))
    return analysis, AvhrrStatistics(
        avhrr_temperature_3b=mean(pixels.t3),
        avhrr_temperature_4=mean(pixels.t4),
        avhrr_temperature_5=mean(pixels.t5),
        avhrr_clear_temperature_3b=mean(pixels.t3, ~cloudy),
        avhrr_clear_temperature_4=mean(pixels.t4, ~cloudy),
        avhrr_clear_temperature_5=mean(pixels.t5, ~cloudy),
        avhrr_deviation=deviation(),
        avhrr_clear_deviation=deviation(~cloudy),
        avhrr_black_body_fraction=mean(black),
        avhrr_top_deviation=deviation(top),
        avhrr_prior_skin_temperature=mean(limits.skin_temperature),
    )
