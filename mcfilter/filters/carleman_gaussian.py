"""The paper's equations (16) and (17), derived correctly and for any model."""

import numpy as np
import sympy

from mcfilter.filters.expansion import Expansion
from mcfilter.filters.gaussian import Gaussian, Sample, condition
from mcfilter.filters.system import System
from mcfilter.model.equations import Linearized
from mcfilter.model.moments import CentralMoments
from mcfilter.trace.graph import Scalar
from mcfilter.trace.matrices import Matrix, Vector, from_triangle, matrix, plus_outer, product, vector, zeros


class CarlemanGaussian(Expansion):
    """Taylor polynomials of degree `order` for the model, with every expectation taken under a Gaussian."""

    def predict(self, system: System, belief: Gaussian) -> Gaussian:
        moments = CentralMoments(belief.covariance)
        intensity = zeros(*belief.covariance.shape)
        for column in self._about(belief.mean, system, system.model.diffusion, system.time).T:
            loading = vector(map(moments.mean, column))
            intensity = plus_outer(intensity + _covariance(column, moments), loading, loading)
        return system.scheme.propagate(
            lambda mean, covariance, time: _regression(
                self._about(mean, system, system.model.drift, time)[:, 0], CentralMoments(covariance())
            ),
            belief,
            intensity,
        )

    def update(self, system: System, belief: Gaussian, sample: Sample) -> Gaussian:
        moments = CentralMoments(belief.covariance)
        observation = self._about(belief.mean, system, system.model.observation, system.time)[:, 0]
        seen = _regression(observation, moments)
        cross = product(seen.jacobian, belief.covariance).T
        return condition(belief, sample, seen.value, _covariance(observation, moments), cross)

    def _about(self, mean: Vector, system: System, expressions: sympy.MatrixBase, time: Scalar) -> Matrix:
        """The Taylor polynomials at the centre, rewritten in state - mean."""
        centre = self.first_centre(system)
        series = system.equations.taylor(expressions, centre, time, self.order)
        return vector(polynomial.shifted(list(mean - centre)) for polynomial in series.flat).reshape(series.shape)


def _regression(polynomials: Vector, moments: CentralMoments) -> Linearized:
    """The mean, and the mean Jacobian J, for which Stein's lemma gives cov(p, state) = J P."""
    slopes = ((moments.mean(each.derivative(axis)) for axis in range(each.dimension)) for each in polynomials)
    return Linearized(vector(map(moments.mean, polynomials)), matrix(slopes))


def _covariance(polynomials: Vector, moments: CentralMoments) -> Matrix:
    pairs = zip(*np.triu_indices(len(polynomials)), strict=True)
    entries = (moments.covariance(polynomials[row], polynomials[column]) for row, column in pairs)
    return from_triangle(entries, len(polynomials))
