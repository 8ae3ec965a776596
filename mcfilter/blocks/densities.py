"""The log density of one sensor's sample y about its mean h, for each kind of sensor.

Each takes y, h, the kind's own number (dof, size or trials) and R. Where h is out of its range the result is NaN.

Log gammas of large numbers are never subtracted, since they would cancel. Their leading terms are gathered into
deviances, which are small where the density is not, as in Loader's saddle-point form of the binomial (2000).
"""

import math
from collections.abc import Callable

from mcfilter.trace.elementary import log, log1p, sqrt
from mcfilter.trace.graph import if_at_most, if_less, minimum
from mcfilter.trace.special import log_factorial_remainder, log_of_ratio
from mcfilter.trace.types import Scalar

_LARGEST_SHAPE = 1e100  # a larger one, up to infinity, gives the same density


def _deviance(count: Scalar, mean: Scalar, excess: Scalar) -> Scalar:
    """count log(count / mean) + mean - count, with 0 log 0 = 0. `excess` is mean - count, free of cancellation."""
    per_count = 1.0 / if_less(0.0, count, count, 1.0)
    deviance = excess - count * log_of_ratio(mean * per_count, excess * per_count)
    return if_less(0.0, count, deviance, if_at_most(0.0, mean, mean, math.nan))


def _gaussian(y: Scalar, h: Scalar, _: Scalar, R: Scalar) -> Scalar:
    return -0.5 * ((y - h) ** 2 / R + log(R * math.tau))


def _student(y: Scalar, h: Scalar, dof: Scalar, R: Scalar) -> Scalar:
    """With a = dof/2, the Gaussian's constant times Gamma(a + 1/2) / (Gamma(a) sqrt a), which tends to 1."""
    dof = minimum(_LARGEST_SHAPE, dof)
    a = 0.5 * dof
    remainders = log_factorial_remainder(a + 0.5) - log_factorial_remainder(a)
    log_gamma_ratio = remainders + (a - 0.5) * log1p(0.5 / a) - 0.5
    return log_gamma_ratio - 0.5 * log(R * math.tau) - (a + 0.5) * log1p((y - h) ** 2 / (dof * R))


def _laplace(y: Scalar, h: Scalar, _: Scalar, R: Scalar) -> Scalar:
    return -abs(y - h) / sqrt(R) - 0.5 * log(4.0 * R)


def _poisson(y: Scalar, h: Scalar, *_: Scalar) -> Scalar:
    return -_deviance(y, h, h - y) - log_factorial_remainder(y)


def _log_binomial_remainder(successes: Scalar, failures: Scalar) -> Scalar:
    trials = successes + failures
    return log_factorial_remainder(trials) - log_factorial_remainder(successes) - log_factorial_remainder(failures)


def _negative_binomial(y: Scalar, h: Scalar, size: Scalar, _: Scalar) -> Scalar:
    """size / (size + y) times the binomial probability of y in size + y trials, each of probability h / (size + h)."""
    size = minimum(_LARGEST_SHAPE, size)
    scale = 1.0 / (size + h)
    growth = (size + y) * scale
    excess = (h - y) * (size * scale)
    deviance = _deviance(y, h * growth, excess) + _deviance(size, size * growth, -excess)
    return _log_binomial_remainder(y, size) - log1p(y / size) - deviance


def _binomial(y: Scalar, h: Scalar, trials: Scalar, _: Scalar) -> Scalar:
    deviance = _deviance(y, h, h - y) + _deviance(trials - y, trials - h, y - h)
    return if_at_most(y, trials, _log_binomial_remainder(y, trials - y) - deviance, -math.inf)


LOG_DENSITIES: dict[str, Callable[[Scalar, Scalar, Scalar, Scalar], Scalar]] = {
    "gaussian": _gaussian,
    "student": _student,
    "laplace": _laplace,
    "poisson": _poisson,
    "negative-binomial": _negative_binomial,
    "binomial": _binomial,
}
