"""The posterior Cramér-Rao bound, in a form that never inverts the process noise Q, which is mostly singular.

With F and H the Jacobians of a step and of the sensor, and expectations over true paths, from the prior's covariance B:

    S = E[(F - E F)^T Q^+ (F - E F)]        B <- E F (I + B S)^-1 B E F^T + Q
    M = E[H^T R^-1 H]                       B <- (I + B M)^-1 B
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from mcfilter.blocks.gaussian import Gaussian
from mcfilter.blocks.system import System
from mcfilter.compiler.direct import Vectorized
from mcfilter.compiler.stage import Stage
from mcfilter.engine.compiled import CompiledCase
from mcfilter.engine.passes import Chunk, Span, run_pass
from mcfilter.kernels.problem import Problem
from mcfilter.model.dependence import bending_states, pieces_in_states
from mcfilter.model.description import diffusion_fields, positions, reads_state
from mcfilter.model.equations import Equations
from mcfilter.model.symbols import CALLS
from mcfilter.study.case import Case
from mcfilter.study.priors import as_matrix
from mcfilter.study.schema import Truth
from mcfilter.trace.linalg import factored
from mcfilter.trace.types import Floats, Mask, Matrix, Vector

_MOST_STATES, _MOST_STEPS = 14, 200_000
# 256 paths give the bound to about 1%. A small model takes more, as far as so many entries of its Jacobians go.
_FEWEST_PATHS, _MOST_PATHS, _ENTRIES = 256, 4096, 2_000_000
_MOST_POINTS, _POINTS_AT_ONCE = 2_000_000, 2048
_OUTSIDE = 1e-9  # of a Jacobian's size, the part that may lie outside the noise's range by rounding
_WIDEST_ANGLE = 0.6  # variance: a normal error then passes half a turn once in 20,000 times


class NoBound(Exception):
    """Says why."""


def _objection(case: Case, problem: Problem, steps: int) -> str | None:
    model = case.model
    if reads_state(model, *diffusion_fields(model)):
        return "the process noise depends on the state"
    if case.truth != Truth(substeps=case.truth.substeps) or not all(event.known for event in case.settings.events):
        return "the truth is not the filters' own model"
    if not case.is_drawn_from_prior:
        return "the truth's start, or an estimated parameter, is not drawn from the prior"
    if problem.has_exact_sensors:
        return "a sensor has no noise"
    if model.inputs:
        return "the model has inputs"
    if model.modes or model.laws or problem.frame["present"]:
        return "it is worked out for one mode, and Gaussian sensors that all have every sample"
    if problem.states > _MOST_STATES or steps > _MOST_STEPS:
        return f"it is worked out for at most {_MOST_STATES} states and {_MOST_STEPS:,} steps"
    if any(block.expression.has(CALLS["sign"]) for block in (*model.motion, *model.sensors)) or pieces_in_states(
        model, model.motion, model.sensors
    ) - {"interp"}:
        return "the model is not continuous in its state"
    if len(model.sensor_noise) > 1 and reads_state(model, *model.sensor_noise):
        return "a matrix of sensor noise depends on the state"
    return None


@lru_cache(maxsize=16)
def _terms(problem: Problem) -> Vectorized:
    """At a state, time and step length: F, Q, the drift's Jacobian, G G^T, and the information in a sample."""

    def terms(stage: Stage, state: Vector, timing: Vector) -> list[Matrix]:
        model, size, (time, dt) = problem.model, problem.states, timing
        equations = Equations(model, problem.filters.read_parameters(stage))
        system = System(equations, problem.scheme_at(time, dt, model), problem.continuous, sample_time=dt)
        step, intensity = system.step(Gaussian(state, np.zeros((size, size)))), system.intensity(state)
        seen = factored(system.sample_noise(state)).whitened(system.linearized_observation(state).jacobian)
        information = seen.T @ seen
        if system.has_varying_sensor_noise:
            variances, slopes = equations.linearized_field(model.sensor_noise[0], state, time)
            information = information + (slopes.T / variances) @ (slopes / variances[:, None]) * 0.5
        drift = system.linearized_drift(state, time).jacobian
        return [
            step.jacobian,
            step.noise,
            drift,
            np.zeros((size, size)) if intensity is None else intensity,
            information,
        ]

    return Vectorized(terms, (problem.states,), (2,))


