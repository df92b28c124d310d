"""Inverting only the FOVs that have changed, when a window is redone because more of it has come.

A sounding does not depend on which others are computed with it, so the result is that of inverting them all.
"""

import threading
from collections import OrderedDict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from l2db.ingest.batch import Batch
from l2db.retrieval.channels import ChannelSet
from l2db.retrieval.fovs import Fovs
from l2db.retrieval.inversion import invert
from l2db.retrieval.settings import Science
from l2db.retrieval.soundings import Retrieved

WINDOWS_KEPT = 4  # one of ATMS takes some 30 MB


def _arrays(batch: Batch) -> Iterator[tuple[str, NDArray]]:
    for name, values in sorted(batch.arrays().items()):
        yield from _arrays(values) if isinstance(values, Batch) else [(name, values)]


def _layout(batch: Batch) -> list[tuple]:
    return [(name, values.shape[1:], values.dtype) for name, values in _arrays(batch)]


def _contents(fovs: Fovs) -> list[bytes]:
    """All that is known of each FOV."""
    parts = [np.ascontiguousarray(values).reshape(len(fovs), -1).view(np.uint8) for _, values in _arrays(fovs)]
    return [row.tobytes() for row in np.hstack(parts)]


class _Inversion(NamedTuple):
    terms: tuple  # the settings, and the layout of the FOVs
    rows: dict[bytes, int]  # by content
    results: Retrieved


def _completed(
    earlier: _Inversion, rows: NDArray, channels: ChannelSet, fovs: Fovs, settings: Science
) -> Retrieved | None:
    """`rows` is -1 for a new FOV. None if the earlier results may not have the fields that these FOVs would fill."""
    results, new = earlier.results[rows], np.flatnonzero(rows < 0)
    if not len(new):
        return results if len(results) == len(earlier.results) else None
    fresh = invert(channels, fovs[new], settings)
    if _layout(fresh) != _layout(results):
        return None
    results.put(new, fresh)
    return results


class Memory:
    """Of the last few windows. The workers' threads share it."""

    def __init__(self) -> None:
        self._latest: OrderedDict[tuple[ChannelSet, int], _Inversion] = OrderedDict()
        self._lock = threading.Lock()

    def invert(self, channels: ChannelSet, fovs: Fovs, settings: Science, start: int) -> Retrieved:
        """For the window that starts then."""
        terms, contents, results = (settings, _layout(fovs)), _contents(fovs), None
        with self._lock:
            earlier = self._latest.pop((channels, start), None)
        if earlier and earlier.terms == terms:
            rows = np.array([earlier.rows.get(each, -1) for each in contents])
            if (rows >= 0).any():
                results = _completed(earlier, rows, channels, fovs, settings)
        if results is None:
            results = invert(channels, fovs, settings)
        latest = _Inversion(terms, {each: row for row, each in enumerate(contents)}, results.copy())
        with self._lock:
            self._latest[channels, start] = latest
            while len(self._latest) > WINDOWS_KEPT:
                self._latest.popitem(last=False)
        return results
