"""A likelihood as a search sees it: a function of points, which may depend on random numbers."""

from collections.abc import Iterator

import numpy as np

from mcfilter.fitting.coordinates import SAME, Coordinates, LogLikelihoods
from mcfilter.fitting.surface import Likelihood
from mcfilter.model.description import sensor_kinds
from mcfilter.trace.types import Floats, Mask


class Objective:
    """Call it on points [B, P] for the log-likelihood at each."""

    def __init__(self, function: Likelihood, is_positive: Mask) -> None:
        self.function = function
        self.names = np.array(function.parameters)
        self.is_positive = is_positive
        self.coordinates = Coordinates(is_positive)
        [self.filter] = function._cases[0].filters.values()
        self.has_particles = bool(self.filter.ensemble_size)
        self.draws = self.has_particles or bool(self.filter.traits().members)

    def __call__(self, points: Floats) -> Floats:
        return np.asarray(self.function(self.coordinates.values(points)))

    def at(self, point: Floats) -> float:
        return float(self(point[None])[0])

    def with_fixed(self, point: Floats, is_varied: Mask) -> LogLikelihoods:
        """A function of some coordinates alone, with the others as they are in `point`."""

        def log_likelihoods(varied: Floats) -> Floats:
            points = np.tile(point, (len(varied), 1))
            points[:, is_varied] = varied
            return self(points)

        return log_likelihoods

    def reruns(self, numbers: range) -> Iterator[int]:
        """Gives the filter each of these sets of random numbers in turn, and afterwards its usual ones."""
        try:
            for rerun in numbers:
                self.function._reseed(rerun)
                yield rerun
        finally:
            self.function._reseed(0)

    def is_rough_at(self, point: Floats) -> bool:
        """Particles make it jump, unless no state is random and all are alike. Laplace's density has corners."""
        if not self.has_particles:
            return False
        if "laplace" in sensor_kinds(self.function._cases[0].model):
            return True
        first, second = (self.at(point) for _ in self.reruns(range(2)))
        return not abs(first - second) <= SAME

    def listed(self, point: Floats) -> str:
        values = self.coordinates.values(point)
        return ", ".join(f"{name} = {value:.4g}" for name, value in zip(self.names, values, strict=True))
