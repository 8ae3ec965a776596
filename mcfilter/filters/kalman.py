"""What every Gaussian filter shares: it linearizes the step and the sensor about a Gaussian, and is then Kalman's."""

from typing import ClassVar

from pydantic import Field

from mcfilter.filters.base import BuiltIn
from mcfilter.filters.gaussian import Gaussian, Normal, Regression, Rooted, Sample, Step, root_of, without_last
from mcfilter.filters.system import System
from mcfilter.filters.updates import condition_linear
from mcfilter.trace.matrices import Vector, product, sandwich

ROBUST = Field(default=False, description="discount samples over 3 standard deviations from their prediction")


class GaussianFilter(BuiltIn):
    keeps_roots: ClassVar[bool] = True

    smooth: bool = Field(default=False, description="report the Rauch-Tung-Striebel smoother, which sees the future")
    robust: bool = ROBUST

    @property
    def passes(self) -> int:
        """How often an update, or a smoother's whole path, is linearized."""
        return 1

    def step(self, system: System, about: Normal) -> Step:
        raise NotImplementedError

    def sensor(self, system: System, about: Normal) -> Regression:
        raise NotImplementedError

    def prior(self, system: System, prior: Gaussian) -> Normal:
        return Rooted(prior.mean, root_of(prior)) if system._needs_roots else prior

    def predict(self, system: System, belief: Normal) -> Normal:
        return self.step(system, belief).moved(belief)

    def update(self, system: System, belief: Normal, sample: Sample) -> Normal:
        updated = condition_linear(belief, sample, self.sensor(system, belief))
        for _ in range(self.passes - 1):
            updated = self.update_about(system, belief, sample, updated)
        return updated

    def update_about(self, system: System, belief: Normal, sample: Sample, about: Normal) -> Normal:
        seen = self.sensor(system, about)
        at_belief = product(seen.jacobian, belief.mean - about.mean, seen.value)
        return condition_linear(belief, sample, seen._replace(value=at_belief))

    def step_about(self, system: System, belief: Normal, about: Normal) -> Step:
        step = self.step(system, about)
        return step._replace(mean=step.mean + step.apply((belief.mean - about.mean)[:, None])[:, 0])

    def expected(self, system: System, belief: Normal) -> tuple[Vector, Vector]:
        seen = self.sensor(system, belief)
        return seen.value, sandwich(seen.jacobian, belief.covariance, seen.residual).diagonal()

    def jump(self, system: System, belief: Normal, offset: Vector) -> Normal:
        return belief._replace(mean=belief.mean + offset)

    def forget(self, system: System, belief: Normal) -> Normal:
        return without_last(belief, system.model._summed)

    def estimate(self, system: System, belief: Normal) -> Gaussian:
        return Gaussian(belief.mean, belief.covariance)


class Iterated(GaussianFilter):
    iterations: int = Field(
        default=1, ge=1, le=100, description="linearize the sensor again about each posterior, in all so often"
    )

    @property
    def passes(self) -> int:
        return self.iterations
