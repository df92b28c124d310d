"""The Python API: questions in, pandas and xarray out."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from datetime import date
from typing import Any, Self, Unpack

import numpy as np
import pandas as pd
import psycopg
import xarray as xr

from l2db.ingest.errors import L2dbError
from l2db.queries import bulk, questions
from l2db.queries.moments import parse_time
from l2db.queries.products.choices import QUANTITIES, Cut
from l2db.queries.products.extract import Extract
from l2db.queries.selection import Criteria, Selection

NAME_LISTS = ("reasons", "flags")
OPTIONAL_INTEGERS = ("cloudiness", "iterations", "guess_flag", "orbit")


def _expression(name: str) -> str:
    if name in NAME_LISTS:
        return f"array_to_string({name}, ' ') AS {name}"
    return f"{name}::float8 AS {name}" if name in OPTIONAL_INTEGERS else name


def _frame(columns: bulk.Columns) -> pd.DataFrame:
    frame = pd.DataFrame({name: list(values) if values.ndim > 1 else values for name, values in columns.items()})
    if "time" in columns:
        frame["time"] = pd.to_datetime(columns["time"], unit="us", utc=True)
    for name in columns.keys() & set(NAME_LISTS):
        frame[name] = frame[name].str.split()
    return frame


class Archive:
    """From `l2db.connect`. Every question takes the selection keywords of `Criteria`, and a connection of its own."""

    def __init__(self, connect: Callable[[], psycopg.Connection]) -> None:
        self._connect = connect
        connect().close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """Nothing is held between questions."""

    @contextmanager
    def _session(self) -> Iterator[psycopg.Connection]:
        try:
            with closing(self._connect()) as connection:
                yield connection
        except psycopg.Error as error:
            raise L2dbError(error.diag.message_primary or str(error)) from error

    def _frames(
        self, source: questions.Source, columns: Sequence[str], pressures: Sequence[float], rows: int
    ) -> Iterator[pd.DataFrame]:
        """An empty answer is one frame with no rows."""
        with self._session() as connection:
            names = questions.column_names(connection, columns)
            query = questions.statement(source, [*map(_expression, names), *questions.at_pressures(pressures)])
            found = False
            with closing(bulk.batches(connection, query, source.parameters, rows)) as batches:
                for batch in batches:
                    found = True
                    for name in batch.keys() & QUANTITIES.keys():
                        if QUANTITIES[name].profile and "pressure" in batch:
                            batch[name] = bulk.widened(batch[name], batch["pressure"].shape[1])
                    yield _frame(batch)
            if not found:
                yield pd.DataFrame(columns=list(bulk.column_types(connection, query, source.parameters)))

    def _whole(self, source: questions.Source, columns: Sequence[str], pressures: Sequence[float]) -> pd.DataFrame:
        return pd.concat(self._frames(source, columns, pressures, bulk.BATCH), ignore_index=True)

    def soundings(
        self, columns: Sequence[str] = questions.STANDARD, pressures: Sequence[float] = (), **criteria: Unpack[Criteria]
    ) -> pd.DataFrame:
        """One row a sounding, in time order. Each pressure adds columns such as `temperature_500`."""
        return self._whole(questions.selected(Selection.of(**criteria)), columns, pressures)

    def stream(
        self,
        columns: Sequence[str] = questions.STANDARD,
        pressures: Sequence[float] = (),
        rows: int = bulk.BATCH,
        **criteria: Unpack[Criteria],
    ) -> Iterator[pd.DataFrame]:
        """Like `soundings`, so many rows at a time."""
        frames = self._frames(questions.selected(Selection.of(**criteria)), columns, pressures, max(rows, 1))
        return (frame for frame in frames if len(frame))

    def nearest(
        self,
        time: str | date,
        hours: float = 3.0,
        columns: Sequence[str] = questions.STANDARD,
        pressures: Sequence[float] = (),
        **criteria: Unpack[Criteria],
    ) -> pd.DataFrame:
        """The usable sounding closest to `near`, of those within so many hours: one row, or none."""
        return self._whole(questions.nearest(Selection.of(**criteria), parse_time(time), hours), columns, pressures)

    def series(
        self, columns: Sequence[str] = questions.STANDARD, pressures: Sequence[float] = (), **criteria: Unpack[Criteria]
    ) -> pd.DataFrame:
        """The usable sounding closest to `near` of each overpass."""
        return self._whole(questions.series(Selection.of(**criteria)), columns, pressures)

    def profiles(self, pressures: Sequence[float] = (), **criteria: Unpack[Criteria]) -> xr.Dataset:
        """By sounding and pressure, with units."""
        cut = Cut(levels=tuple(sorted(questions.check_pressures(pressures))))
        with self._session() as connection:
            connection.isolation_level = psycopg.IsolationLevel.REPEATABLE_READ
            extract = Extract(connection, Selection.of(**criteria), cut, list(QUANTITIES))
            parts = list(extract.batches())

        def joined(name: str, *shape: int) -> Any:
            return np.concatenate([part[name] for part in parts]) if parts else np.zeros((0, *shape))

        variables = {
            name: (("sounding", "pressure"), joined(name, len(extract.levels)), each.attributes)
            if each.profile
            else ("sounding", joined(name), each.attributes)
            for name, each in extract.quantities.items()
        }
        labels = {name: ("sounding", joined(name)) for name in (*questions.KEY, "latitude", "longitude", "quality")}
        labels["time"] = "sounding", joined("time").astype(np.int64).astype("M8[us]")
        return xr.Dataset(variables, labels | {"pressure": ("pressure", extract.levels, {"units": "hPa"})})

    def sql(self, query: str, parameters: Mapping[str, Any] | Sequence[Any] | None = None) -> pd.DataFrame:
        """Any SELECT, with psycopg's placeholders. It cannot write."""
        with self._session() as connection, questions.read_only(connection, query, parameters) as result:
            return pd.DataFrame(list(result.rows), columns=result.names)
