"""Statistical linear regression on a rule's points (Lefebvre, Bruyninckx and De Schutter, 2002).

With L the Cholesky factor of P, the points are m + L z for the rule's z. They are redrawn at each use.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mcfilter.blocks.gaussian import Gaussian, Normal, Regression, Step, root_of
from mcfilter.blocks.kalman import Iterated
from mcfilter.blocks.system import System
from mcfilter.model.symbols import Field
from mcfilter.trace.control import map_rows
from mcfilter.trace.linalg import solve_upper, symmetrized
from mcfilter.trace.types import Matrix, Vector


class Rule(NamedTuple):
    """Points for a standard normal, as rows, with their weights in a mean and in a covariance."""

    points: Matrix
    weights: Vector
    covariance_weights: Vector

    @classmethod
    def of_spokes(cls, size: int, radius: float, *centre: float) -> "Rule":
        """Points to either side along each axis, and one at the centre if its two weights are given."""
        spokes, equal = np.eye(size) * radius, np.ones(2 * size) * (0.5 / radius**2)
        points = np.concatenate([np.zeros((len(centre) // 2, size)), spokes, -spokes])
        return cls(points, np.concatenate([centre[:1], equal]), np.concatenate([centre[1:], equal]))

    @classmethod
    def cubature(cls, size: int) -> "Rule":
        """Exact to the third degree."""
        return cls.of_spokes(size, math.sqrt(size))


def mean_sample_noise(system: System, belief: Normal, rule: Rule | None = None) -> Matrix:
    """With E[R] in place of R, by this rule or else by cubature."""
    points, weights, _ = rule or Rule.cubature(len(belief.mean))
    return system.sample_noise(belief.mean, belief.mean + points @ root_of(belief).T, weights)


class _Fitted(NamedTuple):
    regression: Regression
    residual: Matrix
    slopes: Matrix  # A L
    points: Matrix


class SigmaPointFilter(Iterated):
    def rule(self, size: int) -> Rule:
        raise NotImplementedError

    def _motion(self, system: System, about: Normal) -> tuple[Step, Matrix]:
        # A drift carries an angle along without a break, but a transition may wrap it.
        angles = system.angles if system.model.is_discrete else []
        (mean, F, _), residual, slopes, points = self._fit(system, about, system.move, system.model.motion, angles)
        intensity = system.mean_intensity(points, self.rule(len(mean)).weights)
        return Step(mean, F, residual if intensity is None else residual + system.step(about, intensity).noise), slopes

    def step(self, system: System, about: Normal) -> Step:
        return self._motion(system, about)[0]

    def predict(self, system: System, belief: Normal) -> Normal:
        """F P F^T is (F L)(F L)^T, which needs no F."""
        step, slopes = self._motion(system, belief)
        if isinstance(belief, Gaussian):
            return Gaussian(step.mean, symmetrized(slopes @ slopes.T + step.noise))
        return step.moved(belief)

    def sensor(self, system: System, about: Normal) -> Regression:
        return self._fit(system, about, system.observe, system.model.sensors, system.model.observed_angles).regression

    def noise_of_sample(self, system: System, belief: Normal) -> Matrix:
        return mean_sample_noise(system, belief, self.rule(len(belief.mean)))

    def _fit(
        self, system: System, about: Normal, function: Callable[[Vector], Vector], field: Field, angles: Sequence[int]
    ) -> _Fitted:
        """g(x) = b + A (x - m) + e, with b = sum w g, A L = sum w g z^T, and the covariance of e from the residuals."""
        rule, L = self.rule(len(about.mean)), root_of(about)
        offsets = rule.points @ L.T
        points = about.mean + offsets
        images = map_rows(function, points)
        # Departures from one image lose nothing to a large mean.
        anchor = function(about.mean) if angles else images[0]
        departures = system.unwound(field, angles, about.mean, offsets, images - anchor)
        shift, slopes = rule.weights @ departures, (rule.points.T * rule.weights) @ departures
        # The residual comes from the points themselves: a difference of covariances would be all rounding.
        errors = departures - shift - rule.points @ slopes
        residual = symmetrized(errors.T * rule.covariance_weights @ errors)
        return _Fitted(Regression(anchor + shift, solve_upper(L.T, slopes).T, residual), residual, slopes.T, points)
