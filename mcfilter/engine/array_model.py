"""The filters' model as compiled functions of NumPy arrays, for an ArrayFilter."""

import time
from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from mcfilter.blocks.gaussian import Gaussian
from mcfilter.blocks.system import System
from mcfilter.compiler.direct import Vectorized
from mcfilter.compiler.stage import Buffers
from mcfilter.engine.schedule import Steps
from mcfilter.errors import InputError
from mcfilter.kernels.problem import Problem
from mcfilter.kernels.programs import vectorized
from mcfilter.model.description import positions
from mcfilter.model.equations import Equations
from mcfilter.study.case import Case
from mcfilter.study.priors import as_matrix
from mcfilter.trace.types import Floats, Vector

_OF_A_STEP: dict[str, Callable[[System, Vector], Floats]] = {
    "move": System.move,
    "move_jacobian": lambda system, x: system.step(Gaussian(x, np.zeros((len(x),) * 2))).jacobian,
    "process_noise": lambda system, x: system.step(Gaussian(x, np.zeros((len(x),) * 2))).noise,
}
_OF_THE_SENSORS: dict[str, Callable[[System, Vector], Floats]] = {
    "observe": System.observe,
    "observe_jacobian": lambda system, x: system.linearized_observation(x).jacobian,
    "sensor_noise": System.sample_noise,
}


@lru_cache(maxsize=64)
def _compiled(problem: Problem, name: str) -> Vectorized:
    def function(stage: Buffers, state: Vector, *reading: Vector) -> list[Floats]:
        signals = problem.signals_of(list(reading[0]), stage.time, stage.dt) if reading else None
        equations = Equations(problem.model, problem.filters.read_parameters(stage), signals=signals)
        scheme = problem.scheme_at(stage.time, stage.dt, problem.model)
        system = System(equations, scheme, problem.continuous, sample_time=stage.dt)
        return [(_OF_A_STEP | _OF_THE_SENSORS)[name](system, state)]

    return vectorized(function, (problem.states,), *[(len(problem.reading["all"]),)] * problem.has_readings)


class ArrayModel:
    """`blocks.array_filter.Functions`, for one block of realizations. `readings` is [realization, reading, slot]."""

    def __init__(self, case: Case, problem: Problem, rows: Floats, steps: Steps, readings: Floats) -> None:
        self._case, self._problem, self._rows, self._steps, self._readings = case, problem, list(rows), steps, readings
        self._calls: dict[tuple[str, int], Callable[[Floats, Floats, float, float], Floats]] = {}
        self._code: list[Vectorized] = []  # the calls hold bare pointers into it
        epochs = case.epochs(known_only=True)
        self._jumps = [epoch.jump for epoch in epochs]
        self.parameters = {name: own for name, own in epochs[steps.epochs[0]].parameters.items() if name[0] != "("}
        self.continuous = problem.continuous
        self.angles, self.observed_angles = positions(case.model, case.model.angles), list(case.model.observed_angles)
        self.compiling_seconds = 0.0

    @cached_property
    def prior(self) -> Gaussian:
        mean, covariance = self._case.prior
        return Gaussian(mean + sum(self._jumps[: self._steps.epochs[0] + 1]), np.array(as_matrix(covariance)))

    def _with_readings(self, name: str, x: Floats, k: int) -> Floats:
        """The states as rows, each beside its own realization's inputs."""
        rows, count, steps = x.reshape(-1, x.shape[-1]), len(self._readings), self._steps
        if not self._problem.has_readings:
            return rows
        if count > 1 and (x.ndim < 2 or len(x) != count):
            raise InputError(
                f"model.{name} needs x with a first axis of all {count} realizations, since each has inputs of its "
                f"own, and got the shape {x.shape}"
            )
        reading = steps.readings[min(k + (name in _OF_A_STEP or self.continuous), len(steps.times) - 1)]
        return np.hstack([rows, np.repeat(self._readings[:, reading], len(rows) // count, axis=0)])

    def _call(self, name: str, given: ArrayLike, k: int) -> Floats:
        x, steps = np.asarray(given, float), self._steps
        if x.shape[-1:] != (self._problem.states,) or not x.size:
            raise InputError(f"model.{name} needs x with a last axis of {self._problem.states} states, not {x.shape}")
        if not 0 <= k < (stop := len(steps.times) - (name in _OF_A_STEP)):
            raise InputError(f"model.{name} takes k from 0 to {stop - 1}, not {k}")
        rows = self._with_readings(name, x, k)
        if (name, len(rows)) not in self._calls:
            began = time.perf_counter()
            self._code.append(_compiled(self._problem, name))
            self._calls[name, len(rows)] = self._code[-1].repeated(len(rows))
            self.compiling_seconds += time.perf_counter() - began
        found = self._calls[name, len(rows)](rows, self._rows[steps.epochs[k]], steps.times[k], steps.lengths[k])
        return found.reshape(x.shape[:-1] + found.shape[1:])

    def move(self, x: ArrayLike, k: int) -> Floats:
        moved, (before, after) = self._call("move", x, k), self._steps.epochs[k : k + 2]
        return moved if before == after else moved + sum(self._jumps[before + 1 : after + 1])

    def move_jacobian(self, x: ArrayLike, k: int) -> Floats:
        return self._call("move_jacobian", x, k)

    def process_noise(self, x: ArrayLike, k: int) -> Floats:
        return self._call("process_noise", x, k)

    def observe(self, x: ArrayLike, k: int) -> Floats:
        return self._call("observe", x, k)

    def observe_jacobian(self, x: ArrayLike, k: int) -> Floats:
        return self._call("observe_jacobian", x, k)

    def sensor_noise(self, x: ArrayLike, k: int) -> Floats:
        return self._call("sensor_noise", x, k)
