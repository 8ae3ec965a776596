"""Running a case's filters over recorded samples. Once a replay is set up, running it again costs microseconds."""

import mmap
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mcfilter.blocks.array_filter import ArrayFilter
from mcfilter.compiler.native import padded
from mcfilter.compiler.slots import WIDTH
from mcfilter.engine.array_filters import Sensed, estimated
from mcfilter.engine.problems import filter_rows, loaded_filter, problem_of
from mcfilter.engine.schedule import Steps
from mcfilter.engine.timeline import Timeline, timeline_of
from mcfilter.errors import InputError
from mcfilter.kernels import records as r
from mcfilter.kernels.particle_health import fresh_health
from mcfilter.kernels.problem import Task
from mcfilter.kernels.programs import Kind
from mcfilter.kernels.wiring import Loop, Pointer, Wiring
from mcfilter.notices import notify
from mcfilter.study.case import Case
from mcfilter.study.plan import with_sensors_summed
from mcfilter.trace.types import Floats, Integers, Mask

_HISTORY_IN_MEMORY = 2**22  # doubles: a longer history lies in a temporary file, and so much of it is at hand
_WINDOW, _IN_CACHE = 64, 2**14
_LANES = np.arange(r.BLOCK)
_BRIEF = 50_000_000  # operations, which take too little time to need an answer to Ctrl-C


class Track(NamedTuple):
    """One filter over a recording, with a row for each of its rows."""

    spec: str
    estimates: Floats
    variances: Floats
    innovations: Floats  # normalized; NaN where nothing was observed
    log_likelihoods: Floats  # -inf at a sample that no particle allows, and at every later sample
    discounted: Mask  # by a robust update
    crowding: Floats  # of particles: one over their effective number, where something was observed
    # Of particles: the fewest distinct values that resampling has left of any state, or the number of particles while
    # there are enough. It is 0 where nothing was observed.
    distinct: Floats
    modes: Floats | None = None  # their chances, if the filter follows them
    # Of particles: the share of the probability that has gone, up to each row, to those whose state or likelihood is
    # not a number. Like `crowding` and `distinct`, it is empty for a filter that does not resample.
    lost_share: Floats = np.zeros(0)

    def until(self, row: int) -> "Track":
        return self._replace(estimates=self.estimates[:row], variances=self.variances[:row])


def for_coarse_rows(case: Case, spec: str) -> Case:
    """A row over several steps is the mean of a continuous sensor, which the filter must then integrate."""
    if case.filters[spec].traits().resets_integrals:
        with suppress(InputError):
            return with_sensors_summed(case, spec)
    notify(
        "coarse-rows",
        f"rows are longer than dt = {case.settings.dt:g}, and {spec} cannot take them as means over their intervals. "
        "It takes each as a value at the middle, which overstates its variance if the state moves within a row",
    )
    return case


