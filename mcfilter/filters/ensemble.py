"""What the ensemble Kalman filters share. Their belief is an Array with a row for each member."""

import math
from typing import ClassVar, NamedTuple

import numpy as np
from pydantic import Field

from mcfilter.filters.base import MAX_COVARIANCE_STATES, MAX_MEMBERS, MAX_SCORED_COVARIANCE, BuiltIn
from mcfilter.filters.circular import centred_angles
from mcfilter.filters.gaussian import Gaussian, Sample
from mcfilter.filters.system import System
from mcfilter.filters.updates import assess
from mcfilter.model.model import noise_count
from mcfilter.model.reading import MAX_STATES
from mcfilter.trace.arrays import Diagonal, as_array, concatenate, taken
from mcfilter.trace.elementary import sqrt
from mcfilter.trace.factors import cholesky, factored
from mcfilter.trace.matrices import Matrix, Vector, gram, product
from mcfilter.trace.rows import column_sums, map_rows


class Departures(NamedTuple):
    """An ensemble about its mean. Sensors are scaled so that their noises are independent, with variance 1."""

    mean: Vector
    anomalies: Matrix  # [member, state]
    seen: Matrix  # [sensor, member]
    innovation: Vector


class Ensemble(BuiltIn):
    most_states: ClassVar[int] = MAX_STATES

    members: int = Field(default=100, ge=2, le=MAX_MEMBERS, description="size of the ensemble")
    inflation: float = Field(default=1.0, gt=0, description="multiplies the anomalies after each update")

    @property
    def streams(self) -> int:
        return self.members

    def prior(self, system: System, prior: Gaussian) -> Matrix:
        normals = system._member_normals(len(prior.mean))
        return prior.mean + product(cholesky(prior.covariance), normals.T).T

    def predict(self, system: System, belief: Matrix) -> Matrix:
        if not (noises := noise_count(system.model)):
            return map_rows(system.move, belief)
        return map_rows(system.move, belief, system._member_normals(noises) * sqrt(system.scheme.noise_time))

    def jump(self, system: System, belief: Matrix, offset: Vector) -> Matrix:
        return belief + offset

    def forget(self, system: System, belief: Matrix) -> Matrix:
        return belief * (np.arange(belief.shape[1]) < belief.shape[1] - system.model._summed).astype(float)

    def estimate(self, system: System, belief: Matrix) -> Gaussian:
        mean, anomalies = self.centred(system, belief)
        if len(mean) >= min(self.members, MAX_SCORED_COVARIANCE + 1):
            return Gaussian(mean, Diagonal(column_sums(anomalies * anomalies) / (self.members - 1)))
        return Gaussian(mean, gram(anomalies.T) / (self.members - 1))

    def average(self, rows: Matrix) -> Vector:
        return column_sums(rows) / self.members

    def centred(self, system: System, members: Matrix) -> tuple[Vector, Matrix]:
        mean, size, angles = self.average(members.stored()), members.shape[1], system.angles
        if not angles:
            return mean.stored(), members - mean
        circular, turned = centred_angles(taken(members.T, angles).T, self.average)
        rows = np.arange(size)
        rows[angles] = size + np.arange(len(angles))
        return taken(concatenate([mean, circular]), rows), taken(concatenate([(members - mean).T, turned.T]), rows).T

    def departures(self, system: System, members: Matrix, sample: Sample) -> Departures:
        mean, anomalies = self.centred(system, members)
        images, anchor = map_rows(system.observe, members), 0.0
        if sample.angles:
            anchor, jacobian = system.sensor_slope(mean)
            images = system.unwound(images - anchor, anomalies, jacobian, sample.angles).stored()
        shift = self.average(images)
        surplus = sample.masked((images - shift).T)
        if len(surplus) <= MAX_COVARIANCE_STATES:
            sample.fit = assess(sample, anchor + shift, system.fitted(gram(surplus) / (self.members - 1)))
        noise, scale = factored(sample.masked_covariance(sample.noise)), 1 / math.sqrt(self.members - 1)
        innovation = as_array(noise.whitened(sample.innovation(system.fitted(anchor + shift)))) * scale
        return Departures(mean, anomalies.stored(), (noise.whitened(surplus) * scale).stored(), innovation.stored())
