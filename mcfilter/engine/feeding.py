"""A chunk's realizations as arrays, and an ArrayFilter's estimates of them as the kernels score them."""

from typing import NamedTuple

import numpy as np

from mcfilter.compiler.native import aligned_zeros
from mcfilter.compiler.slots import WIDTH
from mcfilter.engine.array_filters import Estimates, Sensed, estimated
from mcfilter.engine.compiled import CompiledCase
from mcfilter.engine.passes import Chunk, Fed, Span, every_step
from mcfilter.kernels.records import BLOCK
from mcfilter.kernels.score_stages import PROPER_SCORES, score_slots, series_slots
from mcfilter.trace.types import Floats, Integers, Mask

_MOST_BLOCKS, _MOST_DOUBLES = 8, 2**23


class Simulated(NamedTuple):
    truth: Floats  # [realization, time, state]
    sensed: Sensed
    is_lost: Mask


def most_blocks(compiled: CompiledCase) -> int:
    """That may be held at once, with every step of each."""
    problem = compiled.problem
    doubles = (compiled.schedule.steps + 1) * (len(problem.frame["all"]) + problem.states * (2 + problem.states))
    return max(1, min(_MOST_BLOCKS, _MOST_DOUBLES // (BLOCK * doubles)))


def simulated(compiled: CompiledCase, span: Span, stop: Integers | None = None) -> Simulated:
    (frames, readings, is_lost), slots, steps = every_step(compiled, span, stop), compiled.problem.frame, compiled.steps
    is_present = frames[..., slots["present"]] > 0 if slots["present"] else steps.is_sampled[:, None]
    observations = np.where(is_present, frames[..., slots["sample"].start : slots["sample"].stop], np.nan)
    return Simulated(
        frames[..., : compiled.problem.states], Sensed(steps, np.arange(*span), observations, readings), is_lost
    )


def _in_lanes(span: Span, is_lost: Mask, slots: int, parts: dict[int, Floats]) -> Floats:
    """[block, time, group, slot, lane], from parts [realization, time, slot] that begin at these slots."""
    shape = (span.blocks, next(iter(parts.values())).shape[1], BLOCK // WIDTH, slots, WIDTH)
    lanes = aligned_zeros(int(np.prod(shape))).reshape(shape)
    for first, values in parts.items():
        if len(values) < span.blocks * BLOCK:
            whole = np.zeros((span.blocks * BLOCK, *values.shape[1:]))
            whole[np.flatnonzero(~is_lost)] = values
            values = whole
        grouped = values.reshape(span.blocks, -1, WIDTH, *values.shape[1:])
        lanes[..., first : first + values.shape[-1], :] = grouped.transpose(0, 3, 1, 4, 2)
    return lanes


def _laid_out(compiled: CompiledCase, index: int, span: Span, is_lost: Mask, found: Estimates) -> Fed:
    problem, shape, records = compiled.problem, compiled.filters[index].program.shape, compiled.steps.records
    slots, parts = problem.estimate, {problem.estimate["mean"].start: found.means}
    parts |= {} if found.variances is None else {slots["variance"].start: found.variances}
    # The watch for divergence begins with the first step, so one that has none at the start has the prior there.
    is_unstarted = ~np.all([np.isfinite(own[:, 0]).all(axis=1) for own in parts.values()], axis=0)
    found.means[is_unstarted, 0], found.means[is_unstarted, 1] = compiled.case.prior.mean, np.nan
    recorded = {first: values[:, records] for first, values in parts.items()}
    if shape.has_covariance and found.spreads is not None and (found.spreads.ndim > 3 or problem.states == 1):
        entries = np.unique(problem.covariance.places(), return_index=True)[1]
        flat = found.spreads.reshape(*found.spreads.shape[:2], problem.states**2)
        recorded[len(slots["all"])] = flat[:, records].take(entries, axis=2)
    return Fed(
        _in_lanes(span, is_lost, len(slots["all"]), parts), _in_lanes(span, is_lost, shape.output_slots, recorded)
    )


class Feeding:
    """Runs each ArrayFilter of a case on those realizations of a span whose truth is not lost."""

    def __init__(self, compiled: CompiledCase, span: Span, stop: Integers | None = None) -> None:
        self._problem, self.fed, self._seconds, self._without_variance = compiled.problem, {}, {}, []
        if not compiled.array_filters:
            return
        _, sensed, is_lost = simulated(compiled, span, stop)
        if stop is not None and stop[0]:
            raise InterruptedError
        if is_lost.any():
            sensed = Sensed(sensed.steps, sensed.realizations[~is_lost], *(part[~is_lost] for part in sensed[2:]))
        for index in compiled.array_filters:
            spec, rows = list(compiled.case.filters)[index], compiled.filters[index].rows
            found = estimated(compiled.case, compiled.problem, spec, rows, sensed)
            self.fed[index], self._seconds[index] = _laid_out(compiled, index, span, is_lost, found), found.seconds
            self._without_variance += [index] * (found.spreads is None)

    def completed(self, chunk: Chunk) -> Chunk:
        """With their own time as their cost, and blanks for whatever needs a variance that was not given."""
        scores, series = score_slots(self._problem), series_slots(self._problem)
        for index, seconds in self._seconds.items():
            chunk.seconds[1 + index] = seconds
        for index in self._without_variance:
            for part in ("variance", "covered", "spread", *PROPER_SCORES):
                chunk.scores[:, index, scores[part]] = np.nan
            chunk.series[:, index, [*series["variance"], *series["covered"]]] = np.nan
            chunk.path_estimates[:, :, index, self._problem.estimate["variance"]] = np.nan
        return chunk
