"""The commands for trust and climate: validation, biases and grids."""

import sys
from collections.abc import Iterable
from contextlib import redirect_stdout
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from l2db.cli.drawing import save_picture
from l2db.cli.options import MANY_SOUNDINGS, PERIOD, Rendered, Rendering, choice, selecting
from l2db.cli.session import load_kernels, progress, remark, session
from l2db.ingest.errors import L2dbError
from l2db.ingest.progress import as_steps
from l2db.ingest.text import counted

if TYPE_CHECKING:
    from sqlalchemy import Connection

    from l2db.queries.selection import Selection
    from l2db.queries.validation import Score

app = typer.Typer()
bias = typer.Typer(no_args_is_help=True, rich_markup_mode=None)
LARGEST_ID = 2**62  # well within a bigint
ESTIMATES = """SELECT id, platform, instrument, reference, matches, valid_from, valid_to, adopted_at,
    ARRAY(SELECT round(each::numeric, 2) FROM unnest(mean_bias) AS each) AS mean_bias
    FROM l2db.bias_estimates ORDER BY id"""


class Reference(StrEnum):
    sondes = "sondes"
    forecast = "forecast"


class BiasReference(StrEnum):
    sondes = "sondes"
    forecast = "forecast"
    nadir = "nadir"


class Classes(StrEnum):
    all = "all"
    cloud = "cloud"
    surface = "surface"
    platform = "platform"


Against = Annotated[Reference, choice("Compare with the sondes, or with the forecasts and analyses, in the archive.")]
Adopt = Annotated[bool, typer.Option("--adopt", help="Put the estimates into effect at once.")]
Identities = Annotated[
    list[int], typer.Argument(metavar="ID...", min=1, max=LARGEST_ID, help="`l2db bias list` shows the ids.")
]


def _scores_against_sondes(selection: "Selection", km: float, hours: float) -> list["Score"]:
    from l2db.queries.validation import against_sondes, statistics

    with session.reading() as connection, progress("Matching", total=None):
        return statistics(against_sondes(connection, selection, km, hours))


def _scores_against_forecasts(selection: "Selection") -> list["Score"]:
    from l2db.queries.validation import statistics
    from l2db.tuning.forecast_check import against_forecasts

    with session.writing() as connection, progress("Matching") as report:
        scores = statistics(against_forecasts(connection, selection, session.settings.forecast.reach, report))
    remark("A forecast that the retrieval used is no independent reference.")
    return scores


@app.command()
@selecting(*MANY_SOUNDINGS)
def validate(
    selection: "Selection",
    against: Against = Reference.sondes,
    distance: Annotated[
        float, typer.Option(metavar="KM", min=0, max=2000, help="Match soundings up to this far from a sonde.")
    ] = 100,
    hours: Annotated[
        float, typer.Option(min=0, max=240, help="Match soundings up to so many hours from its launch.")
    ] = 3,
    by: Annotated[Classes, choice("Show the levels of these classes in the table and the plot.")] = Classes.all,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Also draw the levels, in this picture.")] = None,
    form: Rendered = Rendering.table,
) -> None:
    """Compare soundings with radiosondes or forecasts.

    Rows with no pressure sum 850-100 hPa for temperature, and 850-300 hPa for humidity.
    """
    from l2db.queries.rendering import render
    from l2db.queries.validation import HEADINGS

    if against == Reference.sondes:
        scores = _scores_against_sondes(selection.usable_by_default(), distance, hours)
        match = f"a sonde within {distance:g} km and {counted(hours, 'hour')}"
    else:
        scores = _scores_against_forecasts(selection.usable_by_default())
        match = "a forecast"
    if not any(score.temperature_count for score in scores):
        raise L2dbError(f"no sounding of the selection has {match}")
    shown = scores
    if form == Rendering.table:
        shown = [score for score in scores if score.by == by or score.pressure is None]
    render(HEADINGS, shown, form, sys.stdout)
    if plot:
        from l2db.queries.pictures.validation import validation_figure

        with redirect_stdout(sys.stderr):
            save_picture(validation_figure(scores, by.value, against.value), plot)


