"""Reading any file: the format comes from the content, and whatever is good in a damaged file is kept."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path, PurePath
from typing import NamedTuple

import numpy as np

from l2db.ingest.acceptance import accept
from l2db.ingest.auxiliary import ForecastField, ImagerScene, Sonde
from l2db.ingest.avhrr import AvhrrLines
from l2db.ingest.catalogue import Instrument, Platform
from l2db.ingest.containers import Allowance, members
from l2db.ingest.errors import L2dbError, Problem, Remark, UnreadableError, setback_of
from l2db.ingest.halves import Half
from l2db.ingest.observations import Observations
from l2db.ingest.readers import (
    aapp,
    bufr,
    eps,
    eps_records,
    grib,
    hdf5,
    jpss,
    klm,
    mwr,
    mws,
    nasa_atms,
    ncep,
    netcdf,
    sondes,
)
from l2db.ingest.readers.avhrr.aapp import is_aapp_avhrr, read_aapp_avhrr
from l2db.ingest.readers.avhrr.eps import is_eps_avhrr, read_eps_avhrr
from l2db.ingest.readers.avhrr.noaa import is_noaa_avhrr, read_noaa_avhrr
from l2db.ingest.source import HEAD, MEGABYTE, ReadOptions, Source
from l2db.ingest.stamps import TAGS
from l2db.ingest.swath import Swath
from l2db.ingest.timing import with_line_times

# Raise it whenever a reader comes to store other values from the same file. Ingesting that file again then mends them.
READER_VERSION = 2
ENVELOPE = 256  # bytes between messages that are taken for a GTS envelope
SEARCH_LIMIT = 16 * MEGABYTE  # of bytes that are no format, before giving up
FIRST_SEARCH = 4096  # bytes: the next message is usually close
SEARCH_OVERLAP = 128  # bytes: enough for a match that begins at the end of a piece
BATCH = 600_000  # brightness temperatures gathered before lines are made
MOST_PROBLEMS = 1000
ABSURD_ARRAY = 1 << 30  # values: only a corrupt size asks for so many
RESTART = re.compile(rb"BUFR...[\x02-\x04]|GRIB...[\x01\x02]|\x01.{19}PRODUCT_NAME", re.DOTALL)
# A GTS bulletin that says there is nothing to report: its length, start and number, if any; its heading; NIL; its end.
NIL_BULLETIN = re.compile(
    rb"(?:\d{10})?(?:\x01|ZCZC)?\s{0,4}(?:\d{3,5}\s{1,6})?"
    rb"[A-Z]{4}\d{0,2} [A-Z]{4} \d{6}(?: [A-Z]{3})?\s{1,8}"
    rb"NIL=?\s{0,16}(?:\x03|NNNN)?\s{0,4}"
)
CONTROL_CHARACTER = re.compile(rb"[\x00-\x08\x0e-\x1a]")
DOCUMENTS = (
    b"\x89PNG",
    b"%PDF",
    b"\xff\xd8\xff",  # JPEG
    b"GIF8",
    b"\x00\x05\x16\x07",  # AppleDouble
    b"\x00\x00\x00\x01Bud1",  # .DS_Store
    b"\xd0\xcf\x11\xe0",  # Microsoft Office, Thumbs.db
    b"\xff\xfe",  # UTF-16 text
)
DATA_SUFFIXES = {".bufr", ".bfr", ".bin", ".nat", ".l1c", ".l1b", ".grib", ".grib1", ".grib2", ".grb", ".nc", ".h5"}


@dataclass(frozen=True)
class Recognised:
    """A format was found. With no name: a text, picture or hidden file, which is no data and no damage."""

    name: str | None


Item = Swath | Half | AvhrrLines | ForecastField | ImagerScene | Sonde | Problem | Remark | Recognised


@dataclass(frozen=True)
class Format:
    name: str
    recognises: Callable[[bytes], bool]
    read: Callable[[Source], Iterator[Item | Observations]]


def _starts_file(head: bytes) -> bool:
    """Quickly, since it is asked of every record. A record starts with its line number and year, never with letters."""
    site_after_archive_header = head[klm.ARCHIVE_HEADER : klm.ARCHIVE_HEADER + 3]
    might_be_header = (
        head[:3].isalpha() or site_after_archive_header.isalpha() or eps_records.is_eps(head) or head[:4] == bytes(4)
    )
    return might_be_header and _format_of(head) is not None


NETCDF = Format("netCDF", netcdf.is_netcdf, netcdf.read_netcdf)
FORMATS = (
    Format("NCEP BUFR", ncep.is_ncep, ncep.read_ncep),
    Format("BUFR", bufr.is_bufr, bufr.read_bufr),
    Format("GRIB", grib.is_grib, grib.read_grib),
    Format("EPS native", is_eps_avhrr, read_eps_avhrr),
    Format("AAPP level 1b", is_aapp_avhrr, lambda source: read_aapp_avhrr(source, _starts_file)),
    Format("NOAA level 1b", is_noaa_avhrr, lambda source: read_noaa_avhrr(source, _starts_file)),
    Format("EPS native", eps_records.is_eps, eps.read_eps),
    NETCDF,
    Format("IGRA2", sondes.is_igra, sondes.read_igra),
    Format("AAPP level 1c", aapp.is_aapp, lambda source: aapp.read_aapp(source, _starts_file)),
    Format("NOAA level 1b", klm.is_klm, lambda source: klm.read_klm(source, _starts_file)),
)


# Their first bytes are those of any HDF5 file, so `_kind_of_hdf5` tells them by their groups and variables.
JPSS = Format("JPSS HDF5", lambda head: False, jpss.read_jpss)
MWR_NETCDF = Format("MWR netCDF", lambda head: False, mwr.read_mwr)
MWS_NETCDF = Format("MWS netCDF", lambda head: False, mws.read_mws)
NASA_NETCDF = Format("NASA sounder netCDF", lambda head: False, nasa_atms.read_nasa_atms)


def _kind_of_hdf5(source: Source) -> Format:
    """netCDF-4 is HDF5 too. A file that cannot be opened is passed over whole."""
    start = replace(source)
    source.offset = source.size
    with hdf5.opened(start) as file:
        if jpss.is_jpss(file):
            form = JPSS
        elif mwr.is_mwr(file):
            form = MWR_NETCDF
        elif mws.is_mws(file):
            form = MWS_NETCDF
        elif nasa_atms.is_nasa_sounder(file):
            form = NASA_NETCDF
        elif netcdf.has_variables(file):
            form = NETCDF
        elif instrument := hdf5.attribute(file, "instrument"):
            raise UnreadableError(f"this netCDF of {instrument} holds no level 1 that l2db can read")
        else:
            raise UnreadableError("HDF5 that is neither a JPSS product nor netCDF with variables in its root group")
    source.offset = start.offset
    return form


def _format_of(head: bytes) -> Format | None:
    return next((each for each in FORMATS if each.recognises(head)), None)


def _skip(source: Source) -> int:
    """Move on to the next message or product, or to the end.

    Returns how many bytes on the way were neither padding nor NIL bulletins.
    """
    start = source.offset
    skipped = 0
    size = FIRST_SEARCH
    while source.offset - start < SEARCH_LIMIT and (data := source.peek(size + SEARCH_OVERLAP)):
        # What begins at the very start has been tried already.
        found = RESTART.search(data, pos=1 if source.offset == start else 0)
        step = found.start() if found else min(size, len(data))
        for bulletin in NIL_BULLETIN.finditer(data) if b"NIL" in data[: step + SEARCH_OVERLAP] else ():
            if bulletin.start() >= step:
                break
            step = max(step, bulletin.end())
            skipped -= len(bulletin[0])
        skipped += step - data.count(b"\0", 0, step)
        source.offset += step
        if found:
            return skipped
        size = MEGABYTE
    if source.offset < source.size:
        source.offset = source.size
        return SEARCH_LIMIT
    return skipped


def _unrecognised(name: str, head: bytes, stray_bytes: int) -> Recognised | Problem | Remark:
    """What to say of a file in which no format was found."""
    if stray_bytes <= ENVELOPE and NIL_BULLETIN.search(head):
        return Remark("a NIL bulletin says that there is nothing to report")
    path = PurePath(name)
    is_text = bool(head) and not CONTROL_CHARACTER.search(head)
    is_document = is_text or head.startswith(DOCUMENTS)
    if path.name.startswith(".") or (is_document and path.suffix.lower() not in DATA_SUFFIXES):
        return Recognised(None)
    return Problem("it is of no known format" if head else "it is empty")


def _stamped(item: Item | Observations, edition: int) -> Item | Observations:
    """A reader whose granules differ in their editions has stamped them itself."""
    if isinstance(item, Observations) and item.stamp is None:
        item.stamp = np.full(len(item), float(edition * TAGS))
    elif isinstance(item, AvhrrLines | ForecastField | ImagerScene | Sonde):
        item.stamp = edition * TAGS
    return item


def _problem_of(error: Exception, place: str) -> Problem:
    is_absurd = isinstance(error, MemoryError) and math.prod(getattr(error, "shape", ())) > ABSURD_ARRAY
    if not is_absurd and (setback := setback_of(error)):
        return setback
    return Problem(f"{place} is corrupt ({type(error).__name__}: {error})")


def _contents(name: str, source: Source) -> Iterator[Item | Observations]:
    first_head = source.peek(HEAD)
    recognised = False
    skipped = 0
    damage_reported = False  # the bytes that follow are then the rest of that damage
    while head := source.peek(HEAD):
        start = source.offset
        form = _format_of(head)
        is_hdf5 = form in (None, NETCDF) and hdf5.is_hdf5(source)
        if form is None and not is_hdf5:
            skipped = _skip(source)
            beside_data = recognised or source.offset < source.size
            if skipped > ENVELOPE and beside_data and not damage_reported:
                yield Problem(f"bytes {start} to {source.offset} are of no known format")
            continue
        recognised = True
        damage_reported = False
        name_of_format = form.name if form and not is_hdf5 else "HDF5"
        try:
            if form is None or is_hdf5:
                form = _kind_of_hdf5(source)
            yield Recognised(form.name)
            source.edition = 0
            yield from (_stamped(item, source.edition) for item in form.read(source))
        except UnreadableError as error:
            damage_reported = True
            yield Problem(error)
        except L2dbError:
            raise
        except Exception as error:  # corrupt bytes can make a library raise anything
            damage_reported = True
            yield _problem_of(error, f"the {name_of_format} at byte {start}")
        source.offset = max(source.offset, start + 1)
    if not recognised:
        yield _unrecognised(name, first_head, skipped)


class _Feed(NamedTuple):
    """FOVs that can be joined."""

    platform: Platform
    instrument: Instrument
    may_have_fov_times: bool


def _lines(parts: list[Observations]) -> Iterator[Swath | Problem | Remark]:
    """Feeds that were joined together may differ in their kind of time, so a part that can show its own kind does."""
    positions = parts[0].instrument.positions
    pieces = [part for part in parts if len(part) > positions]
    if short := [part for part in parts if len(part) <= positions]:
        pieces.append(Observations.joined(short))
    return accept(Observations.joined([with_line_times(piece) for piece in pieces]))


def _batched(items: Iterator[Item | Observations]) -> Iterator[Item]:
    """Gather FOVs into lines, and pass on everything else."""
    waiting: defaultdict[_Feed, list[Observations]] = defaultdict(list)
    sizes: Counter[_Feed] = Counter()
    for item in items:
        if not isinstance(item, Observations):
            yield item
            continue
        feed = _Feed(item.platform, item.instrument, item.may_have_fov_times)
        waiting[feed].append(item)
        sizes[feed] += item.brightness_temperature.size
        if sizes[feed] > BATCH:
            del sizes[feed]
            yield from _lines(waiting.pop(feed))
    for feed in list(waiting):
        yield from _lines(waiting.pop(feed))


def _items(file_name: str, source: Source) -> Iterator[Item]:
    """Of every member of the file. A problem names the member that has it."""
    for member in members(source, Allowance(source)):
        if isinstance(member, Problem):
            yield member
            continue
        for item in _batched(_contents(member.name or file_name, member.source)):
            if member.name and isinstance(item, Problem | Remark):
                item = type(item)(f"{member.name}: {item}")
            yield item


def read_file(
    path: Path, options: ReadOptions | None = None, proceed: Callable[[float], bool] | None = None
) -> Iterator[Item]:
    """Everything in a file, a piece at a time. Raises UnreadableError only for a file that is past a limit."""
    with path.open("rb") as file, np.errstate(all="ignore"):
        source = Source(file, options or ReadOptions())
        if proceed:
            source.proceed = proceed
        source.options.check_size(source.size)
        problems: set[str] = set()
        for item in _items(path.name, source):
            if isinstance(item, Problem):
                problems.add(item)
            if len(problems) > MOST_PROBLEMS:
                raise UnreadableError(f"reading stopped after {MOST_PROBLEMS} faults")
            yield item
