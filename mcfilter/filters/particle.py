"""The bootstrap particle filter: log weights, and systematic resampling below half the effective size."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from pydantic import Field

from mcfilter.errors import InputError
from mcfilter.filters.base import MAX_SCORED_COVARIANCE, Situation
from mcfilter.filters.cloud import Cloud, Weighed, drawn
from mcfilter.filters.gaussian import Gaussian, Sample
from mcfilter.filters.system import System
from mcfilter.filters.updates import assess
from mcfilter.trace.arrays import scalars
from mcfilter.trace.graph import Scalar
from mcfilter.trace.matrices import Vector


class Particle(NamedTuple):
    weight: Scalar
    log_weight: Scalar
    position: Vector


class ParticleFilter(Cloud):
    """Bootstrap particle filter. With enough particles it is the optimal filter."""

    jitter: float = Field(
        default=0.0, ge=0, le=1, description="share of the cloud's spread redrawn after each resampling"
    )

    def prepare(self, situation: Situation) -> list[float]:
        if self.jitter and (size := len(situation.prior_mean)) > MAX_SCORED_COVARIANCE:
            raise InputError(f"jitter needs the covariance of {size} states; the limit is {MAX_SCORED_COVARIANCE}")
        return []

    def prior(self, system: System, prior: Gaussian) -> Particle:
        return Particle(1.0, 0.0, system.fitted(drawn(system, prior)))

    def predict(self, system: System, belief: Particle) -> Particle:
        return belief._replace(position=system.move(belief.position, system.brownian_increments()))

    def update(self, system: System, belief: Particle, sample: Sample) -> Particle:
        seen, own = system.observe(belief.position), sample
        if system.has_varying_sensor_noise and not system.continuous:
            own = replace(sample, noise=system.observation_noise(belief.position))
        return self.reweighted(belief, sample, assess(own, seen).log_likelihood, seen, None)

    def refresh(self, system: System, belief: Particle) -> Particle:
        if not self.jitter:
            return super().refresh(system, belief)
        # Shrinking towards the mean by as much as the noise adds keeps the cloud's mean and covariance.
        position = scalars(belief.position)
        cloud = Weighed(1.0, position)
        shrunk = position + cloud.centred(position, system.angles)[1] * (math.sqrt(1 - self.jitter**2) - 1)
        kernel = cloud.summarized(position, system.angles).covariance * self.jitter**2
        return Particle(1.0, 0.0, drawn(system, Gaussian(shrunk, kernel)))

    def forget(self, system: System, belief: Particle) -> Particle:
        kept = np.arange(len(belief.position)) < len(belief.position) - system.model._summed
        return belief._replace(position=np.where(kept, scalars(belief.position), 0.0))

    def estimate(self, system: System, belief: Particle) -> Gaussian:
        position = scalars(belief.position)
        return Weighed(belief.weight, position).summarized(position, system.angles)
