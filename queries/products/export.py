"""Choosing the writer for a format, and putting its files in place.

The netCDF and Parquet writers are imported when they are used, since their libraries are slow to load.
"""

import shutil
import tempfile
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from functools import partial
from itertools import chain
from pathlib import Path
from typing import NamedTuple, TextIO

import psycopg

from l2db.ingest.catalogue import Instrument, Kind, all_instruments
from l2db.ingest.errors import L2dbError
from l2db.ingest.extras import import_extra
from l2db.ingest.progress import Report
from l2db.queries.background import in_background
from l2db.queries.files import atomically, draft_in, publish
from l2db.queries.products import gts, sharppy
from l2db.queries.products.choices import BufrOptions, Cut
from l2db.queries.products.eps_writer import write_eps
from l2db.queries.products.extract import Extract
from l2db.queries.products.formats import FORMATS, Format
from l2db.queries.products.soundings import QUANTITIES, ProductSoundings
from l2db.queries.products.tabular import Layout
from l2db.queries.questions import ROWS_AT_ONCE
from l2db.queries.selection import Selection
from l2db.queries.table_text import WRITERS, Write, write_tables

Written = dict[Path, int]  # how many soundings each file holds, or a folder that has a file for each


class Observer(NamedTuple):
    """Who is told of an export as it goes."""

    remark: Callable[[str], None] = lambda sentence: None
    progress: Report | None = None


@dataclass
class _Request:
    connection: psycopg.Connection
    form: Format
    selection: Selection
    cut: Cut
    options: BufrOptions
    observer: Observer
    _extracts: list[Extract] = field(default_factory=list)
    _total: int = 0

    def __post_init__(self) -> None:
        if FORMATS[self.form].usable_only:
            self.selection = self.selection.usable_by_default()
        if self.observer.progress:
            self._total = Extract(self.connection, self.selection, self.cut).total()

    def _show_progress(self) -> None:
        if self.observer.progress:
            self.observer.progress(sum(each.count for each in self._extracts) / max(self._total, 1))

    def extract(
        self, usual: Sequence[str] = tuple(QUANTITIES), also: Sequence[str] = (), part: Selection | None = None
    ) -> Extract:
        """Of the selection, or a part of it. A format with no usual quantities has fixed ones, and takes no others."""
        cut = self.cut if usual else self.cut.model_copy(update={"parameters": ()})
        self._extracts.append(Extract(self.connection, part or self.selection, cut, usual, also, self._show_progress))
        return self._extracts[-1]

    def remark_on_levels(self) -> None:
        if count := sum(each.shortened for each in self._extracts):
            levels = min(len(each.levels) for each in self._extracts if each.shortened)
            self.observer.remark(
                f"{count:,} of the soundings had levels that the latest one lacks, and had to be cut to {levels} "
                "levels. To keep more, name them with --levels, or export the older soundings on their own."
            )


def _publish_unless_empty(draft: Path, target: Path, extract: Extract) -> Written:
    return {publish(draft, target): extract.count} if extract.count else {}


def _gts(request: _Request, target: Path) -> Written:
    extract = request.extract(gts.USUAL)
    with draft_in(target.parent) as draft:
        gts.write_gts(draft, extract, request.options)
        return _publish_unless_empty(draft, target, extract)


def _netcdf(request: _Request, target: Path) -> Written:
    from l2db.queries.products.netcdf import write_netcdf

    extract = request.extract()
    with draft_in(target.parent) as draft:
        write_netcdf(draft, extract)
        return _publish_unless_empty(draft, target, extract)


def _layout(request: _Request) -> Layout:
    """CSV has no arrays, and levels that were named are wanted as columns, as in `query --pressure`."""
    return Layout(request.extract(), by_level=request.form == "csv" or bool(request.cut.levels))


def _write_text(request: _Request, write: Write) -> int:
    layout = _layout(request)
    with closing(layout.tables(ROWS_AT_ONCE)) as tables:
        if first := next(tables, None):
            write_tables(list(layout.columns), chain([first], tables), request.form, write)
    return layout.extract.count


def _text(request: _Request, target: Path) -> Written:
    with draft_in(target.parent) as draft:
        with draft.open("w", encoding="utf-8", newline="") as out, in_background() as later:
            count = _write_text(request, lambda text: later(partial(out.write, text)))
        return {publish(draft, target): count} if count else {}


def _parquet(request: _Request, target: Path) -> Written:
    import_extra("pyarrow", "parquet", "GeoParquet")
    from l2db.queries.products.geoparquet import write_geoparquet

    layout = _layout(request)
    with draft_in(target.parent) as draft:
        write_geoparquet(draft, layout)
        return _publish_unless_empty(draft, target, layout.extract)


def _eps_file(request: _Request, target: Path) -> Written:
    extract = request.extract()
    platforms = extract.platforms()
    if not platforms:
        return {}
    if len(platforms) > 1:
        raise L2dbError("an EPS product holds one platform: give --platform, or name a folder")
    with draft_in(target.parent) as draft:
        write_eps(draft, extract, platforms[0])
        return {publish(draft, target): extract.count}


def _within_day(selection: Selection, midnight: datetime) -> Selection:
    start, end = midnight, midnight + timedelta(days=1)
    return replace(selection, start=max(start, selection.start or start), end=min(end, selection.end or end))


