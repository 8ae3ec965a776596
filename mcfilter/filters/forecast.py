"""The floor that any filter should beat."""

from mcfilter.filters.ekf import Ekf
from mcfilter.filters.gaussian import Normal, Sample
from mcfilter.filters.system import System


class Forecast(Ekf):
    """The EKF's prediction alone, ignoring every observation."""

    def update(self, system: System, belief: Normal, sample: Sample) -> Normal:
        return self.update_about(system, belief, sample, belief)

    def update_about(self, system: System, belief: Normal, sample: Sample, about: Normal) -> Normal:
        super().update_about(system, belief, sample, about)  # for the sample's fit only
        return belief
