"""The main job on the simulated orbit: once, ten times over, and with the kernels still to compile."""

import os
from dataclasses import replace
from pathlib import Path
from statistics import median

from harness import ORBIT, figure, fresh_archive, l2db

from l2db import connect
from l2db.ingest.reading import read_file
from l2db.ingest.swath import Swath
from l2db.ingest.times import SECOND
from l2db.simulation.writers import write_bufr

ORBIT_LENGTH = 6144 * SECOND  # a whole number of every instrument's lines
DISK = """SELECT sum(pg_total_relation_size(oid))::float8 / (SELECT count(*) FROM soundings) / 1000 AS kilobytes
    FROM pg_class WHERE relnamespace = 'l2db_store'::regnamespace AND relkind = 'r'"""


def later_orbits(folder: Path, count: int) -> list[Path]:
    """A folder for each: the same radiances, one orbit later every time."""
    swaths = [item for path in ORBIT for item in read_file(path) if isinstance(item, Swath)]
    for orbit in range(count):
        (folder / str(orbit)).mkdir()
        for index, swath in enumerate(swaths):
            write_bufr(folder / str(orbit) / f"{index}.bufr", replace(swath, time=swath.time + orbit * ORBIT_LENGTH))
    return [folder / str(orbit) for orbit in range(count)]


def main() -> None:
    runs = []
    for _ in range(4):  # the first may compile
        with fresh_archive():
            runs.append(l2db("run", *ORBIT))
    one = median(run.seconds for run in runs[1:])
    figure("One orbit, median of three", one, "s", 20)
    figure("Its peak memory", runs[-1].gigabytes, "GB", 1.5)
    with fresh_archive() as home:
        os.environ["NUMBA_CACHE_DIR"] = str(home / "kernels")
        figure("The first run after install takes longer by", l2db("run", *ORBIT).seconds - one, "s", 60)
    with fresh_archive() as home:
        orbits = later_orbits(home, 10)
        times = [l2db("run", orbit).seconds for orbit in orbits]
        figure("The first of ten orbits, one command each", times[0], "s")
        figure("The tenth", times[-1], "s")
        with fresh_archive():
            together = l2db("run", *orbits)
            figure("Ten orbits in one command", together.seconds, "s", 10 * one)
            figure("Its peak memory", together.gigabytes, "GB", 1.5)
            figure("Disk a sounding, with level 1 and indexes", connect().sql(DISK)["kilobytes"][0], "kB", 2.2)
            figure("l2db --help", median(l2db("--help").seconds for _ in range(5)), "s", 0.4)


if __name__ == "__main__":
    main()
