"""The bootstrap particle filter, with its truth, in scalar Numba and in NumPy."""

import math
from typing import Any

import numba
import numpy as np

from bench.peers import scalar_numba, swing
from bench.peers.processes import in_batches
from bench.peers.scalar_numba import observed, scored, truth_step

PARTICLES = 1000
_SPREAD = swing.SPEED_VARIANCE**0.5


@scalar_numba.inlined
def _one_realization(random: Any, normal: Any) -> Any:
    delta, omega = swing.MEAN[0], swing.MEAN[1] + _SPREAD * normal(random)
    angles, speeds = np.full(PARTICLES, swing.MEAN[0]), swing.MEAN[1] + _SPREAD * random.standard_normal(PARTICLES)
    logs, weights, sines = np.zeros(PARTICLES), np.empty(PARTICLES), np.empty(PARTICLES)
    of_delta = of_omega = swing.NO_SCORE
    for _ in range(swing.STEPS):
        sine = math.sin(delta)
        sample = observed(sine, normal(random))
        delta, omega = truth_step(delta, omega, sine, normal(random), normal(random))
        peak, mass, square = -1e300, 0.0, 0.0
        for i in range(PARTICLES):
            sines[i] = math.sin(angles[i])
            logs[i] -= (sample - swing.POWER * sines[i]) ** 2 * (0.5 / swing.NOISE)
            peak = max(peak, logs[i])
        for i in range(PARTICLES):
            weights[i] = math.exp(logs[i] - peak)
            mass, square = mass + weights[i], square + weights[i] ** 2
        if mass**2 < square * PARTICLES / 2:
            chosen = np.searchsorted(
                np.cumsum(weights)[:-1], (random.random() + np.arange(PARTICLES)) * (mass / PARTICLES)
            )
            angles, speeds, sines = angles[chosen], speeds[chosen], sines[chosen]
            logs[:], weights[:], mass = 0.0, 1.0, float(PARTICLES)
        a = b = aa = bb = 0.0
        for i in range(PARTICLES):
            x, v = truth_step(angles[i], speeds[i], sines[i], normal(random), normal(random))
            angles[i], speeds[i], share = x, v, weights[i] / mass
            a, b, aa, bb = a + share * x, b + share * v, aa + share * x * x, bb + share * v * v
        of_delta, of_omega = scored(of_delta, a - delta, aa - a * a), scored(of_omega, b - omega, bb - b * b)
    return of_delta, of_omega


def with_numba(default_generator: bool = False) -> swing.Program:
    normal = scalar_numba.normal_source(default_generator)

    @scalar_numba.parallel
    def simulate(streams: Any, scores: swing.Scores) -> None:
        for thread in numba.prange(len(streams)):
            for index in range(thread, len(scores), len(streams)):
                scores[index, 0, 0], scores[index, 0, 1] = _one_realization(streams[np.int64(thread)], normal)

    def run(realizations: int) -> swing.Scores:
        scores = np.empty((realizations, 1, 2, len(swing.STATISTICS)))
        simulate(scalar_numba.generators(), scores)
        return scores * swing.TO_MEANS

    return run


def _batch(count: int, seed: int) -> swing.Scores:
    """Arrays are [realization, particle], and the truth is column 0."""
    random, score = np.random.Generator(np.random.SFC64(seed)), swing.scorer(np.maximum)
    angles = np.full((count, 1 + PARTICLES), swing.MEAN[0])
    speeds, logs = random.normal(swing.MEAN[1], _SPREAD, angles.shape), np.zeros((count, PARTICLES))
    scores: list[Any] = [swing.NO_SCORE] * 2
    for _ in range(swing.STEPS):
        sines = np.sin(angles)
        samples = swing.observed(sines[:, :1], random.standard_normal((count, 1)))
        logs -= (samples - swing.POWER * sines[:, 1:]) ** 2 * (0.5 / swing.NOISE)
        weights = np.exp(logs - logs.max(axis=1, keepdims=True))
        weights /= weights.sum(axis=1, keepdims=True)
        for row in np.flatnonzero(np.vecdot(weights, weights) > 2 / PARTICLES):
            chosen = 1 + np.searchsorted(
                weights[row, :-1].cumsum(), (random.random() + np.arange(PARTICLES)) / PARTICLES
            )
            for values in (angles, speeds, sines):
                values[row, 1:] = values[row, chosen]
            logs[row], weights[row] = 0.0, 1 / PARTICLES
        angles, speeds = swing.truth_step(angles, speeds, sines, *random.standard_normal((2, *angles.shape)))
        for state, values in enumerate((angles, speeds)):
            mean = np.vecdot(weights, values[:, 1:])
            scores[state] = score(scores[state], mean - values[:, 0], np.vecdot(weights, values[:, 1:] ** 2) - mean**2)
    return np.moveaxis(np.array(scores), -1, 0)[:, None] * swing.TO_MEANS


with_numpy = in_batches(_batch, 8)
