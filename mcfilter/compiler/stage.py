"""A stage is one compiled function, described by what it reads from and writes to its buffers.

Lanes lie in groups of WIDTH. A buffer that differs between lanes is laid out as [group][slot][lane].
"""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

from mcfilter.trace.arrays import Array, in_memory, put
from mcfilter.trace.graph import Level, Node, Scalar, Trace
from mcfilter.trace.loops import Memory
from mcfilter.trace.matrices import Vector, vector

WIDTH = 8
ARGUMENTS = ("clock", "constants", "state", "source", "target")
# The slots of the clock. Few stages use the last two buffers, so their addresses travel there too.
TIME, DT, STEPS_LEFT, SUBSTEP, HISTORY, INPUTS = range(6)
IN_CLOCK = {"history": HISTORY, "inputs": INPUTS}


class Buffer(NamedTuple):
    level: Level
    slots: int = 0  # in each group, if it differs between lanes
    spacing: int = 1  # between slots; WIDTH lets a scalar buffer be one lane of another stage's

    @classmethod
    def of_lanes(cls, slots: int) -> "Buffer":
        return cls(Level.LANE, slots, WIDTH)


class Stage:
    def __init__(self, **buffers: Buffer) -> None:
        self.trace = Trace()
        self.buffers = {"clock": Buffer(Level.STEP), "constants": Buffer(Level.CASE), **buffers}
        self.stores: dict[tuple[str, int], Scalar] = {}
        self._arrays: dict[tuple[str, int], Array] = {}
        self._views: dict[tuple[str, int], Array] = {}
        self.time = self.trace.input("clock", TIME, Level.STEP)
        self.dt = self.trace.input("clock", DT, Level.CASE)

    def memory(self, buffer: str) -> Memory:
        return Memory.of_buffer(buffer, self.buffers[buffer].level)

    def read(self, buffer: str, slots: Iterable[int]) -> Vector:
        return vector(self.trace.input(buffer, slot, self.buffers[buffer].level) for slot in slots)

    def read_array(self, buffer: str, first_slot: int, shape: tuple[int, ...], is_looped: bool) -> Any:
        if not is_looped:
            return self.read(buffer, range(first_slot, first_slot + math.prod(shape))).reshape(shape)
        view = self._views[buffer, first_slot] = in_memory(self.memory(buffer), shape, first_slot)
        return view

    def write(self, buffer: str, first_slot: int, values: Iterable[Scalar]) -> None:
        """Reads see a buffer as it was before the call, whatever is written."""
        if isinstance(values, Array) and self.buffers[buffer].level == Level.LANE:
            self._arrays[buffer, first_slot] = values
            return
        for slot, value in enumerate(values, first_slot):
            if isinstance(value, Node) and value.level == Level.LANE and self.buffers[buffer].level != Level.LANE:
                raise TypeError("an ensemble's estimate must be summed over its members")
            self.stores[buffer, slot] = value if isinstance(value, Node) else float(value)

    def write_arrays(self) -> int:
        """Record the loops that write arrays. Returns the serial from which nothing reads a buffer any more."""
        pending = {key: array for key, array in self._arrays.items() if array is not self._views.get(key)}
        self._arrays = {}
        read = {buffer for buffer, _ in self._views}
        staged = {key: array.copied() for key, array in pending.items() if key[0] in read}
        for (buffer, first_slot), array in pending.items():
            if buffer not in read:
                put(self.memory(buffer), first_slot, array)
        last_read = len(self.trace.nodes)
        for (buffer, first_slot), array in staged.items():
            put(self.memory(buffer), first_slot, array)
        return last_read
