"""Trying a few realizations at half the step, on the same Brownian paths, to see whether the errors depend on it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtrc, stdtr

from mcfilter.blocks.interface import Filter
from mcfilter.engine.compiled import CompiledCase
from mcfilter.engine.passes import Span, run_pass
from mcfilter.kernels.score_stages import score_slots
from mcfilter.study.case import Case
from mcfilter.study.limits import MAX_STEPS, bytes_for_a_thread, memory_here
from mcfilter.trace.types import Floats

TOLERANCE = 0.05
# A first look, and a closer one at the filters which that leaves in doubt: realizations, and the chance to pass.
_FIRST_LOOK, _CLOSER_LOOK = (16, 0.01), (64, 1e-4)
_MOST_HALVINGS = 8
_SEARCH_OPERATIONS = 2**33  # for a trial in search of a better step, unless the run itself takes more
_ROUNDING = 1e-9  # of a state's scale: an error below this is no error


class Trial(NamedTuple):
    errors: Floats  # [realization, filter, measure, declared state]; NaN where the filter or the truth was lost
    lost_truths: NDArray[np.bool_]


class Shift(NamedTuple):
    filter: int
    words: str


def inflates_each_step(case: Case, filter_: Filter) -> bool:
    return bool(case.continuous and filter_.traits().members and filter_.traits().inflation != 1)


def _trial(case: Case, filters: list[int], halvings: int, substeps: int, count: int, stop: NDArray[np.int64]) -> Trial:
    specs = [list(case.filters)[index] for index in filters]
    changes = {"noise_substeps": substeps, "record_interval": case.settings.duration, "optimum": None}
    settings = case.settings.model_copy(update=changes)
    variant = replace(
        case, settings=settings, filters={spec: case.filters[spec] for spec in specs}, refinement=2**halvings
    )
    vars(variant)["filters_run"] = variant.filters
    compiled = CompiledCase(variant)
    chunk, slots = run_pass(compiled, list(range(len(specs))), Span(0, count), 0, stop), score_slots(compiled.problem)
    firsts = [own.start for own in case.model.places.values()]

    def summed(part: str) -> Floats:
        return np.add.reduceat(chunk.scores[..., slots[part]], firsts, axis=-1)

    with np.errstate(all="ignore"):
        errors = np.stack([summed("absolute") / compiled.scored[1], np.sqrt(summed("squared") / compiled.scored[1])], 2)
        errors = np.maximum(errors, _ROUNDING * np.sqrt(summed("squared_scale"))[:, :, None] + np.finfo(float).tiny)
    return Trial(np.where(chunk.scores[..., :1, None] > 0, np.nan, errors), chunk.lost > 0)


def _shifts(
    case: Case, filters: list[int], halvings: int, look: tuple[int, float], stop: NDArray[np.int64]
) -> list[Shift]:
    """What moves by more than the tolerance, beyond chance, between this step and half of it."""
    count, chance = look
    whole, half = _trial(case, filters, halvings, 2, count, stop), _trial(case, filters, halvings + 1, 1, count, stop)
    shifts, names = [], list(case.model.places)
    for column, index in enumerate(filters):
        spec = list(case.filters)[index]
        ours, finer = whole.errors[:, column], half.errors[:, column]
        fails, fails_finer = np.isnan(ours).any(axis=(1, 2)), np.isnan(finer).any(axis=(1, 2))
        only, only_finer = int((fails & ~fails_finer).sum()), int((fails_finer & ~fails).sum())
        if only - only_finer > TOLERANCE * count and bdtrc(only - 1, only + only_finer, 0.5) < chance:
            who = "the truth is lost" if whole.lost_truths.sum() > half.lost_truths.sum() else f"{spec} diverges"
            shifts.append(
                Shift(index, f"{who} in {fails.sum()} of {count} trials, but in {fails_finer.sum()} at half of it")
            )
            continue
        # Logarithms, since an unstable step multiplies the error by factors of any size.
        changes = np.log(ours / finer)[~fails & ~fails_finer]
        if len(changes) < 4:
            continue
        mean, error = changes.mean(0), changes.std(0, ddof=1) / np.sqrt(len(changes)) + 1e-12
        margin = 2 * error if look == _CLOSER_LOOK else 0.0
        is_moved = (np.abs(mean) - margin > np.log1p(TOLERANCE)) & (
            2 * stdtr(len(changes) - 1, -np.abs(mean) / error) < chance
        )
        if is_moved.any():
            measure, state = np.unravel_index(np.argmax(np.abs(mean) * is_moved), mean.shape)
            what = f"{spec}'s {('MAE', 'RMSE')[measure]} of {names[state]}"
            shifts.append(
                Shift(index, f"{what} is {np.exp(mean[measure, state]):.3g} times what it is at half of that")
            )
    return shifts


def _confirmed(case: Case, filters: list[int], halvings: int, stop: NDArray[np.int64]) -> list[Shift]:
    doubted = [shift.filter for shift in _shifts(case, filters, halvings, _FIRST_LOOK, stop)]
    return _shifts(case, doubted, halvings, _CLOSER_LOOK, stop) if doubted else []


def _loses_truths(case: Case, halvings: int, stop: NDArray[np.int64]) -> bool:
    return bool(_trial(case, [], halvings, 1, _FIRST_LOOK[0], stop).lost_truths.mean() > 0.5)


def _advice(compiled: CompiledCase, moved: list[int], possible: list[int], stop: NDArray[np.int64]) -> str:
    """The longest step that passes, as far as the search is cheap."""
    case, (truth, *filters) = compiled.case, compiled.operations
    budget = max(_SEARCH_OPERATIONS, (truth + sum(filters)) * case.settings.realizations / 4)
    first_look = 3 * _FIRST_LOOK[0] * (truth + sum(filters[index] for index in moved))
    longest = min(case.settings.dt, float(compiled.schedule.segments["dt"].max()))
    for halvings in possible:
        if first_look * 2**halvings > budget:
            return f"Try dt = {longest / 2**halvings:.6g} or less"
        if not _loses_truths(case, halvings, stop) and not _confirmed(case, moved, halvings, stop):
            return f"Try dt = {longest / 2**halvings:.6g}"
    return f"Even dt = {longest / 2 ** max(possible, default=0):.3g} is too long"


def step_fault(compiled: CompiledCase, stop: NDArray[np.int64]) -> tuple[str, str] | None:
    """The filter whose error depends on the step, if there is one, and a message that proposes another step."""
    case, steps = compiled.case, compiled.schedule.steps * compiled.case.truth.substeps
    if case.model.is_discrete or case.settings.step_check is False:
        return None
    fits = [2 * bytes_for_a_thread(case, each) < memory_here() / 2 for each in case.filters.values()]
    # A filter that inflates at each step has had a warning of its own, and no step would do for it.
    exempt = case.failed | {spec for spec, each in case.filters.items() if inflates_each_step(case, each)}
    filters = [index for index, spec in enumerate(case.filters) if spec not in exempt and fits[index]]
    # An ArrayFilter may be written for this one step.
    filters = [index for index in filters if index not in compiled.array_filters]
    possible = [k for k in range(1, _MOST_HALVINGS + 1) if steps * 2 ** (k + 1) <= MAX_STEPS]
    shifts = _confirmed(case, filters, 0, stop) if filters else []
    if (
        not shifts
        and filters
        and possible
        and _loses_truths(case, 0, stop)
        and not _loses_truths(case, possible[-1], stop)
    ):
        shifts = [Shift(filters[0], "the truth is lost in most trials, but not at a far shorter step")]
    if not shifts:
        return None
    moved = [shift.filter for shift in shifts]
    advice = _advice(compiled, moved, possible, stop)
    if case.settings.scheme != "implicit":
        advice += ', or scheme = "implicit" if the drift is stiff'
    others = f", and {len(shifts)} filters move in all" * (len(shifts) > 1)
    message = (
        f"{case.place}the results depend on the step: at dt = {case.settings.dt:g}, {shifts[0].words}{others}. {advice}"
    )
    return list(case.filters)[moved[0]], message
