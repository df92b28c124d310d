"""Times as microseconds since 1970, UTC. A leap second runs into the next minute."""

from datetime import UTC, datetime, timedelta

import numpy as np
from numpy.typing import ArrayLike, NDArray

SECOND = 1_000_000
HOUR, DAY = 3600 * SECOND, 86_400 * SECOND
YEAR_2000 = 10_957 * DAY
NO_TIME = -1
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def to_datetime(time: int) -> datetime:
    return _EPOCH + timedelta(microseconds=int(time))


def from_datetime(moment: datetime) -> int:
    return (moment - _EPOCH) // timedelta(microseconds=1)


def _whole(values: ArrayLike, lowest: int, highest: int) -> tuple[NDArray, NDArray]:
    numbers = np.asarray(values, float)
    valid = (numbers >= lowest) & (numbers <= highest)
    return np.where(valid, numbers, lowest).astype(np.int64), valid


def from_calendar(
    year: ArrayLike, month: ArrayLike, day: ArrayLike, hour: ArrayLike, minute: ArrayLike, second: ArrayLike
) -> NDArray:
    """NO_TIME where the fields make no date."""
    limits = (
        (year, 1900, 2200),
        (month, 1, 12),
        (day, 1, 31),
        (hour, 0, 23),
        (minute, 0, 59),
        (np.round(np.multiply(second, 1000.0)), 0, 60_999),
    )
    (years, months, days, hours, minutes, milliseconds), valid = zip(*(_whole(*each) for each in limits), strict=True)
    first = ((years - 1970) * 12 + months - 1).astype("M8[M]")
    date = first.astype("M8[D]") + (days - 1).astype("m8[D]")
    time = date.astype(np.int64) * DAY + (hours * 60 + minutes) * 60 * SECOND + milliseconds * 1000
    return np.where(np.all(np.broadcast_arrays(*valid), axis=0) & (date.astype("M8[M]") == first), time, NO_TIME)


def from_day_of_year(year: NDArray, day: NDArray, milliseconds: NDArray) -> NDArray:
    start = from_calendar(year, 1, 1, 0, 0, 0)
    (days, real_day), (elapsed, real_time) = _whole(day, 1, 366), _whole(milliseconds, 0, 86_400_999)
    return np.where((start != NO_TIME) & real_day & real_time, start + (days - 1) * DAY + elapsed * 1000, NO_TIME)


def to_calendar(time: NDArray) -> tuple[NDArray, ...]:
    """Year, month, day, hour, minute and second, the last with its fraction."""
    date = time.astype("M8[us]").astype("M8[D]")
    months = date.astype("M8[M]")
    day = (date - months.astype("M8[D]")).astype(np.int64) + 1
    count = months.astype(np.int64)
    return (
        count // 12 + 1970,
        count % 12 + 1,
        day,
        time % DAY // HOUR,
        time % HOUR // (60 * SECOND),
        time % (60 * SECOND) / SECOND,
    )
