"""Scan lines of one instrument, as arrays. Every reader's FOVs become these, and the retrieval takes them."""

from dataclasses import dataclass, replace
from datetime import date
from enum import IntFlag
from typing import Self

import numpy as np
from numpy.typing import NDArray

from l2db.ingest.batch import Batch
from l2db.ingest.catalogue import Instrument, Platform
from l2db.ingest.sphere import GROUND_SPEED
from l2db.ingest.times import SECOND

IMAGER_CHANNELS, CLUSTERS = 6, 7
NO_ORBIT = -1
LONGEST_STEP = 1.5  # scan periods from one line to the next, if none is lost between
GEOMETRY = ("latitude", "longitude", "zenith_angle", "azimuth_angle", "solar_zenith_angle", "solar_azimuth_angle")
HORN_GEOMETRY = {f"horn_{name}": name for name in GEOMETRY}  # each field of the later horns, with that of the first


class FovFlag(IntFlag):
    """What level 1 says of a FOV. The values are stored, and `l2db.observations` gives the names."""

    ANTENNA_TEMPERATURE = 1  # no antenna correction has been made
    CALIBRATION_LINE = 2  # the instrument looked at its targets, not at the Earth
    CALIBRATION_WARNING = 4  # calibrated with older or marginal data
    CORRUPT = 8  # the source declared the whole FOV unusable
    SPECTRUM_OUTLIER = 16  # principal components do not reconstruct it
    IMAGER_DEGRADED = 32
    RECONSTRUCTED = 64  # some or all of its channels come from principal-component scores


@dataclass(kw_only=True, eq=False, repr=False)
class Level1(Batch):
    """In the shapes, `fov` stands for (line, position) in a `Swath`, and for one axis in loose `Observations`."""

    platform: Platform
    instrument: Instrument
    time: NDArray  # (row,) microseconds since 1970, of the first FOV of the line
    orbit: NDArray  # (row,) or NO_ORBIT
    latitude: NDArray  # (fov,) degrees north; NaN where a FOV was not received, or has no place
    longitude: NDArray  # (fov,) degrees east
    zenith_angle: NDArray  # (fov,) degrees, of the satellite
    azimuth_angle: NDArray  # (fov,) degrees clockwise from north
    solar_zenith_angle: NDArray  # (fov,) degrees
    solar_azimuth_angle: NDArray  # (fov,) degrees
    brightness_temperature: NDArray  # (fov, channel) K
    flags: NDArray  # (fov,) FovFlag
    cloud_fraction: NDArray  # (fov,) 0 to 1, from an imager
    stamp: NDArray | None = None  # (fov,) see `stamps`
    clusters: NDArray | None = None  # (fov, CLUSTERS, 13) the coverage, then each imager channel's mean and deviation
    scores: NDArray | None = None  # (fov, score) of a spectrum's principal components
    score_residual: NDArray | None = None  # (fov, band) in units of the noise
    # (fov, horn) from the second horn on, if the instrument has horns. The places and angles above are the first's.
    horn_latitude: NDArray | None = None
    horn_longitude: NDArray | None = None
    horn_zenith_angle: NDArray | None = None
    horn_azimuth_angle: NDArray | None = None
    horn_solar_zenith_angle: NDArray | None = None
    horn_solar_azimuth_angle: NDArray | None = None

    def fov_arrays(self) -> dict[str, NDArray]:
        """The filled fields that have a value for each FOV."""
        own = Level1.__dataclass_fields__.keys() - {"time", "orbit"}
        return {name: values for name, values in self.arrays().items() if name in own}

    def flagged(self, flag: FovFlag) -> NDArray:
        return self.flags & flag != 0

    def of_horn(self, horn: int) -> Self:
        """With the places and angles of that horn, from 0. The arrays are shared, so they can be written through it."""
        if horn == 0:
            return self
        return replace(self, **{name: getattr(self, field)[..., horn - 1] for field, name in HORN_GEOMETRY.items()})

    def by_horn(self) -> list[Self]:
        """An instrument that declares no horns has one."""
        return [self.of_horn(horn) for horn in range(len(self.instrument.horns) or 1)]

    def point_horns_alike(self) -> None:
        """Give every horn the places and angles of the first."""
        later = len(self.instrument.horns) - 1
        for field, name in HORN_GEOMETRY.items() if self.instrument.horns else ():
            setattr(self, field, np.repeat(getattr(self, name)[..., None], later, axis=-1))


