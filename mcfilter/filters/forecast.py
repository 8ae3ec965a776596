"""The error that any filter should beat: that of the EKF's prediction, m <- f(m) and P <- F P F^T + Q."""

from mcfilter.blocks.gaussian import Gaussian, Normal
from mcfilter.blocks.interface import Update
from mcfilter.blocks.sample import Sample
from mcfilter.blocks.system import System
from mcfilter.blocks.updates import kalman_update
from mcfilter.filters.ekf import Ekf


class Forecast(Ekf):
    """The EKF's prediction alone, ignoring every observation."""

    def update(self, system: System, belief: Normal, sample: Sample) -> Update[Normal]:
        return Update(belief, kalman_update(belief, sample, self.sensor(system, belief)).fit)

    def update_for_smoother(self, system: System, belief: Normal, sample: Sample, about: Gaussian) -> Update[Normal]:
        return Update(belief, super().update_for_smoother(system, belief, sample, about).fit)
