"""The commands that ask the archive questions."""

import json
import sys
from dataclasses import asdict
from enum import StrEnum
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from l2db.cli.options import Hours, Rendered, Rendering, choice, selecting
from l2db.cli.session import say, session
from l2db.ingest.errors import L2dbError

if TYPE_CHECKING:
    import psycopg

    from l2db.queries.selection import Selection
    from l2db.queries.status import Status

app = typer.Typer()
TABLE_ROWS = 50


class StatusFormat(StrEnum):
    table = "table"
    json = "json"
    prometheus = "prometheus"


@app.command()
@selecting()
def query(
    selection: "Selection",
    form: Rendered = Rendering.table,
    columns: Annotated[list[str] | None, typer.Option(metavar="NAME,...", help="Of l2db.soundings, or all.")] = None,
    pressure: Annotated[
        list[str] | None, typer.Option(metavar="HPA,...", help="Add temperature and humidity there.")
    ] = None,
    nearest: Annotated[
        str | None, typer.Option(metavar="TIME", help="Only the closest to --near, about that time.")
    ] = None,
    within: Annotated[float, typer.Option(metavar="HOURS", help="With --nearest: how far from that time.")] = 3.0,
    series: Annotated[bool, typer.Option("--series", help="The closest to --near of each overpass.")] = False,
    limit: Annotated[int | None, typer.Option(min=0, help="Most rows. Default: all, but 50 in a table.")] = None,
) -> None:
    """Select soundings."""
    from l2db.queries import questions
    from l2db.queries.moments import parse_time
    from l2db.queries.rendering import render
    from l2db.queries.selection import names_in, numbers_in

    if nearest is not None and series:
        raise L2dbError("give --nearest or --series, not both")
    source = questions.series(selection) if series else questions.selected(selection)
    source = source if nearest is None else questions.nearest(selection, parse_time(nearest), within)
    at_pressures = questions.at_pressures(numbers_in(",".join(pressure), "pressure", "HPA,...") if pressure else ())
    wanted = names_in(columns) or list(questions.BRIEF if form == "table" else questions.STANDARD)
    shortened = limit is None and form == "table"
    with session.reading() as connection:
        names = questions.column_names(connection, wanted + ["latitude", "longitude"] * (form == "geojson"))
        statement = questions.statement(source, names + at_pressures, TABLE_ROWS + 1 if shortened else limit)
        with questions.read_only(connection, statement, source.parameters) as result:
            render(result.names, islice(result.rows, TABLE_ROWS if shortened else None), form, sys.stdout)
            if next(result.rows, None):
                say(f"These are the first {TABLE_ROWS}: give --limit, or another --format, for more.")


@app.command()
def sql(
    statement: Annotated[str, typer.Argument(help="One SELECT, or - to read it from standard input.")],
    form: Rendered = Rendering.table,
) -> None:
    """Run SQL that cannot write."""
    from l2db.ingest.text import decoded
    from l2db.queries.questions import read_only
    from l2db.queries.rendering import render

    text = decoded(sys.stdin.buffer.read()) if statement == "-" else statement
    with session.reading() as connection, read_only(connection, text) as result:
        render(*result, form, sys.stdout)


def _judged(connection: "psycopg.Connection", hours: float) -> "Status":
    from l2db.queries.status import gather, judge

    found, health = gather(connection, hours), session.settings.health
    judge(found, health.max_backlog_minutes, health.max_silence_minutes)
    return found


@app.command()
def status(
    form: Annotated[StatusFormat, choice("Of the output.", "--format")] = StatusFormat.table, hours: Hours = 24
) -> None:
    """Show the archive's state. The exit status is 0 if it is healthy."""
    from l2db.queries.rendering import cell, plain, render
    from l2db.queries.status import HEADINGS, prometheus, table_rows

    with session.reading() as connection:
        found = _judged(connection, hours)
    if form == "json":
        print(json.dumps(plain(asdict(found)), indent=2))
    elif form == "prometheus":
        print("\n".join(prometheus(found)))
    else:
        if found.platforms:
            render(HEADINGS, table_rows(found), "table", sys.stdout)
        else:
            print("The archive has no soundings yet: try `l2db run FILE...`, or `l2db demo`.")
        print(
            f"\nFiles in the last {hours:g} hours: "
            + ", ".join(f"{count} {name}" for name, count in found.dumps.items())
        )
        for row in found.failed_dumps:
            print("  " + ": ".join(map(cell, row.values())))
        for row in found.set_aside:
            print("Set aside: " + ": ".join(map(cell, row.values())))
        print(
            ("Healthy." if found.healthy else f"Unhealthy: {'; '.join(found.problems)}.")
            + " The service is paused." * found.paused
        )
    raise typer.Exit(0 if found.healthy else 1)


@app.command()
def report(
    file: Annotated[Path, typer.Argument(help="The page to write.")] = Path("l2db-report.html"), hours: Hours = 24
) -> None:
    """Write the archive's state as one HTML page."""
    from l2db.queries.files import atomically
    from l2db.queries.report import report_page

    with session.reading() as connection, atomically(file) as draft:
        draft.write_text(report_page(connection, _judged(connection, hours)), encoding="utf-8")
    print(f"Wrote {file}")


@app.command()
@selecting()
def inspect(
    selection: "Selection",
    scan_position: Annotated[int | None, typer.Option(min=1, max=120, help="From 1.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="As JSON, with the settings that made it.")] = False,
) -> None:
    """Print everything that is known of one FOV.

    That is the closest to --near, or else the first of the selection.
    """
    from l2db.queries.investigation import investigate, one_sounding, print_investigation
    from l2db.queries.rendering import plain

    with session.reading() as connection:
        found = investigate(connection, one_sounding(connection, selection, scan_position))
    if as_json:
        print(json.dumps(plain(found), indent=2))
    else:
        print_investigation(found, sys.stdout)
