"""The Gauss-Hermite Kalman filter (Ito and Xiong, 2000): the product of the rule for N(0, 1) over the n axes."""

from itertools import product

import numpy as np
from pydantic import Field

from mcfilter.blocks.interface import Situation
from mcfilter.blocks.sigma_points import Rule, SigmaPointFilter
from mcfilter.errors import InputError
from mcfilter.trace.folding import folded

MAX_POINTS = 20_000


class Ghkf(SigmaPointFilter):
    """Gauss-Hermite Kalman filter: a product rule, exact for polynomials of degree below twice `points`."""

    points: int = Field(default=5, ge=2, le=100, description="along each axis")

    def prepare(self, situation: Situation) -> list[float]:
        if self.points ** (size := len(situation.prior_mean)) > MAX_POINTS:
            raise InputError(
                f"it needs {self.points}^{size} points, and the limit is {MAX_POINTS:,}; use fewer, or ckf"
            )
        return []

    def rule(self, size: int) -> Rule:
        line = np.array(np.polynomial.hermite_e.hermegauss(self.points))
        nodes, weights = np.reshape(
            [
                folded("hermite", lambda *_, value=value: value, (self.points, at))
                for at, value in enumerate(line.flat, 1)
            ],
            line.shape,
        )
        joint = np.prod(list(product(weights / weights.sum(), repeat=size)), axis=1)
        return Rule(np.array(list(product(nodes, repeat=size))), joint, joint)
