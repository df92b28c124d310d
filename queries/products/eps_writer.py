"""Writing an EPS native product: MPHR, pointer records, GIADR, one MDR a line, and dummy records for gaps."""

import shutil
import tempfile
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from l2db.ingest.catalogue import Instrument, instrument_named, platform_named
from l2db.ingest.errors import L2dbError
from l2db.ingest.readers.eps_records import DUMMY_GROUP, MPHR_SIZE, RECORD_HEADER, RecordClass
from l2db.ingest.swath import NO_ORBIT, fov_offsets
from l2db.ingest.times import DAY, SECOND, YEAR_2000, to_datetime
from l2db.queries.flag_definitions import FlagDefinition, flag_definitions
from l2db.queries.products import eps_layout as layout
from l2db.queries.products.choices import Cut
from l2db.queries.products.extract import Extract
from l2db.queries.products.soundings import ProductSoundings
from l2db.retrieval.flags import WORD
from l2db.retrieval.indices import INDICES
from l2db.retrieval.soundings import Quality

SUFFIX = ".nat"
STAMP = "%Y%m%d%H%M%SZ"
MILLISECOND = SECOND // 1000
DIGITS_BY_UNITS, USUAL_DIGITS = {"kg kg-1": 9, "1": 4, "m": 1}, 3
LARGEST_BODY = 2**32 - 1 - (1 << 24)  # bytes: pointers have 32 bits, and 16 MB are left for the headers
LONGEST_PRODUCT = DAY + 60 * SECOND  # the duration has 8 digits, and a day's last line ends after midnight
GAP_TOLERANCE = 0.4  # scan periods: a break this much shorter than a missing line still counts as one
GENERIC_VERSION = 2  # of the records that EUMETSAT defines
MPHR_NAME_WIDTH = 30


class RecordType(NamedTuple):
    record_class: int
    group: int
    subclass: int


MPHR = RecordType(RecordClass.MPHR, 0, 0)
IPR = RecordType(RecordClass.IPR, 0, 0)
DUMMY_MDR = RecordType(RecordClass.MDR, DUMMY_GROUP, 1)


class Pointer(NamedTuple):
    """To the first of a run of records of one type."""

    target: RecordType
    offset: int


def _short_time(time: int) -> tuple[int, int]:
    """Days since 2000, and milliseconds of the day."""
    return (time - YEAR_2000) // DAY, time % DAY // MILLISECOND


def _record_header(record_type: RecordType, size: int, start: int, stop: int) -> NDArray:
    version = layout.VERSION if record_type.subclass == layout.SUBCLASS else GENERIC_VERSION
    return np.array((*record_type, version, size, _short_time(start), _short_time(stop)), RECORD_HEADER)


def _integers(values: NDArray, digits: int) -> NDArray:
    steps = np.round(values.astype(float) * 10.0**digits)
    return np.where(np.abs(steps) < -layout.MISSING, steps, layout.MISSING)


def _fits_fixed_fields(definition: FlagDefinition) -> bool:
    return definition.bit < (layout.FIXED_REASON_BITS if definition.is_reason else WORD)


def _parameters(extract: Extract) -> list[layout.Parameter]:
    parameters = []
    for name, column in extract.quantities.items():
        digits = USUAL_DIGITS if name in INDICES else DIGITS_BY_UNITS.get(column.cf_units, USUAL_DIGITS)
        values = len(extract.levels) if column.profile else 1
        parameters.append(layout.Parameter(name, column.cf_units, digits, values))
    if not all(map(_fits_fixed_fields, flag_definitions(extract.connection))):
        parameters.append(layout.Parameter(layout.MORE_BITS, "1", digits=0, values=layout.MORE_BITS_VALUES))
    return parameters


def _pack_soundings(line: ProductSoundings, start: int, parameters: list[layout.Parameter]) -> bytes:
    flag_bits, more_flag_bits = line.flags.T
    packed = np.zeros(len(line), layout.sounding_layout(parameters))
    packed["scan_position"] = line.scan_position
    packed["milliseconds"] = (line.time - start) // MILLISECOND
    packed["latitude"] = _integers(line.latitude, layout.DEGREE_DIGITS)
    packed["longitude"] = _integers(line.longitude, layout.DEGREE_DIGITS)
    packed["quality"] = line.quality
    packed["method"] = line.method_codes(layout.NO_METHOD)
    packed["reason_bits"] = line.reasons % (1 << layout.FIXED_REASON_BITS)
    packed["flag_bits"] = flag_bits
    for parameter in parameters:
        if parameter.name == layout.MORE_BITS:
            values = layout.pack_more_bits(line.reasons, more_flag_bits)
        else:
            values = _integers(line.quantity(parameter.name), parameter.digits)
        packed[parameter.name] = values.reshape(len(packed), -1)
    return packed.tobytes()


