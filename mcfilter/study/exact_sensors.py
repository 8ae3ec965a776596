"""Sensors that have no noise. Kalman's update takes them wherever the innovations' covariance is regular."""

import math

import numpy as np

from mcfilter.blocks.interface import MAX_COVARIANCE_STATES
from mcfilter.errors import InputError
from mcfilter.model.dependence import bending_states
from mcfilter.model.description import depends_on_time, observation_names
from mcfilter.study.case import Case
from mcfilter.study.conditioning import across, has_exact_sensors, jacobian_at_prior, linear_step, sensor_noise
from mcfilter.study.priors import as_matrix

_SINGULAR = 1e-13  # of an innovation's variance, beside what that would be had there been no earlier sample
_MOST_SAMPLES = 16


def check_exact_sensors(case: Case) -> None:
    if not has_exact_sensors(case):
        return
    if case.continuous:
        raise InputError(
            "a continuous sensor needs noise: its variance must be positive, and a matrix positive definite. For one "
            'that is exact, use observations.kind = "sampled"'
        )
    for spec, filter_ in case.filters.items():
        if filter_.is_ranked and (filter_.ensemble_size or filter_.traits().members):
            raise InputError(
                f"a sensor has no noise, and {spec} weighs its particles or members by that noise, so its variance "
                "must be positive. Give it a small one, or use a Kalman filter such as ekf or ukf"
            )
    if (sensor := _sensor_with_singular_innovation(case)) is not None:
        raise InputError(
            f"the sensor {observation_names(case.own_model)[sensor]} has no noise of its own, and its value is known "
            "before it is read, so the innovations' covariance is singular. Its variance must be positive, or else the "
            "prior and the process noise must leave it uncertain"
        )


def _sensor_with_singular_innovation(case: Case) -> int | None:
    """By Kalman's recursion over the first few samples, for a linear model whose sensors all have each of them.

    In any other model a singular covariance shows as a divergence.
    """
    model, dt = case.model, case.settings.dt
    is_uneven = len(case.sensor_intervals) > 1 or case.silent or model.modes or case.event_times
    if is_uneven or len(model.states) > MAX_COVARIANCE_STATES or bending_states(model) or depends_on_time(model):
        return None
    F, Q = linear_step(case)
    H, R = jacobian_at_prior(case, model.sensors), as_matrix(sensor_noise(case, case.equations()))
    P = as_matrix(case.prior.covariance)
    if P.any() and Q.any():  # the rank does not depend on the prior's size, but rounding does
        P = P * (np.trace(Q) / np.trace(P))
    steps = math.ceil((case.first_sample - case.start) / dt)
    unseen = P
    for _ in range(min(len(P) + 1, _MOST_SAMPLES)):
        P, unseen = across(F, Q, P, steps), across(F, Q, unseen, steps)
        scales = np.sqrt((H @ unseen @ H.T + R).diagonal())
        if not np.isfinite(scales).all():
            return None
        S = H @ P @ H.T + R
        if not scales.all():
            return int(scales.argmin())
        values, vectors = np.linalg.eigh(S / np.outer(scales, scales))
        if values[0] < _SINGULAR and not _is_noisy_along(
            vectors[:, 0] / scales, H @ across(F, Q, 0 * Q, steps) @ H.T + R
        ):
            return int(np.abs(vectors[:, 0]).argmax())
        P = P - P @ H.T @ np.linalg.solve(S, H @ P)
        steps = math.ceil(case.sample_interval / dt)
    return None


def _is_noisy_along(direction: np.ndarray, fresh: np.ndarray) -> bool:
    """Whether the noise since the last sample, whose covariance in the sensors is `fresh`, reaches this combination."""
    weights = np.where(np.abs(direction) > 1e-6 * np.abs(direction).max(), direction, 0.0)
    return bool(weights @ fresh @ weights > _SINGULAR * (weights**2 @ fresh.diagonal()))
