"""The Numba loop that takes one filter through a recording."""

from typing import Any

from mcfilter.compiler.stage import DT, TIME
from mcfilter.kernels.calls import copy_lane, run, seed
from mcfilter.kernels.intrinsics import floats_at
from mcfilter.kernels.records import JUMP, START, STEP, UPDATE


def replay(units: Any, segments: Any, rows: Any, clock: int, estimates: Any, stop: Any) -> None:
    """Fill estimates[record] with the filter's output, which includes the fit of its latest update."""
    unit, times, epoch = units[0], floats_at(clock), 0
    state, target, lanes = unit.state, unit.output, max(unit.members, 1)
    seed(unit, 0, 0)
    for number in range(len(segments)):
        segment = segments[number]
        if segment.steps or number == 0:
            times[DT] = segment.dt
        for step in range(segment.steps):
            if stop[0]:
                return
            times[TIME] = segment.origin + step * segment.dt
            run(unit, STEP, clock, epoch, state, 0, target, lanes)
        times[TIME] = segment.end
        if number == 0:
            run(unit, START, clock, epoch, state, 0, target, lanes)
        if segment.epoch >= 0:
            epoch = segment.epoch
            run(unit, JUMP, clock, epoch, state, 0, target, lanes)
        if segment.sample >= 0:
            run(unit, UPDATE, clock, epoch, state, rows.ctypes.data + segment.sample * rows.strides[0], target, lanes)
        if segment.record >= 0:
            copy_lane(target, 0, unit.output_slots, estimates[segment.record])
