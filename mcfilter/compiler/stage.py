"""A stage is one compiled function, described by what it reads from and writes to five buffers.

Lanes lie in groups of WIDTH. A buffer that differs between lanes is laid out as [group][slot][lane].
"""

from collections.abc import Iterable
from typing import NamedTuple

from mcfilter.trace.graph import Level, Node, Scalar, Trace
from mcfilter.trace.matrices import Vector, vector

WIDTH = 8
BUFFERS = ("clock", "constants", "state", "source", "target")
TIME, DT, STEPS_LEFT = range(3)  # the slots of the clock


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
        self.time = self.trace.input("clock", TIME, Level.STEP)
        self.dt = self.trace.input("clock", DT, Level.CASE)

    def read(self, buffer: str, slots: Iterable[int]) -> Vector:
        return vector(self.trace.input(buffer, slot, self.buffers[buffer].level) for slot in slots)

    def write(self, buffer: str, first_slot: int, values: Iterable[Scalar]) -> None:
        """Reads see a buffer as it was before the call, whatever is written."""
        for slot, value in enumerate(values, first_slot):
            if isinstance(value, Node) and value.level == Level.LANE and self.buffers[buffer].level != Level.LANE:
                raise TypeError("an ensemble's estimate must be summed over its members")
            self.stores[buffer, slot] = value if isinstance(value, Node) else float(value)
