"""Filling the Numba loop's tables: which stage is called at which ticks, and on what memory."""

from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from mcfilter.compiler.native import aligned_zeros
from mcfilter.compiler.slots import WIDTH
from mcfilter.compiler.workspace import PREPARED_CONSTANTS
from mcfilter.kernels import records as r
from mcfilter.kernels import resampling
from mcfilter.kernels.driver import Records, drive
from mcfilter.kernels.jit import as_stage, jitted
from mcfilter.kernels.programs import Code, FilterProgram, Kind, Stages
from mcfilter.kernels.uncompiled import raise_any_failure
from mcfilter.trace.types import Floats, Integers

_NEVER = -1  # as flags, which no tick has all of


class Pointer(NamedTuple):
    """An address, which moves by so many bytes with each block, and with one of a tick's counters."""

    base: int = 0
    by_block: int = 0
    counter: int = r.NOTHING
    by_counter: int = 0

    @classmethod
    def into(cls, array: Floats, counter: int = r.NOTHING, *, has_blocks: bool = False) -> "Pointer":
        """Of an array whose first axes are the block, if it has them, and the counter."""
        by_counter = array.strides[has_blocks] if counter != r.NOTHING else 0
        return cls(array.ctypes.data, array.strides[0] * has_blocks, counter, by_counter)

    def at_lane(self, lane: int, slots: int) -> "Pointer":
        return self._replace(base=self.base + 8 * (lane // WIDTH * WIDTH * slots + lane % WIDTH))

    def ahead(self, counts: int) -> "Pointer":
        return self._replace(base=self.base + counts * self.by_counter)


Pointers = Mapping[str, Pointer]


class Resampler(NamedTuple):
    refresh: Code
    members: int
    slots: int  # of each
    states: int  # whose distinct values are counted
    spacing: int  # of the estimate's slots
    has_truth: bool = False


@cache
def load_loop() -> Callable[..., None]:
    examples = (np.zeros(1, kind) for kind in (r.COURSE, r.ROUTINE, r.CALL, r.SEGMENT, r.TICK, np.int64))
    return jitted(drive, tuple(examples))


class Wiring:
    """It owns all the memory that its calls point into."""

    def __init__(self, realizations: int, window: int = r.WINDOW) -> None:
        self._realizations, self._clock, self._ticks = realizations, aligned_zeros(2 * WIDTH), np.zeros(window, r.TICK)
        self._calls: list[tuple[object, ...]] = []
        self._routines: list[list[int]] = []
        self._memory: list[Floats] = []
        self._workspaces: dict[tuple[int, int], Floats] = {}
        self._resamplers: dict[int, Floats] = {}
        self.payers: list[int] = []  # for each routine, whose cost it counts towards

    def zeros(self, *shape: int) -> Floats:
        self._memory.append(aligned_zeros(int(np.prod(shape))).reshape(shape))
        return self._memory[-1]

    def copy_of(self, values: Floats) -> Floats:
        copy = self.zeros(*values.shape)
        copy[:] = values
        return copy

    def routine(self, sweep: int, payer: int = 0) -> None:
        """Begin one. The calls that follow are its own."""
        self._routines.append([len(self._calls), len(self._calls), sweep, 0, 0])
        self.payers.append(payer)

    def _workspace(self, stage: Code, members: int, constants: int) -> int:
        """It keeps what the stage works out from its constants, so each set of those has its own."""
        if (key := (stage.address, constants)) not in self._workspaces:
            self._workspaces[key] = aligned_zeros(stage.workspace_size(max(members, r.BLOCK)))
        return self._workspaces[key].ctypes.data

    def call(
        self,
        stage: Code | None,
        needs: int,
        pointers: Pointers,
        *,
        odd: Code | None = None,
        unless: int = _NEVER,
        timing: int = r.SEGMENT_END,
        substeps: int = 1,
        lane: int = 0,
        members: int = 0,
        limit: int | None = None,
    ) -> None:
        """Unless there is no such stage. One that is timed from the step's start is repeated for each substep."""
        if stage is not None:
            stages, constants = (stage, odd or stage), pointers.get("constants", Pointer()).base
            works = [self._workspace(each, members, constants) for each in stages]
            repeats = substeps if timing == r.STEP_START else 1
            facts = (
                needs,
                unless,
                timing,
                substeps,
                repeats,
                lane,
                members,
                self._realizations if limit is None else limit,
            )
            self._add([each.address for each in stages], works, facts, pointers)
            self._routines[-1][-1] += stage.work.operations * repeats * (members or r.BLOCK) * len(self._ticks) // 4

    def _add(self, codes: list[int], works: list[int], facts: tuple[int, ...], pointers: Pointers) -> None:
        self._calls.append(
            (codes, works, *facts, *zip(*(pointers.get(name, Pointer()) for name in r.POINTERS), strict=True))
        )
        self._routines[-1][1] += 1

    def resampling(self, resampler: Resampler, needs: int, timing: int, pointers: Pointers, lane: int) -> None:
        refresh, members, *facts, has_truth = resampler
        if (constants := pointers["constants"].base) not in self._resamplers:
            self._resamplers[constants] = aligned_zeros(len(resampling.HEADER) + 2 * (members + WIDTH))
            header = (*facts, refresh.address, self._workspace(refresh, members, constants), has_truth)
            self._resamplers[constants].view(np.int64)[: len(header)] = header
        codes, works = [as_stage(resampling.resample)] * 2, [self._resamplers[constants].ctypes.data] * 2
        call = (needs, _NEVER, timing, 1, 1, lane, members, self._realizations)
        self._add(codes, works, call, {**pointers, "source": pointers["health"]})

    def forward(self, program: FilterProgram, stages: Stages, pointers: Pointers, lane: int = 0) -> None:
        """The calls of a filter, or of one pass of a smoother. `constants` has a row for each epoch."""
        problem, members = program.shape.problem, program.shape.particles
        if program.shape.traits.resamples:
            pointers = {**pointers, "history": pointers["health"]}
        before, after = (
            {**pointers, "constants": pointers["constants"]._replace(counter=epoch)}
            for epoch in (r.EPOCH_BEFORE, r.EPOCH)
        )

        def call(kind: Kind, needs: int, own: Pointers, timing: int = r.SEGMENT_END, unless: int = _NEVER) -> None:
            self.call(stages.get(kind), needs, own, unless=unless, timing=timing, lane=lane, members=members)

        def update(needs: int, own: Pointers, timing: int) -> None:
            call(Kind.UPDATE, needs, own, timing, unless=r.STEP if problem.is_fused else _NEVER)
            if Kind.REFRESH in stages:
                facts = len(program.shape.slots["all"]), problem.states, program.shape.buffers["target"].spacing
                self.resampling(Resampler(stages[Kind.REFRESH], members, *facts), needs, timing, own, lane)

        updates_first = problem.continuous and not problem.is_recording
        call(Kind.START, r.START, before)
        if updates_first:
            update(r.STEP, before, r.STEP_START)
        call(Kind.STEP, r.STEP, before, r.STEP_START)
        call(Kind.JUMP, r.EVENT, after)
        if not updates_first:
            update(r.SAMPLE, after, r.SEGMENT_END)
        call(Kind.COVARIANCE, r.RECORD, after)
        call(Kind.RESET, r.RECORD, {**after, "history": pointers.get("history", Pointer()).ahead(1)})

    def backward(self, stages: Stages, pointers: Pointers, last: int) -> None:
        """As the ticks count up, these calls go down the history from its `last` record."""
        history = pointers["history"].ahead(last)
        own = {**pointers, "history": (history := history._replace(by_counter=-history.by_counter))}
        self.call(stages[Kind.TURN], r.START, own)
        for needs in (r.START, r.STEP):
            self.call(stages[Kind.BACK], needs, own)
        if Kind.RESET in stages:
            self.call(stages[Kind.BACK], r.RECORD, {**own, "history": history.ahead(1)})

    def finished(self, **course: int) -> "Loop":
        routines = np.array(list(map(tuple, self._routines)), r.ROUTINE)
        facts = {"blocks": -(-self._realizations // r.BLOCK), "sweeps": routines["sweep"].max() + 1, "stride": 1}
        facts |= {"clock": self._clock.ctypes.data, "starts": 1} | course
        courses = np.array([tuple(facts.get(name, 0) for name in r.COURSE.names or ())], r.COURSE)
        return Loop(courses, routines, np.array(self._calls, r.CALL), self._ticks, self)

    def forget_constants(self) -> None:
        """So that the stages work from their rows afresh, once those have been changed in place."""
        for workspace in self._workspaces.values():
            workspace[PREPARED_CONSTANTS] = 0.0


class Loop(NamedTuple):
    course: Records
    routines: Records
    calls: Records
    ticks: Records
    wiring: Wiring

    def bound(self, segments: Records, stop: Integers) -> Callable[[], None]:
        """`run`, at the least cost for each call, for compiled stages."""
        return partial(load_loop(), self.course, self.routines, self.calls, segments, self.ticks, stop)

    def run(self, segments: Records, stop: Integers) -> None:
        load_loop()(self.course, self.routines, self.calls, segments, self.ticks, stop)
        raise_any_failure()
