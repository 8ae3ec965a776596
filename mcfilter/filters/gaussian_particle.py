"""Particles that are each a small Gaussian: a proposal that follows a sharp sensor, and still tends to the optimum.

Each particle takes its noise into its covariance and its samples by a Kalman update. After each step a share of that
covariance is drawn into its position, which keeps it small and changes no distribution. The share grows with the number
of particles, so that their error as Gaussians vanishes along with their error as a sample.
"""

import math
from dataclasses import replace
from typing import ClassVar, NamedTuple

from mcfilter.filters.cloud import Cloud, Weighed, drawn
from mcfilter.filters.ekf import Ekf
from mcfilter.filters.gaussian import Gaussian, Sample, without_last
from mcfilter.filters.system import System
from mcfilter.filters.updates import condition_linear
from mcfilter.trace.arrays import MAX_UNROLLED
from mcfilter.trace.graph import Scalar
from mcfilter.trace.matrices import Matrix, Vector, from_triangle, sandwich, triangle

# The share that a thousand particles draw at each step: of an SDE, and of a map, whose steps are far less alike.
_SHARE, _SHARE_OF_A_MAP = 0.05, 0.7


class Kernel(NamedTuple):
    weight: Scalar
    log_weight: Scalar
    position: Vector
    spread: Vector  # the upper triangle of its covariance

    @property
    def covariance(self) -> Matrix:
        return from_triangle(self.spread, len(self.position))

    def holding(self, gaussian: Gaussian) -> "Kernel":
        return self._replace(position=gaussian.mean, spread=triangle(gaussian.covariance))

    @property
    def gaussian(self) -> Gaussian:
        return Gaussian(self.position, self.covariance)


def _released(system: System, gaussian: Gaussian, share: float) -> Gaussian:
    mean, covariance = gaussian
    return Gaussian(drawn(system, Gaussian(mean, covariance * share)), covariance * (1 - share))


class GaussianParticle(Cloud):
    """Particles that are each a small EKF. It tends to the optimal filter, and sooner where a sensor is sharp."""

    most_states: ClassVar[int] = MAX_UNROLLED

    def prior(self, system: System, prior: Gaussian) -> Kernel:
        kept = 0.25 * self.particles ** (-2 / (len(prior.mean) + 4))
        return Kernel(1.0, 0.0, *prior).holding(_released(system, prior, 1 - kept))

    def predict(self, system: System, belief: Kernel) -> Kernel:
        share = (_SHARE_OF_A_MAP if system.model._is_discrete else _SHARE) * math.sqrt(self.particles / 1000)
        return belief.holding(_released(system, system.propagate(belief.gaussian), min(share, 1.0)))

    def update(self, system: System, belief: Kernel, sample: Sample) -> Kernel:
        own = replace(sample)
        if system.has_varying_sensor_noise and not system.continuous:
            own.noise = system.observation_noise(belief.position)
        seen = Ekf().sensor(system, belief.gaussian)
        updated = condition_linear(belief.gaussian, own, seen)
        assert own.fit is not None
        spread = sandwich(sample.masked(seen.jacobian), belief.covariance)
        return self.reweighted(belief, sample, own.fit.log_likelihood, seen.value, spread).holding(updated)

    def forget(self, system: System, belief: Kernel) -> Kernel:
        return belief.holding(without_last(belief.gaussian, system.model._summed))

    def estimate(self, system: System, belief: Kernel) -> Gaussian:
        cloud = Weighed(belief.weight, belief.position, belief.spread)
        return cloud.summarized(belief.position, system.angles, belief.covariance)
