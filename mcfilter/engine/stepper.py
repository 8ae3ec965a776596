"""One filter, wired to take a recording a row at a time."""

import ctypes
import struct
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from mcfilter.compiler.native import padded
from mcfilter.compiler.slots import WIDTH
from mcfilter.engine.problems import loaded_filter, problem_of
from mcfilter.engine.schedule import empty_segments
from mcfilter.engine.timeline import Timeline
from mcfilter.kernels import records as r
from mcfilter.kernels.driver import Records
from mcfilter.kernels.particle_health import ParticleHealth, fresh_health
from mcfilter.kernels.problem import Task
from mcfilter.kernels.programs import Kind
from mcfilter.kernels.wiring import Pointer, Wiring
from mcfilter.model.description import sensor_count
from mcfilter.study.case import Case
from mcfilter.trace.types import Floats


class Snapshot(NamedTuple):
    state: Floats
    output: Floats
    epoch: int | None  # None before the first row
    health: Floats


class Stepper:
    """There are three ways to take a row, of which the later are quicker and less general.

    - `take` takes any row.
    - `take_with_gaps` takes a row with no event.
    - `pack_step(memory, 0, start, dt, end, *sample)` and then `take_step()` take one step and a whole sample.
      `take_step` is None for continuous sensors, inputs and particles.

    `mean`, `covariance`, `chances` and `innovations` are views, which each row overwrites. The innovations are
    normalized, and NaN for a sensor that had no sample. `result` is the bytes of all that a row hands back but for the
    covariance, and `result_slots` says which of its numbers are what.
    """

    def __init__(self, case: Case, spec: str) -> None:
        self.case, sensors, any_steps = case, sensor_count(case.model), empty_segments(1)
        any_steps["steps"] = 1  # which need not end in a sample, so the stages are not fused
        problem = problem_of(case, any_steps, Task.LIVE)
        program, self._rows = loaded_filter(case, problem, spec, lone_updates=True)
        shape, wiring, self._stop = program.shape, Wiring(1), np.zeros(1, np.int64)
        self._state = wiring.zeros(len(shape.slots["all"]) * (padded(shape.particles) or 1))
        self._output, self._reading = wiring.zeros(shape.output_slots), wiring.zeros(len(problem.reading["all"]))
        # A clock, a segment and a frame lie together, so that one call fills them.
        words = WIDTH + r.SEGMENT.itemsize // 8
        self._clock = row = wiring.zeros(words + len(problem.frame["all"]))
        self._frame, self._present = row[words:], row[words + sensors : words + 2 * sensors]
        self._present[:] = 1.0
        pointers = {"state": self._state, "source": self._frame, "inputs": self._reading, "target": self._output}
        self._health = wiring.copy_of(fresh_health(shape.particles, problem.states))
        pointers["health"] = self._health
        wiring.routine(0)
        wired = {name: Pointer.into(own) for name, own in pointers.items()}
        wiring.forward(program, program.passes[0], wired | {"constants": Pointer.into(self._rows, r.EPOCH)})
        self._loop = wiring.finished()
        self.memory, self.pack_row = row.data.cast("B"), struct.Struct(f"={8 * WIDTH}x3d6i{sensors}d").pack_into
        self.pack_step = struct.Struct(f"=3d{8 * (words - 3)}x{sensors}d").pack_into
        self.take_row = self._loop.bound(row[WIDTH:words].view(r.SEGMENT), self._stop)
        self.take_step: Callable[[], None] | None = None
        self._fused, self._work = None, np.zeros(0)
        if not (case.continuous or problem.has_readings or shape.traits.resamples):
            self._fused = loaded_filter(case, replace(problem, is_fused=True), spec).program.passes[0][Kind.STEP]
            self._work = wiring.zeros(self._fused.workspace_size(r.BLOCK))
        own, estimate = problem.states - case.model.integrals, problem.estimate
        self.mean, self.chances = (
            self._output[estimate["mean"].start :][:own],
            self._output[estimate["modes"].start : estimate["modes"].stop],
        )
        self.covariance = self._output[estimate["variance"].start :][:own]
        if shape.has_covariance:
            self.covariance = self._output[len(estimate["all"]) :].reshape(problem.states, -1)[:own, :own]
        self.innovations = self._output[estimate["innovations"].start : estimate["innovations"].stop]
        self.innovations[:] = np.nan
        self.result = self._output[: len(estimate["all"])].data.cast("B")
        self.result_slots = {part: slice(slots.start, slots.stop) for part, slots in estimate.items()}
        self.result_slots |= {
            part: slice(estimate[part].start, estimate[part].start + own) for part in ("mean", "variance")
        }
        self._sum = shape.slots["log_likelihood"].start * shape.width

    def _enter(self, epoch: int) -> None:
        self._loop.course["starts"], self._loop.course["epoch"] = 0, epoch
        if self._fused:
            buffers = self._clock, self._rows[epoch], self._state, self._frame, self._output, self._work
            arguments = map(ctypes.c_int64, (*(each.ctypes.data for each in buffers), 1))
            self.take_step = partial(ctypes.PYFUNCTYPE(None)(self._fused.address), *arguments)

    @property
    def epoch(self) -> int:
        return int(self._loop.course["epoch"][0])

    @property
    def log_likelihood(self) -> float:
        """Of all rows so far. It is -inf from a sample on that no particle allows."""
        return float(self._state[self._sum])

    @property
    def particle_health(self) -> ParticleHealth:
        return ParticleHealth.of(self._health)

    def take(self, timeline: Timeline) -> None:
        """Its last row."""
        last = Timeline(
            timeline.knots[-2:],
            timeline.counts[-1:],
            timeline.present[-1:],
            timeline.frames[-1:],
            timeline.readings[-1:],
            timeline.is_coarse,
        )
        segments: Records = last.segments(self.case, self.epoch)
        self._frame[:], self._reading[: last.readings.shape[1]] = last.frames[0], last.readings[0]
        self.innovations[:] = np.nan
        self._loop.run(segments, self._stop)
        self._present[:] = 1.0
        if (epoch := max(self.epoch, segments["epoch"].max())) != self.epoch or self._loop.course["starts"]:
            self._enter(epoch)

    def take_with_gaps(self, start: float, end: float, steps: int, sample: list[float], reading: list[float]) -> None:
        """A row with no event, of which some cells may be empty."""
        present = [value == value for value in sample]
        values = [value if is_present else 0.0 for value, is_present in zip(sample, present, strict=True)]
        self.pack_row(
            self.memory, 0, start, (end - start) / steps, end, 0, steps, r.NONE, any(present) - 1, 0, 0, *values
        )
        self._present[:], self._reading[:] = present, reading
        if True not in present:
            self.innovations[:] = np.nan
        self.take_row()
        self._present[:] = 1.0

    def snapshot(self) -> Snapshot:
        epoch = None if self._loop.course["starts"] else self.epoch
        return Snapshot(self._state.copy(), self._output.copy(), epoch, self._health.copy())

    def restore(self, snapshot: Snapshot) -> None:
        self._state[:], self._output[:] = snapshot.state, snapshot.output
        self._health[:] = snapshot.health
        self._enter(snapshot.epoch or 0)
        self._loop.course["starts"] = snapshot.epoch is None
