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

from mcfilter.filters.base import Filter, WeightedEnsemble
from mcfilter.kernels import tapes
from mcfilter.kernels.filtering import FilterStage
from mcfilter.kernels.layout import Layout
from mcfilter.kernels.native import Native, aligned_zeros, compile_stage, padded
from mcfilter.kernels.scoring import ScoreStage, score_slots
from mcfilter.kernels.stage import Stage
from mcfilter.kernels.truth import TRUTH_STREAMS, TruthStage, truth_slots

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
        calls = {tapes.STEP: steps, tapes.UPDATE: samples}
        each = sum(count * self.stages[kind].work.operations for kind, count in calls.items() if kind in self.stages)
        return each * max(self.members, 1)

    def install(self, unit: Any, constants: NDArray[np.float64], seed: int, realizations: int) -> list[Any]:
        """Fill in a UNIT record. Returns the arrays that it points into, which the caller must keep alive."""
        lanes = padded(self.members) * min(realizations, tapes.BLOCK) if self.members else tapes.BLOCK
        arrays = {
            "state": aligned_zeros(lanes * self.slots),
            "output": aligned_zeros(tapes.WINDOW * tapes.BLOCK * self.output_slots),
            "scores": aligned_zeros(tapes.BLOCK * self.score_slots),
            "constants": np.ascontiguousarray(constants),
        }
        for name, array in arrays.items():
            unit[name] = array.ctypes.data
        workspaces = {kind: stage.new_workspace(max(self.members, tapes.BLOCK)) for kind, stage in self.stages.items()}
        for kind, workspace in workspaces.items():
            unit["code"][kind], unit["work"][kind] = self.stages[kind].address, workspace.ctypes.data
        unit["slots"], unit["output_slots"], unit["row_slots"] = self.slots, self.output_slots, constants.shape[1]
        unit["members"], unit["member_lanes"], unit["streams"] = self.members, padded(self.members), self.streams
        unit["key"] = stream_key(seed, self.purpose)
        return [*arrays.values(), *workspaces.values()]


def stream_key(seed: int, purpose: str) -> NDArray[np.uint64]:
    return np.frombuffer(hashlib.sha256(f"{seed} {purpose}".encode()).digest()[:24], dtype="<u8")


def truth_recipes(layout: Layout) -> Recipes:
    recipes: Recipes = {
        tapes.START: lambda: TruthStage(layout).start(),
        tapes.STEP: lambda: TruthStage(layout).step(is_odd=False),
        tapes.ODD_STEP: lambda: TruthStage(layout).step(is_odd=True),
        tapes.JUMP: lambda: TruthStage(layout).jump(),
    }
    return recipes if layout.continuous else recipes | {tapes.UPDATE: lambda: TruthStage(layout).sample()}


def filter_recipes(layout: Layout, filter_: Filter, constants: int, jumps: bool) -> tuple[Recipes, int]:
    """How to trace each stage that the filter needs, and the number of slots in its state."""
    start = FilterStage(layout, filter_, constants)
    resumed = partial(FilterStage, layout, filter_, constants, start.belief)
    recipes: Recipes = {tapes.START: start.reported, tapes.STEP: lambda: resumed().predict().reported()}
    if layout.is_recording or not layout.continuous:
        recipes[tapes.UPDATE] = lambda: resumed().update().reported()
    elif filter_.ensemble_size:
        recipes[tapes.UPDATE] = lambda: resumed().update().stored()
    else:
        recipes[tapes.STEP] = lambda: resumed().update().predict().reported()
    if isinstance(filter_, WeightedEnsemble):
        recipes[tapes.REFRESH] = lambda: resumed().refresh().stored()
    if jumps:
        recipes[tapes.JUMP] = lambda: resumed().jump().reported()
    return recipes, start.slots


def score_recipes(layout: Layout) -> Recipes:
    return {tapes.SCORE: lambda: ScoreStage(layout).score(), tapes.RECORD: lambda: ScoreStage(layout).record()}


def truth_program(layout: Layout) -> Program:
    with _lock:
        return _truth_program(layout)


def filter_program(layout: Layout, filter_: Filter, constants: int, jumps: bool) -> Program:
    with _lock:
        return _filter_program(layout, filter_, constants, jumps)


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
def _truth_program(layout: Layout) -> Program:
    slots, frame_slots = len(truth_slots(layout)["all"]), len(layout.frame["all"])
    return Program(_built(truth_recipes(layout)), "truth", slots, frame_slots, streams=len(TRUTH_STREAMS))


@lru_cache(maxsize=256)
def _score_stages(layout: Layout) -> dict[int, Native]:
    return {} if layout.is_recording else _built(score_recipes(layout))


@lru_cache(maxsize=1024)
def _filter_program(layout: Layout, filter_: Filter, constants: int, jumps: bool) -> Program:
    recipes, slots = filter_recipes(layout, filter_, constants, jumps)
    return Program(
        stages=_built(recipes) | _score_stages(layout),
        purpose=f"{type(filter_).__name__} {filter_.model_dump_json(exclude_defaults=True)}",
        slots=slots,
        output_slots=len(layout.estimate["all"]),
        score_slots=len(score_slots(layout.states)["all"]),
        members=filter_.ensemble_size,
    )
