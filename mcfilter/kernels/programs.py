"""The compiled stages of the truth or of one filter."""

import gc
import threading
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import lru_cache, partial
from typing import NamedTuple, TypeVar

import numpy as np

from mcfilter.blocks.declarations import declaration_of
from mcfilter.blocks.interface import Filter
from mcfilter.compiler.choices import Order
from mcfilter.compiler.direct import Vectorized
from mcfilter.compiler.native import Native, compile_stage
from mcfilter.compiler.ordering import fingerprint, in_order
from mcfilter.compiler.slots import ARGUMENTS, DT, IN_CLOCK, WIDTH, Buffer
from mcfilter.compiler.stage import Buffers, Layout, Stage
from mcfilter.errors import Untraceable
from mcfilter.kernels.beliefs import NotSymmetric, Packing
from mcfilter.kernels.cloud_stages import CloudShape, CloudStage, sensing_inputs
from mcfilter.kernels.filter_stages import FilterShape, FilterStage
from mcfilter.kernels.guards import refuse_pooling
from mcfilter.kernels.problem import Problem, Task
from mcfilter.kernels.score_stages import ScoreStage, score_buffers
from mcfilter.kernels.smoother_stages import SmootherStage
from mcfilter.kernels.truth_stages import TruthStage, fill_reading, truth_buffers
from mcfilter.kernels.uncompiled import PlainStage, Uncompiled, uncompiled
from mcfilter.trace.control import pooling
from mcfilter.trace.folding import noting_literals
from mcfilter.trace.graph import Value
from mcfilter.trace.plain_arrays import explaining_plain_arrays
from mcfilter.trace.types import Floats


class Kind(Enum):
    START = auto()
    STEP = auto()  # with the update too, if the sensor is continuous or the problem fused, and there is no UPDATE
    ODD_STEP = auto()  # of the truth
    GUIDED_STEP = auto()  # of the floor's cloud, towards a sample
    MEASURE = auto()  # that cloud's moments
    READ = auto()  # the truth's inputs
    FILL = auto()  # those readings, from later ones
    UPDATE = auto()
    JUMP = auto()
    REFRESH = auto()  # particles, after resampling
    RESET = auto()  # the integrals of a continuous sensor
    COVARIANCE = auto()  # of the estimate, for a record
    TURN = auto()  # a smoother, at the end
    BACK = auto()
    WATCH = auto()  # for divergence alone
    SCORE = auto()
    RECORD = auto()
    MARK = auto()  # the baseline's squared error at a record, for the others to be paired with
    COPY = auto()  # a frame or an estimate, into a path


Code = Native | Uncompiled
Recipes = dict[Kind, Callable[[Buffers], object]]
Stages = dict[Kind, Code]
Mover = TypeVar("Mover")
# Held while a program is made, so that threads which want the same one do not each trace it.
_lock = threading.RLock()
# A cached program keeps its machine code in memory. The cases of a sweep share theirs, so few are needed.
_PROGRAMS_KEPT = 32
_FILTER_PROGRAMS_KEPT = 96


class Needs(NamedTuple):
    """What only some runs call for."""

    jumps: bool = False
    lone_updates: bool = False  # in a fused problem, a sample that follows no step
    varied: tuple[str, ...] = ()  # as in FilterShape


@dataclass(frozen=True)
class FilterProgram:
    shape: FilterShape
    passes: list[Stages]  # one for a filter; for a smoother, one for each pass and perhaps a last that reports it
    scoring: Stages

    def operations(self, steps: int, samples: int) -> int:
        """Arithmetic operations for one realization, statistics aside."""
        each = sum(operations(own, steps, 0 if self.shape.problem.is_fused else samples) for own in self.passes)
        return each * max(self.shape.particles, 1)


def operations(stages: Stages, steps: int, samples: int) -> int:
    calls = {Kind.STEP: steps, Kind.BACK: steps, Kind.UPDATE: samples}
    return sum(calls.get(kind, 0) * stage.work.operations for kind, stage in stages.items())


@contextmanager
def _tracing() -> Iterator[None]:
    # Tracing makes up to a million small objects, and collecting among them would take a third of the time.
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        with np.errstate(all="ignore"), noting_literals(), explaining_plain_arrays():
            yield
    finally:
        if was_collecting:
            gc.enable()


