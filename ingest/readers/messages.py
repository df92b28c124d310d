"""Finding BUFR and GRIB messages, and taking a BUFR message apart into descriptors and values."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from l2db.ingest.errors import UnreadableError
from l2db.ingest.readers import descriptors as element
from l2db.ingest.readers.bufr_tables import choose_tables
from l2db.ingest.source import Source
from l2db.ingest.times import from_calendar

END = b"7777"
MAGIC_SIZE = 4  # "BUFR" or "GRIB"
LONGEST_INDICATOR = 16  # bytes of section 0, in GRIB 2
MOST_VALUES = 60_000_000


def load_eccodes() -> ModuleType:
    try:
        import eccodes
    except (ImportError, OSError, RuntimeError) as error:  # the last two are for its C library
        raise UnreadableError(
            f"BUFR and GRIB need the ecCodes library, which cannot be loaded ({error}): "
            "install it with `pip install eccodes eccodeslib`, and ingest the file again"
        ) from error
    return eccodes


def _claimed_length(head: bytes) -> int:
    is_grib_2 = head.startswith(b"GRIB") and head[7:8] == b"\x02"
    return int.from_bytes(head[8:16] if is_grib_2 else head[4:7])


def _frame_fault(source: Source, head: bytes, length: int) -> str | None:
    if length > source.options.max_message:
        return f"claims {length} bytes, over the limit"
    if length >= len(head) and source.peek(len(END), length - len(END)) == END:
        return None
    if source.offset + length > source.size or len(head) < LONGEST_INDICATOR:
        return "is cut short"
    return "has no end mark"


@contextmanager
def next_message(source: Source) -> Iterator[Any]:
    """The ecCodes handle of the message at the source's offset. A bad frame moves the offset just past its start."""
    head = source.peek(LONGEST_INDICATOR)
    this_message = f"the {head[:MAGIC_SIZE].decode()} message at byte {source.offset}"
    length = _claimed_length(head)
    if fault := _frame_fault(source, head, length):
        source.offset += MAGIC_SIZE
        raise UnreadableError(f"{this_message} {fault}")
    data = source.take(length)
    eccodes = load_eccodes()
    if not source.may_decode():
        raise UnreadableError(f"{this_message} crashes the decoder")
    handle = None
    try:
        handle = eccodes.codes_new_from_message(data)
        yield handle
    except eccodes.CodesInternalError as error:
        raise UnreadableError(f"{this_message} is corrupt ({error})") from error
    finally:
        if handle is not None:
            eccodes.codes_release(handle)


@dataclass
class Subsets:
    """Subsets that share one layout. Missing values are NaN."""

    descriptors: NDArray  # (element,)
    values: NDArray  # (subset, element)

    def __len__(self) -> int:
        return len(self.values)

    def __contains__(self, descriptor: int) -> bool:
        return len(self.places(descriptor)) > 0

    def places(self, descriptor: int) -> NDArray:
        return (self.descriptors == descriptor).nonzero()[0]

    def first_place(self, *descriptors: int) -> int:
        """Of any of those descriptors; the end if there is none."""
        found = np.flatnonzero(self.descriptors[:, None] == descriptors)
        return int(found[0]) // len(descriptors) if len(found) else len(self.descriptors)

    def __getitem__(self, descriptor: int) -> NDArray:
        """The first element with that descriptor; NaN if there is none."""
        places = self.places(descriptor)
        return self.values[:, places[0]].copy() if len(places) else np.full(len(self), np.nan)

    def every(self, descriptor: int) -> NDArray:
        """(subset, occurrence): all the elements with that descriptor."""
        return self.values[:, self.places(descriptor)]

    def following(self, leader: int, descriptor: int, closer: int | None = None) -> NDArray:
        """(subset, group): the element in each group that `leader` opens; NaN where a group lacks it.

        A group ends at the next one, or at the element `closer`.
        """
        end = len(self.descriptors)
        group_starts = self.places(leader)
        bounds = np.flatnonzero((self.descriptors == leader) | (self.descriptors == closer))
        group_ends = np.append(bounds, end)[np.searchsorted(bounds, group_starts, side="right")]
        places = self.places(descriptor)
        next_place = np.append(places, end)[np.searchsorted(places, group_starts)]
        return np.where(next_place < group_ends, self.values[:, np.minimum(next_place, end - 1)], np.nan)

    def preceding(self, descriptor: int, places: NDArray) -> NDArray:
        """(subset, place): the last element with that descriptor before each place; NaN where there is none."""
        candidates = self.places(descriptor)
        last = np.append(-1, candidates)[np.searchsorted(candidates, places)]
        return np.where(last >= 0, self.values[:, last], np.nan)

    def in_force(self, place: int) -> "Subsets":
        """One element for each descriptor: the last value given before the place, or else the first after it."""
        descriptors, firsts = np.unique(self.descriptors, return_index=True)
        values = self.values[:, firsts]
        for repeat in sorted(set(range(place)).difference(firsts.tolist())):
            given = np.isfinite(self.values[:, repeat])
            values[given, np.searchsorted(descriptors, self.descriptors[repeat])] = self.values[given, repeat]
        return Subsets(descriptors, values)

    def time(self) -> NDArray:
        """Microseconds since 1970, or NO_TIME. A missing second counts as 0."""
        year, month, day = self[element.YEAR], self[element.MONTH], self[element.DAY]
        second = np.nan_to_num(self[element.SECOND])
        return from_calendar(year, month, day, self[element.HOUR], self[element.MINUTE], second)

    def where(self, chosen: NDArray) -> "Subsets":
        return self if chosen.all() else Subsets(self.descriptors, self.values[chosen])


