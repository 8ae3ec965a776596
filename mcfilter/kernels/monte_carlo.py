"""The Numba loop that takes blocks of realizations through a schedule. It runs on one thread, without the GIL.

A block is swept from start to end once for most filters. Inputs need a sweep of the truth before that, since the
filters interpolate towards the next reading. A smoother needs one for each pass, and a last one to be scored.
"""

from typing import Any, NamedTuple

from mcfilter.compiler.stage import DT, HISTORY, INPUTS, STEPS_LEFT, SUBSTEP, TIME, WIDTH
from mcfilter.kernels.calls import BYTES, clear, copy_lane, fill_lane, health_of, helper, place, run, seed
from mcfilter.kernels.intrinsics import call, cycles, floats_at, words_at
from mcfilter.kernels.records import (
    BACK,
    BLOCK,
    EVERY_SWEEP,
    HAS_VARIED,
    JUMP,
    READ,
    RECORD,
    SCORE,
    START,
    STEP,
    TURN,
    UPDATE,
    WATCH,
    WINDOW,
)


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
    health: Any  # [realization, filter, slot]
    truths: Any  # [realization, slot]: the head of the truth's last state
    path_frames: Any  # [kept realization, record, slot]
    path_estimates: Any  # [kept realization, record, filter, slot]


@helper
def _output(instance: Any, step: int, lane: int) -> int:
    return instance.output + BYTES * (step * BLOCK * instance.output_slots + place(lane, instance.output_slots))


@helper
def _point_at_history(course: Any, instance: Any, steps_done: int) -> None:
    words_at(course.clock)[HISTORY] = instance.history + BYTES * steps_done * BLOCK * instance.history_slots


@helper
def _point_at_reading(course: Any, number: int, lane: int) -> None:
    first = min(number, course.last_reading) * BLOCK * course.reading_slots
    words_at(course.clock)[INPUTS] = course.readings + BYTES * (first + place(lane, course.reading_slots))


@helper
def _advance(instance: Any, truth: Any, course: Any, segment: Any, window: Window, lane: int, lanes: int) -> None:
    """Take the truth, a filter's whole block, or one realization's particles through a window."""
    clock, epoch, times, substeps = course.clock, window.epoch, floats_at(course.clock), instance.substeps
    source, target = _output(truth, 0, lane), _output(instance, 0, lane)
    times[DT] = segment.dt / substeps
    _point_at_history(course, instance, window.done)
    _point_at_reading(course, window.done if course.continuous else segment.reading, lane)
    for step in range(window.steps):
        source, target, number = _output(truth, step, lane), _output(instance, step, lane), window.done + step
        times[TIME] = start = segment.origin + (segment.first + window.taken + step) * segment.dt
        _point_at_history(course, instance, number + 1)
        if course.continuous:
            _point_at_reading(course, number + 1, lane)
            run(instance, UPDATE, clock, epoch, lane, source, target, lanes)
        for substep in range(substeps):
            times[TIME], times[SUBSTEP] = start + substep * times[DT], substep
            parity = (number * substeps + substep) % 2 if instance.sweep == EVERY_SWEEP else 0
            run(instance, STEP + parity, clock, epoch, lane, source, target, lanes)
        if course.continuous and instance.code[READ]:
            times[TIME] = start + segment.dt
            run(instance, READ, clock, epoch, lane, source, target, lanes)
    if window.is_last:
        times[TIME] = segment.end
        if window.is_start:
            run(instance, START, clock, epoch, lane, source, target, lanes)
        if segment.epoch >= 0:
            epoch = segment.epoch
            run(instance, JUMP, clock, epoch, lane, source, target, lanes)
        if segment.sample >= 0 or window.is_start:
            run(instance, READ, clock, epoch, lane, source, target, lanes)
        if segment.sample >= 0:
            run(instance, UPDATE, clock, epoch, lane, source, target, lanes)


@helper
def _judge(instance: Any, truth: Any, kind: int, step: int, clock: int, row: int, lanes: int) -> None:
    frame, estimate = _output(truth, step, 0), _output(instance, step, 0)
    call(instance.code[kind], clock, row, instance.scores, frame, estimate, instance.work[kind], lanes)


@helper
def _is_lost(truth: Any, course: Any, lane: int) -> bool:
    return floats_at(truth.state)[place(lane, truth.slots) + course.lost_slot * WIDTH] > 0


