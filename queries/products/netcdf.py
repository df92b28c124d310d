"""The CF netCDF-4 product: a collection of profiles, with flags, errors and provenance."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from l2db.ingest.catalogue import all_instruments, all_platforms, instrument_named
from l2db.ingest.errors import L2dbError
from l2db.queries import cf
from l2db.queries.flag_definitions import FlagDefinition, flag_definitions
from l2db.queries.products.extract import Extract
from l2db.queries.products.soundings import METHOD_CODES, ProductSoundings
from l2db.retrieval.soundings import Quality

NO_CODE = -1
PLACED = {"coordinates": "time latitude longitude"}
# The columns that are written as they are, with their types and attributes.
PLAIN = {
    "latitude": ("f8", cf.LATITUDE),
    "longitude": ("f8", cf.LONGITUDE),
    "scan_position": ("i2", PLACED | {"long_name": "Place along the scan line, from 1", "units": "1"}),
    "line_number": ("i8", PLACED | {"long_name": "Scan periods since 1970", "units": "1"}),
    "configuration": ("i8", PLACED | {"long_name": "Key into the global attribute configurations", "units": "1"}),
}
# The variables of bits, with their columns in the view and their long names.
BIT_VARIABLES = {
    "reasons": ("reason_bits", "Why it is degraded or rejected"),
    "flags": ("flag_bits", "Results of tests and steps"),
    "more_flags": ("more_flag_bits", "Further results of tests and steps"),
}


def _platform_codes() -> dict[str, int]:
    return {platform.name: code for code, platform in enumerate(all_platforms())}


def _grid_codes() -> dict[str, int]:
    return {instrument.name: instrument.eps_grid_code for instrument in all_instruments()}


def _encoded(names: NDArray, codes: dict[str, int]) -> NDArray:
    if unknown := set(names) - codes.keys():
        raise L2dbError(f"{min(unknown)} is not in the catalogue: set L2DB_CATALOGUE to the file that declares it")
    return np.array(list(map(codes.__getitem__, names)))


def _declare_coded(file: Any, name: str, codes: dict[str, int]) -> None:
    kind = np.int8 if max(codes.values()) <= np.iinfo(np.int8).max else np.int16
    attributes = {
        "flag_values": np.array(list(codes.values()), kind),
        "flag_meanings": " ".join(codes),
        "long_name": name.title(),
    }
    cf.add_variable(file, name, "sounding", kind, PLACED | attributes, fill=kind(NO_CODE))


def _declare_bits(file: Any, definitions: list[FlagDefinition]) -> None:
    """A variable is left out if the archive defines none of its bits."""
    for name, (column, long_name) in BIT_VARIABLES.items():
        if bits := [each for each in definitions if each.column == column]:
            attributes = {
                "flag_masks": np.array([each.mask for each in bits], np.int64),
                "flag_meanings": " ".join(each.name for each in bits),
                "long_name": long_name,
            }
            cf.add_variable(file, name, "sounding", "i8", PLACED | attributes)


def _declare_quantities(file: Any, extract: Extract) -> None:
    for name, column in extract.quantities.items():
        attributes = PLACED | column.cf_attributes
        if column.error in extract.quantities:
            attributes["ancillary_variables"] = f"{column.error} quality"
        dimensions = "sounding pressure" if column.profile else "sounding"
        cf.add_variable(file, name, dimensions, "f4", attributes, fill=cf.FILL)


def _declare(file: Any, extract: Extract) -> None:
    cf.add_variable(file, "pressure", "pressure", "f4", cf.PRESSURE, extract.levels)
    cf.add_variable(file, "sounding", "sounding", "i4", {"cf_role": "profile_id", "long_name": "Number in this file"})
    cf.add_variable(file, "time", "sounding", "i8", cf.time_attributes("milliseconds since 1970-01-01 00:00:00"))
    for name, (kind, attributes) in PLAIN.items():
        cf.add_variable(file, name, "sounding", kind, attributes)
    _declare_coded(file, "platform", _platform_codes())
    _declare_coded(file, "grid", _grid_codes())
    _declare_coded(file, "quality", {quality.label: quality.value for quality in Quality})
    _declare_coded(file, "method", {method.label: code for method, code in METHOD_CODES.items()})
    _declare_bits(file, flag_definitions(extract.connection))
    _declare_quantities(file, extract)


def _append(file: Any, batch: ProductSoundings, start: int, extract: Extract) -> None:
    flag_bits, more_flag_bits = batch.flags.T
    variables = {
        "sounding": start + 1 + np.arange(len(batch)),
        "time": batch.time // 1000,
        **{name: getattr(batch, name) for name in PLAIN},
        "platform": _encoded(batch.platform, _platform_codes()),
        "grid": _encoded(batch.grid, _grid_codes()),
        "quality": batch.quality,
        "method": batch.method_codes(NO_CODE),
        "reasons": batch.reasons,
        "flags": flag_bits,
        **{name: cf.filled(batch.quantity(name), cf.FILL) for name in extract.quantities},
    }
    if "more_flags" in file:
        variables["more_flags"] = more_flag_bits
    file.resize_dimension("sounding", start + len(batch))
    for name, values in variables.items():
        file.write_rows(name, start, values)


def write_netcdf(path: Path, extract: Extract) -> None:
    dimensions = {"sounding": None, "pressure": len(extract.levels)}
    with cf.cf_file(path, "Soundings of temperature and humidity", dimensions, featureType="profile") as file:
        _declare(file, extract)
        grids: set[str] = set()
        for batch in extract.batches():
            _append(file, batch, extract.count - len(batch), extract)
            grids.update(batch.grid)
        cf.set_attributes(file, {"configurations": json.dumps(extract.provenance())})
        cf.set_attributes(file, cf.licence_attributes(map(instrument_named, grids)))
