"""The part of a pass that takes the floor's cloud through a block, and scores the filters on it."""

from collections.abc import Mapping

import numpy as np

from mcfilter.compiler.native import padded
from mcfilter.engine.compiled import CompiledCase
from mcfilter.kernels import records as r
from mcfilter.kernels.particle_health import HEADER_SLOTS
from mcfilter.kernels.programs import Kind
from mcfilter.kernels.truth_stages import witness_slots
from mcfilter.kernels.wiring import Pointer, Resampler, Wiring
from mcfilter.trace.types import Floats


class CloudPass:
    """For the first `count` realizations of one block."""

    def __init__(self, compiled: CompiledCase, wiring: Wiring, count: int) -> None:
        assert compiled.cloud is not None
        self._compiled, self._cloud, self._wiring, self._count = compiled, compiled.cloud, wiring, count
        problem = compiled.problem
        self._witness_slots = len(witness_slots(problem)["all"])
        self.witness = Pointer.into(wiring.zeros(r.WINDOW, r.BLOCK * self._witness_slots), r.PLACE)
        self._sums = wiring.zeros(count, 1 + len(self._cloud.filters), 2, problem.states)
        self._series = wiring.zeros(len(compiled.schedule.record_times), 2, problem.states)

    def wire(self, sweep: int, frames: Pointer, estimates: Mapping[int, tuple[Pointer, int]]) -> None:
        """After the filters' routines. `estimates` has, for each filter, its buffer and that buffer's slots."""
        for lane in range(self._count):
            self._wiring.routine(sweep)
            own = [estimates[index][0].at_lane(lane, estimates[index][1]) for index in self._cloud.filters]
            self._wire_lane(lane, frames.at_lane(lane, len(self._compiled.problem.frame["all"])), own)

    def _wire_lane(self, lane: int, frame: Pointer, estimates: list[Pointer]) -> None:
        compiled, cloud, wiring = self._compiled, self._cloud, self._wiring
        slots, substeps = len(cloud.shape.slots["all"]), compiled.case.truth.substeps
        common = {
            "state": Pointer.into(wiring.zeros(slots * padded(cloud.particles))),
            "source": frame,
            "target": Pointer.into(wiring.zeros(len(cloud.shape.summary["all"]))),
            "history": self.witness.at_lane(lane, self._witness_slots),
            "health": Pointer.into(wiring.zeros(HEADER_SLOTS)),
        }
        before, after = (common | {"constants": Pointer.into(cloud.rows, own)} for own in (r.EPOCH_BEFORE, r.EPOCH))

        def call(kind: Kind, needs: int, pointers: Mapping[str, Pointer], **timing: int) -> None:
            wiring.call(cloud.stages.get(kind), needs, pointers, lane=lane, members=cloud.particles, **timing)  # type: ignore[arg-type]

        call(Kind.START, r.START, before)
        call(Kind.READ, r.START, before)
        guided = {"unless": r.SAMPLE} if cloud.shape.is_guided else {}
        call(Kind.STEP, r.STEP, before, timing=r.STEP_START, substeps=substeps, **guided)
        call(Kind.GUIDED_STEP, r.STEP | r.SAMPLE, before, timing=r.STEP_START, substeps=substeps)
        if compiled.problem.continuous:
            call(Kind.UPDATE, r.STEP, before, timing=r.STEP_START)
            call(Kind.READ, r.STEP, before, timing=r.STEP_END)
        call(Kind.JUMP, r.EVENT, after)
        if not compiled.problem.continuous:
            call(Kind.READ, r.READ, after)
            call(Kind.UPDATE, r.SAMPLE, after)
        call(Kind.MEASURE, 0, after)
        call(Kind.RECORD, r.RECORD, after | {"history": Pointer.into(self._series, r.RECORDS)})
        call(Kind.RECORD, compiled.scored_flags, after | {"history": Pointer.into(self._sums[lane, 0])})
        for estimate, sums in zip(estimates, self._sums[lane, 1:], strict=True):
            call(Kind.SCORE, compiled.scored_flags, after | {"history": Pointer.into(sums), "inputs": estimate})
        resampler = Resampler(cloud.stages[Kind.REFRESH], cloud.particles, slots, states=0, spacing=1, has_truth=True)
        wiring.resampling(resampler, 0, r.SEGMENT_END, after, lane)

    def results(self) -> dict[str, Floats]:
        """The fields of a Chunk."""
        return {"cloud_scores": np.array(self._sums[:, :, 0]), "floor_series": np.array(self._series)}
