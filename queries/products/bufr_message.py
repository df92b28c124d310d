"""Encoding one compressed BUFR edition 4 message with ecCodes."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from l2db.ingest.times import to_calendar

MASTER_TABLES = 30
SATELLITE_SOUNDINGS = 3  # of table A
CALENDAR = ("year", "month", "day", "hour", "minute", "second")
TO_THE_MILLISECOND = (301011, 301012, 207003, 4006, 207000)


def calendar_values(time: NDArray) -> dict[str, NDArray]:
    return {f"#1#{name}": values for name, values in zip(CALENDAR, to_calendar(time), strict=True)}


def encode(
    descriptors: Sequence[int],
    values: Mapping[str, ArrayLike],
    time: NDArray,
    replications: Mapping[str, Sequence[int]] | None = None,
    **header: int,
) -> bytes:
    """One subset for each time. Values go by ecCodes' keys; NaN, or what a descriptor cannot hold, becomes missing."""
    import eccodes

    typical = {
        f"typical{name.title()}": int(each[0]) for name, each in zip(CALENDAR, to_calendar(time[:1]), strict=True)
    }
    section_1 = {
        "bufrHeaderCentre": 65535,
        "dataCategory": SATELLITE_SOUNDINGS,
        "internationalDataSubCategory": 255,
        "dataSubCategory": 255,
        "masterTablesVersionNumber": MASTER_TABLES,
        "localTablesVersionNumber": 0,
    }
    section_3 = {"numberOfSubsets": len(time), "observedData": 1, "compressedData": 1}
    handle = eccodes.codes_bufr_new_from_samples("BUFR4")
    try:
        for key, value in (section_1 | typical | header | section_3).items():
            eccodes.codes_set(handle, key, value)
        for key, counts in (replications or {}).items():
            eccodes.codes_set_array(handle, key, list(counts))
        eccodes.codes_set_array(handle, "unexpandedDescriptors", list(descriptors))
        for key, given in (calendar_values(time) | dict(values)).items():
            scale, reference, width = (
                eccodes.codes_get(handle, f"{key}->{each}") for each in ("scale", "reference", "width")
            )
            steps = np.round(np.atleast_1d(np.asarray(given, float)) * 10.0**scale)
            fits = (steps >= reference) & (steps < reference + 2.0**width - 1)
            eccodes.codes_set_double_array(
                handle, key, np.where(fits, steps / 10.0**scale, eccodes.CODES_MISSING_DOUBLE)
            )
        eccodes.codes_set(handle, "pack", 1)
        return bytes(eccodes.codes_get_message(handle))
    finally:
        eccodes.codes_release(handle)
