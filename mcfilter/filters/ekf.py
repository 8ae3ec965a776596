"""The extended Kalman filter (Jazwinski, 1970): equations (18) to (20) of Medewar and Sharma.

With F and H the Jacobians of the step and of the sensor at the mean m:

    m <- f(m)              P <- F P F^T + Q
    m <- m + K (y - h(m))  P <- P - K S K^T        S = H P H^T + R,  K = P H^T S^-1
"""

from dataclasses import replace

import numpy as np
from pydantic import Field

from mcfilter.blocks.gaussian import Normal, Regression, Step
from mcfilter.blocks.interface import Traits
from mcfilter.blocks.kalman import Iterated
from mcfilter.blocks.system import System
from mcfilter.trace.graph import is_zero


class Ekf(Iterated):
    """Extended Kalman filter, linearized at its estimate."""

    inflation: float = Field(default=1.0, ge=1, description="the covariance grows by this factor for each unit of time")

    def traits(self) -> Traits:
        return replace(super().traits(), inflation=self.inflation)

    def step(self, system: System, about: Normal) -> Step:
        step = system.step(about)
        return step if is_zero(self.inflation - 1) else step._replace(growth=np.power(self.inflation, system.dt))

    def sensor(self, system: System, about: Normal) -> Regression:
        return Regression(*system.linearized_observation(about.mean))
