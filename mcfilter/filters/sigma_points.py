"""What the unscented and cubature filters share: Cholesky points, redrawn before each prediction and update."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcfilter.filters.base import Filter
from mcfilter.filters.gaussian import Gaussian, Sample, condition, wrapped
from mcfilter.filters.system import System
from mcfilter.trace.matrices import Matrix, Vector, cholesky, gram, plus_outer, zeros


class Rule(NamedTuple):
    """Points lie at the mean, and `radius` Cholesky columns to either side of it."""

    radius: float
    centre_weight: float
    centre_covariance_weight: float

    def weights(self, size: int, centre: float) -> list[float]:
        return [centre] + [0.5 / self.radius**2] * (2 * size)


class SigmaPointFilter(Filter):
    def rule(self, size: int) -> Rule:
        raise NotImplementedError

    def predict(self, system: System, belief: Gaussian) -> Gaussian:
        size = len(belief.mean)
        rule = self.rule(size)
        points = belief.mean + self._offsets(belief)
        moved, _ = self._moments([system.move(point) for point in points], system.angles, size)
        intensity = zeros(size, size)
        for weight, point in zip(rule.weights(size, rule.centre_weight), points, strict=True):
            intensity = intensity + gram(system.diffusion(point)) * weight
        noise = system.propagate(Gaussian(belief.mean, zeros(size, size)), intensity).covariance
        return Gaussian(moved.mean, moved.covariance + noise)

    def update(self, system: System, belief: Gaussian, sample: Sample) -> Gaussian:
        offsets = self._offsets(belief)
        images = [system.observe(belief.mean + offset) for offset in offsets]
        seen, weighted_residuals = self._moments(images, sample.angles, len(belief.mean))
        return condition(belief, sample, seen.mean, seen.covariance, offsets.T @ weighted_residuals)

    def _offsets(self, belief: Gaussian) -> Matrix:
        size = len(belief.mean)
        spokes = cholesky(belief.covariance).T * self.rule(size).radius
        return np.concatenate([zeros(1, size), spokes, -spokes])

    def _moments(self, images: list[Vector], angles: Sequence[int], size: int) -> tuple[Gaussian, Matrix]:
        rule = self.rule(size)
        # Angles are averaged as departures from one point, which is safe across the cut at pi.
        anchor = images[0] if rule.centre_weight or angles else images[1]
        departures = np.stack([wrapped(image - anchor, angles) for image in images])
        shift = np.array(rule.weights(size, rule.centre_weight), dtype=object) @ departures
        residuals = departures - shift
        weighted = residuals * np.array(rule.weights(size, rule.centre_covariance_weight), dtype=object)[:, None]
        covariance = zeros(len(shift), len(shift))
        for left, right in zip(weighted, residuals, strict=True):
            covariance = plus_outer(covariance, left, right)
        return Gaussian(anchor + shift, covariance), weighted
