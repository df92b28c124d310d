"""What the declaration of a sounding column holds. `soundings` has the declarations."""

from dataclasses import dataclass
from enum import Enum, IntEnum, auto
from typing import Any, NamedTuple, Self

from l2db.ingest.batch import absent
from l2db.retrieval.packing import Packing

# Where CF's spelling of a unit differs from the one that people read.
CF_UNITS = {
    "kg/kg": "kg kg-1",
    "kg/m²": "kg m-2",
    "J/kg": "J kg-1",
    "°C": "degC",
    "m/s": "m s-1",
    "mm/h": "mm h-1",
    "degrees": "degree",
    "0 to 1": "1",
    "%": "percent",
}


class Code(IntEnum):
    """A class that is stored as a number and read as a name."""

    label: str

    def __new__(cls, number: int, label: str) -> Self:
        member = int.__new__(cls, number)
        member._value_ = number
        member.label = label
        return member

    @classmethod
    def labels(cls) -> tuple[str, ...]:
        return tuple(member.label for member in cls)


class Storage(Enum):
    TIME = auto()
    TEXT = auto()
    POINT = auto()
    DOUBLE = auto()
    REAL = auto()
    SMALLINT = auto()
    INTEGER = auto()
    BIGINT = auto()


class Shape(Enum):
    SCALAR = auto()
    PROFILE = auto()  # a value for each output level
    ARRAY = auto()
    RAGGED = auto()  # an array that ends at its first missing value


class Bufr(NamedTuple):
    """An element of WMO table B."""

    descriptor: int
    key: str  # ecCodes' name for it
    factor: float = 1.0  # from the column's unit to the element's
    more_decimals: int = 0
    at_surface: bool = False  # it follows the levels, after the mark of the surface


@dataclass(frozen=True)
class Column:
    meaning: str
    unit: str
    storage: Storage | None = Storage.REAL  # None for a column that only the view has
    shape: Shape = Shape.SCALAR
    required: bool = False
    packing: Packing | None = None  # of an array that is stored as bytes, in the column `packed_` and its name
    missing: int | None = None  # the integer that is stored as NULL
    codes: type[Code] | None = None
    sql: str | None = None  # what the view shows, if not the stored value; `s` is the stored row
    top: float = 0.0  # hPa: of a derived column whose `sql` needs the profiles only up to there
    logarithmic: bool = False  # between levels, its logarithm is interpolated
    title: str = ""  # a column with a title goes into the products
    standard_name: str = ""  # in the CF conventions
    error: str = ""  # the column that holds its standard deviation
    bufr: Bufr | None = None

    @property
    def profile(self) -> bool:
        return self.shape is Shape.PROFILE

    @property
    def cf_units(self) -> str:
        return CF_UNITS.get(self.unit, self.unit)

    @property
    def cf_attributes(self) -> dict[str, str]:
        attributes = {"units": self.cf_units, "long_name": self.title, "standard_name": self.standard_name}
        return {key: text for key, text in attributes.items() if text}

    @property
    def description(self) -> str:
        """The meaning, with the names that a coded column can hold."""
        return f"{self.meaning}: {', '.join(self.codes.labels())}" if self.codes else self.meaning


def declare(column: Column) -> Any:
    """A field of a batch that is a column of the archive."""
    return absent(column=column)


def columns_of(batch_type: Any) -> dict[str, Column]:
    """In the order of their declarations."""
    fields = batch_type.__dataclass_fields__
    return {name: field.metadata["column"] for name, field in fields.items() if "column" in field.metadata}
