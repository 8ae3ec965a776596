"""The Numba loop that takes blocks of realizations through a schedule. It runs on one thread, without the GIL.

It knows nothing of truths, filters or scores. They are all calls in a table, which keeps it quick to compile.
"""

import numpy as np
from numpy.typing import NDArray

from mcfilter.compiler.slots import DT, END, HISTORY, REALIZATION, STEPS_LEFT, SUBSTEP, TIME
from mcfilter.kernels import records as r
from mcfilter.kernels.intrinsics import call_stage, cycles, floats_at, integers_at

Records = NDArray[np.void]
_POINTERS = len(r.POINTERS)
_CONSTANTS = HISTORY + r.POINTERS.index("constants")
_LEAST_PAUSE = 20_000  # cycles


def drive(
    courses: Records, routines: Records, calls: Records, segments: Records, ticks: Records, stop: NDArray[np.int64]
) -> None:
    """`ticks` is room for one window. A nonzero stop[0] abandons the work."""
    course = courses[0]
    times, words = floats_at(course.clock), integers_at(course.clock)
    for turn in range(course.blocks * course.sweeps):
        block, sweep = turn // course.sweeps, turn % course.sweeps
        number, taken, done, epoch, records = 0, 0, course.done, course.epoch, course.records
        while number < len(segments):
            count, flags = 0, 0
            # The start has a window to itself, since an event at the start overwrites its frame.
            while count < len(ticks) and number < len(segments) and not flags & r.START:
                segment, tick = segments[number], ticks[count]
                flags = r.START if number == 0 and course.starts else 0
                tick.start, tick.dt = segment.origin + (segment.first + taken) * segment.dt, segment.dt
                tick.end, counters = segment.end, tick.counters
                counters[r.EPOCH_BEFORE], counters[r.RECORDS] = epoch, records
                if segment.steps:
                    taken, done, flags = taken + 1, done + 1, flags | r.STEP
                    if done >= course.first_scored and done & (course.stride - 1) == 0:
                        flags |= r.SCORED
                reading = done if course.reads_each_step else segment.reading
                counters[r.READING] = reading if reading < course.last_reading else course.last_reading
                counters[r.PLACE], counters[r.DONE] = done & (r.WINDOW - 1), done
                if taken == segment.steps:
                    number, taken = number + 1, 0
                    if segment.epoch >= 0:
                        epoch, flags = segment.epoch, flags | r.EVENT
                    if segment.sample != r.NONE:
                        flags |= r.READ | r.SAMPLE if segment.sample >= 0 else r.READ
                    if segment.record >= 0:
                        records, done, flags = records + 1, done + course.resets, flags | r.RECORD
                counters[r.EPOCH], tick.flags, count = epoch, flags, count + 1

            began = cycles()
            for index in range(len(routines)):
                routine = routines[index]
                if routine.sweep != sweep or stop[0]:
                    continue
                for place in range(count):
                    tick = ticks[place]
                    counters = tick.counters
                    times[END], times[STEPS_LEFT] = tick.end, course.steps + 1 - counters[r.DONE]
                    for at in range(routine.first, routine.stop):
                        call = calls[at]
                        first = block * r.BLOCK + call.lane
                        if call.needs & ~tick.flags or not call.unless & ~tick.flags or first >= call.limit:
                            continue
                        for k in range(_POINTERS):
                            moved = block * call.by_block[k] + counters[call.counter[k]] * call.by_counter[k]
                            words[HISTORY + k] = call.base[k] + moved
                        lanes = call.limit - first if call.limit - first < r.BLOCK else r.BLOCK
                        words[REALIZATION] = course.first_realization + first
                        dt = times[DT] = tick.dt if call.substeps == 1 else tick.dt / call.substeps
                        for substep in range(call.repeats):
                            time = tick.start + (tick.dt if call.timing == r.STEP_END else substep * dt)
                            times[TIME], times[SUBSTEP] = tick.end if call.timing == r.SEGMENT_END else time, substep
                            parity = ((counters[r.DONE] - 1) * call.substeps + substep) & 1
                            call_stage(
                                call.code[parity],
                                course.clock,
                                words[_CONSTANTS],
                                words[_CONSTANTS + 1],
                                words[_CONSTANTS + 2],
                                words[_CONSTANTS + 3],
                                call.work[parity],
                                call.members if call.members else lanes,
                            )
                # The counter runs on while the thread is descheduled. So a window counts for no more than four usual
                # ones, and what is usual follows the windows themselves.
                now = cycles()
                most = 4 * routine.expected + _LEAST_PAUSE
                spent, began = now - began if now - began < most else most, now
                routine.cycles += spent
                routine.expected += (spent - routine.expected) >> 2
            if stop[0]:
                return
