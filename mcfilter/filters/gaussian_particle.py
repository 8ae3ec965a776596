"""Particles that are each a small Gaussian: a proposal that follows a sharp sensor, and still tends to the optimum.

Each particle is an EKF, whose weight is multiplied by the density of its innovation. After each step a share s of its
covariance is drawn into its position, m <- m + sqrt(s) L z and P <- (1 - s) P, which keeps it small and changes no
distribution. The share grows with the number of particles, so that their error as Gaussians vanishes along with their
error as a sample.
"""

import math
from dataclasses import replace
from typing import NamedTuple

from mcfilter.blocks.cloud import Cloud, Weighted, drawn, reweighted
from mcfilter.blocks.gaussian import Gaussian
from mcfilter.blocks.interface import Traits, Update
from mcfilter.blocks.kalman import without_integrals
from mcfilter.blocks.sample import Sample
from mcfilter.blocks.system import System
from mcfilter.blocks.updates import kalman_update
from mcfilter.trace.elementary import power
from mcfilter.trace.linalg import symmetrized
from mcfilter.trace.types import Scalar, Vector

# The share that a thousand particles draw at each step: of an SDE, and of a map, whose steps are far less alike.
_SHARE, _SHARE_OF_A_MAP = 0.05, 0.7
MAX_STATES = 64


class Kernel(NamedTuple):
    weight: Scalar
    log_weight: Scalar
    gaussian: Gaussian


def _released(system: System, gaussian: Gaussian, share: float) -> Gaussian:
    mean, covariance = gaussian
    return Gaussian(drawn(system, Gaussian(mean, covariance * share)), covariance * (1 - share))


class GaussianParticle(Cloud[Kernel]):
    """Particles that are each a small EKF. It tends to the optimal filter, and sooner where a sensor is sharp."""

    def traits(self) -> Traits:
        return replace(super().traits(), most_states=MAX_STATES, gaussians=self.particles)

    def prior(self, system: System, prior: Gaussian) -> Kernel:
        kept = 0.25 * power(self.particles, -2 / (len(prior.mean) + 4))
        return Kernel(1.0, 0.0, _released(system, prior, 1 - kept))

    def predict(self, system: System, belief: Kernel) -> Kernel:
        share = (_SHARE_OF_A_MAP if system.model.is_discrete else _SHARE) * math.sqrt(self.particles / 1000)
        return belief._replace(gaussian=_released(system, system.propagate(belief.gaussian), min(share, 1.0)))

    def update(self, system: System, belief: Kernel, sample: Sample) -> Update[Kernel]:
        if system.model.laws:  # which give a density only at a point
            point = _released(system, belief.gaussian, 1.0)
            weighed = reweighted(
                *belief[:2], system.log_density(point.mean, sample), sample, system.observe(point.mean), None
            )
            return Update(Kernel(weighed.weight, weighed.log_weight, point), weighed.fit)
        mean, P = belief.gaussian
        own = sample if system.continuous else replace(sample, noise=system.sample_noise(mean))
        seen, H = sensor = system.linearized_observation(mean)
        posterior, own_fit = kalman_update(belief.gaussian, own, sensor)
        assert own_fit is not None
        spread = symmetrized(sample.masked(H) @ P @ sample.masked(H).T)
        weight, log_weight, fit = reweighted(*belief[:2], own_fit.log_likelihood, sample, seen, spread)
        return Update(Kernel(weight, log_weight, Gaussian(*posterior)), fit)

    def after_resampling(self, system: System, belief: Kernel) -> Kernel:
        return Kernel(1.0, 0.0, belief.gaussian)

    def jump(self, system: System, belief: Kernel, offset: Vector) -> Kernel:
        return belief._replace(gaussian=belief.gaussian._replace(mean=belief.gaussian.mean + offset))

    def reset_integrals(self, system: System, belief: Kernel) -> Kernel:
        return belief._replace(gaussian=Gaussian(*without_integrals(system, belief.gaussian)))

    def estimate(self, system: System, belief: Kernel) -> Gaussian:
        mean, covariance = belief.gaussian
        return Weighted(belief.weight, mean, covariance).moments(mean, system.angles, covariance)
