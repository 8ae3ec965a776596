"""Trying a fit at half the integration step, and finding a step or a scheme with which the estimates do not move."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mcfilter.engine.schedule import step_counts
from mcfilter.errors import InputError
from mcfilter.fitting.maximum import Maximum, maximize
from mcfilter.fitting.objective import Objective
from mcfilter.fitting.shifts import Shift, largest_shift, variant
from mcfilter.fitting.uncertainty import FitWarning
from mcfilter.study.case import Case
from mcfilter.study.cautions import inflates_each_step
from mcfilter.study.limits import MAX_STEPS
from mcfilter.study.plan import constants_of
from mcfilter.trace.types import Floats

TOLERANCE = 0.2  # standard errors, by which an estimate may move at half the step
_AIM = 0.05  # the move that a shorter step is chosen to leave
_ORDERS = {"euler": 1, "heun": 2, "implicit": 2, "rk4": 4}  # the error falls as this power of the step
_LARGEST_CUT = 64.0  # of the step in one round, since a large move says little about the next
_MOST_ROUNDS = 6
_LARGEST_CHANGE = 1.0  # of the log-likelihood, which stands in for the moves of parameters without a standard error
# A trial may take so many steps of a small Kalman filter, or so many times the steps of the fit itself.
_AFFORDABLE_STEPS = 8_000_000
_AFFORDABLE_FACTOR = 8


class StepCheck(NamedTuple):
    maximum: Maximum  # at the step that was finally used
    halved: Objective | None  # its likelihood at half that step, if the step was checked
    warnings: list[FitWarning]


def _is_checked(case: Case) -> bool:
    """A filter that inflates at each step has had a warning of its own, and no step would do for it."""
    [filter_] = case.filters.values()
    return not (case.model.is_discrete or case.settings.step_check is False or inflates_each_step(case, filter_))


def _halved(objective: Objective) -> Objective:
    return variant(objective, [replace(case, refinement=2) for case in objective.function._cases])


def _integrated_with(objective: Objective, dt: float, scheme: str) -> Objective:
    cases = []
    for case in objective.function._cases:
        changed = replace(case, settings=case.settings.model_copy(update={"dt": dt, "scheme": scheme}))
        cases.append(replace(changed, constants={spec: constants_of(changed, spec) for spec in case.filters}))
    return variant(objective, cases)


def _longest_step(objective: Objective) -> float:
    """Of those that are taken, which are shorter than dt where the rows are closer than that."""
    timelines = [term.timeline for term in objective.function._terms]
    return max(float((np.diff(each.knots) / np.maximum(each.counts, 1)).max()) for each in timelines)


def _is_affordable(objective: Objective, dt: float) -> bool:
    timelines = [term.timeline for term in objective.function._terms]
    present_steps = sum(int(each.counts.sum()) for each in timelines)
    steps = sum(int(step_counts(each.knots, dt).sum()) for each in timelines)
    members = objective.filter.ensemble_size or objective.filter.traits().members
    states = len(objective.function._cases[0].model.states)
    cost_of_step = max(1.0, members / 4) * max(1.0, states**2 / 4)
    return steps <= min(max(_AFFORDABLE_STEPS / cost_of_step, _AFFORDABLE_FACTOR * present_steps), MAX_STEPS / 2)


def _rounded_down(dt: float) -> float:
    """To 1, 2 or 5 times a power of ten."""
    power = math.floor(math.log10(dt) + 1e-9)
    return next(step for digit in (5, 2, 1) if (step := float(f"{digit}e{power}")) <= dt * (1 + 1e-8))


def _shift(maximum: Maximum, halved: Objective) -> Shift | None:
    shift = largest_shift(maximum, halved, TOLERANCE)
    lacks_error = np.isnan(maximum.deviations)
    if shift is None and lacks_error.any() and not maximum.objective.draws:
        change = abs(halved.at(maximum.best.point) - maximum.best.log_likelihood)
        if change > _LARGEST_CHANGE:
            return Shift(int(lacks_error.argmax()), math.inf)
    return shift


def _refitted(maximum: Maximum, start: Floats, dt: float, scheme: str) -> Maximum:
    """From the user's start again, since a long step may have misled it, and from each maximum that was found."""
    starts = [start, maximum.best.point]
    known = [maximum.best.point]
    for end in maximum.ends:
        if end.is_converged and all((abs(end.point - point) > maximum.deviations).any() for point in known):
            starts.append(end.point)
            known.append(end.point)
    return maximize(_integrated_with(maximum.objective, dt, scheme), starts)


