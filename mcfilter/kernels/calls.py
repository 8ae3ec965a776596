"""What both Numba loops do to a unit: seed it, call its stages, and resample it."""

from typing import Any

import numpy as np
from numba import njit, uint64

from mcfilter.compiler.stage import WIDTH
from mcfilter.kernels.intrinsics import call, floats_at, words_at
from mcfilter.kernels.records import REFRESH, UPDATE
from mcfilter.kernels.streams import STREAM_SLOTS

BYTES = 8
_WARM_UP = 12
_HELPER_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
helper: Any = njit(**_HELPER_OPTIONS)


@helper
def place(lane: int, slots: int) -> int:
    """Where a lane's first slot lies in a buffer. Its further slots follow WIDTH apart."""
    return lane // WIDTH * slots * WIDTH + lane % WIDTH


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
    a, b, c, counter = words[0], words[WIDTH], words[2 * WIDTH], words[3 * WIDTH]
    word = a + b + counter
    words[0] = b ^ (b >> uint64(11))
    words[WIDTH] = c + (c << uint64(3))
    words[2 * WIDTH] = ((c << uint64(24)) | (c >> uint64(40))) + word
    words[3 * WIDTH] = counter + uint64(1)
    return word


@helper
def state_of(unit: Any, lane: int) -> int:
    """The address of one realization's ensemble, or of the whole block's state."""
    return unit.state + BYTES * lane * unit.member_lanes * unit.slots


@helper
def seed(unit: Any, lane: int, realization: int) -> None:
    """Key each of a realization's streams by the unit, the realization, and the stream or member."""
    for index in range(max(unit.members, unit.streams)):
        if unit.members:
            address = state_of(unit, lane) + BYTES * place(index, unit.slots)
        else:
            address = unit.state + BYTES * (place(lane, unit.slots) + index * STREAM_SLOTS * WIDTH)
        words = words_at(address)
        for word in range(3):
            words[word * WIDTH] = _scrambled(_scrambled(unit.key[word] + uint64(realization)) + uint64(index))
        words[3 * WIDTH] = uint64(1)
        for _ in range(_WARM_UP):
            _next_word(address)


@helper
def run(unit: Any, kind: int, clock: int, epoch: int, state: int, source: int, target: int, lanes: int) -> None:
    """Call a stage if the unit has it, and resample if it is an update that asks for that."""
    if not unit.code[kind]:
        return
    constants = unit.constants + BYTES * epoch * unit.row_slots
    call(unit.code[kind], clock, constants, state, source, target, unit.work[kind], lanes)
    if kind == UPDATE and unit.code[REFRESH] and floats_at(target)[0] > 0:
        _resample(state, unit.slots, unit.members)
        call(unit.code[REFRESH], clock, constants, state, source, target, unit.work[REFRESH], lanes)


@helper
def _resample(address: int, slots: int, members: int) -> None:
    """Systematic resampling. Each member keeps its own stream, so that copies of one parent part ways."""
    state, weight = floats_at(address), STREAM_SLOTS * WIDTH
    cumulative, parents = np.empty(members), np.empty(members, np.int64)
    mass = 0.0
    for member in range(members):
        mass += state[place(member, slots) + weight]
        cumulative[member] = mass
    offset = (_next_word(address) >> uint64(11)) * 2.0**-53
    parent = 0
    for member in range(members):
        while parent < members - 1 and cumulative[parent] <= (member + offset) * (mass / members):
            parent += 1
        parents[member] = place(parent, slots)
    inherited = cumulative
    for slot in range(STREAM_SLOTS, slots):
        for member in range(members):
            inherited[member] = state[parents[member] + slot * WIDTH]
        for member in range(members):
            state[place(member, slots) + slot * WIDTH] = inherited[member]


@helper
def copy_lane(address: int, lane: int, slots: int, into: Any) -> None:
    values = floats_at(address + BYTES * place(lane, slots))
    for slot in range(len(into)):
        into[slot] = values[slot * WIDTH]


@helper
def clear(address: int, size: int) -> None:
    values = floats_at(address)
    for index in range(size):
        values[index] = 0.0
