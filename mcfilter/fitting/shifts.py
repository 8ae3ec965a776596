"""How far the estimates would move under a slightly different likelihood, without fitting that one.

One Newton step gives the move: C (g' - g), where C is the covariance of the estimates, and g and g' are the gradients
of the two log-likelihoods at the estimate. They are differenced along the principal axes of C, so the move costs 2 P
points of each.
"""

import warnings
from collections.abc import Sequence
from contextlib import ExitStack
from typing import NamedTuple

import numpy as np

from mcfilter.fitting.maximum import Maximum
from mcfilter.fitting.objective import Objective
from mcfilter.notices import RunWarning, collected
from mcfilter.study.case import Case
from mcfilter.trace.types import Floats

# Steps of the differences, in standard errors.
_SMOOTH_STEP = 0.1
_ROUGH_STEP = 1.5
# A filter that draws gets a first look, and a closer one with fresh random numbers if that leaves it in doubt.
_FIRST_LOOK = range(6)
_CLOSER_LOOK = range(6, 38)
_DOUBTFUL = 1.5  # Monte Carlo errors of the mean move, in the first look
_CERTAIN = 3.5  # and in the closer one


class Shift(NamedTuple):
    parameter: int
    size: float  # in standard errors; infinite if the other likelihood fails at the estimate


def variant(objective: Objective, cases: Sequence[Case]) -> Objective:
    """The same recordings and parameters under other cases."""
    with ExitStack() as stack:
        if cases[0].continuous:  # shorter steps make its rows coarse, which is no news of the fit itself
            stack.enter_context(warnings.catch_warnings(action="ignore", category=RunWarning))
            stack.enter_context(collected())
        return Objective(objective.function._with_cases(cases), objective.is_positive)


def _newton_step(maximum: Maximum, other: Objective) -> Floats:
    """The move of each coordinate, in its standard errors; 0 for one that has none."""
    objective = maximum.objective
    axes = maximum.uncertainty.axes
    step = _ROUGH_STEP if maximum.is_rough or other.has_particles != objective.has_particles else _SMOOTH_STEP
    # A logarithm that is hardly determined is far from quadratic over one standard error.
    steps = step / np.maximum(abs(axes * objective.is_positive[:, None]).max(axis=0), 1.0)
    offsets = (axes * steps).T
    points = maximum.best.point + np.vstack([offsets, -offsets])
    ahead, behind = (other(points) - objective(points)).reshape(2, -1)
    # Beside the edge of where the filter works, an axis may have no slope to measure.
    slopes = np.where(np.isfinite(ahead - behind), (ahead - behind) / (2 * steps), 0.0)
    return np.nan_to_num(axes @ slopes / maximum.deviations)


def _beyond_chance(maximum: Maximum, other: Objective, reruns: range, errors: float) -> Floats:
    """The mean move over these sets of random numbers, or 0 where it is within so many of its Monte Carlo errors."""
    both = zip(maximum.objective.reruns(reruns), other.reruns(reruns), strict=True)
    moves = np.array([_newton_step(maximum, other) for _ in both])
    mean = moves.mean(axis=0)
    return np.where(abs(mean) > errors * moves.std(axis=0, ddof=1) / np.sqrt(len(moves)), mean, 0.0)


def largest_shift(maximum: Maximum, other: Objective, tolerance: float) -> Shift | None:
    """The parameter that `other` moves furthest, if that is by over `tolerance` standard errors and beyond chance."""
    if not np.isfinite(other.at(maximum.best.point)):
        return Shift(0, np.inf)
    if not (maximum.objective.draws or other.draws):
        moves = _newton_step(maximum, other)
    else:
        moves = _beyond_chance(maximum, other, _FIRST_LOOK, _DOUBTFUL)
        if abs(moves).max() > tolerance:
            moves = _beyond_chance(maximum, other, _CLOSER_LOOK, _CERTAIN)
    at = int(abs(moves).argmax())
    return Shift(at, abs(moves[at])) if abs(moves[at]) > tolerance else None
