"""Running l2db as its users do."""

import io
import os
import re
import resource
import subprocess
import sys
import time
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from dataclasses import dataclass
from typing import NamedTuple

import psycopg
import pytest
from harness import COMMAND

import l2db
from l2db.cli import main

PATIENCE = 180  # s: only a hang takes this long


class Output(NamedTuple):
    status: int
    out: str
    err: str


def run(*arguments, status=0):
    """In this process. With a status of None, any will do."""
    with (
        redirect_stdout(io.StringIO()) as out,
        redirect_stderr(io.StringIO()) as err,
        pytest.raises(SystemExit) as ended,
    ):
        main(list(map(str, arguments)))
    output = Output(ended.value.code, out.getvalue(), err.getvalue())
    assert status in (None, output.status), output
    return output


def shows_progress(run_it, *arguments, steps=2):
    """Run a command that logs each step. Its percentage must rise to 100, through at least so many values."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys.modules["l2db.cli.session"], "LOG_INTERVAL", -1)  # l2db.cli.session is also an object
        output = run_it(*arguments)
    percentages = [int(each) for each in re.findall(r"(?m)^[\w ]+: (\d+)%$", output.err)]
    assert percentages == sorted(percentages)
    assert len(set(percentages)) >= steps
    assert percentages[-1] == 100
    return output


def until(condition, what="it"):
    deadline = time.monotonic() + PATIENCE
    while not (found := condition()):
        assert time.monotonic() < deadline, f"{what} never happened"
        time.sleep(0.05)
    return found


@contextmanager
def started(*arguments, command=COMMAND, **environment):
    """In a process of its own, which is killed if it is still there at the end."""
    process = subprocess.Popen(
        [*command, *map(str, arguments)], env=os.environ | environment, stdout=subprocess.DEVNULL
    )
    try:
        yield process
    finally:
        process.kill()
        process.wait()


@dataclass
class Archive:
    name: str
    url: str

    def run(self, *arguments, status=0):
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("L2DB_URL", self.url)
            return run(*arguments, status=status)

    def start(self, *arguments):
        return started(*arguments, L2DB_URL=self.url)

    @property
    def api(self):
        return l2db.connect(self.url)

    def rows(self, query, parameters=None):
        with psycopg.connect(self.url, options="-c search_path=l2db,public") as connection:
            cursor = connection.execute(query, parameters)
            return cursor.fetchall() if cursor.description else None

    def value(self, query, parameters=None):
        return self.rows(query, parameters)[0][0]

    def count(self, source="soundings"):
        return self.value(f"SELECT count(*) FROM {source}")

    def contents(self):
        """Every column of every sounding but its revision, and every observation, in a form to compare."""
        with psycopg.connect(self.url, options="-c timezone=UTC") as connection:
            return [
                connection.execute(
                    f"""SELECT time, scan_position, md5((to_jsonb(row) - 'revision')::text)
                    FROM l2db.{view} AS row ORDER BY 1, 2, 3"""
                ).fetchall()
                for view in ("soundings", "observations")
            ]

    def drop(self):
        with psycopg.connect(self.url.replace(f"/{self.name}?", "/postgres?"), autocommit=True) as server:
            server.execute(f"DROP DATABASE {self.name} WITH (FORCE)")


def settings_file(folder, text):
    (path := folder / "settings.toml").write_text(text)
    return f"--config={path}"


@contextmanager
def files_limited_to(size):
    """The kernel refuses to write beyond that size, as it does on a full disk."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
