"""How far a prior's variance lies above its sensors', which decides how a filter must hold its covariance."""

import math
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mcfilter.blocks.interface import MAX_COVARIANCE_STATES
from mcfilter.blocks.schemes import Euler, Transition
from mcfilter.blocks.system import System
from mcfilter.model.dependence import bending_states
from mcfilter.model.derived import in_each_mode
from mcfilter.model.description import Description, reads_state, sensor_count
from mcfilter.model.equations import Equations
from mcfilter.model.indexed import operation_count
from mcfilter.model.symbols import ROW, Field, names_in
from mcfilter.study.case import Case
from mcfilter.study.priors import lowest_eigenvalue, variances_of
from mcfilter.trace.types import Floats, Matrix, Vector

# A covariance loses about this ratio times 1e-16 of its small variances to rounding.
NEEDS_ROOTS, DOUBTFUL, BEYOND_ROOTS = 1e9, 1e12, 1e26
_SINGULAR = 1e-13  # the least eigenvalue of a matrix of correlations
_NUDGE = 1e-4
_PROBES = 8
_FEW_STEPS = 4
_MOST_WORK = 5000


class Sharpness(NamedTuple):
    """The largest ratio of what is left open in a sensor to that sensor's noise."""

    at_first: float  # by the prior, over the first few steps
    after_gaps: float  # by the prior and the noise, once the model as linearized at the prior has crossed a gap


def _changes(equations: Equations, field: Field, mean: Vector, time: float, offsets: Matrix) -> Matrix:
    """For each row of offsets, by a nudge that is small beside the mean, so that a vague prior stays in range."""
    reach = np.max(np.abs(offsets) / np.where(mean != 0, np.abs(mean), np.inf), axis=1, initial=1.0, keepdims=True)
    nudges = _NUDGE / reach * offsets
    above, below = np.split(equations.numbers_at(field, np.vstack([mean + nudges, mean - nudges]), time), 2)
    return (above - below) * reach / (2 * _NUDGE)


def jacobian_at_prior(case: Case, field: Field) -> Matrix:
    equations, mean, deviations = case.equations(), case.prior.mean, np.sqrt(variances_of(case.prior))
    units = np.where(deviations > 0, deviations, np.where(mean != 0, np.abs(mean), 1.0))
    with np.errstate(all="ignore"):
        return _changes(equations, field, mean, case.start, np.diag(units)).T / units


def across(F: Matrix, Q: Matrix, P: Matrix, steps: int) -> Matrix:
    """P <- F P F^T + Q so many times, by squaring."""
    while steps:
        P = F @ P @ F.T + Q if steps % 2 else P
        F, Q, steps = F @ F, F @ Q @ F.T + Q, steps // 2
    return P


def linear_step(case: Case) -> tuple[Matrix, Matrix]:
    """F and Q of one step, for the model as linearized at the prior.

    A drift takes the trapezoidal step, which lets no stable or oscillating mode grow.
    """
    model, dt = case.model, case.settings.dt
    system = System(case.equations(), (Transition if model.is_discrete else Euler)(case.start, dt), case.continuous)
    J, intensity = jacobian_at_prior(case, model.motion), system.intensity(case.prior.mean)
    unit = np.eye(len(J))
    F = J if model.is_discrete else np.linalg.solve(unit - J * dt / 2, unit + J * dt / 2)
    Q = 0 * unit if intensity is None else intensity * system.scheme.noise_time
    return np.asarray(F, float), np.asarray(Q, float)


def _after_gaps(case: Case) -> Vector:
    """The variance of each sensor's value."""
    longest = max(case.first_sample - case.start, case.recording.longest_gap if case.recording else 0.0)
    H = jacobian_at_prior(case, case.model.sensors)
    P = across(*linear_step(case), np.diag(variances_of(case.prior)), math.ceil(longest / case.settings.dt))
    return (H @ P * H).sum(axis=1)


def sensor_noise(case: Case, equations: Equations, time: float | None = None) -> Floats:
    """R at the prior's mean, by default at the start. It is a vector of variances unless it was given as a matrix."""
    when = case.start if time is None else time
    columns = np.array([equations.numbers(field, case.prior.mean, when) for field in case.model.sensor_noise])
    return columns[0] if len(columns) == 1 else columns


@lru_cache(maxsize=64)
def has_exact_sensors(case: Case) -> bool:
    """Whether R is singular, in any epoch or mode. One that follows the state or an input need not stay so."""
    model = case.model
    if reads_state(model, *model.sensor_noise) or names_in(*model.sensor_noise) & set(model.inputs):
        return False
    heard = np.setdiff1d(np.arange(sensor_count(model)), case.silent) if case.silent else slice(None)
    changed = (epoch for epoch, time in enumerate(case.event_times, 1) if case.sets_parameters_at(time))
    for epoch in (0, *changed):
        for equations in in_every_mode(case.equations(epoch)):
            noise = sensor_noise(case, equations, case.first_sample)[heard]
            if noise.ndim == 1 and (noise == 0).any():
                return True
            if noise.ndim == 2 and np.isfinite(noise).all() and lowest_eigenvalue(noise[:, heard]) <= _SINGULAR:
                return True
    return False


def in_every_mode(equations: Equations) -> list[Equations]:
    """These equations, and then those of each mode."""
    parameters = equations.parameters
    switched = {name: parameters[in_each_mode(name)] for name in parameters if in_each_mode(name) in parameters}
    modes = range(equations.model.modes)
    return [equations, *(equations.changed({name: each[mode] for name, each in switched.items()}) for mode in modes)]


def _is_worth_linearizing(model: Description) -> bool:
    """A large network's Jacobian takes many seconds here, and says little of a gap unless the model is linear."""
    work = len(model.states) * sum(operation_count(block.expression, ROW) for block in (*model.motion, *model.sensors))
    return work <= _MOST_WORK or not bending_states(model)


@lru_cache(maxsize=64)
def sharpness(case: Case) -> Sharpness:
    model, mean, dt, equations = case.model, case.prior.mean, case.settings.dt, case.equations()
    signs = (
        np.eye(len(mean)) if len(mean) <= _PROBES else np.random.default_rng(0).choice([-1, 1], (_PROBES, len(mean)))
    )
    noise = sensor_noise(case, equations)
    noise = (noise if noise.ndim == 1 else noise.diagonal()) / (dt if case.continuous else 1)
    at_first, after_gaps = [0.0], [0.0]
    with np.errstate(all="ignore"):
        offsets = signs * np.sqrt(variances_of(case.prior))
        for _ in range(min(len(mean), _FEW_STEPS)):
            at_first += (_changes(equations, model.sensors, mean, case.start, offsets) ** 2 / noise).ravel().tolist()
            moved = _changes(equations, model.motion, mean, case.start, offsets)
            offsets = moved if model.is_discrete else offsets + moved * dt
        if len(mean) <= MAX_COVARIANCE_STATES and _is_worth_linearizing(case.model):
            with suppress(np.linalg.LinAlgError):
                after_gaps += (_after_gaps(case) / noise).tolist()
    return Sharpness(*(max(filter(math.isfinite, ratios)) for ratios in (at_first, after_gaps)))


def needs_roots(case: Case) -> bool:
    return max(sharpness(case)) > NEEDS_ROOTS or has_exact_sensors(case)
