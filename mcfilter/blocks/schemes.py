"""Time stepping. A filter predicts through the same map that moves the truth, and each scheme writes that map once.

Below, f is the drift, x the state, and the kick is G dW with G taken at the step's start (Kloeden and Platen, 1992).
Each seed's truth rests on the order of the operations in `advance` and `_solved`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mcfilter.blocks.gaussian import Gaussian, Normal, Step
from mcfilter.model.equations import Linearized
from mcfilter.trace.control import iterate
from mcfilter.trace.linalg import Factors, by_row, factored, symmetrized
from mcfilter.trace.types import Floats, Mask, Matrix, Scalar, Vector

Drift = Callable[[Vector, Scalar], Vector]  # of a state and a time
Rate = Callable[[Floats, float], Floats]  # of a state or its tangents, at a share of the way through the step
Slope = Callable[[Vector, float], Linearized]  # the drift and its Jacobian, at a state and such a share
# The drift's mean and Jacobian, from a mean, a covariance that is worked out only if called for, and a time.
MeanSlope = Callable[[Vector, Callable[[], Matrix], Scalar], Linearized]
Tangent = Callable[[Matrix, Matrix], Matrix]  # how the step's end moves with its start and with its kick
_MOST_NEWTON_STEPS = 30
_NEWTON_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Euler:
    """Euler-Maruyama: x + f(x) dt + kick. First order in the drift; strong order 1/2, or 1 for additive noise.

    The states that are `is_integral` sum a continuous sensor, which is read at a step's start under every scheme.
    """

    time: Scalar
    dt: Scalar
    is_integral: Mask | None = None
    kicks_last: ClassVar[bool] = True
    is_explicit: ClassVar[bool] = True

    @property
    def noise_time(self) -> Scalar:
        """The variance of a Brownian increment."""
        return self.dt

    def advance(self, rate: Rate, state: Floats, kick: Floats) -> Floats:
        return state + rate(state, 0.0) * self.dt + kick

    def _advance(self, rate: Rate, state: Floats, kick: Floats) -> Floats:
        if (is_integral := self.is_integral) is None:
            return self.advance(rate, state, kick)
        rates: list[Floats] = []

        def with_integrals_held(value: Floats, share: float) -> Floats:
            rates.append(rate(value, share))
            return np.where(is_integral, rates[0].T, rates[-1].T).T

        return self.advance(with_integrals_held, state, kick)

    def move(self, drift: Drift, state: Vector, kick: Vector, slope: Callable[..., Linearized] | None = None) -> Vector:
        """One step of a path. An implicit scheme needs the `slope` of the drift, at a state and a time."""
        return self._advance(lambda value, share: drift(value, self.time + share * self.dt), state, kick)

    def _linearized(self, slope: Slope, mean: Vector) -> tuple[Vector, Tangent]:
        jacobians: list[Matrix] = []

        def rate(value: Vector, share: float) -> Vector:
            found = slope(value, share)
            jacobians.append(found.jacobian)
            return found.value

        def tangent(start: Matrix, kick: Matrix) -> Matrix:
            stages = iter(jacobians)
            return self._advance(lambda value, _: next(stages) @ value, start, kick)

        return self._advance(rate, mean, np.zeros(len(mean))), tangent

    def response(
        self, slope: Callable[[Vector, Scalar], Linearized], state: Vector, G: Matrix
    ) -> tuple[Vector, Matrix]:
        """The step's end without noise, and its Jacobian by the standard normals that G loads."""
        end, tangent = self._linearized(lambda value, share: slope(value, self.time + share * self.dt), state)
        return end, (G if self.kicks_last else tangent(np.zeros(G.shape, like=state), G)) * np.sqrt(self.noise_time)

    def step(self, slope: MeanSlope, about: Normal, intensity: Matrix | None) -> Step:
        """The map, linearized about a Gaussian. `intensity` is the mean of G G^T at the start, if there is noise.

        With B the Jacobian of the step's end by its kick, Q = B G G^T B^T dt.
        """

        def slope_within(value: Vector, share: float) -> Linearized:
            def covariance() -> Matrix:
                if not (share and self.is_explicit):
                    return about.covariance
                start = Gaussian(about.mean, about.covariance)
                return Euler(self.time, self.dt * share).step(slope, start, intensity).moved(start).covariance

            return slope(value, covariance, self.time + share * self.dt)

        mean, tangent = self._linearized(slope_within, about.mean)
        unit, zeros = np.eye(len(mean), like=mean), np.zeros((len(mean),) * 2, like=mean)
        Q = zeros if intensity is None else intensity * self.noise_time
        if intensity is not None and not self.kicks_last:
            B = tangent(zeros, unit)
            Q = symmetrized(B @ Q @ B.T)
        return Step(mean, tangent(unit, zeros), Q)


