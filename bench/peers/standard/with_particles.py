"""The growth model in the `particles` package: 1,000 bootstrap particles, resampled systematically below half."""

from typing import Any

import numpy as np
import particles
from particles import collectors, distributions, state_space_models

_STEPS, _START = 500, 0.1


def _moved(x: Any, time: int) -> Any:
    return x / 2 + 25 * x / (1 + x * x) + 8 * np.cos(1.2 * time)


class _Growth(state_space_models.StateSpaceModel):
    """Its first state is the one that is first seen, a step after the prior."""

    def PX0(self) -> Any:
        return distributions.Normal(loc=_moved(np.random.normal(_START, 1.0, 1000), 0))

    def PX(self, t: int, xp: Any) -> Any:
        return distributions.Normal(loc=_moved(xp, t))

    def PY(self, t: int, xp: Any, x: Any) -> Any:
        return distributions.Normal(loc=x * x / 20)


def growth(seed: int) -> float:
    np.random.seed(seed)
    truth, x = np.empty(_STEPS), _START
    for step, noise in enumerate(np.random.standard_normal(_STEPS)):
        truth[step] = x = _moved(x, step) + noise
    model = state_space_models.Bootstrap(ssm=_Growth(), data=truth**2 / 20 + np.random.standard_normal(_STEPS))
    run = particles.SMC(fk=model, N=1000, resampling="systematic", ESSrmin=0.5, collect=[collectors.Moments()])
    run.run()
    return np.mean((np.array([moments["mean"] for moments in run.summaries.moments]) - truth) ** 2)
