"""A case joined to its compiled programs and its rows of constants."""

import hashlib
import json
from collections.abc import Callable
from functools import cache, cached_property
from pathlib import Path

import numpy as np

from mcfilter.blocks.array_filter import ArrayFilter
from mcfilter.compiler.cache import generator_digest
from mcfilter.engine.array_filters import code_digest
from mcfilter.engine.floor import bounded_filters, loaded_cloud, objection
from mcfilter.engine.problems import Loaded, loaded_filter, problem_of, truth_rows
from mcfilter.engine.schedule import Schedule, Steps, study_schedule
from mcfilter.files import source_digest
from mcfilter.kernels.programs import operations, truth_program
from mcfilter.kernels.records import BLOCK, SAMPLE, SCORED
from mcfilter.kernels.score_stages import fresh_scores
from mcfilter.study.case import Case
from mcfilter.study.priors import variances_of
from mcfilter.trace.types import Floats


class CompiledCase:
    """Everything needed to run any chunk of one case. Making one compiles whatever is not yet cached."""

    def __init__(
        self, case: Case, announce: Callable[[str], None] = lambda _: None, *, truth_only: bool = False
    ) -> None:
        self.case = case
        self.problem = problem_of(case, self.schedule.segments)
        announce("the model")
        self.truth = truth_program(self.problem, jumps=bool(case.event_times))
        self.truth_rows = truth_rows(case, self.problem)
        self.filters: list[Loaded] = []
        for spec in () if truth_only else case.filters_run:
            announce(spec)
            self.filters.append(loaded_filter(case, self.problem, spec))
        is_wanted = case.settings.optimum is not None and not truth_only and bool(bounded_filters(case))
        self.no_floor = objection(case, self.problem, self.schedule) if is_wanted else None
        self.cloud = loaded_cloud(case, self.problem) if is_wanted and not self.no_floor else None

    @property
    def schedule(self) -> Schedule:
        return study_schedule(self.case)

    @cached_property
    def steps(self) -> Steps:
        steps, last = Steps.of(self.schedule.segments), self.schedule.readings
        if self.problem.continuous:
            every = np.arange(len(steps.times))
            return steps._replace(readings=every, is_sampled=every > 0)
        return steps._replace(readings=np.minimum(steps.readings, last))

    @property
    def array_filters(self) -> dict[int, ArrayFilter]:
        return {at: each for at, each in enumerate(self.case.filters.values()) if isinstance(each, ArrayFilter)}

    @cached_property
    def scored(self) -> tuple[int, int]:
        """The first step that is scored, and how many are. Cutting the steps finer adds none, so errors compare."""
        at_samples = self.case.scoring.at == "samples"
        first, count = self.schedule.scored(self.case.scoring.after, at_samples)
        return first, count if at_samples else -(-count // self.case.refinement)

    @property
    def scored_flags(self) -> int:
        return SCORED | SAMPLE * (self.case.scoring.at == "samples")

    @property
    def cloud_stop(self) -> int:
        """The end of the blocks that have a cloud. Each is a chunk of its own."""
        return -(-self.cloud.realizations // BLOCK) * BLOCK if self.cloud else 0

    def work(self, first: int, stop: int) -> int:
        """The operations for these realizations, with their clouds."""
        work = sum(self.operations) * (stop - first)
        if self.cloud:
            each = operations(self.cloud.stages, self.schedule.steps * self.case.truth.substeps, self.schedule.samples)
            work += each * self.cloud.particles * max(0, min(stop, self.cloud.realizations) - first)
        return work

    def fresh_scores(self) -> Floats:
        return fresh_scores(self.problem, self.case.prior.mean, variances_of(self.case.prior))

    @cached_property
    def operations(self) -> list[int]:
        """For one realization of the truth, and then of each filter."""
        steps, samples = self.schedule.steps, self.schedule.samples
        truth = operations(self.truth, steps * self.case.truth.substeps, samples)
        return [truth, *(program.operations(steps, samples) for program, _ in self.filters)]

    @cached_property
    def key(self) -> str:
        """Equal only where realization i is the same, so chunks may be stored under it."""
        unused = {"name", "realizations", "published", "sweep", "step_check", "benchmark", "optimum", "tuning"}
        passes = [[self.truth], *([*program.passes, program.scoring] for program, _ in self.filters)]
        programs = [
            (
                [stage.fingerprint for stages in own for stage in stages.values()],
                hashlib.sha256(rows.tobytes()).hexdigest(),
            )
            for own, rows in zip(passes, [self.truth_rows, *(rows for _, rows in self.filters)], strict=True)
        ]
        sizes = [each.ensemble_size for each in self.case.filters_run.values()]
        described = [
            _numerics_digest(),
            sizes,
            self.case.settings.model_dump(exclude=unused),
            self.case.swept,
            programs,
            [code_digest(each) for each in self.array_filters.values()],
        ]
        return hashlib.sha256(json.dumps(described, sort_keys=True).encode()).hexdigest()[:32]

    @cached_property
    def cloud_key(self) -> str:
        """That of the chunks with a cloud. The others serve with or without a floor."""
        if not self.cloud:
            return self.key
        stages = [stage.fingerprint for own in (self.cloud.stages, self.cloud.truth) for stage in own.values()]
        described = [self.key, stages, self.cloud.realizations, self.cloud.rows.tobytes().hex()]
        return hashlib.sha256(json.dumps(described).encode()).hexdigest()[:32]


@cache
def _numerics_digest() -> str:
    """Covers the numerics that lie outside the traced equations and the constants."""
    package = Path(__file__).parents[1]
    names = (
        "engine/schedule",
        "engine/compiled",
        "engine/chunk",
        "engine/passes",
        "engine/cloud_pass",
        "engine/feeding",
        "study/case",
    )
    return generator_digest() + source_digest(package / f"{name}.py" for name in names)
