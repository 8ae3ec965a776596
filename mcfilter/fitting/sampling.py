"""How often a recording's sensors and inputs were sampled, in the terms of a study's keys."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcfilter.trace.types import Floats

_JITTER = 0.1  # of an interval, within which samples count as evenly spaced
_MOST_PARTS = 100
_ON_THE_GRID = 0.01  # of an interval
_FEWEST_LOST = 0.02  # of the samples, below which the losses are not worth simulating


class Sampling(NamedTuple):
    interval: float
    missing: float  # the probability that a sample is lost
    is_even: bool  # or else the interval is only a typical one


def sampling_of(series: Sequence[Floats]) -> Sampling | None:
    """From the times of one signal's samples, in each recording. None if no recording has two of them.

    Recordings at other rates than the first one's play no part.
    """
    gaps = [np.diff(np.unique(times)) for times in series]
    rates = [(each, found.interval) for each in gaps if (found := _from_gaps(each))]
    alike = [each for each, interval in rates if abs(interval / rates[0][1] - 1) < _JITTER]
    return _from_gaps(np.concatenate([np.zeros(0), *alike]))


def _from_gaps(gaps: Floats) -> Sampling | None:
    """Where every gap is a whole number of the shortest, and that is a common one, the longer ones are lost samples."""
    if not len(gaps):
        return None
    shortest = np.median(gaps[gaps < (1 + 3 * _JITTER) * gaps.min()])
    multiples = np.rint(gaps / shortest)
    values, counts = np.unique(multiples, return_counts=True)
    if np.abs(gaps / shortest - multiples).max() > 2 * _JITTER or values[counts.argmax()] > 2 or values[0] != 1:
        return Sampling(_tidy(np.median(gaps)), 0.0, is_even=False)
    missing = 1 - len(gaps) / float(multiples.sum())
    return Sampling(_tidy(gaps.sum() / multiples.sum()), round(missing, 3) if missing >= _FEWEST_LOST else 0.0, True)


def interval_of_changes(offsets: Floats, interval: float) -> float:
    """The longest interval, of this one or a shorter, of which each of these times since the start is a multiple.

    If there is none of any use, it is one so short that rounding the times to it does not matter.
    """
    shortest = min(interval, np.diff(np.unique(np.append(0.0, offsets))).min(initial=interval))
    for candidate in (interval, *(shortest / parts for parts in range(1, _MOST_PARTS + 1))):
        if np.abs(offsets / candidate - np.rint(offsets / candidate)).max(initial=0.0) < _ON_THE_GRID:
            return _tidy(candidate)
    return _tidy(shortest / _MOST_PARTS)


def _tidy(interval: float) -> float:
    return float(f"{interval:.12g}")
