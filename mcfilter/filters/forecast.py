"""The floor that any filter should beat."""

from mcfilter.filters.ekf import Ekf
from mcfilter.filters.gaussian import Gaussian, Sample
from mcfilter.filters.system import System


class Forecast(Ekf):
    """The EKF's prediction alone, ignoring every observation."""

    def update(self, system: System, belief: Gaussian, sample: Sample) -> Gaussian:
        super().update(system, belief, sample)  # for the sample's fit only
        return belief
