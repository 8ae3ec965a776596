"""The starts of a search, and the local maximum that each leads to."""

import math

import numpy as np

from mcfilter.fitting.climbing import LocalMaximum, local_maximum
from mcfilter.fitting.coordinates import FLAT, SAME
from mcfilter.fitting.differences import ROUGH, SMOOTH
from mcfilter.fitting.objective import Objective
from mcfilter.fitting.rough import nelder_mead
from mcfilter.trace.types import Floats, Mask

_CANDIDATES = 4  # for each further start, of which the likeliest is taken
_SPREAD = 30.0  # the factor within which the further starts of a positive parameter lie
_WRONG_SIZE = 1e3  # a start that is this factor from its estimate says nothing about where to look


def _with_signs_of(objective: Objective, found: LocalMaximum, start: Floats) -> LocalMaximum:
    """A parameter whose sign makes no difference keeps that of its start, even if a step has carried it across zero."""
    for at in np.flatnonzero(~objective.is_positive & ((found.point < 0) != (start < 0))):
        signs = np.where(np.arange(len(start)) == at, -1.0, 1.0)
        if abs(objective.at(found.point * signs) - found.log_likelihood) < SAME:
            found = found._replace(point=found.point * signs, information=found.information * np.outer(signs, signs))
    return found


def from_start(objective: Objective, start: Floats, known: LocalMaximum | None = None) -> LocalMaximum:
    """The maximum that `start` leads to. One that is already `known` is not located a second time.

    Particles are first brought near the maximum with long differences, over which their jumps are small.
    """
    is_positive = objective.is_positive
    if not objective.has_particles:
        is_sharp = known and known.is_converged and known.has_peak(is_positive).all()
        found = local_maximum(objective, start, is_positive, SMOOTH, known if is_sharp else None)
    else:
        near = local_maximum(objective, start, is_positive, ROUGH)
        if objective.is_rough_at(near.point):
            found = nelder_mead(objective, near, is_positive)
        else:
            found = local_maximum(objective, near.point, is_positive)
    return _with_signs_of(objective, found, start)


def _had_wrong_size(start: Floats, found: LocalMaximum, is_positive: Mask) -> Mask:
    """A start of zero has the wrong size too."""
    log_ratios = np.where(is_positive, found.point - start, np.log(abs(found.point / start)))
    return found.has_peak(is_positive) & (abs(log_ratios) > math.log(_WRONG_SIZE))


def from_given_start(objective: Objective, start: Floats) -> LocalMaximum:
    """`from_start`, which takes care that a bad value of one parameter does not waste a good value of another.

    While an amplitude crosses many powers of ten, a frequency may be carried far from a good start. So if a start
    proves to have had the wrong size, the climb is tried again with other parameters held at theirs until the end.
    """
    is_positive = objective.is_positive
    found = from_start(objective, start)
    is_resized = _had_wrong_size(start, found, is_positive)
    is_stated = is_positive | (start != 0)
    if len(start) == 1 or not (is_resized & is_stated).any():
        return found

    choices_held = [*np.eye(len(start), dtype=bool)[is_stated], is_stated & ~is_resized]
    resolution = ROUGH if objective.has_particles else SMOOTH._replace(settled=FLAT)
    points = []
    for is_held in np.unique(choices_held, axis=0):
        if is_held.any():
            is_varied = ~is_held
            point = start.copy()
            log_likelihoods = objective.with_fixed(start, is_varied)
            point[is_varied] = local_maximum(
                log_likelihoods, start[is_varied], is_positive[is_varied], resolution
            ).point
            points.append(point)
    again = from_start(objective, points[objective(np.array(points)).argmax()])
    return again if again.log_likelihood > found.log_likelihood - FLAT else found


def further_starts(objective: Objective, start: Floats, first: LocalMaximum, count: int) -> list[Floats]:
    """Points within a factor of 30 of each positive value, and within 100% of each free one.

    They lie around `start`. Where that had the wrong size, they lie around the maximum that it led to, `first`.
    """
    if not count:
        return []
    is_positive = objective.is_positive
    centre = np.where(_had_wrong_size(start, first, is_positive), first.point, start)
    reach = np.where(is_positive, math.log(_SPREAD), abs(centre))
    # A free parameter that is still at zero has only its standard error for a scale.
    reach = np.where(reach > 0, reach, np.where(first.has_peak(is_positive), first.information.diagonal() ** -0.5, 1.0))
    candidates = centre + reach * np.random.default_rng(0).uniform(-1, 1, (count, _CANDIDATES, len(start)))
    found = objective(candidates.reshape(-1, len(start))).reshape(count, _CANDIDATES)
    return [points[row.argmax()] for points, row in zip(candidates, found, strict=True) if row.max() > -math.inf]
