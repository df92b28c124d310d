"""Reading any file: the format comes from the content, and whatever is good in a damaged file is kept."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path, PurePath

import numpy as np

from l2db.ingest.auxiliary import ForecastField, ImagerScene, Sonde
from l2db.ingest.catalogue import IASI
from l2db.ingest.containers import Allowance, members
from l2db.ingest.errors import L2dbError, Problem, UnreadableError
from l2db.ingest.readers import aapp, bufr, eps, eps_records, grib, klm, netcdf, sondes
from l2db.ingest.source import MEGABYTE, ReadOptions, Source
from l2db.ingest.swath import Swath, view_offsets
from l2db.ingest.views import Views, accept

HEAD = 1024
ENVELOPE = 256  # bytes between messages that are taken for a GTS envelope
SEARCH_LIMIT = 16 * MEGABYTE  # of bytes that are no format, before giving up
BATCH = 600_000  # brightness temperatures gathered before lines are made
MOST_PROBLEMS = 1000
RESTART = re.compile(rb"BUFR...[\x02-\x04]|GRIB...[\x01\x02]|\x01.{19}PRODUCT_NAME", re.DOTALL)
DOCUMENTS = (
    b"\x89PNG",
    b"%PDF",
    b"\xff\xd8\xff",
    b"GIF8",
    b"\x00\x05\x16\x07",
    b"\x00\x00\x00\x01Bud1",
    b"\xd0\xcf\x11\xe0",
    b"\xff\xfe",
)
DATA_SUFFIXES = {".bufr", ".bfr", ".bin", ".nat", ".l1c", ".l1b", ".grib", ".grib1", ".grib2", ".grb", ".nc"}


@dataclass(frozen=True)
class Recognised:
    """A format was found. With no name: a text, picture or hidden file, which is no data and no damage."""

    name: str | None


Item = Swath | ForecastField | ImagerScene | Sonde | Problem | Recognised


@dataclass(frozen=True)
class Format:
    name: str
    recognises: Callable[[bytes], bool]
    read: Callable[[Source], Iterator]


def _starts_file(head: bytes) -> bool:
    """Quickly, since it is asked of every record. A record starts with its line number and year, never with letters."""
    lettered = head[:3].isalpha() or head[512:515].isalpha() or head[20:24] == b"PROD" or head[:4] == bytes(4)
    return lettered and any(each.recognises(head) for each in FORMATS)


FORMATS = (
    Format("BUFR", bufr.is_bufr, bufr.read_bufr),
    Format("GRIB", grib.is_grib, grib.read_grib),
    Format("EPS native", eps_records.is_eps, eps.read_eps),
    Format("netCDF", netcdf.is_netcdf, netcdf.read_netcdf),
    Format("IGRA2", sondes.is_igra, sondes.read_igra),
    Format("AAPP level 1c", aapp.is_aapp, lambda source: aapp.read_aapp(source, _starts_file)),
    Format("NOAA level 1b", klm.is_klm, lambda source: klm.read_klm(source, _starts_file)),
)


def _skip(source: Source) -> int:
    """Move on to the next message or product, or to the end. Returns how many bytes on the way were not padding."""
    skipped, start, size = 0, source.offset, 4096
    while source.offset - start < SEARCH_LIMIT and (data := source.peek(size + 32)):
        found = RESTART.search(data, source.offset == start)
        step = found.start() if found else min(size, len(data))
        skipped += step - data.count(0, 0, step)
        source.offset, size = source.offset + step, MEGABYTE
        if found:
            return skipped
    if source.offset < source.size:
        source.offset = source.size
        return SEARCH_LIMIT
    return skipped


def _is_stray(name: str, head: bytes) -> bool:
    path = PurePath(name)
    text = bool(head) and not re.search(rb"[\x00-\x08\x0e-\x1a]", head)
    return path.name.startswith(".") or (
        (text or head.startswith(DOCUMENTS)) and path.suffix.lower() not in DATA_SUFFIXES
    )


def _contents(name: str, source: Source) -> Iterator[Item | Views]:
    recognised = explained = False
    first = source.peek(HEAD)
    while head := source.peek(HEAD):
        start = source.offset
        form = next((each for each in FORMATS if each.recognises(head)), None)
        if form is None:
            if _skip(source) > ENVELOPE and not explained and (recognised or source.offset < source.size):
                yield Problem(f"bytes {start} to {source.offset} are of no known format")
            continue
        recognised, explained = True, False
        yield Recognised(form.name)
        try:
            yield from form.read(source)
        except UnreadableError as error:
            explained = True
            yield Problem(error)
        except L2dbError:
            raise
        except Exception as error:  # corrupt bytes can make a library raise anything
            explained = True
            yield Problem(f"the {form.name} at byte {start} is corrupt ({type(error).__name__}: {error})")
        source.offset = max(source.offset, start + 1)
    if not recognised:
        yield (
            Recognised(None)
            if _is_stray(name, first)
            else Problem("it is of no known format" if first else "it is empty")
        )


def _with_line_times(views: Views) -> Views:
    """BUFR gives either the line's time or each view's. Views of one line that differ in time show which."""
    fields = views.fields
    if (counter := fields.pop("counter", None)) is not None:
        step = np.diff(fields["time"])
        same_line = (np.diff(fields["position"]) == 1) & (np.diff(np.nan_to_num(counter)) == 0)
        same_line &= (step >= 0) & (step < views.instrument.time_tolerance)
        # Cut to the second, view times change at least once in 60 steps.
        if views.instrument == IASI or (step[same_line] > 0).sum() * 100 > same_line.sum():
            position = np.clip(fields["position"], 0, views.instrument.positions - 1)
            fields["time"] = fields["time"] - view_offsets(views.instrument)[position]
    return views


def _batched(items: Iterator[Item | Views]) -> Iterator[Item]:
    """Gather views into lines. Feeds that were joined together may differ in their kind of time."""
    waiting: dict[tuple, list[Views]] = {}

    def lines(key: tuple) -> Iterator[Swath | Problem]:
        parts = waiting.pop(key)
        sure = [_with_line_times(part) for part in parts if len(part) > part.instrument.positions]
        small = [part for part in parts if len(part) <= part.instrument.positions]
        yield from accept(Views.joined(sure + ([_with_line_times(Views.joined(small))] if small else [])))

    sizes: dict[tuple, int] = {}
    for item in items:
        if not isinstance(item, Views):
            yield item
            continue
        key = (item.platform, item.instrument, "counter" in item.fields)
        sizes[key] = item.fields["brightness_temperature"].size + (sizes[key] if key in waiting else 0)
        waiting.setdefault(key, []).append(item)
        if sizes[key] > BATCH:
            yield from lines(key)
    for key in list(waiting):
        yield from lines(key)


def read_file(
    path: Path, options: ReadOptions | None = None, proceed: Callable[[float], bool] | None = None
) -> Iterator[Item]:
    """Everything in a file, a piece at a time. Raises UnreadableError only for a file that is past a limit."""
    with path.open("rb") as file, np.errstate(all="ignore"):
        source = Source(file, options or ReadOptions())
        source.proceed = proceed or source.proceed
        if source.size > source.options.max_file:
            raise UnreadableError(f"it is larger than the limit of {source.options.max_file // MEGABYTE} MB")
        problems = 0
        for member in members(source, Allowance(source)):
            name, inner = (None, None) if isinstance(member, Problem) else member
            for item in _batched(_contents(name or path.name, inner)) if inner else [Problem(member)]:
                problems += isinstance(item, Problem)
                if problems > MOST_PROBLEMS:
                    raise UnreadableError(f"reading stopped after {MOST_PROBLEMS} faults")
                yield Problem(f"{name}: {item}") if name and isinstance(item, Problem) else item