def _shorter_steps(maximum: Maximum, shift: Shift, start: Floats) -> StepCheck | None:
    """The fit at a step that passes the check, unless that would take too long."""
    objective = maximum.objective
    scheme = objective.function._cases[0].settings.scheme
    for _ in range(_MOST_ROUNDS):
        cut = 4.0 if math.isinf(shift.size) else (shift.size / _AIM) ** (1 / _ORDERS[scheme])
        dt = _rounded_down(_longest_step(maximum.objective) / min(max(cut, 2.0), _LARGEST_CUT))
        if not _is_affordable(objective, dt):
            return None
        maximum = _refitted(maximum, start, dt, scheme)
        halved = _halved(maximum.objective)
        remaining = _shift(maximum, halved)
        if remaining is None:
            return StepCheck(maximum, halved, [])
        shift = remaining
    return None


def _other_schemes(maximum: Maximum, start: Floats) -> Iterator[Maximum]:
    """Fits that pass the check with a scheme of higher order, or with one for stiff drifts."""
    settings = maximum.objective.function._cases[0].settings
    for scheme in ("rk4", "implicit"):
        if scheme == settings.scheme:
            continue
        try:
            other = _refitted(maximum, start, settings.dt, scheme)
            shift = _shift(other, _halved(other.objective))
            if shift is None:
                yield other
            elif passed := _shorter_steps(other, shift, start):
                yield passed.maximum
        except InputError:  # this filter cannot take the scheme
            continue


def _warning(maximum: Maximum, shift: Shift, better: Maximum | None) -> FitWarning:
    settings = maximum.objective.function._cases[0].settings
    name = maximum.objective.names[shift.parameter]
    if math.isinf(shift.size):
        effect = "the likelihood is quite different"
    else:
        effect = f"{name} moves by about {float(f'{shift.size:.2g}'):g} standard errors"
    if better is None:
        advice = "No shorter step or other scheme that was quick to try is enough. Try a much shorter dt"
    else:
        working = better.objective.function._cases[0].settings
        changes = [f"dt = {working.dt:g}"] if working.dt != settings.dt else []
        if working.scheme != settings.scheme:
            changes.append(f'scheme = "{working.scheme}"')
        advice = (
            f"Use {' and '.join(changes)}, which passes this check and gives "
            f"{name} = {better.estimates[shift.parameter]:.7g}"
        )
    message = f"the estimates depend on the step: with dt = {settings.dt:g}, {effect} at half the step. {advice}"
    return FitWarning("step", message)


def check_step(maximum: Maximum, start: Floats, may_refine: bool) -> StepCheck:
    """Halves every step. If an estimate moves, the fit is redone with shorter ones, or a warning names what works."""
    if not _is_checked(maximum.objective.function._cases[0]):
        return StepCheck(maximum, None, [])
    halved = _halved(maximum.objective)
    shift = _shift(maximum, halved)
    if shift is None:
        return StepCheck(maximum, halved, [])
    passed = _shorter_steps(maximum, shift, start)
    if passed and may_refine:
        return passed
    better = passed.maximum if passed else next(_other_schemes(maximum, start), None)
    return StepCheck(maximum, halved, [_warning(maximum, shift, better)])


def with_stable_step(objective: Objective, start: Floats) -> Objective | None:
    """For a filter that diverges at the start: the likelihood with a shorter step at which it does not, if any."""
    case = objective.function._cases[0]
    dt = _longest_step(objective)
    for _ in range(_MOST_ROUNDS if _is_checked(case) and dt else 0):
        dt = _rounded_down(dt / 4)
        if not _is_affordable(objective, dt):
            break
        shorter = _integrated_with(objective, dt, case.settings.scheme)
        if math.isfinite(shorter.at(start)):
            return shorter
    return None
