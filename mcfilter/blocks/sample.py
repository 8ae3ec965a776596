"""A sample of m sensors, and how well it fits a prediction."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mcfilter.blocks.circular import wrapped
from mcfilter.trace.array import is_traced
from mcfilter.trace.linalg import Factors, factored, is_diagonal
from mcfilter.trace.types import Floats, Matrix, Scalar, Vector


class Fit(NamedTuple):
    """If the model is right, the normalized innovations are independent N(0, 1)."""

    normalized_innovations: Vector
    log_likelihood: Scalar


@dataclass
class Sample:
    """A continuous increment dz arrives as the value dz/dt with the noise R/dt."""

    value: Vector
    noise: Matrix
    present: Vector  # 1, or 0 where a recording's cell is empty
    angles: Sequence[int]
    discount: Matrix | None = None  # what a robust update has added to the noise
    is_sharp: bool = False  # so far beyond the prior that an update must work on square roots

    def innovation(self, predicted: Vector) -> Vector:
        return self.masked(wrapped(self.value - predicted, self.angles))

    @property
    def _is_whole(self) -> bool:
        return not is_traced(self.present) and bool(self.present.all())

    def masked(self, rows: Floats) -> Floats:
        """With zeros in the rows of empty cells, whatever was there: such a sensor need not even have a value."""
        return (
            rows if self._is_whole else np.where(self.present if rows.ndim == 1 else self.present[:, None], rows, 0.0)
        )

    def masked_covariance(self, covariance: Matrix) -> Matrix:
        """With a row and column of the identity for each empty cell, which then drops out of any solve."""
        if self._is_whole:
            return covariance
        if is_diagonal(covariance):
            return np.diag(np.where(self.present, covariance.diagonal(), 1.0))
        return np.where(np.outer(self.present, self.present), covariance, np.eye(len(covariance)))

    def fit(self, predicted: Vector, spread: Matrix | None = None) -> Fit:
        """To sensors whose values, without their noise, are N(predicted, spread)."""
        S = self.noise if spread is None else spread + self.noise
        return self.fit_given(self.innovation(predicted), factored(self.masked_covariance(S)))

    def fit_given(self, innovation: Vector, S: Factors) -> Fit:
        """log N(v; 0, S) = -(v^T S^-1 v + log det S + m log 2 pi)/2, from the factors of the masked S."""
        surprise = S.forward(innovation)
        deviance = (surprise * S.reciprocals) @ surprise + S.log_determinant()
        return Fit(surprise * np.sqrt(S.reciprocals), -0.5 * (deviance + math.log(2 * math.pi) * self.present.sum()))
