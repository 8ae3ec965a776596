"""The ensemble Kalman filter with perturbed observations."""

import math

from mcfilter.filters.ensemble import Ensemble
from mcfilter.filters.gaussian import Sample
from mcfilter.filters.system import System
from mcfilter.trace.factors import factored
from mcfilter.trace.matrices import Matrix, gram, identity_like


class Enkf(Ensemble):
    """Ensemble Kalman filter with perturbed observations."""

    def update(self, system: System, belief: Matrix, sample: Sample) -> Matrix:
        _, anomalies, seen, innovation = self.departures(system, belief, sample)
        noises = system._member_normals(len(seen)).T / math.sqrt(self.members - 1)
        own = innovation[:, None] - seen + sample.masked(noises)
        # The same gain, from whichever is the smaller system: one of the sensors, or one of the members.
        if len(seen) <= self.members:
            spread = gram(seen)
            members = belief + own.T @ factored(spread + identity_like(spread)).solve(seen @ anomalies)
        else:
            spread = gram(seen.T)
            members = belief + factored(spread + identity_like(spread)).solve(seen.T @ own).T @ anomalies
        return members if self.inflation == 1 else members + self.centred(system, members)[1] * (self.inflation - 1)
