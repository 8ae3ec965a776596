"""The records that tell the Numba loops what to call, and when."""

import numpy as np

BLOCK = 32  # realizations that run side by side
WINDOW = 8  # steps that the truth runs ahead of the filters
NONE = -1
EVERY_SWEEP = -1

# ODD_STEP and READ are the truth's alone. Where observations are continuous and there is no UPDATE, STEP does both.
START, STEP, ODD_STEP, UPDATE, JUMP, REFRESH, FORGET, READ, TURN, BACK, WATCH, SCORE, RECORD = KINDS = range(13)
# A realization's health, if its filter has particles. A flag for each state follows: whether it has had two values.
CROWDING, UPDATES, FEWEST_VALUES, HAS_VARIED = range(4)

# The truth, a filter, or one pass of a smoother, installed in memory. Addresses are of machine code or of float64
# arrays, and `code` is 0 for a missing stage.
INSTANCE = np.dtype(
    [
        ("code", np.int64, len(KINDS)),
        ("work", np.int64, len(KINDS)),
        ("state", np.int64),
        ("slots", np.int64),
        ("members", np.int64),
        ("member_lanes", np.int64),  # members, with padding
        ("streams", np.int64),
        ("key", np.uint64, 3),
        ("constants", np.int64),
        ("row_slots", np.int64),
        ("output", np.int64),  # a frame or an estimate for each step of the window
        ("output_slots", np.int64),
        ("scores", np.int64),
        ("history", np.int64),  # a smoother's record of each step, and of the start
        ("history_slots", np.int64),
        ("health", np.int64),
        ("states", np.int64),
        ("substeps", np.int64),
        ("sweep", np.int64),  # the pass over a block in which it runs
        ("column", np.int64),  # its filter's place in the outputs
        ("cycles", np.int64),
    ]
)

# What holds for a whole run.
COURSE = np.dtype(
    [
        ("steps", np.int64),
        ("first_scored", np.int64),  # counted from 1
        ("scores_samples", np.int64),  # only the steps that end in a sample are scored
        ("stride", np.int64),  # a power of two: only every so many steps are scored
        ("continuous", np.int64),
        ("sweeps", np.int64),
        ("readings", np.int64),  # the address of the inputs at the start and at each sample
        ("reading_slots", np.int64),
        ("last_reading", np.int64),
        ("lost_slot", np.int64),  # of the truth's state
        ("clock", np.int64),
    ]
)

# Steps of length `dt`, the k-th beginning at origin + (first + k) dt. Then, at `end` and in this order, any of: an
# event that begins an epoch, a sample, and a record. A schedule's first segment is empty, and stands for the start.
SEGMENT = np.dtype(
    [
        ("origin", np.float64),
        ("dt", np.float64),
        ("end", np.float64),
        ("first", np.int32),
        ("steps", np.int32),
        ("epoch", np.int32),
        ("sample", np.int32),
        ("record", np.int32),
        ("reading", np.int32),  # of the inputs: the first at or after `end`
    ],
    align=True,
)
