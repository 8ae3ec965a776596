"""Gaussian beliefs, samples, and the affine maps that move a belief."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mcfilter.trace.arrays import Diagonal, as_array, elementwise, taken
from mcfilter.trace.elementary import wrap
from mcfilter.trace.factors import Factors, cholesky, triangular
from mcfilter.trace.graph import Scalar, where
from mcfilter.trace.matrices import Matrix, Vector, gram, identity_like, is_looped, product, sandwich, vector
from mcfilter.trace.rows import column_sums
from mcfilter.trace.tiles import Sparse


class Gaussian(NamedTuple):
    mean: Vector
    covariance: Matrix


class Rooted(NamedTuple):
    """A Gaussian held as the Cholesky factor of its covariance, which keeps variances that are 1e20 apart."""

    mean: Vector
    root: Matrix

    @property
    def covariance(self) -> Matrix:
        return gram(self.root)


Normal = Any  # a Gaussian or a Rooted


def root_of(belief: Normal) -> Matrix:
    return belief.root if isinstance(belief, Rooted) else cholesky(belief.covariance)


def mapped(belief: Normal, constant: Vector, linear: Matrix) -> Normal:
    mean = product(linear, belief.mean, constant)
    if isinstance(belief, Rooted):
        return Rooted(mean, product(linear, belief.root))
    return Gaussian(mean, sandwich(linear, belief.covariance))


def without_last(belief: Normal, count: int) -> Normal:
    """With its last states known to be zero."""
    kept = vector(float(state < len(belief.mean) - count) for state in range(len(belief.mean)))
    return mapped(belief, kept * 0, np.diag(kept))


class Step(NamedTuple):
    """One step of the dynamics as x -> mean + A (x - the point that it is linearized about) + noise."""

    mean: Vector
    apply: Callable[[Matrix], Matrix]  # A times a matrix
    noise: Callable[[], Matrix]
    covariance: Callable[[Matrix], Matrix]  # A P A^T + noise

    def moved(self, belief: Normal) -> Normal:
        if isinstance(belief, Rooted):
            return Rooted(self.mean, triangular(np.hstack([self.apply(belief.root), cholesky(self.noise())])))
        return Gaussian(self.mean, self.covariance(belief.covariance))


class Regression(NamedTuple):
    """A function near a Gaussian: its mean there, its slope, and the covariance of what the slope leaves over."""

    value: Vector
    jacobian: Matrix
    residual: Matrix | None = None


class Fit(NamedTuple):
    """How a sample agreed with its prediction. If the model is right, the innovations are independent N(0, 1)."""

    normalized_innovations: Vector
    log_likelihood: Scalar


@dataclass
class Sample:
    """One observation. A continuous increment dz arrives as the value dz/dt with noise R/dt."""

    value: Vector
    noise: Matrix
    present: Vector  # 1, or 0 where a recording's cell is empty
    angles: Sequence[int]
    discount: Matrix = 0.0  # what a robust update has added to the noise
    fit: Fit | None = None  # left here by the update

    def innovation(self, predicted: Vector) -> Vector:
        return self.masked(wrapped(self.value - predicted, self.angles))

    @property
    def _is_whole(self) -> bool:
        return not is_looped(self.present) and all(flag == 1 for flag in self.present)

    def masked(self, rows: Any) -> Any:
        """With zeros in the rows of empty cells, whatever was there: such a sensor need not even have a value."""
        if self._is_whole:
            return rows
        if isinstance(rows, Sparse):
            return rows._replace(values=elementwise(_kept, taken(as_array(self.present), rows.rows), rows.values))
        return elementwise(_kept, self.present if len(rows.shape) == 1 else self.present[:, None], rows)

    def masked_covariance(self, covariance: Matrix) -> Matrix:
        """With a row and column of the identity for each empty cell, which then drops out of any solve."""
        if self._is_whole:
            return covariance
        if isinstance(covariance, Diagonal):
            return Diagonal(elementwise(where, self.present, covariance.entries, 1.0))
        return elementwise(_kept, self.present[:, None] * self.present, covariance, identity_like(covariance))

    def fitted(self, spread: Factors, innovation: Vector) -> Fit:
        """From the factors of the masked covariance of the innovation."""
        surprise = spread.forward(innovation)
        squares = column_sums(surprise * surprise * spread.reciprocals)
        constant = math.log(2 * math.pi) * column_sums(self.present)
        return Fit(spread.whitened(innovation), -0.5 * (squares + spread.log_determinant() + constant))


def _kept(flag: Scalar, value: Scalar, otherwise: Scalar = 0.0) -> Scalar:
    return 0.0 if value == 0 and otherwise == 0 else where(flag, value, otherwise)


def wrapped(difference: Vector, angles: Sequence[int]) -> Vector:
    """Along the last axis."""
    if not len(angles):
        return difference
    is_angle = np.isin(np.arange(difference.shape[-1]), angles) * 1.0
    return elementwise(
        lambda flag, value: where(flag, wrap(value), value) if flag != 0 else value, is_angle, difference
    )