def _is_replication(descriptors: NDArray) -> NDArray:
    """1-XX-000 repeats XX descriptors. The element between it and them says how often."""
    return descriptors // 100_000 == 1


def _replicated(template: NDArray, values: NDArray) -> NDArray:
    """The descriptor of each value, with delayed replications written out."""
    parts = []
    done = 0  # descriptors of the template
    used = 0  # values
    for place in np.flatnonzero(_is_replication(template)):
        if place < done:
            continue  # it lies within a block that has been written out
        parts.append(np.append(template[done:place], template[place + 1]))
        used += len(parts[-1])
        if used > len(values) or not 0 <= values[used - 1] <= len(values):
            raise UnreadableError("a BUFR message has an impossible replication count")
        count = int(values[used - 1])
        block_start = place + 2
        done = block_start + template[place] // 1000 % 100
        block = template[block_start:done]
        if _is_replication(block).any():
            for _ in range(count):
                parts.append(_replicated(block, values[used:]))
                used += len(parts[-1])
        else:
            parts.append(np.tile(block, count))
            used += len(parts[-1])
    return np.concatenate([*parts, template[done:]])


def unpack(handle: Any) -> Iterator[Subsets]:
    """All the subsets together if they must share a layout, or else one at a time."""
    import eccodes

    count = eccodes.codes_get(handle, "numberOfSubsets")
    if not count:
        return
    choose_tables(handle)
    eccodes.codes_set(handle, "skipExtraKeyAttributes", 1)
    eccodes.codes_set(handle, "unpack", 1)
    if eccodes.codes_get_size(handle, "numericValues") > MOST_VALUES:
        raise UnreadableError(f"a BUFR message unpacks to more than {MOST_VALUES} values")
    template = eccodes.codes_get_array(handle, "expandedDescriptors")
    values = eccodes.codes_get_array(handle, "numericValues")
    values[values <= eccodes.CODES_MISSING_DOUBLE] = np.nan
    mismatch = "a BUFR message's values do not match its descriptors"

    if eccodes.codes_get(handle, "compressedData") or not _is_replication(template).any():
        descriptors = _replicated(template, values)
        if len(values) != count * len(descriptors):
            raise UnreadableError(mismatch)
        yield Subsets(descriptors, values.reshape(-1, len(descriptors)))
        return
    for _ in range(count):
        descriptors = _replicated(template, values)
        if len(values) < len(descriptors):
            raise UnreadableError(mismatch)
        yield Subsets(descriptors, values[None, : len(descriptors)])
        values = values[len(descriptors) :]
