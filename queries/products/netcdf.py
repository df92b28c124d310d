"""The CF netCDF-4 product: a collection of profiles, with flags, errors and provenance."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from l2db.ingest.catalogue import PLATFORMS
from l2db.queries import cf
from l2db.queries.products.eps_layout import GRIDS, METHODS
from l2db.queries.products.extract import Extract, codes
from l2db.queries.selection import QUALITIES

CODED = {"platform": tuple(PLATFORMS), "grid": GRIDS, "quality": QUALITIES, "method": METHODS}
NO_CODE = np.int8(-1)
ERRORS = {"temperature": "temperature_error", "skin_temperature": "skin_temperature_error"}
ERRORS |= dict.fromkeys(("specific_humidity", "mixing_ratio", "relative_humidity"), "log_humidity_error")
PLACED = {"coordinates": "time latitude longitude"}
PLAIN = {
    "latitude": ("f8", cf.LATITUDE),
    "longitude": ("f8", cf.LONGITUDE),
    "scan_position": ("i2", PLACED | {"long_name": "Place along the scan line, from 1", "units": "1"}),
    "line_number": ("i8", PLACED | {"long_name": "Scan periods since 1970", "units": "1"}),
    "configuration": ("i8", PLACED | {"long_name": "Key into the global attribute configurations", "units": "1"}),
}


def _declare(file: Any, extract: Extract) -> None:
    vertical = {
        "standard_name": "air_pressure",
        "long_name": "Pressure",
        "units": "hPa",
        "axis": "Z",
        "positive": "down",
    }
    cf.add_variable(file, "pressure", "pressure", "f4", vertical, extract.levels)
    cf.add_variable(file, "sounding", "sounding", "i4", {"cf_role": "profile_id", "long_name": "Number in this file"})
    cf.add_variable(file, "time", "sounding", "i8", cf.time_attributes("milliseconds since 1970-01-01 00:00:00"))
    for name, (kind, attributes) in PLAIN.items():
        cf.add_variable(file, name, "sounding", kind, attributes)
    for name, known in CODED.items():
        meanings = {"flag_values": np.arange(len(known), dtype="i1"), "flag_meanings": " ".join(known)}
        cf.add_variable(file, name, "sounding", "i1", PLACED | meanings | {"long_name": name.title()}, fill=NO_CODE)
    query = "SELECT name, bit FROM l2db.flag_definitions WHERE (kind = 'flag') = %s ORDER BY bit"
    for name, title in {"reasons": "Why it is degraded or rejected", "flags": "Results of tests and steps"}.items():
        names, bits = zip(*extract.connection.execute(query, [name == "flags"]), strict=True)
        meanings = {"flag_masks": np.int64(1) << np.array(bits), "flag_meanings": " ".join(names), "long_name": title}
        cf.add_variable(file, name, "sounding", "i8", PLACED | meanings)
    for name, quantity in extract.quantities.items():
        attributes = PLACED | quantity.attributes
        if ERRORS.get(name) in extract.quantities:
            attributes["ancillary_variables"] = f"{ERRORS[name]} quality"
        cf.add_variable(file, name, "sounding" + " pressure" * quantity.profile, "f4", attributes, fill=cf.FILL)


def write_netcdf(path: Path, extract: Extract) -> None:
    dimensions, start, iasi = {"sounding": None, "pressure": len(extract.levels)}, 0, False
    with cf.cf_file(path, "Soundings of temperature and humidity", dimensions, featureType="profile") as file:
        _declare(file, extract)
        for batch in extract.batches():
            stop, iasi = start + len(batch["time"]), iasi or bool((batch["grid"] == "iasi").any())
            values = {name: batch[name] for name in PLAIN}
            values |= {name: cf.filled(batch[name], cf.FILL) for name in extract.quantities}
            values |= {name: codes(batch[name], known, int(NO_CODE)) for name, known in CODED.items()}
            values |= {"sounding": np.arange(start, stop) + 1, "time": batch["time"] // 1000}
            values |= {"reasons": batch["reason_bits"], "flags": batch["flag_bits"]}
            file.resize_dimension("sounding", stop)
            for name, column in values.items():
                file[name][start:stop] = column
            start = stop
        cf.set_attributes(
            file, {"configurations": json.dumps(extract.provenance())} | ({"license": cf.IASI_TERMS} if iasi else {})
        )