def traced_stage(
    buffers: dict[str, Buffer], recipe: Callable[[Stage], object], width: int = WIDTH, order: Order = Order.BY_COST
) -> Stage:
    stage = Stage(buffers, width=width, order=order)
    with _tracing():
        recipe(stage)
    return stage


def _compiled(
    buffers: dict[str, Buffer], recipe: Callable[[Stage], object], width: int = WIDTH, order: Order = Order.BY_COST
) -> Native:
    with _tracing():
        return compile_stage(traced_stage(buffers, recipe, width, order))


def _copying(slots: int, kept: int) -> Native:
    buffers = {"source": Buffer.of_lanes(slots), "target": Buffer.of_lanes(kept)}
    return _compiled(buffers, lambda stage: stage.write("target", 0, stage.read("source", 0, Layout((kept,)))))


def _recipes(moves: Mapping[Kind, Callable[[Mover], object]], new: Callable[[Stage], Mover]) -> Recipes:
    return {kind: partial(lambda move, stage: move(new(stage)), move) for kind, move in moves.items()}


def truth_recipes(problem: Problem, jumps: bool, is_witnessed: bool = False) -> Recipes:
    moves: dict[Kind, Callable[[TruthStage], None]] = {
        Kind.START: TruthStage.start,
        Kind.STEP: partial(TruthStage.step, is_odd=False),
        Kind.ODD_STEP: partial(TruthStage.step, is_odd=True),
    }
    moves |= {Kind.JUMP: TruthStage.jump} if jumps else {}
    moves |= {Kind.READ: TruthStage.reading} if problem.model.inputs else {}
    moves |= {} if problem.continuous else {Kind.UPDATE: TruthStage.sample}
    return _recipes(moves, lambda stage: TruthStage(problem, stage, is_witnessed))


def truth_program(problem: Problem, jumps: bool, is_witnessed: bool = False) -> Stages:
    with _lock:
        return _truth_program(replace(problem, is_fused=False, needs_roots=False, groups=()), jumps, is_witnessed)


@lru_cache(maxsize=_PROGRAMS_KEPT)
def _truth_program(problem: Problem, jumps: bool, is_witnessed: bool) -> Stages:
    recipes, buffers = truth_recipes(problem, jumps, is_witnessed), truth_buffers(problem, is_witnessed)
    stages: Stages = {kind: _compiled(buffers, own, order=problem.truth_order) for kind, own in recipes.items()}
    if problem.fills_readings:
        readings = dict.fromkeys(("state", "source"), buffers["inputs"])
        stages[Kind.FILL] = _compiled(readings, partial(fill_reading, problem))
    return stages | {Kind.COPY: _copying(len(problem.frame["all"]), problem.frame["inputs"].stop)}


def cloud_program(shape: CloudShape, jumps: bool) -> Stages:
    with _lock:
        return _cloud_program(shape, jumps)


@lru_cache(maxsize=_PROGRAMS_KEPT)
def _cloud_program(shape: CloudShape, jumps: bool) -> Stages:
    moves: dict[Kind, Callable[[CloudStage], None]] = {Kind.START: CloudStage.start}
    moves |= {Kind.STEP: CloudStage.step, Kind.UPDATE: CloudStage.update}
    moves |= {Kind.MEASURE: CloudStage.measure, Kind.REFRESH: CloudStage.refresh}
    moves |= {Kind.GUIDED_STEP: CloudStage.guided_step} if shape.is_guided else {}
    moves |= {Kind.JUMP: CloudStage.jump} if jumps else {}
    moves |= {Kind.READ: CloudStage.reading} if sensing_inputs(shape.problem) else {}
    moves |= {Kind.RECORD: CloudStage.add_floor, Kind.SCORE: CloudStage.add_score}
    scores = (Kind.RECORD, Kind.SCORE)
    # In the truth's order of operations, a particle that has the truth's state and noise keeps the truth's bits.
    return {
        kind: _compiled(shape.score_buffers if kind in scores else shape.buffers, own, order=shape.problem.truth_order)
        for kind, own in _recipes(moves, partial(CloudStage, shape)).items()
    }


