"""The Gaussian mixture of docs/mathematics.md."""

from itertools import combinations, product

import numpy as np
from scipy.special import logsumexp

from mcfilter.verifying.generated.plain.base import normalized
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


def _bending(system: System, size: int, *, sensors_only: bool = False) -> list[int]:
    """The states with which a slope or a noise changes, anywhere along a line."""

    def facts(point: Values) -> Values:
        motion = [] if sensors_only else [jacobian(system.rate, point), system.diffusion(point)]
        return np.concatenate([*motion, jacobian(system.observe, point), system.sensor_noise_at(point)], axis=None)

    points = [0.123 + np.outer(np.linspace(-2, 2, 17), axis) for axis in np.eye(size)]
    return [state for state in range(size) if np.ptp([facts(point) for point in points[state]], axis=0).max() > 1e-12]


def _time_between_reshapings(system: System, prior: Gaussian) -> float:
    """The fastest mode at the prior turns by about 0.08 rad in it. It is a power of two times the study's dt."""
    problem = system.problem
    deviations = np.sqrt(prior.covariance.diagonal())
    rates = []
    for point in (prior.mean, prior.mean + deviations, prior.mean - deviations):
        A = jacobian(system.rate, point)
        rates += list(np.linalg.eigvals(A))
        if not problem.steps_per_sample:  # the poles of the Kalman-Bucy filter
            G = system.diffusion(point)
            H = jacobian(system.observe, point)
            information = H.T @ np.linalg.solve(system.sensor_noise_at(point) * problem.dt, H)
            rates += list(np.linalg.eigvals(np.block([[A, G @ G.T], [information, -A.T]])))
    steps = 0.08 / (np.abs(rates).max() * problem.stated_dt)
    return float(min(problem.stated_dt * 2 ** np.rint(np.log2(steps)), 32 * problem.dt))


