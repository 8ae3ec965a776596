"""The unscented Kalman filter, with the scaled transform (Wan and van der Merwe, 2000).

With n + lambda = alpha^2 (n + kappa), the points are m and m +- sqrt(n + lambda) L e_i. The centre weighs
lambda / (n + lambda) in a mean, and 1 - alpha^2 + beta more in a covariance. Each other one weighs 1 / 2(n + lambda).
"""

import numpy as np
from pydantic import Field

from mcfilter.blocks.interface import Situation
from mcfilter.blocks.sigma_points import Rule, SigmaPointFilter
from mcfilter.errors import InputError


class Ukf(SigmaPointFilter):
    """Unscented Kalman filter. The defaults keep every weight positive."""

    alpha: float = Field(default=1.0, ge=1e-6, le=100, description="scales the spread of the points")
    beta: float = Field(default=0.0, description="extra covariance weight of the centre point")
    kappa: float = Field(default=1.0, description="added to the dimension in the spread")

    def prepare(self, situation: Situation) -> list[float]:
        if (size := len(situation.prior_mean)) + self.kappa <= 0:
            raise InputError(f"kappa must be above -{size}, minus the number of states")
        return []

    def rule(self, size: int) -> Rule:
        spread = self.alpha**2 * (size + self.kappa)
        centre = 1 - size / spread
        return Rule.of_spokes(size, np.sqrt(spread), centre, centre + 1 - self.alpha**2 + self.beta)