@dataclass(kw_only=True, eq=False, repr=False)
class Swath(Level1):
    """Lines in time order."""

    @classmethod
    def blank(cls, platform: Platform, instrument: Instrument, time: NDArray) -> "Swath":
        shape = (len(time), instrument.positions)
        swath = cls(
            platform=platform,
            instrument=instrument,
            time=time,
            orbit=np.full(len(time), NO_ORBIT, np.int32),
            latitude=np.full(shape, np.nan),
            longitude=np.full(shape, np.nan),
            zenith_angle=np.full(shape, np.nan),
            azimuth_angle=np.full(shape, np.nan),
            solar_zenith_angle=np.full(shape, np.nan),
            solar_azimuth_angle=np.full(shape, np.nan),
            brightness_temperature=np.full((*shape, len(instrument.channels)), np.nan, np.float32),
            flags=np.zeros(shape, np.int16),
            cloud_fraction=np.full(shape, np.nan),
        )
        swath.point_horns_alike()
        return swath

    @property
    def located(self) -> NDArray:
        """(line, position)."""
        return np.isfinite(self.latitude)

    @property
    def fov_time(self) -> NDArray:
        """(line, position)."""
        return self.time[:, None] + fov_offsets(self.instrument)

    @property
    def follows(self) -> NDArray:
        """(line,) whether a line comes straight after the one before it, with none lost between."""
        follows = np.zeros(len(self), bool)
        follows[1:] = np.diff(self.time) < LONGEST_STEP * self.instrument.scan_period * SECOND
        return follows

    @property
    def failed_channels(self) -> NDArray:
        """(line, channel) whether the catalogue says that it had failed on that day."""
        day = self.time.astype("datetime64[us]").astype("datetime64[D]")
        failed = np.zeros((len(self), len(self.instrument.channels)), bool)
        for each in self.platform.failures:
            if each.instrument == self.instrument.name:
                lines = (day >= np.datetime64(each.first_day)) & (day <= np.datetime64(each.last_day or date.max))
                failed |= lines[:, None] & np.isin(self.instrument.channel_numbers, each.channels)
        return failed


def fov_offsets(instrument: Instrument) -> NDArray:
    """Microseconds from the first FOV of a line to each of its FOVs."""
    return np.array(instrument.fov_milliseconds, np.int64) * 1000


def line_spacing(instrument: Instrument) -> float:
    """km."""
    return instrument.scan_period * GROUND_SPEED


def along_track(swath: Swath, values: NDArray) -> tuple[NDArray, NDArray]:
    """The values of the line before and of the line after: NaN at the ends and across gaps."""
    before, after = np.empty_like(values), np.empty_like(values)
    before[1:], after[:-1] = values[:-1], values[1:]
    first = np.flatnonzero(~swath.follows)  # of each run of lines
    before[first] = after[first - 1] = np.nan
    return before, after


def across_track(values: NDArray) -> tuple[NDArray, NDArray]:
    """The values of the position before and of the position after: NaN at the swath's edges."""
    before, after = np.empty_like(values), np.empty_like(values)
    before[:, 1:], after[:, :-1] = values[:, :-1], values[:, 1:]
    before[:, 0] = after[:, -1] = np.nan
    return before, after


def neighbourhood(swath: Swath, values: NDArray) -> NDArray:
    """(9, ...) the 3 by 3 box about each FOV. Entries i and 8 - i are opposite; 4 is the FOV itself."""
    before, after = along_track(swath, values)
    box = []
    for line in (before, values, after):
        left, right = across_track(line)
        box += [left, line, right]
    return np.stack(box)
