"""Copies of a scan line: which of them are the same line, and which copy of each FOV is kept.

A copy is all that has one exact time. Nothing here depends on the order in which copies come.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from l2db.ingest import sphere
from l2db.ingest.catalogue import Instrument
from l2db.ingest.observations import QUANTA, Observations, horns_look_apart, quantised
from l2db.ingest.stamps import edition_of, replacement_of
from l2db.ingest.swath import FovFlag, Swath, fov_offsets, line_spacing
from l2db.ingest.times import SECOND

# Copies are linked if they are within the instrument's tolerance in time, or else within both of these.
LINKED_TIME = 0.7  # of the scan period
LINKED_PLACE = 0.5  # of the spacing of lines
# Scan periods of context that `line_numbers` needs on each side. A chain of links reaches under half as far.
CONTEXT = 8
SAME_PLACE = 0.7  # of the spacing of lines: two stations' navigation differs by less
BELOW_ANY_VALUE = -1e9  # where a missing value sorts


def linked_time(instrument: Instrument) -> int:
    """Microseconds beyond which two copies are never linked."""
    return round(LINKED_TIME * instrument.scan_period * SECOND)


def context(instrument: Instrument) -> int:
    """Microseconds."""
    return round(CONTEXT * instrument.scan_period * SECOND)


class _Link(NamedTuple):
    """To another copy. The closer link sorts first."""

    lies_apart: bool
    time_apart: int
    copy: int


def _links(copies: Swath) -> dict[int, list[_Link]]:
    """Of the copies that have any. Places are compared at the FOV nearest to nadir, if that is the same one."""
    instrument, rows = copies.instrument, np.arange(len(copies))
    off_nadir = np.abs(np.arange(instrument.positions) - instrument.positions // 2)
    position = np.where(copies.located, off_nadir, instrument.positions).argmin(axis=1)
    place = sphere.unit_vectors(copies.latitude[rows, position], copies.longitude[rows, position])
    links = defaultdict(list)
    for lag in range(1, len(copies)):
        time_apart = copies.time[lag:] - copies.time[:-lag]
        near = time_apart <= linked_time(instrument)
        if not near.any():
            break
        distance = sphere.EARTH_RADIUS * np.linalg.norm(place[lag:] - place[:-lag], axis=1)
        together = (position[lag:] == position[:-lag]) & (distance < LINKED_PLACE * line_spacing(instrument))
        for first in np.flatnonzero(near & (together | (time_apart <= instrument.time_tolerance))).tolist():
            how_close = not together[first], int(time_apart[first])
            links[first].append(_Link(*how_close, first + lag))
            links[first + lag].append(_Link(*how_close, first))
    return links


def line_numbers(copies: Swath) -> NDArray:
    """(copy,) from 0. Each copy joins the closest leader that it is linked to, so links never chain lines together.

    A copy leads if it is linked to no leader yet. Copies take their turns by their phase in the scan period, which
    favours one source all along a pass, and keeps the effect of a new copy within a few lines.
    """
    links, leader = _links(copies), np.arange(len(copies))
    phase = copies.time % round(copies.instrument.scan_period * SECOND)
    leaders: set[int] = set()
    for copy in sorted(links, key=lambda each: (phase[each], each)):
        if not any(link.copy in leaders for link in links[copy]):
            leaders.add(copy)
    for copy in links.keys() - leaders:
        leader[copy] = min(link for link in links[copy] if link.copy in leaders).copy
    return np.unique(leader, return_inverse=True)[1]


def _stamps(fovs: Observations) -> NDArray:
    return np.zeros(len(fovs)) if fovs.stamp is None else np.nan_to_num(fovs.stamp)


def _line_times(fovs: Observations, line: NDArray) -> NDArray:
    """(line,) read at each line's first FOV, from the latest edition that was not cut to the second."""
    fov_time = fovs.time + fov_offsets(fovs.instrument)[fovs.position]
    cut_to_second = (fovs.time % SECOND == 0) | (fov_time % SECOND == 0)
    stamp = _stamps(fovs)
    order = np.lexsort((fovs.time, -edition_of(stamp), cut_to_second, fovs.position, -replacement_of(stamp), line))
    first_of_line = np.diff(line[order], prepend=-1) > 0
    return fovs.time[order[first_of_line]]


