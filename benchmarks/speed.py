"""Speed, memory and size, each beside that of release 0.1.0. Arguments name the measures, if not all are wanted."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import TypeVar

import numpy as np
import psycopg
import release
from harness import COMMAND, ORBIT, Run, figure, fresh_archive, l2db
from real_weather import GRANULES

from l2db.database.cluster import Cluster
from l2db.ingest.reading import read_file
from l2db.ingest.swath import Swath
from l2db.ingest.times import SECOND
from l2db.simulation.writers import write_bufr

REPEATS = int(os.environ.get("L2DB_REPEATS", "3"))
ATMS_ORBIT = GRANULES[:13]
DUMP, DUMPS = 180 * SECOND, 8
SAMPLES_PER_SECOND = 200
DISK = """SELECT sum(pg_total_relation_size(oid))::float8 / (SELECT count(*) FROM l2db.soundings) / 1000
    FROM pg_class WHERE relnamespace = 'l2db_store'::regnamespace AND relkind = 'r'"""
SETTLED = (
    """SELECT (SELECT count(*) FROM l2db_store.dump) = %s AND NOT EXISTS (SELECT FROM l2db_store.pending_window)"""
)
# Soundings a second, without the set-up before the first two windows are done, or the last two, when a worker is idle.
STEADY_RATE = """SELECT (max(done) - min(done)) / extract(epoch FROM max(processed_at) - min(processed_at))::float8
    FROM (SELECT processed_at, sum(good + degraded + rejected) OVER (ORDER BY processed_at) AS done
        FROM l2db_store.finished_window ORDER BY processed_at
        OFFSET 1 LIMIT (SELECT count(*) - 3 FROM l2db_store.finished_window)) AS middle"""

Result = TypeVar("Result")


def in_turn(now: Callable[[], Result], then: Callable[[], Result] | None = None) -> tuple[list[Result], list[Result]]:
    """Of today's program and of the release. They take turns, so that a slow spell of the machine hits both."""
    results: tuple[list[Result], list[Result]] = [], []
    for _ in range(REPEATS):
        results[0].append(now())
        with release.in_force():
            results[1].append((then or now)())
    return results


def compare(title: str, now: float, then: float, unit: str, most: float) -> None:
    figure(f"{title}: {now:.3g} {unit}, against {then:.3g}", now / then, "times", most)


def compare_runs(title: str, now: list[Run], then: list[Run], most: float) -> None:
    compare(title, median(run.seconds for run in now), median(run.seconds for run in then), "s", most)
    figure(f"{title}: processor time, without the database's", median(run.processor for run in now), "s")
    figure(f"{title}: peak memory", max(run.gigabytes for run in now), "GB", 1.0)


def run_afresh(*paths: Path) -> Run:
    with fresh_archive():
        return l2db("run", *paths)


def warm_up(folder: Path) -> None:
    """Both programs compile their kernels."""
    l2db("simulate", folder / "short", "--minutes", 0.5)
    run_afresh(folder / "short")
    with release.in_force():
        run_afresh(folder / "short")


def connected(home: Path) -> psycopg.Connection:
    return psycopg.connect(Cluster(home).start(), autocommit=True)


def swaths_in(*paths: Path) -> list[Swath]:
    return [item for path in paths for item in read_file(path) if isinstance(item, Swath)]


def orbit(folder: Path) -> None:
    compare_runs("The simulated orbit", *in_turn(lambda: run_afresh(*ORBIT)), 0.5)


def atms(folder: Path) -> None:
    as_bufr = [write_bufr(folder / f"atms-{index}.bufr", each) for index, each in enumerate(swaths_in(*ATMS_ORBIT))]
    compare_runs("A real orbit of ATMS", *in_turn(lambda: run_afresh(*ATMS_ORBIT), lambda: run_afresh(*as_bufr)), 0.7)


def iasi(folder: Path) -> None:
    l2db("simulate", folder / "iasi", "--platform", "Metop-C", "--minutes", 101.3)
    compare_runs("A simulated orbit of IASI", *in_turn(lambda: run_afresh(folder / "iasi")), 0.7)


def forward_model(folder: Path) -> None:
    now, then = in_turn(lambda: release.figure_from("forward_model.py", "With Jacobians"))
    compare("The forward model with Jacobians", median(now), median(then), "µs", 0.6)


def _samples(folder: Path, *options: str) -> int:
    """Of a profile of one worker, on the ingested orbit."""
    spy = [Path(sys.executable).with_name("py-spy"), "record", "--nonblocking", "--format", "raw", *options]
    with fresh_archive():
        l2db("ingest", *ORBIT)
        output = ["--rate", str(SAMPLES_PER_SECOND), "--output", folder / "profile"]
        subprocess.run([*spy, *output, "--", *COMMAND, "process", "--workers", "1"], capture_output=True, check=False)
    stacks = (folder / "profile").read_text().splitlines()
    return sum(int(each.rpartition(" ")[2]) for each in stacks if "work_on_next" in each)


