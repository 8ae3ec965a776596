"""The date at a time t, by pandas' own offsets."""

from datetime import datetime

import pandas as pd

ORIGIN = datetime(2024, 3, 1)  # a Friday, and the day after a leap day
NANOSECONDS = {unit: pd.Timedelta(1, unit).value for unit in ("ns", "us", "ms", "s", "min", "h", "day")}
NANOSECONDS["week"] = 7 * NANOSECONDS["day"]
_PERIODS = {
    "month": pd.DateOffset(months=1),
    "quarter": pd.DateOffset(months=3),
    "year": pd.DateOffset(years=1),
    "business-day": pd.offsets.BusinessDay(),
}
CALENDAR_UNITS = tuple(_PERIODS)


def date_of(time: float, unit: str) -> pd.Timestamp:
    """To the microsecond. In a calendar unit the time must be a whole number."""
    if unit in _PERIODS:
        return pd.Timestamp(ORIGIN) + round(time) * _PERIODS[unit]
    return pd.Timestamp(ORIGIN) + pd.Timedelta(microseconds=round(time * NANOSECONDS[unit] / 1000))
