"""The bootstrap particle filter (Gordon, Salmond and Smith, 1993), with systematic resampling.

Each particle moves by the model's own law, and a sample multiplies its weight by the sensors' density there.
Where the model has modes, each particle draws its own.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from pydantic import Field

from mcfilter.blocks.circular import centred
from mcfilter.blocks.cloud import Cloud, Weighted, drawn, reweighted
from mcfilter.blocks.gaussian import Gaussian
from mcfilter.blocks.interface import MAX_SCORED_COVARIANCE, Situation, Traits, Update
from mcfilter.blocks.modes import drawn_mode, in_mode, prior_chances, switched
from mcfilter.blocks.sample import Sample
from mcfilter.blocks.system import System
from mcfilter.errors import InputError
from mcfilter.trace.array import array_of
from mcfilter.trace.elementary import erf
from mcfilter.trace.graph import is_zero
from mcfilter.trace.types import Scalar, Vector


class Particle(NamedTuple):
    weight: Scalar
    log_weight: Scalar
    position: Vector
    mode: Vector  # of one entry, or of none


def _uniform(system: System) -> Scalar:
    return 0.5 + 0.5 * erf(system.normals(1)[0] * math.sqrt(0.5))


class ParticleFilter(Cloud[Particle]):
    """Bootstrap particle filter. With enough particles it is the optimal filter."""

    jitter: float = Field(
        default=0.0, ge=0, le=1, description="share of the cloud's spread redrawn after each resampling"
    )

    def traits(self) -> Traits:
        return replace(super().traits(), follows_modes=True)

    def prepare(self, situation: Situation) -> list[float]:
        if self.jitter and (size := len(situation.prior_mean)) > MAX_SCORED_COVARIANCE:
            raise InputError(f"jitter needs the covariance of {size} states; the limit is {MAX_SCORED_COVARIANCE}")
        return []

    def prior(self, system: System, prior: Gaussian) -> Particle:
        position = drawn(system, prior)
        mode = [drawn_mode(prior_chances(system), _uniform(system))] if system.model.modes else []
        return Particle(1.0, 0.0, position, array_of(mode))

    def predict(self, system: System, belief: Particle) -> Particle:
        if system.model.modes:
            belief = belief._replace(mode=array_of([switched(system, belief.mode[0], _uniform(system))]))
            system = in_mode(system, belief.mode[0])
        return belief._replace(position=system.move(belief.position, system.brownian_increments()))

    def update(self, system: System, belief: Particle, sample: Sample) -> Update[Particle]:
        system = in_mode(system, belief.mode[0]) if system.model.modes else system
        seen = system.observe(belief.position)
        own, spread = sample, None
        if system.model.modes:
            # Even a continuous sensor's noise is then each particle's own, and the innovations take the mean of those.
            spread = system.sample_noise(belief.position)
            own = replace(sample, noise=spread)
            sample = replace(sample, noise=np.zeros(spread.shape))
        log_density = system.log_density(belief.position, own)
        weight, log_weight, fit = reweighted(*belief[:2], log_density, sample, seen, spread)
        return Update(belief._replace(weight=weight, log_weight=log_weight), fit)

    def mode_chances(self, system: System, belief: Particle) -> Vector:
        return Weighted(belief.weight, belief.position).average(belief.mode == np.arange(system.model.modes))

    def after_resampling(self, system: System, belief: Particle) -> Particle:
        """The jitter shrinks towards the mean by as much as its noise adds, which keeps the cloud's mean and covariance
        (Liu and West, 2001).
        """
        position = belief.position
        if not is_zero(self.jitter):
            cloud = Weighted(1.0, position)
            pull = centred(position, cloud.average, system.angles)[1] * (np.sqrt(1 - self.jitter**2) - 1)
            kernel = cloud.moments(position, system.angles).covariance * self.jitter**2
            position = drawn(system, Gaussian(position + pull, kernel))
        return Particle(1.0, 0.0, position, belief.mode)

    def jump(self, system: System, belief: Particle, offset: Vector) -> Particle:
        return belief._replace(position=belief.position + offset)

    def reset_integrals(self, system: System, belief: Particle) -> Particle:
        return belief._replace(position=belief.position * ~system.is_integral)

    def estimate(self, system: System, belief: Particle) -> Gaussian:
        return Weighted(belief.weight, belief.position).moments(belief.position, system.angles)
