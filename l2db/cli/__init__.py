"""The command line. Commands import what they need when they run, so that `l2db --help` stays quick."""

import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

import l2db
from l2db.cli import (
    asking,
    climate,
    database,
    drawing,
    monitoring,
    operating,
    products,
    pruning,
    serving,
    simulating,
    training,
)
from l2db.cli.interpreter import tune_interpreter
from l2db.cli.options import describe_grids
from l2db.cli.session import session
from l2db.ingest.errors import L2dbError
from l2db.ingest.text import printable

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _module in (operating, pruning, monitoring, asking, serving, products, climate, simulating):
    app.add_typer(_module.app)
app.add_typer(drawing.app, name="plot", help="Draw a map, a profile, a cross-section or a climate grid.")
app.add_typer(climate.bias, name="bias", help="Learn radiance biases, and adopt or withdraw them.")
app.add_typer(training.app, name="train", help="Fit the coefficient files.")
app.add_typer(database.app, name="db", help="Start, stop, check, upgrade or index the database, or add a reader.")


def _version(asked: bool) -> None:
    if asked:
        print(f"l2db {l2db.__version__}")
        raise typer.Exit


@app.callback()
def common(
    config: Annotated[
        Path | None,
        typer.Option(
            help="Read the settings from this file. The default is L2DB_CONFIG, or settings.toml in L2DB_HOME."
        ),
    ] = None,
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Print the version.")] = False,
) -> None:
    """Turn polar-orbiter sounder data into temperature and humidity profiles in a PostGIS archive.

    Start with `l2db demo`, or `l2db run FILE...`. L2DB_URL names a PostGIS database; without it, l2db runs its own
    under L2DB_HOME.
    """
    session.begin(config)


@app.command("config")
def show_settings() -> None:
    """Print the settings in force, as a TOML file to start from."""
    from l2db.settings_file import as_toml

    print("\n".join(as_toml(session.settings)))


def _with_config_first(arguments: list[str]) -> list[str]:
    """`--config` may stand anywhere before `--`, but Typer looks for it before the command."""
    for start, argument in enumerate(arguments):
        if argument == "--":
            break
        if argument.startswith("--config="):
            end = start + 1
        elif argument == "--config" and start + 1 < len(arguments):
            end = start + 2
        else:
            continue
        return arguments[start:end] + arguments[:start] + arguments[end:]
    return arguments


def _cause(error: Exception) -> str | None:
    """One line, for an error that is no fault of l2db's."""
    # SQLAlchemy wraps the driver's errors. They are told by their module, so that psycopg need not be loaded.
    original = getattr(error, "orig", None) or error
    if type(original).__module__.startswith("psycopg"):
        primary = getattr(getattr(original, "diag", None), "message_primary", None)
        first_line, _, _ = str(original).partition("\n")
        return f"the database says: {primary or first_line}"
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}"
    if isinstance(error, OSError | L2dbError):
        return str(error)
    return None


def _flush_output() -> None:
    """If the reader has gone, as `head` does, Python would complain of what is left when it exits."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def main(arguments: list[str] | None = None) -> None:
    # Windows are already worked on in parallel, and threads within BLAS only contend with them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if arguments is None:  # and so the process is l2db's own
        tune_interpreter()
    try:
        describe_grids()
        app(_with_config_first(sys.argv[1:] if arguments is None else arguments), prog_name="l2db")
    except Exception as error:
        if (cause := _cause(error)) is None:
            raise
        print(f"l2db: {printable(cause)}", file=sys.stderr)
        sys.exit(1)
    finally:
        with suppress(OSError):  # Python reports any other fault, such as a full disk, when it exits
            _flush_output()
