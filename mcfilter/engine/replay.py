"""Running a case's filters over recorded samples."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcfilter.compiler.native import aligned_zeros
from mcfilter.engine.compiled import loaded_filter, problem_of
from mcfilter.engine.schedule import Floats, empty_segments, snapped, step_counts
from mcfilter.errors import InputError
from mcfilter.kernels.jit import jitted
from mcfilter.kernels.recording_loop import replay
from mcfilter.kernels.records import INSTANCE
from mcfilter.study.case import Case
from mcfilter.study.checks import MAX_STEPS


class Track(NamedTuple):
    """One filter over a recording, with a row for each of its rows."""

    spec: str
    estimates: Floats
    variances: Floats
    innovations: Floats  # normalized; NaN where nothing was observed
    log_likelihoods: Floats


def _segments(case: Case, times: Floats, observed: NDArray[np.bool_]) -> NDArray[Any]:
    """One for each thing that happens. Things at one time go in the order of `happenings`."""
    dt, rows = case.settings.dt, np.arange(len(times))
    before = np.concatenate([[case.start], times[:-1]])
    if (times[-1] - case.start) / dt > MAX_STEPS:
        raise InputError(
            f"the recording ends {times[-1] - case.start:,.6g} s after the start, which takes over {MAX_STEPS:,} steps "
            f"of dt = {dt:g}, the limit. Check --time-unit and start, or raise dt"
        )
    events = snapped(np.maximum(case.event_times, case.start), np.concatenate([[case.start], times]), dt)
    happenings = [("epoch", events[events <= times[-1]], 1 + np.flatnonzero(events <= times[-1]))]
    if case.continuous:
        # A mean over several steps is used halfway through them; over one step, at its start, as in a simulation.
        counts = np.maximum(step_counts(times - before, dt), 1)
        middles = before + (times - before) * (counts // 2) / counts
        happenings += [("record", times, rows), ("sample", middles[observed], rows[observed])]
    else:
        happenings += [("sample", times[observed], rows[observed]), ("record", times, rows)]
    ends = np.concatenate([when for _, when, _ in happenings])
    segments, position = empty_segments(1 + len(ends)), np.empty(len(ends), np.int64)
    # Sorting by row as well keeps each record just after its own sample, where times repeat.
    row_of = np.concatenate([np.full(len(when), -1) if kind == "epoch" else which for kind, when, which in happenings])
    position[np.lexsort((row_of, ends))] = 1 + np.arange(len(ends))
    taken = 0
    for kind, when, which in happenings:
        segments[kind][position[taken : taken + len(when)]] = which
        taken += len(when)
    segments["end"][0], segments["end"][position] = case.start, ends
    segments["origin"][1:] = segments["end"][:-1]
    spans = np.diff(segments["end"], prepend=case.start)
    segments["steps"] = step_counts(spans, dt)
    segments["dt"] = np.where(spans > 0, spans / np.maximum(segments["steps"], 1), dt)
    return segments


def tracks(case: Case, times: Floats, values: Floats) -> Iterator[Track]:
    problem, spans = problem_of(case, is_recording=True), np.diff(times, prepend=case.start)
    present = ~np.isnan(values) & ((spans > 0)[:, None] if case.continuous else True)
    observed = np.asarray(present.any(axis=1))
    segments = _segments(case, times, observed)
    rows = np.column_stack([np.where(present, values, 0.0), present, spans])
    for spec in case.filters:
        program, constants = loaded_filter(case, problem, spec)
        units, clock, stop = np.zeros(1, INSTANCE), aligned_zeros(8), np.zeros(1, np.int64)
        memory = program.install(units[0], constants, case.settings.seed, 1)
        output = np.empty((len(times), len(problem.estimate["all"])))
        arguments = (units, segments, rows, clock.ctypes.data, output, stop)
        # On a thread of its own, so that this one can answer Ctrl-C.
        with ThreadPoolExecutor(1) as pool:
            try:
                pool.submit(jitted(replay, arguments), *arguments).result()
            finally:
                stop[0] = 1
        del memory  # held until here, since the loop reaches it by address
        yield Track(
            spec,
            output[:, problem.estimate["mean"]],
            output[:, problem.variance_slots],
            np.where(present, output[:, problem.estimate["innovations"]], np.nan),
            np.where(observed, output[:, problem.estimate["likelihood"].start], 0.0),
        )
