"""The ensemble Kalman filter with perturbed observations."""

from dataclasses import replace

import numpy as np
from pydantic import Field

from mcfilter.filters.base import Filter
from mcfilter.filters.ensemble import MAX_MEMBERS, centred, drawn, scatter
from mcfilter.filters.gaussian import Gaussian, Sample, assess, condition
from mcfilter.filters.system import System
from mcfilter.trace.matrices import Vector, cholesky


class Enkf(Filter):
    """Ensemble Kalman filter with perturbed observations."""

    members: int = Field(100, ge=2, le=MAX_MEMBERS, description="size of the ensemble")
    inflation: float = Field(1.0, gt=0, description="multiplies the anomalies after each update")

    @property
    def ensemble_size(self) -> int:
        return self.members

    def prior(self, system: System, prior: Gaussian) -> Vector:
        return drawn(system, prior)

    def predict(self, system: System, belief: Vector) -> Vector:
        return system.move(belief, system.brownian_increments())

    def update(self, system: System, belief: Vector, sample: Sample) -> Vector:
        size = len(belief)
        _, anomaly = centred(belief, system.angles, 1.0, self.members)
        predicted, surplus = centred(system.observe(belief), sample.angles, 1.0, self.members)
        joint = scatter(np.concatenate([anomaly, surplus]), 1.0, self.members - 1)
        spread = joint[size:, size:]
        assess(sample, predicted, spread)
        # The shared innovation wraps once; a member's own part must not wrap again, or the ensemble would tear.
        own = sample.innovation(predicted) - surplus + cholesky(sample.noise) @ system.normals(len(predicted))
        perturbed = replace(sample, value=own, angles=())
        member = condition(Gaussian(belief, joint[:size, :size]), perturbed, own * 0, spread, joint[:size, size:]).mean
        return member + centred(member, system.angles, 1.0, self.members)[1] * (self.inflation - 1)

    def jump(self, system: System, belief: Vector, offset: Vector) -> Vector:
        return belief + offset

    def estimate(self, system: System, belief: Vector) -> Gaussian:
        mean, anomaly = centred(belief, system.angles, 1.0, self.members)
        return Gaussian(mean, scatter(anomaly, 1.0, self.members - 1))
