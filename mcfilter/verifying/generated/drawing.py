"""Drawing a small study from a seed, with a value for every key. Neighbouring seeds share their compiled code."""

from dataclasses import dataclass

import numpy as np

from mcfilter.study.overrides import merged
from mcfilter.study.schema import FileKeys
from mcfilter.study.source import Keys
from mcfilter.trace.types import Integers
from mcfilter.verifying.generated.choices import Choices
from mcfilter.verifying.generated.filter_specs import Spec, drawn_specs
from mcfilter.verifying.generated.models import DrawnModel, drawn_model
from mcfilter.verifying.generated.plain.problem import Estimated, Event, Problem
from mcfilter.verifying.generated.plain.terms import Values, call, name
from mcfilter.verifying.generated.signals import with_signals
from mcfilter.verifying.generated.spellings import respelled

VARIANTS = 8  # seeds with one structure, which differ in numbers alone
REALIZATIONS = 4
# The keys that no study is drawn with, and why.
EXCUSED_KEYS = {"benchmark": "only `mcfilter verify` reads it", "truth.model": "an oracle adds it"}
EXCUSED_KEYS |= {"initial.turns_with": "it acts on recordings alone, on which a test turns the phase by a constant"}
EXCUSED_KEYS |= {"simulation_start": "it is `start` for a simulation alone, which a test of fitted studies holds"}
EXCUSED_KEYS |= {"inputs.file": "it needs a file, which a test holds against its expression"}
EXCUSED_KEYS |= {
    f"inputs.{key}": "it says how to read a file, which the readers' tests cover" for key in FileKeys.model_fields
}


@dataclass(frozen=True)
class Drawn:
    seed: int
    keys: Keys
    problem: Problem
    model: DrawnModel
    specs: list[Spec]
    scored: Integers  # the steps that count
    groups: dict[str, list[int]]


def _covariance(form: Choices, numbers: Choices, size: int) -> Values:
    deviations = np.array([numbers.real(0.15, 0.35) for _ in range(size)])
    correlation = form.pick(0.0, 0.4) ** np.abs(np.subtract.outer(range(size), range(size)))
    return correlation * np.outer(deviations, deviations)


def _start(mean: Values, covariance: Values) -> Keys:
    is_diagonal = np.count_nonzero(covariance) <= len(mean)
    spread = {"variances": covariance.diagonal().tolist()} if is_diagonal else {"covariance": covariance.tolist()}
    return {"mean": mean.tolist()} | spread


def _events(form: Choices, numbers: Choices, model: DrawnModel, steps: int, is_estimated: bool) -> list[Event]:
    events = []
    if form.chance(0.4):
        state = form.pick(*model.equations.states)
        events.append(Event(numbers.whole(0, steps), {state: numbers.real(-0.5, 0.5)}, {}, form.chance(0.7)))
    for parameter in ("b", "U")[: 1 + len(model.inputs)]:
        if form.chance(0.3):
            known = form.chance(0.7) and not (is_estimated and parameter == "b")
            events.append(Event(numbers.whole(0, steps), {}, {parameter: numbers.real(0.1, 0.6)}, known))
    return events


def _truth(form: Choices, numbers: Choices, mean: Values, *, is_discrete: bool, is_sampled: bool) -> Keys:
    truth: Keys = {}
    if form.chance(0.2):
        truth["parameters"] = {"a": numbers.real(0.4, 0.9)}
    if form.chance(0.2) and not is_discrete:
        truth["substeps"] = numbers.whole(2, 3)
    if form.chance(0.2):
        truth["initial"] = _start(mean + 0.1, _covariance(form, numbers, len(mean)))
    if form.chance(0.3) and is_sampled:
        laws: list[Keys] = [
            {"kind": "student", "dof": numbers.real(3, 6)},
            {"kind": "laplace"},
            {"kind": "outliers", "share": numbers.real(0.1, 0.4), "scale": numbers.real(2, 5)},
        ]
        truth["sensor"] = form.pick(*laws)
    return truth


