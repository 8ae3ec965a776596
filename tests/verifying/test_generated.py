"""A few dozen generated studies against their oracles, and that the generator knows every key and option."""

from functools import cache
from typing import get_args

import numpy as np
import pytest
from pydantic import BaseModel

from mcfilter.filters.registry import BUILT_IN
from mcfilter.model.laws import SHAPE_KEYS
from mcfilter.study.schema import Settings
from mcfilter.verifying.checking import AGREES, DISAGREES, SKIPPED
from mcfilter.verifying.generated.checking import ENOUGH_FOR_EVERY_ORACLE, Outcome, figures_of, outcomes_of
from mcfilter.verifying.generated.drawing import EXCUSED_KEYS, VARIANTS, drawn
from mcfilter.verifying.generated.filter_specs import EXCUSED_FILTERS
from mcfilter.verifying.generated.invariances import CHANGES, change_of
from mcfilter.verifying.generated.oracles import ORACLES
from mcfilter.verifying.generated.trial import Mismatch, hold
from mcfilter.verifying.generated.variations import with_exact_sensor, with_stepwise_input

POOL = [drawn(seed) for seed in range(0, 300 * VARIANTS, VARIANTS)]
# A large smoother takes a minute to compile, and is left to `mcfilter verify`.
POOL = [study for study in POOL if len(study.problem.states) < 16 or "smooth" not in str(study.keys["filters"])]
FEWEST = 20
cached_outcomes = cache(outcomes_of)
pytestmark = pytest.mark.xdist_group("generated")  # so that the tests share those outcomes


def tables_in(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from tables_in(argument)


def schema_keys(table, prefix=""):
    for name, field in table.model_fields.items():
        if prefix + name not in EXCUSED_KEYS:
            yield prefix + name
            for inner in tables_in(field.annotation):
                yield from schema_keys(inner, f"{prefix}{name}.")


def given_keys(value, prefix=""):
    """Each key, and again with what it holds where that is an expression."""
    for name, entry in value.items() if isinstance(value, dict) else ():
        if entry not in (None, {}, []):
            yield prefix + name
            if np.asarray(entry, object).size and isinstance(np.asarray(entry, object).flat[0], str):
                yield f"{prefix}{name} as text"
            named = entry.values() if name in ("estimate", "inputs") and not prefix else [entry]
            for each in entry if isinstance(entry, list) else named:
                yield from given_keys(each, f"{prefix}{name}.")


def situations(study):
    """Those in which a fault can show that is hidden elsewhere."""
    problem = study.problem
    names = {spec.name for spec in study.specs}
    if problem.last_law and names & {"particle", "gaussian-particle"}:  # the others use its variance alone
        yield f"the density of {problem.last_law.kind}"
    if problem.modes and "imm" in names:
        yield "the innovations of several modes"
    has_varying_input = any("sin" in value.text for value, _ in problem.inputs.values())
    if has_varying_input and problem.steps_per_sample and not problem.has_noisy_inputs:
        yield "a forecast with an input that varies"
    if any(len(states) == 2 for states in study.groups.values()):
        yield "a group of two states"
    if any(not isinstance(event["time"], float) for event in study.keys["events"]):
        yield "an event at a date"
    if with_exact_sensor(study):
        yield "a sensor with no noise"


def features(study):
    options = {(spec.name, key) for spec in study.specs for key in ("", *spec.options)}
    marks = {mark for mark in MARKS if mark in str(study.keys)}
    keys = {*given_keys(study.keys), *given_keys((with_stepwise_input(study) or study).keys)}
    kinds = {study.problem.scheme, study.problem.sensor_kind, change_of(study)}
    return {*keys, *options, *kinds, *marks, *situations(study)} & WANTED


MARKS = {"where(", "sinc(", "floor(", "interp(", "sum(j, 0, i"}
WANTED = {*MARKS, *CHANGES, *schema_keys(Settings)}
WANTED |= {"transition", "euler", "heun", "rk4", "implicit", "student", "laplace", "outliers"}
# The schema leaves the tables in `model.sensor` to the model, which lists their kinds and keys itself.
WANTED |= {f"model.sensor.{key}" for key in ("kind", *SHAPE_KEYS.values()) if key}
WANTED |= {f"the density of {kind}" for kind in SHAPE_KEYS if kind != "gaussian"}
WANTED |= {f"{key} as text" for key in ("inputs.noise", "observations.missing", "modes.switching", "modes.prior")}
WANTED |= {
    "the innovations of several modes",
    "a forecast with an input that varies",
    "a group of two states",
    "an event at a date",
    "a sensor with no noise",
}
WANTED |= {
    (name, key) for name, kind in BUILT_IN.items() if name not in EXCUSED_FILTERS for key in ("", *kind.model_fields)
}


@cache
def covering():
    """Each next study is the one with the most keys and options that the others lack. What it gives plays no part."""
    offered, lacking, chosen = {study.seed: features(study) for study in POOL}, set(WANTED), []
    while len(chosen) < FEWEST or any(own & lacking for own in offered.values()):
        chosen.append(max(offered, key=lambda seed: len(offered[seed] & lacking)))
        lacking -= offered.pop(chosen[-1])
    return sorted(chosen), lacking


def faults_of(seed):
    outcomes = cached_outcomes(seed)
    assert outcomes
    return [each for each in outcomes if each.fault]


def test_the_generator_knows_every_key_and_option():
    assert covering()[1] == set()


@pytest.mark.parametrize("seed", covering()[0])
def test_a_generated_study_equals_its_oracles(seed):
    assert faults_of(seed) == []


def test_those_studies_use_every_oracle():
    unused = {oracle.__name__ for oracle in ORACLES}
    for seed in covering()[0]:
        if unused:
            unused -= {outcome.oracle for outcome in cached_outcomes(seed)}
    assert unused == set()


@pytest.mark.slow
@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(1264, id="gaussian-particle with a binomial sensor"),
        pytest.param(1272, id="empty cells beside lost samples"),
        pytest.param(1280, id="tuning a continuous sensor of an angle"),
        pytest.param(1301, id="a mixture that reshapes under a drift"),
        pytest.param(1888, id="gaussian-particle with lost samples"),
    ],
)
def test_a_rare_study_equals_its_oracles(seed):
    assert faults_of(seed) == []


@pytest.mark.parametrize(("studies", "status"), [(8, SKIPPED), (ENOUGH_FOR_EVERY_ORACLE, DISAGREES)])
def test_a_long_run_does_not_pass_with_an_unused_oracle(studies, status):
    found = [Outcome(0, oracle.__name__, "") for oracle in ORACLES[1:]]
    assert [row["status"] for row in figures_of(found, studies)] == [status, *[AGREES] * len(found)]


@pytest.mark.parametrize("values", [[np.nan], []])
def test_nan_and_nothing_equal_nothing(values):
    with pytest.raises(Mismatch):
        hold("", values, values)