@helper
def _sweep(
    instances: Any,
    course: Any,
    segments: Any,
    sweep: int,
    begin: int,
    lanes: int,
    depth: int,
    outputs: Outputs,
    stop: Any,
) -> None:
    truth, clock, times = instances[0], course.clock, floats_at(course.clock)
    series, _, _, _, path_frames, path_estimates = outputs
    done, epoch, tick = 0, 0, cycles()
    for number in range(len(segments)):
        segment, taken = segments[number], 0
        for _ in range(max(1, (segment.steps + WINDOW - 1) // WINDOW)):
            count = min(WINDOW, segment.steps - taken)
            window = Window(taken, count, done, epoch, number == 0, taken + count == segment.steps)
            record, last = segment.record if window.is_last else -1, max(count - 1, 0)
            kept = min(lanes, len(path_frames) - begin) if record >= 0 else 0
            for index in range(len(instances)):
                instance = instances[index]
                if index and instance.sweep != sweep:
                    continue
                for lane in range(lanes if instance.members else 1):
                    if stop[0]:
                        return
                    _advance(instance, truth, course, segment, window, lane, instance.members or lanes)
                tock = cycles()
                instance.cycles += tock - tick
                tick = tock
            for lane in range(kept):
                copy_lane(_output(truth, last, 0), lane, truth.output_slots, path_frames[begin + lane, record])
            for index in range(1, len(instances)):
                instance = instances[index]
                if instance.sweep != sweep or not instance.code[SCORE]:
                    continue
                for step in range(count):
                    is_sample = window.is_last and step == last and segment.sample >= 0
                    is_scored = done + step + 1 >= course.first_scored and (is_sample or not course.scores_samples)
                    is_scored &= (done + step + 1) & (course.stride - 1) == 0
                    times[STEPS_LEFT] = course.steps - done - step
                    _judge(instance, truth, SCORE if is_scored else WATCH, step, clock, clock, lanes)
                if record >= 0:
                    row = series[depth, record, instance.column]
                    clear(row.ctypes.data, len(row))
                    _judge(instance, truth, RECORD, last, clock, row.ctypes.data, lanes)
                for lane in range(kept):
                    path = path_estimates[begin + lane, record, instance.column]
                    copy_lane(_output(instance, last, 0), lane, instance.output_slots, path)
            taken, done = taken + count, done + count
        epoch = max(epoch, segment.epoch)

    for index in range(1, len(instances)):
        instance, tick = instances[index], cycles()
        if instance.sweep == sweep and instance.code[BACK]:
            run(instance, TURN, clock, 0, 0, 0, 0, lanes)
            for steps_done in range(course.steps, -1, -1):
                _point_at_history(course, instance, steps_done)
                run(instance, BACK, clock, 0, 0, 0, 0, lanes)
            instance.cycles += cycles() - tick


def run_blocks(
    instances: Any, courses: Any, segments: Any, first: int, fresh_scores: Any, outputs: Outputs, stop: Any
) -> None:
    """Run the realizations from `first` on. The first instance is the truth; a nonzero stop[0] abandons the work."""
    truth, course, depth = instances[0], courses[0], 0
    series, scores, health, truths, _, _ = outputs
    for begin in range(0, len(scores), BLOCK):
        lanes, left_out = min(BLOCK, len(scores) - begin), 0
        # A truth that is lost at the end is wild long before. So its block runs again, with it left out from the start.
        for _ in range(2):
            for index in range(1, len(instances)):
                for lane in range(BLOCK if instances[index].code[SCORE] else 0):
                    fresh_scores[0] = lane >= lanes or left_out >> lane & 1
                    fill_lane(instances[index].scores, lane, fresh_scores)
            for sweep in range(course.sweeps):
                clear(truth.state, BLOCK * truth.slots)
                for index in range(len(instances)):
                    for lane in range(lanes if index == 0 or instances[index].sweep == sweep else 0):
                        seed(instances[index], lane, first + begin + lane)
                _sweep(instances, course, segments, sweep, begin, lanes, depth, outputs, stop)
            for lane in range(lanes):
                left_out |= _is_lost(truth, course, lane) << lane
            if not left_out:
                break
        if stop[0]:
            return

        for lane in range(lanes):
            copy_lane(truth.state, lane, truth.slots, truths[begin + lane])
            for index in range(1, len(instances)):
                instance = instances[index]
                if instance.code[SCORE]:
                    copy_lane(instance.scores, lane, scores.shape[2], scores[begin + lane, instance.column])
                for slot in range(HAS_VARIED if instance.members else 0):
                    health[begin + lane, instance.column, slot] = floats_at(health_of(instance, lane))[slot]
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
