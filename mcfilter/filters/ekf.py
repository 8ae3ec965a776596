"""The extended Kalman filter: equations (18) to (20) of the paper."""

from mcfilter.filters.base import Filter
from mcfilter.filters.gaussian import Gaussian, Sample, condition_linear
from mcfilter.filters.system import System


class Ekf(Filter):
    """Extended Kalman filter, linearized at its estimate."""

    def predict(self, system: System, belief: Gaussian) -> Gaussian:
        return system.propagate(belief)

    def update(self, system: System, belief: Gaussian, sample: Sample) -> Gaussian:
        return condition_linear(belief, sample, system.linearized_observation(belief.mean))
