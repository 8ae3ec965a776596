"""What both Numba loops do to an instance: seed it, call its stages, and resample it."""

from typing import Any

import numpy as np
from numba import int64, njit, uint64

from mcfilter.compiler.stage import WIDTH
from mcfilter.kernels.intrinsics import call, floats_at, words_at
from mcfilter.kernels.records import CROWDING, FEWEST_VALUES, HAS_VARIED, REFRESH, UPDATE, UPDATES
from mcfilter.kernels.streams import STREAM_SLOTS, sfc64

BYTES = 8
_WARM_UP = 12
_WEIGHT, _POSITION = STREAM_SLOTS, STREAM_SLOTS + 2  # a particle's slots
_HELPER_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
helper: Any = njit(**_HELPER_OPTIONS)
_sfc64 = helper(sfc64)


@helper
def _unsigned_place(lane: int, slots: int) -> Any:
    """As an index, this spares a hot loop the test for a negative number."""
    return uint64(lane) // uint64(WIDTH) * uint64(slots * WIDTH) + uint64(lane) % uint64(WIDTH)


@helper
def place(lane: int, slots: int) -> int:
    """Where a lane's first slot lies in a buffer. Its further slots follow WIDTH apart."""
    return int64(_unsigned_place(lane, slots))


@helper
def _scrambled(word: Any) -> Any:
    """SplitMix64's output function."""
    word = (word ^ (word >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> uint64(27))) * uint64(0x94D049BB133111EB)
    return word ^ (word >> uint64(31))


@helper
def _next_word(address: int) -> Any:
    """SFC64 on one lane's stream."""
    words = words_at(address)
    word, stream = _sfc64(words[0], words[WIDTH], words[2 * WIDTH], words[3 * WIDTH])
    for slot in range(STREAM_SLOTS):
        words[slot * WIDTH] = stream[slot]
    return word


@helper
def state_of(instance: Any, lane: int) -> int:
    """The address of one realization's particles, or of the whole block's state."""
    return instance.state + BYTES * lane * instance.member_lanes * instance.slots


@helper
def health_of(instance: Any, lane: int) -> int:
    return instance.health + BYTES * lane * (HAS_VARIED + instance.states)


@helper
def seed(instance: Any, lane: int, realization: int) -> None:
    """Key each of a realization's streams by the instance, the realization, and the stream or particle."""
    for index in range(max(instance.members, instance.streams)):
        if instance.members:
            address = state_of(instance, lane) + BYTES * place(index, instance.slots)
        else:
            address = instance.state + BYTES * (place(lane, instance.slots) + index * STREAM_SLOTS * WIDTH)
        words = words_at(address)
        for word in range(3):
            words[word * WIDTH] = _scrambled(_scrambled(instance.key[word] + uint64(realization)) + uint64(index))
        words[3 * WIDTH] = uint64(1)
        for _ in range(_WARM_UP):
            _next_word(address)
    if instance.members:
        clear(health_of(instance, lane), HAS_VARIED + instance.states)
        floats_at(health_of(instance, lane))[FEWEST_VALUES] = instance.members


@helper
def run(instance: Any, kind: int, clock: int, epoch: int, lane: int, source: int, target: int, lanes: int) -> None:
    """Call a stage if the instance has it. After an update, resample particles below half their effective number."""
    if not instance.code[kind]:
        return
    constants, state = instance.constants + BYTES * epoch * instance.row_slots, state_of(instance, lane)
    call(instance.code[kind], clock, constants, state, source, target, instance.work[kind], lanes)
    if kind == UPDATE and instance.code[REFRESH]:
        health, estimate = floats_at(health_of(instance, lane)), floats_at(target)
        health[CROWDING] += estimate[0]
        health[UPDATES] += 1
        if estimate[0] * instance.members > 2:
            estimate[WIDTH] = _count_values(instance, lane)
            health[FEWEST_VALUES] = min(health[FEWEST_VALUES], estimate[WIDTH])
            _resample(state, instance.slots, instance.members)
            call(instance.code[REFRESH], clock, constants, state, source, target, instance.work[REFRESH], lanes)


@helper
def _count_values(instance: Any, lane: int) -> int:
    """The fewest distinct values of any state that has ever had two. Resampling keeps copies next to each other."""
    health, fewest, slots = floats_at(health_of(instance, lane)), instance.members, instance.slots
    for index in range(instance.states):
        values, count, last = floats_at(state_of(instance, lane) + BYTES * (_POSITION + index) * WIDTH), 0, np.nan
        for member in range(instance.members):
            value = values[_unsigned_place(member, slots)]
            count, last = count + (value != last), value
        if count > 1 or health[HAS_VARIED + index]:
            fewest, health[HAS_VARIED + index] = min(fewest, count), 1.0
    return fewest


@helper
def _resample(address: int, slots: int, members: int) -> None:
    """Systematic resampling, without a branch to mispredict. The weights are left for the filter to refresh.

    Each member keeps its own stream, so that copies of one parent part ways.
    """
    weights = floats_at(address + BYTES * _WEIGHT * WIDTH)
    cumulative, parents = np.empty(members), np.zeros(members + 1, np.uint64)
    mass = 0.0
    for member in range(members):
        mass += weights[_unsigned_place(member, slots)]
        cumulative[member] = mass
    offset, scale = (_next_word(address) >> uint64(11)) * 2.0**-53, members / mass
    # Each parent marks where its children begin, and one without any is overwritten by the next.
    for member in range(members - 1):
        first = min(uint64(np.int64(np.ceil(cumulative[member] * scale - offset))), uint64(members))
        parents[first] = _unsigned_place(member + 1, slots)
    parent, inherited = uint64(0), cumulative
    for member in range(members):
        parents[member] = parent = max(parent, parents[member])
    for slot in range(_POSITION, slots):
        values = floats_at(address + BYTES * slot * WIDTH)
        for member in range(members):
            inherited[member] = values[parents[member]]
        for member in range(members):
            values[_unsigned_place(member, slots)] = inherited[member]


@helper
def copy_lane(address: int, lane: int, slots: int, into: Any) -> None:
    values = floats_at(address + BYTES * place(lane, slots))
    for slot in range(len(into)):
        into[slot] = values[slot * WIDTH]


@helper
def fill_lane(address: int, lane: int, source: Any) -> None:
    values = floats_at(address + BYTES * place(lane, len(source)))
    for slot in range(len(source)):
        values[slot * WIDTH] = source[slot]


@helper
def clear(address: int, size: int) -> None:
    values = floats_at(address)
    for index in range(size):
        values[index] = 0.0
