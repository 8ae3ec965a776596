"""Running chunks on a dask.distributed cluster. A task takes one thread, and needs no shared disk."""

import pickle
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import ExitStack, contextmanager
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

from mcfilter.engine.chunk import run_chunk
from mcfilter.engine.compiled import CompiledCase
from mcfilter.engine.passes import Chunk, Span
from mcfilter.engine.workers import Workers
from mcfilter.errors import InputError, is_from_users_code, located
from mcfilter.files import source_digest
from mcfilter.kernels.programs import forget_programs
from mcfilter.study.case import Case
from mcfilter.study.limits import check_memory
from mcfilter.trace.folding import LITERALS
from mcfilter.version import __version__

_CONNECT_SECONDS = 4
_RECOUNT_SECONDS = 5


@cache
def build() -> str:
    """The version, and a digest of the source, since two checkouts can share a version number."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"), key=Path.as_posix)
    return f"{__version__} ({source_digest(sources)[:8]})"


def packed(case: Case) -> bytes:
    import cloudpickle

    return pickle.dumps((dict(LITERALS), cloudpickle.dumps(case)))


@lru_cache(maxsize=16)
def _compiled(key: str, pickled_case: bytes) -> CompiledCase:
    literals, inner = pickle.loads(pickled_case)
    if any(LITERALS.get(call, value) != value for call, value in literals.items()):
        forget_programs()
    LITERALS.update(literals)
    case = pickle.loads(inner)  # which reads its model anew, with those
    with located("a worker"):
        for filter_ in case.filters.values():
            check_memory(case, filter_, is_simulated=True)
    compiled = CompiledCase(case)
    if compiled.cloud_key != key:
        raise InputError("a worker derives other equations from this study; give it the same SymPy and filter code")
    return compiled


def run_task(expected_build: str, key: str, pickled_case: bytes, span: tuple[int, int]) -> tuple[Any, ...]:
    """Runs on a worker, which may have joined since the others were checked."""
    if build() != expected_build:
        raise _mismatch("a worker", build(), expected_build)
    return tuple(run_chunk(_compiled(key, pickled_case), Span(*span)))


def _mismatch(worker: str, found: str, expected: str) -> InputError:
    return InputError(
        f"{worker} has mcfilter version {found}, but this is {expected}; install the same on every worker"
    )


def _probe() -> Callable[[], str]:
    def installed() -> str:
        # Being local, this travels by value, and so runs where mcfilter is missing or different.
        try:
            from mcfilter.engine.cluster import build as its_build
        except ImportError as error:
            return f"none that works ({error})"
        return its_build()

    return installed


class Cluster:
    def __init__(self, client: Any) -> None:
        self._client = client
        self._executor = client.get_executor(pure=False)
        self._threads, self._counted_at = 0, -float("inf")
        self._pickled: tuple[CompiledCase, bytes] | None = None
        builds = client.run(_probe())
        for address, found in builds.items():
            if found != build():
                raise _mismatch(f"the worker at {address}", found, build())
        if not builds:
            warnings.warn("the scheduler has no workers yet; waiting for some to join", stacklevel=2)

    def count(self) -> int:
        if time.monotonic() - self._counted_at > _RECOUNT_SECONDS:
            with self._explained():
                self._threads, self._counted_at = sum(self._client.nthreads().values()), time.monotonic()
        return max(self._threads, 1)

    def submit(self, compiled: CompiledCase, span: Span) -> Future[Chunk]:
        if self._pickled is None or self._pickled[0] is not compiled:
            self._pickled = compiled, packed(compiled.case)
        with self._explained():
            return self._executor.submit(run_task, build(), compiled.cloud_key, self._pickled[1], tuple(span))

    def result(self, future: Future[Chunk]) -> Chunk:
        with self._explained():
            return Chunk(*future.result())

    @contextmanager
    def _explained(self) -> Iterator[None]:
        from distributed import KilledWorker

        try:
            yield
        except InputError:
            raise
        except (KilledWorker, CancelledError, OSError, ImportError) as error:
            if is_from_users_code(error):
                raise
            raise ConnectionError(f"the cluster could not finish a chunk ({type(error).__name__}: {error})") from error
        except Exception as error:
            if self._client.status == "running":
                raise
            raise ConnectionError("the connection to the scheduler was lost") from error

    def close(self) -> None:
        if self._client.status == "running":
            self._executor.shutdown(wait=False)


@contextmanager
def dask_workers(scheduler: str | None, client: Any) -> Iterator[Workers]:
    """A client that the caller made stays open."""
    with ExitStack() as stack:
        cluster = Cluster(client if client is not None else stack.enter_context(_connect(str(scheduler))))
        stack.callback(cluster.close)
        yield cluster


def _connect(scheduler: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "a scheduler needs dask.distributed; install mcfilter with its cluster extra: '.[cluster]'"
        ) from None
    try:
        return Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"cannot reach a Dask scheduler at {scheduler} ({error}); start one, and give it as tcp://HOST:PORT"
        ) from None
