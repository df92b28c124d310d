"""The stream of thinned soundings that every product is written from."""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from datetime import datetime
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import psycopg
from numpy.typing import NDArray

from l2db.ingest.batch import groups
from l2db.ingest.catalogue.schema import LONGEST_SCAN_PERIOD
from l2db.ingest.times import SECOND
from l2db.queries import bulk, questions
from l2db.queries.products.choices import Cut
from l2db.queries.products.soundings import PRODUCT_COLUMNS, ProductSoundings, sounding_batches
from l2db.queries.selection import Selection
from l2db.retrieval import atmosphere
from l2db.retrieval.settings import LEVELS

ALWAYS = (
    *questions.KEY,
    "line_number",
    "orbit",
    "latitude",
    "longitude",
    "quality",
    "method",
    "reasons",
    "flags",
    "configuration",
)
# For each choice of humidity, the columns that take the place of the stored ones.
HUMIDITY_NAMES: dict[str, dict[str, str]] = {
    "specific": {},
    "mixing-ratio": {"specific_humidity": "mixing_ratio", "surface_specific_humidity": "surface_mixing_ratio"},
    "relative": {"specific_humidity": "relative_humidity", "surface_specific_humidity": "surface_relative_humidity"},
}
CONVERSION_NEEDS = {
    "relative_humidity": ("temperature",),
    "surface_relative_humidity": ("surface_air_temperature", "surface_pressure"),
}
LONGEST_LINE = round((LONGEST_SCAN_PERIOD + 1) * SECOND)  # with a second to spare
PROVENANCE = """SELECT to_jsonb(c) - 'pressure' FROM l2db.configurations AS c
    WHERE configuration = ANY(%s::bigint[]) ORDER BY configuration"""


class PlatformDay(NamedTuple):
    platform: str
    midnight: datetime


def at_levels(profiles: NDArray, pressure: NDArray, levels: NDArray, logarithmic: bool = False) -> NDArray:
    """Like `l2db.at_pressure`: linear in ln p, and NaN past the ends."""
    if profiles.shape[1] != len(pressure):  # they were all NULL, or were read beside longer ones
        profiles = bulk.widened(profiles[:, : len(pressure)], len(pressure))
    pressure, levels = pressure.astype(np.float32), levels.astype(np.float32)
    upper = np.clip(np.searchsorted(pressure, levels, side="right") - 1, 0, len(pressure) - 1)
    exact = pressure[upper] == levels
    if exact.all():
        return profiles[:, upper]
    if logarithmic:
        between = np.exp(atmosphere.to_levels(np.log(profiles), pressure, levels))
    else:
        between = atmosphere.to_levels(profiles, pressure, levels)
    inside = (levels > pressure[0]) & (levels < pressure[-1])
    return np.where(exact, profiles[:, upper], np.where(inside, between, np.nan))


def numbered(names: NDArray) -> NDArray:
    """A number for each name, by which rows can be grouped."""
    return np.unique(names, return_inverse=True)[1]


def _rows_by_line(soundings: ProductSoundings) -> list[NDArray]:
    lines = groups(numbered(soundings.grid), soundings.line_number)
    return sorted(lines, key=lambda rows: rows[0])


