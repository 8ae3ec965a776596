"""Running a study from its keys to its tables and report."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import pyarrow as pa

from mcfilter.engine.chunk import Chunk, Span
from mcfilter.engine.cluster import dask_workers
from mcfilter.engine.compiled import CompiledCase
from mcfilter.engine.dispatch import chunks, study_operations
from mcfilter.engine.store import ChunkStore
from mcfilter.engine.workers import local_threads
from mcfilter.errors import InputError
from mcfilter.progress import Bar, progress_bar
from mcfilter.study.case import Case
from mcfilter.study.overrides import with_shortcuts
from mcfilter.study.plan import StudyLike, expand, outline
from mcfilter.tables.folder import CHUNKS, ResultFolder
from mcfilter.tables.metadata import describe_run
from mcfilter.tables.results import Results, load
from mcfilter.tables.schemas import TABLES
from mcfilter.tables.writing import swept_parameters, write_tables


def run(
    study: StudyLike,
    *,
    out: str | os.PathLike[str] | None = None,
    realizations: int | None = None,
    seed: int | None = None,
    cases: Sequence[str] | None = None,
    filters: Sequence[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
    client: Any = None,
    report: bool = True,
    overwrite: bool = False,
) -> Results:
    """Run a study, given as a built-in name, a path or a Study. Nothing is written without `out`.

    The arguments are the flags of `mcfilter run`. `overrides` maps dotted keys to values, as --set does, and `client`
    is a dask.distributed Client to run on.
    """
    if sum(choice is not None for choice in (threads, scheduler, client)) > 1:
        raise InputError("give only one of threads, scheduler and client; a Dask worker sets its own thread count")
    outlined = outline(study, with_shortcuts(overrides, realizations=realizations, seed=seed, filters=filters), cases)
    expanded, document = expand(outlined), outlined.document()
    swept = swept_parameters(expanded)
    folder = None if out is None else ResultFolder(Path(out), document, overwrite)
    is_local = scheduler is None and client is None

    with ExitStack() as stack:
        workers = stack.enter_context(local_threads(threads) if is_local else dask_workers(scheduler, client))
        if folder:
            stack.enter_context(folder.claimed())
        bar = stack.enter_context(progress_bar())
        bar.begin("Compiling", total=1 + sum(1 + len(case.filters) for case in expanded))
        workers.prepare()
        compiled_cases = [_compiled(case, bar) for case in expanded]
        keys = [compiled.key for compiled in compiled_cases]
        metadata = describe_run(document, swept, keys)
        store = ChunkStore(folder.path / CHUNKS if folder else None)
        store.keep_only(keys)
        bar.begin("Running", total=study_operations(compiled_cases))
        stream = _counted(chunks(compiled_cases, workers, store), bar)

        if folder is None:
            buffers = {name: pa.BufferOutputStream() for name in TABLES}
            write_tables(buffers, metadata, swept, stream)
            return Results({name: pa.BufferReader(buffer.getvalue()) for name, buffer in buffers.items()})
        with folder.new_tables(metadata["run"]) as paths:
            write_tables(paths, metadata, swept, stream)
        results = load(folder.path)
        if report:
            bar.begin("Drawing the report")
            from mcfilter.report.page import write_report  # Seaborn is slow to import

            write_report(results, folder.path)
        folder.finish()
        return results


def _compiled(case: Case, bar: Bar) -> CompiledCase:
    return CompiledCase(case, lambda part: bar.advance(1, f"Compiling {part}"))


def _counted(
    stream: Iterator[tuple[CompiledCase, Span, Chunk]], bar: Bar
) -> Iterator[tuple[CompiledCase, Span, Chunk]]:
    for compiled, span, chunk in stream:
        bar.advance((span.stop - span.first) * sum(compiled.operations), f"Running {compiled.case.label}")
        yield compiled, span, chunk
