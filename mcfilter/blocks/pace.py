"""How often a mixture reshapes: at a pace set by the model, so that a shorter step changes none of its choices."""

import math

import numpy as np

from mcfilter.blocks.interface import Situation
from mcfilter.blocks.schemes import Euler
from mcfilter.blocks.system import System
from mcfilter.model.description import sensor_count
from mcfilter.trace.types import Integers, Vector

_TURN = 0.08  # of the fastest mode between two reshapings, in rad


def _fastest_rate(system: System, state: Vector, heard: Integers) -> float:
    """Of the drift; and under a continuous sensor, of the Kalman-Bucy filter, whose poles are the Hamiltonian's."""
    drift = system.linearized_drift(state, system.time).jacobian
    matrices = [drift]
    if system.continuous and (intensity := system.intensity(state)) is not None:
        slope = system.linearized_observation(state).jacobian[heard]
        noise = system.observation_noise(state)[np.ix_(heard, heard)]
        matrices.append(np.block([[drift, intensity], [slope.T @ np.linalg.solve(noise, slope), -drift.T]]))
    return max((np.abs(np.linalg.eigvals(each)).max() for each in matrices if np.isfinite(each).all()), default=0.0)


def reshaping_interval(situation: Situation) -> float:
    """A power of two times the step, so that halving the step leaves the instants where they were."""
    equations, mean, start, continuous, _ = situation
    system = System(equations, Euler(start, 1.0), continuous)
    reach = np.sqrt(situation.prior_covariance.diagonal())
    heard = np.setdiff1d(np.arange(sensor_count(equations.model)), situation.silent)
    with np.errstate(all="ignore"):
        rate = max(_fastest_rate(system, mean + side * reach, heard) for side in (0, 1, -1))
    return situation.dt * 2.0 ** round(math.log2(_TURN / max(rate * situation.dt, 1e-9)))
