"""Equations (16) and (17) of Medewar and Sharma, derived correctly and for any model.

f, G and h are replaced by Taylor polynomials, and expectations are taken under N(m, P):

    dm = E f dt + cov(y, h) R^-1 (dz - E h dt)
    dP/dt = cov(y, f) + cov(f, y) + E G G^T - cov(y, h) R^-1 cov(h, y)
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Literal

import numpy as np
import sympy
from pydantic import Field

from mcfilter.blocks.expansion import Expansion
from mcfilter.blocks.gaussian import Gaussian, Normal, Regression, Step
from mcfilter.blocks.interface import Situation, Traits
from mcfilter.blocks.kalman import GaussianFilter
from mcfilter.blocks.sigma_points import mean_sample_noise
from mcfilter.blocks.system import System
from mcfilter.model.dependence import check_has_series
from mcfilter.model.description import Description
from mcfilter.model.equations import Linearized
from mcfilter.model.moments import CentralMoments
from mcfilter.model.polynomials import Polynomial
from mcfilter.model.waves import Expectation, States, degree_to_close, in_plain_symbols, is_linear
from mcfilter.trace.array import array_of, objects, scalars
from mcfilter.trace.linalg import symmetrized
from mcfilter.trace.types import Matrix, Objects, Scalar, Vector

MAX_STATES = 100


def _symmetric(size: int, entry: Callable[..., Scalar]) -> Matrix:
    return symmetrized(
        array_of([[entry(row, column) if row <= column else 0.0 for column in range(size)] for row in range(size)])
    )


class _Polynomials:
    """Moments of the model's Taylor polynomials about a centre."""

    def __init__(self, system: System, about: Gaussian, time: Scalar, order: int, centre: Vector) -> None:
        self._system, self._time, self._order, self._centre = system, time, order, scalars(centre)
        self._offset, self._moments = list(scalars(about.mean - centre)), CentralMoments(scalars(about.covariance))

    def _series(self, expressions: sympy.MatrixBase) -> Objects:
        series = self._system.equations.taylor(expressions, self._centre, self._time, self._order)
        return objects(polynomial.shifted(self._offset) for polynomial in series.flat).reshape(series.shape)

    def regression(self, expressions: sympy.MatrixBase, with_residual: bool) -> Regression:
        """The slope is the mean Jacobian J, for which Stein's lemma gives cov(p, state) = J P."""
        series, mean = self._series(expressions)[:, 0], self._moments.mean
        axes = Polynomial.variables([0] * len(self._offset), self._order)
        slopes = array_of([[mean(each.derivative(axis)) for axis in range(len(axes))] for each in series])
        if not with_residual:
            return Regression(array_of([*map(mean, series)]), slopes)
        curved = [
            Polynomial({k: v for k, v in each.terms.items() if sum(k) > 1}, len(axes), self._order) for each in series
        ]
        left = [sum((axis * -mean(each.derivative(at)) for at, axis in enumerate(axes)), each) for each in curved]
        residual = _symmetric(len(left), lambda row, column: self._moments.covariance(left[row], left[column]))
        return Regression(array_of([*map(mean, series)]), slopes, residual)

    def intensity(self, diffusion: sympy.MatrixBase) -> Matrix:
        total = np.zeros((diffusion.rows,) * 2)
        for own in self._series(diffusion).T:
            spread = _symmetric(len(own), lambda row, column, own=own: self._moments.covariance(own[row], own[column]))
            loading = array_of([*map(self._moments.mean, own)])
            total = np.outer(loading, loading) + (total + spread)
        return total


@cache
def _symbols(size: int) -> States:
    return tuple(sympy.Symbol(f"(state {at})") for at in range(size))


def _plain(model: Description, expressions: sympy.MatrixBase) -> sympy.ImmutableMatrix:
    return expressions.applyfunc(lambda each: in_plain_symbols(each, model.places, _symbols(len(model.states))))