def _eps_folder(request: _Request, folder: Path) -> Written:
    """One product for each platform and day, under its EPS name."""
    written = {}
    for platform, midnight in request.extract().platform_days():
        extract = request.extract(part=_within_day(request.selection, midnight))
        with draft_in(folder) as draft:
            file_name = write_eps(draft, extract, platform)
            written[publish(draft, folder / file_name)] = extract.count
    return written


def _sea_surface_grids(selection: Selection) -> list[Instrument]:
    spectrometers = [each for each in all_instruments() if each.kind is Kind.INFRARED_SPECTROMETER]
    grids = [each for each in spectrometers if selection.grid in (None, each.name)]
    if not grids:
        names = " or ".join(each.name.upper() for each in spectrometers)
        raise L2dbError(f"sea surface temperature in the L2Pcore form is made on the {names} grid alone")
    return grids


def _l2p(request: _Request, target: Path) -> Written:
    """One file for each platform and grid. If there are several, their names tell them apart."""
    from l2db.queries.products.sea_surface import NEEDED, write_l2p

    def on_grid(grid: Instrument) -> Extract:
        return request.extract((), NEEDED, replace(request.selection, grid=grid.name))

    grids = _sea_surface_grids(request.selection)
    swaths = [(platform, grid) for grid in grids for platform in on_grid(grid).platforms()]
    platforms = [platform for platform, _ in swaths]
    written = {}
    for platform, grid in swaths:
        stem = target.stem
        if len(swaths) > 1:
            stem += f"-{platform}"
        if platforms.count(platform) > 1:
            stem += f"-{grid.name}"
        extract = on_grid(grid)
        with draft_in(target.parent) as draft:
            write_l2p(draft, extract, platform, grid)
            written[publish(draft, target.parent / f"{stem}{target.suffix}")] = extract.count
    return written


def _write_sharppy(path: Path, sounding: ProductSoundings, extract: Extract) -> None:
    with atomically(path) as draft:
        draft.write_text(sharppy.as_text(sounding, extract.levels), encoding="utf-8")


def _sharppy_file(request: _Request, target: Path) -> Written:
    extract = request.extract((), sharppy.NEEDED)
    sounding, whole = sharppy.only_or_closest(extract)
    if whole > 1:
        request.observer.remark(f"SHARPpy reads one sounding from a file, so this is the closest of {whole:,}.")
    _remark_on_partial(request, extract.count, whole)
    if sounding is None:
        return {}
    _write_sharppy(target, sounding, extract)
    return {target: 1}


def _sharppy_folder(request: _Request, folder: Path) -> Written:
    extract, whole = request.extract((), sharppy.NEEDED), 0
    with closing(sharppy.whole_soundings(extract)) as batches:
        for batch in batches:
            for row in range(len(batch)):
                sounding = batch[row : row + 1]
                _write_sharppy(folder / sharppy.file_name(sounding), sounding, extract)
            whole += len(batch)
    _remark_on_partial(request, extract.count, whole)
    return {folder: whole} if whole else {}


def _remark_on_partial(request: _Request, selected: int, whole: int) -> None:
    if selected > whole:
        request.observer.remark(
            f"SHARPpy needs a profile that reaches the ground, which leaves out {selected - whole:,} of {selected:,}."
        )


Writer = Callable[[_Request, Path], Written]
TO_FOLDER: dict[str, Writer] = {"eps": _eps_folder, "sharppy": _sharppy_folder}
TO_FILE: dict[str, Writer] = {
    "bufr": _gts,
    "eps": _eps_file,
    "netcdf": _netcdf,
    "l2p": _l2p,
    "parquet": _parquet,
    "sharppy": _sharppy_file,
    **dict.fromkeys(WRITERS, _text),
}


def _through_file(request: _Request, out: TextIO) -> int:
    """Several writers go back to fill in their headers, which a pipe does not allow."""
    with tempfile.TemporaryDirectory(prefix="l2db-") as folder:
        written = TO_FILE[request.form](request, Path(folder) / "product")
        if len(written) > 1:
            raise L2dbError("standard output takes one file, and this would be several: give --platform")
        for path in written:
            if FORMATS[request.form].is_text:
                out.write(path.read_text(encoding="utf-8"))
            else:
                with path.open("rb") as file:
                    shutil.copyfileobj(file, out.buffer)
    return sum(written.values())


def export(
    connection: psycopg.Connection,
    target: Path,
    form: Format,
    selection: Selection,
    cut: Cut,
    options: BufrOptions,
    observer: Observer | None = None,
) -> Written:
    """Nothing is written if no sounding is selected."""
    request = _Request(connection, form, selection, cut, options, observer or Observer())
    writer = TO_FOLDER[form] if form in TO_FOLDER and target.is_dir() else TO_FILE[form]
    written = writer(request, target)
    request.remark_on_levels()
    return written


def export_to_stream(
    connection: psycopg.Connection,
    out: TextIO,
    form: Format,
    selection: Selection,
    cut: Cut,
    options: BufrOptions,
    observer: Observer,
) -> int:
    """Like `export`. It returns the number of soundings."""
    request = _Request(connection, form, selection, cut, options, observer)
    count = _write_text(request, out.write) if form in WRITERS else _through_file(request, out)
    out.flush()
    request.remark_on_levels()
    return count
