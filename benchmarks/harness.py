"""What the benchmarks share: a throw-away archive, the real commands, and the reporting of figures."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
DATA = Path(os.environ.get("L2DB_TEST_DATA") or Path(__file__).resolve().parents[2] / "shared" / "data")
ORBIT = [DATA / "simulated-orbit" / f"{name}.bufr" for name in ("amsua", "mhs", "hirs")]
NO_DEFAULT_BIAS = "[preparation]\ndefault_bias = false\n"  # the simulated test data have no bias
COMMAND = [sys.executable, "-P", "-m", "l2db"]
# A child's peak starts from its parent's size, so a small process stands between.
METER = """
import resource, subprocess, sys
status = subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, used.ru_maxrss)
sys.exit(status)
"""


class Run(NamedTuple):
    seconds: float
    processor: float  # seconds, of the command and its decoder
    gigabytes: float  # peak resident memory of the command, or of its decoder


def l2db(*arguments: object) -> Run:
    began = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-S", "-c", METER, *COMMAND, *map(str, arguments)], capture_output=True, text=True, check=False
    )
    if done.returncode:
        raise RuntimeError(f"l2db {arguments[0]} failed: {done.stderr}")
    seconds, (processor, memory) = time.perf_counter() - began, map(float, done.stdout.split())
    return Run(seconds, processor, memory * (1 if sys.platform == "darwin" else 1024) / 1e9)


@contextmanager
def fresh_archive(settings: str = "") -> Iterator[Path]:
    """Gives its home, which is also a place for files."""
    before = dict(os.environ)
    with tempfile.TemporaryDirectory(prefix="l2db-bench-") as home:
        for name in ("L2DB_URL", "L2DB_CONFIG"):
            os.environ.pop(name, None)
        os.environ["L2DB_HOME"] = home
        Path(home, "settings.toml").write_text(settings)
        try:
            l2db("db", "start")
            yield Path(home)
        finally:
            l2db("db", "stop")
            os.environ.clear()
            os.environ.update(before)


def rms(values: NDArray, where: NDArray | bool = True) -> float:
    return float(np.sqrt(np.nanmean(np.where(where, values, np.nan) ** 2)))


def figure(name: str, value: float, unit: str = "", most: float | None = None, least: float | None = None) -> None:
    limits = [f"{word} {limit:g}" for word, limit in (("at least", least), ("at most", most)) if limit is not None]
    missed = (most is not None and not value <= most) or (least is not None and not value >= least)
    print(f"{name:66} {value:9.4g} {unit:7} {', '.join(limits)}{'  MISSED' * missed}", flush=True)
