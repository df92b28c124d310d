"""Scan lines of one instrument, as arrays. Every reader makes these, and the retrieval takes them."""

from dataclasses import dataclass, replace
from enum import IntFlag

import numpy as np
from numpy.typing import NDArray

from l2db.ingest.catalogue import Instrument, Platform
from l2db.ingest.times import SECOND

ANGLES = ("zenith_angle", "azimuth_angle", "solar_zenith_angle", "solar_azimuth_angle")
IMAGER_CHANNELS, CLUSTERS = 6, 7


class ViewFlag(IntFlag):
    ANTENNA_TEMPERATURE = 1  # no antenna correction has been made
    CALIBRATION_LINE = 2  # the instrument looked at its targets, not at the Earth
    CALIBRATION_WARNING = 4  # calibrated with older or marginal data
    CORRUPT = 8  # the source declared the whole view unusable
    SPECTRUM_OUTLIER = 16  # principal components do not reconstruct it
    IMAGER_DEGRADED = 32


@dataclass
class Swath:
    """Arrays are (line, position, ...), in time order. A view that was not received has NaN for its latitude.

    `fields` holds latitude, longitude, ANGLES (degrees), brightness_temperature (K), flags and the imager's
    cloud_fraction; for IASI perhaps also clusters (cluster, coverage + means + deviations), scores and score_residual.
    """

    platform: Platform
    instrument: Instrument
    time: NDArray  # (line,) of the first view
    orbit: NDArray  # (line,) or -1
    fields: dict[str, NDArray]

    @classmethod
    def blank(cls, platform: Platform, instrument: Instrument, time: NDArray) -> "Swath":
        shape = (len(time), instrument.positions)
        fields = {name: np.full(shape, np.nan) for name in ("latitude", "longitude", *ANGLES, "cloud_fraction")}
        fields["brightness_temperature"] = np.full((*shape, len(instrument.channels)), np.nan, np.float32)
        fields["flags"] = np.zeros(shape, np.int16)
        return cls(platform, instrument, time, np.full(len(time), -1, np.int32), fields)

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, name: str) -> NDArray:
        return self.fields[name]

    def lines(self, chosen: NDArray | slice) -> "Swath":
        fields = {name: values[chosen] for name, values in self.fields.items()}
        return replace(self, time=self.time[chosen], orbit=self.orbit[chosen], fields=fields)

    @property
    def located(self) -> NDArray:
        return np.isfinite(self["latitude"])

    @property
    def view_time(self) -> NDArray:
        return self.time[:, None] + view_offsets(self.instrument)

    @property
    def follows(self) -> NDArray:
        """(line,) whether a line comes straight after the one before it, with none lost between."""
        return np.diff(self.time, prepend=self.time[:1] - 100 * SECOND) < 1.5 * self.instrument.scan_period * SECOND


def view_offsets(instrument: Instrument) -> NDArray:
    """Microseconds from a line's first view to each of its views, in whole milliseconds."""
    step = np.arange(instrument.positions) // instrument.pixels_per_view
    return np.floor(step * instrument.step_time * 1000 + 0.5001).astype(np.int64) * 1000


def along_track(swath: Swath, values: NDArray) -> tuple[NDArray, NDArray]:
    """The values of the line before and of the line after: NaN at the ends and across gaps."""
    before, after = np.full((2, *values.shape), np.nan, values.dtype)
    joined = np.flatnonzero(swath.follows)
    before[joined], after[joined - 1] = values[joined - 1], values[joined]
    return before, after


def across_track(values: NDArray) -> tuple[NDArray, NDArray]:
    """The values of the position before and of the position after: NaN at the swath's edges."""
    before, after = np.full((2, *values.shape), np.nan, values.dtype)
    before[:, 1:], after[:, :-1] = values[:, :-1], values[:, 1:]
    return before, after


def neighbourhood(swath: Swath, values: NDArray) -> NDArray:
    """(9, ...) the 3 by 3 box about each view. Entries i and 8 - i are opposite; 4 is the view itself."""
    before, after = along_track(swath, values)
    rows = [(across_track(row), row) for row in (before, values, after)]
    return np.stack([part for (left, right), row in rows for part in (left, row, right)])
