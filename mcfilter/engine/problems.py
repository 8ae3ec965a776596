"""From a case to the problem that its kernels are compiled for, and to their rows of constants."""

import hashlib
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from mcfilter.blocks.array_filter import ArrayFilter
from mcfilter.blocks.gaussian import Gaussian
from mcfilter.blocks.interface import Filter
from mcfilter.compiler.choices import truth_starts_from_variances
from mcfilter.engine.schedule import study_schedule
from mcfilter.errors import located
from mcfilter.kernels.driver import Records
from mcfilter.kernels.problem import Problem, Side, Task
from mcfilter.kernels.programs import FilterProgram, Needs, fed_program, filter_program, uncompiled_program
from mcfilter.kernels.truth_stages import own_constants
from mcfilter.model.description import Description
from mcfilter.study.case import Case
from mcfilter.study.conditioning import has_exact_sensors, needs_roots
from mcfilter.study.expressions import input_noise, loss_probabilities
from mcfilter.trace.folding import folded, noting_literals
from mcfilter.trace.types import Floats


class Loaded(NamedTuple):
    program: FilterProgram
    rows: Floats  # of constants, one for each epoch


def _sensor_texts(model: Description) -> list[tuple[str, int]]:
    entries = zip(model.table["observation"], model.sensors, strict=True)
    return [(str(entry).replace(" ", ""), row) for entry, block in entries for row in range(block.rows)]


def _sensors_seen(case: Case) -> tuple[int, ...]:
    """Where the truth has a model of its own: each sensor is paired with one written alike, and the rest in order."""
    if not case.truth.model:
        return ()
    theirs = _sensor_texts(case.true_model)
    unpaired: dict[tuple[str, int], list[int]] = {}
    for at, text in enumerate(theirs):
        unpaired.setdefault(text, []).append(at)
    alike = [unpaired[text].pop(0) if unpaired.get(text) else None for text in _sensor_texts(case.own_model)]
    rest = iter(sorted(set(range(len(theirs))) - set(alike)))
    return tuple(next(rest) if at is None else at for at in alike)


def problem_of(case: Case, segments: Records, task: Task = Task.SIMULATION) -> Problem:
    filters = Side(case.model, case.prior.covariance.ndim == 1)
    is_fused = not (case.continuous or case.event_times) and (segments["steps"] <= (segments["sample"] >= 0)).all()
    common = Problem(
        filters,
        filters,
        case.settings.scheme,
        case.continuous,
        task,
        needs_roots(case),
        len(case.own_model.states),
        bool(is_fused),
        held=tuple(bool(each.hold) for each in case.inputs),
        has_exact_sensors=has_exact_sensors(case),
    )
    if common.is_recording:
        return common
    has_variances = case.true_start.covariance.ndim == 1 and truth_starts_from_variances(len(case.true_model.states))
    return replace(
        common,
        truth=Side(case.true_model, has_variances),
        noise_substeps=case.settings.noise_substeps,
        has_substeps=case.truth.substeps > 1,
        sensor_law=case.truth.sensor.kind,
        sensors=_sensors_seen(case),
        groups=tuple(map(tuple, case.groups.values())),
        has_rates=len(case.sensor_intervals) > 1,
        has_losses=case.settings.observations.has_losses,
        has_input_rates=bool(case.input_intervals),
        is_proper=bool(case.scoring.proper),
        has_endings=bool(case.scoring.lost_track),
    )


def stream_key(seed: int, purpose: str) -> Floats:
    """Three words, as the bits of floats."""
    return np.frombuffer(hashlib.sha256(f"{seed} {purpose}".encode()).digest()[:24], dtype="<f8")


def purpose_of(filter_: Filter) -> str:
    """What keys its random streams. So renaming a filter's class, or one of its options, changes its numbers."""
    defaults = type(filter_).model_fields
    given = {
        name
        for name in filter_.model_fields_set & set(defaults)
        if not np.array_equal(getattr(filter_, name), defaults[name].default)
    }
    return f"{type(filter_).__name__} {filter_.model_dump_json(include=given)}"


def filter_key(case: Case, spec: str) -> Floats:
    """Every trial of a tuning has the same."""
    return stream_key(case.settings.seed, "tuning filter" if case.varied else purpose_of(case.filters_run[spec]))


def filter_rows(case: Case, problem: Problem, spec: str) -> Floats:
    believed = case.as_believed_by(spec)
    prior, key, filter_ = believed.prior, filter_key(case, spec), case.filters_run[spec]
    if spec in case.failed:
        prior = Gaussian(prior.mean * np.nan, prior.covariance)
    own = [*case.constants[spec], *(getattr(filter_, name) for name in (case.varied.options if case.varied else ()))]
    epochs = believed.epochs(known_only=True)
    return np.stack([problem.filters.row(*epoch, prior, key, own) for epoch in epochs])


def loaded_filter(case: Case, problem: Problem, spec: str, lone_updates: bool = False) -> Loaded:
    rows, filter_, constants = filter_rows(case, problem, spec), case.filters_run[spec], len(case.constants[spec])
    needs = Needs(any(epoch.jump.any() for epoch in case.epochs(known_only=True)), lone_updates)
    # How the truth draws its noise is nothing to a filter, which is then traced once for all such problems.
    problem = replace(problem, noise_substeps=1, has_substeps=False, sensor_law="gaussian")
    if (believed := case.as_believed_by(spec)) is not case:
        problem = replace(problem, needs_roots=needs_roots(believed), has_exact_sensors=has_exact_sensors(believed))
    if case.varied and case.varied.options:
        filter_, needs = case.varied.template, needs._replace(varied=case.varied.options)
    with located(f"filter {spec!r}"):
        if isinstance(filter_, ArrayFilter):
            return Loaded(fed_program(problem, filter_), rows)
        if case.is_uncompiled:
            return Loaded(uncompiled_program(problem, filter_, rows[0], constants, needs), rows)
        return Loaded(filter_program(problem, filter_, constants, needs), rows)


def truth_rows(case: Case, problem: Problem, particles: int | None = None) -> Floats:
    """Or with `particles`, those of its cloud, which takes the share of outliers where the truth takes its quantile."""
    sensor, observations = case.truth.sensor, case.settings.observations
    with noting_literals():
        share = sensor.share or 0.0 if particles else float(folded("quantile", ndtri, [sensor.share or 0.0]))
    parts: dict[str, list[float]] = {
        "substeps": [case.truth.substeps],
        "law": [sensor.dof or share, sensor.scale or 1.0],
        "timing": [case.start, study_schedule(case).tolerance],
        "intervals": case.for_each_sensor(observations.interval),
        "input_intervals": case.input_intervals,
    }
    key = stream_key(case.settings.seed, "floor" if particles else "tuning " * bool(case.varied) + "truth")
    used_parts = [part for part, slots in own_constants(problem).items() if slots and part != "all"]
    rows = []
    for parameters, jump in case.epochs(known_only=False):
        parts["deviations"] = [math.sqrt(input_noise(case.settings, name, parameters)) for name in case.model.inputs]
        parts["missing"] = case.for_each_sensor(loss_probabilities(case.settings, parameters))
        constants = [value for part in used_parts for value in parts[part]]
        constants += [particles] if particles else []
        rows.append(problem.truth.row(parameters, jump, case.true_start, key, constants))
    return np.stack(rows)
