"""The Gaussian mixture of docs/mathematics.md. It reshapes only under a transition, where no pace is needed."""

from itertools import combinations, product

import numpy as np
from scipy.special import logsumexp

from mcfilter.verifying.generated.plain.carleman import CarlemanGaussian
from mcfilter.verifying.generated.plain.kalman import Extended, SigmaPoints, cubature_noise
from mcfilter.verifying.generated.plain.system import Gaussian, System
from mcfilter.verifying.generated.plain.terms import Values, jacobian, wrapped

_TIE = 1e-9


def pooled(weights: Values, parts: list[Gaussian], angles: list[int]) -> Gaussian:
    """The mean and covariance of a mixture."""
    shares = weights / weights.sum()
    offsets = wrapped(np.array([part.mean - parts[0].mean for part in parts]).T, angles)
    anomalies = offsets - (offsets @ shares)[:, None]
    within = np.tensordot(shares, [part.covariance for part in parts], 1)
    return Gaussian(parts[0].mean + offsets @ shares, within + anomalies * shares @ anomalies.T)


def _bending(system: System, size: int) -> list[int]:
    """The states with which a slope or a noise changes, anywhere along a line."""

    def facts(point: Values) -> Values:
        slopes = jacobian(system.rate, point), jacobian(system.observe, point)
        return np.concatenate([*slopes, system.diffusion(point), system.sensor_noise_at(point)], axis=None)

    points = [0.123 + np.outer(np.linspace(-2, 2, 17), axis) for axis in np.eye(size)]
    return [state for state in range(size) if np.ptp([facts(point) for point in points[state]], axis=0).max() > 1e-12]


class Mixture(Extended):
    def start(self, prior: Gaussian) -> None:
        super().start(prior)
        count, options = int(self.option("components", 8)), {"exact": True, **self.options, "about": "estimate"}
        kind = CarlemanGaussian if self.options["of"] == "carleman-gaussian" else SigmaPoints
        self._inner = kind(self.problem, self.data, "ukf", options)
        self._weights, self._parts = np.full(count, 1 / count), [prior] * count
        self._bending = _bending(System(self.problem, self.data, 0), len(prior.mean))

    def _reshape(self) -> None:
        weights, parts = self._weights, self._parts
        typical = weights @ [part.covariance.diagonal() for part in parts]

        def volume(which: list[int]) -> float:
            covariance = pooled(weights[which], [parts[at] for at in which], self.angles).covariance
            return float(weights[which].sum() * np.linalg.slogdet(covariance + 1e-9 * np.diag(typical))[1])

        pairs = [list(pair) for pair in combinations(range(len(parts)), 2)]
        costs = np.array([(volume(p) - volume(p[:1]) - volume(p[1:])) / (2 * np.sqrt(weights[p].sum())) for p in pairs])
        pair = pairs[np.argmax(costs <= costs.min() + _TIE)]
        splits = [(at, state) for at, state in product(range(len(parts)), self._bending) if at not in pair]
        gains = np.array([np.sqrt(weights[at]) * parts[at].covariance[v, v] / typical[v] for at, v in splits])
        widest, state = splits[np.argmax(gains >= gains.max() - _TIE)]
        if costs.min() < 0.05 * gains.max():
            mean, covariance = parts[widest]
            reach = 0.6 * covariance[state] / np.sqrt(covariance[state, state])
            parts[pair[0]] = pooled(weights[pair], [parts[at] for at in pair], self.angles)
            for at, side in ((pair[1], 1), (widest, -1)):
                parts[at] = Gaussian(mean + side * reach, covariance - np.outer(reach, reach))
            weights[[*pair, widest]] = weights[pair].sum(), weights[widest] / 2, weights[widest] / 2

    def predict(self, system: System, step: int) -> None:
        for _ in self._parts if len(self._parts) > 2 and self._bending else ():
            self._reshape()
        for at, part in enumerate(self._parts):
            mean, F, Q = self._inner.motion(system, part)
            self._parts[at] = Gaussian(mean, F @ part.covariance @ F.T + Q)

    def update(self, system: System, sample: Values, step: int) -> None:
        seen = [(part, *self._inner.sensor(system, part)) for part in self._parts]
        forecasts = [Gaussian(value, H @ part.covariance @ H.T + residual) for part, value, H, residual in seen]
        forecast = pooled(self._weights, forecasts, self.problem.equations.observed_angles)
        spread = forecast.covariance + cubature_noise(system, self.estimate())
        discount = self.discount(self.innovation(sample, forecast.mean), spread.diagonal())
        log_weights = np.log(self._weights)
        for at, (part, value, H, residual) in enumerate(seen):
            noise = self._inner.sensor_noise(system, part) + residual + discount
            self._parts[at], log_density = self.conditioned(part, self.innovation(sample, value), H, noise)
            log_weights[at] += log_density
        self.log_likelihood += logsumexp(log_weights)
        self._weights = np.exp(log_weights - logsumexp(log_weights))

    def jump(self, offset: Values) -> None:
        self._parts = [part._replace(mean=part.mean + offset) for part in self._parts]

    def estimate(self) -> Gaussian:
        return pooled(self._weights, self._parts, self.angles)
