"""Gaussian beliefs over n states, and the affine maps that move them."""

from typing import NamedTuple, TypeAlias

import numpy as np

from mcfilter.trace.linalg import cholesky, symmetrized, triangularized
from mcfilter.trace.types import Matrix, Scalar, Vector


class Gaussian(NamedTuple):
    mean: Vector
    covariance: Matrix


class Rooted(NamedTuple):
    """A Gaussian held as the Cholesky factor L of its covariance, which keeps variances that are 1e20 apart."""

    mean: Vector
    root: Matrix

    @property
    def covariance(self) -> Matrix:
        return symmetrized(self.root @ self.root.T)


Normal: TypeAlias = Gaussian | Rooted


def root_of(belief: Normal) -> Matrix:
    return belief.root if isinstance(belief, Rooted) else cholesky(belief.covariance)


def mapped(belief: Normal, offset: Vector, A: Matrix) -> Normal:
    """The law of offset + A x."""
    mean = A @ belief.mean + offset
    if isinstance(belief, Rooted):
        return Rooted(mean, A @ belief.root)
    return Gaussian(mean, symmetrized(A @ belief.covariance @ A.T))


class Step(NamedTuple):
    """A step of the dynamics, linearized about a point x0: x -> mean + F (x - x0) + w, with w ~ N(0, Q).

    F is the `jacobian` and Q the `noise`, both (n, n). `growth` inflates the covariance that the step starts from.
    """

    mean: Vector
    jacobian: Matrix
    noise: Matrix
    growth: Scalar | None = None

    def moved(self, belief: Normal) -> Normal:
        """P <- growth F P F^T + Q. The mean is the step's own."""
        F, Q = self.jacobian, self.noise
        if isinstance(belief, Rooted):
            L = belief.root if self.growth is None else belief.root * np.sqrt(self.growth)
            return Rooted(self.mean, triangularized(np.hstack([F @ L, cholesky(Q)])))
        P = belief.covariance if self.growth is None else belief.covariance * self.growth
        return Gaussian(self.mean, symmetrized(F @ P @ F.T + Q))


class Regression(NamedTuple):
    """A function to m values, near a Gaussian: its mean there, its (m, n) slope, and the covariance of what is left."""

    value: Vector
    jacobian: Matrix
    residual: Matrix | None = None
