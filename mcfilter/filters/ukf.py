"""The unscented Kalman filter, with the scaled transform."""

import math

from pydantic import Field

from mcfilter.errors import InputError
from mcfilter.filters.base import Situation
from mcfilter.filters.sigma_points import Rule, SigmaPointFilter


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
        return Rule.of_spokes(size, math.sqrt(spread), centre, centre + 1 - self.alpha**2 + self.beta)
