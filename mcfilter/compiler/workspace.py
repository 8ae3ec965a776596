"""Where a stage keeps the values that pass from one piece to another."""

from collections import defaultdict

from mcfilter.compiler.ordering import Section, operands
from mcfilter.compiler.slots import WIDTH
from mcfilter.trace.graph import Level, Node, Value, is_gather
from mcfilter.trace.opcodes import Op, bits

PREPARED_DT, PREPARED_CONSTANTS = range(2)  # what the once-a-case values were last computed for


class Workspace:
    """Offsets in doubles: scalars first, then the partial sums over lanes. Lane values and arrays follow, in slots."""

    def __init__(self, sections: list[Section]) -> None:
        pieces = [(level, piece) for level, its_pieces in sections for piece in its_pieces]
        home = {node: index for index, (_, piece) in enumerate(pieces) for node in piece}
        last_use: dict[Node, int] = {}
        literals: dict[int, None] = {}
        for index, (level, piece) in enumerate(pieces):
            for arg in (arg for node in piece for arg in node.args):
                if type(arg) is Node and home.get(arg, index) != index and arg.op not in (Op.MEMORY, Op.VERSION):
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
        for index, (level, piece) in enumerate(pieces):
            for node in piece if level == Level.LANE else ():
                if node in last_use and node not in self.partial_sums:
                    if not free:
                        free.append(self.slots_per_group)
                        self.slots_per_group += 1
                    self.lane_slots[node] = free.pop()
                    expiring[last_use[node]].append(self.lane_slots[node])
            free += expiring.pop(index, ())
        self.arrays = _placed_arrays(list(home), self.slots_per_group)
        self.slots_per_group = max([self.slots_per_group, *(at + node.args[0] for node, at in self.arrays.items())])
        # With one loop over the lanes, each group is done with these slots before the next one starts.
        self.is_shared = sum(section.level == Level.LANE for section in sections) < 2

    def offset(self, value: Value) -> int:
        """Of a literal or a scalar."""
        return self.scalars[value] if type(value) is Node else self.literals[bits(value)]


def _placed_arrays(nodes: list[Node], first_slot: int) -> dict[Node, int]:
    """Each array takes the first gap that fits, and leaves it after its last use, so that the caches stay warm."""
    position = {node: index for index, node in enumerate(nodes)}
    last_use: dict[Node, int] = {}
    for node in nodes:
        for memory in (operand for operand in operands(node) if operand.op is Op.MEMORY):
            use, scope = node, node.scope
            while scope.parent is not None and scope.depth > memory.scope.depth:
                use, scope = scope.ends[1], scope.parent  # a loop comes back for it
            last_use[memory] = max(position[use], last_use.get(memory, 0))
    placed: dict[Node, int] = {}
    held: list[Node] = []
    for memory in sorted(last_use, key=position.__getitem__):
        held = sorted((other for other in held if last_use[other] > position[memory]), key=placed.__getitem__)
        slot = first_slot
        for other in held:
            if placed[other] - slot >= memory.args[0]:
                break
            slot = placed[other] + other.args[0]
        placed[memory] = slot
        held.append(memory)
    return placed
