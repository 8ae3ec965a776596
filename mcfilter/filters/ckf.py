"""The cubature Kalman filter (Arasaratnam and Haykin, 2009): 2n points at m +- sqrt(n) L e_i, each of weight 1/2n."""

from mcfilter.blocks.sigma_points import Rule, SigmaPointFilter


class Ckf(SigmaPointFilter):
    """Cubature Kalman filter: the third-degree spherical-radial rule, with 2n equal points."""

    def rule(self, size: int) -> Rule:
        return Rule.cubature(size)
