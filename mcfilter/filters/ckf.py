"""The cubature Kalman filter."""

import math

from mcfilter.filters.sigma_points import Rule, SigmaPointFilter


class Ckf(SigmaPointFilter):
    """Cubature Kalman filter: the third-degree spherical-radial rule, with 2n equal points."""

    def rule(self, size: int) -> Rule:
        return Rule.of_spokes(size, math.sqrt(size))
