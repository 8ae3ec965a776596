"""Differences and means of angles."""

from collections.abc import Callable, Sequence

import numpy as np

from mcfilter.trace import elementary
from mcfilter.trace.types import Floats
from mcfilter.trace.ufuncs import broadcasting

wrap = broadcasting(elementary.wrap)

# Limits on the lengths of the circular moments, under which points count as one wide hump. The last is on a square.
_WEAK_FIRST_MOMENT = 0.75
_ABOVE_A_NORMAL = 0.25
_WEAK_SECOND_MOMENT = 0.2


def wrapped(difference: Floats, angles: Sequence[int]) -> Floats:
    """With these entries of its last axis wrapped."""
    if not len(angles):
        return difference
    return np.where(np.isin(np.arange(difference.shape[-1]), angles), wrap(difference), difference)


def centred_angles(
    angles: Floats, average: Callable[[Floats], Floats], variances: Floats | float = 0.0
) -> tuple[Floats, Floats]:
    """Their mean, and each one's departure from it. `average` sums over the cloud, whose points may have variances.

    Points whole turns apart count as one place. But one hump that is wider than the circle has no such place, and is
    left on the line, so that an angle which nothing observes keeps its variance. It is known by its first two circular
    moments, which are as weak as a normal of its variance would leave them.
    """
    plain, damping, sine, cosine = average(angles), np.exp(-0.5 * variances), np.sin(angles), np.cos(angles)
    east, north = average(cosine * damping), average(sine * damping)
    doubled = average((cosine * cosine - sine * sine) * damping**4), average(2.0 * sine * cosine * damping**4)
    first_length = np.sqrt(east * east + north * north)
    second_length_squared = doubled[0] ** 2 + doubled[1] ** 2
    as_normal = np.exp(-0.5 * average((angles - plain) ** 2 + variances))
    is_first_weak = (first_length < _WEAK_FIRST_MOMENT) & (first_length < as_normal + _ABOVE_A_NORMAL)
    is_wide_hump = is_first_weak & (second_length_squared < _WEAK_SECOND_MOMENT)
    # Start from the circular mean, in the turn of the plain one, and average the departures from that.
    anchor = plain + wrap(np.arctan2(north, east) - plain)
    mean = np.where(is_wide_hump, plain, anchor + average(wrap(angles - anchor)))
    return mean, np.where(is_wide_hump, angles - mean, wrap(angles - mean))


def centred(
    points: Floats, average: Callable[[Floats], Floats], angles: Sequence[int], variances: Floats | None = None
) -> tuple[Floats, Floats]:
    """The mean of a cloud whose last axis is the states, and the anomalies: each point's departure from it."""
    mean = average(points)
    if not len(angles):
        return mean, points - mean
    own, mean, anomalies = list(angles), mean.copy(), points - mean
    spread = 0.0 if variances is None else variances[..., own]
    mean[own], anomalies[..., own] = centred_angles(points[..., own], average, spread)
    return mean, anomalies
