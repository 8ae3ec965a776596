"""What a compiled stage and its caller agree on: the arguments, the clock, and the layout of a buffer."""

from typing import NamedTuple

from mcfilter.trace.graph import Level

WIDTH = 8
ARGUMENTS = ("clock", "constants", "state", "source", "target")
# The slots of the clock. Few stages use the last two buffers, so their addresses travel there too.
TIME, DT, END, STEPS_LEFT, SUBSTEP, REALIZATION, HISTORY, INPUTS = range(8)
IN_CLOCK = {"history": HISTORY, "inputs": INPUTS}


class Buffer(NamedTuple):
    level: Level
    slots: int = 0  # in each group, if it differs between lanes
    spacing: int = 1  # between slots; WIDTH lets a scalar buffer be one lane of another stage's

    @classmethod
    def of_lanes(cls, slots: int, width: int = WIDTH) -> "Buffer":
        return cls(Level.LANE, slots, width)
