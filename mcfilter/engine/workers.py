"""Who runs a chunk: by default, threads of this process."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from mcfilter.engine.chunk import run_chunk
from mcfilter.engine.compiled import CompiledCase
from mcfilter.engine.passes import Chunk, Span
from mcfilter.errors import InputError

MAX_THREADS = 4096


class Workers(Protocol):
    def count(self) -> int:
        """How many chunks can run at once."""

    def submit(self, compiled: CompiledCase, span: Span) -> Future[Chunk]: ...

    def result(self, future: Future[Chunk]) -> Chunk: ...


def thread_count(threads: int | None) -> int:
    if threads is None:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if not isinstance(threads, int | np.integer) or not 1 <= threads <= MAX_THREADS:
        raise InputError(f"threads must be a whole number from 1 to {MAX_THREADS}, not {threads!r}")
    return int(threads)


class Threads:
    """Plain threads, each in a serial loop that drops the GIL. Numba's threading layers are never started."""

    def __init__(self, threads: int) -> None:
        self._threads = threads
        self._pool = ThreadPoolExecutor(threads, thread_name_prefix="mcfilter")
        self._stop = np.zeros(1, np.int64)

    def count(self) -> int:
        return self._threads

    def submit(self, compiled: CompiledCase, span: Span) -> Future[Chunk]:
        return self._pool.submit(run_chunk, compiled, span, self._stop)

    def result(self, future: Future[Chunk]) -> Chunk:
        return future.result()

    def map(
        self, function: Callable[[CompiledCase, NDArray[np.int64]], Any], cases: list[CompiledCase]
    ) -> Iterator[Any]:
        """`function` also gets the flag that tells it to stop."""
        return self._pool.map(lambda compiled: function(compiled, self._stop), cases)

    def close(self) -> None:
        self._stop[0] = 1
        self._pool.shutdown(cancel_futures=True)


@contextmanager
def local_threads(threads: int) -> Iterator[Threads]:
    workers = Threads(threads)
    try:
        yield workers
    finally:
        workers.close()
