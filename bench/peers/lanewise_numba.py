"""Numba as an expert writes it: an inner loop over realizations, with a polynomial sine, so that it vectorizes."""

import math
from typing import Any

import numba
import numpy as np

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


def _accessors(first: int, count: int, lanes: int) -> tuple[Any, Any]:
    """To read and write a lane's variables as a tuple. They are written out, since a loop would not vectorize."""
    cells, made = "".join(f"memory[{(first + at) * lanes} + lane], " for at in range(count)), dict[str, Any]()
    exec(f"def read(memory, lane): return {cells}\ndef write(memory, lane, values): {cells} = values", made)
    return inlined(made["read"]), inlined(made["write"])


def _judge(first: int, lanes: int) -> Any:
    read, write = _accessors(first, len(swing.NO_SCORE), lanes)
    return inlined(
        lambda memory, lane, error, variance: write(memory, lane, _scored(read(memory, lane), error, variance))
    )


def program(with_carleman: bool, lanes: int) -> swing.Program:
    """One flat array holds every variable at a constant offset, which shows the compiler that none overlap."""
    carleman_step, (first, second) = inlined(lifted.straight_step()), lifted.VARIANCES
    start = np.repeat([*swing.MEAN, *swing.EKF_PRIOR, *swing.NO_SCORE * 4, *lifted.PRIOR, 0.0, 0.0, 0.0], lanes)
    normals = _LIFTED + len(lifted.PRIOR)

    (truth, set_truth), (belief_of_ekf, set_ekf), (belief_of_lift, set_lift), (drawn, set_drawn) = (
        _accessors(*place, lanes) for place in ((0, 2), (_EKF, 5), (_LIFTED, len(lifted.PRIOR)), (normals, 3))
    )
    ekf_delta, ekf_omega, lift_delta, lift_omega = (_judge(_SCORES + 5 * which, lanes) for which in range(4))

    @numba.njit(fastmath=True, error_model="numpy")
    def step(memory: Any) -> None:
        for lane in range(lanes):
            (delta, omega), (sensed, kick, other_kick) = truth(memory, lane), drawn(memory, lane)
            sine = _sine_and_cosine(delta)[0]
            set_truth(memory, lane, truth_step(delta, omega, sine, kick, other_kick))
            set_drawn(memory, lane, (observed(sine, sensed), kick, other_kick))
        for lane in range(lanes):
            (delta, omega), ekf = truth(memory, lane), belief_of_ekf(memory, lane)
            sine, cosine = _sine_and_cosine(ekf[0])
            ekf = ekf_update(ekf, drawn(memory, lane)[0], sine, cosine)
            sine, cosine = _sine_and_cosine(ekf[0])
            ekf = ekf_predict(ekf, sine, cosine)
            set_ekf(memory, lane, ekf)
            ekf_delta(memory, lane, ekf[0] - delta, ekf[2])
            ekf_omega(memory, lane, ekf[1] - omega, ekf[4])
        for lane in range(lanes * with_carleman):
            delta, omega = truth(memory, lane)
            belief = carleman_step(belief_of_lift(memory, lane), drawn(memory, lane)[0])
            set_lift(memory, lane, belief)
            lift_delta(memory, lane, belief[0] - delta, belief[first])
            lift_omega(memory, lane, belief[1] - omega, belief[second])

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
