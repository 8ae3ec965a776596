"""The log density of one sensor's sample y about its mean h, for each kind of sensor.

Each takes y, h, the kind's own number (dof, size or trials) and R. Where h is out of its range the result is NaN.
"""

import math
from collections.abc import Callable

from mcfilter.trace.elementary import log, log1p, sqrt
from mcfilter.trace.graph import if_at_most, if_less
from mcfilter.trace.special import log_gamma
from mcfilter.trace.types import Scalar


def _times_log(count: Scalar, value: Scalar) -> Scalar:
    """With 0 log 0 = 0."""
    return if_less(0.0, count, count * log(value), if_at_most(0.0, value, 0.0, math.nan))


def _gaussian(y: Scalar, h: Scalar, _: Scalar, R: Scalar) -> Scalar:
    return -0.5 * ((y - h) ** 2 / R + log(R * math.tau))


def _student(y: Scalar, h: Scalar, dof: Scalar, R: Scalar) -> Scalar:
    constant = log_gamma(0.5 * (dof + 1.0)) - log_gamma(0.5 * dof) - 0.5 * log(dof * R * math.pi)
    return constant - 0.5 * (dof + 1.0) * log1p((y - h) ** 2 / (dof * R))


def _laplace(y: Scalar, h: Scalar, _: Scalar, R: Scalar) -> Scalar:
    return -abs(y - h) / sqrt(R) - 0.5 * log(4.0 * R)


def _poisson(y: Scalar, h: Scalar, *_: Scalar) -> Scalar:
    return _times_log(y, h) - h - log_gamma(y + 1.0)


def _negative_binomial(y: Scalar, h: Scalar, size: Scalar, _: Scalar) -> Scalar:
    ways = log_gamma(y + size) - log_gamma(size) - log_gamma(y + 1.0)
    return ways + _times_log(y, h / (h + size)) - size * log1p(h / size) + if_at_most(0.0, h, 0.0, math.nan)


def _binomial(y: Scalar, h: Scalar, trials: Scalar, _: Scalar) -> Scalar:
    ways = log_gamma(trials + 1.0) - log_gamma(y + 1.0) - log_gamma(trials - y + 1.0)
    per_trial = if_less(0.0, trials, 1.0 / trials, 0.0)
    return if_at_most(
        y, trials, ways + _times_log(y, h * per_trial) + _times_log(trials - y, (trials - h) * per_trial), -math.inf
    )


LOG_DENSITIES: dict[str, Callable[[Scalar, Scalar, Scalar, Scalar], Scalar]] = {
    "gaussian": _gaussian,
    "student": _student,
    "laplace": _laplace,
    "poisson": _poisson,
    "negative-binomial": _negative_binomial,
    "binomial": _binomial,
}
