"""The ATOVS quality words. Every format carries the same ones; bits are numbered here as in WMO BUFR, from the left."""

import numpy as np
from numpy.typing import NDArray

from l2db.ingest.swath import ViewFlag

WIDTH = 24


def bits(*numbers: int, width: int = WIDTH) -> int:
    return sum(1 << (width - number) for number in numbers)


UNUSABLE = bits(1, 4)  # of the line's status (0-33-030): do not use; no calibration
NO_LOCATION = bits(5)
UNCALIBRATED = bits(5, 7, 10)  # of the line's quality (0-33-031)
MARGINAL = bits(6, 8, 9, 11, 12)
MISPLACED = bits(2, 13, 16)  # time bad beyond repair; not located; location fails its check
CALIBRATING = bits(10)
DEAD_CHANNEL = bits(1, 2, 3)  # of a channel's quality (0-33-032): no good black body, space view or thermometer
MARGINAL_CHANNEL = bits(4, 5, 6)


def from_native(status: NDArray, line: NDArray, channel: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """The words of EPS, NOAA and AAPP records, with their bits moved to where BUFR has them."""
    status, line, channel = (words.astype(np.int64) for words in (status, line, channel))
    time, calibration, location = line >> 20 & 0xF, line >> 8 & 0xFF, line >> 3 & 0x1F
    return status >> 8 & 0xFFFFFF, time << 20 | calibration << 12 | location << 7, (channel & 0x3F) << 18


def apply_quality(
    fields: dict[str, NDArray], status: NDArray, line: NDArray, channel: NDArray, bad: NDArray, infrared: bool
) -> None:
    """Remove just what the words describe. `channel`, and `bad` for single values, broadcast to the temperatures."""
    temperature = fields["brightness_temperature"]
    unusable = (status & UNUSABLE != 0) | (line & UNCALIBRATED != 0)
    temperature[np.broadcast_to(unusable[..., None] | (channel & DEAD_CHANNEL != 0) | bad, temperature.shape)] = np.nan
    calibrating = infrared & np.isnan(temperature).all(axis=-1) & (~unusable | (line & CALIBRATING != 0))
    marginal = (line & MARGINAL != 0) | ((channel & MARGINAL_CHANNEL != 0) & np.isfinite(temperature)).any(axis=-1)
    flags = ViewFlag.CALIBRATION_LINE * calibrating | ViewFlag.CORRUPT * (unusable & ~calibrating)
    fields["flags"] |= (flags | ViewFlag.CALIBRATION_WARNING * marginal).astype(np.int16)
    fields["latitude"][np.broadcast_to((status & NO_LOCATION != 0) | (line & MISPLACED != 0), calibrating.shape)] = (
        np.nan
    )


def bad_channels(words: NDArray, count: int) -> NDArray:
    """From a native view's word: bit n is channel n, and bit 0 all of them."""
    return words[..., None].astype(np.int64) & (2 << np.arange(count) | 1) != 0
