"""The stages that simulate the exact model, its observations and the inputs that the filters are sent."""

import math
from functools import reduce

import numpy as np

from mcfilter.compiler.stage import SUBSTEP, Buffer, Stage
from mcfilter.filters.cloud import drawn
from mcfilter.filters.system import System
from mcfilter.kernels.problem import Problem, consecutive
from mcfilter.kernels.sensor_laws import LAWS
from mcfilter.kernels.streams import STREAM_SLOTS, Stream
from mcfilter.model.equations import Equations
from mcfilter.model.model import noise_count, sensor_count
from mcfilter.trace.arrays import concatenate, elementwise, taken
from mcfilter.trace.elementary import sqrt, wrap
from mcfilter.trace.factors import cholesky
from mcfilter.trace.graph import Level, Scalar, if_less, maximum, where
from mcfilter.trace.matrices import Vector, is_looped, vector
from mcfilter.trace.rows import column_sums, largest_entry

# Separate streams keep the path the same when the start is fixed, or when the sensors change.
TRUTH_STREAMS = ("start", "process", "observation", "tails", "inputs")
# A truth is lost once it, or a sample of it, is not a number whose square can be held.
_LARGEST = 1e150


def truth_slots(problem: Problem) -> dict[str, range]:
    sums = {f"{part}_sum": len(problem.frame[part]) * problem.has_substeps for part in ("sample", "increments")}
    return consecutive(
        **dict.fromkeys(TRUTH_STREAMS, STREAM_SLOTS),
        peak=1,
        lost=1,
        process_spare=1,
        observation_spare=1,
        last_reading=1 + len(problem.model.inputs),
        state=problem.truth.states,
        **sums,
    )


class TruthStage(Stage):
    """Its own constants are the number of substeps, two numbers for the sensors' law, and the inputs' deviations."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._slots, self._side = problem, truth_slots(problem), problem.truth
        super().__init__(
            state=Buffer.of_lanes(len(self._slots["all"])), target=Buffer.of_lanes(len(problem.frame["all"]))
        )
        side, model = self._side, problem.truth.model
        self._streams = {name: Stream(self.read("state", self._slots[name]), side.is_looped) for name in TRUTH_STREAMS}
        self._system = System(
            Equations(model, side.read_parameters(self)),
            problem.scheme_at(self, model),
            problem.continuous,
            self._streams["start"].normals,
            _is_looped=side.is_looped,
        )
        self._state = side.read_vector(self, "state", self._slots["state"])
        self._own = side.read_own(self, 3 + len(problem.model.inputs))
        self._lost = self.read("state", self._slots["lost"])[0]

    def start(self) -> Stage:
        self.write("state", self._slots["last_reading"].start, [self.time])
        return self._arrive(drawn(self._system, self._side.read_prior(self)), self.time)

    def step(self, is_odd: bool) -> Stage:
        """Normals come in pairs, so where a step needs an odd number, each even step leaves one for the next."""
        model = self._side.model
        if self._problem.continuous:
            sample = self._sample(
                self._step_normals("observation", sensor_count(model), is_odd) * (1.0 / sqrt(self.dt))
            )
            self._hand_over("sample", sample, 1.0 / self._own[0])
        increments = self._step_normals("process", noise_count(model), is_odd) * sqrt(self._system.scheme.noise_time)
        if self._problem.frame["increments"]:
            self._hand_over("increments", increments, 1.0)
        return self._arrive(self._system.move(self._state, increments), self.time + self.dt)

    def sample(self) -> Stage:
        count = sensor_count(self._side.model)
        variates = self._drawn("observation", count)
        if law := LAWS.get(self._problem.sensor_law):
            variates = elementwise(law, variates, self._drawn("tails", count), self._own[1], self._own[2])
        self.write("target", self._problem.frame["sample"].start, self._sample(variates))
        return self

    def jump(self) -> Stage:
        offset = self._side.read_vector(self, "constants", self._side.constants["jump"])
        return self._arrive(self._state + offset, self.time)

    def reading(self) -> Stage:
        """The inputs as they are measured now, with their slopes since the last time."""
        problem, slots = self._problem, self._slots["last_reading"]
        self.buffers["inputs"] = Buffer.of_lanes(len(problem.reading["all"]))
        last_time, *last = self.read("state", slots)
        exact = self._system.equations.field(self._side.model._signals, self._state, self.time)
        values = vector(exact + self._drawn("inputs", len(last)) * self._own[3:])
        span = self.time - last_time
        for at, name in enumerate(problem.model.inputs):
            if name in problem.model._input_angles:
                values[at] = where(span, last[at] + wrap(values[at] - last[at]), values[at])
        slopes = (where(span, change / span) for change in values - last)
        self.write("inputs", 0, [self.time, span, *values, *slopes])
        self.write("state", slots.start, [self.time, *values])
        self.write("target", problem.frame["inputs"].start, values)
        self._watch(values)
        return self

    def _drawn(self, purpose: str, count: int) -> Vector:
        normals = self._streams[purpose].normals(count)
        self.write("state", self._slots[purpose].start, self._streams[purpose].words)
        return normals

    def _step_normals(self, purpose: str, count: int, is_odd: bool) -> Vector:
        stream, substeps, spare = self._streams[purpose], self._problem.noise_substeps, self._slots[f"{purpose}_spare"]
        if is_odd and count * substeps % 2:
            stream.spare = self.read("state", spare)[0]
        normals = sum(self._drawn(purpose, count) for _ in range(substeps)) / math.sqrt(substeps)
        if stream.spare is not None:
            self.write("state", spare.start, [stream.spare])
        return normals

    def _hand_over(self, part: str, values: Vector, weight: Scalar) -> None:
        """To the filters; summed with this weight, where their one step is several of ours."""
        if self._problem.has_substeps:
            slots, is_later = self._slots[f"{part}_sum"], self.trace.input("clock", SUBSTEP, Level.STEP)
            values = elementwise(where, is_later, self._side.read_vector(self, "state", slots)) + values * weight
            self.write("state", slots.start, values)
        self.write("target", self._problem.frame[part].start, values)

    def _sample(self, variates: Vector) -> Vector:
        noise = cholesky(self._system.observation_noise(self._state)) @ variates
        sample = self._system.observe(self._state) + noise
        sample = taken(sample, list(self._problem.sensors)) if self._problem.sensors else sample
        self._watch(sample)
        return sample

    def _watch(self, values: Vector) -> None:
        self._lost = if_less(column_sums(abs(values)), _LARGEST, self._lost, 1.0)
        self.write("state", self._slots["lost"].start, [self._lost])

    def _arrive(self, state: Vector, time: Scalar) -> Stage:
        model, equations = self._side.model, self._system.equations
        state = state.stored() if is_looped(state) else state
        place = {name: at for at, name in enumerate(model.states)}
        estimated = [name for name in self._problem.model.states if name not in place]
        place |= {name: at for at, name in enumerate(estimated, len(place))}
        known = concatenate([state, vector(equations.parameters[name] for name in estimated)])
        self.write("state", self._slots["state"].start, state)
        order = np.array([place[name] for name in self._problem.model.states])
        self.write("target", self._problem.frame["truth"].start, taken(known, order))
        self._watch(state)
        if model._slips:
            angles, peak = abs(equations.field(model._slips, state, time)), self.read("state", self._slots["peak"])[0]
            angles = [largest_entry(angles)] if is_looped(angles) else angles
            self.write("state", self._slots["peak"].start, [reduce(lambda held, new: maximum(new, held), angles, peak)])
        return self
