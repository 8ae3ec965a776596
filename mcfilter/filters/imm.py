"""The interacting multiple model filter (Blom and Bar-Shalom, 1988): a Gaussian for each of K modes.

With the modes' probabilities mu and the probabilities P of a switch, a step gives mode j the probability
c_j = sum_i mu_i P_ij. Its Gaussian starts from the mixture with weights mu_ij = mu_i P_ij / c_j, and moves in that
mode. A sample multiplies each probability by the density of that mode's innovation.

The probabilities are carried as logarithms too. Where some P_ij is 0, a mode may sink far below the least double, and
later samples may yet raise it.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from operator import add
from typing import Literal, NamedTuple

import numpy as np
from pydantic import Field

from mcfilter.blocks.circular import wrapped
from mcfilter.blocks.cloud import LOWEST_LOG_WEIGHT
from mcfilter.blocks.gaussian import Gaussian
from mcfilter.blocks.interface import Filter, Traits, Update
from mcfilter.blocks.kalman import GaussianFilter, without_integrals
from mcfilter.blocks.modes import in_mode, prior_chances, switching_chances
from mcfilter.blocks.sample import Fit, Sample
from mcfilter.blocks.system import System
from mcfilter.filters.ckf import Ckf
from mcfilter.filters.ekf import Ekf
from mcfilter.filters.ukf import Ukf
from mcfilter.trace.array import array_of
from mcfilter.trace.elementary import exp_of_moderate, log
from mcfilter.trace.graph import if_less, maximum
from mcfilter.trace.linalg import symmetrized
from mcfilter.trace.types import Floats, Scalar, Vector

_INNER: dict[str, type[GaussianFilter]] = {"ekf": Ekf, "ukf": Ukf, "ckf": Ckf}


class Bank(NamedTuple):
    mu: Vector
    log_mu: Vector
    gaussians: tuple[Gaussian, ...]


def _weighted(weights: Sequence[Scalar] | Vector, values: Sequence[Floats]) -> Floats:
    return reduce(add, (weight * value for weight, value in zip(weights, values, strict=True)))


def _normalized(logarithms: Sequence[Scalar]) -> tuple[list[Scalar], Scalar]:
    """Weights that sum to 1, from their logarithms; and the logarithm of their sum as it was."""
    if len(logarithms) == 1:
        return [1.0], logarithms[0]
    # Each weight is relative to the heaviest so far, which takes one exponential fewer than there are weights.
    peak = logarithms[0]
    weights: list[Scalar] = [1.0]
    for each in logarithms[1:]:
        gap = maximum(-abs(each - peak), LOWEST_LOG_WEIGHT)  # the lowest too where both are -inf
        ratio = if_less(LOWEST_LOG_WEIGHT, gap, exp_of_moderate(gap), 0.0)
        shrinking = if_less(peak, each, ratio, 1.0)
        weights = [*(weight * shrinking for weight in weights), if_less(peak, each, 1.0, ratio)]
        peak = np.maximum(peak, each)
    mass = reduce(add, weights)
    scale = 1.0 / mass
    return [weight * scale for weight in weights], peak + log(mass)


class _Moments:
    """Of the Gaussians about their overall mean, from which any mixture of them takes few operations."""

    def __init__(self, chances: Vector, gaussians: Sequence[Gaussian], angles: Sequence[int]) -> None:
        self.mean = gaussians[0].mean + _weighted(
            chances, [wrapped(each.mean - gaussians[0].mean, angles) for each in gaussians]
        )
        self._gaps = [wrapped(each.mean - self.mean, angles) for each in gaussians]
        pairs = zip(gaussians, self._gaps, strict=True)
        self._squares = [symmetrized(each.covariance + np.outer(gap, gap)) for each, gap in pairs]
        self.whole = Gaussian(self.mean, symmetrized(_weighted(chances, self._squares)))

    def mixed(self, weights: Sequence[Scalar]) -> Gaussian:
        gap = _weighted(weights, self._gaps)
        return Gaussian(self.mean + gap, symmetrized(_weighted(weights, self._squares) - np.outer(gap, gap)))


class Imm(Filter[Bank]):
    """Interacting multiple models: a Gaussian filter for each mode. Without [modes] it is that filter."""

    of: Literal["ekf", "ukf", "ckf"] = Field(default="ekf", description="each mode's filter")

    def traits(self) -> Traits:
        return Traits(resets_integrals=True, follows_modes=True, gaussians=4)

    def prior(self, system: System, prior: Gaussian) -> Bank:
        mu = array_of(list(prior_chances(system)) if system.model.modes else [1.0])
        return Bank(mu, np.log(mu), (prior,) * len(mu))

    def predict(self, system: System, belief: Bank) -> Bank:
        moments = _Moments(belief.mu, belief.gaussians, system.angles)
        c, log_c, gaussians = [], [], []
        for j, column in enumerate(switching_chances(system).T if system.model.modes else [[1.0]]):
            P_j = [maximum(0.0, P_ij) for P_ij in column]  # which rounding may have taken below zero
            mu_ij, log_c_j = _normalized([log_mu + log(P_ij) for log_mu, P_ij in zip(belief.log_mu, P_j, strict=True)])
            # A mode that nothing leads to still needs a Gaussian, and takes that of the whole mixture.
            mu_ij = [if_less(-math.inf, log_c_j, each, mu_i) for each, mu_i in zip(mu_ij, belief.mu, strict=True)]
            c.append(_weighted(belief.mu, P_j))
            log_c.append(log_c_j)
            gaussians.append(Gaussian(*_INNER[self.of]().predict(in_mode(system, j), moments.mixed(mu_ij))))
        return Bank(array_of(c), array_of(log_c), tuple(gaussians))

    def update(self, system: System, belief: Bank, sample: Sample) -> Update[Bank]:
        """The innovations are those of the mixture of the modes' predictions, weighted as before the sample."""
        inner, posteriors, log_joint, expected = _INNER[self.of](), [], [], []
        for j, prior in enumerate(belief.gaussians):
            mode = in_mode(system, j)
            if mode.has_varying_sensor_noise:
                noise = inner.noise_of_sample(mode, prior)
            else:
                noise = mode.sample_noise(prior.mean)
            posterior, fit = inner.update(mode, prior, replace(sample, noise=noise))
            assert fit is not None
            posteriors.append(Gaussian(*posterior))
            log_joint.append(belief.log_mu[j] + fit.log_likelihood)
            seen, spread = inner.predicted_sensors(mode, prior)
            expected.append(Gaussian(sample.masked(seen), spread + noise))
        mu, log_likelihood = _normalized(log_joint)
        overall = _Moments(belief.mu, expected, sample.angles).whole
        innovations = replace(sample, noise=overall.covariance).fit(overall.mean).normalized_innovations
        bank = Bank(array_of(mu), array_of(log_joint) - log_likelihood, tuple(posteriors))
        return Update(bank, Fit(innovations, log_likelihood))

    def jump(self, system: System, belief: Bank, offset: Vector) -> Bank:
        return belief._replace(gaussians=tuple(each._replace(mean=each.mean + offset) for each in belief.gaussians))

    def reset_integrals(self, system: System, belief: Bank) -> Bank:
        return belief._replace(gaussians=tuple(Gaussian(*without_integrals(system, each)) for each in belief.gaussians))

    def estimate(self, system: System, belief: Bank) -> Gaussian:
        return _Moments(belief.mu, belief.gaussians, system.angles).whole

    def mode_chances(self, system: System, belief: Bank) -> Vector:
        return belief.mu
