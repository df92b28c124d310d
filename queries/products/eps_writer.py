"""Writing an EPS native product: MPHR, pointer records, GIADR, one MDR a line, and dummy records for gaps."""

import shutil
import tempfile
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from l2db.ingest.catalogue import INSTRUMENTS, PLATFORMS
from l2db.ingest.errors import L2dbError
from l2db.ingest.readers.eps_records import DUMMY_GROUP, MPHR_SIZE, RECORD_HEADER, RecordClass
from l2db.ingest.swath import view_offsets
from l2db.ingest.times import DAY, SECOND, YEAR_2000, to_datetime
from l2db.queries.bulk import Columns
from l2db.queries.products import eps_layout as layout
from l2db.queries.products.extract import Extract, codes
from l2db.queries.selection import QUALITIES

DIGITS = {"kg kg-1": 9, "1": 4, "m": 1}  # by units; the rest have 3
LARGEST_PRODUCT, LONGEST_PRODUCT = 2**32 - 1 - (1 << 24), DAY  # pointers have 32 bits, the duration 8 digits
STAMP = "%Y%m%d%H%M%SZ"

Kind = tuple[int, int, int]  # class, instrument group and subclass


def _header(kind: Kind, size: int, start: int, stop: int, version: int = layout.VERSION) -> Any:
    times = (((time - YEAR_2000) // DAY, time % DAY // 1000) for time in (int(start), int(stop)))
    return np.array((*kind, version, size, *times), RECORD_HEADER)


def _integers(values: NDArray, digits: int) -> NDArray:
    steps = np.round(values.astype(float) * 10.0**digits)
    return np.where(np.abs(steps) < -layout.MISSING, steps, layout.MISSING)


@dataclass
class _Body:
    """The measurement records, and what the headers must say of them."""

    file: IO[bytes]
    parameters: NDArray
    group: int
    pointers: list[tuple[Kind, int]] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)
    degraded: dict[str, bool] = field(default_factory=dict)
    orbits: set[int] = field(default_factory=set)
    start: int = 0
    stop: int = 0

    def _append(self, kind: Kind, record: bytes) -> None:
        if not self.pointers or self.pointers[-1][0] != kind:
            self.pointers.append((kind, self.file.tell()))
        self.file.write(record)
        self.counts["TOTAL_MDR"] += 1

    def add(self, line: Columns, every_line: int) -> None:
        grid = INSTRUMENTS[line["grid"][0]]
        start = int(line["time"][0] - view_offsets(grid)[line["scan_position"][0] - 1])
        stop = start + round(grid.scan_period * SECOND)
        if start < YEAR_2000:
            raise L2dbError("EPS times begin with the year 2000: use another format for earlier soundings")
        if self.start and start - self.stop > (every_line - 0.4) * grid.scan_period * SECOND:
            kind = (RecordClass.MDR, DUMMY_GROUP, 1)
            self._append(
                kind, np.array((_header(kind, layout.DUMMY.itemsize, self.stop, start, 2), 0), layout.DUMMY).tobytes()
            )
            self.counts["MILLISECONDS_OF_DATA_MISSING"] += (start - self.stop) // 1000
        self.start, self.stop = self.start or start, max(self.stop, stop)
        if self.stop - self.start > LONGEST_PRODUCT + 60 * SECOND or self.file.tell() > LARGEST_PRODUCT:
            raise L2dbError("an EPS product holds at most a day and 4 GB: choose a shorter period")
        soundings = np.zeros(len(line["time"]), layout.sounding_layout(self.parameters))
        for name in ("scan_position", "reason_bits", "flag_bits"):
            soundings[name] = line[name]
        for name in ("latitude", "longitude"):
            soundings[name] = _integers(line[name], layout.DEGREE_DIGITS)
        soundings["milliseconds"] = (line["time"] - start) // 1000
        soundings["quality"] = codes(line["quality"], QUALITIES, 2)
        soundings["method"] = codes(line["method"], layout.METHODS, layout.NO_METHOD)
        for each in self.parameters:
            name = each["name"].decode().strip()
            soundings[name] = _integers(line[name], int(each["digits"])).reshape(len(soundings), -1)
        states = {"INST": bool((soundings["quality"] == 1).any()), "PROC": bool((soundings["quality"] == 2).any())}
        for name, degraded in states.items():
            self.counts[f"COUNT_DEGRADED_{name}_MDR"] += degraded
            self.counts[f"COUNT_DEGRADED_{name}_MDR_BLOCKS"] += degraded and not self.degraded.get(name)
        self.degraded, self.orbits = states, self.orbits | set(line["orbit"][line["orbit"] >= 0].tolist())
        kind = (RecordClass.MDR, self.group, layout.SUBCLASS)
        header = _header(kind, layout.MDR_START.itemsize + soundings.nbytes, start, stop)
        fields = (header, *states.values(), layout.GRIDS.index(grid.name), line["line_number"][0], len(soundings))
        self._append(kind, np.array(fields, layout.MDR_START).tobytes() + soundings.tobytes())


def _giadr(body: _Body, levels: NDArray) -> tuple[Kind, bytes]:
    kind = (RecordClass.GIADR, body.group, layout.SUBCLASS)
    content = _integers(levels, layout.PRESSURE_DIGITS).astype(">i4").tobytes() + body.parameters.tobytes()
    header = _header(kind, layout.GIADR_START.itemsize + len(content), body.start, body.stop)
    return kind, np.array((header, len(levels), len(body.parameters)), layout.GIADR_START).tobytes() + content


def _main_header(body: _Body, values: dict[str, Any]) -> bytes:
    text = ""
    for name, width, blank in layout.MPHR_FIELDS:
        value = values.get(name, blank * width if blank == layout.TEXT else 0)
        text += f"{name:30}= {min(value, 10**width - 1) if blank == layout.NUMBER else value:>{width}}\n"
    return _header((RecordClass.MPHR, 0, 0), MPHR_SIZE, body.start, body.stop, 2).tobytes() + text.encode()


def write_eps(path: Path, extract: Extract, platform: str, is_taken: Callable[[str], bool]) -> str:
    """Returns the product's name, which is not one that `is_taken`."""
    described = [
        (name.ljust(32), each.units.ljust(16), DIGITS.get(each.units, 3), len(extract.levels) if each.profile else 1)
        for name, each in extract.quantities.items()
    ]
    iasi, began, cut = extract.selection.grid == "iasi", datetime.now(UTC), extract.cut
    with tempfile.TemporaryFile(dir=path.parent) as measurements, path.open("wb") as file:
        body = _Body(
            measurements, np.array(described, layout.PARAMETER), layout.IASI_GROUP if iasi else layout.ATOVS_GROUP
        )
        for line in extract.lines(platform):
            body.add(line, cut.every_line)
        kind, giadr = _giadr(body, extract.levels)
        first = MPHR_SIZE + layout.POINTER.itemsize * (1 + len(body.pointers))
        pointers = [(kind, first), *((each, first + len(giadr) + offset) for each, offset in body.pointers)]
        values: dict[str, Any] = {
            "INSTRUMENT_ID": "IASI" if iasi else "ATOV",
            "PRODUCT_TYPE": "SND",
            "PROCESSING_LEVEL": "02",
            "SPACECRAFT_ID": PLATFORMS[platform].eps_code,
            "SENSING_START": f"{to_datetime(body.start):{STAMP}}",
            "SENSING_END": f"{to_datetime(body.stop):{STAMP}}",
            "PROCESSING_MODE": "N",
            "DISPOSITION_MODE": "O",
        }
        while is_taken(name := "_".join([*values.values(), f"{began:{STAMP}}"])):
            began += timedelta(seconds=1)
        duration = (body.stop - body.start) // 1000
        values |= dict(body.counts) | {
            "PRODUCT_NAME": name,
            "FORMAT_MAJOR_VERSION": layout.VERSION,
            "PROCESSING_TIME_START": f"{began:{STAMP}}",
            "PROCESSING_TIME_END": f"{max(began, datetime.now(UTC)):{STAMP}}",
            "ORBIT_START": min(body.orbits, default=0),
            "ORBIT_END": max(body.orbits, default=0),
            "ACTUAL_PRODUCT_SIZE": first + len(giadr) + measurements.tell(),
            "TOTAL_RECORDS": 2 + len(pointers) + body.counts["TOTAL_MDR"],
            "TOTAL_MPHR": 1,
            "TOTAL_IPR": len(pointers),
            "TOTAL_GIADR": 1,
            "DURATION_OF_PRODUCT": duration,
            "MILLISECONDS_OF_DATA_PRESENT": duration - body.counts["MILLISECONDS_OF_DATA_MISSING"],
            "SUBSETTED_PRODUCT": "T" if max(cut.every_fov, cut.every_line, cut.every_level) > 1 else "F",
        }
        pointer = _header((RecordClass.IPR, 0, 0), layout.POINTER.itemsize, body.start, body.stop, 2)
        file.write(_main_header(body, values))
        file.write(
            np.array([(pointer, *target, offset) for target, offset in pointers], layout.POINTER).tobytes() + giadr
        )
        measurements.seek(0)
        shutil.copyfileobj(measurements, file)
    return name
