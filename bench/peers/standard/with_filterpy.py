"""Re-entry in filterpy's EKF, with Jacobians written by hand."""

import math

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter

_STEPS, _DT, _EARTH, _HEIGHT_SCALE = 2000, 0.1, 6374.0, 13.406
_START = np.array([6500.4, 349.14, -1.8093, -6.7967, 0.0])
_KICKS, _SENSOR = np.array([0, 0, 2.4064e-5, 2.4064e-5, 0]), np.array([1e-3, 0.17e-3])


def _forces(state: np.ndarray) -> tuple[float, float, float, float]:
    x, y, u, v, a = state.tolist()
    radius, speed = math.hypot(x, y), math.hypot(u, v)
    return radius, speed, -0.59783 * math.exp(a + (_EARTH - radius) / _HEIGHT_SCALE) * speed, -398600 / radius**3


def _moved(state: np.ndarray) -> np.ndarray:
    (x, y, u, v, _), (_, _, drag, pull) = state.tolist(), _forces(state)
    return state + _DT * np.array([u, v, drag * u + pull * x, drag * v + pull * y, 0.0])


def _seen(state: np.ndarray) -> np.ndarray:
    return np.array([math.hypot(state[0] - _EARTH, state[1]), math.atan2(state[1], state[0] - _EARTH)])


def _sensor_slopes(state: np.ndarray) -> np.ndarray:
    across, up = float(state[0]) - _EARTH, float(state[1])
    distance = math.hypot(across, up)
    return np.array([[across / distance, up / distance, 0, 0, 0], [-up / distance**2, across / distance**2, 0, 0, 0]])


class _Ekf(ExtendedKalmanFilter):
    def predict_x(self, u: int = 0) -> None:
        (x, y, east, north, _), (radius, speed, drag, pull) = self.x.tolist(), _forces(self.x)
        thinning, steering = -drag / (_HEIGHT_SCALE * radius), drag / speed**2
        for row, (place, velocity) in enumerate(((x, east), (y, north))):
            outward, along = thinning * velocity - 3 * pull * place / radius**2, steering * velocity
            slopes = [outward * x, outward * y, along * east, along * north, drag * velocity]
            slopes[row] += pull
            slopes[2 + row] += drag + 1 / _DT
            self.F[2 + row] = [_DT * slope for slope in slopes]
        self.x: np.ndarray = _moved(self.x)


def reentry(seed: int) -> float:
    random, ekf, squares = np.random.default_rng(seed), _Ekf(dim_x=5, dim_z=2), 0.0
    ekf.x, ekf.P, ekf.R = _START.copy(), np.diag([1e-6] * 4 + [1.0]), np.diag(_SENSOR**2)
    ekf.F, ekf.Q = np.eye(5) + _DT * np.diag([1, 1, 0], 2), np.diag([*_KICKS[:4], 1e-6])
    truth = _START + np.append(1e-3 * random.standard_normal(4), 0.6932)
    kicks, noises = np.sqrt(_KICKS) * random.standard_normal((_STEPS, 5)), _SENSOR * random.standard_normal((_STEPS, 2))
    for kick, noise in zip(kicks, noises, strict=True):
        truth = _moved(truth) + kick
        ekf.predict()
        ekf.update(_seen(truth) + noise, _sensor_slopes, _seen)
        squares += (ekf.x[0] - truth[0]) ** 2 + (ekf.x[1] - truth[1]) ** 2
    return math.sqrt(squares / (2 * _STEPS))
