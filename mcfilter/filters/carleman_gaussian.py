"""The paper's equations (16) and (17), derived correctly and for any model."""

from collections.abc import Callable
from functools import cache
from typing import ClassVar, Literal

import numpy as np
import sympy
from pydantic import Field

from mcfilter.filters.base import Situation
from mcfilter.filters.expansion import Expansion
from mcfilter.filters.gaussian import Gaussian, Normal, Regression, Step
from mcfilter.filters.kalman import GaussianFilter
from mcfilter.filters.system import System
from mcfilter.model.equations import Linearized
from mcfilter.model.model import Model
from mcfilter.model.moments import CentralMoments
from mcfilter.model.polynomials import Polynomial
from mcfilter.model.waves import Expectation, States, degree_to_close, in_plain_symbols, is_linear
from mcfilter.trace.arrays import scalars
from mcfilter.trace.graph import Scalar, maximum
from mcfilter.trace.matrices import Matrix, Vector, from_triangle, gram, matrix, sandwich, vector, zeros


def _symmetric(size: int, entry: Callable[..., Scalar]) -> Matrix:
    return from_triangle((entry(*cell) for cell in zip(*np.triu_indices(size), strict=True)), size)


class _Polynomials:
    """Moments of the model's Taylor polynomials about a centre."""

    def __init__(self, system: System, about: Gaussian, time: Scalar, order: int, centre: Vector) -> None:
        self._system, self._time, self._order, self._centre = system, time, order, centre
        self._offset, self._moments = list(about.mean - centre), CentralMoments(about.covariance)

    def _series(self, expressions: sympy.MatrixBase) -> Matrix:
        series = self._system.equations.taylor(expressions, self._centre, self._time, self._order)
        return vector(polynomial.shifted(self._offset) for polynomial in series.flat).reshape(series.shape)

    def regression(self, expressions: sympy.MatrixBase, with_residual: bool) -> Regression:
        """The slope is the mean Jacobian J, for which Stein's lemma gives cov(p, state) = J P."""
        series, mean = self._series(expressions)[:, 0], self._moments.mean
        axes = Polynomial.variables([0] * len(self._offset), self._order)
        slopes = matrix((mean(each.derivative(axis)) for axis in range(len(axes))) for each in series)
        if not with_residual:
            return Regression(vector(map(mean, series)), slopes)
        curved = [
            Polynomial({k: v for k, v in each.terms.items() if sum(k) > 1}, len(axes), self._order) for each in series
        ]
        left = [sum((axis * -mean(each.derivative(at)) for at, axis in enumerate(axes)), each) for each in curved]
        residual = _symmetric(len(left), lambda row, column: self._moments.covariance(left[row], left[column]))
        return Regression(vector(map(mean, series)), slopes, residual)

    def intensity(self, diffusion: sympy.MatrixBase) -> Matrix:
        total = zeros(diffusion.rows, diffusion.rows)
        for own in self._series(diffusion).T:
            spread = _symmetric(len(own), lambda row, column, own=own: self._moments.covariance(own[row], own[column]))
            total = gram(vector(map(self._moments.mean, own))[:, None], total + spread)
        return total


@cache
def _symbols(size: int) -> States:
    return tuple(sympy.Symbol(f"(state {at})") for at in range(size))


def _plain(model: Model, expressions: sympy.MatrixBase) -> sympy.ImmutableMatrix:
    return expressions.applyfunc(lambda each: in_plain_symbols(each, model._places, _symbols(len(model.states))))


def order_to_close(model: Model) -> int | None:
    """The least order at which every expectation of the model is exact, if there is one."""
    states = _symbols(len(model.states))
    degrees = [
        (power, degree_to_close(each, states))
        for power, part in ((1 + model._is_discrete, model.drift), (2, model.diffusion), (2, model.observation))
        for each in _plain(model, part)
    ]
    if any(degree is None for _, degree in degrees):
        return None
    return max(1, *(power * degree for power, degree in degrees if degree is not None))


class _Waves:
    """Moments in which sines, cosines and exponentials of linear forms are exact."""

    def __init__(self, system: System, about: Gaussian, time: Scalar, order: int) -> None:
        self._model, self._covariance, self._states = system.model, about.covariance, _symbols(len(about.mean))
        self._mean = Expectation(system.equations, self._states, *about, time, 2 * order)

    def _slopes(self, functions: list[sympy.Expr]) -> Matrix:
        return matrix((self._mean(each.diff(state)) for state in self._states) for each in functions)

    def regression(self, expressions: sympy.MatrixBase, with_residual: bool) -> Regression:
        functions = list(_plain(self._model, expressions))
        found = Regression(vector(map(self._mean, functions)), self._slopes(functions))
        if not with_residual:
            return found
        # Linear terms leave no residual, and are kept out of a difference that they would drown.
        curved = [
            sympy.Add(*(t for t in sympy.Add.make_args(each) if not is_linear(t, self._states))) for each in functions
        ]
        means = vector(map(self._mean, curved))
        squares = _symmetric(len(curved), lambda row, column: self._mean(curved[row] * curved[column]))
        residual = squares - sandwich(self._slopes(curved), self._covariance, gram(means[:, None]))
        np.fill_diagonal(residual, vector(maximum(0.0, each) if each != 0 else 0 for each in residual.diagonal()))
        return found._replace(residual=residual)

    def intensity(self, diffusion: sympy.MatrixBase) -> Matrix:
        loadings = _plain(self._model, diffusion)
        return _symmetric(loadings.rows, lambda row, column: self._mean(loadings[row, :].dot(loadings[column, :])))


class CarlemanGaussian(Expansion, GaussianFilter):
    """Taylor polynomials of degree `order` for the model, with every expectation taken under a Gaussian."""

    takes_transitions: ClassVar[bool] = True
    most_states: ClassVar[int] = 100

    about: Literal["origin", "estimate"] = Field(default="origin", description="centre of the expansion")
    exact: bool = Field(
        default=False, description="take sines, cosines and exponentials of linear forms exactly, about the estimate"
    )

    @property
    def centring(self) -> Literal["origin", "equilibrium", "estimate"]:
        return "estimate" if self.exact else self.about

    def prepare(self, situation: Situation) -> list[float]:
        return [] if self.exact else super().prepare(situation)

    def _moments(self, system: System, mean: Vector, covariance: Matrix, time: Scalar) -> _Polynomials | _Waves:
        about = Gaussian(scalars(mean), scalars(covariance))
        if self.exact:
            return _Waves(system, about, time, self.order)
        centre = about.mean if self.about == "estimate" else self.first_centre(system)
        return _Polynomials(system, about, time, self.order, centre)

    def step(self, system: System, about: Normal) -> Step:
        model, start = system.model, self._moments(system, about.mean, about.covariance, system.time)

        def slope(mean: Vector, covariance: Callable[[], Matrix], time: Scalar) -> Linearized:
            value, jacobian, _ = self._moments(system, mean, covariance(), time).regression(model.drift, False)
            return Linearized(value, jacobian)

        noise = start.intensity(model.diffusion) if model.diffusion.cols else zeros(*about.covariance.shape)
        # Over a short step of an SDE the drift's residual is of second order, but a map's is as large as its noise.
        noise = noise + start.regression(model.drift, True).residual if model._is_discrete else noise
        return system.scheme.step(slope, Gaussian(about.mean, about.covariance), system.fitted(noise))

    def sensor(self, system: System, about: Normal) -> Regression:
        moments = self._moments(system, about.mean, about.covariance, system.time)
        return moments.regression(system.model.observation, True)