@lru_cache(maxsize=_PROGRAMS_KEPT)
def _scoring(problem: Problem, has_covariance: bool, output_slots: int) -> Stages:
    moves: dict[Kind, Callable[[ScoreStage], None]] = {
        Kind.WATCH: ScoreStage.watch,
        Kind.SCORE: ScoreStage.score,
        Kind.MARK: ScoreStage.mark,
        Kind.RECORD: partial(ScoreStage.record, has_covariance=has_covariance),
    }
    buffers = score_buffers(problem, output_slots)
    recipes = _recipes(moves, partial(ScoreStage, problem))
    stages: Stages = {kind: _compiled(buffers, recipe) for kind, recipe in recipes.items()}
    return stages | {Kind.COPY: _copying(output_slots, len(problem.estimate["all"]))}


def filter_recipes(shape: FilterShape, needs: Needs, new: Callable[[Buffers], FilterStage] | None = None) -> Recipes:
    """How to make each stage that a filter needs, or that a smoother needs on its way forward."""
    problem, filter_stage = shape.problem, new or partial(FilterStage, shape)
    finished = FilterStage.stored if new else FilterStage.reported
    moves: dict[Kind, Callable[[FilterStage], object]] = {}
    if problem.continuous and not problem.is_recording and not shape.particles:
        moves[Kind.STEP] = lambda own: finished(own.update_and_predict())
    else:
        moves[Kind.STEP] = lambda own: finished(own.predict_and_update() if problem.is_fused else own.predict())
        if problem.continuous and not problem.is_recording:
            moves[Kind.UPDATE] = lambda own: own.update().stored()
        elif needs.lone_updates or not problem.is_fused:
            moves[Kind.UPDATE] = lambda own: finished(own.update())
    if shape.traits.resamples:
        moves[Kind.REFRESH] = lambda own: own.refresh().stored()
    if needs.jumps:
        moves[Kind.JUMP] = lambda own: finished(own.jump())
    if problem.model.integrals:
        moves[Kind.RESET] = lambda own: own.reset().stored()
    if shape.has_covariance and not (new or shape.particles or problem.task is Task.LIVE):
        moves[Kind.COVARIANCE] = lambda own: own.hand_back_covariance(own.estimate())
    resumed = _recipes(moves, lambda stage: filter_stage(stage).resumed())
    return {Kind.START: lambda stage: finished(filter_stage(stage).started()), **resumed}


def _passes(shape: FilterShape, needs: Needs, build: Callable[[Recipes], Stages]) -> list[Stages]:
    if not shape.traits.smoother_passes or shape.problem.task not in (Task.SIMULATION, Task.RECORDING):
        return [build(filter_recipes(shape, needs))]
    smoother = partial(SmootherStage, shape)
    backward: Recipes = {
        Kind.TURN: lambda stage: smoother(stage).turn(),
        Kind.BACK: lambda stage: smoother(stage).back(),
    }
    passes = [build(filter_recipes(shape, needs, smoother) | backward)]
    if later := shape.traits.smoother_passes - 1:
        passes += [build(filter_recipes(shape, needs, partial(smoother, is_later=True)) | backward)] * later
    if shape.problem.is_recording:
        return passes

    def recalled(hand_back: Callable[..., None], stage: Buffers) -> None:
        hand_back(own := smoother(stage), own.smoothed())

    recipes: Recipes = dict.fromkeys((Kind.START, Kind.STEP), partial(recalled, SmootherStage.hand_back))
    recipes |= {Kind.COVARIANCE: partial(recalled, SmootherStage.hand_back_covariance)} if shape.has_covariance else {}
    return [*passes, build(recipes)]


def filter_shape(
    problem: Problem, filter_: Filter, constants: int, is_symmetric: bool = True, varied: tuple[str, ...] = ()
) -> FilterShape:
    """The shape of its belief is found by tracing its prior."""
    shape, priors = FilterShape(problem, filter_, constants, Layout((0,)), varied), []
    traced_stage(shape.buffers, lambda stage: priors.append(FilterStage(shape, stage).started().belief), shape.width)
    return shape.with_belief(Packing.of(priors[0], is_symmetric))


def _without_pooling(recipe: Callable[[Buffers], object], stage: Buffers) -> None:
    if isinstance(stage, Stage):
        recipe(stage)
        if stage.trace.phase:  # each sum over the lanes begins another
            refuse_pooling()
        return
    token = pooling.set(refuse_pooling)
    try:
        recipe(stage)
    finally:
        pooling.reset(token)


