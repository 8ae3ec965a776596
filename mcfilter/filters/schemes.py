"""Time stepping. A filter predicts through the same map that moves the truth, and each scheme writes that map once."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

from mcfilter.filters.gaussian import Gaussian, Step
from mcfilter.model.equations import Linearized
from mcfilter.trace.arrays import concatenate, elementwise
from mcfilter.trace.factors import factored
from mcfilter.trace.graph import Scalar, if_less, where
from mcfilter.trace.matrices import (
    Matrix,
    Vector,
    dense,
    identity_like,
    is_looped,
    product,
    sandwich,
    symmetrized,
    zeros_like,
)
from mcfilter.trace.rows import iterate, largest_entry

Drift = Callable[[Vector, Scalar], Vector]
Rate = Callable[[Any, float], Any]  # of a value, at a share of the way through the step
# The drift's mean and Jacobian, from a mean, a covariance that is worked out only if called for, and a time.
Slope = Callable[[Vector, Callable[[], Matrix], Scalar], Linearized]
Tangent = Callable[[Matrix, Matrix], Matrix]  # how the step's end moves with its start and with its kick
_MOST_NEWTON_STEPS = 30
_NEWTON_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Euler:
    """Euler-Maruyama: first order in the drift, strong order 1/2 in general and 1 for additive noise.

    The last `summed` states integrate a continuous sensor, which is read at a step's start under every scheme.
    """

    time: Scalar
    dt: Scalar
    summed: int = 0
    kicks_last: ClassVar[bool] = True
    is_explicit: ClassVar[bool] = True

    @property
    def noise_time(self) -> Scalar:
        """The variance of a Brownian increment."""
        return self.dt

    def advance(self, rate: Rate, state: Any, kick: Any) -> Any:
        return state + rate(state, 0.0) * self.dt + kick

    def _advance(self, rate: Rate, state: Any, kick: Any) -> Any:
        rates: list[Any] = []

        def held(value: Any, share: float) -> Any:
            rates.append(rate(value, share))
            return concatenate([rates[-1][: -self.summed], rates[0][-self.summed :]])

        return self.advance(held if self.summed else rate, state, kick)

    def move(self, drift: Drift, state: Vector, kick: Vector, slope: Callable[..., Linearized] | None = None) -> Vector:
        """One step of a path, where `kick` is G dW with G taken at the start."""
        return self._advance(lambda value, share: drift(value, self.time + share * self.dt), state, kick)

    def _linearized(self, slope: Callable[[Vector, float], Linearized], mean: Vector) -> tuple[Vector, Tangent]:
        jacobians: list[Matrix] = []

        def rate(value: Vector, share: float) -> Vector:
            found = slope(value, share)
            jacobians.append(found.jacobian)
            return found.value

        def tangent(start: Matrix, kick: Matrix) -> Matrix:
            stages = iter(jacobians)
            return self._advance(lambda value, _: product(next(stages), value), start, kick)

        return self._advance(rate, mean, zeros_like(mean)), tangent

    def step(self, slope: Slope, belief: Gaussian, intensity: Matrix | None) -> Step:
        """The map, linearized about a Gaussian. `intensity` is the mean of G G^T at the start, if there is noise."""

        def at(value: Vector, share: float) -> Linearized:
            def covariance() -> Matrix:
                ahead = Euler(self.time, self.dt * share)
                return (
                    ahead.propagate(slope, belief, intensity).covariance
                    if share and self.is_explicit
                    else belief.covariance
                )

            return slope(value, covariance, self.time + share * self.dt)

        mean, tangent = self._linearized(at, belief.mean)
        kick = None if intensity is None else intensity * self.noise_time

        def apply(start: Matrix) -> Matrix:
            return tangent(start, zeros_like(start))

        def noise() -> Matrix:
            if kick is None or self.kicks_last:
                return zeros_like(belief.covariance) if kick is None else kick
            return _congruent(lambda value: tangent(zeros_like(value), value), kick, None)

        return Step(mean, apply, noise, lambda covariance: _congruent(apply, covariance, noise()))

    def propagate(self, slope: Slope, belief: Gaussian, intensity: Matrix | None) -> Gaussian:
        return self.step(slope, belief, intensity).moved(belief)


def _congruent(apply: Callable[[Matrix], Matrix], symmetric: Matrix, plus: Matrix | None) -> Matrix:
    """A S A^T + plus. A large A is never formed, since the Jacobians that make it are sparse and it is not."""
    if not is_looped(symmetric):
        return sandwich(apply(identity_like(symmetric)), symmetric, plus)
    result = symmetrized(apply(apply(symmetric).T).stored())
    return result if plus is None else result + plus


class Heun(Euler):
    """The drift averaged over an Euler step: second order in the drift.

    G stays at the step's start, since averaging it too would give the Stratonovich solution instead of Itô's.
    """

    kicks_last = False

    def advance(self, rate: Rate, state: Any, kick: Any) -> Any:
        first = rate(state, 0.0)
        return state + (first + rate(state + first * self.dt + kick, 1.0)) * (self.dt / 2) + kick


class RungeKutta(Euler):
    """The classical fourth-order method in the drift, and then the noise of the step."""

    def advance(self, rate: Rate, state: Any, kick: Any) -> Any:
        first = rate(state, 0.0)
        second = rate(state + first * (self.dt / 2), 0.5)
        third = rate(state + second * (self.dt / 2), 0.5)
        fourth = rate(state + third * self.dt, 1.0)
        return state + (first + fourth + (second + third) * 2.0) * (self.dt / 6) + kick


class Transition(Euler):
    """A model in discrete time, whose step is its own map."""

    @property
    def noise_time(self) -> Scalar:
        return 1.0

    def advance(self, rate: Rate, state: Any, kick: Any) -> Any:
        return rate(state, 0.0) + kick


class Implicit(Euler):
    """The trapezoidal rule, solved by Newton's method: second order, and stable however stiff a stable drift is.

    A step that does not converge ends in NaN, so that it is counted.
    """

    kicks_last = is_explicit = False

    def _solved(self, slope: Callable[[Vector, float], Linearized], state: Vector, kick: Vector) -> Vector:
        half = self.dt / 2
        known = state + slope(state, 0.0).value * half + kick

        def newton(guess: Vector) -> tuple[Scalar, Vector]:
            rate, jacobian = slope(guess, 1.0)
            jacobian = dense(jacobian)
            change = self._factors(jacobian).solve(known + rate * half - guess)
            # Each state is judged against the terms of its own equation, so that units do not matter.
            size = abs(known) + abs(guess) + product(abs(jacobian), abs(guess)) * half
            unmet = elementwise(
                lambda step, scale: if_less(_NEWTON_TOLERANCE * scale, abs(step), 1.0, 0.0), change, size
            )
            return largest_entry(unmet), guess + change

        failed, end = iterate(_MOST_NEWTON_STEPS, newton, [state], trips=3)
        return end + where(failed, math.nan)

    def _factors(self, jacobian: Matrix) -> Any:
        return factored(identity_like(jacobian) - dense(jacobian) * (self.dt / 2), is_symmetric=False)

    def move(self, drift: Drift, state: Vector, kick: Vector, slope: Callable[..., Linearized] | None = None) -> Vector:
        assert slope is not None
        return self._solved(lambda value, share: slope(value, self.time + share * self.dt), state, kick)

    def _linearized(self, slope: Callable[[Vector, float], Linearized], mean: Vector) -> tuple[Vector, Tangent]:
        end = self._solved(slope, mean, zeros_like(mean))
        first, factors = slope(mean, 0.0).jacobian, self._factors(slope(end, 1.0).jacobian)
        return end, lambda start, kick: factors.solve(start + product(first, start) * (self.dt / 2) + kick)


SCHEMES: dict[str, type[Euler]] = {"euler": Euler, "heun": Heun, "rk4": RungeKutta, "implicit": Implicit}
