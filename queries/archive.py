"""The Python API: questions in, pandas and xarray out."""

import logging
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from datetime import date
from typing import Any, Self, Unpack

import numpy as np
import pandas as pd
import psycopg
import xarray as xr

from l2db.ingest.errors import L2dbError
from l2db.queries import bulk, packed, questions
from l2db.queries.confinement import confined
from l2db.queries.given import Names, listed, names_in
from l2db.queries.levels import Pressures, pressures_in
from l2db.queries.places import long_edge_warning
from l2db.queries.products.choices import Cut, parameter_named
from l2db.queries.products.extract import Extract
from l2db.queries.products.soundings import QUANTITIES, ProductSoundings, is_optional_integer
from l2db.queries.selection import QUALITIES, Criteria, Selection
from l2db.retrieval.soundings import COLUMNS


def _selection(criteria: Criteria) -> Selection:
    selection = Selection.of(**criteria)
    if selection.region and (warning := long_edge_warning(selection.region)):
        # It is logged, since a released script must still run where Python's warnings are errors.
        logging.getLogger("l2db").warning(warning)
    return selection


def _define_dobson_unit() -> None:
    """Pint, whose units MetPy uses, lacks that of total_ozone, and `quantify` would fail for the whole dataset."""
    try:
        import pint
    except ImportError:
        return
    registry = pint.get_application_registry()
    if "DU" not in registry:
        registry.define("dobson_unit = 446.2 * micromole / meter ** 2 = DU")


def _expression(name: str) -> str:
    """The SQL that gives a column in a type that NumPy can hold."""
    if name in questions.NAME_LISTS:
        return f"array_to_string({name}, ' ') AS {name}"
    if is_optional_integer(COLUMNS[name]):
        return f"{name}::float8 AS {name}"  # so that NULL can be NaN
    return name


def _frame(columns: bulk.Columns) -> pd.DataFrame:
    cells: dict[str, Any] = {}
    for name, values in columns.items():
        if name == "time":
            cells[name] = pd.to_datetime(values, unit="us", utc=True)
        elif name in questions.NAME_LISTS:
            cells[name] = [names.split() for names in values]
        elif values.ndim == 1:
            cells[name] = values
        elif COLUMNS[name].profile and "pressure" in columns:
            cells[name] = list(bulk.widened(values, columns["pressure"].shape[1]))
        else:
            cells[name] = list(values)
    return pd.DataFrame(cells)


def _no_soundings(names: Iterable[str], levels: int) -> ProductSoundings:
    empty = ProductSoundings(quality=np.zeros(0, int))
    for name in (*questions.KEY, "latitude", "longitude"):
        setattr(empty, name, np.zeros(0))
    for name in names:
        setattr(empty, name, np.zeros((0, levels) if COLUMNS[name].profile else 0))
    return empty


def _dataset(soundings: ProductSoundings, extract: Extract) -> xr.Dataset:
    variables = {}
    for name, column in extract.quantities.items():
        dimensions = ("sounding", "pressure") if column.profile else ("sounding",)
        variables[name] = (dimensions, soundings.quantity(name), column.cf_attributes)
    coordinates = {
        "platform": ("sounding", soundings.platform),
        "grid": ("sounding", soundings.grid),
        "time": ("sounding", soundings.time.astype(np.int64).astype("M8[us]")),
        "scan_position": ("sounding", soundings.scan_position),
        "latitude": ("sounding", soundings.latitude),
        "longitude": ("sounding", soundings.longitude),
        "quality": ("sounding", np.array(QUALITIES, object)[soundings.quality]),
        "pressure": ("pressure", extract.levels, {"units": "hPa"}),
    }
    return xr.Dataset(variables, coordinates)


