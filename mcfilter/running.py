"""Running a study from its keys to its tables and report."""

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from mcfilter.cache_folder import prune_now_and_then, size_limit
from mcfilter.checks.table import consult
from mcfilter.engine.bound import NoBound, posterior_bound
from mcfilter.engine.cluster import dask_workers
from mcfilter.engine.compiled import CompiledCase
from mcfilter.engine.dispatch import chunks, study_operations
from mcfilter.engine.floor import advantages
from mcfilter.engine.passes import Chunk, Span
from mcfilter.engine.schedule import check_schedule
from mcfilter.engine.step_check import step_fault
from mcfilter.engine.store import ChunkStore
from mcfilter.engine.workers import Threads, Workers, local_threads, thread_count
from mcfilter.errors import InputError
from mcfilter.exchange.estimates import Source, with_estimates
from mcfilter.exchange.rerun import rerun_needs
from mcfilter.filters.registry import BUILT_IN
from mcfilter.kernels.records import BLOCK
from mcfilter.kernels.wiring import load_loop
from mcfilter.notices import Notice, collected, notify
from mcfilter.progress import Bar, progress_bar
from mcfilter.report.helper import drawing_helper
from mcfilter.results import Results, load
from mcfilter.study.case import Case
from mcfilter.study.input_files import as_text
from mcfilter.study.limits import MAX_REALIZATION_ROWS, bytes_for_a_thread, bytes_with_the_cloud, memory_here
from mcfilter.study.overrides import with_shortcuts
from mcfilter.study.plan import Outline, StudyLike, expand, outline
from mcfilter.tables.folder import CHUNKS, ResultFolder
from mcfilter.tables.metadata import describe_run
from mcfilter.tables.ranking import Row
from mcfilter.tables.rows import realization_figures
from mcfilter.tables.schemas import TABLES
from mcfilter.tables.tally import Tally
from mcfilter.tables.writing import swept_parameters, write_tables
from mcfilter.trace.types import Floats
from mcfilter.tuning.trials import tuned, with_trials

Stream = Iterator[tuple[CompiledCase, Span, Chunk]]
_FIRST_ROUND, _MOST_GROWTH, _MOST_REALIZATIONS = 256, 8, 1_000_000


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
    step_check: bool = True,
    precision: float | None = None,
    uncompiled: bool = False,
    optimum: bool | None = None,
    estimates: Mapping[str, Source] | None = None,
) -> Results:
    """Run a study, given as a built-in name, a path or a Study. Nothing is written without `out`.

    The arguments are the flags of `mcfilter run`. `overrides` maps dotted keys to values, as --set does, and `client`
    is a dask.distributed Client to run on. `uncompiled` runs the filters on plain arrays, slowly, on one thread.
    `estimates` maps a name to what another program found: a file, or a pair of estimates and variances.
    """
    if sum(choice is not None for choice in (threads, scheduler, client)) > 1:
        raise InputError("give only one of threads, scheduler and client; a Dask worker sets its own thread count")
    if precision is not None and not (isinstance(precision, int | float) and 0 < precision < 1):
        raise InputError(f"precision is a share between 0 and 1, such as 0.005 for 0.5%, not {precision!r}")
    if uncompiled and (scheduler or client) is not None:
        raise InputError("an uncompiled run is for `print` and a debugger, and so stays on this computer")
    if estimates and (scheduler or client or precision) is not None:
        raise InputError(
            "estimates are read on this computer, and for -n realizations; drop --scheduler and --precision"
        )
    switches = {"--uncompiled": uncompiled, "--no-step-check": not step_check}
    threads, step_check = (1, False) if uncompiled else (threads, step_check)
    overrides, cache_limit = (
        with_shortcuts(overrides, realizations=realizations, seed=seed, filters=filters, optimum=optimum),
        size_limit(),
    )
    with ExitStack() as stack:
        notices = stack.enter_context(collected())
        outlined = outline(study, overrides, cases).with_files_read()
        has_many_figures = out is not None and report and len(outlined.settings) > 1
        helper = stack.enter_context(drawing_helper(has_many_figures and thread_count(threads) > 1))
        expanded = expand(outlined, uncompiled=uncompiled)
        for case in expanded:
            check_schedule(case)
            consult(case)
        rerun = {} if out is None else rerun_needs(Path(out), _users_filters(expanded), estimates or {}, switches)
        expanded = with_estimates(expanded, estimates or {})
        if precision and all(sum(each.is_ranked for each in case.filters.values()) < 2 for case in expanded):
            raise InputError("precision is that of the ratio between two filters; give a second one")
        folder = None if out is None else ResultFolder(Path(out), outlined.document(), overwrite)
        local = stack.enter_context(local_threads(_affordable(thread_count(threads), expanded)))
        workers = (
            local if scheduler is None and client is None else stack.enter_context(dask_workers(scheduler, client))
        )
        if folder:
            stack.enter_context(folder.claimed())
            folder.keep({name: as_text(own) for name, own in outlined.recorded.items()})
        load_loop()
        bar = stack.enter_context(progress_bar())
        store = ChunkStore(folder.path / CHUNKS if folder else None, in_memory=precision is not None)
        expanded, trial_keys = tuned(expanded, workers, store, bar)
        bar.begin("Compiling", total=1 + sum(1 + len(case.filters_run) for case in expanded))
        compiled = [CompiledCase(case, lambda part: bar.advance(1, f"Compiling {part}")) for case in expanded]
        store.keep_only([*trial_keys, *(key for each in compiled for key in (each.key, each.cloud_key))])
        for each in (each for each in compiled if each.no_floor):
            notify("no-floor", f"{each.case.place}there is no floor: {each.no_floor}", each.case.name)
        if step_check:
            _check_steps(compiled, local, bar)
        if precision:
            most = overrides.get("realizations") or _most_realizations(expanded)
            outlined = outline(
                study, overrides | {"realizations": _enough(compiled, workers, store, precision, most, bar)}, cases
            ).with_files_read()
            resized = zip(expand(outlined, uncompiled=uncompiled), expanded, strict=True)
            compiled = [CompiledCase(with_trials(case, before.trials)) for case, before in resized]
        results = _tabulated(outlined, compiled, (local, workers), store, folder, notices, bar, rerun)
        if folder and report:
            bar.begin("Drawing the report")
            helper.begin(folder.path)
            from mcfilter.report.page import write_report  # Seaborn is slow to import

            write_report(results, folder.path, ready=helper.pictures)
        if folder:
            folder.finish()
        prune_now_and_then(cache_limit)
        return results


