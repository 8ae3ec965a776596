"""The bootstrap particle filter: log weights, and systematic resampling below half the effective size."""

import math
from dataclasses import replace
from typing import ClassVar, NamedTuple

from pydantic import Field

from mcfilter.filters.base import WeightedEnsemble
from mcfilter.filters.ensemble import MAX_MEMBERS, centred, drawn, scatter, summarized
from mcfilter.filters.gaussian import Gaussian, Sample, assess
from mcfilter.filters.system import System
from mcfilter.trace.elementary import exp_of_moderate, log
from mcfilter.trace.graph import Scalar, if_less, largest, maximum, total
from mcfilter.trace.matrices import Vector, zeros

# Weights are held at exp(-300) or more, where they count for nothing, because subnormal arithmetic is slow.
_LOWEST_LOG_WEIGHT = -300.0


class Particle(NamedTuple):
    weight: Scalar  # relative to the heaviest, so that a sharp likelihood cannot round them all to zero
    log_weight: Scalar
    position: Vector


class ParticleFilter(WeightedEnsemble):
    """Bootstrap particle filter. With enough particles it is the optimal filter."""

    is_optimal: ClassVar[bool] = True

    particles: int = Field(1000, ge=2, le=MAX_MEMBERS, description="number of particles")
    jitter: float = Field(0.0, ge=0, le=1, description="share of the cloud's spread redrawn after each resampling")

    @property
    def ensemble_size(self) -> int:
        return self.particles

    def prior(self, system: System, prior: Gaussian) -> Particle:
        return Particle(1.0, 0.0, drawn(system, prior))

    def predict(self, system: System, belief: Particle) -> Particle:
        return belief._replace(position=system.move(belief.position, system.brownian_increments()))

    def update(self, system: System, belief: Particle, sample: Sample) -> Particle:
        seen = system.observe(belief.position)
        likelihood = assess(replace(sample), seen, zeros(len(seen), len(seen))).log_likelihood
        joint = belief.log_weight + likelihood
        peak = largest(joint)
        weight = exp_of_moderate(maximum(_LOWEST_LOG_WEIGHT, joint - peak))
        mass = total(belief.weight)
        fit = assess(sample, *summarized(seen, sample.angles, belief.weight, mass))
        sample.fit = fit._replace(log_likelihood=peak + log(total(weight) / mass))
        return Particle(weight, joint - peak, belief.position)

    def is_depleted(self, system: System, belief: Particle) -> Scalar:
        effective_size = total(belief.weight) ** 2 / total(belief.weight**2)
        return if_less(effective_size, self.particles / 2, 1.0, 0.0)

    def refresh(self, system: System, belief: Particle) -> Particle:
        if not self.jitter:
            return Particle(1.0, 0.0, belief.position)
        # Shrinking towards the mean by as much as the noise adds keeps the cloud's mean and covariance.
        _, departure = centred(belief.position, system.angles, 1.0, self.particles)
        shrunk = belief.position + departure * (math.sqrt(1 - self.jitter**2) - 1)
        kernel = scatter(departure, 1.0, self.particles) * self.jitter**2
        return Particle(1.0, 0.0, drawn(system, Gaussian(shrunk, kernel)))

    def jump(self, system: System, belief: Particle, offset: Vector) -> Particle:
        return belief._replace(position=belief.position + offset)

    def estimate(self, system: System, belief: Particle) -> Gaussian:
        if isinstance(belief.weight, float):
            return summarized(belief.position, system.angles, 1.0, self.particles)
        return summarized(belief.position, system.angles, belief.weight, total(belief.weight))
