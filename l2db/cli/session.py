"""What the commands share: the settings, the database, and progress."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import psycopg
    from sqlalchemy import Connection

    from l2db.database.connection import Database
    from l2db.settings import Settings

LOG_INTERVAL = 10.0  # s between lines of progress, where there is no terminal for a bar


class Session:
    def begin(self, config: Path | None) -> None:
        self.config = config
        self.url: str | None = None
        self._settings: Settings | None = None
        self._databases: dict[str | None, Database] = {}

    @property
    def settings(self) -> "Settings":
        from l2db.settings_file import load_settings

        if self._settings is None:
            self._settings = load_settings(self.config)
        return self._settings

    @property
    def database(self) -> "Database":
        """The same one throughout a command, unless the command changes `url`."""
        from l2db.database.connection import Database

        if self.url not in self._databases:
            self._databases[self.url] = Database(self.url)
        return self._databases[self.url]

    @contextmanager
    def reading(self) -> Iterator["psycopg.Connection"]:
        """Each transaction sees one state of the archive."""
        import psycopg

        created_before = self.database.created
        with closing(self.database.connect()) as connection:
            if self.database.created and not created_before:
                remark(f"There was no archive at {self.database.printable_url()}, so an empty one has been created.")
            connection.isolation_level = psycopg.IsolationLevel.REPEATABLE_READ
            yield connection

    @contextmanager
    def writing(self) -> Iterator["Connection"]:
        with self.database.engine() as engine, engine.connect() as connection:
            yield connection


session = Session()


def remark(message: str) -> None:
    """Remarks go to standard error, so that standard output holds only what was asked for."""
    print(message, file=sys.stderr, flush=True)


@contextmanager
def progress(what: str, total: float | None = 1) -> Iterator[Callable[[float], None]]:
    """Gives a function to call with how much is done: by default, its share."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True, redirect_stdout=sys.stdout.isatty()) as bar:
            task = bar.add_task(what, total=total)
            yield lambda done: bar.update(task, completed=done)
        return
    last_logged = time.monotonic()

    def log(done: float) -> None:
        nonlocal last_logged
        if total and time.monotonic() - last_logged > LOG_INTERVAL:
            last_logged = time.monotonic()
            remark(f"{what}: {min(done / total, 1):.0%}")

    yield log


@cache
def load_kernels() -> None:
    from l2db.processing.resources import default_workers
    from l2db.retrieval.compiling import are_compiled, prepare_kernels

    if not are_compiled():
        remark("Compiling the kernels for this machine. That takes about ten seconds, and happens once.")
    prepare_kernels(default_workers())