@dataclass
class _Tally:
    """Of the lines that have some fault, and of the blocks of such lines in a row."""

    lines: int = 0
    blocks: int = 0
    in_block: bool = False

    def add(self, faulty: bool) -> None:
        if faulty:
            self.lines += 1
            if not self.in_block:
                self.blocks += 1
        self.in_block = faulty


@dataclass
class _Body:
    """The measurement records, and what the headers must say of them."""

    file: IO[bytes]
    parameters: list[layout.Parameter]
    products: set[tuple[str, int]] = field(default_factory=set)  # the instrument id and group of each grid
    pointers: list[Pointer] = field(default_factory=list)  # from the start of the body
    records: int = 0
    degraded: _Tally = field(default_factory=_Tally)
    rejected: _Tally = field(default_factory=_Tally)
    orbits: set[int] = field(default_factory=set)
    start: int = 0
    stop: int = 0
    milliseconds_missing: int = 0

    @property
    def product(self) -> tuple[str, int]:
        """The instrument id and group that its grids share, or else those that an instrument has by default."""
        return min(self.products) if len(self.products) == 1 else (Instrument.eps_instrument_id, Instrument.eps_group)

    def _append(self, record_type: RecordType, record: bytes) -> None:
        if not self.pointers or self.pointers[-1].target != record_type:
            self.pointers.append(Pointer(record_type, self.file.tell()))
        self.file.write(record)
        self.records += 1

    def _append_gap(self, until: int) -> None:
        header = _record_header(DUMMY_MDR, layout.DUMMY.itemsize, self.stop, until)
        self._append(DUMMY_MDR, np.array((header, 0), layout.DUMMY).tobytes())
        self.milliseconds_missing += (until - self.stop) // MILLISECOND

    def _append_line(self, line: ProductSoundings, grid: Instrument, start: int, stop: int) -> None:
        any_degraded = bool((line.quality == Quality.DEGRADED).any())
        any_rejected = bool((line.quality == Quality.REJECTED).any())
        self.degraded.add(any_degraded)
        self.rejected.add(any_rejected)
        self.orbits.update(line.orbit[line.orbit != NO_ORBIT].tolist())
        soundings = _pack_soundings(line, start, self.parameters)
        self.products.add((grid.eps_instrument_id, grid.eps_group))
        record_type = RecordType(RecordClass.MDR, grid.eps_group, layout.SUBCLASS)
        header = _record_header(record_type, layout.MDR_START.itemsize + len(soundings), start, stop)
        fields = (header, any_degraded, any_rejected, grid.eps_grid_code, line.line_number[0], len(line))
        self._append(record_type, np.array(fields, layout.MDR_START).tobytes() + soundings)

    def add(self, line: ProductSoundings, every_line: int) -> None:
        grid = instrument_named(line.grid[0])
        start = int(line.time[0] - fov_offsets(grid)[line.scan_position[0] - 1])
        stop = start + round(grid.scan_period * SECOND)
        if start < YEAR_2000:
            raise L2dbError("EPS times begin with the year 2000: use another format for earlier soundings")
        if not self.records:
            self.start = start
        elif start - self.stop > (every_line - GAP_TOLERANCE) * grid.scan_period * SECOND:
            self._append_gap(until=start)
        self.stop = max(self.stop, stop)
        if self.stop - self.start > LONGEST_PRODUCT or self.file.tell() > LARGEST_BODY:
            raise L2dbError("an EPS product holds at most a day and 4 GB: choose a shorter period")
        self._append_line(line, grid, start, stop)


def _giadr(record_type: RecordType, body: _Body, levels: NDArray) -> bytes:
    content = _integers(levels, layout.PRESSURE_DIGITS).astype(">i4").tobytes()
    content += layout.pack_parameters(body.parameters)
    header = _record_header(record_type, layout.GIADR_START.itemsize + len(content), body.start, body.stop)
    return np.array((header, len(levels), len(body.parameters)), layout.GIADR_START).tobytes() + content


