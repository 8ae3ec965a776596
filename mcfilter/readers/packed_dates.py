"""Dates that are written as one number, such as 20240131, and so may pass for plain times."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mcfilter.clock.units import DAY, SECOND
from mcfilter.errors import InputError
from mcfilter.notices import notify
from mcfilter.readers.cells import matching
from mcfilter.readers.dates import calendar_days, days_in_order
from mcfilter.trace.types import Floats, Integers

_YEARS = (1700, 2199)
# For each number of digits: how the date is written, and the unit of its last field.
_LAYOUTS = {
    6: ("YYYYMM", "month"),
    7: ("YYYYDDD", "day"),
    8: ("YYYYMMDD", "day"),
    10: ("YYYYMMDDhh", "h"),
    12: ("YYYYMMDDhhmm", "min"),
    14: ("YYYYMMDDhhmmss", "s"),
}
_DATE_WORDS = re.compile(r"date|datum|fecha|month|yyyy|ymd|period", re.IGNORECASE)
_FIRST_FUTURE_EPOCH = 1_900_000_000  # the year 2030; ten digits below this are seconds since 1970
_EVEN = 1.2  # times the shortest step, which admits months of 28 to 31 days


class PackedDates(NamedTuple):
    nanoseconds: Integers  # since 1970
    resolution: str  # the unit of their last field


def packed_dates(values: Floats, header: str, date_order: str | None, expects_dates: bool) -> PackedDates | None:
    """The dates that these numbers spell, or None if they are plain numbers.

    `expects_dates` says that the study counts calendar periods.
    """
    if not 1e4 <= values.min() <= values.max() < 1e14 or (values % 1).any():
        return None
    numbers = values.astype(np.int64)
    is_named = bool(date_order or _DATE_WORDS.search(header))
    digits = len(str(numbers.max()))
    dates = _year_first(numbers, digits) if date_order in (None, "ymd") else None
    if dates is None and digits == 6 and _jumps_as_weeks_do(numbers):
        raise InputError(
            f"{numbers[0]} may be a year and its week. If so, call the column week; if not, give --time-unit"
        )
    if dates is None:
        return _in_another_order(numbers, digits, date_order) if is_named and digits in (6, 8) else None
    layout, resolution = _LAYOUTS[digits]
    if not (is_named or expects_dates or explains_jumps(values, dates)):
        if digits == 7:  # a third of such numbers are dates
            return None
        if digits == 6:
            notify(
                "reading", f"the times may be dates, {layout}. They are plain numbers unless --date-order ymd is given"
            )
            return None
        notify("reading", f"the times are read as dates, {layout}; --time-unit makes them plain numbers")
    return PackedDates(dates, resolution)


def as_weeks(cells: pa.Array, header: str, counts_weeks: bool) -> pa.Array | None:
    """Such as 2020-W45, from 202045 or 2020-45, where the header or the model's unit says that those are no months."""
    is_named = bool(re.search("week|woche|semaine|semana", header, re.IGNORECASE))
    if not (is_named or (counts_weeks and "month" not in header.lower())) or pa.types.is_temporal(cells.type):
        return None
    texts, form = cells.cast(pa.string()), r"^((?:19|20|21)[0-9]{2})[-/]?([0-5][0-9])$"
    if not matching(texts, form).all():
        return None
    if not is_named and not matching(texts, "(1[3-9]|[2-5][0-9])$").any():
        notify("reading", f"{texts[0].as_py()!r} is read as a week, as clock.unit suggests, and not as a month")
    return pc.replace_substring_regex(texts, form, r"\1-W\2")


def is_packed_date(number: float) -> bool:
    """Whether one number alone looks like YYYYMMDD, perhaps with the time of day after it."""
    digits = len(f"{number:.0f}")
    return number % 1 == 0 and 1e7 < number < 1e14 and _year_first(np.array([int(number)]), digits) is not None


def explains_jumps(values: Floats, times: Integers) -> bool:
    """Whether the numbers jump just where a field would roll over, since as times they are evenly spaced there."""
    number_steps, time_steps = np.abs(np.diff(values)), np.abs(np.diff(times))
    if len(values) < 3 or not number_steps.min():
        return False
    jumps = number_steps > 2 * number_steps.min()
    return bool(jumps.any() and np.median(time_steps[jumps]) <= _EVEN * time_steps.min())


def packed_times_of_day(values: Floats) -> Integers | None:
    """Nanoseconds since midnight, where the numbers jump as hhmmss does in a GPS log."""
    if values.min() < 0 or not 1e4 <= values.max() < 240000:
        return None
    hours, minutes, seconds = values // 10000, values // 100 % 100, values % 100
    if minutes.max() >= 60 or seconds.max() >= 60:
        return None
    times = np.rint((3600 * hours + 60 * minutes + seconds) * 1e6).astype(np.int64) * 1000
    times += DAY * np.append(0, np.cumsum(np.diff(times) < -DAY // 2))  # past midnight
    if not explains_jumps(values, times):
        return None
    notify("reading", "the times are read as times of day, hhmmss; --time-unit makes them plain numbers")
    return times


def _jumps_as_weeks_do(numbers: Integers) -> bool:
    years, weeks = np.divmod(numbers, 100)
    are_weeks = _YEARS[0] <= years.min() < years.max() <= _YEARS[1] and weeks.min() >= 1 and weeks.max() <= 53
    return bool(are_weeks and weeks[:-1][np.diff(years) > 0].min(initial=53) >= 52)


def _nanoseconds(days: pd.Series) -> Integers | None:
    if days.isna().any() or not days.dt.year.between(*_YEARS).all():
        return None
    return np.asarray(days.to_numpy().astype("datetime64[ns]").astype(np.int64))


def _year_first(numbers: Integers, digits: int) -> Integers | None:
    if digits not in _LAYOUTS:
        return None
    if digits == 7:
        years, day_numbers = np.divmod(numbers, 1000)
        days = calendar_days(years, np.ones_like(years), np.ones_like(years)) + pd.to_timedelta(day_numbers - 1, "D")
        return _nanoseconds(days.where(days.dt.year == years))
    if digits == 10 and numbers.min() < _FIRST_FUTURE_EPOCH:
        return None
    in_full = (100 * numbers + 1) * 10**6 if digits == 6 else numbers * 10 ** (14 - digits)
    month, day, hour, minute, second = (in_full // 10**place % 100 for place in (8, 6, 4, 2, 0))
    if hour.max() > 24 or minute.max() > 59 or second.max() > 59:
        return None
    midnights = _nanoseconds(calendar_days(in_full // 10**10, month, day))
    return None if midnights is None else midnights + (3600 * hour + 60 * minute + second) * SECOND


def _in_another_order(numbers: Integers, digits: int, date_order: str | None) -> PackedDates | None:
    """Such as YYMMDD or DDMMYYYY, which only --date-order can tell apart."""
    leading, last = np.divmod(numbers, 10 ** (digits - 4))
    fields = leading // 100, leading % 100, last
    readings = {order: _nanoseconds(days_in_order(fields, order)) for order in ("ymd", "dmy", "mdy")}
    possible = {order: dates for order, dates in readings.items() if dates is not None}
    if date_order in possible:
        return PackedDates(possible[date_order], "day")
    if possible:
        raise InputError(
            f"{numbers[0]} may be a date without separators. If so, give --date-order {' or '.join(possible)}; "
            "if it is a plain number, give --time-unit"
        )
    return None