def workers(folder: Path) -> None:
    def speeds(count: int) -> tuple[float, float]:
        with fresh_archive() as home, connected(home) as connection:
            l2db("ingest", *ATMS_ORBIT)
            seconds = l2db("process", "--workers", count).seconds
            [(steady,)] = connection.execute(STEADY_RATE)
            return 1 / seconds, steady

    whole, steady = np.median([np.divide(speeds(2), speeds(1)) for _ in range(REPEATS)], axis=0)
    figure("Two workers against one, on the ATMS orbit: the whole command", whole, "times", least=1.8)
    figure("The same, once under way", steady, "times", least=1.8)
    locked = _samples(folder, "--gil") / _samples(folder, "--idle")
    figure("A worker's time under the interpreter's lock, on the simulated orbit", 100 * locked, "%", 15)


def products(folder: Path) -> None:
    def measure(*more: str) -> dict[str, float]:
        with fresh_archive() as home:
            l2db("run", *ORBIT)
            with connected(home) as connection:
                [(disk,)] = connection.execute(DISK)
            commands = {f"query as {form}": ("query", "--format", form) for form in ("csv", "json", "geojson")}
            commands |= {f"export as {form}": ("export", home / f"orbit.{form}") for form in ("nc", *more)}
            return {name: l2db(*command).seconds for name, command in commands.items()} | {"disk": disk}

    now, then = (
        {name: median(each[name] for each in runs) for name in runs[0]}
        for runs in in_turn(lambda: measure("parquet", "csv", "json", "geojson"), measure)
    )
    compare("Disk for a sounding, with level 1 and indexes", now.pop("disk"), then["disk"], "kB", 0.75)
    # The release could write text only as the answer to a query, and no Parquet.
    for name, seconds in now.items():
        form = name.split()[-1]
        binary = form in ("nc", "parquet")
        earlier = then["export as nc" if binary else f"query as {form}"]
        compare(f"An orbit, by {name}", seconds, earlier, "s", 0.3 if binary else 0.2)


def first_run(folder: Path) -> None:
    def extra() -> float:
        with fresh_archive() as home:
            os.environ["NUMBA_CACHE_DIR"] = str(home / "kernels")
            first = l2db("run", *ORBIT).seconds
            with fresh_archive():
                return first - l2db("run", *ORBIT).seconds

    compare("The first run after install takes longer by", *map(median, in_turn(extra)), "s", 0.5)


def dump(folder: Path) -> None:
    swaths = swaths_in(*ORBIT)
    start, dumps = min(each.time[0] for each in swaths), [folder / f"dump-{index}.bufr" for index in range(DUMPS)]
    for index, path in enumerate(dumps):
        parts = [each[(each.time - start) // DUMP == index] for each in swaths]
        path.write_bytes(b"".join(write_bufr(folder / "part", each).read_bytes() for each in parts if len(each)))

    def delay() -> float:
        with fresh_archive() as home, connected(home) as connection:
            (inbox := home / "inbox").mkdir()
            staged = [Path(shutil.copy(path, home)) for path in dumps]  # whole before they are moved in
            delays, watch = [], subprocess.Popen([*COMMAND, "watch", inbox], stderr=subprocess.DEVNULL)
            try:
                for count, path in enumerate(staged, 1):
                    began = time.perf_counter()
                    path.rename(inbox / path.name)
                    while connection.execute(SETTLED, [count]).fetchone() != (True,):
                        if watch.poll() is not None:
                            raise RuntimeError("l2db watch has ended")
                        time.sleep(0.01)
                    delays.append(time.perf_counter() - began)
                    time.sleep(0.5)
            finally:
                watch.terminate()
                watch.wait()
        return median(delays[1:])  # the first waits for the service to start

    compare("A three-minute dump, from landing to rows", *map(median, in_turn(delay)), "s", 0.7)


def box(folder: Path) -> None:
    now = release.figure_from("scale.py", "A 10 degree box")
    with release.in_force():
        then = release.figure_from("scale.py", "A 10 degree box")
    compare("A 10 degree box for an hour, among 5 million soundings", now, then, "ms", 0.5)


MEASURES = {each.__name__: each for each in (orbit, atms, iasi, forward_model, workers, products, first_run, dump, box)}


def main() -> None:
    chosen = sys.argv[1:] or list(MEASURES)
    if unknown := set(chosen) - MEASURES.keys():
        sys.exit(f"There is no measure {min(unknown)}: choose from {', '.join(MEASURES)}.")
    with tempfile.TemporaryDirectory(prefix="l2db-bench-") as folder:
        warm_up(Path(folder))
        for name in chosen:
            MEASURES[name](Path(folder))


if __name__ == "__main__":
    main()
