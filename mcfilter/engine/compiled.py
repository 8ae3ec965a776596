"""A case joined to its compiled programs and its rows of constants."""

import hashlib
import json
import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from mcfilter.compiler.cache import generator_digest, lacks_fused_multiply_add
from mcfilter.engine.schedule import Floats, Schedule, step_counts, study_schedule
from mcfilter.errors import InputError, located
from mcfilter.filters.gaussian import Gaussian
from mcfilter.kernels.filter_stages import FilterShape
from mcfilter.kernels.problem import Problem, side_of
from mcfilter.kernels.programs import Program, filter_program, truth_program
from mcfilter.kernels.score_stages import fresh_scores
from mcfilter.notices import notify
from mcfilter.study.case import Case
from mcfilter.study.conditioning import needs_roots
from mcfilter.study.priors import variances_of


class Loaded(NamedTuple):
    program: Program
    rows: Floats  # of constants, one for each epoch


def _sensors_seen(case: Case) -> tuple[int, ...]:
    """Where the truth has a model of its own: the sensors that are written alike, or else its first ones."""
    if not case.truth.model:
        return ()
    ours, theirs = (_sensor_texts(case, is_truth) for is_truth in (False, True))
    return (
        tuple(map(theirs.index, ours))
        if set(ours) <= set(theirs) and len(set(ours)) == len(ours)
        else tuple(range(len(ours)))
    )


def _sensor_texts(case: Case, is_truth: bool) -> list[tuple[str, int]]:
    model = case.true_model if is_truth else case.own_model
    entries = zip(model._table["observation"], model._sensors, strict=True)
    return [(str(entry).replace(" ", ""), row) for entry, block in entries for row in range(block.rows)]


def problem_of(case: Case, *, is_recording: bool = False) -> Problem:
    filters = side_of(case.model, case.prior, is_truth=False)
    common = Problem(filters, filters, case.settings.scheme, case.continuous, is_recording, needs_roots(case))
    common = replace(common, own_states=len(case.own_model.states))
    if is_recording:
        return common
    return replace(
        common,
        truth=side_of(case.true_model, case.true_start, is_truth=True),
        noise_substeps=case.settings.noise_substeps,
        has_substeps=case.truth.substeps > 1,
        sensor_law=case.truth.sensor.kind,
        sensors=_sensors_seen(case),
        groups=tuple(map(tuple, case.groups.values())),
    )


def loaded_filter(case: Case, problem: Problem, spec: str) -> Loaded:
    epochs, own, prior = case.epochs(known_only=True), case.constants[spec], case.prior
    # How the truth draws its noise is nothing to a filter, which is then traced once for all such problems.
    problem = replace(problem, noise_substeps=1, has_substeps=False, sensor_law="gaussian")
    with located(f"filter {spec!r}"):
        shape = FilterShape(problem, case.filters_run[spec], len(own))
        program = filter_program(shape, any(epoch.jump.any() for epoch in epochs))
    if spec in case.failed:
        prior = Gaussian(prior.mean * np.nan, prior.covariance)
    return Loaded(program, np.stack([problem.filters.row(*epoch, prior, own) for epoch in epochs]))


def _loaded_truth(case: Case, problem: Problem) -> Loaded:
    sensor, inputs = case.truth.sensor, case.settings.inputs or {}
    law = [sensor.dof or ndtri(sensor.share or 0.0), sensor.scale or 1.0]
    own = [case.truth.substeps, *law, *(math.sqrt(inputs[name].noise) for name in case.model.inputs)]
    rows = [problem.truth.row(*epoch, case.true_start, own) for epoch in case.epochs(known_only=False)]
    return Loaded(truth_program(problem), np.stack(rows))


def warn_of_processor() -> None:
    if lacks_fused_multiply_add():
        notify(
            "processor",
            "this processor, or Numba's settings for it, lacks fused multiply-add (FMA). The results are the same, but "
            "take 7 to 40 times as long",
        )


def check_schedule(case: Case) -> None:
    """What shows only once the steps are laid out."""
    schedule, settings = study_schedule(case), case.settings
    if not schedule.scored(case.scoring.after, case.scoring.at == "samples")[1]:
        raise InputError(f"{case.place}scoring.after = {case.scoring.after:g} leaves nothing to score; lower it")
    parts = settings.noise_substeps
    whole, fine = (step_counts(schedule.knots, dt) for dt in (settings.dt, settings.dt / parts))
    if (whole * parts != fine).any():
        at = int(np.argmax(whole * parts != fine))
        notify(
            "substeps",
            f"{case.place}noise_substeps = {parts} does not share its Brownian paths with a run at dt = "
            f"{settings.dt / parts:g}: a stretch between samples or events holds {whole[at] * parts} substeps "
            f"here, and {fine[at]} steps there. Choose a dt that divides it, such as "
            f"{np.diff(schedule.knots)[at] / whole[at]:.17g}",
            case.name,
        )


class CompiledCase:
    """Everything needed to run any chunk of one case. Making one compiles whatever is not yet cached."""

    def __init__(
        self, case: Case, announce: Callable[[str], None] = lambda _: None, *, truth_only: bool = False
    ) -> None:
        self.case = case
        self.problem = problem_of(case)
        announce("the model")
        self.truth = _loaded_truth(case, self.problem)
        self.filters: list[Loaded] = []
        for spec in () if truth_only else case.filters_run:
            announce(spec)
            self.filters.append(loaded_filter(case, self.problem, spec))

    @property
    def schedule(self) -> Schedule:
        return study_schedule(self.case)

    @cached_property
    def scored(self) -> tuple[int, int]:
        """The first step that is scored, and how many are. Cutting the steps finer adds none, so errors compare."""
        at_samples = self.case.scoring.at == "samples"
        first, count = self.schedule.scored(self.case.scoring.after, at_samples)
        return first, count if at_samples else -(-count // self.case.refinement)

    def fresh_scores(self) -> Floats:
        return fresh_scores(self.problem, self.case.prior.mean, variances_of(self.case.prior))

    @cached_property
    def operations(self) -> list[int]:
        """For one realization of the truth, and then of each filter."""
        steps, samples = self.schedule.steps, self.schedule.samples
        truth = self.truth.program.operations(steps * self.case.truth.substeps, samples)
        return [truth, *(program.operations(steps, samples) for program, _ in self.filters)]

    @cached_property
    def key(self) -> str:
        """Equal only where realization i is the same, so chunks may be stored under it."""
        unused = {"name", "realizations", "published", "sweep", "step_check", "benchmark"}
        programs = [
            (
                (program.purpose, program.members, program.streams),
                [stage.fingerprint for stages in program.passes for stage in stages.values()],
                hashlib.sha256(rows.tobytes()).hexdigest(),
            )
            for program, rows in (self.truth, *self.filters)
        ]
        described = [_numerics_digest(), self.case.settings.model_dump(exclude=unused), self.case.swept, programs]
        return hashlib.sha256(json.dumps(described, sort_keys=True).encode()).hexdigest()[:32]


@cache
def _numerics_digest() -> str:
    """Covers the numerics that lie outside the traced equations and the constants."""
    package = Path(__file__).parents[1]
    names = ("engine/schedule", "engine/compiled", "engine/chunk", "study/case")
    sources = b"".join((package / f"{name}.py").read_bytes() for name in names)
    return hashlib.sha256(generator_digest().encode() + sources).hexdigest()
