"""The part of a range beside one of its ends, or beside 0, where an even search cannot tell values apart."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from mcfilter.filters.specs import Range

NEAR = 0.03  # of a range; an even search resolves about a tenth of this
_FIRST_SHARE = 0.1  # of a range
_MOST_DECADES = 16  # which is all that a double resolves


class Side(NamedTuple):
    """The values on one side of `origin`, which is 0 or an end of the range `whole`."""

    whole: Range
    origin: float
    direction: int  # 1 for the values above it, and -1 for those below

    @property
    def length(self) -> float:
        return abs((self.whole.high if self.direction > 0 else self.whole.low) - self.origin)

    def value(self, distance: float) -> float:
        """So far from the origin, to three digits of that distance."""
        digits = 0 if self.whole.is_whole else 2 - math.floor(math.log10(distance))
        value = float(round(self.origin + self.direction * distance, digits))
        return min(max(value, self.whole.low), self.whole.high)

    def distance(self, value: float) -> float:
        """It is negative for a value on the other side."""
        return self.direction * (value - self.origin)

    def is_near(self, value: float) -> bool:
        return 0 <= self.direction * (self.whole.share(value) - self.whole.share(self.origin)) < NEAR

    def decades(self) -> Iterator[float]:
        """Values that approach the origin, each ten times nearer than the one before."""
        first = self.distance(self.whole.at(self.whole.share(self.origin) + self.direction * _FIRST_SHARE))
        for decade in range(_MOST_DECADES if first > 0 else 0):
            value = self.value(first / 10**decade)
            if value == self.origin:
                return
            yield value


class LogarithmicSide(NamedTuple):
    """Stands in for a Range, and is even in the logarithm of the distance from a side's origin."""

    side: Side
    nearest: float
    farthest: float

    def at(self, share: float) -> float:
        return self.side.value(self.nearest * (self.farthest / self.nearest) ** share)

    def share(self, value: float) -> float:
        distance = min(max(self.side.distance(value), self.nearest), self.farthest)
        return math.log(distance / self.nearest) / math.log(self.farthest / self.nearest)


def sides_to_search(whole: Range, best: float) -> list[Side]:
    """Both sides of 0, where a range spans every decade; and the side of an end that the `best` value is near."""
    sides = []
    if whole.low <= 0 < whole.high:
        sides.append(Side(whole, 0.0, 1))
    if whole.low < 0 <= whole.high:
        sides.append(Side(whole, 0.0, -1))
    ends = (Side(whole, whole.low, 1), Side(whole, whole.high, -1))
    return sides + [end for end in ends if end.origin != 0 and end.is_near(best)]


def around(side: Side, value: float, factor: float) -> LogarithmicSide:
    """The values that are up to `factor` times nearer to the origin than this one, or farther from it."""
    distance = side.distance(value)
    return LogarithmicSide(side, distance / factor, min(distance * factor, side.length))
