"""What the ensemble Kalman filters share. Their belief is (N, n), with a row for each of N members."""

import math
from typing import NamedTuple

import numpy as np
from pydantic import Field

from mcfilter.blocks.circular import centred
from mcfilter.blocks.gaussian import Gaussian
from mcfilter.blocks.interface import MAX_COVARIANCE_STATES, MAX_MEMBERS, MAX_SCORED_COVARIANCE, Filter, Traits
from mcfilter.blocks.sample import Fit, Sample
from mcfilter.blocks.system import System
from mcfilter.model.description import noise_count
from mcfilter.model.reading import MAX_STATES
from mcfilter.trace.control import map_rows
from mcfilter.trace.linalg import cholesky, factored
from mcfilter.trace.types import Matrix, Vector


class Forecast(NamedTuple):
    """An ensemble before an update. Y and the innovation are multiplied by R^(-1/2) / sqrt(N - 1)."""

    mean: Vector
    X: Matrix  # (N, n): the anomalies, each member less the mean
    Y: Matrix  # (m, N): the anomalies of what the sensors would read
    innovation: Vector
    fit: Fit | None


def mean_and_anomalies(system: System, members: Matrix) -> tuple[Vector, Matrix]:
    return centred(members, lambda rows: rows.mean(axis=0), system.angles)


class Ensemble(Filter[Matrix]):
    members: int = Field(default=100, ge=2, le=MAX_MEMBERS, description="size of the ensemble")
    inflation: float = Field(default=1.0, gt=0, description="multiplies the anomalies after each update")

    def traits(self) -> Traits:
        return Traits(most_states=MAX_STATES, members=self.members, inflation=self.inflation, resets_integrals=True)

    def prior(self, system: System, prior: Gaussian) -> Matrix:
        return prior.mean + system.member_normals(len(prior.mean)) @ cholesky(prior.covariance).T

    def predict(self, system: System, belief: Matrix) -> Matrix:
        if not (noises := noise_count(system.model)):
            return map_rows(system.move, belief)
        return map_rows(system.move, belief, system.member_normals(noises) * np.sqrt(system.scheme.noise_time))

    def jump(self, system: System, belief: Matrix, offset: Vector) -> Matrix:
        return belief + offset

    def reset_integrals(self, system: System, belief: Matrix) -> Matrix:
        return belief * ~system.is_integral

    def estimate(self, system: System, belief: Matrix) -> Gaussian:
        """A covariance that is singular, or is never scored, is given as its diagonal."""
        mean, X = mean_and_anomalies(system, belief)
        if len(mean) >= min(self.members, MAX_SCORED_COVARIANCE + 1):
            return Gaussian(mean, np.diag((X * X).sum(axis=0) / (self.members - 1)))
        return Gaussian(mean, X.T @ X / (self.members - 1))

    def noise_of_sample(self, system: System, belief: Matrix) -> Matrix:
        return system.sample_noise(
            mean_and_anomalies(system, belief)[0], belief, np.full(self.members, 1 / self.members)
        )

    def forecast(self, system: System, members: Matrix, sample: Sample) -> Forecast:
        mean, X = mean_and_anomalies(system, members)
        images = map_rows(system.observe, members)
        if sample.angles:
            anchor = system.observe(mean)
            images = anchor + system.unwound(system.model.sensors, sample.angles, mean, X, images - anchor)
        predicted = images.mean(axis=0)
        Y = sample.masked((images - predicted).T)
        fit = sample.fit(predicted, Y @ Y.T / (self.members - 1)) if len(Y) <= MAX_COVARIANCE_STATES else None
        R, scale = factored(sample.masked_covariance(sample.noise)), 1 / math.sqrt(self.members - 1)
        return Forecast(mean, X, R.whitened(Y) * scale, R.whitened(sample.innovation(predicted)) * scale, fit)
