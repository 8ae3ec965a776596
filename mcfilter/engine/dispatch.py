"""Every chunk of a study in order, from the store or from the workers, with a bounded number in flight."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future

from mcfilter.engine.chunk import blocks_for_each_chunk, spans
from mcfilter.engine.compiled import CompiledCase
from mcfilter.engine.passes import Chunk, Span
from mcfilter.engine.store import ChunkStore
from mcfilter.engine.workers import Workers

_IN_FLIGHT_FOR_EACH_WORKER = 4


def study_operations(compiled_cases: list[CompiledCase]) -> int:
    return sum(sum(compiled.operations) * compiled.case.settings.realizations for compiled in compiled_cases)


def chunks(
    compiled_cases: list[CompiledCase], workers: Workers, store: ChunkStore, count: int | None = None
) -> Iterator[tuple[CompiledCase, Span, Chunk]]:
    pending: deque[tuple[CompiledCase, Span, Chunk | Future[Chunk]]] = deque()

    def oldest() -> tuple[CompiledCase, Span, Chunk]:
        compiled, span, work = pending.popleft()
        if isinstance(work, Chunk):
            return compiled, span, work
        chunk = workers.result(work)
        store.save(compiled.key, span, chunk)
        return compiled, span, chunk

    operations = study_operations(compiled_cases)
    for compiled in compiled_cases:
        blocks = blocks_for_each_chunk(compiled, operations, workers.count())
        for span in spans(count or compiled.case.settings.realizations, blocks, store.spans[compiled.key]):
            pending.append((compiled, span, store.load(compiled.key, span) or workers.submit(compiled, span)))
            while len(pending) > _IN_FLIGHT_FOR_EACH_WORKER * workers.count():
                yield oldest()
    while pending:
        yield oldest()
