"""The compiled stages of the truth or of one filter, and the memory to run them in."""

import gc
import hashlib
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcfilter.compiler.native import Native, aligned_zeros, compile_stage, padded
from mcfilter.compiler.stage import WIDTH, Stage
from mcfilter.filters.base import option
from mcfilter.filters.cloud import Cloud
from mcfilter.kernels import records as kinds
from mcfilter.kernels.filter_stages import FilterShape, FilterStage
from mcfilter.kernels.problem import Problem
from mcfilter.kernels.records import BLOCK, HAS_VARIED, INSTANCE, WINDOW
from mcfilter.kernels.score_stages import ScoreStage, score_slots
from mcfilter.kernels.smoother_stages import SmootherStage, history_slots
from mcfilter.kernels.truth_stages import TRUTH_STREAMS, TruthStage, truth_slots

Recipes = dict[int, Callable[[], Stage]]
# Held while a program is made, so that threads which want the same one do not each trace it.
_lock = threading.Lock()


@dataclass(frozen=True)
class Program:
    passes: list[dict[int, Native]]  # the stages of each sweep: one for a filter, several for a smoother
    purpose: str  # keys its random streams
    slots: int
    output_slots: int
    states: int
    score_slots: int = 0
    members: int = 0
    streams: int = 1
    history: dict[str, range] = field(default_factory=lambda: {"all": range(0)})

    def operations(self, steps: int, samples: int) -> int:
        """Arithmetic operations for one realization, statistics aside."""
        calls = {kinds.STEP: steps, kinds.BACK: steps, kinds.UPDATE: samples}
        each = sum(calls.get(kind, 0) * stage.work.operations for own in self.passes for kind, stage in own.items())
        return each * max(self.members, 1)

    def _sizes(self, realizations: int, records: int) -> dict[str, int]:
        """In doubles. A recording has one realization and no window, and keeps its history elsewhere."""
        block = BLOCK if records else WIDTH
        return {
            "state": self.slots * (padded(self.members) * min(realizations, BLOCK) if self.members else BLOCK),
            "output": self.output_slots * (WINDOW if records else 1) * BLOCK,
            "scores": self.score_slots * BLOCK,
            "history": len(self.history["all"]) * block * (records or BLOCK // WIDTH),
            "health": (HAS_VARIED + self.states) * BLOCK * bool(self.members),
        }

    def _workspace_size(self) -> int:
        return max(stage.workspace_size(max(self.members, BLOCK)) for own in self.passes for stage in own.values())

    def bytes_needed(self, realizations: int, records: int) -> int:
        return 8 * (sum(self._sizes(realizations, records).values()) + 3 * self._workspace_size())

    def installed(
        self, constants: NDArray[np.float64], seed: int, realizations: int, records: int
    ) -> tuple[Any, list[Any]]:
        """An INSTANCE for each pass, and the arrays that they point into, which the caller must keep alive."""
        instances = np.zeros(len(self.passes), INSTANCE)
        arrays = {name: aligned_zeros(size) for name, size in self._sizes(realizations, records).items()}
        arrays["constants"] = np.ascontiguousarray(constants)
        for name, array in arrays.items():
            instances[name] = array.ctypes.data
        workspaces: dict[str, NDArray[np.float64]] = {}
        for instance, stages in zip(instances, self.passes, strict=True):
            for kind, stage in stages.items():
                if stage.fingerprint not in workspaces:
                    workspaces[stage.fingerprint] = stage.new_workspace(max(self.members, BLOCK))
                instance["code"][kind], instance["work"][kind] = (
                    stage.address,
                    workspaces[stage.fingerprint].ctypes.data,
                )
        facts = {"slots": self.slots, "output_slots": self.output_slots, "row_slots": constants.shape[1], "substeps": 1}
        facts |= {"members": self.members, "member_lanes": padded(self.members), "streams": self.streams}
        facts |= {"states": self.states, "history_slots": len(self.history["all"])}
        for name, value in facts.items():
            instances[name] = value
        instances["key"], instances["sweep"] = stream_key(seed, self.purpose), np.arange(len(instances))
        return instances, [*arrays.values(), *workspaces.values()]


def stream_key(seed: int, purpose: str) -> NDArray[np.uint64]:
    return np.frombuffer(hashlib.sha256(f"{seed} {purpose}".encode()).digest()[:24], dtype="<u8")


def truth_recipes(problem: Problem) -> Recipes:
    recipes: Recipes = {
        kinds.START: lambda: TruthStage(problem).start(),
        kinds.STEP: lambda: TruthStage(problem).step(is_odd=False),
        kinds.ODD_STEP: lambda: TruthStage(problem).step(is_odd=True),
        kinds.JUMP: lambda: TruthStage(problem).jump(),
    }
    if problem.model.inputs:
        recipes[kinds.READ] = lambda: TruthStage(problem).reading()
    return recipes if problem.continuous else recipes | {kinds.UPDATE: lambda: TruthStage(problem).sample()}


def filter_recipes(shape: FilterShape, jumps: bool, new: Callable[[], FilterStage] | None = None) -> Recipes:
    """How to trace each stage that a filter needs, or that a smoother needs on its way forward."""
    problem, stage = shape.problem, new or partial(FilterStage, shape)
    finished = FilterStage.stored if new else FilterStage.reported
    steps: dict[int, Callable[[FilterStage], FilterStage]] = {kinds.STEP: lambda own: finished(own.predict())}
    if problem.is_recording or not problem.continuous:
        steps[kinds.UPDATE] = lambda own: finished(own.update())
    elif shape.filter.ensemble_size or shape.streams > 1:
        steps[kinds.UPDATE] = lambda own: own.update().stored()
    else:
        steps[kinds.STEP] = lambda own: finished(own.update_and_predict())
    if isinstance(shape.filter, Cloud):
        steps[kinds.REFRESH] = lambda own: own.refresh().stored()
    if jumps:
        steps[kinds.JUMP] = lambda own: finished(own.jump())
    if problem.model._summed:
        steps[kinds.FORGET] = lambda own: own.forget().stored()
    recipes: Recipes = {kind: partial(lambda step: step(stage().resumed()), step) for kind, step in steps.items()}
    return {kinds.START: lambda: finished(stage().started())} | recipes


def _smoother_recipes(shape: FilterShape, jumps: bool, is_later: bool) -> Recipes:
    stage = partial(SmootherStage, shape, is_later)
    backward: Recipes = {kinds.TURN: lambda: stage().resumed().turn(), kinds.BACK: lambda: stage().back()}
    return filter_recipes(shape, jumps, stage) | backward


def score_recipes(problem: Problem, has_covariance: bool) -> Recipes:
    stage = partial(ScoreStage, problem, has_covariance)
    return {
        kinds.WATCH: lambda: stage().watch(),
        kinds.SCORE: lambda: stage().score(),
        kinds.RECORD: lambda: stage().record(),
    }


def truth_program(problem: Problem) -> Program:
    with _lock:
        return _truth_program(problem)


def filter_program(shape: FilterShape, jumps: bool) -> Program:
    with _lock:
        return _filter_program(shape, jumps)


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
    return Program([_built(truth_recipes(problem))], "truth", slots, frame_slots, 0, streams=len(TRUTH_STREAMS))


@lru_cache(maxsize=256)
def _score_stages(problem: Problem, has_covariance: bool) -> dict[int, Native]:
    return {} if problem.is_recording else _built(score_recipes(problem, has_covariance))


@lru_cache(maxsize=1024)
def _filter_program(shape: FilterShape, jumps: bool) -> Program:
    problem, filter_ = shape.problem, shape.filter
    # Finding the slots takes traces of its own, which must not begin in the middle of a stage's.
    slots, output_slots, history = len(shape.slots["all"]), shape.output_slots, {"all": range(0)}
    if option(filter_, "smooth"):
        history, passes = history_slots(shape), [_built(_smoother_recipes(shape, jumps, False))]
        if later := option(filter_, "passes") - 1:
            passes += [_built(_smoother_recipes(shape, jumps, True))] * later
        if not problem.is_recording:
            passes.append(_built(dict.fromkeys((kinds.START, kinds.STEP), lambda: SmootherStage(shape).recalled())))
    else:
        passes = [_built(filter_recipes(shape, jumps))]
    return Program(
        passes=[*passes[:-1], passes[-1] | _score_stages(problem, shape.has_covariance)],
        purpose=f"{type(filter_).__name__} {filter_.model_dump_json(exclude_defaults=True)}",
        slots=slots,
        output_slots=output_slots,
        states=problem.states,
        score_slots=len(score_slots(problem)["all"]),
        members=filter_.ensemble_size,
        streams=shape.streams,
        history=history,
    )
