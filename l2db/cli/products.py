"""The command that writes products."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from l2db.cli.options import choice, selecting
from l2db.cli.session import progress, session
from l2db.ingest.errors import L2dbError

if TYPE_CHECKING:
    from l2db.queries.selection import Selection

app = typer.Typer()
BY_SUFFIX = {".nc": "netcdf", ".nc4": "netcdf", ".nat": "eps", ".eps": "eps"}


class ProductFormat(StrEnum):
    bufr = "bufr"
    eps = "eps"
    netcdf = "netcdf"
    l2p = "l2p"


class Humidity(StrEnum):
    specific = "specific"
    mixing_ratio = "mixing-ratio"
    relative = "relative"


def _run_jobs(names: list[str]) -> None:
    from l2db.processing.jobs import run_job

    with session.writing() as connection:
        for name in names:
            written = run_job(connection, session.settings, name)
            print("\n".join(f"Job {name} wrote {path}" for path in written) or f"Job {name} has nothing new.")


@app.command()
@selecting()
def export(
    selection: "Selection",
    target: Annotated[
        str | None, typer.Argument(metavar="FILE", help="For EPS, a folder gets files with EPS names.")
    ] = None,
    form: Annotated[
        ProductFormat | None,
        choice("l2p is IASI's sea surface temperature. Default: by the name, else bufr.", "--format"),
    ] = None,
    every_fov: Annotated[int, typer.Option(metavar="N", help="Keep scan positions 1, 1 + N and so on.")] = 1,
    every_line: Annotated[int, typer.Option(metavar="M", help="Keep every Mth line.")] = 1,
    every_level: Annotated[int, typer.Option(metavar="K", help="Keep levels 1, 1 + K and so on, from the top.")] = 1,
    levels: Annotated[str | None, typer.Option(metavar="HPA,...", help="Interpolate to these pressures.")] = None,
    parameters: Annotated[list[str] | None, typer.Option(metavar="NAME,...", help="Columns of l2db.soundings.")] = None,
    humidity: Annotated[Humidity, choice("How humidity is given.")] = Humidity.specific,
    centre: Annotated[int, typer.Option(help="BUFR: originating centre; 65535 is missing.")] = 65535,
    sub_centre: Annotated[int, typer.Option(help="BUFR: its sub-centre.")] = 0,
    heading: Annotated[
        str | None, typer.Option(metavar="'TTAAii CCCC'", help="BUFR: write bulletins with this heading.")
    ] = None,
    job: Annotated[list[str] | None, typer.Option(metavar="NAME", help="Run this job of the settings instead.")] = None,
) -> None:
    """Write soundings as GTS BUFR, EPS native or CF netCDF."""
    from pydantic import ValidationError

    from l2db.queries.products.choices import BufrOptions, Cut
    from l2db.queries.products.export import export as write
    from l2db.queries.selection import Selection, names_in, numbers_in
    from l2db.settings_file import describe

    file = Path(target) if target else None
    given: dict[str, Any] = {"every_fov": every_fov, "every_line": every_line, "every_level": every_level}
    given |= {"levels": numbers_in(levels, "levels", "HPA,...") if levels else (), "parameters": names_in(parameters)}
    try:
        cut = Cut(**given, humidity=humidity.value)
        options = BufrOptions(
            centre=centre, sub_centre=sub_centre, heading=heading and " ".join(heading.upper().split())
        )
    except ValidationError as error:
        raise L2dbError(describe(error)) from None
    if job and file is None and (selection, cut, options, form) == (Selection(), Cut(), BufrOptions(), None):
        return _run_jobs(job)
    if job or file is None:
        raise L2dbError("give either a FILE to write, or --job alone: a job's options are in the settings")
    if str(target).endswith("/"):
        file.mkdir(parents=True, exist_ok=True)
    chosen: Any = form.value if form else "eps" if file.is_dir() else BY_SUFFIX.get(file.suffix.lower(), "bufr")
    with session.reading() as connection, progress("Writing"):
        written = write(connection, file, chosen, selection, cut, options)
    if not written:
        raise L2dbError("no sounding matches the selection, so nothing was written")
    print("\n".join(f"Wrote {count:,} soundings to {path}" for path, count in written.items()))
    return None
