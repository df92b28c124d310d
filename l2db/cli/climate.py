"""The commands for trust and climate: validation, biases and grids."""

import sys
from collections.abc import Iterable
from contextlib import redirect_stdout
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from l2db.cli.drawing import show
from l2db.cli.options import PERIOD, Rendered, Rendering, choice, selecting
from l2db.cli.session import announce_compiling, progress, say, session
from l2db.ingest.errors import L2dbError

if TYPE_CHECKING:
    from sqlalchemy import Connection

    from l2db.queries.selection import Selection

app, bias = typer.Typer(), typer.Typer(no_args_is_help=True, rich_markup_mode=None)
ESTIMATES = """SELECT id, platform, instrument, reference, matches, valid_from, valid_to, adopted_at,
    ARRAY(SELECT round(each::numeric, 2) FROM unnest(mean_bias) AS each) AS mean_bias
    FROM l2db.bias_estimates ORDER BY id"""


class Reference(StrEnum):
    sondes = "sondes"
    forecast = "forecast"


class Classes(StrEnum):
    all = "all"
    cloud = "cloud"
    surface = "surface"
    platform = "platform"


Against = Annotated[Reference, choice("forecast takes any forecast or analysis in the archive.")]
Adopt = Annotated[bool, typer.Option("--adopt", help="Put the estimates into effect at once.")]
Identities = Annotated[list[int], typer.Argument(metavar="ID...", min=1, max=2**62, help="From `l2db bias list`.")]


@app.command()
@selecting()
def validate(
    selection: "Selection",
    against: Against = Reference.sondes,
    distance: Annotated[float, typer.Option(metavar="KM", min=0, max=2000, help="Farthest from a sonde.")] = 100,
    hours: Annotated[float, typer.Option(min=0, max=240, help="Longest from its launch.")] = 3,
    by: Annotated[Classes, choice("The classes whose levels the table and the plot show.")] = Classes.all,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Also draw them.")] = None,
    form: Rendered = Rendering.table,
) -> None:
    """Compare soundings with radiosondes or forecasts.

    Rows with no pressure sum 850-100 hPa for temperature, and 850-300 hPa for humidity.
    """
    from l2db.queries import validation
    from l2db.queries.rendering import render

    selection = selection.usable_by_default()
    with progress("Matching"):
        if against == "sondes":
            with session.reading() as reader:
                rows = validation.statistics(validation.against_sondes(reader, selection, distance, hours))
        else:
            from l2db.tuning.forecast_check import against_forecasts

            with session.writing() as connection:
                rows = validation.statistics(against_forecasts(connection, selection, session.settings.forecast.reach))
            say("A forecast that the retrieval used is no independent reference.")
    if not any(row[5] for row in rows):
        reach = f"a sonde within {distance:g} km and {hours:g} hours" if against == "sondes" else "a forecast"
        raise L2dbError(f"no sounding of the selection has {reach}")
    shown = [row for row in rows if form != "table" or row[0] == by or row[2] is None]
    render(validation.HEADINGS, shown, form, sys.stdout)
    if plot:
        from l2db.queries.pictures.validation import validation_figure

        with redirect_stdout(sys.stderr):
            show(validation_figure(rows, by.value, against.value), plot)


@app.command()
@selecting()
def grid(
    selection: "Selection",
    folder: Annotated[Path, typer.Argument(help="Where the files are kept.")] = Path("l2db-grids"),
) -> None:
    """Make daily and monthly means on the 90 km equal-area grid.

    Every day that the period touches is gridded whole, unless its soundings have not changed.
    """
    from l2db.queries.climate.means import make_grids

    count = 0
    with session.reading() as connection, progress("Gridding"):
        for path, made in make_grids(connection, selection, folder):
            count += 1
            print(f"Wrote {path}" if made else f"{path} is up to date", flush=True)
    if not count:
        raise L2dbError("the period has no soundings")


def _announce(connection: "Connection", results: Iterable[int | str], adopt: bool) -> None:
    from l2db.store.biases import set_adopted

    with progress("Learning"):
        outcomes = list(results)
    made = [each for each in outcomes if isinstance(each, int)]
    for refusal in (each for each in outcomes if isinstance(each, str)):
        say(refusal)
    if not made:
        raise typer.Exit(1)
    listed = " ".join(map(str, made))
    if adopt or session.settings.bias.adopt:
        with connection.begin():
            set_adopted(connection, session.settings.events, made, True)
        print(f"Made and adopted estimates {listed}. `l2db process` redoes the soundings that they affect.")
    else:
        print(f"Made estimates {listed}. See `l2db bias list`; `l2db bias adopt {listed}` puts them into effect.")


@bias.command()
@selecting(*PERIOD)
def learn(
    selection: "Selection",
    against: Against = Reference.forecast,
    valid_from: Annotated[str | None, typer.Option(metavar="TIME", help="Default: the start of the data used.")] = None,
    valid_to: Annotated[str | None, typer.Option(metavar="TIME", help="Default: open.")] = None,
    adopt: Adopt = False,
) -> None:
    """Estimate scan and air-mass biases, and observation errors."""
    from l2db.queries.selection import Selection
    from l2db.tuning.learning import learn_biases

    validity = Selection.of(valid_from, valid_to)
    announce_compiling()
    with session.writing() as connection:
        _announce(
            connection,
            learn_biases(connection, session.settings, selection, against.value, (validity.start, validity.end)),
            adopt,
        )


@bias.command()
@selecting(*PERIOD)
def overpasses(
    selection: "Selection",
    reference: Annotated[str, typer.Option(metavar="NAME", help="The platform to agree with.")],
    adopt: Adopt = False,
) -> None:
    """Estimate monthly offsets from simultaneous nadir overpasses."""
    from l2db.ingest.catalogue import platform_named
    from l2db.tuning.overpasses import intercalibrate

    towards, platforms = platform_named(reference), list(map(platform_named, selection.platforms))
    if not platforms or towards in platforms:
        raise L2dbError("give the --platform to be corrected, and another as its --reference")
    with session.writing() as connection:
        results = (
            each
            for platform in platforms
            for each in intercalibrate(connection, session.settings, platform, towards, selection)
        )
        _announce(connection, results, adopt)


@bias.command("list")
def list_estimates(form: Rendered = Rendering.table) -> None:
    """List the estimates. l2db.bias_estimates has them in full."""
    from l2db.queries.questions import read_only
    from l2db.queries.rendering import render

    with session.reading() as connection, read_only(connection, ESTIMATES) as result:
        render(*result, form, sys.stdout)


def _set_adopted(identities: list[int], adopted: bool) -> None:
    from l2db.store.biases import set_adopted

    with session.writing() as connection, connection.begin():
        set_adopted(connection, session.settings.events, identities, adopted)
    print("Done. `l2db process` redoes the soundings that this affects.")


@bias.command("adopt")
def adopt_estimates(identities: Identities) -> None:
    """Put estimates into effect for their periods of validity."""
    _set_adopted(identities, True)


@bias.command()
def withdraw(identities: Identities) -> None:
    """Take estimates out of effect."""
    _set_adopted(identities, False)
