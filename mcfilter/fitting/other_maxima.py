"""Warning of the other maxima of a likelihood: those as high as the estimate's, and lower ones."""

from itertools import combinations

import numpy as np

from mcfilter.fitting.climbing import LocalMaximum, climb
from mcfilter.fitting.coordinates import FLAT, SAME
from mcfilter.fitting.differences import SMOOTH
from mcfilter.fitting.maximum import Maximum
from mcfilter.fitting.objective import Objective
from mcfilter.fitting.uncertainty import FitWarning
from mcfilter.model.dependence import bending_states
from mcfilter.model.description import mentioned_names
from mcfilter.model.symbols import names_in
from mcfilter.trace.types import Floats, Mask

_AS_HIGH = 0.1  # two log-likelihoods that differ by less are reported as equally high
_FAR_LOWER = 10.0  # a maximum that is so much lower casts no doubt on one that most starts reach
_DISTINCT = 0.5  # standard errors, in some parameter, between two maxima
# Nelder and Mead's method ends only near a maximum of a rough surface, so it takes more to tell two apart.
_ROUGHLY_AS_HIGH = 5.0
_ROUGHLY_DISTINCT = 4.0
_MOST_SWAPPED = 8  # parameters, among which two swaps at once are tried
_MOST_RATES = 4  # parameters of a linear motion, of which each pair is swapped and the rest fitted again
_LOOSE = SMOOTH._replace(settled=FLAT)
_ARTIFACT = 1.0  # how much more than the estimate a maximum may lose at half the step


def _enters_a_mean(objective: Objective) -> Mask:
    """The other parameters enter only noises, and a noise is the same with either sign."""
    case = objective.function._cases[0]
    used = names_in(case.model.motion, case.model.sensors) | mentioned_names(case.settings.initial.mean)
    return np.array([name in used for name in objective.function._names.values()])


def _symmetric_images(maximum: Maximum) -> list[LocalMaximum]:
    """The estimate with one sign changed, or with one or two pairs of values swapped, wherever that is just as likely.

    A square hides a sign, and two terms of the same form can trade places. The starts find such maxima only by luck.
    """
    objective = maximum.objective
    best = maximum.best
    is_positive = objective.is_positive
    in_means = np.flatnonzero(_enters_a_mean(objective)).tolist()
    points = [
        np.where(np.arange(len(is_positive)) == at, -best.point, best.point) for at in in_means if not is_positive[at]
    ]
    pairs = [pair for pair in combinations(in_means, 2) if is_positive[pair[0]] == is_positive[pair[1]]]
    swaps: list[tuple[tuple[int, int], ...]] = [(pair,) for pair in pairs]
    if len(in_means) <= _MOST_SWAPPED:
        swaps += [both for both in combinations(pairs, 2) if not set(both[0]) & set(both[1])]
    for swap in swaps:
        point = best.point.copy()
        for first, second in swap:
            point[[first, second]] = point[[second, first]]
        points.append(point)
    if not points:
        return []
    is_equal = abs(objective(np.array(points)) - best.log_likelihood) < SAME
    return [best._replace(point=point) for point in np.array(points)[is_equal]]


def _with_rates_swapped(maximum: Maximum) -> list[LocalMaximum]:
    """The maxima at which two parameters of a linear motion have traded places, and a gain has made up for it.

    The samples show the rates of a linear system, but not which state has which. Absorption and elimination in a
    model of compartments are the usual example.
    """
    objective = maximum.objective
    best = maximum.best
    is_positive = objective.is_positive
    model = objective.function._cases[0].model
    in_motion = np.flatnonzero([name in names_in(model.motion) for name in objective.function._names.values()])
    has_gain = _enters_a_mean(objective).sum() > 2
    if not (has_gain and 2 <= len(in_motion) <= _MOST_RATES and len(model.states) > 1):
        return []
    if objective.draws or bending_states(model):
        return []
    found = []
    for first, second in combinations(in_motion, 2):
        if is_positive[first] == is_positive[second]:
            point = best.point.copy()
            point[[first, second]] = point[[second, first]]
            is_varied = ~np.isin(np.arange(len(point)), [first, second])
            rest = climb(objective.with_fixed(point, is_varied), point[is_varied], is_positive[is_varied], _LOOSE)
            point[is_varied] = rest.point
            if abs(rest.log_likelihood - best.log_likelihood) < _AS_HIGH:
                found.append(climb(objective, point, is_positive))
    return found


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
    as_high = [end for end in others if end.log_likelihood >= best.log_likelihood - margin]
    as_high += _symmetric_images(maximum)
    if len(maximum.ends) > 1:  # one start asks for no search
        as_high += _with_rates_swapped(maximum)
    as_high = [other for other in as_high if _is_separate(maximum, other.point) and is_real(other)]
    agreeing = sum(end.log_likelihood >= best.log_likelihood - margin for end in maximum.ends)
    if agreeing > len(maximum.ends) / 2:
        lower = [other for other in lower if other.log_likelihood > best.log_likelihood - margin - _FAR_LOWER]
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
