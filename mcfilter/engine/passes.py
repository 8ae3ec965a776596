"""One pass of the Numba loop over a range of realizations: its memory, its calls, and what it leaves."""

import math
import time
from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from mcfilter.compiler.native import Native, aligned_zeros, padded
from mcfilter.compiler.slots import WIDTH
from mcfilter.engine.cloud_pass import CloudPass
from mcfilter.engine.compiled import CompiledCase
from mcfilter.engine.problems import Loaded
from mcfilter.kernels import records as r
from mcfilter.kernels.particle_health import FEWEST_VALUES, HEADER_SLOTS, REPORTED_SLOTS
from mcfilter.kernels.programs import Kind, Stages
from mcfilter.kernels.score_stages import mark_slots, score_slots, series_slots
from mcfilter.kernels.truth_stages import truth_slots
from mcfilter.kernels.wiring import Pointer, Pointers, Wiring
from mcfilter.trace.types import Floats, Integers, Mask

_GROUPS = r.BLOCK // WIDTH


class Span(NamedTuple):
    """Whole blocks, a power of two of them and aligned to it; or the one unfilled block at the end."""

    first: int
    stop: int

    @property
    def blocks(self) -> int:
        return -(-(self.stop - self.first) // r.BLOCK)


class Chunk(NamedTuple):
    series: Floats  # [record, filter, slot], summed over the realizations
    scores: Floats  # [realization, filter, slot]
    health: Floats  # [realization, filter, slot], of particles
    lost: Floats  # [realization]: 1 where the truth is lost
    peaks: Floats  # [realization]: the largest size of any slip angle
    path_frames: Floats  # [kept realization, record, slot]
    path_estimates: Floats  # [kept realization, record, filter, slot]
    seconds: Floats  # of processor time: the truth and the statistics together, then each filter
    cloud_scores: Floats = np.zeros(0)  # [realization, the floor and then each filter above it, state]
    floor_series: Floats = np.zeros(0)  # [record, sum or sum of squares, state]


class Fed(NamedTuple):
    """Estimates that were made elsewhere, laid out for the stages that score them."""

    at_steps: Floats  # [block, time, slot of a lane]
    at_records: Floats  # with their covariances


class Company(NamedTuple):
    """What a pass shares with the others of its chunk."""

    marks: Floats | None = None  # [block, record, slot]: the baseline's errors, which its own pass leaves there
    has_cloud: bool = False
    fed: Mapping[int, Fed] = MappingProxyType({})  # the estimates of each ArrayFilter
    keeps_frames: bool = False  # of every step


def new_marks(compiled: CompiledCase, blocks: int) -> Floats:
    shape = blocks, len(compiled.schedule.record_times), r.BLOCK * len(mark_slots(compiled.problem)["all"])
    return aligned_zeros(math.prod(shape)).reshape(shape)


def run_pass(
    compiled: CompiledCase,
    filters: list[int],
    span: Span,
    kept: int,
    stop: Integers | None = None,
    company: Company = Company(),  # noqa: B008
) -> Chunk:
    """The truth and these of the case's filters, with the paths of the first `kept` realizations."""
    stop = np.zeros(1, np.int64) if stop is None else stop
    chunk = _Pass(compiled, filters, span, kept, np.zeros(span.stop - span.first, bool), company).run(stop)
    if filters and chunk.lost.any():
        # A truth that is lost at the end is wild long before. So the pass runs again, with it left out from the start.
        return _Pass(compiled, filters, span, kept, chunk.lost > 0, company).run(stop)
    return chunk


def every_step(compiled: CompiledCase, span: Span, stop: Integers | None = None) -> tuple[Floats, Floats, Mask]:
    """The truth alone: its frames [realization, time, slot], its readings, and whether it is lost."""
    count = span.stop - span.first
    own = _Pass(compiled, [], span, 0, np.zeros(count, bool), Company(keeps_frames=True))
    lost = own.run(np.zeros(1, np.int64) if stop is None else stop).lost > 0
    frames, readings = (
        each.transpose(0, 2, 4, 1, 3).reshape(span.blocks * r.BLOCK, each.shape[1], each.shape[3])[:count]
        for each in (own.frames, own.readings)
    )
    return frames, readings, lost


def _by_lane(buffer: Floats, count: int) -> Floats:
    """From [..., group, slot, lane] to [lane, ..., slot]."""
    lanes = np.moveaxis(buffer, (-3, -1), (0, 1))
    return np.ascontiguousarray(lanes.reshape(len(lanes) * WIDTH, *lanes.shape[2:])[:count])


class _Pass:
    """A block is swept from start to end once for most filters. Inputs need a sweep of the truth before that, since the
    filters interpolate towards the next reading. A smoother needs two for each pass, and a last one to be scored.
    """

    def __init__(
        self, compiled: CompiledCase, filters: list[int], span: Span, kept: int, is_left_out: Mask, company: Company
    ) -> None:
        self._compiled, self._span, self._kept, self._count = compiled, span, kept, span.stop - span.first
        problem, schedule, wiring = compiled.problem, compiled.schedule, Wiring(self._count)
        self._wiring, self._records, groups = wiring, len(schedule.record_times), span.blocks * _GROUPS
        is_kept, slots = company.keeps_frames, len(problem.reading["all"]) * problem.has_readings
        blocks, places = (span.blocks, schedule.steps + 1) if is_kept else (1, r.WINDOW)
        self.frames = wiring.zeros(blocks, places, _GROUPS, len(problem.frame["all"]), WIDTH)
        self.readings = wiring.zeros(blocks, schedule.readings + 1, _GROUPS, slots, WIDTH)
        self._frames, self._readings = (
            Pointer.into(own if is_kept else own[0], counter, has_blocks=is_kept)
            for own, counter in ((self.frames, r.DONE if is_kept else r.PLACE), (self.readings, r.READING))
        )
        self._truths = wiring.zeros(groups, len(truth_slots(problem)["all"]), WIDTH)
        self._series = wiring.zeros(len(filters), span.blocks, self._records, len(series_slots(problem)["all"]))
        self._health = wiring.zeros(len(filters), span.blocks, r.BLOCK, HEADER_SLOTS + problem.states)
        self._scores = wiring.zeros(len(filters), groups, len(score_slots(problem)["all"]), WIDTH)
        self._scores[:] = compiled.fresh_scores()[:, None]
        self._scores[:, :, 0] = np.append(is_left_out, np.ones(groups * WIDTH - self._count)).reshape(groups, WIDTH)
        self._path_frames = self._paths(1, compiled.truth, problem.frame["inputs"].stop)[0]
        self._own_marks = new_marks(compiled, 1)[0] if company.marks is None else company.marks
        self._marks = Pointer.into(self._own_marks, r.RECORDS, has_blocks=company.marks is not None)
        self._cloud = None
        if company.has_cloud and compiled.cloud:
            self._cloud = CloudPass(compiled, wiring, min(span.stop, compiled.cloud.realizations) - span.first)
        loaded = [compiled.filters[index] for index in filters]
        scoring = loaded[0].program.scoring if loaded else compiled.truth
        self._path_estimates = self._paths(len(filters), scoring, len(problem.estimate["all"]))

        first = (problem.has_readings + problem.fills_readings) * bool(filters)
        passes = max((len(each.program.passes) for each in loaded), default=1)
        for sweep in sorted({0, *range(first, first + 2 * passes, 2)}):
            self._wire_truth(sweep)
        if problem.fills_readings:
            self._wire_filling()
        estimates = {}
        for column, (index, each) in enumerate(zip(filters, loaded, strict=True)):
            if fed := company.fed.get(index):
                at_steps, at_records = (
                    Pointer.into(own, counter, has_blocks=True)
                    for own, counter in zip(fed, (r.DONE, r.RECORDS), strict=True)
                )
                estimates[index] = at_steps, len(problem.estimate["all"])
                wiring.routine(first, 1 + column)
            else:
                at_steps = at_records = self._wire_filter(column, each, first)
                estimates[index] = at_steps, each.program.shape.output_slots
            wiring.routine(first + 2 * (len(each.program.passes) - 1))
            self._wire_scores(column, each.program.scoring, at_steps, at_records, index == compiled.case.baseline)
        if self._cloud:
            self._cloud.wire(first, self._frames, estimates)

    def _paths(self, count: int, stages: Stages, slots: int) -> Floats:
        """A stage may write as many lanes as it takes at once."""
        copy = stages[Kind.COPY]
        at_once = max(WIDTH, copy.lanes_at_once if isinstance(copy, Native) else 1)
        return self._wiring.zeros(count, self._records, -(-self._kept // at_once) * at_once // WIDTH, slots, WIDTH)

    def _keep_path(self, stages: Stages, source: Pointer, paths: Floats) -> None:
        target = Pointer.into(paths, r.RECORDS)._replace(by_block=8 * r.BLOCK * paths.shape[2])
        self._wiring.call(stages[Kind.COPY], r.RECORD, {"source": source, "target": target}, limit=self._kept)

    def _in_blocks(self, groups: Floats) -> Pointer:
        return Pointer.into(groups.reshape(self._span.blocks, -1), has_blocks=True)

    def _wire_truth(self, sweep: int) -> None:
        compiled, stages, wiring = self._compiled, self._compiled.truth, self._wiring
        common = {"state": self._in_blocks(self._truths), "target": self._frames, "inputs": self._readings}
        if sweep and compiled.problem.fills_readings:  # which must stay as they were filled
            common["inputs"] = Pointer.into(wiring.zeros(self.readings[0, 0].size))
        if self._cloud and compiled.cloud:
            stages, common["history"] = compiled.cloud.truth, self._cloud.witness
        before, after = (
            common | {"constants": Pointer.into(compiled.truth_rows, own)} for own in (r.EPOCH_BEFORE, r.EPOCH)
        )
        substeps, is_continuous = compiled.case.truth.substeps, compiled.problem.continuous
        wiring.routine(sweep)
        wiring.call(stages[Kind.START], r.START, before)
        wiring.call(stages.get(Kind.READ), r.START, before)
        wiring.call(
            stages[Kind.STEP], r.STEP, before, odd=stages[Kind.ODD_STEP], timing=r.STEP_START, substeps=substeps
        )
        if is_continuous:
            wiring.call(stages.get(Kind.READ), r.STEP, before, timing=r.STEP_END)
        wiring.call(stages.get(Kind.JUMP), r.EVENT, after)
        for kind, needs in () if is_continuous else ((Kind.READ, r.READ), (Kind.UPDATE, r.SAMPLE)):
            wiring.call(stages.get(kind), needs, after)
        self._keep_path(stages, self._frames, self._path_frames)

    def _wire_filling(self) -> None:
        """As the ticks count the readings up, these calls go down from the last."""
        last = self._readings.ahead(self._compiled.schedule.readings)
        own = last._replace(by_counter=-last.by_counter)
        self._wiring.routine(1)
        needs = r.STEP if self._compiled.problem.continuous else r.READ
        self._wiring.call(self._compiled.truth[Kind.FILL], needs, {"state": own, "source": own.ahead(-1)})

    def _wire_filter(self, column: int, loaded: Loaded, first_sweep: int) -> Pointer:
        """Returns its buffer of estimates."""
        (program, rows), wiring, steps = loaded, self._wiring, self._compiled.schedule.steps
        shape, problem, members = program.shape, program.shape.problem, program.shape.particles
        lanes = min(self._count, r.BLOCK) if members else 1
        states = wiring.zeros(lanes, len(shape.slots["all"]) * (padded(members) or r.BLOCK))
        estimates = Pointer.into(wiring.zeros(r.WINDOW, r.BLOCK * shape.output_slots), r.PLACE)
        history = Pointer.into(wiring.zeros(steps + 1, r.BLOCK * len(shape.history["all"])), r.DONE)
        self._health[column, ..., FEWEST_VALUES] = members

        def pointers(lane: int) -> Pointers:
            return {
                "constants": Pointer.into(rows, r.EPOCH),
                "state": Pointer.into(states[lane]),
                "source": self._frames.at_lane(lane, len(problem.frame["all"])),
                "target": estimates.at_lane(lane, shape.output_slots),
                "inputs": self._readings.at_lane(lane, len(problem.reading["all"])),
                "history": history,
                "health": Pointer.into(self._health[column, :, lane], has_blocks=True),
            }

        for number, stages in enumerate(program.passes):
            sweep = first_sweep + 2 * number
            for lane in range(lanes):
                wiring.routine(sweep, 1 + column)
                wiring.forward(program, stages, pointers(lane), lane)
            if Kind.BACK in stages:
                wiring.routine(sweep + 1, 1 + column)
                wiring.backward(stages, pointers(0), steps)

        return estimates

    def _wire_scores(
        self, column: int, scoring: Stages, at_steps: Pointer, at_records: Pointer, is_baseline: bool
    ) -> None:
        wiring, counts = self._wiring, self._compiled.scored_flags
        scored = {"state": self._in_blocks(self._scores[column]), "source": self._frames, "target": at_steps}
        wiring.call(scoring[Kind.SCORE], counts, scored)
        wiring.call(scoring[Kind.WATCH], r.STEP, scored, unless=counts)
        row = Pointer.into(self._series[column], r.RECORDS, has_blocks=True)
        for kind in [Kind.MARK] * is_baseline + [Kind.RECORD]:
            wiring.call(
                scoring[kind], r.RECORD, scored | {"constants": row, "history": self._marks, "target": at_records}
            )
        self._keep_path(scoring, at_records, self._path_estimates[column])

    def run(self, stop: Integers) -> Chunk:
        compiled, schedule, count = self._compiled, self._compiled.schedule, self._count
        loop = self._wiring.finished(
            first_realization=self._span.first,
            steps=schedule.steps,
            first_scored=compiled.scored[0],
            stride=compiled.case.refinement,
            reads_each_step=compiled.problem.continuous,
            last_reading=schedule.readings,
        )
        began = time.thread_time()
        loop.run(schedule.segments, stop)
        cycles = np.bincount(self._wiring.payers, loop.routines["cycles"])
        seconds = (time.thread_time() - began) * cycles / max(cycles.sum(), 1)
        # The blocks' time series are summed as a binary tree, so the total does not depend on how chunks divide them.
        series = self._series
        while series.shape[1] > 1:
            pairs = series[:, :-1:2] + series[:, 1::2]
            series = np.concatenate([pairs, series[:, -1:]], axis=1) if series.shape[1] % 2 else pairs
        lost, peaks = (
            self._truths[:, truth_slots(compiled.problem)[part].start].ravel()[:count] for part in ("lost", "peak")
        )
        health = self._health.reshape(len(self._health), self._span.blocks * r.BLOCK, self._health.shape[-1])
        return Chunk(
            series[:, 0].swapaxes(0, 1).copy(),
            _by_lane(self._scores, count),
            health[:, :count, :REPORTED_SLOTS].swapaxes(0, 1).copy(),
            lost,
            peaks,
            _by_lane(self._path_frames, self._kept),
            _by_lane(self._path_estimates.swapaxes(0, 1), self._kept),
            seconds,
            **(self._cloud.results() if self._cloud else {}),
        )
