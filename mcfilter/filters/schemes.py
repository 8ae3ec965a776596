"""Time stepping. A filter predicts through the same map that moves the truth."""

from collections.abc import Callable
from dataclasses import dataclass

from mcfilter.filters.gaussian import Gaussian
from mcfilter.model.equations import Linearized
from mcfilter.trace.graph import Scalar
from mcfilter.trace.matrices import Matrix, Vector, identity, product, sandwich

Drift = Callable[[Vector, Scalar], Vector]
# The drift's mean and Jacobian, from a mean, a covariance that is worked out only if called for, and a time.
Slope = Callable[[Vector, Callable[[], Matrix], Scalar], Linearized]


@dataclass(frozen=True)
class Euler:
    """Euler-Maruyama: first order in the drift, strong order 1/2 in general and 1 for additive noise."""

    time: Scalar
    dt: Scalar

    def move(self, drift: Drift, state: Vector, kick: Vector) -> Vector:
        """One step of a path, where `kick` is G dW with G taken at the start."""
        return state + drift(state, self.time) * self.dt + kick

    def propagate(self, slope: Slope, belief: Gaussian, intensity: Matrix) -> Gaussian:
        """A Gaussian through the linearized map, where `intensity` is the mean of G G^T at the start."""
        rate, jacobian = slope(belief.mean, lambda: belief.covariance, self.time)
        transition = identity(len(rate)) + jacobian * self.dt
        return Gaussian(belief.mean + rate * self.dt, sandwich(transition, belief.covariance, intensity * self.dt))


class Heun(Euler):
    """The drift averaged over an Euler step: second order in the drift.

    G stays at the step's start, since averaging it too would give the Stratonovich solution instead of Itô's.
    """

    def move(self, drift: Drift, state: Vector, kick: Vector) -> Vector:
        ahead = drift(super().move(drift, state, kick), self.time + self.dt)
        return state + (drift(state, self.time) + ahead) * (self.dt / 2) + kick

    def propagate(self, slope: Slope, belief: Gaussian, intensity: Matrix) -> Gaussian:
        unit, half = identity(len(belief.mean)), self.dt / 2
        first = slope(belief.mean, lambda: belief.covariance, self.time)
        second = slope(
            belief.mean + first.value * self.dt,
            lambda: Euler.propagate(self, slope, belief, intensity).covariance,
            self.time + self.dt,
        )
        transition = unit + (first.jacobian + product(second.jacobian, unit + first.jacobian * self.dt)) * half
        noise = sandwich(unit + second.jacobian * half, intensity * self.dt)
        mean = belief.mean + (first.value + second.value) * half
        return Gaussian(mean, sandwich(transition, belief.covariance, noise))


SCHEMES: dict[str, type[Euler]] = {"euler": Euler, "heun": Heun}
