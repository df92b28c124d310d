"""The command that writes products."""

import sys
from contextlib import nullcontext
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast

import typer

from l2db.cli.options import choice, selecting
from l2db.cli.session import progress, remark, session
from l2db.cli.stray_words import refuse_clock_time, refuse_stray_words
from l2db.ingest.errors import L2dbError
from l2db.ingest.text import counted
from l2db.queries.products.formats import FORMATS, Format, format_named_by

if TYPE_CHECKING:
    import psycopg

    from l2db.queries.products.choices import BufrOptions, Cut
    from l2db.queries.selection import Selection

app = typer.Typer()


ProductFormat = StrEnum("ProductFormat", list(FORMATS))  # type: ignore[misc]
STANDARD_OUTPUT = "-"
PACKED = (".gz", ".bz2", ".xz", ".zst", ".zip")


class Humidity(StrEnum):
    specific = "specific"
    mixing_ratio = "mixing-ratio"
    relative = "relative"


def _run_jobs(names: list[str]) -> None:
    from l2db.processing.jobs import run_job
    from l2db.processing.trouble import cause_of

    failed = False
    with session.writing() as connection:
        for name in names:
            try:
                with progress(f"Job {name}") as report:
                    written = run_job(connection, session.settings, name, remark, report)
            except Exception as error:
                print(f"l2db: job {name}: {cause_of(error)}", file=sys.stderr)
                failed = True
                continue
            for path in written:
                print(f"Job {name} wrote {path}")
            if not written:
                print(f"Job {name} has nothing new.")
    if failed:
        raise typer.Exit(1)


def _format_of(target: Path) -> Format:
    if target.is_dir():
        return "eps"
    form = format_named_by(target)
    inner = format_named_by(Path(target.stem))
    if target.suffix.lower() in PACKED and inner and FORMATS[inner].is_text:
        raise L2dbError(f"export does not compress: pipe `l2db export - --format {inner}` into your packer")
    if form is None and target.suffix:
        remark(f"The ending {target.suffix} names no format, so this is BUFR. To choose another, give --format.")
    return form or "bufr"


def _nothing_written(connection: "psycopg.Connection", form: Format, selection: "Selection") -> L2dbError:
    from l2db.queries.coverage import describe_coverage, nothing_matches

    if form == "l2p":
        cause = "L2P is made only from IASI soundings, and the selection has none, so nothing was written"
        return L2dbError(f"{cause}. {describe_coverage(connection, selection)}")
    return nothing_matches(connection, selection, ", so nothing was written")


def _write(target: str, form: Format | None, selection: "Selection", cut: "Cut", options: "BufrOptions") -> None:
    from l2db.queries.products.export import Observer, export

    path = Path(target)
    if target.endswith("/"):
        path.mkdir(parents=True, exist_ok=True)
    form = form or _format_of(path)
    with session.reading() as connection, progress("Writing") as show:
        written = export(connection, path, form, selection, cut, options, Observer(remark, show))
        if not written:
            raise _nothing_written(connection, form, selection)
    for file, count in written.items():
        print(f"Wrote {counted(count, 'sounding', style=',')} to {file}")


def _print(form: Format, selection: "Selection", cut: "Cut", options: "BufrOptions") -> None:
    from l2db.queries.products.export import Observer, export_to_stream

    on_terminal = sys.stdout.isatty()
    if on_terminal and not FORMATS[form].is_text:
        raise L2dbError(f"{form} is binary, and would garble the terminal: pipe it, name a file, or give --format csv")
    # A bar would be drawn among the lines.
    with session.reading() as connection, nullcontext() if on_terminal else progress("Writing") as show:
        if not export_to_stream(connection, sys.stdout, form, selection, cut, options, Observer(remark, show)):
            raise _nothing_written(connection, form, selection)


@app.command(context_settings={"allow_extra_args": True})
@selecting()
def export(
    context: typer.Context,
    selection: "Selection",
    target: Annotated[
        str | None,
        typer.Argument(
            metavar="FILE",
            callback=refuse_clock_time,
            help="Write this file, or - for standard output. A folder gets EPS products, or SHARPpy files.",
        ),
    ] = None,
    form: Annotated[
        ProductFormat | None,
        choice(
            "Write this format; l2p is sea surface temperature. The default follows the end of the name (.csv, .json, "
            ".geojson, .parquet, .nc, .nat, or .txt for SHARPpy), or is bufr.",
            "--format",
        ),
    ] = None,
    every_fov: Annotated[int, typer.Option(metavar="N", help="Keep scan positions 1, 1 + N and so on.")] = 1,
    every_line: Annotated[int, typer.Option(metavar="M", help="Keep every Mth line.")] = 1,
    every_level: Annotated[int, typer.Option(metavar="K", help="Keep levels 1, 1 + K and so on, from the top.")] = 1,
    levels: Annotated[
        str | None,
        typer.Option(metavar="HPA,...", help="Interpolate to these pressures. `standard` is the 16 standard levels."),
    ] = None,
    parameters: Annotated[
        list[str] | None, typer.Option(metavar="NAME,...", help="Write these columns of l2db.soundings.")
    ] = None,
    humidity: Annotated[Humidity, choice("Give humidity in this form.")] = Humidity.specific,
    centre: Annotated[int, typer.Option(help="Name this originating centre in BUFR; 65535 is missing.")] = 65535,
    sub_centre: Annotated[int, typer.Option(help="Name this sub-centre in BUFR.")] = 0,
    heading: Annotated[
        str | None, typer.Option(metavar="'TTAAii CCCC'", help="Write BUFR as bulletins with this heading.")
    ] = None,
    job: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Run this job of the settings instead.")] = None,
) -> None:
    """Write soundings as CSV, GeoJSON, GeoParquet, netCDF, GTS BUFR, EPS or SHARPpy text."""
    from pydantic import ValidationError

    from l2db.queries.given import names_in
    from l2db.queries.levels import pressures_in
    from l2db.queries.products.choices import BufrOptions, Cut
    from l2db.queries.selection import Selection

    if heading:
        heading = " ".join(heading.upper().split())
    try:
        cut = Cut(
            every_fov=every_fov,
            every_line=every_line,
            every_level=every_level,
            levels=pressures_in(levels, "levels"),
            parameters=tuple(names_in(parameters)),
            humidity=humidity.value,
        )
        options = BufrOptions(centre=centre, sub_centre=sub_centre, heading=heading)
    except ValidationError as error:
        from l2db.settings_file import describe

        raise L2dbError(describe(error)) from None
    no_options = selection == Selection() and cut == Cut() and options == BufrOptions() and form is None
    if target:
        refuse_stray_words(target, context.args, selection, cut)
    chosen = cast(Format, form.value) if form else None
    if target == STANDARD_OUTPUT and not job:
        _print(chosen or "bufr", selection, cut, options)
    elif target and not job:
        _write(target, chosen, selection, cut, options)
    elif job and not target and no_options:
        _run_jobs(job)
    else:
        raise L2dbError("give either a FILE to write, or --job alone: a job's options are in the settings")
