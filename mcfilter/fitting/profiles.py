"""Profile likelihoods: for each value of one parameter, the highest log-likelihood over the others."""

import math

import numpy as np

from mcfilter.fitting.climbing import local_maximum
from mcfilter.fitting.maximum import Maximum
from mcfilter.fitting.rough import RERUNS
from mcfilter.trace.types import Floats

_POINTS = 13
_WIDEST_LOGARITHM = 4.0  # to either side of the estimate
_PLATEAU_SHOWN = 14.0  # of a logarithm, on the way from its start to its boundary


def _offsets(maximum: Maximum, at: int) -> Floats:
    """Three standard errors to either side. A positive parameter without one runs from its boundary past its start."""
    objective = maximum.objective
    estimate = maximum.best.point[at]
    start = objective.coordinates.point(objective.function.start)[at]
    reach = 3 * maximum.deviations[at]
    if not objective.is_positive[at]:
        if math.isnan(reach):
            reach = max(abs(estimate), abs(start)) or 1.0
        return np.linspace(-reach, reach, _POINTS)
    if math.isnan(reach):
        nearest = np.clip(0.0, start - estimate - _PLATEAU_SHOWN, start - estimate + _PLATEAU_SHOWN)
        low, high = sorted([nearest, start - estimate])
        return np.linspace(low - 2, high + 2, _POINTS)
    return np.linspace(-1, 1, _POINTS) * min(reach, _WIDEST_LOGARITHM)


def profile(maximum: Maximum, at: int) -> tuple[Floats, Floats]:
    """Values of one parameter, and the log-likelihood at each with the others at their best.

    On a rough surface the others follow the ridge of the quadratic fit instead, and the log-likelihood is a median over
    several sets of random numbers.
    """
    objective = maximum.objective
    covariances = maximum.uncertainty.covariance[at]
    is_other = np.arange(len(covariances)) != at
    ridge = np.where(is_other, np.nan_to_num(covariances / covariances[at]), 1.0)
    points = maximum.best.point + np.outer(_offsets(maximum, at), ridge)
    values = objective.coordinates.values(points)[:, at]
    if maximum.is_rough:
        return values, np.median([objective(points) for _ in objective.reruns(range(RERUNS))], axis=0)
    if not is_other.any():
        return values, objective(points)
    found = [
        local_maximum(objective.with_fixed(point, is_other), point[is_other], objective.is_positive[is_other])
        for point in points
    ]
    return values, np.array([each.log_likelihood for each in found])
