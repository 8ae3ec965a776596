"""The ETKF on Lorenz-96 as a plain loop, with `eigh` and no rotation."""

import numpy as np

_STATES, _MEMBERS, _DT, _SAMPLES, _BURN_IN = 40, 28, 0.05, 1000, 400
_AHEAD, _BEHIND, _TWO_BEHIND = ((np.arange(_STATES) + shift) % _STATES for shift in (1, -1, -2))


def _drift(x: np.ndarray) -> np.ndarray:
    return (x[_AHEAD] - x[_TWO_BEHIND]) * x[_BEHIND] - x + 8.0


def _step(x: np.ndarray) -> np.ndarray:
    first = _drift(x)
    second = _drift(x + _DT / 2 * first)
    third = _drift(x + _DT / 2 * second)
    return x + _DT / 6 * (first + 2 * (second + third) + _drift(x + _DT * third))


def etkf(seed: int) -> float:
    random, errors = np.random.default_rng(seed), np.empty(_SAMPLES)
    # The truth is the first column, so that one call moves it with the members.
    cloud = np.eye(_STATES, 1) + 0.001**0.5 * random.standard_normal((_STATES, 1 + _MEMBERS))
    for sample, noise in enumerate(random.standard_normal((_SAMPLES, _STATES))):
        cloud = _step(cloud)
        mean = cloud[:, 1:].mean(axis=1)
        anomalies = cloud[:, 1:] - mean[:, None]
        values, vectors = np.linalg.eigh(anomalies.T @ anomalies)
        values += _MEMBERS - 1
        mean += anomalies @ (vectors @ ((cloud[:, 0] + noise - mean) @ anomalies @ vectors / values))
        cloud[:, 1:] = mean[:, None] + anomalies @ (vectors * (1.02 * np.sqrt((_MEMBERS - 1) / values)) @ vectors.T)
        errors[sample] = np.sqrt(np.mean((mean - cloud[:, 0]) ** 2))
    return errors[_BURN_IN:].mean()
