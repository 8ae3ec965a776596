"""The records that tell the Numba loop what to call, and when.

The loop turns a schedule's segments into ticks: one for the start, and one for each step. A routine is a list of calls
that takes the truth or a filter through a window of ticks. Each call says at which ticks it is made.
"""

import numpy as np

BLOCK = 32  # realizations that run side by side
WINDOW = 8  # ticks that the truth runs ahead of the filters
NONE, INPUTS_ALONE = -1, -2

# What happens at a tick, as bits. An event, a sample and a record come at the end of its step, in that order.
# The inputs are READ with each sample, and wherever a segment's sample is INPUTS_ALONE.
START, STEP, EVENT, SAMPLE, RECORD, SCORED, READ = (1 << bit for bit in range(7))
# What a tick counts: nothing; its place in the window; steps done; events before and after it; records before it; and
# the reading of the inputs that its step leads to.
NOTHING, PLACE, DONE, EPOCH_BEFORE, EPOCH, RECORDS, READING = COUNTERS = range(7)
# The time that a call is given.
STEP_START, STEP_END, SEGMENT_END = range(3)
# The buffers whose addresses a call is given, as they follow one another in the clock.
POINTERS = ("history", "inputs", "constants", "state", "source", "target")

# Steps of length `dt`, the k-th beginning at origin + (first + k) dt. Then, at `end` and in this order, any of: an
# event that begins an epoch, a sample, and a record. A schedule's first segment is empty, and stands for the start.
SEGMENT = np.dtype(
    [
        *((name, np.float64) for name in ("origin", "dt", "end")),
        *((name, np.int32) for name in ("first", "steps", "epoch", "sample", "record")),
        ("reading", np.int32),  # of the inputs: the first at or after `end`
    ]
)
TICK = np.dtype(
    [
        *((name, np.float64) for name in ("start", "dt", "end")),
        ("flags", np.int64),
        ("counters", np.int64, len(COUNTERS)),
    ]
)
CALL = np.dtype(
    [
        ("code", np.int64, 2),  # the address of a stage, for even and for odd substeps
        ("work", np.int64, 2),
        ("needs", np.int64),  # it is made at the ticks that have all these flags,
        ("unless", np.int64),  # but not all of these
        ("timing", np.int64),
        ("substeps", np.int64),  # that the step is cut into
        ("repeats", np.int64),
        ("lane", np.int64),  # of the block, for the particles of one realization
        ("members", np.int64),  # those particles; or 0, where the lanes are realizations
        ("limit", np.int64),  # it is made for so many realizations
        # Each address is base + block * by_block + counters[counter] * by_counter.
        *((name, np.int64, len(POINTERS)) for name in ("base", "by_block", "counter", "by_counter")),
    ]
)
ROUTINE = np.dtype(
    [
        *((name, np.int64) for name in ("first", "stop")),  # of its calls
        ("sweep", np.int64),  # the pass over a block in which it runs
        ("cycles", np.int64),  # of the processor, so far
        ("expected", np.int64),  # cycles for a window
    ]
)
# What holds for a whole run.
COURSE = np.dtype(
    [
        *((name, np.int64) for name in ("first_realization", "blocks", "sweeps", "steps", "clock")),
        ("first_scored", np.int64),  # step, counted from 1
        ("stride", np.int64),  # a power of two: only every so many steps are scored
        ("reads_each_step", np.int64),  # the inputs, as beside a continuous sensor
        ("last_reading", np.int64),
        ("resets", np.int64),  # 1 where each record is followed by a reset, which counts as a step done
        *((name, np.int64) for name in ("starts", "done", "epoch", "records")),  # where a stretch of a recording begins
    ]
)
