"""A path from sdeint, then filterpy's EKF along it, in a loop over realizations."""

import math

import numpy as np
import sdeint
from filterpy.kalman import ExtendedKalmanFilter

from bench.peers import swing
from bench.peers.processes import in_batches


def _drift(state: np.ndarray, time: float = 0.0) -> np.ndarray:
    return np.array([state[1], swing.P - swing.D * state[1] - swing.K * math.sin(state[0])])


def _diffusion(state: np.ndarray, time: float = 0.0) -> np.ndarray:
    return np.array([[0.0, 0.0], [swing.S, -swing.R * math.sin(state[0])]])


class _Ekf(ExtendedKalmanFilter):
    def predict_x(self, u: int = 0) -> None:
        self.F[1, 0] = -swing.K * swing.DT * math.cos(self.x[0])
        self.Q[1, 1] = swing.DT * (swing.S**2 + (swing.R * math.sin(self.x[0])) ** 2)
        self.x: np.ndarray = self.x + swing.DT * _drift(self.x)


def _realization(random: np.random.Generator) -> np.ndarray:
    start = random.normal(swing.MEAN, [0.0, swing.SPEED_VARIANCE**0.5])
    path = sdeint.itoEuler(_drift, _diffusion, start, swing.DT * np.arange(swing.STEPS + 1), generator=random)
    ekf = _Ekf(dim_x=2, dim_z=1)
    ekf.x, ekf.P, ekf.R = np.array(swing.MEAN), np.diag([0.0, swing.SPEED_VARIANCE]), np.array([[swing.NOISE]])
    ekf.F, ekf.Q = np.array([[1, swing.DT], [0, 1 - swing.D * swing.DT]]), np.zeros((2, 2))
    means, variances = np.empty((2, swing.STEPS, 2))
    for step, sample in enumerate(swing.observed(np.sin(path[:-1, 0]), random.standard_normal(swing.STEPS))):
        ekf.update(
            sample, lambda x: np.array([[swing.POWER * math.cos(x[0]), 0]]), lambda x: swing.POWER * np.sin(x[:1])
        )
        ekf.predict()
        means[step], variances[step] = ekf.x, ekf.P.diagonal()
    error = np.abs(means - path[1:])
    covered = error**2 <= 3.8415 * variances
    return np.stack([error.mean(0), (error**2).mean(0), error.max(0), variances.mean(0), covered.mean(0)], axis=-1)


def _simulate(count: int, seed: int) -> swing.Scores:
    random = np.random.default_rng(seed)
    return np.array([[_realization(random)] for _ in range(count)])


def program(batch: int) -> swing.Program:
    return in_batches(_simulate, batch)
