"""The nearest of a swath's FOVs to each of some places.

SciPy's k-d tree gives the same, but takes longer to import than this takes to search an orbit. The FOVs are sorted
along the axis of their widest spread. The search goes outwards until that coordinate alone puts them too far away.
"""

import numpy as np
from numpy.typing import NDArray

from l2db.retrieval.kernels.jit import kernel
from l2db.retrieval.kernels.lanes import WIDTH, item, load, pack, pick, store, total, zeros
from l2db.retrieval.kernels.signatures import Integers, Matrix, Vector

FAR = 1e9  # km: where the spare lanes lie


@kernel
def _search(
    points: Matrix, numbers: Integers, axis: int, targets: Matrix, starts: Integers, squares: Vector, out: Integers
) -> None:
    for target, first in enumerate(starts):
        x, y, z = item(targets, (0, target)), item(targets, (1, target)), item(targets, (2, target))
        least, along = np.float32(np.inf), item(targets, (axis, target))
        for step in (WIDTH, -WIDTH):
            start = first if step > 0 else first + step
            while 0 <= start < len(numbers):
                gap = max((item(points, (axis, start if step > 0 else start + WIDTH - 1)) - along) * (step // WIDTH), 0)
                if gap * gap > 1.001 * least:
                    break
                a, b, c = load(points, (0, start)) - x, load(points, (1, start)) - y, load(points, (2, start)) - z
                store(squares, 0, a * a + b * b + c * c)
                if total(pick(load(squares, 0) - least, 0.0, 1.0)) > 0:
                    for lane in range(min(WIDTH, len(numbers) - start)):
                        square, number = item(squares, lane), numbers[start + lane]
                        if square < least or (square == least and number < out[target]):
                            least, out[target] = square, number
                start += step


class NearestPoints:
    """Places are (3, count), in km from the Earth's centre. Of equally near points, the first wins."""

    def __init__(self, points: NDArray) -> None:
        self._axis = int(np.ptp(points, axis=1).argmax())
        self._numbers = np.argsort(points[self._axis])
        self._points = pack(points.take(self._numbers, axis=1), fill=FAR)

    def to(self, targets: NDArray) -> NDArray:
        """(target,) the number of each one's nearest point."""
        places = np.searchsorted(self._points[self._axis, : len(self._numbers) - 1], targets[self._axis])
        out = np.zeros(len(places), int)
        _search(self._points, self._numbers, self._axis, pack(targets), places - places % WIDTH, zeros(WIDTH), out)
        return out
