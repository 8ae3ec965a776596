"""A column of times as seconds, with nothing lost to rounding."""

import math
import warnings
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mcfilter.errors import InputError
from mcfilter.readers import dates
from mcfilter.readers.cells import NUMBER, empty, is_text, matching, numbers, plain_numbers
from mcfilter.readers.dates import Integers
from mcfilter.readers.options import TIME_UNITS, Reading
from mcfilter.readers.table import Column
from mcfilter.readers.units import time_unit

Floats = NDArray[np.float64]
# A time from the year 1973 to 2255 reads, in each unit, as a number in a range of its own.
_EPOCH_SECONDS = (1e8, 9e9)
# A spreadsheet counts days, to the millisecond. These are the years 1990 and 2050.
_SERIAL_DAYS, _SERIAL_DAY_OF_1970 = (32874, 54789), 25569
_FEWEST_ROWS_TO_SNAP = 8
_FEWEST_TICKS_TO_SNAP = 3


class Clock(NamedTuple):
    seconds: Floats  # as written; or, for dates and epoch times, from the earliest row
    stamps: Integers | None = None  # nanoseconds since 1970
    tick: float = 0.0  # the resolution of the source's number format, where that is coarser than its digits


def epoch_unit(value: float) -> str | None:
    low, high = _EPOCH_SECONDS
    return next((unit for unit in ("s", "ms", "us", "ns") if low <= value * TIME_UNITS[unit] / 1e9 < high), None)


def read_clock(column: Column, mark: str | None, rows: Integers, reading: Reading) -> Clock:
    cells = column.cells
    if len(blank := np.flatnonzero(empty(cells))):
        raise InputError(f"row {rows[blank[0]]} has a value but no time. Mend it, or give --rate instead")
    if pa.types.is_timestamp(cells.type):
        return _from_stamps(cells.cast(pa.timestamp("ns", cells.type.tz)).cast(pa.int64()).to_numpy())
    if pa.types.is_duration(cells.type):
        return Clock(cells.cast(pa.duration("ns")).cast(pa.int64()).to_numpy() / 1e9)
    if is_text(cells) and dates.is_date(cells[0].as_py()):
        nanoseconds, is_dated = dates.nanoseconds(cells, rows, reading.date_order)
        return _from_stamps(nanoseconds) if is_dated else _from_stamps(nanoseconds)._replace(stamps=None)

    if is_text(cells):
        cells = plain_numbers(cells, mark, rows)
        if len(wrong := np.flatnonzero(~matching(cells, NUMBER))):
            raise InputError(
                f"row {rows[wrong[0]]} holds {column.cells[wrong[0]].as_py()[:60]!r}, which is not a time. "
                "Mend it; or if the data begin further down, give --header-row"
            )
    values = numbers(cells, ".", rows, ())
    stated, implied = reading.time_unit or time_unit(column.unit), epoch_unit(values.min())
    if stated is None and column.unit and not implied and column.unit.lower() not in ("-", "utc"):
        raise InputError(f"its unit {column.unit!r} is not one of {', '.join(TIME_UNITS)}; give --time-unit")
    if _SERIAL_DAYS[0] < values.min() and values.max() < _SERIAL_DAYS[1]:
        if stated == "d":
            return _from_stamps(np.rint((values - _SERIAL_DAY_OF_1970) * 86_400_000).astype(np.int64) * 10**6)
        if stated is None:
            _doubt_seconds(values)
    unit = stated or implied or "s"
    scale = TIME_UNITS[unit]
    if implied != unit or epoch_unit(values.max()) != unit:
        spacing = float(np.spacing(np.float32(np.abs(values).max()))) if cells.type == pa.float32() else 0.0
        return Clock(values if unit == "s" else values * scale / 1e9, tick=spacing * scale / 1e9)
    if stated is None and unit != "s":
        warnings.warn(
            f"column {column.header!r} is read as {unit} since 1970; --time-unit overrides that", stacklevel=2
        )
    return _from_epoch(cells, values, scale)


