"""The coordinates in which a fit searches: the logarithm of each positive parameter, and each free one as it is."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mcfilter.trace.types import Floats, Mask

LogLikelihoods = Callable[[Floats], Floats]  # from points [B, P] to the log-likelihood at each, [B]

FLAT = 1e-3  # a change of the log-likelihood that tells nothing
SAME = 1e-6  # two log-likelihoods that differ by less are equal but for rounding
DECADES = 40  # how many powers of ten a start may lie from the right size, in either direction
_LARGEST_LOGARITHM = 690.0


@dataclass(frozen=True)
class Coordinates:
    """Converts between the parameters' values and points of the search."""

    is_positive: Mask

    def values(self, points: Floats) -> Floats:
        return np.where(self.is_positive, np.exp(points.clip(-_LARGEST_LOGARITHM, _LARGEST_LOGARITHM)), points)

    def point(self, values: Floats) -> Floats:
        return np.where(self.is_positive, np.log(np.where(self.is_positive, values, 1.0)), values)

    def slopes(self, point: Floats) -> Floats:
        """The derivative of each value by its coordinate."""
        return np.where(self.is_positive, self.values(point), 1.0)


def at_every_size(point: Floats, index: int, anchor: float, is_logarithm: bool) -> Floats:
    """Copies of `point`, [B, P], in which one parameter is its anchor times each power of ten.

    A free parameter takes both signs, and an anchor of zero counts as one. The sizes nearest the anchor come first.
    """
    powers = np.array(sorted(range(-DECADES, DECADES + 1), key=abs), float)
    if is_logarithm:
        entries = anchor + math.log(10) * powers
    else:
        entries = np.outer([1, -1], (anchor or 1.0) * 10.0**powers).ravel()
    points = np.tile(point, (len(entries), 1))
    points[:, index] = entries
    return points
