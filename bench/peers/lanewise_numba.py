"""Numba as an expert writes it: an inner loop over realizations, with a polynomial sine, so that it vectorizes."""

import math
from typing import Any

import numba
import numpy as np
from numba.cpython.unsafe.tuple import tuple_setitem

from bench.peers import lifted, swing
from bench.peers.scalar_numba import ekf_predict, ekf_update, generators, inlined, observed, parallel, truth_step

# Taylor's terms, highest first, which reach double precision up to a quarter turn.
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in reversed(range(11)))
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in reversed(range(11)))
_EKF, _SCORES = 2, 2 + len(swing.EKF_PRIOR)
_LIFTED = _SCORES + 4 * len(swing.STATISTICS)
_scored = inlined(swing.scorer(max))


@inlined
def _sine_and_cosine(angle: float) -> tuple[float, float]:
    half_turns = np.rint(angle * (1 / math.pi))
    rest = angle - math.pi * half_turns
    sign, sine, cosine = 1 - 2 * (half_turns - 2 * np.floor(0.5 * half_turns)), 0.0, 0.0
    for term in _SINE:
        sine = sine * (rest * rest) + term
    for term in _COSINE:
        cosine = cosine * (rest * rest) + term
    return sign * rest * sine, sign * cosine


def program(with_carleman: bool, lanes: int) -> swing.Program:
    """One flat array holds every variable at a constant offset, which shows the compiler that none overlap."""
    carleman_step, (first, second) = inlined(lifted.straight_step()), lifted.VARIANCES
    start = np.repeat([*swing.MEAN, *swing.EKF_PRIOR, *swing.NO_SCORE * 4, *lifted.PRIOR, 0.0, 0.0, 0.0], lanes)
    normals = _LIFTED + len(lifted.PRIOR)

    @inlined
    def read(memory: Any, slot: int, lane: int, like: Any) -> Any:
        for at in range(len(like)):
            like = tuple_setitem(like, at, memory[np.uint64((slot + at) * lanes + lane)])
        return like

    @inlined
    def write(memory: Any, slot: int, lane: int, values: Any) -> None:
        for at in range(len(values)):
            memory[np.uint64((slot + at) * lanes + lane)] = values[at]

    @inlined
    def judge(memory: Any, which: int, lane: int, error: float, variance: float) -> None:
        slot = _SCORES + which * len(swing.NO_SCORE)
        write(memory, slot, lane, _scored(read(memory, slot, lane, swing.NO_SCORE), error, variance))

    @numba.njit(fastmath=True, error_model="numpy")
    def step(memory: Any) -> None:
        for lane in range(lanes):
            delta, omega = read(memory, 0, lane, swing.MEAN)
            sensed, kick, other_kick = read(memory, normals, lane, (0.0, 0.0, 0.0))
            sine = _sine_and_cosine(delta)[0]
            write(memory, 0, lane, truth_step(delta, omega, sine, kick, other_kick))
            write(memory, normals, lane, (observed(sine, sensed),))
        for lane in range(lanes):
            delta, omega = read(memory, 0, lane, swing.MEAN)
            ekf, [sample] = read(memory, _EKF, lane, swing.EKF_PRIOR), read(memory, normals, lane, (0.0,))
            sine, cosine = _sine_and_cosine(ekf[0])
            ekf = ekf_update(ekf, sample, sine, cosine)
            sine, cosine = _sine_and_cosine(ekf[0])
            ekf = ekf_predict(ekf, sine, cosine)
            write(memory, _EKF, lane, ekf)
            judge(memory, 0, lane, ekf[0] - delta, ekf[2])
            judge(memory, 1, lane, ekf[1] - omega, ekf[4])
        for lane in range(lanes * with_carleman):
            delta, omega = read(memory, 0, lane, swing.MEAN)
            belief = carleman_step(read(memory, _LIFTED, lane, lifted.PRIOR), read(memory, normals, lane, (0.0,))[0])
            write(memory, _LIFTED, lane, belief)
            judge(memory, 2, lane, belief[0] - delta, belief[first])
            judge(memory, 3, lane, belief[1] - omega, belief[second])

    @parallel
    def simulate(streams: Any, scores: Any) -> None:
        for thread in numba.prange(len(streams)):
            random = streams[np.int64(thread)]
            for block in range(thread, len(scores), len(streams)):
                memory = start.copy()
                for lane in range(lanes):
                    memory[lanes + lane] += swing.SPEED_VARIANCE**0.5 * random.standard_normal()
                for _ in range(swing.STEPS):
                    for at in range(normals * lanes, len(memory)):
                        memory[np.uint64(at)] = random.standard_normal()
                    step(memory)
                scores[block] = memory[_SCORES * lanes : _LIFTED * lanes]

    def run(realizations: int) -> swing.Scores:
        scores = np.empty((realizations // lanes, (_LIFTED - _SCORES) * lanes))
        simulate(generators(), scores)
        by_lane = np.moveaxis(scores.reshape(len(scores), 2, 2, -1, lanes), -1, 1).reshape(realizations, 2, 2, -1)
        return by_lane[:, : 1 + with_carleman] * swing.TO_MEANS

    return run
