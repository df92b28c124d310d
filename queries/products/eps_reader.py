"""Reading the EPS native products that l2db writes."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from l2db.ingest.errors import L2dbError
from l2db.ingest.readers.eps_records import DUMMY_GROUP, RecordClass, eps_time, is_eps, main_header, records
from l2db.ingest.source import ReadOptions, Source
from l2db.queries.products import eps_layout as layout
from l2db.queries.products.choices import CONVERTED, QUANTITIES
from l2db.queries.selection import QUALITIES


def _scaled(steps: np.ndarray, digits: int) -> np.ndarray:
    return np.where(steps == layout.MISSING, np.nan, steps / 10.0**digits)


def _dataset(header: dict[str, str], giadr: bytes, lines: list[bytes], gaps: list[Any]) -> xr.Dataset:
    sizes, offset = np.frombuffer(giadr, layout.GIADR_START, 1)[0], layout.GIADR_START.itemsize
    levels = np.frombuffer(giadr, ">i4", sizes["levels"], offset)
    parameters = np.frombuffer(giadr, layout.PARAMETER, sizes["parameters"], offset + levels.nbytes)
    starts = np.frombuffer(b"".join(line[: layout.MDR_START.itemsize] for line in lines), layout.MDR_START)
    rows = np.frombuffer(
        b"".join(line[layout.MDR_START.itemsize :] for line in lines), layout.sounding_layout(parameters)
    )
    line = np.repeat(starts, starts["soundings"])
    labels = {
        "time": (eps_time(line["header"]["start"]) + rows["milliseconds"].astype(np.int64) * 1000).astype("M8[us]"),
        "grid": np.array(layout.GRIDS)[line["grid"]],
        "line_number": line["line_number"].astype(np.int64),
        "quality": np.array(QUALITIES)[rows["quality"]],
        "method": np.array([*layout.METHODS, ""])[np.minimum(rows["method"], len(layout.METHODS))],
        **{name: _scaled(rows[name], layout.DEGREE_DIGITS) for name in ("latitude", "longitude")},
        **{name: rows[name].astype(np.int64) for name in ("scan_position", "reason_bits", "flag_bits")},
    }
    variables: dict[str, Any] = {"gaps": (("gap", "end"), np.reshape(gaps, (-1, 2)).astype(np.int64).astype("M8[us]"))}
    for each in parameters:
        name = each["name"].decode().strip()
        values, quantity = _scaled(rows[name], int(each["digits"])), (QUANTITIES | CONVERTED)[name]
        shaped = (("sounding", "pressure"), values) if quantity.profile else ("sounding", values[:, 0])
        variables[name] = (*shaped, quantity.attributes)
    pressure = {"pressure": ("pressure", _scaled(levels, layout.PRESSURE_DIGITS), {"units": "hPa"})}
    return xr.Dataset(variables, {name: ("sounding", values) for name, values in labels.items()} | pressure, header)


def read_eps(path: str | Path) -> xr.Dataset:
    """By sounding and pressure. The attributes are the main product header; `gaps` holds the dummy records' times."""
    header, giadr, lines, gaps = {}, b"", [], []
    with Path(path).open("rb") as file:
        source = Source(file, ReadOptions())
        for head, data in records(source) if is_eps(source.peek(32)) else ():
            ours = (head["subclass"], head["version"]) == (layout.SUBCLASS, layout.VERSION)
            if head["kind"] == RecordClass.MPHR:
                header = main_header(data)
            elif head["kind"] == RecordClass.GIADR and ours:
                giadr = data
            elif head["kind"] == RecordClass.MDR and head["group"] == DUMMY_GROUP:
                gaps.append([eps_time(head[end]) for end in ("start", "stop")])
            elif head["kind"] == RecordClass.MDR and ours:
                lines.append(data)
    if not giadr:
        raise L2dbError(f"{path} is not an EPS level 2 product written by l2db")
    if header.get("TOTAL_MDR") != str(len(lines) + len(gaps)):
        raise L2dbError(f"{path} is cut short: it has fewer records than its header says")
    try:
        return _dataset(header, giadr, lines, gaps)
    except (ValueError, LookupError) as error:
        raise L2dbError(f"{path} is corrupt ({error})") from error
