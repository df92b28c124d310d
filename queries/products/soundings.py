"""Soundings as the products hold them, and reading them from the view `l2db.soundings`."""

from collections.abc import Generator, Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import psycopg
from numpy.typing import NDArray

from l2db.ingest.batch import PerFov, PerLevel
from l2db.queries import bulk, packed
from l2db.queries.flag_definitions import FLAG_COLUMNS
from l2db.queries.questions import Source, statement
from l2db.retrieval.columns import Bufr, Column, Shape, Storage, columns_of, declare
from l2db.retrieval.indices import DERIVED
from l2db.retrieval.soundings import COLUMNS, Method, Soundings

INTEGERS = (Storage.SMALLINT, Storage.INTEGER, Storage.BIGINT)
# The products count the methods from 0, and the archive from 1.
METHOD_CODES = {method: method - 1 for method in Method}


@dataclass(kw_only=True, eq=False, repr=False)
class ProductSoundings(Soundings):
    """With the other ways to give humidity. Only the columns that were asked for are filled."""

    mixing_ratio: PerLevel = declare(
        Column(
            "Water vapour for each mass of dry air",
            "kg/kg",
            storage=None,
            shape=Shape.PROFILE,
            title="Mixing ratio",
            standard_name="humidity_mixing_ratio",
            error="log_humidity_error",
            bufr=Bufr(13002, "mixingRatio", more_decimals=2),
        )
    )
    surface_mixing_ratio: PerFov = declare(
        Column(
            "Mixing ratio at surface pressure",
            "kg/kg",
            storage=None,
            title="Mixing ratio at the surface",
            bufr=Bufr(13002, "mixingRatio", more_decimals=2, at_surface=True),
        )
    )
    surface_relative_humidity: PerFov = declare(
        Column(
            "Relative humidity at surface pressure",
            "%",
            storage=None,
            title="Relative humidity over water at the surface",
            bufr=Bufr(13003, "relativeHumidity", more_decimals=2, at_surface=True),
        )
    )

    @classmethod
    def from_view(cls, **columns: Any) -> Self:
        """From the columns that `select_list` gives."""
        if FLAG_COLUMNS[0] in columns:
            columns["flags"] = np.column_stack([columns.pop(name) for name in FLAG_COLUMNS])
        return cls(**packed.unpacked(columns))

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        """An array column is only as wide as the longest value in its part, so the narrower are padded."""
        for name, values in parts[0].arrays().items():
            if values.ndim > 1 and len(widths := {getattr(part, name).shape[1] for part in parts}) > 1:
                parts = [part._widened(name, max(widths)) for part in parts]
        return super().concatenate(parts)

    def _widened(self, name: str, width: int) -> Self:
        changes: dict[str, Any] = {name: bulk.widened(getattr(self, name), width)}
        return replace(self, **changes)

    def quantity(self, name: str) -> NDArray:
        """A column as floats, with NaN where it is missing."""
        values = getattr(self, name)
        if values.dtype.kind == "f":
            return values
        return np.where(values == PRODUCT_COLUMNS[name].missing, np.nan, values)

    def method_codes(self, missing: int) -> PerFov:
        codes = np.full(max(Method) + 1, missing)
        codes[list(METHOD_CODES)] = list(METHOD_CODES.values())
        return codes[self.method]


PRODUCT_COLUMNS = columns_of(ProductSoundings)
PARAMETERS = {name: column for name, column in COLUMNS.items() if column.title}  # what users can ask a product for
QUANTITIES = {name: column for name, column in PARAMETERS.items() if name not in DERIVED}  # what it holds otherwise


def is_optional_integer(column: Column) -> bool:
    """Whether the view gives it as one integer that may be NULL."""
    shown_as_stored = column.codes is None and column.sql is None
    return column.storage in INTEGERS and column.shape is Shape.SCALAR and shown_as_stored and not column.required


def _expression(name: str) -> str:
    column = COLUMNS[name]
    if name == "reasons":
        return "reason_bits"
    if column.codes:
        cases = " ".join(f"WHEN '{code.label}' THEN {code.value}" for code in column.codes)
        return f"CASE {name} {cases} ELSE {column.missing or 0} END"
    if not is_optional_integer(column):
        return name
    return f"{name}::float8" if column.missing is None else f"coalesce({name}, {column.missing})"


def select_list(names: Iterable[str]) -> list[str]:
    """The SQL that gives declared columns as the retrieval holds them: classes as codes, and flags as bits."""
    selected: list[str] = []
    for name in dict.fromkeys(names):
        if name == "flags":
            selected += FLAG_COLUMNS
        elif COLUMNS[name].packing:
            selected += packed.selecting([name])
        else:
            selected.append(f"{_expression(name)} AS {name}")
    return selected


def sounding_batches(
    connection: psycopg.Connection, source: Source, names: Iterable[str]
) -> Generator[ProductSoundings, None, None]:
    """In time order. The connection is busy until the last batch has been taken."""
    query = statement(source, select_list(names))
    with closing(bulk.batches(connection, query, source.parameters)) as batches:
        for columns in batches:
            yield ProductSoundings.from_view(**columns)


def read_soundings(connection: psycopg.Connection, source: Source, names: Iterable[str]) -> ProductSoundings | None:
    """All at once, or None if there are none."""
    parts = list(sounding_batches(connection, source, names))
    return ProductSoundings.concatenate(parts) if parts else None
