"""What every Gaussian filter shares: it linearizes the step and the sensor about a Gaussian, and is then Kalman's.

Särkkä and Svensson, Bayesian Filtering and Smoothing (2023), treat them all in this way.
"""

import numpy as np
from pydantic import Field

from mcfilter.blocks.circular import wrapped
from mcfilter.blocks.gaussian import Gaussian, Normal, Regression, Rooted, Step, mapped, root_of
from mcfilter.blocks.interface import Filter, Traits, Update
from mcfilter.blocks.sample import Sample
from mcfilter.blocks.smoothing import Backward
from mcfilter.blocks.system import System
from mcfilter.blocks.updates import kalman_update
from mcfilter.trace.linalg import symmetrized
from mcfilter.trace.types import Vector

ROBUST = Field(default=False, description="discount samples over 3 standard deviations from their prediction")


def without_integrals(system: System, belief: Normal) -> Normal:
    return mapped(belief, np.zeros(len(belief.mean)), np.diag(~system.is_integral * 1.0))


def _offset(system: System, belief: Normal, about: Normal) -> Vector:
    """A transition may wrap an angle, and so leave two passes of a smoother whole turns apart."""
    return wrapped(belief.mean - about.mean, system.angles if system.model.is_discrete else [])


class GaussianFilter(Filter[Normal]):
    smooth: bool = Field(default=False, description="report the Rauch-Tung-Striebel smoother, which sees the future")
    robust: bool = ROBUST

    @property
    def passes(self) -> int:
        """How often an update, or a smoother's whole path, is linearized."""
        return 1

    def traits(self) -> Traits:
        return Traits(
            keeps_roots=True, smoother_passes=self.passes * self.smooth, is_robust=self.robust, resets_integrals=True
        )

    def step(self, system: System, about: Normal) -> Step:
        raise NotImplementedError

    def sensor(self, system: System, about: Normal) -> Regression:
        raise NotImplementedError

    def prior(self, system: System, prior: Gaussian) -> Normal:
        return Rooted(prior.mean, root_of(prior)) if system.needs_roots else prior

    def predict(self, system: System, belief: Normal) -> Normal:
        return self.step(system, belief).moved(belief)

    def update(self, system: System, belief: Normal, sample: Sample) -> Update[Normal]:
        """Each further pass linearizes about the latest posterior, and updates the same prediction."""
        update = kalman_update(belief, sample, self.sensor(system, belief))
        for _ in range(self.passes - 1):
            update = self._update_about(system, belief, sample, update.belief, belief.mean - update.belief.mean)
        return update

    def _update_about(
        self, system: System, belief: Normal, sample: Sample, about: Normal, offset: Vector
    ) -> Update[Normal]:
        sensor = self.sensor(system, about)
        return kalman_update(belief, sample, sensor._replace(value=sensor.value + sensor.jacobian @ offset))

    def predict_for_smoother(self, system: System, belief: Normal, about: Gaussian | None) -> tuple[Normal, Backward]:
        step = self.step(system, about or belief)
        if about is not None:
            step = step._replace(mean=step.mean + step.jacobian @ _offset(system, belief, about))
        moved = step.moved(belief)
        return moved, Backward.of(belief, step, moved)

    def update_for_smoother(self, system: System, belief: Normal, sample: Sample, about: Gaussian) -> Update[Normal]:
        return self._update_about(system, belief, sample, about, _offset(system, belief, about))

    def predicted_sample(self, system: System, belief: Normal) -> tuple[Vector, Vector]:
        value, H, residual = self.sensor(system, belief)
        variances = (H @ belief.covariance * H).sum(axis=1)
        return value, variances if residual is None else variances + residual.diagonal()

    def predicted_sensors(self, system: System, belief: Normal) -> Gaussian:
        """`predicted_sample` with the whole covariance, which innovations need if they are to be independent."""
        value, H, residual = self.sensor(system, belief)
        spread = H @ belief.covariance @ H.T
        return Gaussian(value, symmetrized(spread if residual is None else spread + residual))

    def jump(self, system: System, belief: Normal, offset: Vector) -> Normal:
        return belief._replace(mean=belief.mean + offset)

    def reset_integrals(self, system: System, belief: Normal) -> Normal:
        return without_integrals(system, belief)

    def estimate(self, system: System, belief: Normal) -> Gaussian:
        return Gaussian(belief.mean, belief.covariance)


class Iterated(GaussianFilter):
    iterations: int = Field(
        default=1, ge=1, le=100, description="linearize the sensor again about each posterior, in all so often"
    )

    @property
    def passes(self) -> int:
        return self.iterations
