"""The ensemble transform Kalman filter: the symmetric square-root update of Hunt, Kostelich and Szunyogh (2007).

With the scaled anomalies of `Forecast`, the innovation d and the (N, N) transform T = (I + Y^T Y)^(-1/2):

    X <- T X        mean <- mean + (T Y^T d)^T T X
"""

import numpy as np
from pydantic import Field

from mcfilter.blocks.ensemble import Ensemble, Forecast
from mcfilter.blocks.interface import Situation, Update
from mcfilter.blocks.rotation import rotated
from mcfilter.blocks.sample import Sample
from mcfilter.blocks.system import System
from mcfilter.errors import InputError
from mcfilter.trace.linalg import factored, inverse_root
from mcfilter.trace.types import Matrix, Vector

MAX_ROTATED_MEMBERS = 1000


def transformed(X: Matrix, Y: Matrix, innovation: Vector) -> tuple[Vector, Matrix]:
    """How far the mean moves, and the new anomalies."""
    if len(Y) >= len(X):
        T = inverse_root(Y.T @ Y).T
        analysis = T @ X
        return (T @ (Y.T @ innovation)) @ analysis, analysis
    # With fewer sensors than members, the same from Z = (I + Y Y^T)^(-1/2): T is I - Y^T Z (I + Z)^-1 Z Y.
    Z = inverse_root(Y @ Y.T).T
    cross = Z @ (Y @ X)
    return (Z @ innovation) @ cross, X - Y.T @ (Z @ factored(Z + np.eye(len(Z))).solve(cross))


class Etkf(Ensemble):
    """Ensemble transform Kalman filter, with the symmetric square root."""

    rotate: bool = Field(
        default=False, description="then turn the anomalies by a random orthogonal matrix that keeps the mean"
    )

    def prepare(self, situation: Situation) -> list[float]:
        if situation.continuous:
            raise InputError('it needs observations.kind = "sampled"; enkf takes continuous ones')
        if self.rotate and self.members > MAX_ROTATED_MEMBERS:
            raise InputError(f"rotate needs a matrix of {self.members:,} members; the limit is {MAX_ROTATED_MEMBERS:,}")
        return []

    def analysis(self, system: System, forecast: Forecast) -> tuple[Vector, Matrix]:
        return transformed(forecast.X, forecast.Y, forecast.innovation)

    def update(self, system: System, belief: Matrix, sample: Sample) -> Update[Matrix]:
        forecast = self.forecast(system, belief, sample)
        shift, X = self.analysis(system, forecast)
        if self.rotate:
            X = rotated(X, system.member_normals(self.members // 2))
        return Update(forecast.mean + shift + X * self.inflation, forecast.fit)