def drawn(seed: int) -> Drawn:
    form, numbers = Choices(0, seed // VARIANTS), Choices(1, seed)
    scheme = form.pick("transition", "transition", "euler", "heun", "rk4", "implicit")
    is_discrete = scheme == "transition"
    is_sampled = is_discrete or form.chance(0.65)
    model = drawn_model(form, numbers, is_discrete=is_discrete, is_sampled=is_sampled)
    equations, parameters = model.equations, model.parameters

    steps_per_sample = numbers.whole(1, 3) * is_sampled
    steps, dt = max(steps_per_sample, 1) * numbers.whole(4, 6), numbers.pick(0.025, 0.05) * (10 if is_discrete else 1)
    start = numbers.pick(0.0, -1.0, 2.5)
    mean = np.array([numbers.real(-0.5, 0.5) for _ in equations.states])
    mean[equations.angles] = numbers.real(2.9, 3.1)
    covariance = _covariance(form, numbers, len(mean))
    estimated = {}
    if form.chance(0.25) and not model.is_ring:
        estimated["b"] = Estimated(numbers.real(0.2, 0.5), numbers.real(0.005, 0.02), form.pick(0.0, 0.05))
    feedback = name("t") if model.is_ring else name(equations.states[0])
    signal = form.pick(name("U"), name("U") + call("sin", name("t")) + call("sin", feedback) * 0.3)
    inputs = dict.fromkeys(model.inputs, (signal, numbers.real(0.001, 0.02) * form.chance(0.5)))
    events = _events(form, numbers, model, steps, bool(estimated))
    truth = _truth(form, numbers, mean, is_discrete=is_discrete, is_sampled=is_sampled)
    is_fixed, noise_substeps = numbers.chance(0.15), 1 if is_discrete else form.pick(1, 1, 1, 2, 3)

    true_start = truth.get("initial", _start(mean, covariance * (not is_fixed)))
    law = dict(truth.get("sensor", {"kind": "gaussian"}))
    problem = Problem(
        equations=equations,
        parameters=parameters,
        mean=mean,
        covariance=covariance,
        scheme=scheme,
        start=start,
        dt=dt,
        steps=steps,
        steps_per_sample=steps_per_sample,
        seed=numbers.whole(0, 10**6),
        events=events,
        estimated=estimated,
        inputs=inputs,
        true_parameters=truth.get("parameters", {}),
        true_mean=np.array(true_start["mean"]),
        true_covariance=np.array(true_start.get("covariance") or np.diag(true_start["variances"])),
        truth_substeps=truth.get("substeps", 1),
        noise_substeps=noise_substeps,
        sensor_kind=law.pop("kind"),
        sensor_law=law,
    )

    first_scored, at_samples = numbers.whole(1, steps - 2), is_sampled and numbers.chance(0.4)
    scored = [step for step in range(first_scored, steps + 1) if problem.is_sampled(step) or not at_samples]
    groups = {"some": [0, len(mean) - 1][: len(mean)]} if form.chance(0.3) else {}
    model, signals = with_signals(Choices(3, seed // VARIANTS), problem, model)
    specs = drawn_specs(form, problem, model)
    keys: Keys = {
        "name": f"generated-{seed}",
        "model": model.short_table,
        "parameters": model.short_parameters,
        "filters": [spec.text for spec in specs],
        "realizations": REALIZATIONS,
        "seed": problem.seed,
        "start": start,
        "duration": steps * dt,
        # A longer dt is cut down to the same steps, since those end on every sample and event.
        "dt": dt * (1.0 if is_discrete or noise_substeps > 1 else numbers.pick(1.0, 1.03)),
        "scheme": "heun" if is_discrete else scheme,
        "noise_substeps": noise_substeps,
        "record_interval": dt * numbers.pick(1, 1, 2),
        "keep_paths": numbers.whole(1, REALIZATIONS),
        "step_check": False,
        "initial": _start(mean, covariance) | {"truth": "fixed" if is_fixed else "drawn"},
        "observations": {"kind": "sampled", "interval": steps_per_sample * dt} if is_sampled else {},
        "events": [
            {"time": problem.time(event.step), "add": event.add, "set": event.set, "known": event.known}
            for event in events
        ],
        "estimate": {parameter: prior._asdict() for parameter, prior in estimated.items()},
        "inputs": {key: {"value": value.text, "noise": noise} for key, (value, noise) in inputs.items()},
        "truth": truth,
        "scoring": {
            "after": problem.time(first_scored - 0.5),
            "at": "samples" if at_samples else "steps",
            "groups": {group: [equations.states[at] for at in own] for group, own in groups.items()},
        },
        "published": [{"label": "a figure", "max_error": {equations.states[0]: 1.0}}] * numbers.chance(0.1),
    }
    keys = merged(keys, signals)
    problem.stated_dt = keys["dt"]
    if numbers.chance(0.15):  # the last point of the last case is the plain problem
        keys |= {"sweep": {"r": [2 * parameters["r"], parameters["r"]]}}
    if numbers.chance(0.1):
        keys |= {"cases": [{"name": "other", "seed": 0}, {"name": "default"}]}
    if (later := Choices(2, seed // VARIANTS)).chance(0.3) or model.is_linear:
        proposal = later.pick("auto", "bootstrap", "guided")
        keys["optimum"] = {"particles": numbers.pick(8, 8, 50), "realizations": 3, "proposal": proposal}
    if later.chance(0.3):
        keys["scoring"] |= {"proper": True, "lost_track": {"all": numbers.real(0.1, 0.5)}}
    if later.chance(0.2):
        keys["tuning"] = {"realizations": numbers.whole(2, 4), "score": later.pick("mse", "mae", "crps", "log_score")}
    keys = respelled(keys, Choices(4, seed // VARIANTS), Choices(5, seed))
    return Drawn(seed, keys, problem, model, specs, np.array(scored), groups)
