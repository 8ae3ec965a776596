"""From a study and its overrides to the checked list of cases."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from mcfilter.blocks.interface import MAX_COVARIANCE_STATES, MAX_SCORED_COVARIANCE, Situation
from mcfilter.clock.clock import Clock
from mcfilter.errors import InputError, located, unknown
from mcfilter.filters.registry import check_fits
from mcfilter.filters.specs import Spec, read_spec
from mcfilter.model import derived
from mcfilter.model.derived import Recorded
from mcfilter.model.description import Description
from mcfilter.model.model import Model
from mcfilter.notices import notify
from mcfilter.study import checks, limits
from mcfilter.study.case import DEFAULT_CASE, Case, Outset
from mcfilter.study.expressions import in_numbers
from mcfilter.study.input_files import read_input_files, with_copies
from mcfilter.study.overrides import assign, layered, merged
from mcfilter.study.priors import as_matrix
from mcfilter.study.schema import Settings, validated
from mcfilter.study.signal_checks import check_keys, check_laws
from mcfilter.study.source import Study
from mcfilter.study.timing import DatedKeys, clock_of, epoch_events, on_clock, take_out_dates, with_years_counted

StudyLike = Study | str | os.PathLike[str]
MAX_POINTS = 10_000


@dataclass(frozen=True)
class Outline:
    """A study with every default and override applied, before its sweeps are expanded."""

    name: str
    origin: str
    settings: list[Settings]
    models: list[Model]
    recorded: dict[str, Recorded] = field(default_factory=dict)  # the files of its inputs, once they are read
    dated: dict[str, DatedKeys] = field(default_factory=dict)  # by case: the times that wait for the clock's origin
    given_dates: dict[str, DatedKeys] = field(default_factory=dict)  # by case: all that were written as dates

    def with_files_read(self) -> "Outline":
        """Only a simulation needs them."""
        result = replace(self, settings=[], recorded={}, dated=dict(self.dated))
        for settings in self.settings:
            with located(self.origin):
                files, clock = read_input_files(settings, Path(self.origin).parent, clock_of(settings))
                if clock.origin is not None and settings.name in self.dated:
                    settings = on_clock(settings, result.dated.pop(settings.name), clock)
            settings, copies = with_copies(settings, files)
            result.settings.append(settings)
            result.recorded.update(copies)
        return result

    def on_clock(self, clock: Clock, epoch_unit: str | None = None) -> "Outline":
        """Its one case, on the clock of some dated data. `epoch_unit` is theirs, if they count from 1970."""
        [settings] = self.settings
        dated = {**epoch_events(settings, clock, epoch_unit), **self.dated.get(settings.name, {})}
        with located(self.origin):
            return replace(self, settings=[on_clock(settings, dated, clock)], dated={})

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
        check_label("name", name)
    result = Outline(name, study._origin, [], [])
    for case in cases:
        with located(result.place(f"case {case['name']!r}")):
            case_keys = layered(merged(keys, case), overrides)
            dated = take_out_dates(case_keys)
            settings = validated(case_keys)
            result.given_dates[settings.name] = dated
            if dated and (clock := clock_of(settings)).origin is not None:
                settings = on_clock(settings, dated, clock)
            elif dated:
                result.dated[settings.name] = dated
            settings = with_years_counted(settings)
            model = _model(settings)
            first = _at(settings, {name: values[0] for name, values in settings.sweep.items()})
            checks.check_names(first, model, _true_model(first, model))
            check_keys(first, model, _true_model(first, model))
        result.settings.append(settings)
        result.models.append(model)
    return result


def single_case(study: StudyLike, overrides: Mapping[str, Any], name: str | None) -> Outline:
    """The named case or else the first, which may sweep nothing."""
    result = outline(study, overrides, None if name is None else [name])
    first = result.settings[0]
    if len(result.settings) > 1:
        notify("case", f"using the first case, {first.name!r}; --case chooses another")
    for parameter, values in first.sweep.items():
        if len(values) > 1:
            raise InputError(
                f"{result.origin or 'the study'} sweeps {parameter}; give it one value with --set "
                f"{parameter if '.' in parameter else f'parameters.{parameter}'}=VALUE"
            )
    return replace(result, settings=[first], models=result.models[:1])


def check_label(key: str, name: Any) -> None:
    if not (isinstance(name, str) and name.strip()) or any(ord(c) < 32 or 127 <= ord(c) < 160 for c in name):
        raise InputError(f"{key} must be one line of text, not {name!r}")


def _chosen(cases: Any, only: Sequence[str] | None) -> list[dict[str, Any]]:
    if not (isinstance(cases, list) and all(isinstance(case, dict) for case in cases)):
        raise InputError("cases must be a list of tables, each written [[cases]]")
    by_name = {}
    for index, case in enumerate(cases):
        check_label(f"cases.{index}.name", case.get("name"))
        if case["name"] in by_name:
            raise InputError(f"two cases are named {case['name']!r}")
        by_name[case["name"]] = case
    for name in only or ():
        if name not in by_name:
            raise unknown("case", name, by_name)
    return [case for name, case in by_name.items() if not only or name in only]


def _model(settings: Settings) -> Model:
    # A swept or estimated parameter needs no value of its own; the truth of an estimated one is then its prior mean.
    implied: dict[str, object] = {}
    implied |= {name: values[0] for name, values in settings.sweep.items() if "." not in name}
    stated = implied | settings.parameters
    defaults: dict[str, tuple[str, object]] = {}
    defaults |= {name: (f"estimate.{name}.mean", each.mean) for name, each in settings.estimate.items()}
    for name, values in settings.modes.parameters.items() if settings.modes else ():
        defaults |= {name: (f"modes.parameters.{name}.0", values[0])} if values else {}
    scalars = {name: value for name, value in stated.items() if isinstance(value, float)}
    implied = {
        name: stated[name] if name in stated else in_numbers(*entry, scalars) for name, entry in defaults.items()
    }
    with located("model"):
        return Model(**settings.model.model_dump(), parameters=implied | stated)


def _true_model(settings: Settings, model: Model) -> Model:
    """Before its inputs are filled in."""
    if not settings.truth or not (settings.truth.model or set(settings.truth.parameters) - set(model.parameters)):
        return model
    table = (settings.truth.model or settings.model).model_dump()
    own = {name.partition("[")[0].strip() for name in (*table["states"], *table["definitions"])}
    shared = {name: value for name, value in model.parameters.items() if name not in own}
    with located("truth.model"):
        return Model(**table, parameters=shared | settings.truth.parameters)


def _at(settings: Settings, swept: Mapping[str, float]) -> Settings:
    """With the swept keys of [truth] at these values."""
    dotted = {key: value for key, value in swept.items() if key.startswith("truth.")}
    if not dotted:
        return settings
    keys = settings.model_dump(exclude_none=True)
    for key, value in dotted.items():
        assign(keys, key, int(value) if key == "truth.substeps" and value.is_integer() else value)
    with located("sweep"):
        return validated(keys)


def _stepwise(settings: Settings, start: float) -> dict[str, derived.Grid]:
    grids = {}
    for name, given in (settings.inputs or {}).items():
        if given.stepwise:
            is_sampled = settings.observations.kind == "sampled"
            interval = given.interval or (settings.observations.interval if is_sampled else None)
            if interval is None:
                raise InputError(f"inputs.{name} is stepwise, and needs the interval between its steps")
            grids[name] = derived.Grid(start, float(np.min(interval)))
    return grids


def _sweep(
    settings: Settings, files: Mapping[str, Recorded], own_model: Model, recording: Outset | None, is_uncompiled: bool
) -> list[Case]:
    start = settings.start
    if start is None:
        start = recording.first_row if recording else settings.simulation_start or 0.0
    inputs = settings.inputs or {}
    model = derived.with_parameters_as_states(
        own_model, {name: each.diffusion for name, each in settings.estimate.items()}
    )
    # The noises and the modes' numbers may be expressions, so each epoch gives their values.
    noisy = [name for name, each in inputs.items() if each.noise and name in model.inputs]
    model = derived.with_noisy_inputs(model, dict.fromkeys(noisy, math.nan))
    specs = {spec.label: spec for spec in map(read_spec, settings.filters)}
    filters = {label: spec.filter for label, spec in specs.items()}
    if len(filters) < len(settings.filters):
        raise InputError(f"filters names one twice: {settings.filters}")
    points = [dict(zip(settings.sweep, values, strict=True)) for values in product(*settings.sweep.values())]
    true_model: Description = _true_model(_at(settings, points[0]), own_model)
    values = {name: own for name, each in inputs.items() if (own := files.get(each.file or "", each.value)) is not None}
    if recording is None and set(values) >= {*true_model.inputs, *model.inputs}:
        true_model = derived.with_inputs_given(true_model, values, model.inputs, _stepwise(settings, start))
    if modes := settings.modes:
        shapes = {name: np.shape(np.array(values, object)) for name, values in modes.parameters.items()}
        model = derived.with_modes(model, shapes, len(modes.switching))
        true_model = derived.with_modes(true_model, shapes, len(modes.switching))
    return [
        Case(
            _at(settings, point),
            own_model,
            true_model,
            model,
            filters,
            point,
            start,
            recording=recording,
            is_uncompiled=is_uncompiled,
            specs=specs,
            input_files={name: files[each.file] for name, each in inputs.items() if each.file and each.file in files},
        )
        for point in points
    ]


def expand(study: Outline, *, recording: Outset | None = None, uncompiled: bool = False) -> list[Case]:
    """Every case at every point of its sweep: to be simulated, or to filter a recording."""
    points = sum(math.prod(map(len, settings.sweep.values())) for settings in study.settings)
    if points > MAX_POINTS:
        raise InputError(f"the cases and sweeps make {points:,} points; the limit is {MAX_POINTS:,}")
    cases, rows, is_simulated = [], 0, recording is None
    for settings, own_model in zip(study.settings, study.models, strict=True):
        with located(study.place(f"case {settings.name!r}")):
            if dated := study.dated.get(settings.name):
                raise InputError(
                    f"{min(dated)} is a date, and nothing says on which date t is 0. Give that as clock.origin, "
                    "such as --set clock.origin=2024-03-01"
                )
            sweep = _sweep(settings, study.recorded, own_model, recording, uncompiled)
        for case in sweep:
            with located(study.place(case.label)):
                for spec, filter_ in case.filters.items():
                    with located(f"filter {spec!r}"):
                        check_fits(filter_, case.model)
                checks.check_kinds(case)
                check_laws(case)
                if is_simulated:
                    checks.check_simulation(case)
                    rows += limits.stored_rows(case)
                checks.check_numbers(case, is_simulated)
                for label, own in case.specs.items():
                    with located(f"filter {label!r}"):
                        limits.check_memory(case, own.at(own.across(1.0)).filter, is_simulated)
                        checks.check_beliefs(case, own)
                if is_simulated and case.settings.optimum:
                    limits.check_cloud_memory(case)
        limits.check_study_rows(rows)
        for spec in sweep[0].filters_run:
            _prepare(study, sweep, spec)
        cases += sweep
    return cases


def constants_of(case: Case, spec: str) -> list[float]:
    case, filter_ = case.as_believed_by(spec), case.filters_run[spec]
    situation = Situation(case.equations(), case.prior.mean, case.start, case.continuous, len(case.own_model.states))
    covariance = case.prior.covariance
    situation.prior_covariance = as_matrix(covariance) if len(covariance) <= MAX_COVARIANCE_STATES else covariance
    situation.scheme, situation.dt, situation.silent = case.settings.scheme, case.settings.dt, case.silent
    situation.epochs = list(map(case.equations, range(1 + len(case.event_times))))
    constants = filter_.prepare(situation)
    try:
        return [float(constant) for constant in constants]
    except (TypeError, ValueError):
        raise InputError(f"its `prepare` must return a flat list of numbers, not {str(constants)[:80]}") from None


def _prepare(study: Outline, sweep: list[Case], spec: str) -> None:
    """A filter that cannot start anywhere is bad input. One that fails at some points is counted as diverged there."""
    faults = {}
    for case in sweep:
        try:
            with located(study.place(case.label)), located(f"filter {spec!r}"):
                case.constants[spec] = constants_of(case, spec)
                size = len(case.constants[spec])
        except InputError as error:
            faults[case] = error
    if len(faults) == len(sweep):
        raise faults[sweep[0]]
    for case, fault in faults.items():
        notify("cannot-start", f"{fault}. It is counted as diverged there", case.name, spec)
        case.constants[spec] = [math.nan] * size
        case.failed.add(spec)


def with_specs(case: Case, specs: dict[str, Spec]) -> Case:
    """The case with other filters. InputError if one that is new cannot start."""
    filters = {label: spec.filter for label, spec in specs.items()}
    kept = {label for label, spec in specs.items() if spec is case.specs.get(label)}
    other = replace(case, specs=specs, filters=filters, constants={}, failed=case.failed & kept)
    for label in other.filters_run:
        with located(f"{case.place}filter {label!r}"):
            other.constants[label] = case.constants[label] if label in kept else constants_of(other, label)
    return other


def without_filters(study: Outline, **keys: object) -> Case:
    """The one case of the study, for its truth alone. A case needs a filter, and these take any model."""
    placeholder = "enkf:members=2" if len(study.models[0].states) > MAX_SCORED_COVARIANCE else "forecast"
    keys |= {"filters": [placeholder], "realizations": 1, "keep_paths": 0, "scoring": None, "optimum": None}
    return expand(replace(study, settings=[study.settings[0].model_copy(update=keys)]).with_files_read())[0]


def with_sensors_summed(case: Case, spec: str) -> Case:
    """The case for one filter, whose model integrates the continuous sensors. InputError if that filter cannot."""
    model = derived.with_sensors_summed(case.model)
    summed = replace(case, model=model, filters={spec: case.filters[spec]}, constants={})
    check_fits(case.filters[spec], model)
    summed.constants[spec] = constants_of(summed, spec)
    return summed
