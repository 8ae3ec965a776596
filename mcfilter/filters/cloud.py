"""Weighted particles. The equations describe one particle, each is a lane, and `total` sums over all of them."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

from mcfilter.filters.base import MAX_MEMBERS, MAX_SCORED_COVARIANCE, Belief, BuiltIn
from mcfilter.filters.circular import centred_angles
from mcfilter.filters.gaussian import Fit, Gaussian, Sample
from mcfilter.filters.system import System
from mcfilter.filters.updates import assess
from mcfilter.trace.arrays import scalars
from mcfilter.trace.elementary import exp_of_moderate, log
from mcfilter.trace.factors import cholesky
from mcfilter.trace.graph import Node, Scalar, if_finite, largest, maximum, total, where
from mcfilter.trace.matrices import Matrix, Vector, from_triangle, triangle, vector

# Weights are held at exp(-300) or more, where they count for nothing, because subnormal arithmetic is slow.
_LOWEST_LOG_WEIGHT = -300.0
_FEWEST_EFFECTIVE, _FEWEST_VALUES = 10, 20


def has_collapsed(crowding: Any, fewest_values: Any, particles: Any) -> Any:
    """From the mean, over the updates, of one over the effective number; and the fewest distinct values of a state."""
    return (crowding > 1 / _FEWEST_EFFECTIVE) | (fewest_values < np.minimum(_FEWEST_VALUES, particles / 4))


def drawn(system: System, distribution: Gaussian) -> Vector:
    return distribution.mean + cholesky(distribution.covariance) @ system.normals(len(distribution.mean))


class Weighed:
    """Means over the particles. One that has no value has no weight."""

    def __init__(self, weight: Scalar, *values: Vector) -> None:
        self._is_counted = if_finite(sum(entry for part in values for entry in part), weight, 0.0)
        self._mass = total(self._is_counted) if isinstance(self._is_counted, Node) else 1.0

    def average(self, value: Scalar) -> Scalar:
        if not isinstance(value, Node):
            return value
        return total(where(self._is_counted, self._is_counted * value)) / self._mass

    def centred(self, point: Vector, angles: Sequence[int], variances: Vector | None = None) -> tuple[Vector, Vector]:
        """The mean, and this particle's departure from it."""
        mean = vector(map(self.average, point))
        departure = point - mean
        for at in angles:
            mean[at], departure[at] = centred_angles(
                point[at], self.average, 0.0 if variances is None else variances[at]
            )
        return mean, departure

    def summarized(self, point: Vector, angles: Sequence[int], own: Matrix | None = None) -> Gaussian:
        """`own` is the covariance of a particle that is itself a Gaussian."""
        mean, departure = self.centred(point, angles, None if own is None else own.diagonal())
        if len(point) > MAX_SCORED_COVARIANCE:
            return Gaussian(mean, np.diag(vector(map(self.average, departure * departure))))
        rows, columns = np.triu_indices(len(point))
        products = departure[rows] * departure[columns] + (0.0 if own is None else triangle(own))
        return Gaussian(mean, from_triangle(map(self.average, products), len(point)))


class Cloud(BuiltIn):
    """Its belief begins with a particle's weight, log weight and position. Particles are redrawn by their weights.

    A weight is relative to the heaviest, so that a sharp likelihood cannot round them all to zero.
    """

    is_optimal: ClassVar[bool] = True

    particles: int = Field(default=1000, ge=2, le=MAX_MEMBERS, description="number of particles")

    @property
    def ensemble_size(self) -> int:
        return self.particles

    def halved(self) -> "Cloud":
        return self.model_copy(update={"particles": max(2, self.particles // 2)})

    def reweighted(
        self, belief: Belief, sample: Sample, likelihood: Scalar, seen: Vector, spread: Matrix | None
    ) -> Belief:
        """By the log-likelihood of a sample, which this particle expects at `seen`. Leaves the sample's fit."""
        joint = belief.log_weight + likelihood
        peak = largest(joint)
        # Where no particle has a value, neither has the peak, and the filter is lost.
        log_weight = if_finite(joint, joint - peak, -np.inf)
        weight = if_finite(joint, exp_of_moderate(maximum(_LOWEST_LOG_WEIGHT, log_weight)), 0.0)
        seen = scalars(sample.masked(seen))
        expected = Weighed(belief.weight, seen).summarized(seen, sample.angles, spread)
        innovations = assess(sample, *expected).normalized_innovations
        sample.fit = Fit(innovations, peak + log(total(weight) / total(belief.weight)))
        return belief._replace(weight=weight, log_weight=log_weight)

    def effective_size(self, belief: Belief) -> Scalar:
        return total(belief.weight) ** 2 / total(belief.weight**2)

    def refresh(self, system: System, belief: Belief) -> Belief:
        """The belief of a particle that has just been redrawn."""
        return belief._replace(weight=1.0, log_weight=0.0)

    def jump(self, system: System, belief: Belief, offset: Vector) -> Belief:
        return belief._replace(position=belief.position + offset)
