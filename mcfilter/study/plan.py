"""From a study and its overrides to the checked list of cases."""

import math
import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

from mcfilter.errors import InputError, located, unknown
from mcfilter.filters.base import Situation
from mcfilter.filters.registry import parse_spec
from mcfilter.model.equations import Equations
from mcfilter.model.model import Model, with_parameters_as_states
from mcfilter.study import checks
from mcfilter.study.case import Case
from mcfilter.study.overrides import layered, merged
from mcfilter.study.schema import Settings, validated
from mcfilter.study.source import Study

StudyLike = Study | str | os.PathLike[str]
MAX_POINTS = 10_000
DEFAULT_CASE = "default"


@dataclass(frozen=True)
class Outline:
    """A study with every default and override applied, before its sweeps are expanded."""

    name: str
    origin: str
    settings: list[Settings]
    models: list[Model]

    def place(self, detail: str) -> str:
        """Names the file, and the case where there is more than the default one."""
        return ": ".join(filter(None, [self.origin, "" if detail == f"case {DEFAULT_CASE!r}" else detail]))

    def document(self) -> dict[str, Any]:
        """The keys of a study file that reruns this. Each key stands whole, in the cases or above them."""
        cases = [settings.model_dump(exclude_none=True) for settings in self.settings]
        common = {key: value for key, value in cases[0].items() if all(case.get(key) == value for case in cases)}
        common.pop("name", None)
        return {"name": self.name, **common, "cases": [{k: v for k, v in c.items() if k not in common} for c in cases]}


def outline(study: StudyLike, overrides: Mapping[str, Any], only: Sequence[str] | None = None) -> Outline:
    study = study if isinstance(study, Study) else Study.read(study)
    keys, overrides = dict(study._keys), dict(overrides)
    with located(study._origin):
        name = overrides.pop("name", keys.pop("name", "study"))
        listed = overrides.pop("cases", keys.pop("cases", None)) or [{"name": DEFAULT_CASE}]
        cases = _chosen(listed, [only] if isinstance(only, str) else only)
        _check_label("name", name)
    result = Outline(name, study._origin, [], [])
    for case in cases:
        with located(result.place(f"case {case['name']!r}")):
            settings = validated(layered(merged(keys, case), overrides))
            model = _model(settings)
            checks.check_names(settings, model)
        result.settings.append(settings)
        result.models.append(model)
    return result


def single_case(study: StudyLike, overrides: Mapping[str, Any], name: str | None) -> Outline:
    """The named case or else the first, which may sweep nothing."""
    result = outline(study, overrides, None if name is None else [name])
    first = result.settings[0]
    if len(result.settings) > 1:
        warnings.warn(f"using the first case, {first.name!r}; --case chooses another", stacklevel=2)
    for parameter, values in first.sweep.items():
        if len(values) > 1:
            raise InputError(f"{result.origin} sweeps {parameter}; fix it with --set parameters.{parameter}=VALUE")
    return Outline(result.name, result.origin, [first], result.models[:1])


def _check_label(key: str, name: Any) -> None:
    if not (isinstance(name, str) and name.strip()) or any(ord(c) < 32 or 127 <= ord(c) < 160 for c in name):
        raise InputError(f"{key} must be one line of text, not {name!r}")


def _chosen(cases: Any, only: Sequence[str] | None) -> list[dict[str, Any]]:
    if not (isinstance(cases, list) and all(isinstance(case, dict) for case in cases)):
        raise InputError("cases must be a list of tables, each written [[cases]]")
    by_name = {}
    for index, case in enumerate(cases):
        _check_label(f"cases.{index}.name", case.get("name"))
        if case["name"] in by_name:
            raise InputError(f"two cases are named {case['name']!r}")
        by_name[case["name"]] = case
    for name in only or ():
        if name not in by_name:
            raise unknown("case", name, by_name)
    return [case for name, case in by_name.items() if not only or name in only]


def _model(settings: Settings) -> Model:
    # A swept or estimated parameter needs no value of its own; the truth of an estimated one is then its prior mean.
    implied = {name: each.mean for name, each in settings.estimate.items()}
    implied |= {name: values[0] for name, values in settings.sweep.items()}
    with located("model"):
        return Model(**settings.model.model_dump(), parameters=implied | settings.parameters)


def expand(study: Outline, *, recording_start: float | None = None) -> list[Case]:
    """Every case at every point of its sweep: to be simulated, or to filter a recording that begins then."""
    points = sum(math.prod(map(len, settings.sweep.values())) for settings in study.settings)
    if points > MAX_POINTS:
        raise InputError(f"the cases and sweeps make {points:,} points; the limit is {MAX_POINTS:,}")
    cases, rows = [], 0
    for settings, true_model in zip(study.settings, study.models, strict=True):
        with located(study.place(f"case {settings.name!r}")):
            model = with_parameters_as_states(true_model, {k: each.diffusion for k, each in settings.estimate.items()})
            filters = {spec: parse_spec(spec) for spec in settings.filters}
            if len(filters) < len(settings.filters):
                raise InputError(f"filters names one twice: {settings.filters}")
        start = settings.start if settings.start is not None else recording_start or 0.0
        sweep = [
            Case(settings, true_model, model, filters, dict(zip(settings.sweep, values, strict=True)), start)
            for values in product(*settings.sweep.values())
        ]
        for case in sweep:
            with located(study.place(case.label)):
                rows += checks.check_simulation(case) if recording_start is None else 0
                checks.check_numbers(case)
        checks.check_study_rows(rows)
        for spec in filters:
            _prepare(study, sweep, spec)
        cases += sweep
    return cases


def _prepare(study: Outline, sweep: list[Case], spec: str) -> None:
    """A filter that cannot start anywhere is bad input. One that fails at some points is counted as diverged there."""
    faults = {}
    for case in sweep:
        # The parameters that hold once any events at or before the start have happened.
        parameters = case.epochs(known_only=True)[sum(time <= case.start for time in case.event_times)].parameters
        situation = Situation(
            Equations(case.model, parameters), case.prior.mean, case.start, case.continuous, len(case.true_model.states)
        )
        try:
            with located(study.place(case.label)), located(f"filter {spec!r}"):
                case.constants[spec] = list(case.filters[spec].prepare(situation))
                size = len(case.constants[spec])
        except InputError as error:
            faults[case] = error
    if len(faults) == len(sweep):
        raise faults[sweep[0]]
    for case, fault in faults.items():
        warnings.warn(f"{fault}. It is counted as diverged there", stacklevel=2)
        case.constants[spec] = [math.nan] * size
        case.failed.add(spec)
