"""The commands that ask the archive questions."""

import json
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import asdict
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TextIO

import typer

from l2db.cli.options import Rendered, Rendering, choice, scan_position_option, selecting
from l2db.cli.session import progress, remark, session
from l2db.ingest.errors import L2dbError
from l2db.ingest.progress import silent
from l2db.ingest.text import printable

if TYPE_CHECKING:
    from psycopg import Connection

    from l2db.queries.questions import Source
    from l2db.queries.selection import Selection

app = typer.Typer()
TABLE_ROWS = 50
BY_SUFFIX = {".csv": Rendering.csv, ".json": Rendering.json, ".geojson": Rendering.geojson, ".txt": Rendering.table}


def _rendering(form: Rendering | None, output: Path | None) -> Rendering:
    if form or output is None:
        return form or Rendering.table
    if output.suffix.lower() not in BY_SUFFIX:
        raise L2dbError(
            f"the name {output} tells no format: end it in one of {', '.join(BY_SUFFIX)}, or give --format. "
            "`l2db export` writes the other formats"
        )
    return BY_SUFFIX[output.suffix.lower()]


@contextmanager
def _destination(output: Path | None) -> Iterator[TextIO]:
    from l2db.queries.files import atomically

    if output is None:
        yield sys.stdout
        return
    with atomically(output) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        yield file
    remark(f"Wrote {printable(output)}")


def _wanted_columns(columns: list[str] | None, form: Rendering) -> list[str]:
    from l2db.queries import questions
    from l2db.queries.given import names_in

    usual = questions.BRIEF if form == Rendering.table else questions.STANDARD
    wanted = names_in(columns) or list(usual)
    if form == Rendering.geojson:
        wanted += ["latitude", "longitude"]
    return wanted


def _print_profile(
    connection: "Connection", selection: "Selection", pressures: Sequence[float], form: Rendering, out: TextIO
) -> bool:
    """Returns whether there was a sounding."""
    from l2db.queries.profile_table import HEADINGS, profile_table
    from l2db.queries.rendering import render

    table = profile_table(connection, selection, pressures)
    if table and form == Rendering.table:
        print(*table.title, "", sep="\n", file=out)
    render(HEADINGS, table.rows if table else (), form, out)
    return table is not None


def _print_rows(
    connection: "Connection",
    source: "Source",
    columns: list[str],
    limit: int | None,
    form: Rendering,
    out: TextIO,
    count: Callable[[int], None] = silent,
) -> bool:
    """Returns whether there was a row. Except for a table, `count` is told how many have been written."""
    from l2db.queries import questions
    from l2db.queries.rendering import render
    from l2db.queries.table_text import write_tables
    from l2db.queries.tables import answer

    if form != Rendering.table:
        names, tables = answer(connection, source, columns, limit, count)
        with closing(tables):
            return write_tables(names, tables, form, out.write)
    with questions.read_only(connection, questions.statement(source, columns, limit), source.parameters) as result:
        first = next(result.rows, None)
        render(result.names, () if first is None else chain([first], result.rows), form, out)
    return first is not None


def _write_with_progress(
    connection: "Connection", source: "Source", columns: list[str], limit: int | None, form: Rendering, out: TextIO
) -> bool:
    """For a file. The rows are counted first, which would hold up the reader of a pipe."""
    from l2db.queries.questions import count_rows

    total = count_rows(connection, source, None if limit is None else limit - 1)
    with progress("Writing", total) as show:
        return _print_rows(connection, source, columns, limit, form, out, show)


def _tell_of_cut(connection: "Connection", source: "Source", limit: int | None) -> None:
    from l2db.queries.questions import MOST_COUNTED, count_rows

    count = count_rows(connection, source, MOST_COUNTED)
    total = f"more than {MOST_COUNTED:,}" if count > MOST_COUNTED else f"{count:,}"
    if limit is None and count > TABLE_ROWS:
        remark(f"The table has the newest {TABLE_ROWS} of {total} rows. For more, give --limit, --format or -o.")
    elif limit is not None and count > limit:
        remark(f"The table has the first {limit:,} of {total} rows.")