def order_to_close(model: Description) -> int | None:
    """The least order at which every expectation of the model is exact, if there is one."""
    states = _symbols(len(model.states))
    degrees = [
        (power, degree_to_close(each, states))
        for power, part in ((1 + model.is_discrete, model.drift), (2, model.diffusion), (2, model.observation))
        for each in _plain(model, part)
    ]
    if any(degree is None for _, degree in degrees):
        return None
    return max(1, *(power * degree for power, degree in degrees if degree is not None))


class _Waves:
    """Moments in which sines, cosines and exponentials of linear forms are exact."""

    def __init__(self, system: System, about: Gaussian, time: Scalar, order: int) -> None:
        self._model, self._covariance, self._states = system.model, about.covariance, _symbols(len(about.mean))
        self._mean = Expectation(system.equations, self._states, *map(scalars, about), time, 2 * order)  # type: ignore[arg-type, call-arg]

    def _slopes(self, functions: list[sympy.Expr]) -> Matrix:
        return array_of([[self._mean(each.diff(state)) for state in self._states] for each in functions])

    def regression(self, expressions: sympy.MatrixBase, with_residual: bool) -> Regression:
        functions = list(_plain(self._model, expressions))
        found = Regression(array_of([*map(self._mean, functions)]), self._slopes(functions))
        if not with_residual:
            return found
        # Linear terms leave no residual, and are kept out of a difference that they would drown.
        curved = [
            sympy.Add(*(t for t in sympy.Add.make_args(each) if not is_linear(t, self._states))) for each in functions
        ]
        means, slopes = array_of([*map(self._mean, curved)]), self._slopes(curved)
        squares = _symmetric(len(curved), lambda row, column: self._mean(curved[row] * curved[column]))
        residual = symmetrized(squares - np.outer(means, means) - slopes @ self._covariance @ slopes.T)
        np.fill_diagonal(residual, np.maximum(residual.diagonal(), 0.0))
        return found._replace(residual=residual)

    def intensity(self, diffusion: sympy.MatrixBase) -> Matrix:
        loadings = _plain(self._model, diffusion)
        return _symmetric(loadings.rows, lambda row, column: self._mean(loadings[row, :].dot(loadings[column, :])))


class CarlemanGaussian(Expansion[Normal], GaussianFilter):
    """Taylor polynomials of degree `order` for the model, with every expectation taken under a Gaussian."""

    about: Literal["origin", "estimate"] = Field(default="origin", description="centre of the expansion")
    exact: bool = Field(
        default=False, description="take sines, cosines and exponentials of linear forms exactly, about the estimate"
    )

    @property
    def centring(self) -> Literal["origin", "equilibrium", "estimate"]:
        return "estimate" if self.exact else self.about

    def traits(self) -> Traits:
        return replace(super().traits(), most_states=MAX_STATES)

    def prepare(self, situation: Situation) -> list[float]:
        check_has_series(situation.equations.model)
        return [] if self.exact else super().prepare(situation)

    def _moments(self, system: System, mean: Vector, covariance: Matrix, time: Scalar) -> _Polynomials | _Waves:
        about = Gaussian(mean, covariance)
        if self.exact:
            return _Waves(system, about, time, self.order)
        centre = about.mean if self.about == "estimate" else self.first_centre(system)
        return _Polynomials(system, about, time, self.order, centre)

    def step(self, system: System, about: Normal) -> Step:
        model, start = system.model, self._moments(system, about.mean, about.covariance, system.time)

        def slope(mean: Vector, covariance: Callable[[], Matrix], time: Scalar) -> Linearized:
            value, jacobian, _ = self._moments(system, mean, covariance(), time).regression(model.drift, False)
            return Linearized(value, jacobian)

        noise = start.intensity(model.diffusion) if model.diffusion.cols else np.zeros(about.covariance.shape)
        # Over a short step of an SDE the drift's residual is of second order, but a map's is as large as its noise.
        noise = noise + start.regression(model.drift, True).residual if model.is_discrete else noise  # type: ignore[operator]
        return system.scheme.step(slope, about, noise)

    def sensor(self, system: System, about: Normal) -> Regression:
        moments = self._moments(system, about.mean, about.covariance, system.time)
        return moments.regression(system.model.observation, True)

    def noise_of_sample(self, system: System, belief: Normal) -> Matrix:
        return mean_sample_noise(system, belief)
