"""Running a case's filters over recorded samples."""

import mmap
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcfilter.compiler.native import aligned_zeros
from mcfilter.engine.compiled import loaded_filter, problem_of, warn_of_processor
from mcfilter.engine.schedule import Floats, empty_segments, snapped, step_counts
from mcfilter.errors import InputError
from mcfilter.filters.base import BuiltIn, option
from mcfilter.kernels.jit import jitted
from mcfilter.kernels.problem import Problem
from mcfilter.kernels.programs import Program
from mcfilter.kernels.recording_loop import DONE, replay
from mcfilter.notices import notify
from mcfilter.study.case import Case
from mcfilter.study.checks import check_periods
from mcfilter.study.limits import MAX_STEPS
from mcfilter.study.plan import with_sensors_summed

_HISTORY_IN_MEMORY = 2**22  # doubles: a longer history lies in a temporary file, and so much of it is at hand


class Track(NamedTuple):
    """One filter over a recording, with a row for each of its rows."""

    spec: str
    estimates: Floats
    variances: Floats
    innovations: Floats  # normalized; NaN where nothing was observed
    log_likelihoods: Floats
    discounted: NDArray[np.bool_]  # by a robust update
    crowding: Floats  # of particles: one over their effective number, where something was observed
    distinct: Floats  # values that the particles held when last resampled; 0 before that


