"""Drawing what a study may add to its sensors and its truth: rates, losses, held inputs, laws and modes."""

from dataclasses import replace

import numpy as np

from mcfilter.study.source import Keys
from mcfilter.verifying.generated.choices import Choices
from mcfilter.verifying.generated.models import DrawnModel
from mcfilter.verifying.generated.plain.problem import Law, Modes, Problem
from mcfilter.verifying.generated.plain.terms import call


def _with_law(form: Choices, problem: Problem, model: DrawnModel) -> DrawnModel:
    """For the last sensor. A count's mean is made positive."""
    equations, table = problem.equations, dict(model.short_table)
    sensor, stated, shape = equations.sensors[-1], equations.sensor_noise[-1][-1], form.pick(3.0, 9.0)
    mean, share = call("norm", sensor) * form.pick(0.5, 30.0), call("bump", sensor) * 0.9
    kind, keys, equations.sensors[-1], equations.sensor_noise[-1][-1] = form.pick(
        ("student", {"dof": shape}, sensor, stated * (shape / (shape - 2))),
        ("laplace", {}, sensor, stated * 2.0),
        ("poisson", {}, mean, mean),
        ("negative-binomial", {"size": shape}, mean, mean + mean * mean / shape),
        ("binomial", {"trials": shape}, share * shape, (share - share * share) * shape),
    )
    problem.last_law = Law(kind, shape, stated)
    table["observation"] = [own.text for own in equations.sensors]
    table["sensor"] = [{}] * (len(equations.sensors) - 1) + [{"kind": kind, **keys}]
    return replace(model, short_table=table, is_linear=False, is_closed=False)


def with_signals(form: Choices, problem: Problem, model: DrawnModel) -> tuple[DrawnModel, Keys]:
    """Changes the problem in place, and gives the keys to merge into its study."""
    keys: Keys = {"observations": {}, "inputs": {}}
    each, sensors = problem.steps_per_sample, len(problem.equations.sensors)
    if each and sensors > 1 and not model.is_ring and form.chance(0.3):
        problem.sensor_every = [each, *(each * form.whole(1, 3) for _ in range(sensors - 1))]
        keys["observations"]["interval"] = [steps * problem.dt for steps in problem.sensor_every]
    if each and form.chance(0.2):
        keys["observations"]["missing"] = problem.missing = 0.2
    if problem.inputs and (each or not problem.events) and form.chance(0.6):
        problem.input_every, problem.is_held = form.pick(0, 1, 2, 3), form.chance(0.5)
        own = {"hold": problem.is_held} | (
            {"interval": problem.input_every * problem.dt} if problem.input_every else {}
        )
        keys["inputs"] = dict.fromkeys(problem.inputs, own)
    is_plain = (
        each and problem.sensor_kind == "gaussian" and not (problem.inputs or problem.equations.angles or model.is_ring)
    )
    if is_plain and not isinstance(model.short_table["observation_noise"][0], list) and form.chance(0.5):
        model = _with_law(form, problem, model)
    if not (problem.true_parameters or model.is_ring) and form.chance(0.25):
        count = form.whole(2, 3)
        chances = np.array([[form.real(0.1, 1) for _ in range(count)] for _ in range(count + 1)])
        chances /= chances.sum(axis=1, keepdims=True)
        values = {name: [problem.parameters[name] * form.real(0.5, 1.4) for _ in range(count)] for name in "ar"}
        problem.modes = Modes(
            values, (chances[1:] * (1 if problem.scheme == "transition" else 20)).tolist(), chances[0].tolist()
        )
        keys["modes"] = problem.modes._asdict()
    return model, keys