def _doubt_seconds(values: Floats) -> None:
    """Seconds since midnight look like serial dates, but seldom come a thousand to the second."""
    doubt = f"{values[0]:.12g} may be seconds, or a spreadsheet's date in days"
    if len(values) > 1 and np.median(np.abs(np.diff(values))) < 0.0009:
        raise InputError(f"{doubt}. Give --time-unit s or --time-unit d")
    warnings.warn(f"the time {doubt}; it is read as seconds unless you give --time-unit d", stacklevel=2)


def _from_epoch(cells: pa.Array, values: Floats, scale: int) -> Clock:
    """A float holds an epoch time to a quarter of a microsecond only, so the digits are read as whole numbers."""
    if pa.types.is_integer(cells.type):
        return _from_stamps(cells.cast(pa.int64()).to_numpy() * scale)
    tick = 2 * float(np.spacing(values.max())) * scale / 1e9
    if not is_text(cells) or not matching(cells, r"^[0-9]+(\.[0-9]*)?$").all():
        cells = pa.array([np.format_float_positional(value) for value in values])
    parts = pc.extract_regex(cells, r"(?P<whole>[0-9]+)\.?(?P<fraction>[0-9]{0,9})")
    whole = pc.struct_field(parts, "whole").cast(pa.int64()).to_numpy()
    fraction = pc.utf8_rpad(pc.struct_field(parts, "fraction"), 9, "0").cast(pa.int64()).to_numpy()
    # Up to 17 significant digits may well have been a float once.
    was_float = pc.max(pc.utf8_length(cells)).as_py() <= 18
    return _from_stamps(whole * scale + fraction * scale // 10**9)._replace(tick=tick if was_float else 0.0)


def _from_stamps(stamps: Integers) -> Clock:
    return Clock((stamps - stamps.min()) / 1e9, stamps)


def regular_times(clock: Clock) -> tuple[Floats, Fraction] | None:
    """The even grid, gaps allowed, of which these sorted times are the rounding, if there is one; and its rate."""
    seconds = clock.seconds
    if len(seconds) < _FEWEST_ROWS_TO_SNAP or not (steps := np.diff(seconds))[steps > 0].size:
        return None
    digits = next((n for n in range(10) if np.abs(seconds * 10**n - np.rint(seconds * 10**n)).max() < 1e-3), None)
    tick = max(0.0 if digits is None else 10.0**-digits, clock.tick)
    shortest = steps[steps > 0].min()
    if not tick or shortest < (_FEWEST_TICKS_TO_SNAP - 0.5) * tick:
        return None
    period = steps[(steps > 0) & (steps < shortest + 2.5 * tick)].mean()
    counts = np.concatenate([[0], np.cumsum(np.rint(steps / period))])
    elapsed = seconds - seconds[0]
    if np.ptp(elapsed - counts * elapsed[-1] / counts[-1]) < 1e-3 * tick:
        return None  # even already
    if counts[-1] > 3 * len(seconds) and np.mean(steps < 1.5 * period) < 0.5:
        return None  # so sparse a grid would fit anything
    slack = 1.001 * tick
    low, high = counts[-1] / (elapsed[-1] + slack), counts[-1] / (elapsed[-1] - slack)
    for rate in _simple_rates(low, high):
        offsets = seconds - counts / float(rate)
        if np.ptp(offsets) <= slack:
            # Of the starts that fit: a whole number of periods, the first time as written, or the middle.
            periods = round(seconds[0] * rate)
            if np.abs(offsets - float(periods / rate)).max() <= (slack if clock.stamps is not None else slack / 2):
                return (periods + counts) * rate.denominator / rate.numerator, rate
            start = (
                seconds[0] if np.abs(offsets - seconds[0]).max() <= slack / 2 else (offsets.min() + offsets.max()) / 2
            )
            return start + counts * rate.denominator / rate.numerator, rate
    return None


def _simple_rates(low: float, high: float) -> list[Fraction]:
    """Rates between these that an instrument might have: n/d for small d, the 1000/1001 of video, or a whole period."""
    middle = (low + high) / 2
    rates = [Fraction(round(middle * denominator), denominator) for denominator in range(1, 11)]
    rates.append(Fraction(round(middle * 1.001) * 1000, 1001))
    rates += [1 / Fraction(f"{1 / middle:.{digits}g}") for digits in (1, 2, 3)]
    return [rate for rate in rates if low <= rate <= high and math.isfinite(rate)]
