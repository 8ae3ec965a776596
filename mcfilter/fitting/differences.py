"""The gradient and the Hessian of a log-likelihood, by central differences whose steps follow its curvature.

Each step h is chosen so that the second difference f(x + h) - 2 f(x) + f(x - h) has a set size. That makes it a fixed
share of the parameter's standard error, whatever the units and however large the parameter is. All the points of one
measurement go through the filter at once.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from mcfilter.fitting.coordinates import LogLikelihoods
from mcfilter.trace.types import Floats, Integers, Mask

_FIRST_STEP = 2e-3  # relative to the parameter's value, until a curvature has been measured
_MOST_ROUNDS = 14  # of measurements in search of the steps at one point
_LARGEST_FACTOR = 1e4  # by which a step changes in one round


class Resolution(NamedTuple):
    """How finely a log-likelihood can be differenced and climbed."""

    second_difference: float  # the size aimed at
    relative: float  # and at least this share of the log-likelihood itself, whose error grows with it
    tolerance: float  # the factor by which a second difference may miss its aim
    settled: float  # the Newton decrement at which a climb ends


SMOOTH = Resolution(second_difference=1e-4, relative=1e-10, tolerance=30.0, settled=1e-8)
ROUGH = Resolution(second_difference=8.0, relative=1e-3, tolerance=4.0, settled=2.0)


class Derivatives(NamedTuple):
    """A coordinate for which no step was found has zeros in `gradient` and `information`."""

    log_likelihood: float
    gradient: Floats  # [P]
    information: Floats  # minus the Hessian, [P, P]
    steps: Floats  # those that would meet the aim, [P]
    aim: float  # of the second differences


@cache
def _stencil(size: int) -> tuple[Floats, tuple[Integers, ...]]:
    """The centre, a step along each axis and each pair of axes, and the same steps backwards; and the pairs."""
    unit = np.eye(size)
    pairs = np.triu_indices(size, 1)
    ahead = np.vstack([unit, unit[pairs[0]] + unit[pairs[1]]])
    return np.vstack([np.zeros(size), ahead, -ahead]), pairs


class Differences:
    """Measures derivatives at one point after another. The steps found at one are tried first at the next."""

    def __init__(self, log_likelihoods: LogLikelihoods, is_positive: Mask, resolution: Resolution) -> None:
        self._log_likelihoods = log_likelihoods
        self._is_positive = is_positive
        self._resolution = resolution
        # A logarithm is flat near zero, where no step would reach the aim.
        self._longest = np.where(is_positive, min(2 * math.sqrt(resolution.second_difference), 1.0), math.inf)
        self._steps = np.full(len(is_positive), math.nan)

    def at(self, point: Floats) -> Derivatives:
        """Each parameter's step is searched for until its second difference is near `aim`.

        A quadratic would meet the aim at the `ideal` step. `too_short` and `too_long` bracket the steps that have
        missed, and where the ideal one lies outside them, their geometric mean is tried next.
        """
        size = len(point)
        offsets, pairs = _stencil(size)
        magnitudes = np.where(self._is_positive | (point == 0), 1.0, abs(point))
        shortest = 4 * np.spacing(np.maximum(abs(point), self._is_positive))
        following = np.where(np.isnan(self._steps), _FIRST_STEP * magnitudes, self._steps)
        too_short = np.zeros(size)
        too_long = np.full(size, math.inf)
        for _ in range(_MOST_ROUNDS):
            steps = (point + np.maximum(following, shortest)) - point  # exactly the distance between two floats
            found = self._log_likelihoods(point + offsets * steps)
            if not math.isfinite(found[0]):
                return Derivatives(-math.inf, np.zeros(size), np.zeros((size, size)), steps, 1.0)
            aim = max(self._resolution.second_difference, self._resolution.relative * abs(found[0]))
            ahead, behind = (found[1:] - found[0]).reshape(2, -1)
            ratios = abs(ahead + behind)[:size] / aim
            factors = 1 / np.sqrt(ratios.clip(_LARGEST_FACTOR**-2, _LARGEST_FACTOR**2))
            ideal = np.minimum(steps * factors, self._longest)
            is_short = (ratios < 1 / self._resolution.tolerance) & (steps < self._longest / 2)
            is_long = (ratios > self._resolution.tolerance) & (steps > 2 * shortest)
            is_missed = is_short | is_long
            if not is_missed.any():
                break
            too_short = np.where(is_short, steps, too_short)
            too_long = np.where(is_long, steps, too_long)
            if (too_long < 1.5 * too_short)[is_missed].all():
                break
            # Where the log-likelihood is far from quadratic, the ideal step may be one that has already missed.
            is_between = (ideal > 1.2 * too_short) & (ideal < too_long / 1.2)
            following = np.where(is_missed, np.where(is_between, ideal, np.sqrt(too_short * too_long)), steps)

        is_measured = ~is_missed & np.isfinite(ratios)
        self._steps = np.where(is_measured, ideal, math.nan)
        gradient = np.where(is_measured, (ahead - behind)[:size] / (2 * steps), 0.0)
        information = _second_differences(-(ahead + behind), pairs, is_measured) / steps / steps[:, None]
        ideal = np.where(is_measured, ideal, _FIRST_STEP * magnitudes)
        return Derivatives(float(found[0]), gradient, information, ideal, aim)


def _second_differences(along: Floats, pairs: tuple[Integers, ...], is_measured: Mask) -> Floats:
    """Their matrix, from those along each axis and then along each pair of axes."""
    size = len(is_measured)
    rows, columns = pairs
    matrix = np.diag(along[:size])
    matrix[rows, columns] = matrix[columns, rows] = (along[size:] - along[rows] - along[columns]) / 2
    return np.where(np.isfinite(matrix) & is_measured & is_measured[:, None], matrix, 0.0)


def rounding_noise(log_likelihoods: LogLikelihoods, point: Floats, steps: Floats) -> float:
    """The standard deviation of the log-likelihood's rounding error, from eight points on a line through `point`.

    A fourth difference removes a smooth function. Its weights are 1, -4, 6, -4, 1, so it has 70 times the variance of
    independent errors.
    """
    found = log_likelihoods(point + np.outer(np.linspace(-1, 1, 8), steps))
    noise = math.sqrt(np.mean(np.diff(found, 4) ** 2) / 70)
    return noise if math.isfinite(noise) else 0.0
