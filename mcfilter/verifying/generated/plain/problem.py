"""A generated study, as the plain implementation reads it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from mcfilter.verifying.generated.plain.terms import Term, Values


class Event(NamedTuple):
    step: int  # it happens once so many steps are done
    add: dict[str, float]
    set: dict[str, float]
    known: bool


class Estimated(NamedTuple):
    mean: float
    variance: float
    diffusion: float


class Law(NamedTuple):
    kind: str
    shape: float
    scale: Term  # R, as it is stated


class Modes(NamedTuple):
    parameters: dict[str, list[float]]
    switching: list[list[float]]
    prior: list[float]


def picked(chances: Values | list[float], uniform: float) -> int:
    return int(np.searchsorted(np.cumsum(chances)[:-1], uniform, side="right"))


@dataclass
class Equations:
    states: list[str]
    motion: list[Term]  # the drift, or the transition
    noise: list[Term] | None  # the diagonal of G
    columns: list[list[Term]]  # or its columns
    sensors: list[Term]
    sensor_noise: list[list[Term]]
    angles: list[int]
    observed_angles: list[int]
    slips: list[Term] = field(default_factory=list)


@dataclass
class Problem:
    """Its steps are of one length, and samples and events fall on their ends."""

    equations: Equations
    parameters: dict[str, float]
    mean: Values
    covariance: Values
    scheme: str  # or "transition"
    start: float
    dt: float
    steps: int
    steps_per_sample: int  # 0 for a continuous sensor
    seed: int
    events: list[Event]
    estimated: dict[str, Estimated]
    inputs: dict[str, tuple[Term, float]]  # each one's value, and the variance of its measurement
    true_parameters: dict[str, float]
    true_mean: Values
    true_covariance: Values
    truth_substeps: int
    noise_substeps: int
    sensor_law: dict[str, float]
    sensor_kind: str
    sensor_every: list[int] = field(default_factory=list)  # steps between each sensor's samples, where they differ
    missing: float = 0.0
    input_every: int = 0  # steps between the inputs' own samples
    is_held: bool = False
    last_law: Law | None = None  # of the last sensor
    modes: Modes | None = None
    stated_dt: float = 0.0  # the study's, which is cut down to `dt`
    is_stepwise: bool = False  # whether the truth's inputs are level between their samples

    def in_mode(self, mode: int) -> "Problem":
        own = {name: values[mode] for name, values in self.modes.parameters.items()} if self.modes else {}
        return replace(self, parameters=self.parameters | own)

    def switching(self, dt: float) -> Values:
        assert self.modes is not None
        stated = np.array(self.modes.switching)
        return stated if self.scheme == "transition" else expm((stated - np.diag(stated.sum(axis=1))) * dt)

    @property
    def states(self) -> list[str]:
        return [*self.equations.states, *self.estimated]

    @property
    def noise_time(self) -> float:
        return 1.0 if self.scheme == "transition" else self.dt

    def time(self, step: float) -> float:
        return self.start + step * self.dt

    @property
    def steps_per_reading(self) -> int:
        """Between the samples of the inputs."""
        return self.input_every or max(self.steps_per_sample, 1)

    @property
    def has_noisy_inputs(self) -> bool:
        return any(variance for _, variance in self.inputs.values())

    def is_sampled(self, step: int) -> bool:
        return bool(step and self.steps_per_sample and step % self.steps_per_sample == 0)

    def parameters_after(self, step: int, *, is_truth: bool) -> dict[str, float]:
        parameters = self.parameters | (self.true_parameters if is_truth else {})
        for event in sorted(self.events, key=lambda event: event.step):
            if event.step <= step and (event.known or is_truth):
                parameters |= event.set
        return parameters

    def jump(self, step: int, *, is_truth: bool) -> Values:
        events = [event for event in self.events if event.step == step and (event.known or is_truth)]
        states = self.equations.states if is_truth else self.states
        return np.array([sum(event.add.get(name, 0.0) for event in events) for name in states])


def advanced(scheme: str, rate: Callable[[Values, float], Values], state: Values, dt: float, kick: Values) -> Values:
    """One step. `rate` takes a state and the share of the step that has passed."""
    first = rate(state, 0.0)
    if scheme == "transition":
        return first + kick
    end = state + dt * first + kick
    if scheme == "rk4":
        second = rate(state + dt / 2 * first, 0.5)
        third = rate(state + dt / 2 * second, 0.5)
        return state + dt / 6 * (first + 2 * second + 2 * third + rate(state + dt * third, 1.0)) + kick
    # Heun's step is the first round of the trapezoidal rule's fixed point.
    for _ in range({"euler": 0, "heun": 1, "implicit": 12}[scheme]):
        end = state + dt / 2 * (first + rate(end, 1.0)) + kick
    return end
