"""A step for a recording whose rows are far apart, where the study gives no dt."""

import math

import numpy as np

from mcfilter.blocks.interface import MAX_COVARIANCE_STATES
from mcfilter.study.case import Case
from mcfilter.study.conditioning import jacobian_at_prior
from mcfilter.trace.types import Floats

_MANY_IN_ALL = 1_000_000
_MANY_TO_A_ROW = 2_000
_STEPS_TO_A_ROW = 32
_SHARE_OF_THE_FASTEST_MODE = 0.01  # at which Heun's method errs by about 1e-5 over that mode's lifetime


def many_default_steps(case: Case, times: Floats) -> float:
    """The steps that these rows take, if those are very many, and far more than the model needs. Otherwise zero."""
    if case.model.is_discrete or "dt" in case.settings.model_fields_set:
        return 0.0
    count = (times[-1] - times[0]) / case.settings.dt
    if count < max(_MANY_IN_ALL, _MANY_TO_A_ROW * len(times)) or suitable_step(case, times) < 10 * case.settings.dt:
        return 0.0
    return float(count)


def suitable_step(case: Case, times: Floats) -> float:
    """Short beside the usual gap between rows, and beside the drift's fastest mode at the prior."""
    step = float(np.median(np.diff(np.unique(times)))) / _STEPS_TO_A_ROW
    if len(case.model.states) <= MAX_COVARIANCE_STATES:
        jacobian = np.nan_to_num(jacobian_at_prior(case, case.model.motion))
        if fastest := np.abs(np.linalg.eigvals(jacobian)).max():
            step = min(step, _SHARE_OF_THE_FASTEST_MODE / fastest)
    return rounded_down(step)


def rounded_down(dt: float) -> float:
    """To 1, 2 or 5 times a power of ten."""
    power = math.floor(math.log10(dt) + 1e-9)
    return next(step for digit in (5, 2, 1) if (step := float(f"{digit}e{power}")) <= dt * (1 + 1e-8))
