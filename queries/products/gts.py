"""The GTS product: BUFR edition 4, compressed, with WMO descriptors only."""

from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from l2db.ingest.catalogue import INSTRUMENTS, PLATFORMS
from l2db.ingest.errors import L2dbError
from l2db.ingest.times import to_datetime
from l2db.queries.bulk import Columns
from l2db.queries.products.bufr_message import TO_THE_MILLISECOND, encode
from l2db.queries.products.choices import BufrOptions
from l2db.queries.products.extract import Extract, codes
from l2db.queries.selection import QUALITIES
from l2db.retrieval.table import groups, take

LARGEST_BULLETIN = 500_000  # bytes
WIDEST_ELEMENT = 28  # bits: of any element below, or of its compressed increments
FIXED_ELEMENTS = 16
SUBCATEGORIES = {"iasi": 7, "atms": 255}  # common code table C-13; the rest are ATOVS
ATOVS = 2
QUALITY_CODES = np.array([0, 1, 3])  # table 0-33-003: not suspect, slightly suspect, unfit for use


class Element(NamedTuple):
    descriptors: tuple[int, ...]
    key: str
    factor: float = 1.0


def _finer(descriptor: int) -> tuple[int, ...]:
    """With two more decimals."""
    return 207002, descriptor, 207000


_HUMIDITY = {
    "specific_humidity": Element(_finer(13001), "specificHumidity"),
    "mixing_ratio": Element(_finer(13002), "mixingRatio"),
    "relative_humidity": Element(_finer(13003), "relativeHumidity"),
}
# In the order in which they are written: the columns, then the levels, then the air at the surface.
COLUMNS = {
    "zenith_angle": Element((7024,), "satelliteZenithAngle"),
    "solar_zenith_angle": Element((7025,), "solarZenithAngle"),
    "elevation": Element((10001,), "heightOfLandSurface"),
    "land_fraction": Element((21166,), "landFraction"),
    "surface_pressure": Element((10004,), "nonCoordinatePressure", 100),
    "skin_temperature": Element((12161,), "skinTemperature"),
    "total_precipitable_water": Element(_finer(13016), "precipitableWater"),
    "total_ozone": Element((15001,), "totalOzone"),
    "cloud_fraction": Element((20010,), "cloudCoverTotal", 100),
    "cloud_top_pressure": Element((20016,), "pressureAtTopOfCloud", 100),
}
PROFILES = {
    "temperature": Element((12101,), "airTemperature"),
    **_HUMIDITY,
    "geopotential_height": Element((10009,), "nonCoordinateGeopotentialHeight"),
}
SURFACE_AIR = {"surface_air_temperature": PROFILES["temperature"]} | {f"surface_{n}": e for n, e in _HUMIDITY.items()}
AT_THE_SURFACE = 8003  # vertical significance of satellite observations, whose code 0 is the surface
USUAL = (
    *("zenith_angle", "surface_pressure", "skin_temperature", "total_precipitable_water", "total_ozone"),
    *("cloud_fraction", "cloud_top_pressure", "temperature", "specific_humidity", "surface_specific_humidity"),
)


def _message(rows: Columns, extract: Extract, options: BufrOptions) -> bytes:
    grid = INSTRUMENTS[rows["grid"][0]]
    descriptors = [1007, 2019, 5040, 5043, *TO_THE_MILLISECOND, 5001, 6001, 33003]
    values: dict[str, ArrayLike] = {
        "#1#satelliteIdentifier": PLATFORMS[rows["platform"][0]].wmo_code,
        "#1#satelliteInstruments": grid.wmo_code,
        "#1#orbitNumber": rows["orbit"],
        "#1#fieldOfViewNumber": rows["scan_position"],
        "#1#latitude": rows["latitude"],
        "#1#longitude": rows["longitude"],
        "#1#qualityInformation": QUALITY_CODES[codes(rows["quality"], QUALITIES, 2)],
    }
    ranks: Counter[str] = Counter()

    def add(key: str, given: ArrayLike) -> None:
        ranks[key] += 1
        values[f"#{ranks[key]}#{key}"] = given

    def add_all(elements: dict[str, Element], level: int | None = None) -> list[int]:
        chosen = {name: element for name, element in elements.items() if name in extract.quantities}
        for name, element in chosen.items():
            add(element.key, (rows[name] if level is None else rows[name][:, level]).astype(float) * element.factor)
        return [descriptor for element in chosen.values() for descriptor in element.descriptors]

    descriptors += add_all(COLUMNS)
    if PROFILES.keys() & extract.quantities.keys():
        for level, pressure in enumerate(extract.levels):
            add("pressure", 100 * pressure)
            repeated = [7004, *add_all(PROFILES, level)]
        descriptors += [100_000 + 1000 * len(repeated) + len(extract.levels), *repeated]
    if surface := add_all(SURFACE_AIR):
        descriptors += [AT_THE_SURFACE, *surface]
        add("verticalSignificanceSatelliteObservations", 0)
    header = {"bufrHeaderCentre": options.centre, "bufrHeaderSubCentre": options.sub_centre}
    header["internationalDataSubCategory"] = SUBCATEGORIES.get(grid.name, ATOVS)
    return encode(descriptors, values, rows["time"], None, **header)


def bulletin(message: bytes, heading: str, number: int, time: int) -> bytes:
    """With the length prefix that bulletins have in a file (Manual on the GTS, attachment II-15)."""
    start = f"\x01\r\r\n{number % 1000:03}\r\r\n{heading} {to_datetime(time):%d%H%M}\r\r\n".encode()
    whole = start + message + b"\r\r\n\x03"
    return b"%08d00" % len(whole) + whole


def write_gts(path: Path, extract: Extract, options: BufrOptions) -> None:
    if unknown := extract.quantities.keys() - {*COLUMNS, *PROFILES, *SURFACE_AIR}:
        raise L2dbError(f"the GTS product has no descriptor for {min(unknown)}: use --format netcdf or eps")
    elements = FIXED_ELEMENTS + sum(len(extract.levels) if each.profile else 1 for each in extract.quantities.values())
    # As many subsets as fit however badly they compress. Three more stand for the headers and the reference values.
    most, number = min((LARGEST_BULLETIN - 3000) * 8 // (elements * WIDEST_ELEMENT) - 3, 65535), 0
    with path.open("wb") as file:
        for batch in extract.batches():
            for rows in groups(*(np.unique(batch[name], return_inverse=True)[1] for name in ("platform", "grid"))):
                for part in np.array_split(rows, -(-len(rows) // most)):
                    message, number = _message(take(batch, part), extract, options), number + 1
                    file.write(
                        bulletin(message, options.heading, number, batch["time"][part[0]])
                        if options.heading
                        else message
                    )
