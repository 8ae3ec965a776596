"""One realization of the truth, with its samples and its measured inputs."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.stats import norm

from mcfilter.verifying.generated.plain.laws import count
from mcfilter.verifying.generated.plain.problem import Problem, advanced, picked
from mcfilter.verifying.generated.plain.streams import Stream
from mcfilter.verifying.generated.plain.terms import Names, Values, root, stacked


class Realization(NamedTuple):
    """Each array has a row for the start, and for the end of every step."""

    number: int
    truth: Values
    samples: Values  # NaN where there is none; a continuous one lies at the end of its step
    inputs: Values  # as measured, after any event
    inputs_before: Values  # and before it
    slipped: bool


def _names(problem: Problem, state: Values, time: float, done: int) -> Names:
    names = {**problem.parameters_after(done, is_truth=True), "t": time}
    names |= dict(zip(problem.equations.states, state, strict=True))
    of_inputs = names
    if problem.is_stepwise:  # only its time is held, so an event that sets one of its parameters acts at once
        of_inputs = names | {"t": problem.time(done - done % problem.steps_per_reading)}
    return {**names, **{name: value.value(of_inputs) for name, (value, _) in problem.inputs.items()}}


def _variates(problem: Problem, normal: Values, other: Values) -> Values:
    law, square = problem.sensor_law, normal**2 + other**2
    if problem.sensor_kind == "student":
        return normal * np.sqrt(law["dof"] * np.expm1(square / law["dof"]) / square)
    if problem.sensor_kind == "laplace":
        return np.sign(normal) * square / 2
    if problem.sensor_kind == "outliers":
        return np.where(norm.cdf(other) < law["share"], law["scale"] * normal, normal)
    return normal


def _sample(problem: Problem, names: Names, variates: Values) -> Values:
    equations, scalar = problem.equations, np.zeros(())
    noise = np.array([stacked(row, names, scalar) for row in equations.sensor_noise])
    return stacked(equations.sensors, names, scalar) + root(noise) @ variates


def _by_its_law(problem: Problem, names: Names, stream: Stream, normal: Values, other: Values) -> float:
    law, mean = problem.last_law, float(problem.equations.sensors[-1].value(names))
    assert law is not None
    if law.kind not in ("student", "laplace"):
        return count(law, stream, mean)
    [variate] = _variates(replace(problem, sensor_kind=law.kind, sensor_law={"dof": law.shape}), normal, other)
    return float(mean + np.sqrt(law.scale.value(names)) * variate)


def _step(problem: Problem, state: Values, time: float, done: int, normals: Values) -> Values:
    equations, dt, names = problem.equations, problem.dt / problem.truth_substeps, _names(problem, state, time, done)
    if equations.noise is not None:
        kick = stacked(equations.noise, names, state[0]) * normals
    else:
        kick = sum(stacked(own, names, state[0]) * z for own, z in zip(equations.columns, normals, strict=True))  # type: ignore[assignment]

    def rate(at: Values, share: float) -> Values:
        return stacked(equations.motion, _names(problem, at, time + share * dt, done), at[0])

    return advanced(problem.scheme, rate, state, dt, kick * np.sqrt(problem.noise_time / problem.truth_substeps))


def simulated(problem: Problem, number: int, purpose: str = "truth") -> Realization:
    equations, steps, substeps = problem.equations, problem.steps, problem.truth_substeps
    start, process, sensor, tails, meter, losses, chain, counts = (
        Stream(problem.seed, purpose, number, index) for index in range(8)
    )
    mode = picked(problem.modes.prior, chain.uniform()) if problem.modes else 0
    problem = problem.in_mode(mode)
    size, sensors, is_continuous = len(equations.states), len(equations.sensors), not problem.steps_per_sample

    def white(stream: Stream, count: int) -> Values:
        shape = (steps, substeps, problem.noise_substeps, count)
        return stream.normals(int(np.prod(shape))).reshape(shape).sum(axis=2) / np.sqrt(problem.noise_substeps)

    def exact_inputs(state: Values, step: int, done: int) -> Values:
        return np.array([_names(problem, state, problem.time(step), done)[name] for name in problem.inputs], float)

    kicks = white(process, size if equations.noise is not None else len(equations.columns))
    hiss = white(sensor, sensors * is_continuous) / np.sqrt(problem.dt / substeps)
    truth, samples = np.zeros((steps + 1, len(problem.states))), np.full((steps + 1, sensors), np.nan)
    inputs, before = np.full((2, steps + 1, len(problem.inputs)), np.nan)
    state, peak = problem.true_mean + root(problem.true_covariance) @ start.normals(size), 0.0
    for step in range(steps + 1):
        visited, heard = [state], []
        for substep in range(substeps if step else 0):
            time = problem.time(step - 1 + substep / substeps)
            if is_continuous:
                heard.append(_sample(problem, _names(problem, state, time, step - 1), hiss[step - 1, substep]))
            if problem.modes:
                mode = picked(problem.switching(problem.dt / substeps)[mode], chain.uniform())
                problem = problem.in_mode(mode)
            visited.append(state := _step(problem, state, time, step - 1, kicks[step - 1, substep]))
        unjumped, state = state, state + problem.jump(step, is_truth=True)
        names = _names(problem, state, problem.time(step), step)
        if heard:
            samples[step] = np.mean(heard, axis=0)
        elif problem.is_sampled(step):
            draws = sensor.normals(sensors), tails.normals(sensors)
            samples[step] = _sample(problem, names, _variates(problem, *draws))
            if problem.last_law:
                samples[step, -1] = _by_its_law(problem, names, counts, *(own[-1:] for own in draws))
            is_lost = np.array([losses.uniform() < problem.missing for _ in range(sensors)])
            samples[step, is_lost | (step % np.array(problem.sensor_every or [1]) > 0)] = np.nan
        if is_continuous or problem.is_sampled(step) or not step % (problem.input_every or steps + 1):
            error = meter.normals(len(problem.inputs)) * np.sqrt([noise for _, noise in problem.inputs.values()])
            inputs[step] = exact_inputs(state, step, step) + error
            before[step] = exact_inputs(unjumped, step, step - 1) + error if is_continuous else inputs[step]
        truth[step] = [names[name] for name in problem.states]  # type: ignore[assignment]
        for point in (*visited, state):
            peak = np.abs(stacked(equations.slips, _names(problem, point, 0.0, step), point[0])).max(initial=peak)
    return Realization(number, truth, samples, inputs, before, peak > np.pi)