def _preference(fovs: Observations) -> list[NDArray]:
    """Sort keys, the weightiest last.

    What `--replace` stored wins. Then come the most good values, a corrected antenna, having scores, channels
    that were measured and not reconstructed, the later edition, and content.
    """
    stamp, corrected = _stamps(fovs), ~fovs.flagged(FovFlag.ANTENNA_TEMPERATURE)
    keys = [stamp, -fovs.flags]
    for name in (each for each in QUANTA if getattr(fovs, each) is not None):
        stored = np.nan_to_num(quantised(name, getattr(fovs, name)), nan=BELOW_ANY_VALUE)
        keys.extend(stored.reshape(len(fovs), -1).T)
    lowest, highest = fovs.instrument.plausible_range
    plausible = (fovs.brightness_temperature >= lowest) & (fovs.brightness_temperature <= highest)
    if fovs.instrument.horns:
        located = np.column_stack([np.isfinite(horn.latitude) for horn in fovs.by_horn()])
        plausible &= located[:, fovs.instrument.channel_horns]
    # A file that is read again with the right eigenvectors must win over what was stored of it without them.
    has_scores = np.zeros(len(fovs), bool) if fovs.scores is None else np.isfinite(fovs.scores).any(axis=1)
    keys += [edition_of(stamp), ~fovs.flagged(FovFlag.RECONSTRUCTED), has_scores, corrected, plausible.sum(axis=1)]
    if fovs.instrument.horns:
        # A copy with one place for all horns was resampled from the other, or has lost their places.
        keys.append(horns_look_apart(fovs) & plausible.any(axis=1))
    if fovs.instrument.prefers_corrected:
        # Both copies rest on one calibration, so where the corrected one condemns it, the other is no better.
        keys.append(corrected & (plausible.any(axis=1) | fovs.flagged(FovFlag.CORRUPT)))
    return [*keys, replacement_of(stamp)]


def _preferred_rows(fovs: Observations, line: NDArray) -> NDArray:
    """One row for each distinct FOV."""
    fov = line * fovs.instrument.positions + fovs.position
    repeated = np.bincount(fov)[fov] > 1
    single = np.flatnonzero(~repeated)
    if not repeated.any():
        return single
    rivals = np.flatnonzero(repeated)
    ranked = rivals[np.lexsort((*_preference(fovs[rivals]), fov[rivals]))]
    last_of_fov = np.diff(fov[ranked], append=-1) != 0
    return np.concatenate([single, ranked[last_of_fov]])


def _merged(fovs: Observations, line: NDArray, times: NDArray) -> Swath:
    swath = Swath.blank(fovs.platform, fovs.instrument, times)
    np.maximum.at(swath.orbit, line, fovs.orbit.astype(np.int32))
    rows = _preferred_rows(fovs, line)
    place = line[rows] * fovs.instrument.positions + fovs.position[rows]
    in_order = np.array_equal(place, np.arange(swath.latitude.size)) and len(rows) == len(fovs)  # the usual case
    for name, values in fovs.fov_arrays().items():
        if getattr(swath, name) is None:
            missing = np.nan if values.dtype.kind == "f" else 0
            setattr(swath, name, np.full((*swath.latitude.shape, *values.shape[1:]), missing, values.dtype))
        by_fov = getattr(swath, name).reshape(swath.latitude.size, *values.shape[1:])
        if in_order:
            by_fov[:] = values
        else:
            by_fov[place] = values[rows]
    return swath


def copies_of(fovs: Observations) -> Swath:
    """One row for each distinct time."""
    times, copy = np.unique(fovs.time, return_inverse=True)
    return _merged(fovs, copy, times)


def lines_of(copies: Swath, line: NDArray) -> Swath:
    """One row for each of the copies' line numbers, in time order."""
    _, line = np.unique(line, return_inverse=True)
    if line.max() + 1 == len(copies):
        return copies
    fovs, line = Observations.of(copies, copies.located), line[np.nonzero(copies.located)[0]]
    times, rank = np.unique(_line_times(fovs, line), return_inverse=True)
    return _merged(fovs, rank[line], times)


def assemble(fovs: Observations) -> Swath:
    """The scan lines that loose FOVs make."""
    copies = copies_of(fovs)
    return lines_of(copies, line_numbers(copies))


def displaced_fovs(fovs: Observations, copies: Swath, line: NDArray) -> int:
    """How many have the line and the scan position of another, and yet lie elsewhere. `copies` were made of them."""
    fov = line[np.searchsorted(copies.time, fovs.time)] * fovs.instrument.positions + fovs.position
    rivals = np.flatnonzero(np.bincount(fov)[fov] > 1)
    rivals = rivals[np.lexsort((fovs.longitude[rivals], fovs.latitude[rivals], fov[rivals]))]
    places = sphere.unit_vectors(fovs.latitude[rivals], fovs.longitude[rivals])
    apart = sphere.EARTH_RADIUS * np.linalg.norm(np.diff(places, axis=0), axis=1)
    return int(((np.diff(fov[rivals]) == 0) & (apart > SAME_PLACE * line_spacing(fovs.instrument))).sum())
