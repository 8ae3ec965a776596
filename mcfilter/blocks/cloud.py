"""Weighted particles. The equations describe one particle, and `total` sums over all of them."""

import math
from collections.abc import Sequence
from typing import ClassVar, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from mcfilter.blocks.circular import centred
from mcfilter.blocks.gaussian import Gaussian
from mcfilter.blocks.interface import MAX_MEMBERS, MAX_SCORED_COVARIANCE, Belief, Filter, Traits
from mcfilter.blocks.sample import Fit, Sample
from mcfilter.blocks.system import System
from mcfilter.trace.array import array_of, scalars
from mcfilter.trace.control import largest, total
from mcfilter.trace.elementary import exp_of_moderate
from mcfilter.trace.graph import if_less, maximum
from mcfilter.trace.linalg import cholesky
from mcfilter.trace.types import Floats, Mask, Matrix, Scalar, Vector

# Weights are held at exp(-300) or more, where they count for nothing, because subnormal arithmetic is slow.
LOWEST_LOG_WEIGHT = -300.0
_FEWEST_EFFECTIVE, ENOUGH_VALUES = 10, 20
MOST_LOST_SHARE = 0.01  # of the probability, to particles with no value, beyond which the rest are a biased sample


def has_collapsed(crowding: Floats, fewest_values: Floats, particles: ArrayLike) -> Mask:
    """From the mean, over the updates, of one over the effective number; and the fewest distinct values of a state."""
    return (crowding > 1 / _FEWEST_EFFECTIVE) | (fewest_values < np.minimum(ENOUGH_VALUES, np.divide(particles, 4)))


def drawn(system: System, distribution: Gaussian) -> Vector:
    return distribution.mean + cholesky(distribution.covariance) @ system.normals(len(distribution.mean))


class Weighted:
    """Means over the particles. One that has no value has no weight."""

    def __init__(self, weight: Scalar, *values: Floats) -> None:
        self._is_counted = np.isfinite(sum(part.sum() for part in values))
        self._weight = np.where(self._is_counted, weight, 0.0)
        self._mass = total(self._weight)

    def average(self, value: Floats) -> Floats:
        totals = total(np.where(self._is_counted, self._weight * value, 0.0))
        if np.ndim(totals) < 2:
            return totals / self._mass
        # Entry by entry, since a loop over a large matrix would run in every lane.
        return array_of([each / self._mass for each in scalars(totals).flat]).reshape(totals.shape)

    def moments(self, point: Vector, angles: Sequence[int], own: Matrix | None = None) -> Gaussian:
        """The cloud's mean and covariance. `own` is the covariance of a particle that is itself a Gaussian."""
        mean, anomaly = centred(point, self.average, angles, None if own is None else own.diagonal())
        if len(point) > MAX_SCORED_COVARIANCE:
            return Gaussian(mean, np.diag(self.average(anomaly * anomaly + (0.0 if own is None else own.diagonal()))))
        return Gaussian(mean, self.average(np.outer(anomaly, anomaly) + (0.0 if own is None else own)))


class Reweighted(NamedTuple):
    weight: Scalar
    log_weight: Scalar
    fit: Fit


def reweighted(
    weight: Scalar, log_weight: Scalar, log_likelihood: Scalar, sample: Sample, seen: Vector, spread: Matrix | None
) -> Reweighted:
    """w <- w p(y | particle), for a particle that expects the sample at N(seen, spread).

    A weight is relative to the heaviest, so that a sharp likelihood cannot round them all to zero. Where no particle
    has a value, neither has the heaviest, and the filter is lost. If that is because the sample is impossible for
    them, its log-likelihood is -inf. A particle whose likelihood is NaN has no weight, and NaN for its log weight.
    """
    joint = log_weight + log_likelihood
    peak, has_value = largest(joint), np.isfinite(joint)
    new_weight = np.where(has_value, exp_of_moderate(maximum(LOWEST_LOG_WEIGHT, joint - peak)), 0.0)
    expected = Weighted(weight, sample.masked(seen)).moments(sample.masked(seen), sample.angles, spread)
    mass = total(new_weight)
    ruled_out = total(np.where(log_likelihood == -math.inf, weight, 0.0))
    evidence = if_less(0.0, mass, peak + np.log(mass / total(weight)), if_less(0.0, ruled_out, -math.inf, math.nan))
    innovations = sample.fit(*expected).normalized_innovations + if_less(0.0, mass, 0.0, math.nan)
    new_log_weight = if_less(-math.inf, joint, joint - peak, joint)
    return Reweighted(new_weight, new_log_weight, Fit(innovations, evidence))  # type: ignore[arg-type]


class Cloud(Filter[Belief]):
    """Particles are redrawn by systematic resampling, once their effective number falls below half."""

    is_optimal: ClassVar[bool] = True

    particles: int = Field(default=1000, ge=2, le=MAX_MEMBERS, description="number of particles")

    @property
    def ensemble_size(self) -> int:
        return self.particles

    def traits(self) -> Traits:
        return Traits(learns_noise=True, resets_integrals=True, resamples=True)

    def at_half_size(self) -> Self:
        return self.model_copy(update={"particles": max(2, self.particles // 2)})