class Archive:
    """From `l2db.connect`. Every question takes the selection keywords of `Criteria`, and a connection of its own."""

    def __init__(self, connect: Callable[[], psycopg.Connection]) -> None:
        self._connect = connect
        connect().close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """`with` is allowed, though nothing is held between questions."""

    @contextmanager
    def _session(self) -> Iterator[psycopg.Connection]:
        try:
            with closing(self._connect()) as connection:
                yield connection
        except psycopg.Error as error:
            raise L2dbError(error.diag.message_primary or str(error)) from error

    def _frames(
        self, source: questions.Source, columns: Names, pressures: Pressures, rows: int
    ) -> Iterator[pd.DataFrame]:
        """An empty answer is one frame with no rows."""
        with self._session() as connection:
            names = questions.column_names(connection, names_in(columns))
            at_pressures = questions.at_pressures(pressures_in(pressures, "pressures"), names)
            query = questions.statement(source, [*packed.selecting(map(_expression, names)), *at_pressures])
            found = False
            with closing(bulk.batches(connection, query, source.parameters, rows)) as batches:
                for batch in batches:
                    found = True
                    yield _frame(packed.unpacked(batch))
            if not found:
                selected = bulk.column_types(connection, query, source.parameters)
                yield pd.DataFrame(columns=[name for name in selected if name not in packed.PACKED_NAMES.values()])

    def _whole(self, source: questions.Source, columns: Names, pressures: Pressures) -> pd.DataFrame:
        return pd.concat(self._frames(source, columns, pressures, bulk.BATCH), ignore_index=True)

    def soundings(
        self, columns: Names = questions.STANDARD, pressures: Pressures = (), **criteria: Unpack[Criteria]
    ) -> pd.DataFrame:
        """One row a sounding, in time order. Each pressure adds columns such as `temperature_500`."""
        return self._whole(questions.selected(_selection(criteria)), columns, pressures)

    def stream(
        self,
        columns: Names = questions.STANDARD,
        pressures: Pressures = (),
        rows: int = bulk.BATCH,
        **criteria: Unpack[Criteria],
    ) -> Iterator[pd.DataFrame]:
        """Like `soundings`, so many rows at a time."""
        frames = self._frames(questions.selected(_selection(criteria)), columns, pressures, max(rows, 1))
        return (frame for frame in frames if len(frame))

    def nearest(
        self,
        time: str | date,
        hours: float = 3.0,
        columns: Names = questions.STANDARD,
        pressures: Pressures = (),
        **criteria: Unpack[Criteria],
    ) -> pd.DataFrame:
        """The usable sounding closest to `near`, of those within so many hours: one row, or none."""
        selection = _selection({**criteria, "nearest": time, "within": hours})
        return self._whole(questions.selected(selection), columns, pressures)

    def series(
        self, columns: Names = questions.STANDARD, pressures: Pressures = (), **criteria: Unpack[Criteria]
    ) -> pd.DataFrame:
        """The usable sounding closest to `near` of each overpass."""
        return self._whole(questions.series(_selection(criteria)), columns, pressures)

    def profiles(self, pressures: Pressures = (), parameters: Names = None, **criteria: Unpack[Criteria]) -> xr.Dataset:
        """By sounding and pressure, with units. It holds those parameters, or else all that are stored."""
        levels = sorted(questions.check_pressures(pressures_in(pressures, "pressures")))
        try:
            names = tuple(map(parameter_named, names_in(parameters)))
        except ValueError as error:
            raise L2dbError(str(error)) from None
        cut = Cut(levels=tuple(levels), parameters=names)
        with self._session() as connection:
            connection.isolation_level = psycopg.IsolationLevel.REPEATABLE_READ
            extract = Extract(connection, _selection(criteria), cut, list(QUANTITIES))
            parts = list(extract.batches())
        soundings = (
            ProductSoundings.concatenate(parts) if parts else _no_soundings(extract.quantities, len(extract.levels))
        )
        _define_dobson_unit()
        return _dataset(soundings, extract)

    def sql(self, query: str, parameters: Any = None) -> pd.DataFrame:
        """Any SELECT, with psycopg's placeholders. It cannot write."""
        if parameters is not None and not isinstance(parameters, Mapping):
            parameters = listed(parameters)
        with self._session() as connection, confined(connection, query, parameters) as result:
            return pd.DataFrame(list(result.rows), columns=result.names)
