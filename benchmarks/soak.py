"""`l2db watch` through 200 simulated dumps and a series of faults, with no command typed. Linux only.

It must end in the archive of a clean run, and `status` must be unhealthy during each fault that holds up data, and
healthy after it. The full disks are small tmpfs mounts, which need root; without that they are skipped.
A number on the command line replaces the 200, and words after it choose the faults by their names.
"""

import gzip
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psycopg
from harness import COMMAND, figure, fresh_archive, l2db

from l2db.database.cluster import Cluster
from l2db.database.connection import Database
from l2db.ingest.catalogue import platform_named
from l2db.ingest.observations import Observations
from l2db.ingest.times import DAY, SECOND, from_datetime
from l2db.simulation.radiances import observe, usual_instruments
from l2db.simulation.weather import Weather
from l2db.simulation.writers import as_bufr

DUMPS, SECONDS, SPACING, PATIENCE = 200, 32, 96 * SECOND, 180
START = from_datetime(datetime(2024, 3, 20, 12, tzinfo=UTC))
WEATHER = Weather(seed=1)
DISKS = {"home/cluster": 1024, "tmp": 64, "netcdf": 256}  # MB
SETTINGS = """
[watch]
rescan = 1
export_interval = 2
heartbeat = 0.5
[health]
min_free_mb = 0  # so that each fault must show by what it holds up
max_heartbeat_seconds = 10
[exports.gts]
folder = "gts"
[exports.netcdf]
folder = "netcdf"
format = "netcdf"
"""
DONE = """SELECT EXISTS (SELECT FROM l2db.dumps WHERE name = %s AND status IN ('stored', 'duplicate'))
    AND NOT EXISTS (SELECT FROM l2db.backlog)"""
REJECTED = "SELECT count(DISTINCT name) FROM l2db.dumps WHERE name = ANY(%s) AND status = 'rejected'"
DIGESTS = "SELECT time, scan_position, md5((to_jsonb(row) - 'revision')::text) FROM l2db.{} AS row"
ROW = "SELECT to_jsonb(row) - 'revision' FROM l2db.{} AS row WHERE time = %s AND scan_position = %s"


def dump_at(shift: int) -> bytes:
    platform = platform_named("NOAA-19")
    swaths = (observe(platform, each, START + shift, SECONDS, WEATHER) for each in usual_instruments(platform))
    return b"".join(as_bufr(Observations.of(swath, swath.located)) for swath in swaths)


def until(condition: Callable[[], object], pause: float = 0.02) -> bool:
    deadline = time.monotonic() + PATIENCE
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(pause)
    return True


def problems() -> list[str]:
    done = subprocess.run([*COMMAND, "status", "--format=json"], capture_output=True, text=True, check=False)
    found = json.loads(done.stdout)["problems"]
    if bool(found) != bool(done.returncode):
        raise RuntimeError(f"status ended with {done.returncode}, and its problems are {found}")
    return list(found)


def resident(process: int) -> list[float]:
    """GB, of the service and of its children together, of which the decoder is the chief."""
    children = " ".join(path.read_text() for path in Path(f"/proc/{process}/task").glob("*/children")).split()
    sizes = []
    for each in (process, *children):
        with suppress(OSError):
            sizes += re.findall(r"VmRSS:\s+(\d+)", Path(f"/proc/{each}/status").read_text())
    service, *others = (int(size) * 1024 / 1e9 for size in sizes)
    return [service, sum(others)]


class Site:
    """The folders and the database of the service under trial."""

    def __init__(self, root: Path) -> None:
        self.root, self.inbox, self.cluster = root, root / "in", Cluster(root / "home")
        self.url = self.cluster.start()
        Database(self.url).connect().close()  # creates the archive
        self.landed = 0

    def land(self, packed: bool = False) -> str:
        """A packed dump needs the temporary folder."""
        name, data = f"{self.landed}.bufr", dump_at(self.landed * SPACING)
        (self.root / "clean" / name).write_bytes(data)
        folder = self.inbox if self.inbox.exists() else self.root / "away"
        (folder / name).write_bytes(gzip.compress(data) if packed else data)
        self.landed += 1
        return name

    def finish(self, name: str) -> None:
        def is_done() -> bool:
            with suppress(psycopg.OperationalError), psycopg.connect(self.url) as connection:
                return connection.execute(DONE, [name]).fetchall() == [(True,)]
            return False

        if not until(is_done, 0.05):
            raise RuntimeError(f"dump {name} was never finished: {problems()}")

    def add_old_day(self) -> None:
        """For a prune to drop. The clean run never has it."""
        name = f"old-{self.landed}.bufr"
        (self.inbox / name).write_bytes(dump_at(-(2 + self.landed) * DAY))
        self.finish(name)


