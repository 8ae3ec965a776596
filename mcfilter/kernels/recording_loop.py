"""The Numba loop that takes one filter through a stretch of a recording, or a smoother back through it."""

from typing import Any

from mcfilter.compiler.stage import DT, HISTORY, INPUTS, TIME
from mcfilter.kernels.calls import copy_lane, fill_lane, helper, run, seed
from mcfilter.kernels.intrinsics import floats_at, words_at
from mcfilter.kernels.records import BACK, FORGET, JUMP, START, STEP, TURN, UPDATE

# Where a pass has got to: so many records of the history are done, in this epoch.
DONE, EPOCH = range(2)


@helper
def _run_on(instance: Any, kind: int, clock: int, epoch: int, source: int, history: Any, number: int) -> None:
    """One lane is in use, so a smoother's history is kept without the others, and each record copied in and out."""
    if instance.history_slots:
        fill_lane(instance.history, 0, history[number])
    run(instance, kind, clock, epoch, 0, source, instance.output, max(instance.members, 1))
    if instance.history_slots:
        copy_lane(instance.history, 0, instance.history_slots, history[number])


def replay(
    instances: Any,
    segments: Any,
    rows: Any,
    readings: Any,
    history: Any,
    progress: Any,
    back_to: int,
    clock: int,
    estimates: Any,
    stop: Any,
) -> None:
    """Fill estimates[record] with the filter's output, which includes the fit of its latest update.

    With a `back_to` of zero or more, smooth the history back to that record instead.
    """
    instance, times, done, epoch = instances[0], floats_at(clock), progress[DONE], progress[EPOCH]
    words_at(clock)[HISTORY] = instance.history
    if back_to >= 0:
        if done == len(history) - 1:
            run(instance, TURN, clock, 0, 0, 0, 0, 1)
        for number in range(done, back_to - 1, -1):
            _run_on(instance, BACK, clock, 0, 0, history, number)
        progress[DONE] = back_to - 1
        return
    for number in range(len(segments)):
        segment, is_start = segments[number], done < 0
        words_at(clock)[INPUTS] = readings.ctypes.data + segment.reading * readings.strides[0]
        if segment.steps or is_start:
            times[DT] = segment.dt
        for step in range(segment.steps):
            if stop[0]:
                return
            times[TIME], done = segment.origin + step * segment.dt, done + 1
            _run_on(instance, STEP, clock, epoch, 0, history, done)
        times[TIME] = segment.end
        if is_start:
            seed(instance, 0, 0)
            done = 0
            _run_on(instance, START, clock, epoch, 0, history, done)
        if segment.epoch >= 0:
            epoch = segment.epoch
            _run_on(instance, JUMP, clock, epoch, 0, history, done)
        if segment.sample >= 0:
            _run_on(instance, UPDATE, clock, epoch, rows.ctypes.data + segment.sample * rows.strides[0], history, done)
        if segment.record >= 0:
            copy_lane(instance.output, 0, instance.output_slots, estimates[segment.record])
            if instance.code[FORGET]:
                done += 1
                _run_on(instance, FORGET, clock, epoch, 0, history, done)
    progress[DONE], progress[EPOCH] = done, epoch
