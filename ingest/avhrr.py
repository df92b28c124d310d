"""What is kept of AVHRR: a line for each half second and every fifth pixel of it, which is the spacing of GAC.

Each line is reduced by itself, so what is kept does not depend on where a file begins or ends.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from l2db.ingest import sphere
from l2db.ingest.batch import Batch
from l2db.ingest.catalogue import Platform
from l2db.ingest.times import MILLISECOND

NAME = "avhrr"
PIXELS, LINES_PER_SECOND = 2048, 6  # at full resolution
SLOT = 500 * MILLISECOND  # the archive keeps one line for each
FIRST_OF_SLOT = 167 * MILLISECOND  # lines at full resolution are 166 or 167 ms apart, so one falls within it
# Columns at full resolution, from 0. Every format gives the places of the tie points, which are among the samples.
SAMPLE_COLUMNS = np.arange(4, PIXELS, 5)
TIE_COLUMNS = np.arange(24, PIXELS, 40)
SAMPLES, TIE_POINTS = len(SAMPLE_COLUMNS), len(TIE_COLUMNS)


def carries_avhrr(platform: Platform) -> bool:
    """NOAA-15 to -19 and Metop do, and they are the platforms that NOAA level 1b has codes for."""
    return platform.noaa_code is not None


@dataclass(kw_only=True, eq=False, repr=False)
class AvhrrLines(Batch):
    """A line has channel 3A or 3B, and NaN for the other."""

    platform: Platform
    time: NDArray  # (line,)
    full_resolution: NDArray  # (line,) whether the samples are single pixels, and not GAC's means of four
    latitude: NDArray  # (line, tie point)
    longitude: NDArray
    reflectance: NDArray  # (line, sample, 3) of channels 1, 2 and 3A, 0 to 1, not divided by the sun's cosine
    temperature: NDArray  # (line, sample, 3) K, of channels 3B, 4 and 5
    local_deviation: NDArray  # (line, sample) K: of channel 4, over the pixel and its two neighbours on the line
    stamp: int = 0

    def places(self) -> NDArray:
        """(line, sample, 3) unit vectors."""
        places = spline_weights(SAMPLE_COLUMNS) @ sphere.unit_vectors(self.latitude, self.longitude)
        return places / np.linalg.norm(places, axis=-1, keepdims=True)

    def nadir(self) -> NDArray:
        """(line, 3) unit vectors."""
        middle = TIE_POINTS // 2
        return sphere.unit_vectors(self.latitude[:, middle], self.longitude[:, middle])


def spline_weights(columns: NDArray) -> NDArray:
    """(column, tie point). The ground runs away at the ends of a scan, so a cubic would be too stiff."""
    from scipy.interpolate import make_interp_spline  # slow to import, and most commands never need it

    return make_interp_spline(TIE_COLUMNS, np.eye(TIE_POINTS), k=5)(columns)


def sampled(channels: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """Reflectance, temperature and local deviation, from (line, pixel, 6) values at full resolution or of GAC."""
    width = channels.shape[1]
    columns: NDArray = SAMPLE_COLUMNS if width == PIXELS else np.arange(SAMPLES)
    neighbours = np.clip(columns, 1, width - 2)[:, None] + np.arange(-1, 2)
    return channels[:, columns, :3], channels[:, columns, 3:], channels[:, neighbours, 4].std(axis=-1, dtype=float)
