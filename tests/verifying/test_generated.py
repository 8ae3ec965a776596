"""A few dozen generated studies against their oracles, and that the generator knows every key and option."""

from typing import get_args

import numpy as np
import pytest
from pydantic import BaseModel

from mcfilter.filters.registry import BUILT_IN
from mcfilter.study.schema import Settings
from mcfilter.verifying.generated.checking import outcomes_of
from mcfilter.verifying.generated.drawing import EXCUSED_KEYS, VARIANTS, drawn
from mcfilter.verifying.generated.filter_specs import EXCUSED_FILTERS
from mcfilter.verifying.generated.oracles import Mismatch, hold

POOL = [drawn(seed) for seed in range(0, 300 * VARIANTS, VARIANTS)]
# A large smoother takes a minute to compile, and is left to `mcfilter verify`.
POOL = [study for study in POOL if len(study.problem.states) < 16 or "smooth" not in str(study.keys["filters"])]
FEWEST = 20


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
    for name, own in value.items() if isinstance(value, dict) else ():
        if own not in (None, {}, []):
            yield prefix + name
            named = own.values() if name in ("estimate", "inputs") and not prefix else [own]
            for each in own if isinstance(own, list) else named:
                yield from given_keys(each, f"{prefix}{name}.")


def features(study):
    options = {(spec.name, key) for spec in study.specs for key in ("", *spec.options)}
    marks = {mark for mark in MARKS if mark in str(study.keys)}
    return {*given_keys(study.keys), *options, study.problem.scheme, study.problem.sensor_kind, *marks} & WANTED


MARKS = {"where(", "sinc(", "floor(", "interp(", "sum(j, 0, i", "'poisson'", "'binomial'", "'negative-binomial'"}
WANTED = {
    *MARKS,
    *schema_keys(Settings),
    "transition",
    "euler",
    "heun",
    "rk4",
    "implicit",
    "student",
    "laplace",
    "outliers",
}
WANTED |= {
    (name, key) for name, kind in BUILT_IN.items() if name not in EXCUSED_FILTERS for key in ("", *kind.model_fields)
}


def covering():
    """Each next study is the one with the most keys and options that the others lack. What it gives plays no part."""
    offered, lacking, chosen = {study.seed: features(study) for study in POOL}, set(WANTED), []
    while len(chosen) < FEWEST or any(own & lacking for own in offered.values()):
        chosen.append(max(offered, key=lambda seed: len(offered[seed] & lacking)))
        lacking -= offered.pop(chosen[-1])
    return sorted(chosen), lacking


def test_the_generator_knows_every_key_and_option():
    assert covering()[1] == set()


@pytest.mark.parametrize("seed", covering()[0])
def test_a_generated_study_equals_its_oracles(seed):
    outcomes = outcomes_of(seed)
    assert outcomes
    assert [each for each in outcomes if each.fault] == []


@pytest.mark.parametrize("values", [[np.nan], []])
def test_nan_and_nothing_equal_nothing(values):
    with pytest.raises(Mismatch):
        hold("", values, values)
