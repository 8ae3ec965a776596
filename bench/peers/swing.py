"""The paper's set 1 under the Euler scheme, as plain arithmetic that Numba, NumPy and JAX can all run.

The parameters are constants here, which only helps the peers.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

THREADS = 2
DT, STEPS = 0.005, 2000
POWER, INERTIA, DAMPING, LOAD, PHI = 4.8, 0.2, 0.25, 1.0, 100.0
K, D, P = POWER / INERTIA, DAMPING / INERTIA, LOAD / INERTIA
S, R = 0.08 / INERTIA, 0.06 * K
MEAN, SPEED_VARIANCE = (1.0, 2.0), 2.0
ROOT_DT, NOISE, ROOT_NOISE = DT**0.5, PHI / DT, (PHI / DT) ** 0.5
EKF_PRIOR = (*MEAN, 0.0, 0.0, SPEED_VARIANCE)

STATISTICS = ("mae", "mse", "max_error", "mean_variance", "coverage95")
NO_SCORE = (0.0,) * len(STATISTICS)
TO_MEANS = np.array([1, 1, STEPS, 1, 1]) / STEPS
Scores = NDArray[np.float64]  # [realization, filter, state, statistic]
Program = Callable[[int], Scores]


def truth_step(delta: Any, omega: Any, sine: Any, normal1: Any, normal2: Any) -> tuple[Any, Any]:
    kick = (S * ROOT_DT) * normal1 - (R * ROOT_DT) * sine * normal2
    return delta + DT * omega, (1 - D * DT) * omega + P * DT - (K * DT) * sine + kick


def observed(sine: Any, normal: Any) -> Any:
    return POWER * sine + ROOT_NOISE * normal


def ekf_update(belief: tuple[Any, ...], sample: Any, sine: Any, cosine: Any) -> tuple[Any, ...]:
    m1, m2, p11, p12, p22 = belief
    slope = POWER * cosine
    cross1, cross2 = slope * p11, slope * p12
    precision = 1 / (slope * cross1 + NOISE)
    gain1, gain2, surprise = cross1 * precision, cross2 * precision, sample - POWER * sine
    return (
        m1 + gain1 * surprise,
        m2 + gain2 * surprise,
        p11 - gain1 * cross1,
        p12 - gain1 * cross2,
        p22 - gain2 * cross2,
    )


def ekf_predict(belief: tuple[Any, ...], sine: Any, cosine: Any) -> tuple[Any, ...]:
    m1, m2, p11, p12, p22 = belief
    pull, keep = (-K * DT) * cosine, 1 - D * DT
    top1, top2 = p11 + DT * p12, p12 + DT * p22
    low1, low2 = pull * p11 + keep * p12, pull * p12 + keep * p22
    return (
        m1 + DT * m2,
        keep * m2 + P * DT - (K * DT) * sine,
        top1 + DT * top2,
        pull * top1 + keep * top2,
        pull * low1 + keep * low2 + S * S * DT + (R * R * DT) * sine * sine,
    )


def scorer(maximum: Callable[[Any, Any], Any]) -> Callable[..., tuple[Any, ...]]:
    def scored(score: tuple[Any, ...], error: Any, variance: Any) -> tuple[Any, ...]:
        size, square = abs(error), error * error
        covered = square <= 3.8415 * variance
        return score[0] + size, score[1] + square, maximum(score[2], size), score[3] + variance, score[4] + covered

    return scored
