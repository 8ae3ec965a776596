"""A model's time t: its unit, and the instant at which it is zero."""

from dataclasses import dataclass, replace
from datetime import timedelta

import numpy as np
import pandas as pd

from mcfilter.clock import dates as calendar
from mcfilter.clock.dates import Dates
from mcfilter.clock.units import BUSINESS_DAY, DAY, MONTHS, NANOSECONDS, SECOND, ratio
from mcfilter.errors import InputError
from mcfilter.trace.types import Floats, Integers

Duration = timedelta | np.timedelta64
# A time from the year 1973 to 2255 reads, in each unit, as a number in a range of its own.
_EPOCH_SECONDS = (1e8, 9e9)
_EPOCH_UNITS = ("s", "ms", "us", "ns")


def epoch_unit(number: float) -> str | None:
    """The unit in which this number could be a time since 1970."""
    low, high = _EPOCH_SECONDS
    return next((unit for unit in _EPOCH_UNITS if low <= number * NANOSECONDS[unit] / SECOND < high), None)


def _is_whole(number: float) -> bool:
    return number > 0.5 and abs(number - round(number)) < 1e-6


@dataclass(frozen=True)
class Clock:
    """Turns dates and durations into a model's time, and back."""

    stated_unit: str | None = None
    origin: pd.Timestamp | None = None  # None until the first date is met
    period: float | None = None  # of a transition, in this unit
    reads_epochs: bool = True  # False where a large number is t itself, and no time since 1970

    @property
    def unit(self) -> str:
        return self.stated_unit or "s"

    @property
    def is_calendar(self) -> bool:
        return self.unit not in NANOSECONDS

    @property
    def steps_by_days(self) -> bool:
        """Whether a transition takes whole days, so that a day of 23 or 25 hours is one step like any other."""
        return not self.is_calendar and _is_whole((self.period or 0.0) * NANOSECONDS[self.unit] / DAY)

    def anchored_at(self, first: pd.Timestamp) -> "Clock":
        """With this as its origin, unless it has one."""
        return self if self.origin is not None else replace(self, origin=first)

    def epoch_unit_of(self, first_number: float) -> str | None:
        """The unit in which times that begin with this number count from 1970. None if they are t itself."""
        unit = epoch_unit(first_number) if self.reads_epochs else None
        if unit is None:
            return None
        if self.unit in _EPOCH_UNITS[1:] and unit != self.unit:
            return None  # in so short a unit, t itself soon grows that large
        if self.origin is not None and self.unit == unit and first_number * NANOSECONDS[unit] < self.origin.value / 2:
            return None  # as a date it would lie decades before the origin
        return unit

    def reads_as_year(self, number: float) -> bool:
        """Whether this is a year of the calendar, since no model counts so many years from its origin."""
        return self.unit == "year" and self.origin is not None and self.reads_epochs and 1678 < number < 2261

    def times_of_years(self, years: Floats) -> Floats:
        """From years of the calendar, in which a month is a twelfth. The unit is a number of months."""
        assert self.origin is not None
        first_of_1970 = replace(self, origin=pd.Timestamp(0))
        return self.converted(years - 1970, "year") - first_of_1970.time_of(self.origin)

    def converted(self, durations: Floats, unit: str) -> Floats:
        """From another unit to this one."""
        factor = ratio(unit, self.unit)
        return durations if factor == 1 else durations * factor.numerator / factor.denominator

    def length_of(self, duration: Duration) -> float:
        try:
            nanoseconds = pd.Timedelta(duration).as_unit("ns").value
        except (ValueError, AttributeError):
            raise InputError(f"{duration!r} has no fixed length; give a number or a date") from None
        if self.is_calendar:
            raise InputError(f"a {self.unit} has no fixed length, so give a number or a date in place of {duration!r}")
        return float(nanoseconds / NANOSECONDS[self.unit])

    def time_of(self, timestamp: pd.Timestamp) -> float:
        return float(self.times_of(Dates.of(timestamp))[0])

    def times_of(self, dates: Dates) -> Floats:
        """The model's time at each date."""
        assert self.origin is not None
        origin = Dates.of(self.origin)
        if self.unit in MONTHS:
            return self._months(origin.local, dates.local) / MONTHS[self.unit]
        if self.unit == BUSINESS_DAY:
            days = calendar.business_days_between(int(origin.local[0]), dates.local)
            if _is_whole(self.period or 0.0):
                return days.astype(float)
            return np.asarray(days + (dates.local % DAY - origin.local % DAY) / DAY, float)
        seconds = calendar.seconds_between(int(origin.utc[0]), dates.utc)
        if self.steps_by_days:
            on_the_wall = calendar.seconds_between(int(origin.local[0]), dates.local)
            seconds = np.where(dates.utc % DAY == origin.utc % DAY, seconds, on_the_wall)
        return self.converted(seconds, "s")

    def _months(self, origin: Integers, local: Integers) -> Floats:
        """For a transition, any date of a period stands for that period. Under a drift, parts of a month count."""
        for months in (MONTHS[self.unit], 1):
            if _is_whole((self.period or 0.0) * MONTHS[self.unit] / months):
                periods = calendar.month_numbers(local) // months - calendar.month_numbers(origin) // months
                return (periods * months).astype(float)
        return calendar.months_between(int(origin[0]), local)

    def dates_after(self, dates: Dates, durations: Floats) -> Dates:
        """The instants that lie these durations after the last of the dates, in its zone."""
        last = int(dates.local[-1])
        if self.unit in MONTHS:
            are_month_ends = bool(calendar.is_month_end(dates.local).all())
            days = calendar.months_later(last, durations * MONTHS[self.unit], are_month_ends)
            nanoseconds = days * DAY
        elif self.unit == BUSINESS_DAY:
            nanoseconds = calendar.business_days_later(last, durations) * DAY
        else:
            nanoseconds = durations * NANOSECONDS[self.unit]
        if max(nanoseconds.max(), int(dates.utc[-1]) + nanoseconds.max()) >= 2**63 - DAY:
            raise InputError(f"{calendar.OUT_OF_RANGE}, so the forecast is too long")
        later = dates.utc[-1] + np.rint(nanoseconds).astype(np.int64)
        return Dates(later, np.full(len(later), dates.offsets[-1]))