def _program(shape: FilterShape, needs: Needs, make: Callable[[Callable[[Buffers], object]], Code]) -> FilterProgram:
    def build(recipes: Recipes) -> Stages:
        if not shape.particles:
            recipes = {kind: partial(_without_pooling, recipe) for kind, recipe in recipes.items()}
        return {kind: make(recipe) for kind, recipe in recipes.items()}

    passes = _passes(shape, needs, build)
    shape.check_unchanged(declaration_of(shape.filter))
    problem = replace(shape.problem, is_fused=False, needs_roots=False)
    return FilterProgram(
        shape, passes, {} if problem.is_recording else _scoring(problem, shape.has_covariance, shape.output_slots)
    )


def _is_built_in(filter_: Filter) -> bool:
    return type(filter_).__module__.startswith("mcfilter.filters.")


def _compiled_if_repeatable(shape: FilterShape, recipe: Callable[[Stage], object]) -> Native:
    """A draw from np.random would be made once, while tracing, and then serve every step."""
    native = _compiled(shape.buffers, recipe, shape.width)
    if not _is_built_in(shape.filter):
        with _tracing():
            again = traced_stage(shape.buffers, recipe, shape.width)
            if fingerprint(again, in_order(again)) != native.fingerprint:
                raise Untraceable(
                    "its methods give other numbers each time that they are called, but compiled they are called once. "
                    "Draw with system.normals in place of np.random, and keep whatever changes in the belief"
                )
    return native


@dataclass(frozen=True)
class _Keyed:
    filter: Filter

    @property
    def _key(self) -> Hashable:
        """A user's filter may read globals that change between runs, so each run's own instance is traced anew."""
        return self.filter if _is_built_in(self.filter) else id(self.filter)

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Keyed) and self._key == other._key


def filter_program(problem: Problem, filter_: Filter, constants: int, needs: Needs) -> FilterProgram:
    with _lock:
        return _filter_program(problem, _Keyed(filter_), constants, needs)


@lru_cache(maxsize=_FILTER_PROGRAMS_KEPT)
def _filter_program(problem: Problem, keyed: _Keyed, constants: int, needs: Needs) -> FilterProgram:
    def built(is_symmetric: bool) -> FilterProgram:
        shape = filter_shape(problem, keyed.filter, constants, is_symmetric, needs.varied)
        return _program(shape, needs, partial(_compiled_if_repeatable, shape))

    try:
        return built(is_symmetric=True)
    except NotSymmetric:  # then both triangles are kept, as NumPy would keep them
        return built(is_symmetric=False)


def uncompiled_program(problem: Problem, filter_: Filter, row: Floats, constants: int, needs: Needs) -> FilterProgram:
    """The shape of its belief is found by running its prior on this row of constants."""
    shape = FilterShape(problem, filter_, constants, Layout((0,)))
    room = np.zeros(WIDTH * (WIDTH + max(len(parts["all"]) for parts in shape.parts.values())))
    clock, priors = np.zeros(2 * WIDTH), []
    clock[DT] = 1.0
    addresses = dict.fromkeys((*ARGUMENTS, *IN_CLOCK), room.ctypes.data)
    stage = PlainStage(shape.buffers, addresses | {"clock": clock.ctypes.data, "constants": row.ctypes.data})
    with np.errstate(all="ignore"):
        priors.append(FilterStage(shape, stage).started().belief)
    shape = shape.with_belief(Packing.of(priors[0], is_symmetric=False))
    with _lock:
        return _program(shape, needs, partial(uncompiled, shape.buffers))


def fed_program(problem: Problem, filter_: Filter) -> FilterProgram:
    """Of a filter that runs elsewhere, and is only scored here. Its covariance is laid out at the records alone."""
    shape = FilterShape(problem, filter_, 0, Layout((0,)))
    if problem.is_recording:
        return FilterProgram(shape, [{}], {})
    with _lock:
        problem = replace(problem, is_fused=False, needs_roots=False)
        each_step = _scoring(problem, False, len(problem.estimate["all"]))
        scoring = _scoring(problem, shape.has_covariance, shape.output_slots)
    return FilterProgram(shape, [{}], scoring | {kind: each_step[kind] for kind in (Kind.WATCH, Kind.SCORE)})


def vectorized(function: Callable[..., Sequence[Value]], *shapes: tuple[int, ...]) -> Vectorized:
    with _lock, _tracing():
        return Vectorized(function, *shapes)


def forget_programs() -> None:
    """So that each is traced anew."""
    with _lock:
        _truth_program.cache_clear()
        _cloud_program.cache_clear()
        _filter_program.cache_clear()