def _segments(case: Case, times: Floats, observed: NDArray[np.bool_]) -> NDArray[Any]:
    """One for each thing that happens, with a sample and its record in one. Events come first at their time."""
    dt, rows, knots = case.settings.dt, np.arange(len(times)), np.concatenate([[case.start], times])
    events = snapped(np.maximum(case.event_times, case.start), knots, dt)
    happenings = [
        ("epoch", events[events <= times[-1]], 1 + np.flatnonzero(events <= times[-1])),
        ("record", times, rows),
    ]
    is_early = case.continuous and not case.model._summed
    if is_early:
        # Over one step a mean is used at its start, as in a simulation; over several, halfway through them.
        counts = np.maximum(step_counts(knots, dt), 1)
        middles = knots[:-1] + np.diff(knots) * (counts // 2) / counts
        happenings.append(("sample", middles[observed], rows[observed]))
    ends = np.concatenate([when for _, when, _ in happenings])
    segments, position = empty_segments(1 + len(ends)), np.empty(len(ends), np.int64)
    # Sorting by row as well keeps each record just after its own sample, where times repeat.
    row_of = np.concatenate([np.full(len(when), -1) if kind == "epoch" else which for kind, when, which in happenings])
    position[np.lexsort((row_of, ends))] = 1 + np.arange(len(ends))
    taken = 0
    for kind, when, which in happenings:
        segments[kind][position[taken : taken + len(when)]] = which
        taken += len(when)
    if not is_early:
        segments["sample"][segments["record"] >= 0] = np.where(observed, rows, -1)
    segments["end"][0], segments["end"][position] = case.start, ends
    segments["origin"][1:], segments["steps"][1:] = segments["end"][:-1], step_counts(segments["end"], dt)
    spans = np.diff(segments["end"], prepend=case.start)
    segments["dt"] = np.where(spans > 0, spans / np.maximum(segments["steps"], 1), dt)
    coming = np.searchsorted(times, segments["end"])
    segments["reading"] = np.maximum(coming, np.maximum(segments["sample"], segments["record"]))
    return segments


def _for_coarse_rows(case: Case, spec: str) -> Case:
    """A row over several steps is the mean of a continuous sensor, which the filter must then integrate."""
    if isinstance(filter_ := case.filters[spec], BuiltIn) and type(filter_).forget is not BuiltIn.forget:
        with suppress(InputError):
            return with_sensors_summed(case, spec)
    notify(
        "coarse-rows",
        f"rows are longer than dt = {case.settings.dt:g}, and {spec} cannot take them as means over their intervals. "
        "It takes each as a value at the middle, which overstates its variance if the state moves within a row",
    )
    return case


def tracks(case: Case, times: Floats, values: Floats, inputs: Floats | None = None) -> Iterator[Track]:
    """`inputs` has a column for each of the model's, with no gaps."""
    knots, dt = np.concatenate([[case.start], times]), case.settings.dt
    if (times[-1] - case.start) / dt > MAX_STEPS:
        raise InputError(
            f"the recording ends {times[-1] - case.start:,.6g} s after the start, which takes over {MAX_STEPS:,} steps "
            f"of dt = {dt:g}, the limit. Check --time-unit and start, or raise dt"
        )
    if case.model._is_discrete:
        check_periods("a row's time", times, case)
    warn_of_processor()
    spans, is_coarse = np.diff(knots), case.continuous and step_counts(knots, dt).max() > 1
    present = ~np.isnan(values) & ((spans > 0)[:, None] if case.continuous else True)
    observed = np.asarray(present.any(axis=1))
    rows = np.column_stack([np.where(present, values, 0.0), present, spans])
    inputs = np.zeros((len(times), 0)) if inputs is None else inputs
    slopes = np.diff(inputs, axis=0, prepend=inputs[:1]) / np.where(spans > 0, spans, np.inf)[:, None]
    readings = np.column_stack([times, spans, inputs, slopes])
    for spec in case.filters:
        own = _for_coarse_rows(case, spec) if is_coarse else case
        problem, states = problem_of(own, is_recording=True), len(case.model.states)
        output = _replayed(own, problem, spec, _segments(own, times, observed), rows, readings)
        part = {name: output[:, slots.start : slots.stop] for name, slots in problem.estimate.items()}
        yield Track(
            spec,
            part["mean"][:, :states],
            part["variance"][:, :states],
            np.where(present, part["innovations"], np.nan),
            np.where(observed, part["likelihood"][:, 0], 0.0),
            present & (part["discounted"] > 0),
            part["crowding"][observed, 0] if case.filters[spec].ensemble_size else np.zeros(0),
            part["distinct"][:, 0],
        )


def _replayed(
    case: Case, problem: Problem, spec: str, segments: NDArray[Any], rows: Floats, readings: Floats
) -> Floats:
    program, constants = loaded_filter(case, problem, spec)
    instances, memory = program.installed(constants, case.settings.seed, 1, 0)
    output, clock, stop = np.empty((len(rows), len(problem.estimate["all"]))), aligned_zeros(8), np.zeros(1, np.int64)
    forgets = (segments["record"] >= 0) * bool(case.model._summed)
    done = np.cumsum(segments["steps"] + forgets, dtype=np.int64)
    # On a thread of its own, so that this one can answer Ctrl-C.
    with ExitStack() as stack:
        history, release = _history(stack, int(done[-1]) + 1, len(program.history["all"]))
        pool = stack.enter_context(ThreadPoolExecutor(1))
        stack.callback(stop.fill, 1)
        at_once = max(1, _HISTORY_IN_MEMORY // max(history.shape[1], 1)) if history.shape[1] else len(history)

        def call(instance: int, stretch: NDArray[Any], progress: NDArray[np.int64], back_to: int) -> None:
            arguments: tuple[Any, ...] = (
                instances[instance : instance + 1],
                stretch,
                rows,
                readings,
                history,
                progress,
                back_to,
            )
            arguments += (clock.ctypes.data, output, stop)
            pool.submit(jitted(replay, arguments), *arguments).result()
            release()

        for instance in range(len(instances)):
            progress = np.array([-1, 0])
            for stretch in np.split(segments, np.searchsorted(done, np.arange(at_once, done[-1], at_once))):
                call(instance, stretch, progress, -1)
            while option(case.filters[spec], "smooth") and progress[DONE] >= 0:
                call(instance, segments, progress, max(0, int(progress[DONE]) - at_once))
        if history.shape[1]:
            places = (done - forgets)[segments["record"] >= 0]
            for own in np.split(np.arange(len(rows)), np.searchsorted(places, np.arange(at_once, done[-1], at_once))):
                output[own, problem.estimate["mean"].start : problem.estimate["variance"].stop] = history[
                    places[own, None], _smoothed_slots(program, problem)
                ]
                release()
    del memory  # held until here, since the loop reaches it by address
    return output


def _history(stack: ExitStack, records: int, slots: int) -> tuple[Floats, Callable[[], None]]:
    """A smoother's records, and a function that lets the system take back the memory of those that were touched."""
    if records * slots <= _HISTORY_IN_MEMORY:
        return np.zeros((records, slots)), lambda: None
    file = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    # Written out now, so that a full disk is an error here and no fault in the kernel.
    for _ in range(0, records * slots, _HISTORY_IN_MEMORY):
        file.write(bytes(8 * _HISTORY_IN_MEMORY))
    file.flush()
    mapped = mmap.mmap(file.fileno(), 8 * records * slots)
    history = np.frombuffer(mapped).reshape(records, slots)
    return history, lambda: mapped.madvise(mmap.MADV_DONTNEED) if hasattr(mmap, "MADV_DONTNEED") else None


def _smoothed_slots(program: Program, problem: Problem) -> NDArray[np.int64]:
    """Of the mean and then the variances, in a record of the history."""
    size, states = problem.states, np.arange(problem.states)
    diagonal = states * (size + 1) if problem.filters.is_looped else states * size - states * (states - 1) // 2
    return program.history["end"].start + np.concatenate([states, size + diagonal])
