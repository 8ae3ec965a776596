"""The extended and sigma-point Kalman filters, with iterations, the robust update and the RTS smoother."""

from collections.abc import Callable
from functools import cache
from itertools import product

import numpy as np

from mcfilter.verifying.generated.plain.base import PlainFilter, Track, normalized
from mcfilter.verifying.generated.plain.system import Gaussian, System
from mcfilter.verifying.generated.plain.terms import Values, jacobian, root, wrapped

Affine = tuple[Values, Values, Values]  # a function's mean, its slope, and the covariance of what is left


@cache
def gauss_hermite(size: int, points: int) -> tuple[Values, Values]:
    nodes, weights = np.polynomial.hermite_e.hermegauss(points)
    joint = np.prod(list(product(weights / weights.sum(), repeat=size)), axis=1)
    return np.array(list(product(nodes, repeat=size))).T, joint


def cubature_noise(system: System, belief: Gaussian) -> Values:
    size = len(belief.mean)
    points = belief.mean[:, None] + np.sqrt(size) * root(belief.covariance) @ np.hstack([np.eye(size), -np.eye(size)])
    return system.sensor_noise(points, np.full(2 * size, 0.5 / size))


class Extended(PlainFilter):
    smoothed: list[Gaussian] | None = None  # by the pass before

    def motion(self, system: System, about: Gaussian) -> Affine:
        return system.linearized(about.mean)

    def sensor(self, system: System, about: Gaussian) -> Affine:
        return system.observe(about.mean), jacobian(system.observe, about.mean), np.zeros((1, 1))

    def sensor_noise(self, system: System, belief: Gaussian) -> Values:
        return system.sensor_noise_at(belief.mean)

    def start(self, prior: Gaussian) -> None:
        self.belief, self._streaks = prior, np.zeros(len(self.problem.equations.sensors))
        self._steps: list[tuple[Gaussian, Values, Gaussian]] = []

    def _offset(self, about: Gaussian) -> Values:
        return wrapped(self.belief.mean - about.mean, self.angles)

    def predict(self, system: System, step: int) -> None:
        about = self.smoothed[step] if self.smoothed else self.belief
        mean, F, Q = self.motion(system, about)
        spread = F @ self.belief.covariance @ F.T * self.option("inflation", 1) ** self.problem.dt
        moved = Gaussian(mean + F @ self._offset(about), spread + Q)
        jumped = moved._replace(mean=moved.mean + self.problem.jump(step + 1, is_truth=False))
        self._steps.append((self.belief, F, jumped))
        self.belief = moved

    def discount(self, innovation: Values, variances: Values) -> Values:
        """What the robust update adds to R."""
        lacking = np.nan_to_num(innovation**2 / 9 - variances) * self.option("robust", 0)
        for at in np.flatnonzero(~np.isnan(innovation)):
            side = np.sign(innovation[at])
            if lacking[at] <= 0:
                self._streaks[at] = 0
            elif abs(self._streaks[at]) <= 4:
                self._streaks[at] = side * (max(self._streaks[at] * side, 0) + 1)
        return np.diag(np.maximum(lacking, 0) * (np.abs(self._streaks) <= 4))

    def update(self, system: System, sample: Values, step: int) -> Values:
        R, (value, H, residual) = self.sensor_noise(system, self.belief), self.sensor(system, self.belief)
        spread = H @ self.belief.covariance @ H.T + residual + R
        R = R + self.discount(self.innovation(sample, value), spread.diagonal())
        about = self.smoothed[step] if self.smoothed else self.belief
        for _ in range(1 if self.smoothed or self.name == "forecast" else int(self.option("iterations", 1))):
            value, H, residual = self.sensor(system, about)
            innovation = self.innovation(sample, value + H @ self._offset(about))
            about, log_density = self.conditioned(self.belief, innovation, H, R + residual)
        self.log_likelihood += log_density
        innovations = normalized(innovation, H @ self.belief.covariance @ H.T + R + residual)
        self.belief = self.belief if self.name == "forecast" else about
        return innovations

    def jump(self, offset: Values) -> None:
        self.belief = self.belief._replace(mean=self.belief.mean + offset)

    def estimate(self) -> Gaussian:
        return self.belief

    def run(self) -> Track:
        if not self.option("smooth", 0):
            return super().run()
        for _ in range(int(self.option("iterations", 1))):
            forward = super().run()
            smoothed = [self.belief]
            for start, F, end in reversed(self._steps):
                gain, later = start.covariance @ F.T @ np.linalg.pinv(end.covariance, hermitian=True), smoothed[0]
                mean = start.mean + gain @ (later.mean - end.mean)
                smoothed.insert(
                    0, Gaussian(mean, start.covariance + gain @ (later.covariance - end.covariance) @ gain.T)
                )
            self.smoothed = smoothed
        means, covariances = map(np.array, zip(*smoothed, strict=True))
        return forward._replace(means=means, covariances=covariances)


class SigmaPoints(Extended):
    def _rule(self, about: Gaussian) -> tuple[Values, Values, Values]:
        """The points' offsets, and their weights in a mean and in a covariance."""
        size = len(about.mean)
        if self.name == "ghkf":
            points, weights = gauss_hermite(size, int(self.option("points", 5)))
            return root(about.covariance) @ points, weights, weights
        alpha, kappa = self.option("alpha", 1), self.option("kappa", 0 if self.name == "ckf" else 1)
        scaling = alpha**2 * (size + kappa) - size
        points = np.sqrt(size + scaling) * np.hstack([np.zeros((size, 1)), np.eye(size), -np.eye(size)])
        weights = np.array([scaling, *[0.5] * 2 * size]) / (size + scaling)
        extra = np.eye(len(weights))[0] * (1 - alpha**2 + self.option("beta", 0))
        return root(about.covariance) @ points, weights, weights + extra

    def _regression(self, function: Callable[[Values], Values], about: Gaussian, angles: list[int]) -> Affine:
        (offsets, weights, spread_weights), centre = self._rule(about), function(about.mean)
        images = wrapped(function(about.mean[:, None] + offsets) - centre[:, None], angles)
        anomalies = images - (images @ weights)[:, None]
        slope = (anomalies * spread_weights) @ offsets.T @ np.linalg.pinv(about.covariance, hermitian=True)
        residual = (anomalies * spread_weights) @ anomalies.T - slope @ about.covariance @ slope.T
        return centre + images @ weights, slope, residual

    def motion(self, system: System, about: Gaussian) -> Affine:
        mean, F, residual = self._regression(system.move, about, self.angles)
        offsets, weights, _ = self._rule(about)
        loadings = system.diffusion(about.mean[:, None] + offsets)
        intensity = np.einsum("ikp,jkp,p->ij", loadings, loadings, weights)
        return mean, F, residual + system.process_noise(about.mean, intensity)

    def sensor(self, system: System, about: Gaussian) -> Affine:
        return self._regression(system.observe, about, self.problem.equations.observed_angles)

    def sensor_noise(self, system: System, belief: Gaussian) -> Values:
        offsets, weights, _ = self._rule(belief)
        return system.sensor_noise(belief.mean[:, None] + offsets, weights)
