"""A step's noise, drawn towards the sample that follows it (Doucet, Godsill and Andrieu, 2000).

The proposal is over the q standard normals e that drive the step, and not over the state, so the process noise may be
singular. Near e = 0 the whitened innovation is r - W e, with W of shape (m, q), which gives

    e ~ N(A^-1 W^T r, A^-1),    A = I + W^T W.

A share of the draws ignores the sample (Hesterberg, 1995), which bounds the weights where that linearization is poor.
"""

import math
from typing import NamedTuple

import numpy as np

from mcfilter.trace.graph import if_finite, where
from mcfilter.trace.linalg import Factors, factored, solve_upper, symmetrized
from mcfilter.trace.types import Matrix, Scalar, Vector

UNGUIDED_SHARE = 0.1
_UNGUIDED_QUANTILE = -1.2815515655446004  # of a standard normal


class Guide(NamedTuple):
    mean: Vector
    precision: Factors
    is_usable: Scalar  # where it is not, the noise keeps its own law

    @classmethod
    def towards(cls, W: Matrix, innovation: Vector, is_wanted: Scalar) -> "Guide":
        precision = factored(symmetrized(W.T @ W + np.eye(W.shape[1])))
        mean = precision.solve(W.T @ innovation)
        return cls(mean, precision, if_finite(mean.sum() + precision.log_determinant(), is_wanted, 0.0))

    def drawn(self, normals: Vector, coin: Scalar) -> Vector:
        """From q standard normals, and one more that picks the part of the proposal."""
        guided = self.mean + solve_upper(self.precision.upper, normals * np.sqrt(self.precision.reciprocals))
        return np.where(np.where(coin < _UNGUIDED_QUANTILE, 0.0, self.is_usable), guided, normals)

    def log_weight(self, noise: Vector) -> Scalar:
        """log N(noise; 0, I) less the log density of the proposal."""
        turned = self.precision.upper @ (noise - self.mean)
        deviance = (turned * self.precision.pivots) @ turned - self.precision.log_determinant() - noise @ noise
        guided, unguided = math.log1p(-UNGUIDED_SHARE) - 0.5 * deviance, math.log(UNGUIDED_SHARE)
        return where(self.is_usable, -log_of_sum(guided, unguided))  # type: ignore[arg-type]


def log_of_sum(first: Scalar, second: Scalar) -> Scalar:
    """log(exp(first) + exp(second)), without overflow."""
    return np.maximum(first, second) + np.log(1.0 + np.exp(-abs(first - second)))
