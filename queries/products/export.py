"""Choosing the writer for a format, and putting its files in place."""

from dataclasses import replace
from pathlib import Path

import psycopg

from l2db.ingest.errors import L2dbError
from l2db.ingest.times import DAY, to_datetime
from l2db.queries.files import draft_in, publish
from l2db.queries.products import gts
from l2db.queries.products.choices import QUANTITIES, BufrOptions, Cut, Format
from l2db.queries.products.eps_writer import write_eps
from l2db.queries.products.extract import Extract
from l2db.queries.selection import Selection

SUFFIXES: dict[Format, str] = {"bufr": ".bufr", "eps": ".nat", "netcdf": ".nc", "l2p": ".nc"}
Written = dict[Path, int]  # how many soundings each file holds


def _eps(connection: psycopg.Connection, target: Path, selection: Selection, cut: Cut) -> Written:
    """Into a folder: one product for each platform and day, under its EPS name."""
    folder, written = target if target.is_dir() else target.parent, {}
    found = Extract(connection, selection, cut, ()).platform_days()
    if not target.is_dir():
        found = [(platform, 0) for platform in sorted({platform for platform, _ in found})]
        if len(found) > 1:
            raise L2dbError("an EPS product holds one platform: give --platform, or name a folder")
    for platform, day in found:
        part = selection
        if day:
            start, end = to_datetime(day), to_datetime(day + DAY)
            part = replace(selection, start=max(start, selection.start or start), end=min(end, selection.end or end))
        extract = Extract(connection, part, cut, list(QUANTITIES))
        with draft_in(folder) as draft:
            name = write_eps(draft, extract, platform, lambda each: (folder / f"{each}.nat").exists())
            written[publish(draft, folder / f"{name}.nat" if day else target)] = extract.count
    return written


def _l2p(connection: psycopg.Connection, target: Path, selection: Selection, cut: Cut) -> Written:
    from l2db.queries.products.sea_surface import USUAL, write_l2p

    if selection.grid not in (None, "iasi"):
        raise L2dbError("sea surface temperature in the L2Pcore form is made on the IASI grid alone")
    selection, cut, written = replace(selection, grid="iasi"), cut.model_copy(update={"parameters": USUAL}), {}
    platforms = sorted({platform for platform, _ in Extract(connection, selection, cut, ()).platform_days()})
    for platform in platforms:
        extract = Extract(connection, selection, cut, ())
        with draft_in(target.parent) as draft:
            write_l2p(draft, extract, platform)
            written[publish(draft, target.with_stem(f"{target.stem}-{platform}") if platforms[1:] else target)] = (
                extract.count
            )
    return written


def export(
    connection: psycopg.Connection, target: Path, form: Format, selection: Selection, cut: Cut, options: BufrOptions
) -> Written:
    """Nothing is written if no sounding is selected. The GTS gets no rejected ones unless they are asked for."""
    if form in ("eps", "l2p"):
        return (_eps if form == "eps" else _l2p)(connection, target, selection, cut)
    with draft_in(target.parent) as draft:
        if form == "bufr":
            extract = Extract(connection, selection.usable_by_default(), cut, gts.USUAL)
            gts.write_gts(draft, extract, options)
        else:
            from l2db.queries.products.netcdf import write_netcdf  # HDF5 is slow to load

            write_netcdf(draft, extract := Extract(connection, selection, cut, list(QUANTITIES)))
        return {publish(draft, target): extract.count} if extract.count else {}
