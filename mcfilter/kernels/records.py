"""The records that tell the Numba loops what to call, and when."""

import numpy as np

BLOCK = 32  # realizations that run side by side
WINDOW = 8  # steps that the truth runs ahead of the filters
NONE = -1

# ODD_STEP is the truth's alone. Where observations are continuous and there is no UPDATE, STEP does both.
START, STEP, ODD_STEP, UPDATE, JUMP, REFRESH, SCORE, RECORD = KINDS = range(8)

# The truth or one filter. Addresses are of machine code or of float64 arrays, and `code` is 0 for a missing stage.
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
        ("cycles", np.int64),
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
    ],
    align=True,
)
