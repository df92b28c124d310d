"""Questions, exports and grids in an archive of five million soundings. It needs 12 GB of disk.

The archive is the simulated orbit's soundings, copied as the Earth turns beneath the platform.
"""

import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from statistics import median

import numpy as np
from harness import ORBIT, figure, fresh_archive, l2db
from sqlalchemy import Connection, text

from l2db.database.connection import Database
from l2db.database.partitions import ensure_partitions
from l2db.database.schema import finished_window, sounding
from l2db.ingest.times import DAY, from_datetime
from l2db.queries import bulk, packed, questions
from l2db.queries.selection import Selection

COPIES, MINUTES = 93, 110  # whole windows
START = datetime(2011, 10, 11, tzinfo=UTC)
TURNED = "longitude - :turn - 360 * floor((longitude - :turn + 180) / 360)"
SHIFTED = {
    "time": "time + :later",
    "start": "start + :later",
    "longitude": TURNED,
    "location": f"l2db.place(latitude, {TURNED})",
    "line_number": "line_number + :lines",
}


def fill(connection: Connection) -> float:
    """Returns the soundings stored in a second."""
    ensure_partitions(connection, sounding, from_datetime(START) + DAY * np.arange(9))
    with connection.begin():
        first = connection.execute(text("SELECT min(start) FROM windows")).scalar_one()
    began, count = time.perf_counter(), 0
    for copy in range(1, COPIES + 1):
        shift = {"later": timedelta(minutes=copy * MINUTES), "turn": copy * 25.5, "lines": copy * 1031}
        with connection.begin():
            for table, when in ((sounding, "time"), (finished_window, "start")):
                names = table.c.keys()
                chosen = ", ".join(SHIFTED.get(name, name) for name in names)
                statement = f"""INSERT INTO {table.fullname} ({", ".join(names)}) SELECT {chosen} FROM {table.fullname}
                    WHERE {when} >= :first AND {when} < :last"""
                period = {"first": first, "last": first + timedelta(minutes=MINUTES)}
                count += connection.execute(text(statement), shift | period).rowcount
    rate = count / (time.perf_counter() - began)
    connection.execution_options(isolation_level="AUTOCOMMIT").execute(text("VACUUM ANALYZE"))
    return rate


def ask(connection: Connection, name: str, selections: list[Selection], select: Callable = packed.selecting) -> None:
    """By default as `query` and Python do. With `list`, the view unpacks the profiles, as it does for a user's SQL."""
    times, counts = [], []
    for selection in selections:
        source, began = questions.selected(selection), time.perf_counter()
        query = questions.statement(source, select([each for each in questions.STANDARD if each != "reasons"]))
        counts.append(len(packed.unpacked(bulk.fetch(connection, query, source.parameters)).get("time", ())))
        times.append(time.perf_counter() - began)
    figure(f"{name} (median of {len(times)}; {median(counts):.0f} profiles)", 1e3 * median(times), "ms", 50)


def main() -> None:
    with fresh_archive() as home:
        l2db("run", *ORBIT)
        with Database().engine() as engine:
            with engine.connect() as connection:
                figure("Soundings that one server process stores in a second", fill(connection))
            with engine.connect() as connection:
                figure(
                    "Soundings",
                    connection.execute(text("SELECT count(*) FROM soundings")).scalar_one() / 1e6,
                    "million",
                    least=5,
                )
                places = connection.execute(text(
                    "SELECT time, latitude, longitude FROM l2db_store.sounding TABLESAMPLE SYSTEM (0.05) "
                    "REPEATABLE (1) WHERE abs(latitude) < 80 ORDER BY md5(time::text) LIMIT 41"
                )).all()  # fmt: skip
                day, hour = timedelta(days=1), timedelta(hours=1)
                circles = [Selection.of(at - day / 2, at + day / 2, near=(y, x), radius=100) for at, y, x in places]
                boxes = [
                    Selection.of(at - hour / 2, at + hour / 2, bbox=(x - 5, y - 5, x + 5, y + 5)) for at, y, x in places
                ]
                ask(connection, "100 km around a point for a day", circles)
                ask(connection, "A 10 degree box for an hour", boxes)
                ask(connection, "That box, unpacked by the view", boxes, list)
        orbit, whole_day = (
            ("--start", "2011-10-14T00:00", "--end", "2011-10-14T01:50"),
            ("--start", "2011-10-13", "--end", "2011-10-14"),
        )
        thinned = [
            l2db("export", home / "gts.bufr", "--every-fov", 4, "--every-line", 4, *orbit).seconds for _ in range(3)
        ]
        figure("A 1-in-4 by 1-in-4 GTS export of one orbit", median(thinned), "s", 3)
        figure("l2db status", median(l2db("status").seconds for _ in range(3)), "s", 1.5)
        figure("l2db process, with nothing pending", l2db("process").seconds, "s")
        for name in ("day.bufr", "day.nat", "day.nc"):
            run = l2db("export", home / name, *whole_day)
            figure(f"Peak memory of exporting {name}, unthinned, in {run.seconds:.0f} s", run.gigabytes, "GB", 1.5)
            (home / name).unlink()
        run = l2db("grid", home / "grids", *whole_day)
        figure("Gridding one day of one platform", run.seconds, "s", 60)
        figure("Its peak memory", run.gigabytes, "GB", 1.5)


if __name__ == "__main__":
    main()
