"""Arrays as bytes: how the archive stores the profiles and the other short arrays of a sounding.

value = origin + step * count, or the exponential of that. The count is stored as a big-endian unsigned integer, with
half of the integers' range added. So 0 is left to stand for a missing value.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Packing(NamedTuple):
    step: float
    origin: float = 0.0
    size: int = 2  # bytes of a value: 2, or 1 for a rough one, which is read to three decimals
    relative: bool = False  # the step and the origin are those of the logarithm

    @property
    def middle(self) -> int:
        """What is stored for the origin."""
        return 1 << 8 * self.size - 1

    def pack(self, values: NDArray) -> NDArray:
        """(row, byte) from (row, element). A value beyond the range becomes the nearest within it."""
        scaled = values.astype(np.float64)
        if self.relative:
            scaled = np.log(np.maximum(scaled, np.finfo(float).tiny))
        counts = np.clip(np.rint((scaled - self.origin) / self.step), 1 - self.middle, self.middle - 1)
        stored = np.where(np.isfinite(values), counts + self.middle, 0)
        return np.ascontiguousarray(stored, f">u{self.size}").view(np.uint8)

    def unpack(self, packed: NDArray) -> NDArray:
        """(row, element) from (row, byte), with NaN for what is missing."""
        return _every_value(self).take(packed.view(f">u{self.size}"))


@cache
def _every_value(packing: Packing) -> NDArray:
    """By its stored integer. The arithmetic is that of the view, so that both give the same bits."""
    values = packing.origin + packing.step * np.arange(-packing.middle, packing.middle)
    values[0] = np.nan
    if packing.relative:
        values = np.exp(values)
    if packing.size == 1:
        values = np.rint(1000 * values) / 1000
    return values.astype(np.float32)
