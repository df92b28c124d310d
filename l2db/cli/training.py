"""The commands that fit coefficient files. The setting `coefficients` names the folder that they fill."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from l2db.cli.options import PERIOD, selecting
from l2db.cli.session import load_kernels, progress, session
from l2db.ingest.catalogue import Platform, all_platforms, instrument_named, platform_named
from l2db.ingest.errors import L2dbError

if TYPE_CHECKING:
    from l2db.queries.selection import Selection

app = typer.Typer(no_args_is_help=True, rich_markup_mode=None)
Output = Annotated[Path, typer.Option(metavar="FOLDER", help="Write the coefficient files into this folder.")]
DEFAULT_FOLDER = Path("l2db-coefficients")


def _report(paths: list[Path]) -> None:
    print("\n".join(f"Wrote {path}" for path in paths))
    print(f"To use them, put this at the top of the settings: coefficients = '{paths[0].parent.absolute()}'")


def _carrier(name: str) -> Platform:
    try:
        instrument = instrument_named(name)
    except L2dbError:
        return platform_named(name)
    carriers = [platform for platform in all_platforms() if instrument in platform.instruments]
    if instrument.infrared:
        raise L2dbError(f"{instrument.name} is an infrared instrument: `l2db train forward-model` fits it to a table")
    if not carriers:
        raise L2dbError(f"no platform carries {instrument.name}: declare one, since its altitude is needed")
    if len(carriers) > 1:
        raise L2dbError(
            f"name one of the platforms with {instrument.name}: {', '.join(each.name for each in carriers)}"
        )
    return carriers[0]


@app.command()
def sensor(
    name: Annotated[
        str,
        typer.Argument(metavar="NAME", help="Train for this platform, or for the one that carries this instrument."),
    ],
    output: Output = DEFAULT_FOLDER,
) -> None:
    """Make the coefficients of a platform's microwave instruments from their declarations, line by line."""
    from l2db.retrieval.training.microwave_sensor import train_platform

    platform = _carrier(name)
    load_kernels()
    with progress("Training") as report:
        written = train_platform(platform, output, report)
    _report(written)


@app.command("forward-model")
def forward_model(
    tables: Annotated[Path, typer.Argument(help="Read training-cases.nc and training-SENSOR.nc from this folder.")],
    output: Output = DEFAULT_FOLDER,
) -> None:
    """Fit the fast model to tables of optical depths."""
    from l2db.retrieval.training.forward_model import train_forward_model

    with progress("Fitting") as report:
        written = train_forward_model(tables, output, report)
    _report(written)


@app.command("first-guess")
def first_guess(
    sources: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...", exists=True, dir_okay=False, help="Read these profiles, model fields and sondes."
        ),
    ],
    output: Output = DEFAULT_FOLDER,
    columns: Annotated[
        int, typer.Option(min=100, max=200_000, help="Draw so many columns from each step of a GRIB file.")
    ] = 5000,
) -> None:
    """Make the classes of the regression, the library and the air masses."""
    from l2db.tuning.first_guess import train_first_guess

    load_kernels()
    with progress("Training") as report:
        written = train_first_guess(sources, output, columns, session.settings, report)
    _report(written)


@app.command()
@selecting(*PERIOD, "grid")
def regression(selection: "Selection", output: Output = DEFAULT_FOLDER) -> None:
    """Fit the piecewise-linear first guess to this archive's radiances and forecasts."""
    from l2db.tuning.learning import fit_regression

    load_kernels()
    with session.writing() as connection, progress("Fitting") as report:
        written = fit_regression(connection, session.settings, selection, output, report)
    _report(written)


@app.command()
def topography(
    source: Annotated[
        Path, typer.Argument(help="Read global elevation (m) and land_fraction (percent) from this netCDF-4 file.")
    ],
    output: Output = DEFAULT_FOLDER,
) -> None:
    """Encode a map of elevation and land."""
    from l2db.retrieval.prepare.topography import encode_topography

    _report([encode_topography(source, output)])
