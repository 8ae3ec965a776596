"""Every chunk of a study in order, from the store or from the workers, with a bounded number in flight."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future
from itertools import chain

from mcfilter.engine.chunk import blocks_for_each_chunk, gives_the_same, spans
from mcfilter.engine.compiled import CompiledCase
from mcfilter.engine.passes import Chunk, Span
from mcfilter.engine.store import ChunkStore
from mcfilter.engine.workers import Workers

_IN_FLIGHT_FOR_EACH_WORKER = 4


def study_operations(compiled_cases: list[CompiledCase]) -> int:
    return sum(compiled.work(0, compiled.case.settings.realizations) for compiled in compiled_cases)


def _key(compiled: CompiledCase, span: Span) -> str:
    return compiled.cloud_key if span.first < compiled.cloud_stop else compiled.key


def _forget_if_changed(compiled: CompiledCase, store: ChunkStore) -> None:
    keys = {compiled.key, compiled.cloud_key} & store.inherited
    store.inherited -= keys
    for key in keys if compiled.array_filters else ():
        firsts = (store.load(key, span) for span in store.spans[key] if span.first == 0)
        stored = next(filter(None, firsts), None)
        if not gives_the_same(compiled, stored) if stored else key == compiled.cloud_key:
            store.keep_only(set(store.spans) - keys)
            return


def chunks(
    compiled_cases: list[CompiledCase], workers: Workers, store: ChunkStore, count: int | None = None
) -> Iterator[tuple[CompiledCase, Span, Chunk]]:
    pending: deque[tuple[CompiledCase, Span, Chunk | Future[Chunk]]] = deque()

    def oldest() -> tuple[CompiledCase, Span, Chunk]:
        compiled, span, work = pending.popleft()
        if isinstance(work, Chunk):
            return compiled, span, work
        chunk = workers.result(work)
        store.save(_key(compiled, span), span, chunk)
        return compiled, span, chunk

    operations = study_operations(compiled_cases)
    for compiled in compiled_cases:
        _forget_if_changed(compiled, store)
        blocks = blocks_for_each_chunk(compiled, operations, workers.count())
        stop = count or compiled.case.settings.realizations
        with_cloud = spans(min(stop, compiled.cloud_stop), 1)
        for span in chain(with_cloud, spans(stop, blocks, store.spans[compiled.key], compiled.cloud_stop)):
            pending.append((compiled, span, store.load(_key(compiled, span), span) or workers.submit(compiled, span)))
            while len(pending) > _IN_FLIGHT_FOR_EACH_WORKER * workers.count():
                yield oldest()
    while pending:
        yield oldest()
