"""The mean of a cloud of angles."""

from collections.abc import Callable
from typing import Any

from mcfilter.trace.arrays import elementwise
from mcfilter.trace.elementary import atan2, cos, exp, sin, sqrt, wrap
from mcfilter.trace.graph import Scalar, if_less, where


def centred_angles(angles: Any, average: Callable[[Any], Any], variances: Any = 0.0) -> tuple[Any, Any]:
    """Their mean, and each one's departure from it. `average` sums over the cloud, whose points may have variances.

    Points whole turns apart count as one place. But one hump that is wider than the circle has no such place, and is
    left on the line, so that an angle which nothing observes keeps its variance.
    """
    plain = average(angles)
    damping = elementwise(lambda variance: exp(-0.5 * variance), variances)
    sine, cosine = elementwise(sin, angles), elementwise(cos, angles)
    east, north = average(cosine * damping), average(sine * damping)
    doubled = (average(part * damping**4) for part in (cosine * cosine - sine * sine, 2.0 * sine * cosine))
    is_hump = elementwise(_is_one_wide_hump, east, north, *doubled, average((angles - plain) ** 2 + variances))
    # Start from the circular mean, in the turn of the plain one, and average the departures from that.
    anchor = elementwise(lambda mean, x, y: mean + wrap(atan2(y, x) - mean), plain, east, north)
    mean = elementwise(where, is_hump, plain, anchor + average(elementwise(wrap, angles - anchor)))
    return mean, elementwise(lambda flag, gap: where(flag, gap, wrap(gap)), is_hump, angles - mean)


def _is_one_wide_hump(east: Scalar, north: Scalar, east2: Scalar, north2: Scalar, variance: Scalar) -> Scalar:
    """Whether the first two circular moments are as weak as a normal of that variance would leave them."""
    first, second = sqrt(east * east + north * north), east2 * east2 + north2 * north2
    return if_less(first, 0.75, if_less(first, exp(-0.5 * variance) + 0.25, if_less(second, 0.2, 1.0, 0.0), 0.0), 0.0)
