"""A case joined to its compiled programs and its rows of constants."""

import hashlib
import json
from collections.abc import Callable
from functools import cache, cached_property
from pathlib import Path

import numpy as np

from mcfilter.compiler.cache import generator_digest
from mcfilter.engine.schedule import Floats, Schedule, study_schedule
from mcfilter.errors import located
from mcfilter.filters.gaussian import Gaussian
from mcfilter.kernels.problem import Problem
from mcfilter.kernels.programs import Program, filter_program, truth_program
from mcfilter.study.case import Case


def problem_of(case: Case, *, is_recording: bool = False) -> Problem:
    settings = case.settings
    return Problem(case.true_model, case.model, settings.scheme, case.continuous, settings.noise_substeps, is_recording)


def loaded_filter(case: Case, problem: Problem, spec: str) -> tuple[Program, Floats]:
    epochs, own, prior = case.epochs(known_only=True), case.constants[spec], case.prior
    with located(f"filter {spec!r}"):
        program = filter_program(problem, case.filters[spec], len(own), any(epoch.jump.any() for epoch in epochs))
    if spec in case.failed:
        prior = Gaussian(prior.mean * np.nan, prior.covariance)
    return program, np.stack([problem.constants_row(*epoch, prior, own) for epoch in epochs])


def _loaded_truth(case: Case, problem: Problem) -> tuple[Program, Floats]:
    start = Gaussian(case.prior.mean, case.prior.covariance * (case.settings.initial.truth == "drawn"))
    rows = [problem.constants_row(*epoch, start) for epoch in case.epochs(known_only=False)]
    return truth_program(problem), np.stack(rows)


class CompiledCase:
    """Everything needed to run any chunk of one case. Making one compiles whatever is not yet cached."""

    def __init__(self, case: Case, announce: Callable[[str], None] = lambda _: None) -> None:
        self.case = case
        self.problem = problem_of(case)
        announce("the model")
        self.units = [_loaded_truth(case, self.problem)]
        for spec in case.filters:
            announce(spec)
            self.units.append(loaded_filter(case, self.problem, spec))

    @property
    def schedule(self) -> Schedule:
        return study_schedule(self.case)

    @cached_property
    def operations(self) -> list[int]:
        """For one realization of the truth, and then of each filter."""
        return [program.operations(self.schedule.steps, self.schedule.samples) for program, _ in self.units]

    @cached_property
    def key(self) -> str:
        """Equal only where realization i is the same, so chunks may be stored under it."""
        settings = self.case.settings.model_dump(exclude={"name", "realizations", "published", "sweep"})
        programs = [
            (program.purpose, [stage.fingerprint for stage in program.stages.values()]) for program, _ in self.units
        ]
        described = [_numerics_digest(), settings, self.case.swept, sorted(self.case.failed), programs]
        return hashlib.sha256(json.dumps(described, sort_keys=True).encode()).hexdigest()[:32]


@cache
def _numerics_digest() -> str:
    """Covers the numerics that lie outside the traced equations, and so outside the stages' fingerprints."""
    package = Path(__file__).parents[1]
    names = (
        "engine/schedule",
        "engine/compiled",
        "engine/chunk",
        "study/case",
        "filters/expansion",
        "model/equilibrium",
    )
    sources = b"".join((package / f"{name}.py").read_bytes() for name in names)
    return hashlib.sha256(generator_digest().encode() + sources).hexdigest()
