"""Named arrays that share their first axis. Level 1 and soundings travel between modules in subclasses of `Batch`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

# The shapes of fields.
PerFov = np.ndarray[tuple[int], np.dtype[Any]]  # (fov,)
PerLevel = np.ndarray[tuple[int, int], np.dtype[Any]]  # (fov, level), top first
PerChannel = np.ndarray[tuple[int, int], np.dtype[Any]]  # (fov, channel)

ABSENT: NDArray = np.empty(0)  # stands in a field that nothing has filled


def absent(**metadata: Any) -> Any:
    """A field that need not be given."""
    return field(default_factory=lambda: ABSENT, metadata=metadata)


def _missing(values: NDArray) -> float:
    return np.nan if values.dtype.kind == "f" else 0


def _has_rows(values: Any) -> bool:
    return isinstance(values, (np.ndarray, Batch)) and values is not ABSENT


@dataclass(kw_only=True, eq=False, repr=False)
class Batch:
    """A field may be another batch. Fields that are no arrays, such as a platform, hold for all rows."""

    def __setattr__(self, name: str, value: Any) -> None:
        if name not in self.__dataclass_fields__:
            raise AttributeError(f"{type(self).__name__} has no field {name!r}")
        super().__setattr__(name, value)

    def arrays(self) -> dict[str, Any]:
        """The fields that are filled and have rows, for code that treats them all alike."""
        return {name: values for name, values in vars(self).items() if _has_rows(values)}

    def __len__(self) -> int:
        return next((len(values) for values in vars(self).values() if _has_rows(values)), 0)

    def __getitem__(self, rows: NDArray | slice) -> Self:
        return replace(self, **{name: values[rows] for name, values in self.arrays().items()})

    def copy(self) -> Self:
        return replace(self, **{name: values.copy() for name, values in self.arrays().items()})

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        """Of parts that have the same fields filled."""
        joined = {}
        for name, first in parts[0].arrays().items():
            join = type(first).concatenate if isinstance(first, Batch) else np.concatenate
            joined[name] = join([getattr(part, name) for part in parts])
        return replace(parts[0], **joined)

    def clear(self, rows: NDArray) -> None:
        """Make those rows missing: NaN, or 0 for integers."""
        for values in self.arrays().values():
            values[rows] = _missing(values)

    def put(self, rows: NDArray, part: "Batch") -> None:
        """Write some rows. A field that was absent starts as missing."""
        for name, values in part.arrays().items():
            if getattr(self, name) is ABSENT:
                setattr(self, name, np.full((len(self), *values.shape[1:]), _missing(values), values.dtype))
            getattr(self, name)[rows] = values


def groups(*keys: NDArray) -> Iterator[NDArray]:
    """The rows of each distinct combination of the keys, which are (row,) or boolean (row, bit)."""
    parts = [np.packbits(key, axis=1) if key.ndim > 1 else key[:, None] for key in keys]
    if len(parts[0]):
        columns = np.hstack(parts, dtype=np.int64)
        order = np.lexsort(columns.T[::-1])
        changes = np.flatnonzero(np.diff(columns[order], axis=0).any(axis=1))
        yield from np.split(order, changes + 1)
