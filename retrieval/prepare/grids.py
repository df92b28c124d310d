"""Which views get a sounding (ATOVS specification, 4.2.2 and 4.3.2.1.3), and the numbering of their lines."""

import numpy as np
from numpy.typing import NDArray

from l2db.ingest.catalogue import AMSU_A, AMSU_B, ATMS, HIRS, IASI, MHS, Instrument
from l2db.ingest.swath import Swath
from l2db.ingest.times import SECOND
from l2db.retrieval.flags import has
from l2db.retrieval.table import Table

# In order of preference. A line is a grid line unless a line of an earlier rank covers its time.
RANKS = ((IASI, HIRS), (AMSU_A, ATMS), (MHS, AMSU_B))
COVER = 0.55  # of the covering instrument's scan period, each way
PHASE_CUT = 0.263  # feeds start lines at round phases, so the ambiguous phase is put at an odd one


def grid_lines(swaths: dict[Instrument, Swath], grid: str) -> dict[Instrument, NDArray]:
    """By instrument, which of its lines are retrieved on."""
    if grid != "auto":
        named = next(rank for rank in ((IASI,), (HIRS,), *RANKS[1:]) if rank[0].name == grid)
        return {each: np.ones(len(swaths[each]), bool) for each in named if each in swaths}
    chosen: dict[Instrument, NDArray] = {}
    for rank in RANKS:
        covering = list(chosen)
        for instrument in (each for each in rank if each in swaths):
            chosen[instrument] = np.ones(len(swaths[instrument]), bool)
            for other in covering:
                apart = np.abs(swaths[instrument].time[:, None] - swaths[other].time).min(axis=1)
                # Humidity sounders alone give only rejected rows, which are not wanted at the ragged ends of a pass.
                chosen[instrument] &= apart > (COVER + 2 * (rank is RANKS[-1])) * other.scan_period * SECOND
    return chosen


def line_numbers(swath: Swath) -> NDArray:
    """Scan periods since 1970. Unlike a line counter, this neither wraps nor differs between stations.

    Times that jitter, or were cut to the second, keep their numbers because the lines' mean phase is taken out first.
    """
    periods = swath.time / (swath.instrument.scan_period * SECOND)
    phase = np.angle(np.exp(2j * np.pi * (periods % 1)).sum()) / (2 * np.pi)
    return np.round(periods - ((phase + PHASE_CUT) % 1 - PHASE_CUT)).astype(np.int64)


def clearest(views: Table, window: NDArray, box: tuple[int, int]) -> NDArray:
    """The row of the clearest view in each box: by the imager, else by the warmth of the window, else the centre."""
    (column, across), (row, along) = (
        np.divmod(views["scan_position"] - 1, box[0]),
        np.divmod(views["line_number"], box[1]),
    )
    off_centre = np.hypot(across - (box[0] - 1) / 2, along - (box[1] - 1) / 2)
    empty, raining = np.isnan(views["values"]).all(axis=1), has(views["flags"], "scattering", "nwcsaf_rain")
    cloud = np.nan_to_num(views["imager_cloud_fraction"], nan=0.5)
    order = np.lexsort((off_centre, raining, np.nan_to_num(-window), cloud, empty, column, row))
    return np.sort(order[(np.diff(row[order], prepend=-1) != 0) | (np.diff(column[order], prepend=-1) != 0)])
