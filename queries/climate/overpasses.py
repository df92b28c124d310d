"""From soundings to cell means. The soundings of one overpass of a cell share their errors, and count as one."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from l2db.ingest.times import SECOND
from l2db.queries.climate.equal_area import CELLS

OVERPASS = 1200 * SECOND


class Sample(NamedTuple):
    """Soundings in time order."""

    platform: NDArray
    time: NDArray
    cell: NDArray
    values: NDArray  # (sounding, field)


class CellMeans(NamedTuple):
    """By (cell, field)."""

    mean: NDArray  # of the overpasses' means
    scatter: NDArray  # their summed squares about it
    overpasses: NDArray
    soundings: NDArray


class _Totals:
    def __init__(self, fields: int) -> None:
        self.sums, self.squares, self.overpasses, self.soundings = np.zeros((4, CELLS, fields))

    def close(self, sums: NDArray, counts: NDArray, cells: NDArray) -> None:
        """Add the open overpasses of those cells, and empty them."""
        mean = sums[cells] / np.maximum(counts[cells], 1)
        self.sums[cells] += mean
        self.squares[cells] += mean**2
        self.overpasses[cells] += counts[cells] > 0
        self.soundings[cells] += counts[cells]
        sums[cells] = counts[cells] = 0


def cell_means(samples: Iterable[Sample], fields: int) -> CellMeans:
    totals, tracks = _Totals(fields), {}
    for sample in samples:
        for platform in set(sample.platform):
            if platform not in tracks:
                tracks[platform] = (
                    np.zeros((CELLS, fields)),
                    np.zeros((CELLS, fields), np.float32),
                    np.zeros(CELLS, np.int64),
                )
            sums, counts, last_seen = tracks[platform]
            rows = np.flatnonzero(sample.platform == platform)
            for part in np.split(rows, np.flatnonzero(np.diff(sample.time[rows] // OVERPASS)) + 1):
                cell, time, values = sample.cell[part], sample.time[part], sample.values[part]
                totals.close(sums, counts, np.unique(cell[time - last_seen[cell] > OVERPASS]))
                np.add.at(sums, cell, np.nan_to_num(values))
                np.add.at(counts, cell, np.isfinite(values).astype(np.float32))
                last_seen[cell] = time
    for sums, counts, _ in tracks.values():
        totals.close(sums, counts, np.arange(CELLS))
    mean = totals.sums / np.where(totals.overpasses > 0, totals.overpasses, np.nan)
    scatter = np.maximum(totals.squares - totals.overpasses * np.nan_to_num(mean) ** 2, 0)
    return CellMeans(mean, scatter, totals.overpasses, totals.soundings)
