"""Systematic resampling of one realization's particles. It is scalar code, which Numba compiles as a stage."""

from collections.abc import Callable

import numpy as np
from numba import int64, njit, uint64

from mcfilter.compiler.slots import WIDTH
from mcfilter.kernels.intrinsics import call_stage, floats_at, integers_at, words_at
from mcfilter.kernels.particle_health import (
    CROWDING,
    FEWEST_VALUES,
    HEADER_SLOTS,
    UPDATES,
    are_enough,
    count_values,
    note_depletion,
    place_of,
)
from mcfilter.kernels.streams import STREAM_SLOTS, sfc64

# What the workspace begins with. Room for two numbers for each particle follows.
SLOTS, STATES, SPACING, REFRESH_CODE, REFRESH_WORK, HAS_TRUTH = HEADER = range(6)
_WEIGHT, _POSITION = STREAM_SLOTS, STREAM_SLOTS + 2  # a particle's slots
_CROWDING, _DISTINCT, _MASS, _PLANTED = range(4)  # the slots of an estimate, or of the floor's cloud
_HEADER_BYTES = 8 * len(HEADER)
# Neither closures nor inline="always": after inlining those, Numba drops stores through pointers as dead code.
_sfc64: Callable[..., tuple[np.uint64, tuple[np.uint64, ...]]] = njit(sfc64)


def resample(clock: int, constants: int, state: int, source: int, target: int, work: int, members: int) -> None:
    """If their effective number is below half. `source` is the health, and `target` the estimate.

    A crowding of zero says that every sample was lost, so that there was no update.

    There is no branch to mispredict. Each particle keeps its own stream, so that copies of one parent part ways.
    Where the truth is planted among them, the draw is conditional on its survival: one point of the comb is uniform in
    the truth's own stretch of the cumulative weights, and that point's slot is the truth's from then on.
    """
    header, health, estimate = integers_at(work), floats_at(source), floats_at(target)
    spacing, stride, count = header[SPACING], uint64(header[SLOTS] * WIDTH), uint64(members)
    if estimate[_CROWDING] == 0:
        return
    health[CROWDING] += estimate[_CROWDING]
    health[UPDATES] += 1

    # A state that an earlier resampling depleted has collapsed, unless noise has parted the copies since.
    fewest = members
    for index in range(header[STATES]):
        if health[HEADER_SLOTS + index] > 0:
            values = floats_at(state + 8 * WIDTH * (_POSITION + index))
            distinct, _ = count_values(values, members, stride, health[HEADER_SLOTS + index])
            if are_enough(distinct, members):
                health[HEADER_SLOTS + index] = 0.0
            elif distinct < fewest:
                fewest = distinct
    estimate[_DISTINCT * spacing] = fewest
    health[FEWEST_VALUES] = fewest if fewest < health[FEWEST_VALUES] else health[FEWEST_VALUES]
    if not estimate[_CROWDING] * members > 2:
        return

    words = words_at(state)
    word, stream = _sfc64(words[0], words[WIDTH], words[2 * WIDTH], words[3 * WIDTH])
    words[0], words[WIDTH], words[2 * WIDTH], words[3 * WIDTH] = stream
    weights, parents = floats_at(state + 8 * WIDTH * _WEIGHT), words_at(work + _HEADER_BYTES)
    inherited = floats_at(work + _HEADER_BYTES + 8 * (members + 2))
    for member in range(count):
        parents[member] = 0
    # Each parent marks where its children begin, and one without any is overwritten by the next.
    offset, scale = int64(word >> uint64(11)) * 2.0**-53, members / estimate[_MASS * spacing]
    truth, heir = uint64(0), uint64(0)
    if header[HAS_TRUTH]:
        truth = place_of(uint64(estimate[_PLANTED]), stride)
        point = offset * weights[truth]
        for member in range(uint64(estimate[_PLANTED])):
            point += weights[place_of(member, stride)]
        heir = uint64(point * scale) if point * scale < members else count - uint64(1)
        offset, estimate[_PLANTED] = point * scale - heir, heir
    reached = 1.0 - offset
    for member in range(count - uint64(1)):
        reached += weights[place_of(member, stride)] * scale
        first = uint64(int64(reached))
        parents[first if first < count else count] = place_of(member + uint64(1), stride)
    parent, values = uint64(0), floats_at(state + 8 * WIDTH * _POSITION)
    for member in range(count):
        parents[member] = parent = parents[member] if parents[member] > parent else parent
        inherited[member] = values[parent]
    if header[HAS_TRUTH]:  # whatever the rounding
        parents[heir], inherited[heir] = truth, values[truth]
    for slot in range(_POSITION, header[SLOTS]):
        values = floats_at(state + 8 * WIDTH * slot)
        for member in range(count if slot > _POSITION else uint64(0)):
            inherited[member] = values[parents[member]]
        if slot - _POSITION < header[STATES]:
            before, spread = count_values(values, members, stride, 0.0)
            if are_enough(before, members):
                after, _ = count_values(inherited, members, uint64(WIDTH), 0.0)
                note_depletion(health, slot - _POSITION, members, after, spread)
        for group in range((members + WIDTH - 1) // WIDTH):
            for lane in range(WIDTH):
                values[group * int64(stride) + lane] = inherited[group * WIDTH + lane]
    call_stage(header[REFRESH_CODE], clock, constants, state, 0, target, header[REFRESH_WORK], members)
