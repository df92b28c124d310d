"""Release 0.1.0, installed from the project's history. Machines vary in speed, so speeds are given as ratios to it."""

import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path

from harness import COMMAND, DATA

COMMIT = "d305287"
FOLDER = Path(tempfile.gettempdir(), f"l2db-{COMMIT}")
SOURCE, PYTHON = FOLDER / "source", FOLDER / "venv" / "bin" / "python"
FIGURE_COLUMN = slice(66, 76)  # of a line that `figure` prints


def _install() -> None:
    history = ["git", "-C", Path(__file__).parents[1], "archive", COMMIT]
    with tarfile.open(fileobj=BytesIO(subprocess.check_output(history))) as archive:
        archive.extractall(SOURCE)
    subprocess.check_call([sys.executable, "-m", "venv", PYTHON.parents[1]])
    subprocess.check_call([PYTHON, "-m", "pip", "install", "--quiet", SOURCE])
    (FOLDER / "installed").touch()


@contextmanager
def in_force() -> Iterator[None]:
    """Meanwhile, the commands that the harness runs are the release's."""
    today, path = COMMAND[0], os.environ.pop("PYTHONPATH", "")
    try:
        if not (FOLDER / "installed").exists():
            _install()
        COMMAND[0] = str(PYTHON)
        yield
    finally:
        COMMAND[0] = today
        if path:
            os.environ["PYTHONPATH"] = path


def figure_from(benchmark: str, title: str) -> float:
    """Run one of the benchmarks of the program in force, and give the figure whose title begins so."""
    folder = SOURCE / "benchmarks" if COMMAND[0] == str(PYTHON) else Path(__file__).parent
    environment = os.environ | {"L2DB_TEST_DATA": str(DATA)}
    printed = subprocess.check_output([COMMAND[0], folder / benchmark], env=environment, text=True)
    (line,) = (each for each in printed.splitlines() if each.startswith(title))
    return float(line[FIGURE_COLUMN])
