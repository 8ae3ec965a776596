"""The unit of work: a range of one case's realizations."""

from collections.abc import Iterable, Iterator

import numpy as np

from mcfilter.engine.compiled import CompiledCase
from mcfilter.engine.passes import Chunk, Span, run_pass
from mcfilter.kernels.records import BLOCK
from mcfilter.kernels.score_stages import series_slots
from mcfilter.trace.types import Floats, Integers

_MAX_OPERATIONS = 2**33  # about half a second
_MAX_BLOCKS = 256
_MAX_SCORES = 2**17  # realizations times states
_MAX_SERIES = 2**20  # doubles, of the blocks' time series before they are summed
_HEAVY_STEP = 2000  # operations
_CHUNKS_FOR_EACH_WORKER = 12


def blocks_for_each_chunk(compiled: CompiledCase, study_operations: int, workers: int) -> int:
    """Few enough to share the study out evenly and to lose little to a crash. No result depends on it."""
    budget = min(_MAX_OPERATIONS, study_operations // (workers * _CHUNKS_FOR_EACH_WORKER))
    blocks = min(budget // sum(compiled.operations), _MAX_SCORES // compiled.problem.states) // BLOCK
    series = (
        len(compiled.schedule.record_times) * len(compiled.filters) * len(series_slots(compiled.problem.states)["all"])
    )
    return max(1, min(_MAX_BLOCKS, blocks, _MAX_SERIES // series))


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


def run_chunk(compiled: CompiledCase, span: Span, stop: Integers | None = None) -> Chunk:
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