def _pointers_and_giadr(body: _Body, levels: NDArray) -> bytes:
    """The records between the MPHR and the body."""
    _, group = body.product
    giadr_type = RecordType(RecordClass.GIADR, group, layout.SUBCLASS)
    giadr = _giadr(giadr_type, body, levels)
    giadr_offset = MPHR_SIZE + layout.POINTER.itemsize * (1 + len(body.pointers))
    body_offset = giadr_offset + len(giadr)
    pointers = [Pointer(giadr_type, giadr_offset)]
    pointers += [Pointer(target, body_offset + offset) for target, offset in body.pointers]
    header = _record_header(IPR, layout.POINTER.itemsize, body.start, body.stop)
    return np.array([(header, *target, offset) for target, offset in pointers], layout.POINTER).tobytes() + giadr


def _identity(platform: str, body: _Body, began: datetime, folder: Path) -> dict[str, Any]:
    """The MPHR's fields that name the product. The name is one that the folder does not hold yet."""
    instrument_id, _ = body.product
    parts = {
        "INSTRUMENT_ID": instrument_id,
        "PRODUCT_TYPE": "SND",
        "PROCESSING_LEVEL": "02",
        "SPACECRAFT_ID": platform_named(platform).eps_code,
        "SENSING_START": f"{to_datetime(body.start):{STAMP}}",
        "SENSING_END": f"{to_datetime(body.stop):{STAMP}}",
        "PROCESSING_MODE": "N",  # nominal
        "DISPOSITION_MODE": "O",  # operational
    }
    prefix = "_".join(parts.values())
    while (folder / f"{prefix}_{began:{STAMP}}{SUFFIX}").exists():
        began += timedelta(seconds=1)
    return parts | {
        "PRODUCT_NAME": f"{prefix}_{began:{STAMP}}",
        "PROCESSING_TIME_START": f"{began:{STAMP}}",
        "PROCESSING_TIME_END": f"{max(began, datetime.now(UTC)):{STAMP}}",
    }


def _contents(body: _Body, cut: Cut) -> dict[str, Any]:
    """The MPHR's fields that say what the product holds."""
    pointers = 1 + len(body.pointers)  # the first is to the GIADR
    record_counts = {"TOTAL_MPHR": 1, "TOTAL_IPR": pointers, "TOTAL_GIADR": 1, "TOTAL_MDR": body.records}
    duration = (body.stop - body.start) // MILLISECOND
    thinned = max(cut.every_fov, cut.every_line, cut.every_level) > 1
    return record_counts | {
        "TOTAL_RECORDS": sum(record_counts.values()),
        "FORMAT_MAJOR_VERSION": layout.VERSION,
        "ORBIT_START": min(body.orbits, default=0),
        "ORBIT_END": max(body.orbits, default=0),
        "COUNT_DEGRADED_INST_MDR": body.degraded.lines,
        "COUNT_DEGRADED_INST_MDR_BLOCKS": body.degraded.blocks,
        "COUNT_DEGRADED_PROC_MDR": body.rejected.lines,
        "COUNT_DEGRADED_PROC_MDR_BLOCKS": body.rejected.blocks,
        "DURATION_OF_PRODUCT": duration,
        "MILLISECONDS_OF_DATA_PRESENT": duration - body.milliseconds_missing,
        "MILLISECONDS_OF_DATA_MISSING": body.milliseconds_missing,
        "SUBSETTED_PRODUCT": "T" if thinned else "F",
    }


def _main_header(body: _Body, values: dict[str, Any]) -> bytes:
    text = ""
    for name, width, kind in layout.MPHR_FIELDS:
        if kind == layout.NUMBER:
            largest = 10**width - 1
            value = min(values.get(name, 0), largest)
        else:
            value = values.get(name, layout.TEXT * width)
        text += f"{name:{MPHR_NAME_WIDTH}}= {value:>{width}}\n"
    return _record_header(MPHR, MPHR_SIZE, body.start, body.stop).tobytes() + text.encode()


def write_eps(path: Path, extract: Extract, platform: str) -> str:
    """Returns the product's EPS file name, which no file beside `path` has."""
    began = datetime.now(UTC)
    with tempfile.TemporaryFile(dir=path.parent) as measurements, path.open("wb") as file:
        body = _Body(measurements, _parameters(extract))
        for line in extract.lines(platform):
            body.add(line, extract.cut.every_line)
        pointers_and_giadr = _pointers_and_giadr(body, extract.levels)
        values = _identity(platform, body, began, path.parent) | _contents(body, extract.cut)
        values["ACTUAL_PRODUCT_SIZE"] = MPHR_SIZE + len(pointers_and_giadr) + measurements.tell()
        file.write(_main_header(body, values))
        file.write(pointers_and_giadr)
        measurements.seek(0)
        shutil.copyfileobj(measurements, file)
    return f"{values['PRODUCT_NAME']}{SUFFIX}"