class Replay:
    """One filter, wired to one recording. `rows` holds its constants for each epoch, and may be changed in place."""

    def __init__(self, case: Case, spec: str, timeline: Timeline, task: Task = Task.RECORDING) -> None:
        self.case = case = for_coarse_rows(case, spec) if timeline.is_coarse else case
        self._spec, self._timeline, self._segments = spec, timeline, timeline.segments(case)
        self.problem = problem_of(case, self._segments, task)
        lone_updates = bool(((self._segments["steps"] == 0) & (self._segments["sample"] >= 0)).any())
        self._program, self.rows = loaded_filter(case, self.problem, spec, lone_updates)
        self._stop, self._calls = np.zeros(1, np.int64), dict[int, tuple[Callable[[], None], Floats, Floats]]()
        steps, samples = int(self._segments["steps"].sum()), len(timeline.frames)
        self._is_brief = case.is_uncompiled or self._program.operations(steps, samples) < _BRIEF

    def _pointers(self, wiring: Wiring, state: Floats, rows: Floats, target: Pointer) -> dict[str, Pointer]:
        health = wiring.copy_of(fresh_health(self._program.shape.particles, self.problem.states))
        return {
            "constants": Pointer.into(rows, r.EPOCH),
            "state": Pointer.into(state),
            "source": Pointer.into(self._timeline.frames, r.RECORDS),
            "inputs": Pointer.into(self._timeline.readings, r.RECORDS),
            "health": Pointer.into(health),
            "target": target,
        }

    def _run(self, loop: Loop, segments: np.ndarray) -> None:
        if self._is_brief:
            return loop.run(segments, self._stop)
        with ThreadPoolExecutor(1) as pool:  # so that this thread can answer Ctrl-C
            try:
                pool.submit(loop.run, segments, stop := np.zeros(1, np.int64)).result()
            finally:
                stop[0] = 1

    def _likelihood_loop(self, lanes: int) -> tuple[Loop, Floats, Floats]:
        """The loop, its rows of constants, and the slots in which it sums."""
        shape, wiring = self._program.shape, Wiring(lanes, _WINDOW)
        slots, slot = len(shape.slots["all"]), shape.slots["log_likelihood"].start
        state = wiring.zeros(padded(shape.particles or lanes) // WIDTH, slots, shape.width)
        has_lanes = self.problem.task is Task.LIKELIHOODS
        rows = wiring.zeros(len(self.rows), len(state), self.rows.shape[1], WIDTH) if has_lanes else self.rows
        wiring.routine(0)
        target = Pointer.into(wiring.zeros(shape.output_slots))
        wiring.forward(self._program, self._program.passes[0], self._pointers(wiring, state, rows, target))
        return wiring.finished(), rows, state[:, slot]

    def _likelihood_call(self, lanes: int) -> tuple[Callable[[], None], Floats, Floats]:
        loop, rows, sums = self._likelihood_loop(lanes)
        is_direct = self._is_brief and not self.case.is_uncompiled
        run = loop.bound(self._segments, self._stop) if is_direct else partial(self._run, loop, self._segments)

        def call() -> None:
            loop.wiring.forget_constants()
            run()

        return call, rows, sums

    def log_likelihood(self) -> float:
        """At the present `rows`."""
        call, _, sums = self._calls.get(1) or self._calls.setdefault(1, self._likelihood_call(1))
        call()
        return sums.item(0)

    def log_likelihoods(self, rows: Floats) -> Floats:
        """For each of many sets of constants, [set, epoch, slot], which lie side by side in the lanes."""
        found = np.empty(len(rows))
        for first in range(0, len(rows), r.BLOCK):
            count = len(own := rows[first : first + r.BLOCK])
            call, lanes, sums = self._calls.get(count) or self._calls.setdefault(count, self._likelihood_call(count))
            filled = own.take(_LANES[: lanes.shape[1] * WIDTH], axis=0, mode="clip")
            lanes[:] = filled.reshape(-1, WIDTH, *own.shape[1:]).transpose(2, 0, 3, 1)
            call()
            found[first : first + count] = sums.ravel()[:count]
        return found

    def track(self) -> Track:
        timeline, shape = self._timeline, self._program.shape
        output = np.zeros((len(timeline.frames), len(self.problem.estimate["all"])))
        with ExitStack() as stack:
            self._sweep(stack, output)
        by_slot = _transposed(output)
        part = {name: by_slot[slots.start : slots.stop].T for name, slots in self.problem.estimate.items()}
        own, present, observed = (
            slice(self.problem.states - self.case.model.integrals),
            timeline.present,
            timeline.observed,
        )
        return Track(
            self._spec,
            part["mean"][:, own],
            part["variance"][:, own],
            part["innovations"] if timeline.is_whole else np.where(present, part["innovations"], np.nan),
            _impossible_from_then_on(part["likelihood"][:, 0], observed),
            present & (part["discounted"] > 0) if shape.traits.is_robust else np.zeros(present.shape, bool),
            part["crowding"][observed, 0] if shape.traits.resamples else np.zeros(0),
            part["distinct"][:, 0] if shape.traits.resamples else np.zeros(0),
            part["modes"] if shape.traits.follows_modes and self.case.model.modes else None,
            np.maximum.accumulate(part["lost_share"][:, 0]) if shape.traits.resamples else np.zeros(0),
        )

    def _sweep(self, stack: ExitStack, output: Floats) -> None:
        """A smoother's history may lie on disk, so it is taken a stretch at a time."""
        program, shape, segments = self._program, self._program.shape, self._segments
        resets, slots = int(bool(self.case.model.integrals)), len(shape.history["all"])
        is_record, estimate = segments["record"] >= 0, self.problem.estimate
        done = np.cumsum(segments["steps"] + is_record * resets, dtype=np.int64) if slots else np.zeros(1, np.int64)
        history, release = _history(stack, int(done[-1]) + 1, slots)
        marks = np.arange(0, done[-1], max(1, _HISTORY_IN_MEMORY // max(slots, 1)))[1:]
        cuts = np.unique([0, *np.searchsorted(done, marks), len(segments)])
        memory = Wiring(1)
        state = memory.zeros(len(shape.slots["all"]) * (padded(shape.particles) or 1))
        pointers = self._pointers(memory, state, self.rows, Pointer.into(output, r.RECORDS))
        pointers["history"] = Pointer.into(history, r.DONE)

        def sweep(wire: Callable[[Wiring], None]) -> None:
            (wiring := Wiring(1, _WINDOW)).routine(0)
            wire(wiring)
            for first, stop in pairwise(cuts):
                past = segments[:first]
                course = {"done": done[first - 1], "epoch": max(0, past["epoch"].max()), "starts": 0} if first else {}
                self._run(
                    wiring.finished(resets=resets, records=is_record[:first].sum(), **course), segments[first:stop]
                )
                release()

        for stages in program.passes:
            sweep(partial(Wiring.forward, program=program, stages=stages, pointers=pointers))
            if Kind.BACK in stages:
                sweep(partial(Wiring.backward, stages=stages, pointers=pointers, last=int(done[-1])))
        moments = slice(estimate["mean"].start, estimate["variance" if slots else "modes"].stop)
        if not slots:
            for row in self._timeline.idle_rows:
                output[row, moments] = output[row - 1, moments]
            return
        size, places = self.problem.states, done[is_record] - resets
        wanted = shape.history["end"].start + np.append(
            np.arange(size), size + self.problem.covariance.places().diagonal()
        )
        rows: Integers
        for rows in np.split(np.arange(len(output)), np.searchsorted(places, marks)):
            output[rows, moments] = history[places[rows, None], wanted]
            release()


def _impossible_from_then_on(log_likelihoods: Floats, observed: Mask) -> Floats:
    """After an impossible sample the filter may have no value, but the recording's probability stays zero."""
    is_impossible = log_likelihoods == -np.inf
    if not is_impossible.any():
        return log_likelihoods
    return np.where(np.logical_or.accumulate(is_impossible) & observed, -np.inf, log_likelihoods)


def _array_track(case: Case, spec: str, timeline: Timeline) -> Track:
    """An ArrayFilter says nothing of its innovations, so it has no likelihood."""
    if timeline.is_coarse or not timeline.counts[1:].all():
        fault = "rows of a continuous sensor that are longer than dt" if timeline.is_coarse else "two rows at one time"
        raise InputError(f"{spec} is an ArrayFilter, which has one sample for each step, and cannot take {fault}")
    segments, (rows, sensors) = timeline.segments(case), timeline.present.shape
    problem, steps = problem_of(case, segments, Task.RECORDING), Steps.of(segments)
    steps = steps._replace(readings=np.searchsorted(steps.records, np.arange(len(steps.times))))
    observations = np.full((1, len(steps.times), sensors), np.nan)
    observations[0, steps.records] = np.where(timeline.present, timeline.frames[:, :sensors], np.nan)
    sensed = Sensed(steps, np.zeros(1, np.int64), observations, timeline.readings[None])
    found, nothing = estimated(case, problem, spec, filter_rows(case, problem, spec), sensed), np.zeros(0)
    means = found.means[0, steps.records]
    variances = np.full(means.shape, np.nan) if found.variances is None else found.variances[0, steps.records]
    innovations, discounted = np.full((rows, sensors), np.nan), np.zeros((rows, sensors), bool)
    return Track(spec, means, variances, innovations, np.full(rows, np.nan), discounted, nothing, nothing)


def tracks(case: Case, times: Floats, values: Floats, inputs: Floats | None = None) -> Iterator[Track]:
    """`inputs` has a column for each of the model's, with no gaps."""
    timeline = timeline_of(case, times, values, inputs)
    for spec in case.filters:
        is_compiled = not isinstance(case.filters[spec], ArrayFilter)
        yield Replay(case, spec, timeline).track() if is_compiled else _array_track(case, spec, timeline)


def _transposed(rows: Floats) -> Floats:
    """A stretch at a time, so that it stays in the cache. Whatever follows reads one column at a time."""
    columns = np.empty(rows.shape[::-1])
    for first in range(0, len(rows), stretch := max(8, _IN_CACHE // rows.shape[1])):
        columns[:, first : first + stretch] = rows[first : first + stretch].T
    return columns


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
