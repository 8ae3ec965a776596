"""The interacting multiple model filter (Blom and Bar-Shalom, 1988): a Gaussian for each of K modes.

With the modes' chances mu and the chances P of a switch, a step takes mode j to the chance c_j = sum_i mu_i P_ij. Its
Gaussian starts from the mixture with weights mu_i P_ij / c_j, and moves in that mode. A sample multiplies each chance
by the density of that mode's innovation.
"""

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
from mcfilter.trace.graph import maximum
from mcfilter.trace.linalg import symmetrized
from mcfilter.trace.types import Floats, Scalar, Vector

_UNREACHED = 1e-100  # a chance to switch, so that a mode which nothing leads to still has a Gaussian
_INNER: dict[str, type[GaussianFilter]] = {"ekf": Ekf, "ukf": Ukf, "ckf": Ckf}


class Bank(NamedTuple):
    chances: Vector
    gaussians: tuple[Gaussian, ...]


def _weighted(weights: Sequence[Scalar] | Vector, values: Sequence[Floats]) -> Floats:
    return reduce(add, (weight * value for weight, value in zip(weights, values, strict=True)))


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
        chances = list(prior_chances(system)) if system.model.modes else [1.0]
        return Bank(array_of(chances), (prior,) * len(chances))

    def predict(self, system: System, belief: Bank) -> Bank:
        moments, chances, gaussians = _Moments(*belief, system.angles), [], []
        for mode, arriving in enumerate(switching_chances(system).T if system.model.modes else [[1.0]]):
            joint = [chance * (switch + _UNREACHED) for chance, switch in zip(belief.chances, arriving, strict=True)]
            chances.append(sum(joint))
            scale = 1.0 / chances[-1]
            start = moments.mixed([each * scale for each in joint])
            gaussians.append(Gaussian(*_INNER[self.of]().predict(in_mode(system, mode), start)))
        return Bank(array_of(chances), tuple(gaussians))

    def update(self, system: System, belief: Bank, sample: Sample) -> Update[Bank]:
        inner, posteriors, densities, expected = _INNER[self.of](), [], [], []
        for mode, prior in enumerate(belief.gaussians):
            own = in_mode(system, mode)
            noise = inner.noise_of_sample(own, prior) if own.has_varying_sensor_noise else own.sample_noise(prior.mean)
            posterior, fit = inner.update(own, prior, replace(sample, noise=noise))
            assert fit is not None
            posteriors.append(Gaussian(*posterior))
            densities.append(fit.log_likelihood)
            seen, variances = inner.predicted_sample(own, prior)
            expected.append(Gaussian(sample.masked(seen), np.diag(variances) + noise))
        peak = reduce(maximum, densities)
        joint = belief.chances * array_of(
            [exp_of_moderate(maximum(LOWEST_LOG_WEIGHT, own - peak)) for own in densities]
        )
        overall = _Moments(belief.chances, expected, sample.angles).whole
        innovations = replace(sample, noise=overall.covariance).fit(overall.mean).normalized_innovations
        return Update(Bank(joint * (1.0 / joint.sum()), tuple(posteriors)), Fit(innovations, peak + log(joint.sum())))

    def jump(self, system: System, belief: Bank, offset: Vector) -> Bank:
        return Bank(belief.chances, tuple(each._replace(mean=each.mean + offset) for each in belief.gaussians))

    def reset_integrals(self, system: System, belief: Bank) -> Bank:
        return Bank(belief.chances, tuple(Gaussian(*without_integrals(system, each)) for each in belief.gaussians))

    def estimate(self, system: System, belief: Bank) -> Gaussian:
        return _Moments(*belief, system.angles).whole

    def mode_chances(self, system: System, belief: Bank) -> Vector:
        return belief.chances
