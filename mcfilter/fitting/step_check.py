"""Trying a fit at half the integration step, and finding a step or a scheme with which the estimates do not move."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mcfilter.engine.schedule import step_counts
from mcfilter.engine.step_check import inflates_each_step
from mcfilter.errors import InputError
from mcfilter.fitting.maximum import Maximum, maximize
from mcfilter.fitting.objective import Objective
from mcfilter.fitting.shifts import Shift, largest_shift, variant
from mcfilter.fitting.uncertainty import FitWarning
from mcfilter.study.case import Case
from mcfilter.study.default_step import rounded_down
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
_AFFORDABLE_STEPS = 4_000_000
_AFFORDABLE_FACTOR = 8


class StepCheck(NamedTuple):
    maximum: Maximum  # at the step that was finally used
    halved: Objective | None  # its likelihood at half that step, if the step was checked
    warnings: list[FitWarning]


class _Trial(NamedTuple):
    maximum: Maximum
    halved: Objective
    shift: Shift | None  # None if it passes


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


def _tried(maximum: Maximum) -> _Trial:
    halved = _halved(maximum.objective)
    return _Trial(maximum, halved, _shift(maximum, halved))


def _with_shorter_steps(first: _Trial, start: Floats) -> _Trial:
    """Shortens the step until the check is passed, or until that would take too long."""
    trial = first
    scheme = first.maximum.objective.function._cases[0].settings.scheme
    for _ in range(_MOST_ROUNDS):
        if trial.shift is None:
            break
        # A step that leaves a margin is best, but one that should only just pass will do.
        size = trial.shift.size
        cuts = [4.0] if math.isinf(size) else [(size / aim) ** (1 / _ORDERS[scheme]) for aim in (_AIM, TOLERANCE)]
        longest = _longest_step(trial.maximum.objective)
        steps = (rounded_down(longest / min(max(cut, 2.0), _LARGEST_CUT)) for cut in cuts)
        dt = next((step for step in steps if _is_affordable(first.maximum.objective, step)), None)
        if dt is None:
            break
        trial = _tried(_refitted(trial.maximum, start, dt, scheme))
    return trial


def _with_another_scheme(maximum: Maximum, start: Floats, dt: float) -> Maximum | None:
    """A fit that passes the check with a scheme of higher order, or else with one for stiff drifts."""
    present = maximum.objective.function._cases[0].settings.scheme
    for scheme in (scheme for scheme in ("rk4", "implicit") if scheme != present):
        with suppress(InputError):  # not every filter can take every scheme
            trial = _with_shorter_steps(_tried(_refitted(maximum, start, dt, scheme)), start)
            if trial.shift is None:
                return trial.maximum
    return None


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
    first = _tried(maximum)
    last = _with_shorter_steps(first, start)
    kept = last if may_refine else first
    if kept.shift is None:
        return StepCheck(kept.maximum, kept.halved, [])
    given_dt = maximum.objective.function._cases[0].settings.dt
    better = last.maximum if last.shift is None else _with_another_scheme(last.maximum, start, given_dt)
    return StepCheck(kept.maximum, kept.halved, [_warning(kept.maximum, kept.shift, better)])


def with_stable_step(objective: Objective, start: Floats) -> Objective | None:
    """For a filter that diverges at the start: the likelihood with a shorter step at which it does not, if any."""
    case = objective.function._cases[0]
    dt = _longest_step(objective)
    for _ in range(_MOST_ROUNDS if _is_checked(case) and dt else 0):
        dt = rounded_down(dt / 4)
        if not _is_affordable(objective, dt):
            break
        shorter = _integrated_with(objective, dt, case.settings.scheme)
        if math.isfinite(shorter.at(start)):
            return shorter
    return None
