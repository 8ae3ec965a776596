"""The unit of work: a range of one case's realizations."""

from collections.abc import Iterable, Iterator

import numpy as np

from mcfilter.engine.compiled import CompiledCase
from mcfilter.engine.feeding import Feeding, most_blocks
from mcfilter.engine.passes import Chunk, Company, Span, new_marks, run_pass
from mcfilter.kernels.records import BLOCK
from mcfilter.kernels.score_stages import mark_slots, score_slots, series_slots
from mcfilter.trace.types import Floats, Integers

_MAX_OPERATIONS = 2**33  # about half a second
_MAX_BLOCKS = 256
_MAX_SCORES = 2**17  # realizations times states
_MAX_SERIES = 2**20  # doubles, of the blocks' time series before they are summed
_SAME_SCORE = 1e-6
_HEAVY_STEP = 2000  # operations
_CHUNKS_FOR_EACH_WORKER, _FEW_CHUNKS = 12, 3


def blocks_for_each_chunk(compiled: CompiledCase, study_operations: int, workers: int) -> int:
    """Few enough to share the study out evenly and to lose little to a crash. No result depends on it."""
    budget = min(_MAX_OPERATIONS, study_operations // (workers * _CHUNKS_FOR_EACH_WORKER))
    blocks = min(budget // sum(compiled.operations), _MAX_SCORES // compiled.problem.states) // BLOCK
    slots = len(compiled.filters) * len(series_slots(compiled.problem)["all"])
    slots += BLOCK * len(mark_slots(compiled.problem)["all"]) * (len(_groups(compiled)) > 1)
    series = len(compiled.schedule.record_times) * slots
    if compiled.array_filters:  # each call of which has a cost of its own, in Python
        blocks = min(most_blocks(compiled), max(blocks, compiled.case.settings.realizations // (_FEW_CHUNKS * BLOCK)))
    return max(1, min(_MAX_BLOCKS, blocks, _MAX_SERIES // series))


def spans(realizations: int, most_blocks: int, stored: Iterable[Span] = (), first: int = 0) -> Iterator[Span]:
    """Cover the realizations from the `first` in order, with stored spans wherever they fit."""
    usable = sorted(
        span for span in stored if span.stop == realizations or (span.stop < realizations and span.stop % BLOCK == 0)
    )
    longest = {span.first: span for span in usable}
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


def _groups(compiled: CompiledCase) -> list[list[int]]:
    """The filters of each pass, for which the truth is simply simulated again. The baseline's pass comes first.

    A heavy filter would evict the others from the processor's caches, slowing them and skewing their measured cost, so
    it has a pass of its own. So has a baseline that smooths, whose errors would be known too late for the others.
    """
    costs, limit, baseline = compiled.operations[1:], _HEAVY_STEP * compiled.schedule.steps, compiled.case.baseline
    light = [
        index
        for index, (cost, (program, _)) in enumerate(zip(costs, compiled.filters, strict=True))
        if cost <= limit and not (index == baseline and program.shape.traits.smoother_passes)
    ]
    groups = [light] * bool(light) + [[index] for index in range(len(costs)) if index not in light]
    return sorted(groups, key=lambda group: baseline not in group)


def _with_cloud(compiled: CompiledCase, bounded: list[int]) -> list[list[int]]:
    """The cloud's pass has every filter that it bounds, and the heavy ones among those then need no other."""
    limit = _HEAVY_STEP * compiled.schedule.steps
    heavy = [[index] for index in bounded if compiled.operations[1 + index] > limit]
    groups = [*(group for group in _groups(compiled) if group not in heavy), bounded]
    return sorted(groups, key=lambda group: compiled.case.baseline not in group)


def run_chunk(compiled: CompiledCase, span: Span, stop: Integers | None = None) -> Chunk:
    """Setting stop[0] from another thread abandons the chunk, whose result is then meaningless."""
    cloud = compiled.cloud if span.first < compiled.cloud_stop else None
    groups = _with_cloud(compiled, cloud.filters) if cloud else _groups(compiled)
    kept = min(span.stop, max(span.first, compiled.case.settings.keep_paths)) - span.first
    marks = new_marks(compiled, span.blocks) if len(groups) > 1 else None
    feeding = Feeding(compiled, span, stop)
    passes = [
        run_pass(compiled, group, span, kept, stop, Company(marks, bool(cloud and group is cloud.filters), feeding.fed))
        for group in groups
    ]
    return feeding.completed(_joined(groups, passes))


def _joined(groups: list[list[int]], passes: list[Chunk]) -> Chunk:
    if len(passes) == 1:
        return passes[0]
    order = np.unique([index for group in groups for index in group], return_index=True)[1]

    def joined(field: str) -> Floats:
        return np.concatenate([getattr(each, field) for each in passes], axis=-2).take(order, axis=-2)

    seconds = np.concatenate([each.seconds[1:] for each in passes])[order]
    return max(passes, key=lambda each: each.cloud_scores.size)._replace(
        **{field: joined(field) for field in ("series", "scores", "health", "path_estimates")},
        seconds=np.concatenate([[sum(each.seconds[0] for each in passes)], seconds]),
    )


def gives_the_same(compiled: CompiledCase, stored: Chunk) -> bool:
    """Whether each ArrayFilter still scores as it did on realization 0: it may read weights that have changed."""
    own, feeding = list(compiled.array_filters), Feeding(compiled, span := Span(0, 1))
    now, slots = run_pass(compiled, own, span, 0, company=Company(fed=feeding.fed)), score_slots(compiled.problem)
    compared = [slot for part in ("lost", "squared", "lowest_variance", "variance") for slot in slots[part]]
    before, after = (np.nan_to_num(each[:, compared]) for each in (stored.scores[0, own], now.scores[0]))
    return bool(np.allclose(before, after, rtol=_SAME_SCORE, atol=0))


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
