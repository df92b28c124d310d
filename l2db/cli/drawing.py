"""The commands that draw."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from l2db.cli.options import Projection, choice, selecting
from l2db.cli.session import session

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from l2db.queries.selection import Selection

app = typer.Typer(no_args_is_help=True, rich_markup_mode=None)
Picture = Annotated[Path, typer.Argument(help="The picture to write: .png, .svg, .pdf or .jpg.")]
Pressure = Annotated[float, typer.Option(metavar="HPA", help="For a field that has levels.")]
Projected = Annotated[Projection, choice("auto fits the data; north and south look down on a pole.")]


def show(figure: "Figure", file: Path) -> None:
    from l2db.queries.pictures.canvas import save

    print(f"Wrote {save(figure, file)}")


@app.command("map")
@selecting()
def draw_swaths(
    selection: "Selection",
    file: Picture,
    field: Annotated[
        str, typer.Option(help="A column of l2db.soundings, a flag, or a channel such as mhs:3.")
    ] = "temperature",
    pressure: Pressure = 500,
    projection: Projected = Projection.auto,
) -> None:
    """A swath map of any product, flag or channel."""
    from l2db.queries.pictures.swaths import field_named, swath_map

    with session.reading() as connection:
        show(swath_map(connection, selection, field_named(connection, field, pressure), projection.value), file)


@app.command()
@selecting()
def profile(selection: "Selection", file: Picture) -> None:
    """One sounding with its errors: the closest to --near, or else the first."""
    from l2db.queries.pictures.profiles import profile_figure

    with session.reading() as connection:
        show(profile_figure(connection, selection), file)


@app.command()
@selecting()
def section(
    selection: "Selection",
    file: Picture,
    scan_position: Annotated[int | None, typer.Option(min=1, max=120, help="Default: the nearest to nadir.")] = None,
) -> None:
    """A cross-section along the track, for an orbit at most."""
    from l2db.queries.pictures.profiles import section_figure

    with session.reading() as connection:
        show(section_figure(connection, selection, scan_position), file)


@app.command()
def grid(
    source: Annotated[Path, typer.Argument(help="A file from `l2db grid`.")],
    file: Picture,
    field: Annotated[str, typer.Option(help="One of its variables.")] = "total_precipitable_water",
    pressure: Pressure = 500,
    projection: Projected = Projection.auto,
) -> None:
    """A map of a climate grid."""
    from l2db.queries.pictures.grids import grid_map

    show(grid_map(source, field, pressure, projection.value), file)