@contextmanager
def filled(disk: Path) -> Iterator[None]:
    with suppress(OSError), (disk / "filler").open("wb", buffering=0) as filler:
        while True:
            filler.write(bytes(1 << 20))
    try:
        yield
    finally:
        (disk / "filler").unlink()


@contextmanager
def full_database_disk(site: Site) -> Iterator[None]:
    with filled(site.cluster.folder):
        yield
    site.cluster.start()  # a server with no room for its log stops, and its supervisor starts it again


@contextmanager
def database_restart(site: Site) -> Iterator[None]:
    site.cluster.stop("immediate")
    yield
    site.cluster.start()


@contextmanager
def moved_away(folder: Path, blocked: bool = False) -> Iterator[None]:
    away = folder.rename(folder.with_name("away"))
    if blocked:
        folder.touch()
    yield
    folder.unlink(missing_ok=True)
    away.rename(folder)


@contextmanager
def bad_files(site: Site) -> Iterator[None]:
    bad = {"empty.bufr": b"", "noise.bufr": np.random.default_rng(0).bytes(5000), "cut.bufr": b"BUFR\0\1\0\4"}
    for name, data in bad.items():
        (site.inbox / name).write_bytes(data)
    yield
    # An empty file is given time to fill, and `status` is healthy again only with a dump after its rejection.
    with psycopg.connect(site.url, autocommit=True) as connection:
        if not until(lambda: connection.execute(REJECTED, [list(bad)]).fetchone() == (len(bad),)):
            raise RuntimeError("the bad files were not all rejected")


PRUNE = ("prune", "--level1-before=2024-03-19", "--level2-before=2024-03-19")


@contextmanager
def prune(site: Site) -> Iterator[None]:
    site.add_old_day()
    with subprocess.Popen([*COMMAND, *PRUNE], stdout=subprocess.DEVNULL):
        yield


@contextmanager
def prune_behind_a_reader(site: Site) -> Iterator[None]:
    site.add_old_day()
    with ExitStack() as later, psycopg.connect(site.url) as reader:
        reader.execute("SELECT (SELECT count(*) FROM l2db.soundings), (SELECT count(*) FROM l2db.scan_lines)")
        later.enter_context(subprocess.Popen([*COMMAND, *PRUNE], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL))
        time.sleep(3)  # for the prune to reach the reader's locks
        yield
    l2db(*PRUNE)  # the next scheduled prune, in case that one gave way


class Fault(NamedTuple):
    name: str
    inject: Callable[[Site], AbstractContextManager]
    cause: str | None  # what `status` must name; None if data must flow on


FAULTS = (
    Fault("full database disk", full_database_disk, "No space left|cannot write to the database|reach the database"),
    Fault("full temporary folder", lambda site: filled(site.root / "tmp"), "No space left|temporary"),
    Fault("full netCDF folder", lambda site: filled(site.root / "netcdf"), "job netcdf failed"),
    Fault("database restart", database_restart, "cannot reach the database"),
    Fault("bad files", bad_files, None),
    Fault("vanished folder", lambda site: moved_away(site.inbox), "is in trouble: .*folder"),
    Fault("failing job", lambda site: moved_away(site.root / "gts", blocked=True), "job gts failed"),
    Fault("prune", prune, None),
    Fault("prune behind a reader", prune_behind_a_reader, None),
)


