"""The ensemble Kalman filter with perturbed observations (Burgers, van Leeuwen and Evensen, 1998).

Each member moves by x <- x + K (y + v - h(x)), with its own v ~ N(0, R) and the gain of the ensemble's covariances.
With the scaled anomalies of `Forecast`, and the members' scaled innovations as the columns of D, the moves are the rows
of D^T (I + Y Y^T)^-1 Y X.
"""

import math

import numpy as np

from mcfilter.blocks.ensemble import Ensemble, mean_and_anomalies
from mcfilter.blocks.interface import Update
from mcfilter.blocks.sample import Sample
from mcfilter.blocks.system import System
from mcfilter.trace.graph import is_zero
from mcfilter.trace.linalg import factored
from mcfilter.trace.types import Matrix


class Enkf(Ensemble):
    """Ensemble Kalman filter with perturbed observations."""

    def update(self, system: System, belief: Matrix, sample: Sample) -> Update[Matrix]:
        _, X, Y, innovation, fit = self.forecast(system, belief, sample)
        D = innovation[:, None] - Y + sample.masked(system.member_normals(len(Y)).T / math.sqrt(self.members - 1))
        # The same gain, from whichever is the smaller system: one of the sensors, or one of the members.
        if len(Y) <= self.members:
            members = belief + D.T @ factored(Y @ Y.T + np.eye(len(Y))).solve(Y @ X)
        else:
            members = belief + factored(Y.T @ Y + np.eye(self.members)).solve(Y.T @ D).T @ X
        if not is_zero(self.inflation - 1):
            members = members + mean_and_anomalies(system, members)[1] * (self.inflation - 1)
        return Update(members, fit)
