"""Dates as arrays, and counting months and business days between them."""

import re
from datetime import date, datetime, timedelta, timezone
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from mcfilter.clock.units import DAY, SECOND
from mcfilter.errors import InputError
from mcfilter.trace.types import Floats, Integers, Mask

DateLike: TypeAlias = date | np.datetime64 | pd.Period | str
OUT_OF_RANGE = "dates must lie between the years 1678 and 2261"
_LONGEST_MONTH = 31


class Dates(NamedTuple):
    """Instants, each with the zone in which it was written. One that has no zone is in UTC."""

    utc: Integers  # nanoseconds since 1970
    offsets: Integers  # nanoseconds by which the zone is ahead of UTC

    @classmethod
    def in_utc(cls, nanoseconds: Integers) -> "Dates":
        return cls(nanoseconds, np.zeros_like(nanoseconds))

    @classmethod
    def of(cls, timestamp: pd.Timestamp) -> "Dates":
        offset = pd.Timedelta(timestamp.utcoffset() or timedelta(0)).value
        return cls(np.array([timestamp.value]), np.array([offset]))

    @property
    def local(self) -> Integers:
        """What a clock on the wall showed, in nanoseconds since its own 1970."""
        return self.utc + self.offsets

    def take(self, rows: Integers | slice) -> "Dates":
        return Dates(self.utc[rows], self.offsets[rows])

    def timestamp(self, row: int) -> pd.Timestamp:
        local = pd.Timestamp(int(self.local[row]))
        if not self.offsets[row]:
            return local
        return local.tz_localize(timezone(timedelta(seconds=int(self.offsets[row]) // SECOND)))


def as_timestamp(value: DateLike) -> pd.Timestamp:
    """A date from Python, NumPy or pandas, or text in the order of ISO 8601. A period stands for its start."""
    try:
        if isinstance(value, str) and re.fullmatch("[0-9]{4}(-[0-9]{2}|-?Q[1-4])", value):
            value = pd.Period(value)
        if isinstance(value, str):
            strict = datetime.fromisoformat(value)  # pandas alone would guess at the order of 03/04/2024
            value = strict if "W" in value else value  # pandas reads no weeks, and Python no nanoseconds
        timestamp = value.start_time if isinstance(value, pd.Period) else pd.Timestamp(value)
        if timestamp is not pd.NaT:
            return timestamp.as_unit("ns")
    except pd.errors.OutOfBoundsDatetime:
        raise InputError(f"{OUT_OF_RANGE}, and {value} does not") from None
    except ValueError:
        pass
    raise InputError(f"{str(value)[:60]!r} is not a date. Write one as 2024-03-01 or 2024-03-01T12:00:00+01:00")


def as_toml(timestamp: pd.Timestamp) -> date | str:
    """A TOML date or date-time. Those stop at microseconds, so a finer instant is text."""
    if timestamp.nanosecond:
        return str(timestamp.isoformat())
    written: datetime = timestamp.to_pydatetime()
    is_plain_day = timestamp.tz is None and timestamp == timestamp.normalize()
    return written.date() if is_plain_day else written


def seconds_between(first: int, later: Integers) -> Floats:
    """From nanoseconds. Their plain difference would overflow after 292 years."""
    if max(int(later.max()) - first, first - int(later.min())) < 2**63:
        return (later - first) / SECOND
    return (later // SECOND - first // SECOND) + (later % SECOND - first % SECOND) / SECOND


def month_numbers(local: Integers) -> Integers:
    """Of the months in which these instants lie, counted from January 1970."""
    return (local // DAY).astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


def _first_days(months: Integers) -> Integers:
    return months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)


def is_month_end(local: Integers) -> Mask:
    return np.asarray(local // DAY + 1 == _first_days(month_numbers(local) + 1))


def _anniversary_days(anchor: int, months: Integers, keeps_month_end: bool) -> Integers:
    """The anchor's day of the month, so many months later. A month that is too short for it gives its last day."""
    anchor_month = month_numbers(np.array([anchor]))
    day_of_month = _LONGEST_MONTH if keeps_month_end else anchor // DAY - _first_days(anchor_month)
    later = anchor_month + months
    return np.asarray(np.minimum(_first_days(later) + day_of_month, _first_days(later + 1) - 1))


def months_between(anchor: int, local: Integers) -> Floats:
    """Whole months up to the anchor's last monthly anniversary, plus the share that has passed until the next."""
    keeps_month_end = bool(is_month_end(np.array([anchor]))[0])
    days = local // DAY + (local % DAY - anchor % DAY) / DAY
    whole = month_numbers(local) - month_numbers(np.array([anchor]))
    for _ in range(2):  # the time of day can put an instant before the anniversary of the month before, too
        whole = whole - (days < _anniversary_days(anchor, whole, keeps_month_end))
    before = _anniversary_days(anchor, whole, keeps_month_end)
    after = _anniversary_days(anchor, whole + 1, keeps_month_end)
    return np.asarray(whole + (days - before) / (after - before))


def months_later(anchor: int, months: Floats, keeps_month_end: bool) -> Floats:
    """The inverse of `months_between`, as days after the anchor."""
    whole = np.floor(np.round(months, 9)).astype(np.int64)
    before = _anniversary_days(anchor, whole, keeps_month_end)
    after = _anniversary_days(anchor, whole + 1, keeps_month_end)
    return np.asarray(before - anchor // DAY + np.round(months - whole, 12) * (after - before))


def business_days_between(anchor: int, local: Integers) -> Integers:
    """Mondays to Fridays from the anchor's day to each of these. A holiday counts like any other weekday."""
    days = (local // DAY).astype("datetime64[D]")
    if len(weekend := np.flatnonzero(~np.is_busday(days))):
        raise InputError(
            f"{days[weekend[0]]} falls on a weekend, and the model counts business days. Leave that date out, or "
            "give --set clock.unit=day"
        )
    first = np.busday_offset(np.datetime64(anchor // DAY, "D"), 0, roll="forward")
    return np.asarray(np.busday_count(first, days), np.int64)


def business_days_later(anchor: int, count: Floats) -> Floats:
    """So many business days after the anchor, as days after it."""
    since_midnight = anchor % DAY / DAY + count
    whole = np.floor(np.round(since_midnight, 9)).astype(np.int64)
    days = np.busday_offset(np.datetime64(anchor // DAY, "D"), whole, roll="forward").astype(np.int64)
    return np.asarray(days - anchor // DAY + (count - whole))
