"""The covariance of the estimates, by the observed information, and the parameters that have no standard error."""

import math
from typing import NamedTuple

import numpy as np

from mcfilter.fitting.climbing import LocalMaximum
from mcfilter.fitting.coordinates import DECADES
from mcfilter.fitting.objective import Objective
from mcfilter.trace.types import Floats, Integers, Mask

_FAR = math.log(1e6)  # a positive parameter that may change by this factor lies on its boundary
_NEAR = 0.05  # standard errors; a free parameter lies on its boundary if the filter fails this near to it
# Limits on the least eigenvalue of the information, when that is scaled to a unit diagonal.
_ENTANGLED = 2e-3
_SINGULAR = 1e-5


class FitWarning(NamedTuple):
    """One that has not been raised yet, since the fit may still be redone."""

    kind: str
    message: str


class Uncertainty(NamedTuple):
    covariance: Floats  # of the coordinates, [P, P]; NaN for one that has no standard error
    axes: Floats  # [P, K]: a move of one standard error along each principal axis that the data determine
    is_on_ridge: Mask  # the parameters that cannot be told apart
    warnings: list[FitWarning]


def boundary_sides(objective: Objective, maximum: LocalMaximum, tolerance: float) -> Integers:
    """For each parameter, -1 if it lies on its lower boundary, 1 on its upper one, and otherwise 0.

    A positive parameter does if the log-likelihood at 0 or at infinity is within `tolerance` of the maximum. A free one
    does if the filter fails just beyond it.
    """
    is_positive = objective.is_positive
    curvatures = abs(maximum.information.diagonal())
    # Without a curvature, the scale is unknown. The boundary of a variance is at zero.
    nudges = np.where(curvatures > 0, _NEAR / np.sqrt(curvatures), np.maximum(2 * abs(maximum.point), 1e-100))

    def to_either_side(reach: Floats) -> Floats:
        return objective(maximum.point + np.vstack([-np.diag(reach), np.diag(reach)])).reshape(2, -1)

    found = to_either_side(np.where(is_positive, _FAR, nudges))
    is_lower, is_upper = np.where(is_positive, found >= maximum.log_likelihood - tolerance, found == -math.inf)
    is_both = is_lower & is_upper & is_positive
    if is_both.any():  # it lies so far out on a plateau that only a longer way back leaves it
        at_zero, at_infinity = to_either_side(is_both * DECADES * math.log(10))
        is_lower = is_lower & ~(is_both & (at_infinity > at_zero + tolerance))
    return np.where(is_lower, -1, is_upper.astype(np.int64))


def _boundary_warning(name: str, side: int, is_positive: bool) -> FitWarning:
    if is_positive:
        reason = f"the likelihood is as high at {'0' if side < 0 else 'infinity'}"
    else:
        reason = "the filter fails just beyond it; try --positive"
    return FitWarning("boundary", f"{name} lies on its boundary: {reason}. It has no standard error")


def uncertainty(objective: Objective, information: Floats, sides: Integers) -> Uncertainty:
    """Inverts the information of the parameters that lie inside their boundaries."""
    names = objective.names
    warnings = [_boundary_warning(names[at], sides[at], objective.is_positive[at]) for at in np.flatnonzero(sides)]
    has_peak = information.diagonal() > 0
    for name in names[(sides == 0) & ~has_peak]:
        message = f"the likelihood has no peak in {name} here, so it has no standard error"
        warnings.append(FitWarning("identifiability", message))

    inside = np.flatnonzero((sides == 0) & has_peak)
    roots = np.sqrt(information.diagonal()[inside])
    values, vectors = np.linalg.eigh(information[np.ix_(inside, inside)] / roots / roots[:, None])
    axes = np.zeros((len(names), len(inside)))
    axes[inside] = vectors / np.sqrt(np.maximum(values, _SINGULAR)) / roots[:, None]

    is_on_ridge = np.zeros(len(names), bool)
    for value, vector in zip(values[values < _ENTANGLED], vectors.T, strict=False):
        involved = inside[abs(vector) > 0.1 * abs(vector).max()]
        is_on_ridge[involved] |= value < _SINGULAR
        how = "cannot be" if value < _SINGULAR else "can hardly be"
        message = (
            f"{' and '.join(names[involved])} {how} told apart: a change in one makes up for the rest. Fix one of them"
        )
        warnings.append(FitWarning("identifiability", message))

    has_error = (sides == 0) & has_peak & ~is_on_ridge
    covariance = np.where(has_error & has_error[:, None], axes @ axes.T, math.nan)
    return Uncertainty(covariance, axes[:, values >= _SINGULAR], is_on_ridge, warnings)
