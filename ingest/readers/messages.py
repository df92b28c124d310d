"""Finding BUFR and GRIB messages, and taking a BUFR message apart into descriptors and values."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from l2db.ingest.errors import UnreadableError
from l2db.ingest.source import Source

END = b"7777"
MOST_VALUES = 60_000_000


@contextmanager
def next_message(source: Source) -> Iterator[Any]:
    """The ecCodes handle of the message at the source's offset. A bad frame moves the offset just past its start."""
    import eccodes

    head, start = source.peek(16), source.offset
    kind = head[:4].decode()
    length = int.from_bytes(head[8:16] if kind == "GRIB" and head[7:8] == b"\x02" else head[4:7])
    if length < len(head) or length > source.options.max_message or source.peek(4, length - 4) != END:
        source.offset += 4
        if length > source.options.max_message:
            raise UnreadableError(f"the {kind} message at byte {start} claims {length} bytes, over the limit")
        cause = "is cut short" if start + length > source.size or len(head) < 16 else "has no end mark"
        raise UnreadableError(f"the {kind} message at byte {start} {cause}")
    data = source.take(length)
    if not source.may_decode():
        raise UnreadableError(f"the {kind} message at byte {start} crashes the decoder")
    handle = None
    try:
        handle = eccodes.codes_new_from_message(data)
        yield handle
    except eccodes.CodesInternalError as error:
        raise UnreadableError(f"the {kind} message at byte {start} is corrupt ({error})") from error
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
        return bool((self.descriptors == descriptor).any())

    def places(self, descriptor: int) -> NDArray:
        return np.flatnonzero(self.descriptors == descriptor)

    def __getitem__(self, descriptor: int) -> NDArray:
        """The first element with that descriptor; NaN if there is none."""
        places = self.places(descriptor)
        return self.values[:, places[0]].copy() if len(places) else np.full(len(self), np.nan)

    def following(self, leader: int, descriptor: int) -> NDArray:
        """(subset, group): the element in each group that `leader` opens; NaN where a group lacks it."""
        starts, places = self.places(leader), self.places(descriptor)
        found = np.append(places, len(self.descriptors))[np.searchsorted(places, starts)]
        within = found < np.append(starts[1:], len(self.descriptors))
        return np.where(within, self.values[:, np.minimum(found, len(self.descriptors) - 1)], np.nan)

    def where(self, chosen: NDArray) -> "Subsets":
        return self if chosen.all() else Subsets(self.descriptors, self.values[chosen])


def _replicated(template: NDArray, values: NDArray) -> NDArray:
    """The descriptor of each value, with delayed replications written out."""
    parts, done, used = [], 0, 0
    for place in np.flatnonzero(template // 100_000 == 1):
        if place >= done:
            parts.append(np.append(template[done:place], template[place + 1]))
            used += len(parts[-1])
            done = place + 2 + template[place] // 1000 % 100
            block, count = template[place + 2 : done], values[used - 1] if used <= len(values) else -1
            if not 0 <= count <= len(values):
                raise UnreadableError("a BUFR message has an impossible replication count")
            nested = (block // 100_000 == 1).any()
            for _ in range(int(count) if nested else 1):
                parts.append(_replicated(block, values[used:]) if nested else np.tile(block, int(count)))
                used += len(parts[-1])
    return np.concatenate([*parts, template[done:]])


def unpack(handle: Any) -> Iterator[Subsets]:
    import eccodes

    count = eccodes.codes_get(handle, "numberOfSubsets")
    if not count:
        return
    eccodes.codes_set(handle, "skipExtraKeyAttributes", 1)
    eccodes.codes_set(handle, "unpack", 1)
    if eccodes.codes_get_size(handle, "numericValues") > MOST_VALUES:
        raise UnreadableError(f"a BUFR message unpacks to more than {MOST_VALUES} values")
    template, values = (eccodes.codes_get_array(handle, key) for key in ("expandedDescriptors", "numericValues"))
    values[values <= eccodes.CODES_MISSING_DOUBLE] = np.nan
    uniform = eccodes.codes_get(handle, "compressedData") or not (template // 100_000 == 1).any()
    for _ in range(1 if uniform else count):
        descriptors = _replicated(template, values)
        size = len(descriptors) * (count if uniform else 1)
        if size > len(values) or (uniform and size != len(values)):
            raise UnreadableError("a BUFR message's values do not match its descriptors")
        yield Subsets(descriptors, values[:size].reshape(-1, len(descriptors)))
        values = values[size:]
