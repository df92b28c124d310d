"""The frequencies at which a channel is computed. Its passbands are taken to be flat."""

from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from l2db.ingest.catalogue import Channel
from l2db.retrieval.line_by_line.lines import OXYGEN_LINES, WATER_LINES

LINE_CENTRES = np.array([line.frequency for line in OXYGEN_LINES] + [line.frequency for line in WATER_LINES])
GAUSS_POINTS = 3  # in each piece of a passband
CLOSEST, WIDENING = 0.001, 3.0  # pieces end so many GHz from a line, and then at that many times the distance
PIECES_ABOUT_A_LINE = 9


class Samples(NamedTuple):
    frequency: NDArray  # GHz
    weight: NDArray  # they sum to 1


def passbands(channel: Channel) -> list[tuple[float, float]]:
    """The lower and upper edge of each, in GHz."""
    half = channel.bandwidth / 2000
    centres = (channel.frequency + sum(offsets) for offsets in product(*((-each, each) for each in channel.offsets)))
    return [(centre - half, centre + half) for centre in centres]


def _pieces(low: float, high: float) -> list[tuple[float, float]]:
    """Absorption changes over the distance to the nearest line, so pieces narrow towards one."""
    distances = CLOSEST * WIDENING ** np.arange(PIECES_ABOUT_A_LINE)
    cuts = {low, high}
    for centre in LINE_CENTRES:
        for cut in centre + np.concatenate([-distances, [0], distances]):
            if low < cut < high and LINE_CENTRES[np.abs(LINE_CENTRES - cut).argmin()] == centre:
                cuts.add(cut)
    return list(pairwise(sorted(cuts)))


def samples_of(channel: Channel) -> Samples:
    nodes, weights = np.polynomial.legendre.leggauss(GAUSS_POINTS)
    low, high = np.array([piece for edges in passbands(channel) for piece in _pieces(*edges)]).T[:, :, None]
    weight = ((high - low) * weights).ravel()
    return Samples((low + (high - low) * (nodes + 1) / 2).ravel(), weight / weight.sum())
