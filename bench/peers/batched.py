"""One step for a whole batch of realizations, in NumPy or JAX as `xp`."""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal

from bench.peers import lifted, swing

Form = Literal["straight", "matrix"] | None  # of the Carleman step, if there is one


def start(xp: Any, form: Form, normal: Any) -> tuple[Any, ...]:
    def filled(values: tuple[float, ...]) -> tuple[Any, ...]:
        return tuple(xp.full(len(normal), value) for value in values)

    delta, omega = filled(swing.MEAN)
    carleman = filled(lifted.PRIOR if form else ())
    scores = tuple(filled(swing.NO_SCORE) for _ in range(4 if form else 2))
    omega = omega + swing.SPEED_VARIANCE**0.5 * normal
    return delta, omega, filled(swing.EKF_PRIOR), xp.stack(carleman) if form == "matrix" else carleman, scores


def stepper(xp: Any, form: Form) -> Callable[[tuple[Any, ...], Any], tuple[Any, ...]]:
    carleman_step = partial(lifted.matrix_step, xp) if form == "matrix" else lifted.straight_step()
    scored = swing.scorer(xp.maximum)

    def step(state: tuple[Any, ...], normals: Any) -> tuple[Any, ...]:
        delta, omega, ekf, carleman, scores = state
        sine = xp.sin(delta)
        sample = swing.observed(sine, normals[0])
        delta, omega = swing.truth_step(delta, omega, sine, normals[1], normals[2])
        ekf = swing.ekf_update(ekf, sample, xp.sin(ekf[0]), xp.cos(ekf[0]))
        ekf = swing.ekf_predict(ekf, xp.sin(ekf[0]), xp.cos(ekf[0]))
        judged = [(ekf[0] - delta, ekf[2]), (ekf[1] - omega, ekf[4])]
        if form:
            carleman = carleman_step(carleman, sample)
            judged += [(carleman[i] - truth, carleman[lifted.VARIANCES[i]]) for i, truth in enumerate((delta, omega))]
        scores = tuple(scored(score, *each) for score, each in zip(scores, judged, strict=True))
        return delta, omega, ekf, carleman, scores

    return step


def finished(xp: Any, state: tuple[Any, ...]) -> Any:
    scores = xp.array(state[-1]).reshape(-1, 2, len(swing.STATISTICS), len(state[0]))
    return xp.moveaxis(scores, -1, 0) * swing.TO_MEANS