class Heun(Euler):
    """The drift averaged over an Euler step: second order in the drift.

    G stays at the step's start, since averaging it too would give the Stratonovich solution instead of Itô's.
    """

    kicks_last = False

    def advance(self, rate: Rate, state: Floats, kick: Floats) -> Floats:
        first = rate(state, 0.0)
        return state + (first + rate(state + first * self.dt + kick, 1.0)) * (self.dt / 2) + kick


class RungeKutta(Euler):
    """The classical fourth-order method in the drift, and then the noise of the step."""

    def advance(self, rate: Rate, state: Floats, kick: Floats) -> Floats:
        first = rate(state, 0.0)
        second = rate(state + first * (self.dt / 2), 0.5)
        third = rate(state + second * (self.dt / 2), 0.5)
        fourth = rate(state + third * self.dt, 1.0)
        return state + (first + fourth + (second + third) * 2.0) * (self.dt / 6) + kick


class Transition(Euler):
    """A model in discrete time, whose step is its own map: f(x) + kick."""

    @property
    def noise_time(self) -> Scalar:
        return 1.0

    def advance(self, rate: Rate, state: Floats, kick: Floats) -> Floats:
        return rate(state, 0.0) + kick


class Implicit(Euler):
    """The trapezoidal rule, x' = x + (f(x) + f(x')) dt/2 + kick, by Newton's method. Second order, and A-stable.

    A step that does not converge ends in NaN, so that it is counted.
    """

    kicks_last = is_explicit = False

    def _weighted(self, rates: Floats, *, at_end: bool) -> Floats:
        if self.is_integral is None:
            return rates * (self.dt / 2)
        return by_row(np.where(self.is_integral, 0.0 if at_end else 1.0, 0.5), rates) * self.dt

    def _factors(self, jacobian: Matrix) -> Factors:
        return factored(np.eye(len(jacobian)) - self._weighted(jacobian, at_end=True), is_symmetric=False)

    def _solved(self, slope: Slope, state: Vector, kick: Vector) -> Vector:
        known = state + self._weighted(slope(state, 0.0).value, at_end=False) + kick

        def newton(guess: Vector) -> tuple[np.bool_, Vector]:
            rate, jacobian = slope(guess, 1.0)
            change = self._factors(jacobian).solve(known + self._weighted(rate, at_end=True) - guess)
            # Each state is judged against the terms of its own equation, so that units do not matter.
            size = abs(known) + abs(guess) + abs(jacobian) @ abs(guess) * (self.dt / 2)
            return (abs(change) > _NEWTON_TOLERANCE * size).any(), guess + change

        has_failed, end = iterate(newton, [state], most=_MOST_NEWTON_STEPS, trips=3)
        return end + np.where(has_failed, math.nan, 0.0)

    def move(self, drift: Drift, state: Vector, kick: Vector, slope: Callable[..., Linearized] | None = None) -> Vector:
        assert slope is not None
        return self._solved(lambda value, share: slope(value, self.time + share * self.dt), state, kick)

    def _linearized(self, slope: Slope, mean: Vector) -> tuple[Vector, Tangent]:
        end = self._solved(slope, mean, np.zeros(len(mean)))
        first, factors = slope(mean, 0.0).jacobian, self._factors(slope(end, 1.0).jacobian)
        return end, lambda start, kick: factors.solve(start + self._weighted(first @ start, at_end=False) + kick)


SCHEMES: dict[str, type[Euler]] = {"euler": Euler, "heun": Heun, "rk4": RungeKutta, "implicit": Implicit}
