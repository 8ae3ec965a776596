"""The filters' own model during one step, or at one sample. States lie along the first axis."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from mcfilter.verifying.generated.plain.problem import Problem, advanced
from mcfilter.verifying.generated.plain.simulator import Realization
from mcfilter.verifying.generated.plain.terms import Names, Term, Values, jacobian, number, stacked


class Gaussian(NamedTuple):
    mean: Values
    covariance: Values


def prior_of(problem: Problem) -> Gaussian:
    extra = problem.estimated.values()
    covariance = block_diag(problem.covariance, *([[each.variance]] for each in extra))
    return Gaussian(np.append(problem.mean, [each.mean for each in extra]), covariance)


class System:
    """At the time when `step` steps are done, and over the step that follows."""

    def __init__(self, problem: Problem, data: Realization, step: int) -> None:
        self.problem, self._data, self._step = problem, data, step
        self.equations, self._parameters = problem.equations, problem.parameters_after(step, is_truth=False)
        self._span = problem.steps_per_reading

    def in_mode(self, mode: int) -> "System":
        return System(self.problem.in_mode(mode), self._data, self._step)

    def stated_scale(self, state: Values) -> float:
        assert self.problem.last_law is not None
        return float(self.problem.last_law.scale.value(self._names(state)))

    def _names(self, state: Values, share: float = 0.0, nudged: str = "") -> Names:
        last = self._step // self._span * self._span
        inputs = self._data.inputs[last]
        if last + self._span <= self.problem.steps and not self.problem.is_held:
            way = (self._step + share - last) / self._span
            inputs = inputs + way * (self._data.inputs_before[last + self._span] - inputs)
        names = self._parameters | dict(zip(self.problem.inputs, inputs, strict=True))
        names |= dict(zip(self.problem.states, state, strict=True)) | {"t": self.problem.time(self._step + share)}
        return {**names, nudged: names[nudged] + 1e-30j} if nudged else names

    def _by_inputs(self, terms: list[Term], state: Values) -> list[Values]:
        """How far each noisy input's standard deviation moves these terms."""
        return [
            stacked(terms, self._names(state, nudged=name), state[0]).imag * 1e30 * np.sqrt(variance)
            for name, (_, variance) in self.problem.inputs.items()
            if variance
        ]

    def rate(self, state: Values, share: float = 0.0) -> Values:
        constant = state[len(self.equations.states) :] * (self.problem.scheme == "transition")
        return np.concatenate([stacked(self.equations.motion, self._names(state, share), state[0]), constant])

    def move(self, state: Values, kick: Values | None = None) -> Values:
        return advanced(self.problem.scheme, self.rate, state, self.problem.dt, 0 * state if kick is None else kick)

    def _input_duration(self) -> float:
        """What the variance of an input counts for in one step."""
        if self.problem.scheme != "transition":
            return self._span * self.problem.dt
        return (
            self._span if self._step >= self._span or self.problem.is_held else (self._span**2 + 1) / (2 * self._span)
        )

    def diffusion(self, state: Values) -> Values:
        """[state, noise, ...]."""
        equations, names, none = self.equations, self._names(state), [number(0.0)] * len(self.problem.estimated)
        walks = [number(each.diffusion) for each in self.problem.estimated.values()]
        if equations.noise is not None:
            diagonal = stacked(equations.noise + walks, names, state[0])
            columns = list(np.einsum("ij,i...->ji...", np.eye(len(state)), diagonal))
        else:
            columns = [stacked(column + none, names, state[0]) for column in equations.columns]
            if any(each.diffusion for each in self.problem.estimated.values()):
                columns.append(stacked([number(0.0)] * len(equations.states) + walks, names, state[0]))
        columns += [own * np.sqrt(self._input_duration()) for own in self._by_inputs(equations.motion + none, state)]
        return np.stack(columns, axis=1) if columns else np.zeros((len(state), 0, *state.shape[1:]))

    def noisy_move(self, states: Values, normals: Callable[[int], Values]) -> Values:
        loadings = self.diffusion(states)
        kicks = np.einsum("ijk,jk->ik", loadings, normals(loadings.shape[1])) * np.sqrt(self.problem.noise_time)
        return self.move(states, kicks)

    def process_noise(self, mean: Values, intensity: Values) -> Values:
        carried = jacobian(lambda kick: self.move(mean[:, None] + 0 * kick, kick), 0 * mean)
        return carried @ intensity @ carried.T * self.problem.noise_time

    def linearized(self, mean: Values) -> tuple[Values, Values, Values]:
        """The step's end, its Jacobian and its noise."""
        loadings = self.diffusion(mean)
        return self.move(mean), jacobian(self.move, mean), self.process_noise(mean, loadings @ loadings.T)

    def observe(self, state: Values) -> Values:
        return stacked(self.equations.sensors, self._names(state), state[0])

    def sensor_noise(self, points: Values, weights: Values) -> Values:
        """R as a mean over these points, with the inputs' noise at their mean."""
        rows = [stacked(row, self._names(points), points[0]) for row in self.equations.sensor_noise]
        noise = np.array(rows) @ weights / (1.0 if self.problem.steps_per_sample else self.problem.dt)
        return noise + sum(np.outer(own, own) for own in self._by_inputs(self.equations.sensors, points @ weights))

    def sensor_noise_at(self, state: Values) -> Values:
        return self.sensor_noise(state[:, None], np.ones(1))
