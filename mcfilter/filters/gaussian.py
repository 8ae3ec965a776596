"""Gaussian beliefs, and the one Kalman-form update that every Gaussian filter shares."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from mcfilter.model.equations import Linearized
from mcfilter.trace.elementary import log, sqrt, wrap
from mcfilter.trace.graph import Scalar
from mcfilter.trace.matrices import Matrix, Vector, plus_outer, product, sandwich, vector, zeros


class Gaussian(NamedTuple):
    mean: Vector
    covariance: Matrix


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
    fit: Fit | None = None  # left here by the update

    def innovation(self, predicted: Vector) -> Vector:
        return wrapped(self.value - predicted, self.angles)


def wrapped(difference: Vector, angles: Sequence[int]) -> Vector:
    return vector(wrap(value) if index in angles else value for index, value in enumerate(difference))


def condition(belief: Gaussian, sample: Sample, predicted: Vector, spread: Matrix, cross: Matrix) -> Gaussian:
    """Condition on a sample, given the mean and covariance of h and its covariance `cross` with the state.

    Components are eliminated one at a time, which is an LDL solve that a missing one drops out of.
    """
    mean, covariance = belief
    innovation, spread = sample.innovation(predicted), spread + sample.noise
    normalized, deviance = [], 0.0
    for index, present in enumerate(sample.present):
        surprise, variance, shared = innovation[index], spread[index, index], spread[index]
        precision = present / variance
        gain, carry = cross[:, index] * precision, shared * precision
        mean = mean + gain * surprise
        covariance = plus_outer(covariance, -gain, cross[:, index])
        innovation = innovation - carry * surprise
        spread = plus_outer(spread, -carry, shared)
        cross = cross - gain[:, None] * shared
        normalized.append(surprise / sqrt(variance))
        deviance = deviance + surprise * surprise * precision + present * log(2 * math.pi * variance)
    sample.fit = Fit(vector(normalized), -0.5 * deviance)
    return Gaussian(mean, covariance)


def condition_linear(belief: Gaussian, sample: Sample, seen: Linearized) -> Gaussian:
    """Condition on a sample whose mean is `seen.value` and which varies with the state as `seen.jacobian`."""
    cross = product(seen.jacobian, belief.covariance).T
    return condition(belief, sample, seen.value, sandwich(seen.jacobian, belief.covariance), cross)


def assess(sample: Sample, predicted: Vector, spread: Matrix) -> Fit:
    """The fit of a sample to a prediction, for a filter that does not condition on it in this way."""
    condition(Gaussian(zeros(0), zeros(0, 0)), sample, predicted, spread, zeros(0, len(predicted)))
    assert sample.fit is not None
    return sample.fit
