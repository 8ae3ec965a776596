"""The arguments of a live step, as the plain numbers that the filter takes."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import TypeAlias, TypeGuard

import numpy as np
import pandas as pd

from mcfilter.clock.clock import Clock, Duration
from mcfilter.clock.dates import DateLike, as_timestamp
from mcfilter.clock.units import NANOSECONDS, ratio
from mcfilter.errors import InputError
from mcfilter.readers.header import folded
from mcfilter.trace.types import Floats

Time: TypeAlias = float | DateLike | Duration
Values: TypeAlias = Sequence[float] | Floats | Mapping[str, float] | pd.Series
_DIGITS_OF_AN_EPOCH = {"s": 6, "ms": 3, "us": 0, "ns": 0}  # after the point, which a float can still hold


@dataclass(frozen=True)
class LiveClock:
    """The study's clock, and what the first step's time has shown about the rest."""

    clock: Clock
    epoch_unit: str | None = None  # where plain numbers count from 1970
    is_dated: bool = False
    takes_numbers_as_t: bool = True  # and not as times since 1970, or as years

    def begun_at(self, time: Time) -> "LiveClock":
        if _is_date(time):
            return replace(self, clock=self.clock.anchored_at(as_timestamp(time)), is_dated=True)
        if _is_number(time) and (unit := self.clock.epoch_unit_of(float(time))):
            return LiveClock(self.clock.anchored_at(_since_1970(time, unit)), unit, True, takes_numbers_as_t=False)
        if _is_number(time) and self.clock.reads_as_year(time):
            return replace(self, takes_numbers_as_t=False)
        return self

    def model_time(self, time: Time) -> float:
        if isinstance(time, timedelta | np.timedelta64):
            return self.clock.length_of(time)
        if _is_date(time):
            if self.clock.origin is None:
                raise InputError("the first time was a number, so a date has no place; give the study a clock.origin")
            return self.clock.time_of(as_timestamp(time))
        if not _is_number(time):
            raise InputError(f"the time must be a finite number or a date, not {time!r}")
        if self.takes_numbers_as_t:
            return float(time)
        if self.epoch_unit is None:
            return float(self.clock.times_of_years(np.array(time, float)))
        if self.clock.is_calendar or self.clock.steps_by_days:
            return self.clock.time_of(_since_1970(time, self.epoch_unit))
        assert self.clock.origin is not None
        elapsed = _nanoseconds(time, self.epoch_unit) - self.clock.origin.value
        return float(elapsed / ratio(self.clock.unit, "ns").numerator)


def _is_date(time: object) -> TypeGuard[DateLike]:
    return isinstance(time, date | np.datetime64 | pd.Period | str)


def _is_number(time: object) -> TypeGuard[float]:
    if isinstance(time, np.timedelta64) or not isinstance(time, int | float | np.integer | np.floating):
        return False
    return math.isfinite(time)


def _nanoseconds(number: float, unit: str) -> int:
    """With the digits that were meant, and without the float's own rounding."""
    whole = math.floor(number)
    fraction = round(float(number - whole), _DIGITS_OF_AN_EPOCH[unit])
    return whole * NANOSECONDS[unit] + round(fraction * NANOSECONDS[unit])


def _since_1970(number: float, unit: str) -> pd.Timestamp:
    if not abs(nanoseconds := _nanoseconds(number, unit)) < 2**63:
        raise InputError(f"the first time was in {unit} since 1970, and {number} cannot be")
    return pd.Timestamp(nanoseconds)


def _by_label(what: str, labelled: Mapping[str, float] | pd.Series, names: Sequence[str]) -> list[float]:
    """As a recording's columns are taken: by name where they have the model's names, and otherwise in order."""
    values = {folded(str(label)): value for label, value in labelled.items()}
    wanted = [folded(name) for name in names]
    if len(values) == len(labelled) and set(wanted) <= set(values):
        return [values[name] for name in wanted]
    if isinstance(labelled, Mapping) and set(values) <= set(wanted):
        return [values.get(name, math.nan) for name in wanted]
    labels = [folded(str(label)) for label, _ in labelled.items()]
    is_in_place = all(label == name or label not in wanted for label, name in zip(labels, wanted, strict=False))
    if isinstance(labelled, Mapping) or not is_in_place:
        given = ", ".join(str(label) for label, _ in labelled.items())
        raise InputError(f"{what} are labelled {given[:200]}, and the model has {', '.join(names[:8])}")
    return list(labelled)


def checked_values(what: str, values: Values | float, names: Sequence[str]) -> Floats:
    """NaN wherever one is missing, which a mask, None or pandas' NA may say too."""
    if isinstance(values, Mapping | pd.Series):
        values = _by_label(what, values, names)
    try:
        if isinstance(values, list | tuple):
            values = [math.nan if value is pd.NA or value is np.ma.masked else value for value in values]
        if np.iscomplexobj(values) or np.asarray(values).dtype.kind in "mM":
            raise TypeError
        array: Floats = np.atleast_1d(np.ma.filled(np.ma.array(values, float), np.nan))
    except (TypeError, ValueError):
        raise InputError(f"{what} must be real numbers, not {str(values)[:80]}") from None
    if array.shape != (len(names),):
        raise InputError(
            f"{what} need the length {len(names)}, for {', '.join(names[:8]) or 'none'}, not the shape {array.shape}"
        )
    if np.isinf(array).any():
        raise InputError(f"{what} must be finite, or NaN for one that is missing, not {array.tolist()}")
    return array.copy()