@app.command()
@selecting(*MANY_SOUNDINGS)
def grid(
    selection: "Selection",
    folder: Annotated[Path, typer.Argument(help="Keep the files in this folder.")] = Path("l2db-grids"),
) -> None:
    """Make daily and monthly means on the 90 km equal-area grid.

    Every day that the period touches is gridded whole, unless its soundings have not changed.
    """
    from l2db.queries.climate.means import make_grids

    count = 0
    with session.reading() as connection, progress("Gridding") as report:
        for path, written in make_grids(connection, selection, folder, report):
            count += 1
            print(f"Wrote {path}" if written else f"{path} is up to date", flush=True)
    if not count:
        raise L2dbError("the period has no soundings")


def _report_estimates(connection: "Connection", outcomes: Iterable[int | str], adopt: bool) -> None:
    """Each outcome is the id of a new estimate, or the reason why one was refused."""
    from l2db.store.biases import set_adopted

    identities = []
    for outcome in outcomes:
        if isinstance(outcome, str):
            remark(outcome)
        else:
            identities.append(outcome)
    if not identities:
        raise typer.Exit(1)
    listed = " ".join(map(str, identities))
    if adopt or session.settings.bias.adopt:
        with connection.begin():
            set_adopted(connection, session.settings.events, identities, True)
        print(f"Made and adopted estimates {listed}. `l2db process` redoes the soundings that they affect.")
    else:
        print(f"Made estimates {listed}. See `l2db bias list`; `l2db bias adopt {listed}` puts them into effect.")


@bias.command()
@selecting(*PERIOD)
def learn(
    selection: "Selection",
    against: Annotated[
        BiasReference | None,
        choice(
            "Compare with the sondes or the forecasts in the archive, or with the middle of the swath. "
            "The default is the forecasts if there are any, and otherwise the nadir."
        ),
    ] = None,
    valid_from: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="Apply them from this time. The default is the start of the data used."),
    ] = None,
    valid_to: Annotated[
        str | None, typer.Option(metavar="TIME", help="Apply them until this time. By default they have no end.")
    ] = None,
    adopt: Adopt = False,
) -> None:
    """Estimate scan and air-mass biases, and observation errors."""
    from l2db.queries.selection import Selection
    from l2db.tuning.learning import learn_biases

    validity = Selection.of(valid_from, valid_to)
    load_kernels()
    with session.writing() as connection:
        with progress("Learning") as report:
            reference, period = against and against.value, (validity.start, validity.end)
            outcomes = list(learn_biases(connection, session.settings, selection, reference, period, report))
        _report_estimates(connection, outcomes, adopt)


@bias.command()
@selecting(*PERIOD)
def overpasses(
    selection: "Selection",
    reference: Annotated[str, typer.Option(metavar="NAME", help="Make the other platforms agree with this one.")],
    adopt: Adopt = False,
) -> None:
    """Estimate monthly offsets from simultaneous nadir overpasses."""
    from l2db.ingest.catalogue import platform_named
    from l2db.tuning.overpasses import intercalibrate

    standard = platform_named(reference)
    platforms = [platform_named(name) for name in selection.platforms]
    if not platforms or standard in platforms:
        raise L2dbError("give the --platform to be corrected, and another as its --reference")
    with session.writing() as connection:
        outcomes: list[int | str] = []
        with progress("Learning") as report:
            for platform, step in as_steps(platforms, report):
                outcomes += intercalibrate(connection, session.settings, platform, standard, selection, step)
        _report_estimates(connection, outcomes, adopt)


@bias.command("list")
def list_estimates(form: Rendered = Rendering.table) -> None:
    """List the estimates. l2db.bias_estimates has them in full."""
    from l2db.queries.questions import read_only
    from l2db.queries.rendering import render

    with session.reading() as connection, read_only(connection, ESTIMATES) as result:
        render(result.names, result.rows, form, sys.stdout)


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
