"""Statistical linearization: regression on a rule's points, redrawn from the Cholesky factor at each use."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcfilter.filters.gaussian import Normal, Regression, Step, root_of
from mcfilter.filters.kalman import Iterated
from mcfilter.filters.system import System
from mcfilter.trace.arrays import as_array
from mcfilter.trace.factors import over_root
from mcfilter.trace.matrices import Matrix, Vector, gram, is_looped, product, sandwich
from mcfilter.trace.rows import column_sums, map_rows

_MOST_WRITTEN_OUT = 17


class Rule(NamedTuple):
    """Points for a standard normal, as rows, with their weights in a mean and in a covariance."""

    points: NDArray[np.float64]
    weights: NDArray[np.float64]
    covariance_weights: NDArray[np.float64]

    @classmethod
    def of_spokes(cls, size: int, radius: float, *centre: float) -> "Rule":
        """Points to either side along each axis, and one at the centre if its two weights are given."""
        spokes, equal = np.eye(size) * radius, np.full(2 * size, 0.5 / radius**2)
        points = np.concatenate([np.zeros((len(centre) // 2, size)), spokes, -spokes])
        return cls(points, np.concatenate([centre[:1], equal]), np.concatenate([centre[1:], equal]))


class _Fitted(NamedTuple):
    regression: Regression
    slopes: Matrix  # the Jacobian times the Cholesky factor
    points: Matrix


class SigmaPointFilter(Iterated):
    def rule(self, size: int) -> Rule:
        raise NotImplementedError

    def step(self, system: System, about: Normal) -> Step:
        # A drift carries an angle along without a break, but a transition may wrap it.
        turns = system.angles if system.model._is_discrete else []
        (mean, jacobian, residual), slopes, points = self._fit(
            system, about, system.move, turns, lambda: system.linearized_drift(about.mean, system.time).jacobian
        )
        intensity = None
        if not system.has_constant_intensity:
            weights = self.rule(len(mean)).weights
            weighted = map_rows(lambda point, weight: system.intensity(point) * weight, points, weights)
            intensity = system.fitted(column_sums(weighted))
        noise = residual + system.step(about, intensity).noise()

        def covariance(start: Matrix) -> Matrix:
            return gram(slopes, noise) if start is about[1] else sandwich(jacobian, start, noise)

        return Step(mean, lambda start: product(jacobian, start), lambda: noise, covariance)

    def sensor(self, system: System, about: Normal) -> Regression:
        turns = list(system.model.observed_angles)
        return self._fit(system, about, system.observe, turns, lambda: system.sensor_slope(about.mean).jacobian)[0]

    def _fit(
        self,
        system: System,
        about: Normal,
        function: Callable[[Vector], Vector],
        angles: list[int],
        jacobian: Callable[[], Matrix],
    ) -> _Fitted:
        rule, root = self.rule(len(about.mean)), root_of(about)
        offsets = product(rule.points, as_array(root.T) if len(rule.points) > _MOST_WRITTEN_OUT else root.T)
        points = about.mean + offsets
        images = map_rows(function, points)
        # Departures from one image lose nothing to a large mean.
        anchor = function(about.mean) if angles else images[0]
        departures = system.unwound(images - anchor, offsets, jacobian(), angles) if angles else images - anchor
        departures = departures.stored() if is_looped(departures) else departures
        shift = system.fitted(product(rule.weights, departures))
        slopes = system.fitted(product(rule.points.T * rule.weights, departures))
        # The residual comes from the points themselves: a difference of covariances would be all rounding.
        left = departures - shift - product(rule.points, as_array(slopes) if is_looped(departures) else slopes)
        residual = system.fitted(product(left.T * rule.covariance_weights, left, is_symmetric=True))
        regression = Regression(system.fitted(anchor + shift), over_root(root, slopes).T, residual)
        return _Fitted(regression, slopes.T, points)
