"""The Numba loop that takes blocks of realizations through a schedule. It runs on one thread, without the GIL."""

from typing import Any, NamedTuple

from mcfilter.compiler.stage import DT, STEPS_LEFT, TIME
from mcfilter.kernels.calls import BYTES, clear, copy_lane, helper, place, run, seed, state_of
from mcfilter.kernels.intrinsics import call, cycles, floats_at
from mcfilter.kernels.records import BLOCK, JUMP, RECORD, SCORE, START, STEP, UPDATE, WINDOW


class Window(NamedTuple):
    """Up to WINDOW steps of one segment."""

    taken: int  # steps of the segment before these
    steps: int
    done: int  # steps of the run before these
    epoch: int
    is_start: bool
    is_last: bool


class Outputs(NamedTuple):
    series: Any  # [depth of the merge, record, filter, slot]; the total ends up at depth 0
    scores: Any  # [realization, filter, slot]
    truths: Any  # [realization, slot]: the truth's last state
    path_frames: Any  # [kept realization, record, slot]
    path_estimates: Any  # [kept realization, record, filter, slot]


@helper
def _output(unit: Any, step: int, lane: int) -> int:
    return unit.output + BYTES * (step * BLOCK * unit.output_slots + place(lane, unit.output_slots))


@helper
def _advance(
    unit: Any, truth: Any, segment: Any, window: Window, clock: int, lane: int, lanes: int, split: bool
) -> None:
    """Take the truth, a filter's whole block, or one realization's ensemble through a window."""
    state, epoch, times = state_of(unit, lane), window.epoch, floats_at(clock)
    source, target = _output(truth, 0, lane), _output(unit, 0, lane)
    for step in range(window.steps):
        source, target = _output(truth, step, lane), _output(unit, step, lane)
        times[TIME] = segment.origin + (segment.first + window.taken + step) * segment.dt
        if split:
            run(unit, UPDATE, clock, epoch, state, source, target, lanes)
        parity = (window.done + step) % 2 if unit.state == truth.state else 0
        run(unit, STEP + parity, clock, epoch, state, source, target, lanes)
    if window.is_last:
        times[TIME] = segment.end
        if window.is_start:
            run(unit, START, clock, epoch, state, source, target, lanes)
        if segment.epoch >= 0:
            epoch = segment.epoch
            run(unit, JUMP, clock, epoch, state, source, target, lanes)
        if segment.sample >= 0:
            run(unit, UPDATE, clock, epoch, state, source, target, lanes)


@helper
def _judge(unit: Any, truth: Any, kind: int, step: int, clock: int, row: int, lanes: int) -> None:
    call(
        unit.code[kind],
        clock,
        row,
        unit.scores,
        _output(truth, step, 0),
        _output(unit, step, 0),
        unit.work[kind],
        lanes,
    )


def run_blocks(
    units: Any, segments: Any, steps: int, continuous: bool, first: int, clock: int, outputs: Outputs, stop: Any
) -> None:
    """Run the realizations from `first` on. The first unit is the truth; a nonzero stop[0] abandons the work."""
    truth, times, depth = units[0], floats_at(clock), 0
    series, scores, truths, path_frames, path_estimates = outputs
    for begin in range(0, len(scores), BLOCK):
        lanes = min(BLOCK, len(scores) - begin)
        clear(truth.state, BLOCK * truth.slots)
        for index in range(len(units)):
            if index:
                clear(units[index].scores, BLOCK * scores.shape[2])
            for lane in range(lanes):
                seed(units[index], lane, first + begin + lane)

        done, epoch, tick = 0, 0, cycles()
        for number in range(len(segments)):
            segment, taken = segments[number], 0
            times[DT] = segment.dt
            for _ in range(max(1, (segment.steps + WINDOW - 1) // WINDOW)):
                count = min(WINDOW, segment.steps - taken)
                window = Window(taken, count, done, epoch, number == 0, taken + count == segment.steps)
                record, last = segment.record if window.is_last else -1, max(count - 1, 0)
                for index in range(len(units)):
                    unit = units[index]
                    for lane in range(lanes if unit.members else 1):
                        if stop[0]:
                            return
                        _advance(unit, truth, segment, window, clock, lane, unit.members or lanes, continuous)
                    tock = cycles()
                    unit.cycles += tock - tick
                    tick = tock
                for index in range(1, len(units)):
                    for step in range(count):
                        times[STEPS_LEFT] = steps - done - step
                        _judge(units[index], truth, SCORE, step, clock, clock, lanes)
                    if record >= 0:
                        row = series.ctypes.data + depth * series.strides[0] + record * series.strides[1]
                        _judge(units[index], truth, RECORD, last, clock, row + (index - 1) * series.strides[2], lanes)
                for lane in range(min(lanes, len(path_frames) - begin) if record >= 0 else 0):
                    copy_lane(_output(truth, last, 0), lane, truth.output_slots, path_frames[begin + lane, record])
                    for index in range(1, len(units)):
                        kept = path_estimates[begin + lane, record, index - 1]
                        copy_lane(_output(units[index], last, 0), lane, units[index].output_slots, kept)
                taken, done = taken + count, done + count
            epoch = max(epoch, segment.epoch)

        for lane in range(lanes):
            copy_lane(truth.state, lane, truth.slots, truths[begin + lane])
            for index in range(1, len(units)):
                copy_lane(units[index].scores, lane, scores.shape[2], scores[begin + lane, index - 1])
        depth = _merge(series.ctypes.data, series.strides[0] // BYTES, depth, begin // BLOCK)


@helper
def _merge(address: int, size: int, depth: int, block: int) -> int:
    """Sum the blocks' time series as a binary tree, so that the total does not depend on how chunks divide them."""
    while block % 2:
        upper, lower = floats_at(address + BYTES * depth * size), floats_at(address + BYTES * (depth - 1) * size)
        for index in range(size):
            lower[index] += upper[index]
        block, depth = block // 2, depth - 1
    return depth + 1