def endure(site: Site, fault: Fault) -> bool:
    """Whether `status` told the truth during the fault and after it."""
    names, told = [], []

    def shows() -> bool:
        names.append(site.land(packed=True))
        told[:] = [each for each in problems() if re.search(str(fault.cause), each)]
        return bool(told)

    with fault.inject(site):
        if fault.cause:
            until(shows, 0.5)
        else:
            site.finish(site.land())
    for name in names:
        site.finish(name)
    site.finish(site.land())
    recovered = until(lambda: not problems(), 0.5)
    during = told[0] if told else "NOT SHOWN" if fault.cause else "data flowed on"
    print(f"{fault.name}: {during}; afterwards {'healthy' if recovered else problems()}", flush=True)
    return recovered and bool(told or not fault.cause)


def soak(site: Site, service: int, dumps: int, faults: list[Fault]) -> None:
    delays, sizes, untruths = [], [], 0
    waiting = list(enumerate(faults, 1))
    while site.landed < dumps or waiting:
        name, landed = site.land(), time.perf_counter()
        site.finish(name)
        delays.append(time.perf_counter() - landed)
        sizes.append(resident(service))
        if waiting and site.landed >= waiting[0][0] * dumps / (len(faults) + 1):
            untruths += not endure(site, waiting.pop(0)[1])
    figure("Dumps", site.landed)
    figure("Faults that status missed, or did not recover from", untruths, most=0)
    figure("From landing to all rows visible, median", float(np.median(delays)), "s", 2)
    figure("95th percentile", float(np.percentile(delays, 95)), "s")
    figure("The first, which includes the service's start", delays[0], "s")
    for number, part in enumerate(np.array_split(sizes, min(5, len(sizes))), 1):
        for name, size in zip(("service", "decoder"), part.max(axis=0), strict=True):
            figure(f"Memory of the {name}, most in part {number} of the run", size, "GB", 1.5)


def compare(soaked: psycopg.Connection, clean: psycopg.Connection, view: str) -> None:
    """Where rows differ, it says in which minutes and columns."""
    one, other = (set(each.execute(DIGESTS.format(view).encode())) for each in (soaked, clean))
    figure(f"Of {len(other):,} {view} of a clean run, those that differ", len(one ^ other), most=0)
    minutes, columns = Counter[str](), Counter[str]()
    for key in sorted({row[:2] for row in one ^ other})[:1000]:
        rows = [(each.execute(ROW.format(view).encode(), key).fetchone() or [{}])[0] for each in (soaked, clean)]
        minutes[f"{key[0]:%H:%M}"] += 1
        columns.update(name for name in rows[0] | rows[1] if rows[0].get(name) != rows[1].get(name))
    if minutes:
        print(dict(minutes), dict(columns), sep="\n")


def mount_disks(root: Path, stack: ExitStack) -> bool:
    for name, size in DISKS.items():
        command = ["mount", "-t", "tmpfs", "-o", f"size={size}m", "tmpfs", str(root / name)]
        if subprocess.run(command, capture_output=True, check=False).returncode:
            print("SKIPPED: the full disks, because this user cannot mount a tmpfs.")
            return False
        stack.callback(subprocess.run, ["umount", "--lazy", root / name], check=True)
    return True


def main(dumps: int, words: list[str]) -> None:
    with ExitStack() as stack:
        root = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="l2db-soak-")))
        root.chmod(0o755)
        for name in (*DISKS, "in", "gts", "clean"):
            (root / name).mkdir(parents=True)
        faults = [each for each in FAULTS if not words or any(word in each.name for word in words)]
        if not mount_disks(root, stack):
            faults = [each for each in faults if not each.name.startswith("full")]
        site = Site(root)
        stack.callback(site.cluster.stop, "immediate")
        (root / "settings.toml").write_text(SETTINGS)
        # By its URL, since l2db would itself start a private cluster that is down.
        os.environ.update(L2DB_URL=site.url, L2DB_CONFIG=str(root / "settings.toml"))
        environment = os.environ | {"TMPDIR": str(root / "tmp")}
        with subprocess.Popen([*COMMAND, "watch", site.inbox], env=environment, stderr=subprocess.DEVNULL) as service:
            try:
                soak(site, service.pid, dumps, faults)
            finally:
                service.terminate()
        with Database().connect() as soaked, fresh_archive():
            l2db("run", root / "clean")
            with Database().connect() as clean:
                for view in ("soundings", "observations"):
                    compare(soaked, clean, view)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else DUMPS, sys.argv[2:])
