"""The Carleman filters, with Taylor coefficients by Cauchy's integral and expectations by quadrature."""

from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np
from scipy.optimize import fsolve

from mcfilter.verifying.generated.plain.base import PlainFilter, normalized
from mcfilter.verifying.generated.plain.kalman import Affine, Extended, cubature_noise, gauss_hermite
from mcfilter.verifying.generated.plain.problem import advanced
from mcfilter.verifying.generated.plain.system import Gaussian, System
from mcfilter.verifying.generated.plain.terms import Values, root

Function = Callable[[Values], Values]
_POINTS, _RADIUS = 12, 0.25


def _powers(size: int, order: int) -> Values:
    """[monomial, state], from the constant and then the states themselves."""
    found = [each for each in product(range(order + 1), repeat=size) if sum(each) <= order]
    return np.array(sorted(found, key=lambda each: (sum(each), [-power for power in each])))


def _monomials(powers: Values, offsets: Values) -> Values:
    return np.prod(offsets[None] ** powers[..., None], axis=1)


def _taylor(function: Function, size: int, order: int) -> Values:
    """[..., monomial], of a function that is analytic about zero."""
    circle, powers = _RADIUS * np.exp(2j * np.pi * np.arange(_POINTS) / _POINTS), _powers(size, order)
    torus = np.array(list(product(circle, repeat=size))).T
    return (function(torus) @ (1 / _monomials(powers, torus)).T).real / torus.shape[1]


def _quadrature(about: Gaussian) -> tuple[Values, Values]:
    points, weights = gauss_hermite(len(about.mean), 14)
    return about.mean[:, None] + root(about.covariance) @ points, weights


def _stepped(
    system: System, slope: Callable[[Gaussian, float], tuple[Values, Values]], about: Gaussian, intensity: Values
) -> Affine:
    """The scheme on the mean, and on its tangents by the start and by the kick."""
    problem, size = system.problem, len(about.mean)

    def rate(joint: Values, share: float) -> Values:
        covariance = about.covariance
        if share and problem.scheme != "implicit":
            ahead = np.eye(size) + share * problem.dt * slope(about, 0.0)[1]
            covariance = ahead @ covariance @ ahead.T + share * problem.dt * intensity
        value, J = slope(Gaussian(joint[:, 0], covariance), share)
        return np.column_stack([value, J @ joint[:, 1:]])

    start = np.column_stack([about.mean, np.eye(size), np.zeros((size, size))])
    end = advanced(problem.scheme, rate, start, problem.dt, np.eye(size, 2 * size + 1, size + 1))
    carried = end[:, size + 1 :]
    return end[:, 0], end[:, 1 : size + 1], carried @ intensity @ carried.T * problem.noise_time


def _origin(filter_: PlainFilter) -> Values:
    return np.append(0 * filter_.problem.mean, [each.mean for each in filter_.problem.estimated.values()])


class CarlemanGaussian(Extended):
    def _values(self, function: Function, about: Gaussian, points: Values) -> Values:
        if self.option("exact", 0):
            return function(points)
        size, order = len(about.mean), int(self.option("order", 3))
        centre = (about.mean if self.options.get("about") == "estimate" else _origin(self))[:, None]
        coefficients = _taylor(lambda offsets: function(centre + offsets), size, order)
        return coefficients @ _monomials(_powers(size, order), points - centre)

    def _regression(self, function: Function, about: Gaussian) -> Affine:
        points, weights = _quadrature(about)
        images = self._values(function, about, points)
        anomalies = images - (images @ weights)[:, None]
        slope = np.linalg.solve(about.covariance, (points - about.mean[:, None]) * weights @ anomalies.T).T
        return images @ weights, slope, anomalies * weights @ anomalies.T - slope @ about.covariance @ slope.T  # type: ignore[return-value]

    def motion(self, system: System, about: Gaussian) -> Affine:
        points, weights = _quadrature(about)
        loadings = self._values(system.diffusion, about, points)
        intensity = np.einsum("ikp,jkp,p->ij", loadings, loadings, weights)
        if self.problem.scheme == "transition":
            intensity = intensity + self._regression(system.rate, about)[2]
        return _stepped(
            system, lambda at, share: self._regression(partial(system.rate, share=share), at)[:2], about, intensity
        )

    def sensor(self, system: System, about: Gaussian) -> Affine:
        return self._regression(system.observe, about)

    def sensor_noise(self, system: System, belief: Gaussian) -> Values:
        return cubature_noise(system, belief)