def _spread_of_slopes(jacobians: Floats, intensity: Floats, scales: Floats) -> Floats:
    """E[(J - E J)^T (G G^T)^+ (J - E J)] at each time, from [time, path, row, column]."""
    deviation = np.sqrt(np.einsum("tii->ti", intensity))
    unit = np.where(deviation > 0, deviation, 1.0)[:, :, None]
    values, vectors = np.linalg.eigh(intensity / (unit * unit.swapaxes(1, 2)))
    varying = (jacobians - jacobians[:, :1]).transpose(0, 2, 3, 1) / unit[..., None]
    varying -= varying.mean(-1, keepdims=True)
    turned = (vectors.swapaxes(1, 2) @ varying.reshape(*varying.shape[:2], -1)).reshape(varying.shape)
    squares, is_driven = turned @ turned.swapaxes(2, 3) / jacobians.shape[1], values > 1e-12
    sizes = np.einsum("trcc,c->tr", squares, scales**2)
    if varying[deviation == 0].any() or (sizes * ~is_driven > _OUTSIDE * sizes.sum(1, keepdims=True)).any():
        raise NoBound("the drift is nonlinear in a direction that the noise does not drive")
    return np.einsum("tr,trcd->tcd", is_driven / np.where(is_driven, values, 1.0), squares)


def posterior_bound(compiled: CompiledCase) -> Floats:
    """[record, state]. Raises NoBound where the model does not admit one."""
    case, problem, steps = compiled.case, compiled.problem, compiled.schedule.steps
    if objection := _objection(case, problem, steps):
        raise NoBound(objection)
    count = min(
        _MOST_PATHS, max(_FEWEST_PATHS, _ENTRIES // (steps * problem.states**2)), max(64, _MOST_POINTS // steps)
    )
    count = count if bending_states(case.model) else 1
    every_step = case.settings.model_copy(update={"record_interval": case.settings.duration / (4 * steps)})
    simulated = CompiledCase(replace(case, settings=every_step), truth_only=True)
    segments, epochs = simulated.schedule.segments[1:], case.epochs(known_only=True)
    first = run_pass(simulated, [], Span(0, min(count, 32)), min(count, 32))
    rows = [problem.filters.row(*epoch, case.prior) for epoch in epochs]
    epoch_of = np.maximum.accumulate(np.maximum(segments["epoch"], 0))
    timing = np.column_stack([segments["end"], np.append(segments["dt"][1:], segments["dt"][-1])])
    scales = np.mean(np.abs(first.path_frames[..., problem.frame["truth"]]), axis=(0, 1))

    def expectations(chunk: Chunk) -> list[Floats]:
        if chunk.lost.any():
            raise NoBound("some truths are lost")
        paths, parts = chunk.path_frames[..., problem.frame["truth"]].swapaxes(0, 1), []
        cuts = np.union1d(
            np.arange(0, steps + 1, max(1, _POINTS_AT_ONCE // paths.shape[1])), np.flatnonzero(np.diff(epoch_of)) + 1
        )
        for begin, stop in zip(cuts, [*cuts[1:], steps + 1], strict=True):
            states, clocks = (
                paths[begin:stop].reshape(-1, problem.states),
                np.repeat(timing[begin:stop], paths.shape[1], 0),
            )
            found = _terms(problem)(states, clocks, constants=rows[epoch_of[begin]])
            step, noise, jacobians, intensity, information = (
                each.reshape(stop - begin, -1, *each.shape[1:]) for each in found
            )
            if not all(np.isfinite(each).all() for each in found):
                raise NoBound("the model has no finite slope on some true paths")
            spread = _spread_of_slopes(jacobians, intensity[:, 0], scales)
            parts.append([step.mean(1), noise.mean(1), spread, information.mean(1)])
        return [np.concatenate(each) for each in zip(*parts, strict=True)]

    terms = expectations(first)  # a model that admits no bound mostly shows it here, at little cost
    if count > 32:
        terms = expectations(run_pass(simulated, [], Span(0, count), count))
    terms[2] = terms[2] * (1.0 if case.model.is_discrete else timing[:, 1, None, None])
    variances = _recursion(case, segments["sample"] >= 0, *terms)
    if (variances[:, positions(case.model, case.model.angles)] > _WIDEST_ANGLE).any():
        raise NoBound("an angle is so uncertain that its error wraps, which the bound does not allow for")
    recorded = compiled.schedule.segments
    return variances[np.cumsum(recorded["steps"])[recorded["record"] >= 0]]


def _recursion(
    case: Case, is_sampled: Mask, step: Floats, noise: Floats, spread: Floats, information: Floats
) -> Floats:
    bound, unit = as_matrix(case.prior.covariance), np.eye(len(case.prior.mean))
    variances, is_curved = np.empty((len(step), len(unit))), spread.any()
    for at in range(len(step)):
        if is_sampled[at]:
            bound = np.linalg.solve(unit + bound @ information[at], bound)
        variances[at] = bound.diagonal()
        # A continuous sensor is read at a step's start, after that time has been recorded.
        if case.continuous or is_curved:
            bound = np.linalg.solve(unit + bound @ (spread[at] + information[at] * case.continuous), bound)
        bound = step[at] @ bound @ step[at].T + noise[at]
    return variances
