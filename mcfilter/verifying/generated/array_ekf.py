"""The EKF as an ArrayFilter in batched NumPy. It must equal `ekf` on every study and recording."""

import numpy as np

from mcfilter.blocks.array_filter import ArrayFilter, Data, Functions
from mcfilter.trace.types import Floats


def _updated(model: Functions, k: int, x: Floats, P: Floats, sample: Floats) -> tuple[Floats, Floats]:
    if not (seen := ~np.isnan(sample)).any():
        return x, P
    innovation, angles = np.where(seen, sample - model.observe(x, k), 0.0), model.observed_angles
    innovation[:, angles] = (innovation[:, angles] + np.pi) % (2 * np.pi) - np.pi
    H = np.where(seen[..., None], model.observe_jacobian(x, k), 0.0)
    R = np.where(seen[..., None] & seen[:, None], model.sensor_noise(x, k), np.eye(seen.shape[1]))
    K = np.linalg.solve(H @ P @ H.mT + R, H @ P).mT
    A = np.eye(x.shape[1]) - K @ H
    return x + (K @ innovation[..., None])[..., 0], A @ P @ A.mT + K @ R @ K.mT


class ArrayEkf(ArrayFilter):
    def run(self, model: Functions, data: Data) -> tuple[Floats, Floats]:
        shape, samples = (*data.observations.shape[:2], len(data.states)), data.observations
        means, covariances = np.empty(shape), np.empty((*shape, shape[-1]))
        x, P = np.tile(model.prior.mean, (shape[0], 1)), np.tile(model.prior.covariance, (shape[0], 1, 1))
        for k in range(shape[1]):
            if k:
                x, P = _updated(model, k - 1, x, P, samples[:, k]) if model.continuous else (x, P)
                F = model.move_jacobian(x, k - 1)
                x, P = model.move(x, k - 1), F @ P @ F.mT + model.process_noise(x, k - 1)
            x, P = (x, P) if model.continuous else _updated(model, k, x, P, samples[:, k])
            means[:, k], covariances[:, k] = x, P
        return means, covariances