def _users_filters(cases: list[Case]) -> set[str]:
    specs = (spec for case in cases for spec in case.specs.values())
    return {spec.name for spec in specs if type(spec.filter) is not BUILT_IN.get(spec.name)}


def _affordable(threads: int, cases: list[Case]) -> int:
    """No more threads than the memory has room for."""
    needed = max(bytes_for_a_thread(case, each) for case in cases for each in case.filters.values())
    needed = max(needed, *map(bytes_with_the_cloud, cases))
    return int(max(1, min(threads, memory_here() // needed if math.isfinite(memory_here()) else threads)))


def _check_steps(compiled: list[CompiledCase], local: Threads, bar: Bar) -> None:
    bar.begin("Checking the step", total=len(compiled))
    for each, fault in zip(compiled, local.map(step_fault, compiled), strict=True):
        bar.advance(1, "Checking the step")
        if fault:
            notify("step", fault[1], each.case.name, fault[0])


def _bound_or_reason(compiled: CompiledCase, _: object) -> Floats | str:
    try:
        return posterior_bound(compiled)
    except NoBound as reason:
        return str(reason)


def _tabulated(
    outlined: Outline,
    compiled: list[CompiledCase],
    who: tuple[Threads, Workers],
    store: ChunkStore,
    folder: ResultFolder | None,
    notices: list[Notice],
    bar: Bar,
    rerun: dict[str, list[str]],
) -> Results:
    local, workers = who
    found = dict(zip(compiled, local.map(_bound_or_reason, compiled), strict=True))
    bounds = {each: bound for each, bound in found.items() if not isinstance(bound, str)}
    reasons = {each.case.name: reason for each, reason in found.items() if isinstance(reason, str)}
    swept, keys = swept_parameters(each.case for each in compiled), [each.cloud_key for each in compiled]
    told = {each.case.name: own for each in compiled if each.cloud and (own := advantages(each.case))}
    metadata = describe_run(outlined.document(), swept, keys, {"no_bound": reasons, "floor_is_told": told})
    if rerun:
        metadata["rerun"] = rerun
    bar.begin("Running", total=study_operations(compiled))
    stream = _counted(chunks(compiled, workers, store), bar, "Running")
    if folder is None:
        buffers = {name: pa.BufferOutputStream() for name in TABLES}
        write_tables(buffers, metadata, stream, bounds, notices)
        return Results({name: buffer.getvalue() for name, buffer in buffers.items()})
    folder.resize(outlined.document())
    with folder.new_tables(metadata["run"]) as paths:
        write_tables(paths, metadata, stream, bounds, notices)
    return load(folder.path)


def _counted(stream: Stream, bar: Bar, doing: str) -> Stream:
    for compiled, span, chunk in stream:
        bar.advance(compiled.work(*span), f"{doing} {compiled.case.label}")
        yield compiled, span, chunk


def _most_realizations(cases: list[Case]) -> int:
    series = max(len(case.filters) * len(case.model.states) for case in cases)
    return min(_MOST_REALIZATIONS, MAX_REALIZATION_ROWS // series)


def _enough(
    compiled: list[CompiledCase], workers: Workers, store: ChunkStore, precision: float, most: int, bar: Bar
) -> int:
    """The number of realizations at which every MSE ratio's interval is narrow enough, and none is rough.

    It looks at no verdict.
    """
    count, foreseen = min(_FIRST_ROUND, most), most
    while True:
        bar.begin("Narrowing", total=sum(each.work(0, max(count, min(foreseen, most))) for each in compiled))
        ratios: list[Row] = []
        stream = _counted(chunks(compiled, workers, store, count), bar, f"{count:,} of about {min(foreseen, most):,}:")
        for each, its_chunks in groupby(stream, key=lambda item: item[0]):
            tally = Tally(each, count)
            for _, span, chunk in its_chunks:
                tally.add(span, chunk, realization_figures(each, chunk))
            ratios += (row for row in tally.comparisons(("mse",)) if row["ratio"])
        widest = float(np.nanmax([0.0, *(row["ratio_high"] / row["ratio"] - 1 for row in ratios)]))
        rough = next((row for row in ratios if row["rough"]), None)
        if widest <= precision and not rough:
            return count
        foreseen = math.ceil(count * (math.log1p(widest) / math.log1p(precision)) ** 2)
        if count >= most:
            fault = f"the widest interval is ±{widest:.2%}, not ±{precision:.2%}; that would take about {foreseen:,}"
            if rough and widest <= precision:
                fault = (
                    f"the interval of {rough['filter']} for {rough['state']} is still rough, so it may be too narrow"
                )
            notify("precision", f"at the limit of {most:,} realizations {fault}")
            return count
        foreseen = max(foreseen, 2 * count * bool(rough))
        count = min(most, _MOST_GROWTH * count, -(-max(int(1.05 * foreseen), count + count // 8) // BLOCK) * BLOCK)
