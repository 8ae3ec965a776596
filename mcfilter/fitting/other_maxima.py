"""Warning of the other maxima of a likelihood: those as high as the estimate's, and lower ones."""

import numpy as np

from mcfilter.fitting.climbing import LocalMaximum
from mcfilter.fitting.coordinates import FLAT, SAME
from mcfilter.fitting.maximum import Maximum
from mcfilter.fitting.objective import Objective
from mcfilter.fitting.uncertainty import FitWarning
from mcfilter.model.description import mentioned_names
from mcfilter.model.symbols import names_in
from mcfilter.trace.types import Floats, Mask

_AS_HIGH = 0.1  # two log-likelihoods that differ by less are reported as equally high
_DISTINCT = 0.5  # standard errors, in some parameter, between two maxima
# Nelder and Mead's method ends only near a maximum of a rough surface, so it takes more to tell two apart.
_ROUGHLY_AS_HIGH = 5.0
_ROUGHLY_DISTINCT = 4.0
_ARTIFACT = 1.0  # how much more than the estimate a maximum may lose at half the step


def _enters_a_mean(objective: Objective) -> Mask:
    """The other parameters enter only noises, and a noise is the same with either sign."""
    case = objective.function._cases[0]
    used = names_in(case.model.motion, case.model.sensors) | mentioned_names(case.settings.initial.mean)
    return np.array([name in used for name in objective.function._names.values()])


def _mirror_images(maximum: Maximum) -> list[LocalMaximum]:
    """The estimate with one sign changed, wherever that is just as likely."""
    objective = maximum.objective
    best = maximum.best
    if objective.is_positive.all():
        return []
    points = best.point * (1 - 2 * np.eye(len(best.point))[~objective.is_positive])
    is_equal = abs(objective(points) - best.log_likelihood) < SAME
    return [best._replace(point=point) for point in points[is_equal]]


def _is_separate(maximum: Maximum, point: Floats) -> bool:
    """Whether it is far from the estimate, with a valley between them, and not just further along a known ridge."""
    objective = maximum.objective
    best = maximum.best
    is_signless = ~objective.is_positive & ~_enters_a_mean(objective)
    offset = np.where(is_signless, np.copysign(point, best.point), point) - best.point
    conditional_deviations = best.information.diagonal() ** -0.5
    if (abs(offset) > _DISTINCT * conditional_deviations)[maximum.uncertainty.is_on_ridge].any():
        return False
    if not (abs(offset) > (_ROUGHLY_DISTINCT if maximum.is_rough else _DISTINCT) * maximum.deviations).any():
        return False
    between = objective(best.point + np.outer([0.25, 0.5, 0.75], offset))
    depth = _ROUGHLY_AS_HIGH + 3 * maximum.noise if maximum.is_rough else FLAT
    return bool(between.min() < min(best.log_likelihood, objective.at(point)) - depth)


def other_maxima_warnings(maximum: Maximum, halved: Objective | None) -> list[FitWarning]:
    """`halved` is the likelihood at half the step. A maximum that it lacks is the integrator's, and is left out."""
    objective = maximum.objective
    best = maximum.best
    margin = _ROUGHLY_AS_HIGH + 6 * maximum.noise if maximum.is_rough else _AS_HIGH

    def is_real(other: LocalMaximum) -> bool:
        if halved is None:
            return True
        at_best, at_other = halved(np.array([best.point, other.point]))
        gap = best.log_likelihood - other.log_likelihood
        return bool(at_best - at_other < 1.5 * gap + _ARTIFACT + 6 * maximum.noise)

    others = [end for end in maximum.ends if end.is_converged and end is not best]
    lower = [end for end in others if end.log_likelihood < best.log_likelihood - margin]
    as_high = [end for end in others if end.log_likelihood >= best.log_likelihood - margin] + _mirror_images(maximum)
    as_high = [other for other in as_high if _is_separate(maximum, other.point) and is_real(other)]
    lower = [other for other in lower if is_real(other)]

    warnings = []
    if as_high:
        other = as_high[0]
        gap = max(best.log_likelihood - other.log_likelihood, 0.0)
        how = "equally high" if gap < 10 * FLAT else f"almost equally high ({gap:.2g} lower)"
        message = (
            f"another maximum is {how}, at {objective.listed(other.point)}. The data cannot choose between the two, "
            "and the intervals hold for the reported one alone. Start near the one that you mean, or rule the other "
            "out by fixing a parameter or making it positive"
        )
        warnings.append(FitWarning("maxima", message))
    if lower:
        other = max(lower, key=lambda end: end.log_likelihood)
        message = (
            f"the starts disagree: {len(lower)} of {len(maximum.ends)} ended at another maximum, such as one that is "
            f"{best.log_likelihood - other.log_likelihood:.3g} lower, at {objective.listed(other.point)}. "
            "A higher one may exist"
        )
        warnings.append(FitWarning("maxima", message))
    return warnings
