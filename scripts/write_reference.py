"""Write docs/reference.md from the declarations. A test fails if the page is out of date."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from l2db.ingest.catalogue import PACKAGED_INSTRUMENTS, platforms
from l2db.retrieval.columns import Column, Shape
from l2db.retrieval.flags import Flag, Reason
from l2db.retrieval.soundings import COLUMNS

PAGE = Path(__file__).parents[1] / "docs" / "reference.md"
TEMPLATE = """# Reference

`scripts/write_reference.py` writes this page from the declarations in the code.

## Platforms

A platform can be named by any of its spellings, in any letter case and with or without the hyphen.

{platforms}

## Failed channels

These are left out of the retrieval on those days (UTC), unless `preparation.use_failed_channels` is true.
The dates are those on which NASA's GMAO stopped assimilating them, from its GEOS_mksi tables (Apache-2.0), which end
in October 2024.

{failures}

## Instruments

The WMO code is that of common code table C-8, and the sub-category that of C-13, as in [GTS products](products.md).
The EPS grid code names the instrument in [EPS products](products.md#eps-native).

{instruments}

[AVHRR](avhrr.md), the imager of NOAA-15 to -19 and Metop-A to -C, is read too. It is not a grid: it gives a cloud mask,
and the `avhrr_` and `imager_` columns of the sounders' footprints.

## Columns of `l2db.soundings`

A name followed by `[]` is an array, and a profile has one value for each of the levels in `pressure`. The last column
says which products of `l2db export` can hold it, beside the time, place and quality that they all have. CSV, JSON,
GeoJSON and GeoParquet hold the same as netCDF.

{columns}

## Reasons

A sounding with no reason is `good`. Otherwise it is `degraded`, or `rejected` if any of its reasons is a rejecting one.

{reasons}

## Flags

Flags record the results of tests and steps. They do not change the quality.

{flags}
"""


def _table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def _products(column: Column) -> str:
    if column.bufr:
        return f"netCDF, EPS, BUFR {column.bufr.descriptor:06}"
    return "netCDF, EPS" if column.title else ""


def reference() -> str:
    platform_rows = (
        (
            each.name,
            ", ".join(name for name in (each.eps_code, *each.spellings) if name != each.name),
            each.wmo_code,
            f"{each.launched} to {each.retired}" if each.retired else f"Since {each.launched}",
            ", ".join(instrument.name for instrument in each.instruments),
        )
        for each in platforms.PACKAGED
    )
    failure_rows = (
        (platform.name, each.instrument, ", ".join(map(str, each.channels)), each.first_day, each.last_day or "")
        for platform in platforms.PACKAGED
        for each in platform.failures
    )
    instrument_rows = (
        (
            each.name,
            each.kind,
            len(each.channels),
            each.positions,
            f"{each.scan_period:.3g}",
            f"{each.footprint:g}",
            each.wmo_code,
            each.sounding_subcategory,
            each.eps_grid_code,
        )
        for each in PACKAGED_INSTRUMENTS
    )
    scan_headings = ("Name", "Kind", "Channels", "FOVs", "Scan period, s", "Footprint, km")
    column_rows = (
        (f"`{name}`" if each.shape is Shape.SCALAR else f"`{name}[]`", each.unit, each.description, _products(each))
        for name, each in COLUMNS.items()
    )
    return TEMPLATE.format(
        platforms=_table(("Name", "Other spellings", "WMO code", "In orbit", "Instruments"), platform_rows),
        failures=_table(("Platform", "Instrument", "Channels", "First day", "Last day"), failure_rows),
        instruments=_table((*scan_headings, "WMO code", "Sub-category", "EPS grid code"), instrument_rows),
        columns=_table(("Name", "Unit", "Meaning", "Products"), column_rows),
        reasons=_table(
            ("Name", "Bit", "Kind", "Meaning"), ((f"`{r.label}`", r.bit, r.kind, r.meaning) for r in Reason)
        ),
        flags=_table(("Name", "Bit", "Meaning"), ((f"`{flag.label}`", flag.bit, flag.meaning) for flag in Flag)),
    )


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