@app.command()
@selecting()
def query(
    selection: "Selection",
    form: Annotated[
        Rendering | None, choice("Use this format. The default is a table, or follows the name of -o.", "--format")
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FILE", help="Write this .csv, .json, .geojson or .txt file."),
    ] = None,
    columns: Annotated[
        list[str] | None, typer.Option(metavar="NAME,...", help="Print these columns of l2db.soundings, or all.")
    ] = None,
    pressure: Annotated[
        list[str] | None,
        typer.Option(
            metavar="HPA,...", help="Give temperature and humidity at these pressures, or at the `standard` ones."
        ),
    ] = None,
    profile: Annotated[
        bool,
        typer.Option("--profile", help="Print one sounding by level: the closest to --near, or else the first."),
    ] = False,
    series: Annotated[
        bool, typer.Option("--series", help="Print the sounding closest to --near of each overpass.")
    ] = False,
    limit: Annotated[
        int | None,
        typer.Option(
            min=0, help=f"Print the first so many rows. The default is all, or a table's newest {TABLE_ROWS}."
        ),
    ] = None,
) -> None:
    """Select soundings, and print them.

    With --latest or --nearest, the table shows that one sounding by level, unless --columns is given.
    """
    from l2db.queries import questions
    from l2db.queries.coverage import describe_coverage
    from l2db.queries.levels import pressures_in

    output = None if output == Path("-") else output
    form = _rendering(form, output)
    is_table = form == Rendering.table
    if profile and (series or columns):
        raise L2dbError("--profile prints one sounding by level, so it takes neither --series nor --columns")
    by_level = profile or (is_table and selection.picks_one and not columns)
    source = questions.series(selection) if series else questions.selected(selection)
    pressures = questions.check_pressures(pressures_in(pressure, "pressure"))
    on_screen = is_table and output is None
    with session.reading() as connection:
        with _destination(output) as out:
            if by_level:
                found = _print_profile(connection, selection, pressures, form, out)
            else:
                names = questions.column_names(connection, _wanted_columns(columns, form))
                names += questions.at_pressures(pressures, names)
                shown = questions.newest(source, TABLE_ROWS) if on_screen and limit is None else source
                write = _write_with_progress if output and not is_table else _print_rows
                found = write(connection, shown, names, limit, form, out)
            out.flush()  # so that remarks follow it
        if not found and limit != 0:
            remark(f"No sounding matches the selection. {describe_coverage(connection, selection)}")
        elif found and on_screen and not by_level:
            _tell_of_cut(connection, source, limit)


@app.command()
def sql(
    statement: Annotated[str, typer.Argument(help="Give one SELECT, or - to read it from standard input.")],
    form: Rendered = Rendering.table,
) -> None:
    """Run SQL that cannot write."""
    from l2db.ingest.text import decoded
    from l2db.queries.confinement import confined
    from l2db.queries.rendering import render

    text = decoded(sys.stdin.buffer.read()) if statement == "-" else statement
    with session.reading() as connection, confined(connection, text) as result:
        render(result.names, result.rows, form, sys.stdout)


@app.command()
@selecting()
def inspect(
    selection: "Selection",
    scan_position: Annotated[
        int | None, scan_position_option("Look only at this scan position, counted from 1.")
    ] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print JSON, with the settings that made the sounding.")
    ] = False,
) -> None:
    """Print everything that is known of one FOV.

    That is the one of --latest or --nearest, or the closest to --near, or else the first of the selection.
    """
    from l2db.queries.investigation import investigate, print_investigation
    from l2db.queries.rendering import plain

    with session.reading() as connection:
        investigation = investigate(connection, selection, scan_position)
    if as_json:
        print(json.dumps(plain(asdict(investigation)), indent=2))
    else:
        print_investigation(investigation, sys.stdout)
