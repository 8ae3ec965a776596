"""The stages that simulate the exact SDE and its observations."""

import math
from functools import reduce

from mcfilter.compiler.stage import Buffer, Stage
from mcfilter.filters.ensemble import drawn
from mcfilter.filters.gaussian import Gaussian
from mcfilter.kernels.problem import Problem, consecutive
from mcfilter.kernels.streams import STREAM_SLOTS, Stream
from mcfilter.trace.elementary import sqrt
from mcfilter.trace.graph import Scalar, maximum
from mcfilter.trace.matrices import Vector, cholesky, zeros

# Separate streams keep the path the same when the start is fixed, or when the sensors change.
TRUTH_STREAMS = ("start", "process", "observation")


def truth_slots(problem: Problem) -> dict[str, range]:
    streams = dict.fromkeys(TRUTH_STREAMS, STREAM_SLOTS)
    return consecutive(**streams, process_spare=1, observation_spare=1, peak=1, state=len(problem.true_model.states))


class TruthStage(Stage):
    def __init__(self, problem: Problem) -> None:
        self._problem, self._slots = problem, truth_slots(problem)
        super().__init__(
            state=Buffer.of_lanes(len(self._slots["all"])), target=Buffer.of_lanes(len(problem.frame["all"]))
        )
        self._streams = {name: Stream(self.read("state", self._slots[name])) for name in TRUTH_STREAMS}
        self._system = problem.system(self, problem.true_model, self._streams["start"])
        self._state = self.read("state", self._slots["state"])

    def start(self) -> Stage:
        mean, covariance = self._problem.read_gaussian(self, "constants", self._problem.constants)
        size = len(self._state)
        return self._arrive(drawn(self._system, Gaussian(mean[:size], covariance[:size, :size])), self.time)

    def step(self, is_odd: bool) -> Stage:
        """Normals come in pairs, so where a step needs an odd number, each even step leaves one for the next."""
        problem = self._problem
        if problem.continuous:
            self._observe(self._step_normals("observation", problem.observations, is_odd) * (1.0 / sqrt(self.dt)))
        increments = self._step_normals("process", problem.true_model.diffusion.cols, is_odd) * sqrt(self.dt)
        self.write("target", problem.frame["increments"].start, increments)
        return self._arrive(self._system.move(self._state, increments), self.time + self.dt)

    def sample(self) -> Stage:
        self._observe(self._streams["observation"].normals(self._problem.observations))
        self.write("state", self._slots["observation"].start, self._streams["observation"].words)
        return self

    def jump(self) -> Stage:
        offset = self.read("constants", self._problem.constants["jump"])
        return self._arrive(self._state + offset[: len(self._state)], self.time)

    def _step_normals(self, purpose: str, count: int, is_odd: bool) -> Vector:
        stream, substeps, spare = self._streams[purpose], self._problem.noise_substeps, self._slots[f"{purpose}_spare"]
        if is_odd and count * substeps % 2:
            stream.spare = self.read("state", spare)[0]
        normals = sum((stream.normals(count) for _ in range(substeps)), zeros(count)) / math.sqrt(substeps)
        self.write("state", self._slots[purpose].start, stream.words)
        if stream.spare is not None:
            self.write("state", spare.start, [stream.spare])
        return normals

    def _observe(self, normals: Vector) -> None:
        noise = cholesky(self._system.observation_noise()) @ normals
        self.write("target", self._problem.frame["sample"].start, self._system.observe(self._state) + noise)

    def _arrive(self, state: Vector, time: Scalar) -> Stage:
        problem, equations = self._problem, self._system.equations
        estimated = [equations.parameters[name] for name in problem.model.states[len(state) :]]
        self.write("state", self._slots["state"].start, state)
        self.write("target", problem.frame["truth"].start, [*state, *estimated])
        angles = equations.value(problem.true_model.slip_angles, state, time).flat
        peak = reduce(lambda held, angle: maximum(abs(angle), held), angles, self.read("state", self._slots["peak"])[0])
        self.write("state", self._slots["peak"].start, [peak])
        return self
