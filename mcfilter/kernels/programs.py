"""The compiled stages of the truth or of one filter, and the memory to run them in."""

import gc
import hashlib
import threading
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcfilter.compiler.native import Native, aligned_zeros, compile_stage, padded
from mcfilter.compiler.stage import Stage
from mcfilter.filters.base import Filter, WeightedEnsemble
from mcfilter.kernels import records
from mcfilter.kernels.filter_stages import FilterStage
from mcfilter.kernels.problem import Problem
from mcfilter.kernels.score_stages import ScoreStage, score_slots
from mcfilter.kernels.truth_stages import TRUTH_STREAMS, TruthStage, truth_slots

Recipes = dict[int, Callable[[], Stage]]
# Held while a program is made, so that threads which want the same one do not each trace it.
_lock = threading.Lock()


@dataclass(frozen=True)
class Program:
    stages: dict[int, Native]
    purpose: str  # keys its random streams
    slots: int
    output_slots: int
    score_slots: int = 0
    members: int = 0
    streams: int = 1

    def operations(self, steps: int, samples: int) -> int:
        """Arithmetic operations for one realization, statistics aside."""
        calls = {records.STEP: steps, records.UPDATE: samples}
        each = sum(count * self.stages[kind].work.operations for kind, count in calls.items() if kind in self.stages)
        return each * max(self.members, 1)

    def install(self, unit: Any, constants: NDArray[np.float64], seed: int, realizations: int) -> list[Any]:
        """Fill in a INSTANCE record. Returns the arrays that it points into, which the caller must keep alive."""
        lanes = padded(self.members) * min(realizations, records.BLOCK) if self.members else records.BLOCK
        arrays = {
            "state": aligned_zeros(lanes * self.slots),
            "output": aligned_zeros(records.WINDOW * records.BLOCK * self.output_slots),
            "scores": aligned_zeros(records.BLOCK * self.score_slots),
            "constants": np.ascontiguousarray(constants),
        }
        for name, array in arrays.items():
            unit[name] = array.ctypes.data
        workspaces = {
            kind: stage.new_workspace(max(self.members, records.BLOCK)) for kind, stage in self.stages.items()
        }
        for kind, workspace in workspaces.items():
            unit["code"][kind], unit["work"][kind] = self.stages[kind].address, workspace.ctypes.data
        unit["slots"], unit["output_slots"], unit["row_slots"] = self.slots, self.output_slots, constants.shape[1]
        unit["members"], unit["member_lanes"], unit["streams"] = self.members, padded(self.members), self.streams
        unit["key"] = stream_key(seed, self.purpose)
        return [*arrays.values(), *workspaces.values()]


def stream_key(seed: int, purpose: str) -> NDArray[np.uint64]:
    return np.frombuffer(hashlib.sha256(f"{seed} {purpose}".encode()).digest()[:24], dtype="<u8")


def truth_recipes(problem: Problem) -> Recipes:
    recipes: Recipes = {
        records.START: lambda: TruthStage(problem).start(),
        records.STEP: lambda: TruthStage(problem).step(is_odd=False),
        records.ODD_STEP: lambda: TruthStage(problem).step(is_odd=True),
        records.JUMP: lambda: TruthStage(problem).jump(),
    }
    return recipes if problem.continuous else recipes | {records.UPDATE: lambda: TruthStage(problem).sample()}


def filter_recipes(problem: Problem, filter_: Filter, constants: int, jumps: bool) -> tuple[Recipes, int]:
    """How to trace each stage that the filter needs, and the number of slots in its state."""
    start = FilterStage(problem, filter_, constants)
    resumed = partial(FilterStage, problem, filter_, constants, start.belief)
    recipes: Recipes = {records.START: start.reported, records.STEP: lambda: resumed().predict().reported()}
    if problem.is_recording or not problem.continuous:
        recipes[records.UPDATE] = lambda: resumed().update().reported()
    elif filter_.ensemble_size:
        recipes[records.UPDATE] = lambda: resumed().update().stored()
    else:
        recipes[records.STEP] = lambda: resumed().update().predict().reported()
    if isinstance(filter_, WeightedEnsemble):
        recipes[records.REFRESH] = lambda: resumed().refresh().stored()
    if jumps:
        recipes[records.JUMP] = lambda: resumed().jump().reported()
    return recipes, start.slots


def score_recipes(problem: Problem) -> Recipes:
    return {records.SCORE: lambda: ScoreStage(problem).score(), records.RECORD: lambda: ScoreStage(problem).record()}


def truth_program(problem: Problem) -> Program:
    with _lock:
        return _truth_program(problem)


def filter_program(problem: Problem, filter_: Filter, constants: int, jumps: bool) -> Program:
    with _lock:
        return _filter_program(problem, filter_, constants, jumps)


def _built(recipes: Recipes) -> dict[int, Native]:
    # Tracing makes up to a million small objects, and collecting among them would take a third of the time.
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        return {kind: compile_stage(recipe()) for kind, recipe in recipes.items()}
    finally:
        if was_collecting:
            gc.enable()


@lru_cache(maxsize=256)
def _truth_program(problem: Problem) -> Program:
    slots, frame_slots = len(truth_slots(problem)["all"]), len(problem.frame["all"])
    return Program(_built(truth_recipes(problem)), "truth", slots, frame_slots, streams=len(TRUTH_STREAMS))


@lru_cache(maxsize=256)
def _score_stages(problem: Problem) -> dict[int, Native]:
    return {} if problem.is_recording else _built(score_recipes(problem))


@lru_cache(maxsize=1024)
def _filter_program(problem: Problem, filter_: Filter, constants: int, jumps: bool) -> Program:
    recipes, slots = filter_recipes(problem, filter_, constants, jumps)
    return Program(
        stages=_built(recipes) | _score_stages(problem),
        purpose=f"{type(filter_).__name__} {filter_.model_dump_json(exclude_defaults=True)}",
        slots=slots,
        output_slots=len(problem.estimate["all"]),
        score_slots=len(score_slots(problem.states)["all"]),
        members=filter_.ensemble_size,
    )
