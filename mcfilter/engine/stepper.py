"""One filter, wired to take a recording a row at a time."""

import struct
from typing import NamedTuple

import numpy as np

from mcfilter.compiler.native import padded
from mcfilter.engine.problems import loaded_filter, problem_of
from mcfilter.engine.schedule import empty_segments
from mcfilter.engine.timeline import Timeline
from mcfilter.kernels import records as r
from mcfilter.kernels.driver import Records
from mcfilter.kernels.problem import Task
from mcfilter.kernels.resampling import HAS_VARIED
from mcfilter.kernels.wiring import Pointer, Wiring
from mcfilter.study.case import Case
from mcfilter.trace.types import Floats


class Snapshot(NamedTuple):
    state: Floats
    output: Floats
    epoch: int


class Stepper:
    """`pack(row, 0, *segment, *sample)` and `take_usual_row()` are the quick way, for a row with nothing unusual."""

    def __init__(self, case: Case, spec: str) -> None:
        self.case, sensors, any_steps = case, sum(block.rows for block in case.model.sensors), empty_segments(1)
        any_steps["steps"] = 1  # which need not end in a sample, so the stages are not fused
        problem = problem_of(case, any_steps, Task.LIVE)
        program, self._rows = loaded_filter(case, problem, spec, lone_updates=True)
        shape, wiring, self._stop = program.shape, Wiring(1), np.zeros(1, np.int64)
        self._state = wiring.zeros(len(shape.slots["all"]) * (padded(shape.filter.ensemble_size) or 1))
        self._output, self._reading = wiring.zeros(shape.output_slots), wiring.zeros(len(problem.reading["all"]))
        # A segment and then a frame, so that one call fills both.
        words = r.SEGMENT.itemsize // 8
        row = wiring.zeros(words + len(problem.frame["all"]))
        self._frame, self._present = row[words:], row[words + sensors : words + 2 * sensors]
        self._present[:] = 1.0
        pointers = {"state": self._state, "source": self._frame, "inputs": self._reading, "target": self._output}
        pointers["health"] = wiring.zeros(HAS_VARIED + problem.states)
        wiring.routine(0)
        wired = {name: Pointer.into(own) for name, own in pointers.items()}
        wiring.forward(program, program.passes[0], wired | {"constants": Pointer.into(self._rows, r.EPOCH)})
        self._loop = wiring.finished()
        self.pack, self.row = struct.Struct(f"=3d6i{sensors}d").pack_into, row.data.cast("B")
        self.take_usual_row = self._loop.bound(row[:words].view(r.SEGMENT), self._stop)
        own, estimate = problem.states - case.model.integrals, problem.estimate
        self.mean, self.chances = (
            self._output[estimate["mean"].start :][:own],
            self._output[estimate["modes"].start : estimate["modes"].stop],
        )
        self.covariance = self._output[estimate["variance"].start :][:own]
        if shape.has_covariance:
            self.covariance = self._output[len(estimate["all"]) :].reshape(problem.states, -1)[:own, :own]
        self._sum = shape.slots["log_likelihood"].start * shape.width

    @property
    def epoch(self) -> int:
        return int(self._loop.course["epoch"][0])

    @property
    def log_likelihood(self) -> float:
        return float(self._state[self._sum])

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
        self._loop.run(segments, self._stop)
        self._present[:] = 1.0
        self._loop.course["starts"], self._loop.course["epoch"] = 0, max(self.epoch, segments["epoch"].max())

    def snapshot(self) -> Snapshot:
        return Snapshot(self._state.copy(), self._output.copy(), self.epoch)

    def restore(self, snapshot: Snapshot) -> None:
        self._state[:], self._output[:], self._loop.course["epoch"] = snapshot
        self._loop.course["starts"] = 0
