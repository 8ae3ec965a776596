"""The very truths and observations of a run, as arrays."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from mcfilter.blocks.array_filter import Data
from mcfilter.checks.table import consult_on_truth
from mcfilter.engine.array_filters import seeds_of
from mcfilter.engine.compiled import CompiledCase
from mcfilter.engine.feeding import most_blocks, simulated
from mcfilter.engine.passes import Span
from mcfilter.engine.problems import stream_key
from mcfilter.errors import InputError
from mcfilter.kernels.records import BLOCK
from mcfilter.model.description import observation_names
from mcfilter.notices import notify
from mcfilter.study.limits import memory_here
from mcfilter.study.overrides import with_shortcuts
from mcfilter.study.plan import StudyLike, single_case, without_filters
from mcfilter.trace.types import Floats

_BY_REALIZATION = ("truth", "observations", "inputs", "realizations", "seeds")
_COPIES_OF_A_BLOCK = 4  # that may be held at once: the kernel's, NumPy's, a table's, and the block before


def _check_block_fits(compiled: CompiledCase) -> None:
    """However few realizations are asked for, a whole block is simulated, with every step of it."""
    steps = compiled.schedule.steps
    needed = 8 * _COPIES_OF_A_BLOCK * BLOCK * (steps + 1) * len(compiled.problem.frame["all"])
    available = memory_here()
    if needed > available:
        raise InputError(
            f"holding all {steps:,} steps of {BLOCK} realizations at a time needs {needed / 1e9:,.2f} GB of memory, "
            f"and there is {available / 1e9:,.2f} GB; raise dt or shorten the duration"
        )


@dataclass(frozen=True, repr=False)
class Simulation(Data):
    truth: Floats  # (N, T, n), in the order of `states`
    sensors: list[str]
    input_names: list[str]
    fingerprint: str  # of the study and the seed, whatever N is


class Simulator:
    def __init__(self, compiled: CompiledCase, count: int) -> None:
        self._compiled, self.count = compiled, count
        _check_block_fits(compiled)
        truth, sensed, _ = simulated(compiled, Span(0, 1))
        known = (np.nan_to_num(part).tobytes() for part in (sensed.times, truth, sensed.observations))
        self.fingerprint = hashlib.sha256(b"".join(known)).hexdigest()[:16]

    @classmethod
    def of(cls, study: StudyLike, overrides: Mapping[str, object], case: str | None) -> "Simulator":
        outlined = single_case(study, overrides, case)
        [settings] = outlined.settings
        compiled = CompiledCase(without_filters(outlined, record_interval=settings.duration), truth_only=True)
        consult_on_truth(compiled.case)
        return cls(compiled, settings.realizations)

    def _block(self, span: Span) -> tuple[Simulation, int]:
        compiled, model = self._compiled, self._compiled.case.model
        truth, sensed, is_lost = simulated(compiled, span)
        seeds = seeds_of(stream_key(compiled.case.settings.seed, "simulate"), sensed.realizations)
        data = sensed.times, sensed.observations, sensed.inputs(compiled.problem), list(model.states)
        names = observation_names(model), list(model.inputs), self.fingerprint
        return Simulation(*data, sensed.realizations, seeds, truth, *names), int(is_lost.sum())

    def blocks(self, *, warns: bool = True) -> Iterator[Simulation]:
        lost, size = 0, most_blocks(self._compiled) * BLOCK
        for first in range(0, self.count, size):
            block, its_lost = self._block(Span(first, min(first + size, self.count)))
            lost += its_lost
            yield block
        if lost and warns:
            notify("lost-truth", f"the truth is lost in {lost:,} realizations: it or a sensor is not finite")

    def whole(self, *, warns: bool = True) -> Simulation:
        problem = self._compiled.problem
        each = (self._compiled.schedule.steps + 1) * (problem.states + problem.observations + len(problem.model.inputs))
        needed = 8 * each * self.count
        available = memory_here()
        if needed > available / 2:
            raise InputError(
                f"{self.count:,} realizations need {needed / 1e9:,.2f} GB, over half of the {available / 1e9:,.2f} GB "
                "of memory that there is. Take fewer, or write Parquet with `mcfilter simulate`, which streams"
            )
        arrays: dict[str, np.ndarray] = {}
        for block in self.blocks(warns=warns):
            for name in _BY_REALIZATION:
                part = getattr(block, name)
                if name not in arrays:
                    arrays[name] = np.empty((self.count, *part.shape[1:]), part.dtype)
                arrays[name][block.realizations] = part
        return replace(block, **arrays)  # type: ignore[arg-type]


def simulate(
    study: StudyLike,
    realizations: int | None = None,
    *,
    case: str | None = None,
    seed: int | None = None,
    overrides: Mapping[str, object] | None = None,
) -> Simulation:
    """The truths, observations and inputs that `run` has, for N realizations at T times.

    The result has `times` (T,), `truth` (N, T, n) in the order of `states`, `observations` (N, T, m) with NaN where
    there is no sample, and `inputs`. With another seed they are training data.
    """
    return Simulator.of(study, with_shortcuts(overrides, realizations=realizations, seed=seed), case).whole()
