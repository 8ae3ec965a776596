"""Every chunk of a study in order, from the store or from the workers, with a bounded number in flight."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future

from mcfilter.engine.chunk import Chunk, Span, blocks_for_each_chunk, spans
from mcfilter.engine.machine import Machine
from mcfilter.engine.store import ChunkStore
from mcfilter.engine.workers import Workers

_IN_FLIGHT_FOR_EACH_WORKER = 4


def study_operations(machines: list[Machine]) -> int:
    return sum(sum(machine.operations) * machine.case.settings.realizations for machine in machines)


def chunks(machines: list[Machine], workers: Workers, store: ChunkStore) -> Iterator[tuple[Machine, Span, Chunk]]:
    pending: deque[tuple[Machine, Span, Chunk | Future[Chunk]]] = deque()

    def oldest() -> tuple[Machine, Span, Chunk]:
        machine, span, work = pending.popleft()
        if isinstance(work, Chunk):
            return machine, span, work
        chunk = workers.result(work)
        store.save(machine.key, span, chunk)
        return machine, span, chunk

    operations = study_operations(machines)
    for machine in machines:
        blocks = blocks_for_each_chunk(machine, operations, workers.count())
        for span in spans(machine.case.settings.realizations, blocks, store.spans[machine.key]):
            pending.append((machine, span, store.load(machine.key, span) or workers.submit(machine, span)))
            while len(pending) > _IN_FLIGHT_FOR_EACH_WORKER * workers.count():
                yield oldest()
    while pending:
        yield oldest()
