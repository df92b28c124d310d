"""Times as microseconds since 1970, UTC. A leap second runs into the next minute."""

from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

MILLISECOND = 1000
SECOND = 1000 * MILLISECOND
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
YEAR_1993 = 8401 * DAY
YEAR_2000 = 10_957 * DAY
NO_TIME = -1
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
# With a leap second.
_LAST_MILLISECOND_OF_MINUTE = 60_999
_LAST_MILLISECOND_OF_DAY = 86_400_999

_YEAR_1958 = -4383 * DAY
# Atomic time was 32 s ahead of UTC from 1999, and gained a second at the start of each of these days.
_FIRST_ATOMIC_LEAD = 32
_ATOMIC_LEAD_IN_1993 = 27
_AFTER_LEAP_SECONDS = np.array(["2006-01-01", "2009-01-01", "2012-07-01", "2015-07-01", "2017-01-01"], "M8[us]")


class Calendar(NamedTuple):
    year: NDArray
    month: NDArray
    day: NDArray
    hour: NDArray
    minute: NDArray
    second: NDArray  # with its fraction


def to_datetime(time: int) -> datetime:
    return _EPOCH + timedelta(microseconds=int(time))


def from_datetime(moment: datetime) -> int:
    return (moment - _EPOCH) // timedelta(microseconds=1)


def _whole(values: ArrayLike, lowest: int, highest: int) -> tuple[NDArray, NDArray]:
    """Integers that are safe to compute with, and which of them were in the range."""
    numbers = np.asarray(values, float)
    valid = (numbers >= lowest) & (numbers <= highest)
    return np.where(valid, numbers, lowest).astype(np.int64), valid


def _midnight(year: ArrayLike, month: ArrayLike, day: ArrayLike) -> tuple[NDArray, NDArray]:
    """The time at which each date begins, and whether the date exists."""
    years, valid_year = _whole(year, 1900, 2200)
    months, valid_month = _whole(month, 1, 12)
    days, valid_day = _whole(day, 1, 31)
    first_of_month = ((years - _EPOCH.year) * 12 + months - 1).astype("M8[M]")
    date = first_of_month.astype("M8[D]") + (days - 1).astype("m8[D]")
    within_month = date.astype("M8[M]") == first_of_month
    return date.astype(np.int64) * DAY, valid_year & valid_month & valid_day & within_month


def from_calendar(
    year: ArrayLike, month: ArrayLike, day: ArrayLike, hour: ArrayLike, minute: ArrayLike, second: ArrayLike
) -> NDArray:
    """NO_TIME where the fields make no date."""
    midnight, valid_date = _midnight(year, month, day)
    hours, valid_hour = _whole(hour, 0, 23)
    minutes, valid_minute = _whole(minute, 0, 59)
    milliseconds, valid_second = _whole(np.round(np.multiply(second, 1000.0)), 0, _LAST_MILLISECOND_OF_MINUTE)
    time = midnight + hours * HOUR + minutes * MINUTE + milliseconds * MILLISECOND
    return np.where(valid_date & valid_hour & valid_minute & valid_second, time, NO_TIME)


def from_day_of_year(year: NDArray, day: NDArray, milliseconds: NDArray) -> NDArray:
    """NO_TIME where the fields make no date."""
    new_year, valid_year = _midnight(year, 1, 1)
    days, valid_day = _whole(day, 1, 366)
    elapsed, valid_time = _whole(milliseconds, 0, _LAST_MILLISECOND_OF_DAY)
    time = new_year + (days - 1) * DAY + elapsed * MILLISECOND
    return np.where(valid_year & valid_day & valid_time, time, NO_TIME)


def from_atomic_time(microseconds: NDArray) -> NDArray:
    """From a count since 1958 that includes leap seconds, such as JPSS's IET, to the nearest millisecond.

    NO_TIME for a count that is not of this century, as a fill is not.
    """
    atomic = microseconds.astype(np.int64) + _YEAR_1958
    leads = (_FIRST_ATOMIC_LEAD + np.arange(len(_AFTER_LEAP_SECONDS) + 1)) * SECOND
    changes = _AFTER_LEAP_SECONDS.astype(np.int64) + leads[1:]
    time = atomic - leads[np.searchsorted(changes, atomic, side="right")]
    time = (time + MILLISECOND // 2) // MILLISECOND * MILLISECOND
    return np.where((time >= YEAR_2000) & (time < YEAR_2000 + 36_525 * DAY), time, NO_TIME)


def from_tai93(time: NDArray) -> NDArray:
    """From a time that is ahead of UTC by the leap seconds since 1993, as NASA's count from that year is."""
    return from_atomic_time(time - _YEAR_1958 + _ATOMIC_LEAD_IN_1993 * SECOND)


def to_calendar(time: NDArray) -> Calendar:
    date = time.astype("M8[us]").astype("M8[D]")
    first_of_month = date.astype("M8[M]")
    months_since_epoch = first_of_month.astype(np.int64)
    return Calendar(
        year=months_since_epoch // 12 + _EPOCH.year,
        month=months_since_epoch % 12 + 1,
        day=(date - first_of_month.astype("M8[D]")).astype(np.int64) + 1,
        hour=time % DAY // HOUR,
        minute=time % HOUR // MINUTE,
        second=time % MINUTE / SECOND,
    )
