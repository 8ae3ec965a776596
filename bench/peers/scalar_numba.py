"""One realization at a time under prange, with fast maths and a ziggurat SFC64 generator for each thread."""

import math
from typing import Any

import numba
import numpy as np

from bench.peers import lifted, swing

inlined = numba.njit(fastmath=True, error_model="numpy", forceinline=True)
parallel = numba.njit(fastmath=True, error_model="numpy", parallel=True)
truth_step, observed, scored = inlined(swing.truth_step), inlined(swing.observed), inlined(swing.scorer(max))
ekf_update, ekf_predict = inlined(swing.ekf_update), inlined(swing.ekf_predict)


def generators() -> Any:
    numba.set_num_threads(swing.THREADS)
    return numba.typed.List([np.random.Generator(np.random.SFC64(seed)) for seed in range(swing.THREADS)])


def normal_source(default_generator: bool) -> Any:
    """`default_generator` ignores the thread's own and draws from np.random, as most Numba code does."""
    return inlined((lambda _: np.random.standard_normal()) if default_generator else lambda own: own.standard_normal())


def program(with_carleman: bool, default_generator: bool = False) -> swing.Program:
    normal = normal_source(default_generator)
    carleman_step, (first, second) = inlined(lifted.straight_step()), lifted.VARIANCES

    @parallel
    def simulate(streams: Any, scores: swing.Scores) -> None:
        for thread in numba.prange(len(streams)):
            random = streams[np.int64(thread)]
            for index in range(thread, len(scores), len(streams)):
                delta, omega = swing.MEAN[0], swing.MEAN[1] + swing.SPEED_VARIANCE**0.5 * normal(random)
                ekf, carleman = swing.EKF_PRIOR, lifted.PRIOR
                ekf_delta = ekf_omega = carleman_delta = carleman_omega = swing.NO_SCORE
                for _ in range(swing.STEPS):
                    sine = math.sin(delta)
                    sample = observed(sine, normal(random))
                    delta, omega = truth_step(delta, omega, sine, normal(random), normal(random))
                    ekf = ekf_update(ekf, sample, math.sin(ekf[0]), math.cos(ekf[0]))
                    ekf = ekf_predict(ekf, math.sin(ekf[0]), math.cos(ekf[0]))
                    ekf_delta = scored(ekf_delta, ekf[0] - delta, ekf[2])
                    ekf_omega = scored(ekf_omega, ekf[1] - omega, ekf[4])
                    if with_carleman:
                        carleman = carleman_step(carleman, sample)
                        carleman_delta = scored(carleman_delta, carleman[0] - delta, carleman[first])
                        carleman_omega = scored(carleman_omega, carleman[1] - omega, carleman[second])
                scores[index, 0, 0], scores[index, 0, 1] = ekf_delta, ekf_omega
                scores[index, 1, 0], scores[index, 1, 1] = carleman_delta, carleman_omega

    def run(realizations: int) -> swing.Scores:
        scores = np.empty((realizations, 2, 2, len(swing.STATISTICS)))
        simulate(generators(), scores)
        return scores[:, : 1 + with_carleman] * swing.TO_MEANS

    return run
