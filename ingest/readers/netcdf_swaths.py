"""What the readers of level 1 in netCDF-4 share: the platform, quality flags, and reading scans a block at a time."""

from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from typing import Any

import numpy as np
from numpy.typing import NDArray

from l2db.ingest.catalogue import HOW_TO_DECLARE, Instrument, Platform, platform_named
from l2db.ingest.errors import L2dbError, Problem, Remark, UnreadableError, setback_of
from l2db.ingest.observations import Observations
from l2db.ingest.readers import hdf5, packed_netcdf
from l2db.ingest.source import Source
from l2db.ingest.swath import NO_ORBIT, Swath
from l2db.ingest.times import MILLISECOND, SECOND, from_datetime

MOST_SCANS = 100_000
SCANS_AT_ONCE = 256
SPAN_TOLERANCE = 2  # scan periods by which the stated start and end may miss the first and the last scan

Found = Observations | Problem | Remark


def platform_of(file: Any, attribute: str, instrument: Instrument) -> Platform:
    name = hdf5.attribute(file, attribute)
    if name is None:
        raise UnreadableError(f"the attribute {attribute} is missing")
    try:
        platform = platform_named(str(name))
    except L2dbError as error:
        raise UnreadableError(f"unknown satellite {name}, with {instrument.name.upper()}: {HOW_TO_DECLARE}") from error
    if instrument not in platform.instruments:
        raise UnreadableError(f"{platform.name} has no {instrument.name}")
    return platform


def orbit_of(file: Any, *attributes: str) -> int:
    """The number on which those attributes agree. A file of two orbits does not say where the second begins."""
    numbers = {hdf5.attribute(file, name) for name in attributes} - {None}
    number = numbers.pop() if len(numbers) == 1 else None
    return number if isinstance(number, int) and 0 <= number < 2**31 else NO_ORBIT


def scan_count(temperatures: Any) -> int:
    if len(temperatures) > MOST_SCANS:
        raise UnreadableError(f"{temperatures.name} has more than {MOST_SCANS} scans")
    return len(temperatures)


def evenly_spaced_times(file: Any, start: str, end: str, scans: int, instrument: Instrument) -> NDArray:
    """(scan,) for a file with no variable of times. Its attributes `start` and `end` must show that it has no gap."""
    try:
        moments = [datetime.fromisoformat(str(hdf5.attribute(file, name)).strip()) for name in (start, end)]
    except ValueError as error:
        raise UnreadableError(f"the scans have no times, and the attributes {start} and {end} give none") from error
    first, last = (from_datetime(each.replace(tzinfo=each.tzinfo or UTC)) for each in moments)
    period = instrument.scan_period * SECOND
    if abs((last - first) / period - scans) > SPAN_TOLERANCE:
        span = f"the {(last - first) / SECOND:.0f} s from {start} to {end}"
        raise UnreadableError(f"the scans have no times, and {scans} of them do not fit {span}")
    return first + np.round(np.arange(scans) * period / MILLISECOND).astype(np.int64) * MILLISECOND


def spacing_remark(start: str, instrument: Instrument) -> Remark:
    return Remark(f"the scans have no times, and are taken to follow {start} every {instrument.scan_period:.3f} s")


def flag_variable(file: Any, temperatures: Any, *paths: str) -> Any:
    """The first of these that is there, or None. It has a word for each scan, FOV, channel of a scan, or value."""
    path = next((each for each in paths if each in file), None)
    if path is None:
        return None
    scans, positions, channels = temperatures.shape
    shapes = ((scans,), (scans, positions), (scans, channels))
    shape = getattr(file[path], "shape", None)
    return packed_netcdf.require(file, shape if shape in shapes else temperatures.shape, path)


def flags_by_value(variable: Any, rows: slice, instrument: Instrument) -> NDArray:
    """The words of a `flag_variable`, in a shape that broadcasts to (scan, position, channel)."""
    if variable is None:
        return np.zeros((1, 1, 1), np.int64)
    words = packed_netcdf.flag_words(variable, rows)
    if words.ndim == 2:
        return words[:, :, None] if words.shape[1] == instrument.positions else words[:, None, :]
    return words[:, None, None] if words.ndim == 1 else words


def _fovs(lines: Swath, first: int) -> Observations:
    """Of the scans that are not all fill. Their rows in the file number them, so that a wrong time can be mended."""
    filled = lines.located.any(axis=1) | np.isfinite(lines.brightness_temperature).any(axis=(1, 2))
    chosen = np.broadcast_to(filled[:, None], lines.flags.shape)
    fovs = Observations.of(lines, chosen)
    fovs.line_counter = first + np.nonzero(chosen)[0].astype(float)
    return fovs


def in_blocks(source: Source, scans: int, read: Callable[[slice], Swath]) -> Iterator[Found]:
    """A damaged block costs only its own scans."""
    is_empty = True
    for first in range(0, scans, SCANS_AT_ONCE):
        rows = slice(first, min(first + SCANS_AT_ONCE, scans))
        name = f"the block of scans {rows.start + 1} to {rows.stop}"
        found: Found
        try:
            found = _fovs(read(rows), first) if source.may_decode() else Problem(f"{name} crashes the decoder")
        except OSError as error:
            found = setback_of(error) or Problem(f"{name} is corrupt ({error})")
        if len(found):
            is_empty = False
            yield found
    if is_empty:
        raise UnreadableError("no scan in it has a place or a temperature")
