"""The extended Kalman filter: equations (18) to (20) of the paper."""

from pydantic import Field

from mcfilter.filters.gaussian import Normal, Regression, Step
from mcfilter.filters.kalman import Iterated
from mcfilter.filters.system import System
from mcfilter.trace.elementary import power
from mcfilter.trace.matrices import symmetrized


class Ekf(Iterated):
    """Extended Kalman filter, linearized at its estimate."""

    inflation: float = Field(default=1.0, ge=1, description="the covariance grows by this factor for each unit of time")

    def step(self, system: System, about: Normal) -> Step:
        step = system.step(about)
        if self.inflation == 1:
            return step
        growth = power(self.inflation, system.dt)
        return step._replace(
            noise=lambda: step.noise() + symmetrized(step.apply(step.apply(about.covariance).T)) * (growth - 1.0),
            covariance=lambda covariance: step.covariance(covariance + about.covariance * (growth - 1.0)),
        )

    def sensor(self, system: System, about: Normal) -> Regression:
        return Regression(*system.sensor_slope(about.mean))