class Mixture(Extended):
    def start(self, prior: Gaussian) -> None:
        super().start(prior)
        count, options = int(self.option("components", 12)), {"exact": True, **self.options, "about": "estimate"}
        kind = CarlemanGaussian if self.options["of"] == "carleman-gaussian" else SigmaPoints
        self._inner, system = kind(self.problem, self.data, "ukf", options), System(self.problem, self.data, 0)
        self._bending = _bending(system, len(prior.mean)) * (count > 2)
        self._is_sensor_bent = bool(_bending(system, len(prior.mean), sensors_only=True))
        self._regular = count - (count > 3 and bool(self._bending))  # any other is the scout
        self._weights, self._parts = np.full(count, 1 / self._regular), [prior] * count
        self._weights[self._regular :] = 1e-30
        self._rounds_due = count  # of reshaping, before the next step
        self._time_since_reshaping = 0.0
        self._is_paced = bool(self._bending) and self.problem.scheme != "transition"
        self._interval = _time_between_reshapings(system, prior) if self._is_paced else 0.0

    @property
    def _counted(self) -> int:
        return self._regular + int(self._weights[self._regular :].sum() > 0.01)

    def _reshape(self) -> None:
        weights, parts, count = self._weights, self._parts, self._regular
        typical = np.average([part.covariance.diagonal() for part in parts[:count]], 0, weights[:count])
        u = np.sqrt(weights[:count]) / np.sqrt(weights[:count]).sum()

        def volume(which: list[int]) -> float:
            covariance = pooled(u[which], [parts[at] for at in which], self.angles).covariance
            return float(u[which].sum() * np.linalg.slogdet(covariance + 1e-9 * np.diag(typical))[1])

        pairs = [list(pair) for pair in combinations(range(count), 2)]
        costs = np.array([(volume(p) - volume(p[:1]) - volume(p[1:])) / (2 * np.sqrt(u[p].sum())) for p in pairs])
        pair = pairs[np.argmax(costs <= costs.min() + _TIE)]
        joined = pooled(weights[pair], [parts[at] for at in pair], self.angles)
        splits = [(at, state) for at, state in product(range(count), self._bending) if at not in pair]
        gains = np.array([(weights[at] / count) ** 0.25 * parts[at].covariance[v, v] / typical[v] for at, v in splits])
        widest, state = splits[np.argmax(gains >= gains.max() - _TIE)]
        if self._counted > count:
            parts[pair[0]], parts[pair[1]] = joined, parts[-1]
            weights[[*pair, -1]] = weights[pair].sum(), weights[-1], 1e-30
        elif costs.min() < 0.15 * gains.max():
            mean, covariance = parts[widest]
            reach = 0.6 * covariance[state] / np.sqrt(covariance[state, state])
            parts[pair[0]] = joined
            for at, side in ((pair[1], 1), (widest, -1)):
                parts[at] = Gaussian(mean + side * reach, covariance - np.outer(reach, reach))
            weights[[*pair, widest]] = weights[pair].sum(), weights[widest] / 2, weights[widest] / 2

    def _rounds_before_step(self) -> int:
        """Under a drift there is one after each sample, and one whenever the interval has passed."""
        if not self._is_paced:
            return len(self._parts) if self._bending else 0
        rounds = self._rounds_due
        if self._time_since_reshaping + 0.49 * self.problem.dt >= self._interval:
            rounds = max(rounds, 1)
        if rounds:
            self._time_since_reshaping = 0.0
        self._time_since_reshaping += self.problem.dt
        self._rounds_due = 0
        return rounds

    def predict(self, system: System, step: int) -> None:
        mean, covariance = self.estimate()
        rounds = self._rounds_before_step()
        for _ in range(rounds):
            self._reshape()
        if rounds and self._regular < len(self._parts):
            kept, self._weights[-1] = max(self._weights[-1] - 1e-6, 0), max(self._weights[-1], 1e-4)
            shares = np.array([self._weights[-1] - kept, kept])
            self._parts[-1] = pooled(shares, [Gaussian(mean, 25 * covariance), self._parts[-1]], self.angles)
        for at, part in enumerate(self._parts):
            mean, F, Q = self._inner.motion(system, part)
            self._parts[at] = Gaussian(mean, F @ part.covariance @ F.T + Q)

    def _seen(self, system: System) -> list[tuple[Gaussian, Values, Values, Values]]:
        return [(part, *self._inner.sensor(system, part)) for part in self._parts]

    def update(self, system: System, sample: Values, step: int) -> Values:
        seen = self._seen(system)[: self._counted]
        forecasts = [Gaussian(value, H @ part.covariance @ H.T + residual) for part, value, H, residual in seen]
        forecast = pooled(self._weights[: self._counted], forecasts, self.problem.equations.observed_angles)
        spread = forecast.covariance + cubature_noise(system, self.estimate())
        innovation = self.innovation(sample, forecast.mean)
        discount = self.discount(innovation, spread.diagonal())
        if self.problem.steps_per_sample:
            self._rounds_due = max(self._rounds_due, 1)
            for _ in self._parts if self._bending and self._is_sensor_bent else ():
                self._reshape()
        log_weights = np.log(self._weights / self._weights.sum())
        for at, (part, value, H, residual) in enumerate(self._seen(system)):
            noise = self._inner.sensor_noise(system, part) + residual + discount
            self._parts[at], log_density = self.conditioned(part, self.innovation(sample, value), H, noise)
            log_weights[at] += log_density
        self.log_likelihood += logsumexp(log_weights)
        self._weights = np.exp(log_weights - logsumexp(log_weights))
        return normalized(innovation, spread + discount)

    def jump(self, offset: Values) -> None:
        self._parts = [part._replace(mean=part.mean + offset) for part in self._parts]

    def estimate(self) -> Gaussian:
        return pooled(self._weights[: self._counted], self._parts[: self._counted], self.angles)
