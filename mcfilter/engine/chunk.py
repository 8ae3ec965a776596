"""The unit of work: a range of one case's realizations."""

import time
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcfilter.compiler.native import aligned_zeros
from mcfilter.engine.compiled import CompiledCase
from mcfilter.engine.schedule import Floats
from mcfilter.kernels.jit import jitted
from mcfilter.kernels.monte_carlo import Outputs, run_blocks
from mcfilter.kernels.records import BLOCK, COURSE, EVERY_SWEEP, HAS_VARIED, INSTANCE, SEGMENT
from mcfilter.kernels.score_stages import score_slots, series_slots
from mcfilter.kernels.truth_stages import truth_slots

_MAX_OPERATIONS = 2**33  # about half a second
_MAX_BLOCKS = 256
_MAX_SCORES = 2**17  # realizations times states
_HEAVY_STEP = 2000  # operations
_CHUNKS_FOR_EACH_WORKER = 12


class Span(NamedTuple):
    """Whole blocks, a power of two of them and aligned to it; or the one unfilled block at the end."""

    first: int
    stop: int

    @property
    def blocks(self) -> int:
        return -(-(self.stop - self.first) // BLOCK)


class Chunk(NamedTuple):
    series: Floats  # [record, filter, slot], summed over the realizations
    scores: Floats  # [realization, filter, slot]
    health: Floats  # [realization, filter, slot], of particles
    lost: Floats  # [realization]: 1 where the truth is lost
    peaks: Floats  # [realization]: the largest size of any slip angle
    path_frames: Floats  # [kept realization, record, slot]
    path_estimates: Floats  # [kept realization, record, filter, slot]
    seconds: Floats  # of processor time: the truth and the statistics together, then each filter


def blocks_for_each_chunk(compiled: CompiledCase, study_operations: int, workers: int) -> int:
    """Few enough to share the study out evenly and to lose little to a crash. No result depends on it."""
    budget = min(_MAX_OPERATIONS, study_operations // (workers * _CHUNKS_FOR_EACH_WORKER))
    blocks = min(budget // sum(compiled.operations), _MAX_SCORES // compiled.problem.states) // BLOCK
    return min(_MAX_BLOCKS, max(1, blocks))


def spans(realizations: int, most_blocks: int, stored: Iterable[Span] = ()) -> Iterator[Span]:
    """Cover the realizations in order, with stored spans wherever they fit."""
    usable = sorted(
        span for span in stored if span.stop == realizations or (span.stop < realizations and span.stop % BLOCK == 0)
    )
    longest = {span.first: span for span in usable}
    first = 0
    while first < realizations:
        span = longest.get(first)
        if span is None:
            room = min((later for later in longest if later > first), default=realizations) - first
            size = BLOCK
            while 2 * size <= min(room, most_blocks * BLOCK) and first % (2 * size) == 0:
                size *= 2
            span = Span(first, min(first + size, realizations))
        yield span
        first = span.stop


@cache
def load_loop() -> Callable[..., None]:
    outputs = Outputs(*(np.zeros((1,) * dimensions) for dimensions in (4, 3, 3, 2, 3, 4)))
    records = (np.zeros(1, kind) for kind in (INSTANCE, COURSE, SEGMENT))
    return jitted(run_blocks, (*records, 0, np.zeros(1), outputs, np.zeros(1, np.int64)))


def run_chunk(compiled: CompiledCase, span: Span, stop: NDArray[np.int64] | None = None) -> Chunk:
    """Setting stop[0] from another thread abandons the chunk, whose result is then meaningless."""
    # A heavy filter would evict the others from the processor's caches, slowing them and skewing their measured cost.
    # It gets a pass of its own, for which the truth is simply simulated again.
    costs, limit = compiled.operations[1:], _HEAVY_STEP * compiled.schedule.steps
    light = [index for index, cost in enumerate(costs) if cost <= limit]
    groups = [light] * bool(light) + [[index] for index in range(len(costs)) if index not in light]
    kept = min(span.stop, max(span.first, compiled.case.settings.keep_paths)) - span.first
    passes = [run_pass(compiled, group, span, kept, stop) for group in groups]
    if len(passes) == 1:
        return passes[0]
    order = np.argsort([index for group in groups for index in group])

    def joined(field: str) -> Floats:
        return np.concatenate([getattr(each, field) for each in passes], axis=-2).take(order, axis=-2)

    seconds = np.concatenate([each.seconds[1:] for each in passes])[order]
    return passes[0]._replace(
        **{field: joined(field) for field in ("series", "scores", "health", "path_estimates")},
        seconds=np.concatenate([[sum(each.seconds[0] for each in passes)], seconds]),
    )


def run_pass(
    compiled: CompiledCase, filters: list[int], span: Span, kept: int, stop: NDArray[np.int64] | None = None
) -> Chunk:
    """The truth and these of the case's filters, with the paths of the first `kept` realizations."""
    case, problem, schedule = compiled.case, compiled.problem, compiled.schedule
    count, records = span.stop - span.first, len(schedule.record_times)
    memory: list[Any] = []
    parts = []
    for column, (program, rows) in enumerate([compiled.truth, *(compiled.filters[index] for index in filters)], -1):
        own, arrays = program.installed(rows, case.settings.seed, count, schedule.steps + 1)
        own["column"], own["sweep"] = column, own["sweep"] + problem.has_readings
        parts.append(own)
        memory += arrays
    instances = np.concatenate(parts)
    instances["sweep"][0], instances["substeps"][0] = EVERY_SWEEP, case.truth.substeps

    slots, reading_slots = truth_slots(problem), len(problem.reading["all"]) * problem.has_readings
    clock, readings = aligned_zeros(8), aligned_zeros((schedule.samples + 1) * BLOCK * reading_slots)
    course = {
        "steps": schedule.steps,
        "first_scored": compiled.scored[0],
        "scores_samples": case.scoring.at == "samples",
        "stride": case.refinement,
        "continuous": problem.continuous,
        "sweeps": max(instances["sweep"].max(), 0) + 1,
        "readings": readings.ctypes.data,
        "reading_slots": reading_slots,
        "last_reading": schedule.samples,
        "lost_slot": slots["lost"].start,
        "clock": clock.ctypes.data,
    }
    outputs = Outputs(
        series=np.empty((span.blocks.bit_length(), records, len(filters), len(series_slots(problem.states)["all"]))),
        scores=np.empty((count, len(filters), len(score_slots(problem)["all"]))),
        health=np.zeros((count, len(filters), HAS_VARIED)),
        truths=np.empty((count, slots["lost"].stop)),
        path_frames=np.empty((kept, records, problem.frame["inputs"].stop)),
        path_estimates=np.empty((kept, records, len(filters), len(problem.estimate["all"]))),
    )
    courses = np.array([tuple(course[name] for name in COURSE.names or ())], COURSE)
    loop, stop = load_loop(), np.zeros(1, np.int64) if stop is None else stop
    began = time.thread_time()
    loop(instances, courses, schedule.segments, span.first, compiled.fresh_scores(), outputs, stop)
    ticks = np.bincount(instances["column"] + 1, instances["cycles"])
    seconds = (time.thread_time() - began) * ticks / max(ticks.sum(), 1)
    del memory, readings  # held until here, since the loop reaches them by address
    lost, peaks = (outputs.truths[:, slots[part].start].copy() for part in ("lost", "peak"))
    return Chunk(outputs.series[0].copy(), outputs.scores, outputs.health, lost, peaks, *outputs[-2:], seconds)


class SeriesSum:
    """Continues the loop's binary tree of sums across chunks, which must arrive in order."""

    def __init__(self) -> None:
        self._stack: list[tuple[int, Floats]] = []

    def add(self, span: Span, series: Floats) -> None:
        blocks = span.blocks
        while self._stack and self._stack[-1][0] == blocks:
            blocks, series = 2 * blocks, self._stack.pop()[1] + series
        self._stack.append((blocks, series))

    def total(self) -> Floats:
        return np.asarray(sum(series for _, series in reversed(self._stack)))