class Extract:
    """Soundings on one set of levels: those asked for, or else those of the most recent sounding.

    It gives the quantities that the cut names, or else the `usual` ones. `also` names columns that a writer needs
    for its own work. `after_batch` is called whenever `count` has grown.
    """

    def __init__(
        self,
        connection: psycopg.Connection,
        selection: Selection,
        cut: Cut,
        usual: Sequence[str] = (),
        also: Sequence[str] = (),
        after_batch: Callable[[], None] = lambda: None,
    ) -> None:
        self.connection = connection
        self.selection = selection
        self.cut = cut
        self._after_batch = after_batch
        chosen = cut.parameters or usual
        self.quantities = {name: PRODUCT_COLUMNS[name] for name in map(self.given_as, chosen)}
        self._converted = {self.given_as(name) for name in chosen if name in HUMIDITY_NAMES[cut.humidity]}
        for_conversion = [needed for name in sorted(self._converted) for needed in CONVERSION_NEEDS.get(name, ())]
        self._columns_read = list(dict.fromkeys([*ALWAYS, *chosen, *for_conversion, *also]))
        rows = connection.execute("SELECT configuration, pressure FROM l2db.configurations")
        self._stored_levels = {configuration: np.array(pressure) for configuration, pressure in rows}
        # Of the soundings given so far.
        self.count = 0
        self.shortened = 0  # those that lost levels of their own, though none were asked for
        self._configurations: set[int] = set()

    def given_as(self, name: str) -> str:
        """The name that a stored column has in the product."""
        return HUMIDITY_NAMES[self.cut.humidity].get(name, name)

    def _source(self, platform: str | None = None) -> questions.Source:
        selection = replace(self.selection, platforms=(platform,)) if platform else self.selection
        whole = questions.selected(selection)
        thinning = "l2db.is_kept(scan_position, line_number, %(every_fov)s, %(every_line)s)"
        steps = {"every_fov": self.cut.every_fov, "every_line": self.cut.every_line}
        return questions.Source(f"{whole.text} AND {thinning}", whole.parameters | steps)

    @cached_property
    def _latest_levels(self) -> NDArray:
        level_sets = list(self._stored_levels.values()) or [np.array(LEVELS)]
        if any(not np.array_equal(levels, level_sets[0]) for levels in level_sets):
            source = self._source()
            query = f"SELECT pressure FROM {source.text} ORDER BY time DESC LIMIT 1"
            for (pressure,) in self.connection.execute(query.encode(), source.parameters):
                return np.array(pressure)
        return level_sets[0]

    @cached_property
    def levels(self) -> NDArray:
        """hPa, top first."""
        levels = np.unique(self.cut.levels) if self.cut.levels else self._latest_levels
        return levels[:: self.cut.every_level].astype(float)

    def total(self) -> int:
        """How many soundings it will give."""
        return questions.count_rows(self.connection, self._source())

    def platform_days(self) -> list[PlatformDay]:
        """Those that have soundings."""
        source = self._source()
        query = f"SELECT DISTINCT platform, date_trunc('day', time, 'UTC') FROM {source.text} ORDER BY 1, 2"
        return [PlatformDay(*row) for row in self.connection.execute(query.encode(), source.parameters)]

    def platforms(self) -> list[str]:
        return sorted({each.platform for each in self.platform_days()})

    def _interpolate(self, batch: ProductSoundings, name: str, levels: NDArray) -> None:
        stored = getattr(batch, name)
        by_configuration = list(groups(batch.configuration))
        own_levels = (self._stored_levels[batch.configuration[rows[0]]] for rows in by_configuration)
        if stored.shape[1] == len(levels) and all(np.array_equal(each, levels) for each in own_levels):
            return
        result = np.empty((len(batch), len(levels)), np.float32)
        for rows in by_configuration:
            pressure = self._stored_levels[batch.configuration[rows[0]]]
            result[rows] = at_levels(stored[rows], pressure, levels, PRODUCT_COLUMNS[name].logarithmic)
        setattr(batch, name, result)

    def _convert_humidity(self, batch: ProductSoundings) -> None:
        if "mixing_ratio" in self._converted:
            batch.mixing_ratio = atmosphere.mixing_ratio(batch.specific_humidity)
        if "surface_mixing_ratio" in self._converted:
            batch.surface_mixing_ratio = atmosphere.mixing_ratio(batch.surface_specific_humidity)
        if "relative_humidity" in self._converted:
            batch.relative_humidity = atmosphere.relative_humidity(
                batch.specific_humidity, batch.temperature, self.levels
            )
        if "surface_relative_humidity" in self._converted:
            batch.surface_relative_humidity = atmosphere.relative_humidity(
                batch.surface_specific_humidity, batch.surface_air_temperature, batch.surface_pressure
            )

    def _count_shortened(self, batch: ProductSoundings) -> int:
        if self.cut.levels:
            return 0
        latest = self._latest_levels
        finer = [key for key, levels in self._stored_levels.items() if not np.isin(levels, latest).all()]
        return int(np.isin(batch.configuration, finer).sum())

    def batches(self, platform: str | None = None) -> Generator[ProductSoundings, None, None]:
        """In time order."""
        levels = self.levels  # asked for before the connection is busy
        profiles = [name for name in self._columns_read if PRODUCT_COLUMNS[name].profile]
        with closing(sounding_batches(self.connection, self._source(platform), self._columns_read)) as batches:
            for batch in batches:
                for name in profiles:
                    self._interpolate(batch, name, levels)
                self._convert_humidity(batch)
                self.count += len(batch)
                if profiles:
                    self.shortened += self._count_shortened(batch)
                self._configurations.update(batch.configuration.tolist())
                yield batch
                self._after_batch()

    def lines(self, platform: str) -> Iterator[ProductSoundings]:
        """One scan line at a time, in the order of their first soundings."""
        held: ProductSoundings | None = None  # the lines that the next batch may add to
        for batch in self.batches(platform):
            held = batch if held is None else ProductSoundings.concatenate([held, batch])
            unfinished = np.ones(len(held), bool)
            for rows in _rows_by_line(held):
                if held.time[rows[0]] < held.time[-1] - LONGEST_LINE:
                    unfinished[rows] = False
                    yield held[rows]
            held = held[unfinished]
        if held is not None:
            for rows in _rows_by_line(held):
                yield held[rows]

    def provenance(self) -> list[dict[str, Any]]:
        """The configurations of the soundings given so far, as JSON."""
        rows = self.connection.execute(PROVENANCE, [list(self._configurations)])
        return [configuration for (configuration,) in rows]