class Carleman(PlainFilter):
    """The Kalman filter of the monomials of state - centre."""

    def start(self, prior: Gaussian) -> None:
        self._size, self._order, about = len(prior.mean), int(self.option("order", 3)), self.options.get("about")
        self._powers, self._centre = _powers(self._size, self._order)[1:], _origin(self)
        if about == "estimate":
            self._centre = prior.mean
        elif about == "equilibrium":
            self._centre = fsolve(System(self.problem, self.data, 0).rate, prior.mean, xtol=1e-12)
        points, weights = _quadrature(prior)
        lifted = _monomials(self._powers, points - self._centre[:, None])
        self._lifted = Gaussian(lifted @ weights, np.atleast_2d(np.cov(lifted, aweights=weights, bias=True)))

    def _affine(self, function: Function, mean: Values) -> tuple[Values, Values]:
        coefficients = _taylor(function, self._size, self._order)
        return coefficients[..., 0] + coefficients[..., 1:] @ mean, coefficients[..., 1:]

    def _derivatives(self, offsets: Values, *states: int) -> Values:
        powers, factors = self._powers.copy(), np.ones(len(self._powers))
        for state in states:
            factors, powers[:, state] = factors * powers[:, state], np.maximum(powers[:, state] - 1, 0)
        return factors[:, None] * _monomials(powers, offsets)

    def predict(self, system: System, step: int) -> None:
        states, centre, (mean, covariance) = range(self._size), self._centre[:, None], self._lifted

        def noises(offsets: Values) -> Values:
            G = system.diffusion(centre + offsets)
            return np.sum([self._derivatives(offsets, i) * G[i][:, None] for i in states], axis=0)

        def ito_drift(offsets: Values, share: float) -> Values:
            f, G = system.rate(centre + offsets, share), system.diffusion(centre + offsets)
            bends = (self._derivatives(offsets, i, j) * (G[i] * G[j]).sum(0) / 2 for i in states for j in states)
            return np.sum([*(self._derivatives(offsets, i) * f[i] for i in states), *bends], axis=0)

        loadings, slopes = self._affine(noises, mean)
        intensity = loadings.T @ loadings + np.einsum("kia,ab,kjb->ij", slopes, covariance, slopes)
        drifts = {share: self._affine(partial(ito_drift, share=share), 0 * mean) for share in (0.0, 0.5, 1.0)}

        def slope(at: Gaussian, share: float) -> tuple[Values, Values]:
            return drifts[share][0] + drifts[share][1] @ at.mean, drifts[share][1]

        end, F, Q = _stepped(system, slope, self._lifted, intensity)
        self._lifted = Gaussian(end, F @ covariance @ F.T + Q)
        self._recentre()

    def update(self, system: System, sample: Values, step: int) -> Values:
        value, H = self._affine(lambda offsets: system.observe(self._centre[:, None] + offsets), self._lifted.mean)
        noise = cubature_noise(system, self.estimate())
        innovation = self.innovation(sample, value)
        innovations = normalized(innovation, H @ self._lifted.covariance @ H.T + noise)
        self._lifted, log_density = self.conditioned(self._lifted, innovation, H, noise)
        self.log_likelihood += log_density
        if self.problem.steps_per_sample:
            self._recentre()
        return innovations

    def jump(self, offset: Values) -> None:
        mean, A = self._affine(lambda offsets: _monomials(self._powers, offsets + offset[:, None]), self._lifted.mean)
        self._lifted = Gaussian(mean, A @ self._lifted.covariance @ A.T)
        self._recentre()

    def _recentre(self) -> None:
        if self.options.get("about") == "estimate":
            shift = self._lifted.mean[: self._size]
            mean, A = self._affine(lambda u: _monomials(self._powers, u - shift[:, None]), self._lifted.mean)
            self._lifted, self._centre = Gaussian(mean, A @ self._lifted.covariance @ A.T), self._centre + shift

    def estimate(self) -> Gaussian:
        own = slice(self._size)
        return Gaussian(self._centre + self._lifted.mean[own], self._lifted.covariance[own, own])
