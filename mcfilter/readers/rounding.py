"""Restoring an even clock from times that were written with too few digits, such as 0.033, 0.067 and 0.100."""

from fractions import Fraction

import numpy as np

from mcfilter.readers.times import WrittenTimes
from mcfilter.trace.types import Floats

_FEWEST_ROWS_TO_SNAP = 8
_FEWEST_TICKS_TO_SNAP = 3


def regular_times(written: WrittenTimes) -> tuple[Floats, Fraction] | None:
    """The even grid, gaps allowed, of which these sorted times are the rounding, if there is one; and its rate."""
    times = written.numbers
    if len(times) < _FEWEST_ROWS_TO_SNAP or not (steps := np.diff(times))[steps > 0].size:
        return None
    digits = next((n for n in range(10) if np.abs(times * 10**n - np.rint(times * 10**n)).max() < 1e-3), None)
    tick = max(0.0 if digits is None else 10.0**-digits, written.tick)
    shortest = steps[steps > 0].min()
    if not tick or shortest < (_FEWEST_TICKS_TO_SNAP - 0.5) * tick:
        return None
    period = steps[(steps > 0) & (steps < shortest + 2.5 * tick)].mean()
    counts = np.concatenate([[0], np.cumsum(np.rint(steps / period))])
    elapsed = times - times[0]
    if np.ptp(elapsed - counts * elapsed[-1] / counts[-1]) < 1e-3 * tick:
        return None  # even already
    if counts[-1] > 3 * len(times) and np.mean(steps < 1.5 * period) < 0.5:
        return None  # so sparse a grid would fit anything
    slack = 1.001 * tick
    low, high = counts[-1] / (elapsed[-1] + slack), counts[-1] / (elapsed[-1] - slack)
    for rate in _simple_rates(low, high):
        offsets = times - counts / float(rate)
        if np.ptp(offsets) <= slack:
            # Of the starts that fit: a whole number of periods, the first time as written, or the middle.
            periods = round(times[0] * rate)
            if np.abs(offsets - float(periods / rate)).max() <= (slack if written.dates is not None else slack / 2):
                return (periods + counts) * rate.denominator / rate.numerator, rate
            start = times[0] if np.abs(offsets - times[0]).max() <= slack / 2 else (offsets.min() + offsets.max()) / 2
            return start + counts * rate.denominator / rate.numerator, rate
    return None


def _simple_rates(low: float, high: float) -> list[Fraction]:
    """Rates between these that an instrument might have: n/d for small d, the 1000/1001 of video, or a whole period."""
    middle = (low + high) / 2
    rates = [Fraction(round(middle * denominator), denominator) for denominator in range(1, 11)]
    rates.append(Fraction(round(middle * 1.001) * 1000, 1001))
    rates += [1 / Fraction(f"{1 / middle:.{digits}g}") for digits in (1, 2, 3)]
    return [rate for rate in rates if low <= rate <= high]
