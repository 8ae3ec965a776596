"""Where a stage keeps the values that pass from one piece to another."""

import struct
from collections import defaultdict
from collections.abc import Iterator, Sequence

from mcfilter.compiler.ordering import Section
from mcfilter.compiler.stage import WIDTH
from mcfilter.compiler.tabulate import Table
from mcfilter.trace.graph import Level, Node, Scalar, is_gather

PREPARED_DT, PREPARED_CONSTANTS = range(2)  # what the once-a-case values were last computed for


def bits(value: float) -> int:
    return int(struct.unpack("<q", struct.pack("<d", value))[0])


def _spans_of_registers(sections: list[Section]) -> Iterator[tuple[int, Sequence[Node], Sequence[Scalar]]]:
    """The level, the nodes and the reads of each stretch whose values can stay in registers: in a table, one row."""
    for level, pieces in sections:
        for piece in pieces:
            if isinstance(piece, Table):
                yield from ((level, (node,), row) for node, row in zip(piece, piece.rows, strict=True))
            else:
                yield level, piece, [arg for node in piece for arg in node.args]


class Workspace:
    """Offsets in doubles: scalars first, then the partial sums over lanes, then lane values."""

    def __init__(self, sections: list[Section]) -> None:
        pieces = list(_spans_of_registers(sections))
        home = {node: index for index, (_, piece, _) in enumerate(pieces) for node in piece}
        last_use: dict[Node, int] = {}
        literals: dict[int, None] = {}
        for index, (level, _, reads) in enumerate(pieces):
            for arg in reads:
                if type(arg) is Node and home.get(arg, index) != index:
                    last_use[arg] = index
                elif type(arg) is float and arg != 0 and level == Level.LANE:
                    literals[bits(arg)] = None

        # Literals lie here too, where one instruction can both fetch and broadcast them.
        self.literals = {pattern: offset for offset, pattern in enumerate(literals, 2)}
        scalars = [node for node in last_use if node.level != Level.LANE]
        self.scalars = {node: offset for offset, node in enumerate(scalars, 2 + len(literals))}
        start = -(-(2 + len(literals) + len(scalars)) // WIDTH) * WIDTH
        gathers = [node for node in home if is_gather(node)]
        self.partial_sums = {node: start + WIDTH * index for index, node in enumerate(gathers)}
        self.fixed_size = start + WIDTH * len(gathers)

        self.lane_slots: dict[Node, int] = {}
        self.slots_per_group = 0
        free: list[int] = []
        expiring = defaultdict(list)
        for index, (level, piece, _) in enumerate(pieces):
            for node in piece if level == Level.LANE else ():
                if node in last_use and node not in self.partial_sums:
                    if not free:
                        free.append(self.slots_per_group)
                        self.slots_per_group += 1
                    self.lane_slots[node] = free.pop()
                    expiring[last_use[node]].append(self.lane_slots[node])
            free += expiring.pop(index, ())
        # With one loop over the lanes, each group is done with these slots before the next one starts.
        self.is_shared = sum(section.level == Level.LANE for section in sections) < 2

    def offset(self, value: Scalar) -> int:
        """Of a literal or a scalar in the workspace, or of a lane value in its group's slots."""
        if type(value) is not Node:
            return self.literals[bits(value)]
        return self.lane_slots[value] * WIDTH if value.level == Level.LANE else self.scalars[value]
