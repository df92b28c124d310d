"""Loose FOVs, as readers give them, and the steps in which the archive keeps their values."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from l2db.ingest.swath import HORN_GEOMETRY, Level1, Swath


class Quantum(NamedTuple):
    """The archive keeps a field as integers: value = offset + step * stored."""

    step: float
    offset: float


QUANTA = {
    "latitude": Quantum(1e-5, 0.0),
    "longitude": Quantum(1e-5, 0.0),
    "zenith_angle": Quantum(0.01, 0.0),
    "azimuth_angle": Quantum(0.01, 180.0),
    "solar_zenith_angle": Quantum(0.01, 0.0),
    "solar_azimuth_angle": Quantum(0.01, 180.0),
    "cloud_fraction": Quantum(1e-4, 0.0),
    "brightness_temperature": Quantum(0.01, 300.0),
}
QUANTA |= {field: QUANTA[name] for field, name in HORN_GEOMETRY.items()}


@dataclass(kw_only=True, eq=False, repr=False)
class Observations(Level1):
    """FOVs in any order, one in each row. The same FOV may come more than once."""

    position: NDArray  # (fov,) on the scan line, from 0
    # What a reader knows of the times. `timing` turns them into those of the lines.
    line_counter: NDArray | None = None  # (fov,) the source's own numbers of the lines; NaN where it has none
    may_have_fov_times: bool = False  # as in BUFR, where `time` is either the line's or the FOV's own
    lacks_second: NDArray | None = None  # (fov,) whether `time` is only that of the minute

    @classmethod
    def of(cls, swath: Swath, chosen: NDArray) -> Self:
        """The FOVs at which `chosen` (line, position) is true."""
        line, position = np.nonzero(chosen)
        index = np.flatnonzero(chosen)
        arrays: dict[str, Any] = {
            name: values.reshape(chosen.size, *values.shape[2:]).take(index, axis=0)
            for name, values in swath.fov_arrays().items()
        }
        return cls(
            platform=swath.platform,
            instrument=swath.instrument,
            time=swath.time[line],
            orbit=swath.orbit[line],
            position=position,
            **arrays,
        )

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """A field is NaN in the parts that lack it, or that have it in another shape than the last part to have it."""
        row_shapes = {name: values.shape[1:] for part in parts for name, values in part.arrays().items()}
        columns: dict[str, Any] = {}
        for name, row_shape in row_shapes.items():
            pieces = [_or_missing(getattr(part, name), (len(part), *row_shape)) for part in parts]
            columns[name] = np.concatenate(pieces)
        return replace(parts[0], **columns)


def _or_missing(values: NDArray | None, shape: tuple[int, ...]) -> NDArray:
    if values is None or values.shape != shape:
        return np.full(shape, np.nan, np.float32)
    return values


def quantised(name: str, values: NDArray) -> NDArray:
    """The whole numbers that the archive stores, as floats so that NaN is kept."""
    quantum = QUANTA[name]
    return np.round((values.astype(np.float64) - quantum.offset) / quantum.step)


def horns_look_apart(level1: Level1) -> NDArray:
    """(fov,) whether a later horn has a place of its own. In level 1c and in BUFR, none has."""
    first, *later = (
        np.stack([quantised("latitude", horn.latitude), quantised("longitude", horn.longitude)])
        for horn in level1.by_horn()
    )
    return (np.abs(np.array(later) - first) > 0).any(axis=(0, 1))
