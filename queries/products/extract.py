"""The stream of thinned soundings that every product is written from."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import psycopg
from numpy.typing import NDArray

from l2db.ingest.times import SECOND, from_datetime
from l2db.queries import bulk
from l2db.queries.bulk import Columns
from l2db.queries.products.choices import CONVERTED, QUANTITIES, Cut
from l2db.queries.questions import ORDER
from l2db.queries.selection import Selection
from l2db.retrieval import atmosphere
from l2db.retrieval.settings import LEVELS
from l2db.retrieval.table import groups, take

ALWAYS = (
    *("platform", "grid", "time", "scan_position", "line_number", "coalesce(orbit, -1) AS orbit"),
    *("latitude", "longitude", "quality", "method", "reason_bits", "flag_bits", "configuration"),
)
# Each humidity, with the temperature and the pressure that it is at.
HUMIDITIES = {
    "specific_humidity": ("temperature",),
    "surface_specific_humidity": ("surface_air_temperature", "surface_pressure"),
}
CONVERTED_NAMES = {"specific": "specific_humidity", "mixing-ratio": "mixing_ratio", "relative": "relative_humidity"}
LONGEST_LINE = 9 * SECOND


def at_levels(profiles: NDArray, pressure: NDArray, levels: NDArray, logarithmic: bool = False) -> NDArray:
    """Like `l2db.at_pressure`: linear in ln p, and NaN past the ends."""
    pressure, levels = pressure.astype(np.float32), levels.astype(np.float32)
    upper = np.clip(np.searchsorted(pressure, levels, side="right") - 1, 0, len(pressure) - 1)
    above, exact = profiles[:, upper], pressure[upper] == levels
    if exact.all():
        return above
    between = atmosphere.to_levels(np.log(profiles) if logarithmic else profiles, pressure, levels)
    inside = (levels > pressure[0]) & (levels < pressure[-1])
    return np.where(exact, above, np.where(inside, np.exp(between) if logarithmic else between, np.nan))


class Extract:
    """Soundings on one set of levels: those asked for, or else those of the most recent sounding."""

    def __init__(self, connection: psycopg.Connection, selection: Selection, cut: Cut, usual: Sequence[str]) -> None:
        self.connection, self.selection, self.cut = connection, selection, cut
        self.chosen = list(dict.fromkeys(cut.parameters or usual))
        self.quantities = {name: (QUANTITIES | CONVERTED)[name] for name in map(self._given_as, self.chosen)}
        self.count = 0
        self.configurations: set[int] = set()
        rows = connection.execute("SELECT configuration, pressure FROM l2db.configurations")
        self._pressures = {identity: np.array(pressure) for identity, pressure in rows}

    def _given_as(self, name: str) -> str:
        return name.replace("specific_humidity", CONVERTED_NAMES[self.cut.humidity])

    def _source(self, selection: Selection) -> tuple[str, dict[str, Any]]:
        condition, parameters = selection.where()
        thinning = "l2db.is_kept(scan_position, line_number, %(every_fov)s, %(every_line)s)"
        steps = {"every_fov": self.cut.every_fov, "every_line": self.cut.every_line}
        return f"l2db.soundings WHERE {condition} AND {thinning}", parameters | steps

    @cached_property
    def levels(self) -> NDArray:
        levels = np.unique(self.cut.levels)
        if not len(levels) and len({each.tobytes() for each in self._pressures.values()}) > 1:
            source, parameters = self._source(self.selection)
            query = f"SELECT pressure FROM {source} ORDER BY time DESC LIMIT 1"
            levels = np.array((self.connection.execute(query.encode(), parameters).fetchone() or [[]])[0])
        levels = levels if len(levels) else next(iter(self._pressures.values()), np.array(LEVELS))
        return levels[:: self.cut.every_level].astype(float)

    def platform_days(self) -> list[tuple[str, int]]:
        source, parameters = self._source(self.selection)
        query = f"SELECT DISTINCT platform, date_trunc('day', time, 'UTC') FROM {source} ORDER BY 1, 2"
        return [(name, from_datetime(day)) for name, day in self.connection.execute(query.encode(), parameters)]

    def _on_levels(self, batch: Columns, name: str) -> NDArray:
        result = np.empty((len(batch[name]), len(self.levels)), np.float32)
        for rows in groups(batch["configuration"]):
            pressure = self._pressures[batch["configuration"][rows[0]]]
            profiles = bulk.widened(batch[name][rows, : len(pressure)], len(pressure))
            result[rows] = at_levels(profiles, pressure, self.levels, name in HUMIDITIES)
        return result

    def _converted(self, batch: Columns, name: str) -> NDArray:
        if self.cut.humidity == "mixing-ratio":
            return atmosphere.mixing_ratio(batch[name])
        temperature, *pressure = (batch[each] for each in HUMIDITIES[name])
        return atmosphere.relative_humidity(batch[name], temperature, pressure[0] if pressure else self.levels)

    def batches(self, platform: str | None = None, extra: Sequence[str] = ()) -> Iterator[Columns]:
        """In time order."""
        humid = [name for name in self.chosen if name in HUMIDITIES and self.cut.humidity != "specific"]
        needed = list(dict.fromkeys([*self.chosen, *(each for name in humid for each in HUMIDITIES[name])]))
        source, parameters = self._source(
            replace(self.selection, platforms=(platform,)) if platform else self.selection
        )
        query = f"SELECT {', '.join([*ALWAYS, *needed, *extra])} FROM {source} ORDER BY {ORDER}"
        _ = self.levels  # asked before the connection is busy
        with closing(bulk.batches(self.connection, query, parameters)) as batches:
            for batch in batches:
                batch |= {name: self._on_levels(batch, name) for name in needed if QUANTITIES[name].profile}
                self.count += len(batch["time"])
                self.configurations |= set(np.unique(batch["configuration"]).tolist())
                yield batch | {self._given_as(name): self._converted(batch, name) for name in humid}

    def lines(self, platform: str, extra: Sequence[str] = ()) -> Iterator[Columns]:
        """One scan line at a time, in the order of their first soundings."""

        def split(rows: Columns) -> list[NDArray]:
            lines = groups(np.unique(rows["grid"], return_inverse=True)[1], rows["line_number"])
            return sorted(lines, key=lambda line: line[0])

        held: Columns = {}
        for batch in self.batches(platform, extra):
            held = {name: np.concatenate([held[name], values]) for name, values in batch.items()} if held else batch
            waiting = np.ones(len(held["time"]), bool)
            for line in split(held):
                if held["time"][line[0]] < held["time"][-1] - LONGEST_LINE:
                    waiting[line] = False
                    yield take(held, line)
            held = take(held, waiting)
        yield from (take(held, line) for line in (split(held) if held else ()))

    def provenance(self) -> list[dict[str, Any]]:
        """Of the soundings given so far."""
        query = "SELECT to_jsonb(c) - 'pressure' FROM l2db.configurations AS c WHERE configuration = ANY(%s::bigint[])"
        return [
            each for (each,) in self.connection.execute(query + " ORDER BY configuration", [list(self.configurations)])
        ]


def codes(names: NDArray, known: Sequence[str], missing: int) -> NDArray:
    """Each name's place in the list."""
    return np.select([names == name for name in known], range(len(known)), missing)
