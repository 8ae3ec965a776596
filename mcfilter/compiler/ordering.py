"""Putting a stage's operations in order, and cutting them into pieces that each compile quickly."""

import hashlib
from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import NamedTuple, Protocol

from mcfilter.compiler.slots import Buffer
from mcfilter.trace.graph import Level, Node, Scope, Trace, Value
from mcfilter.trace.opcodes import Op

# LLVM's time grows faster than a function's length, so long steps become many functions of this many operations.
PIECE_SIZE = 2000
_BEFORE_A_LOOP = 200
_FREE = {
    *(
        Op.STORE,
        Op.COPY,
        Op.NEG,
        Op.LOAD,
        Op.PUT,
        Op.MEMORY,
        Op.VERSION,
        Op.INDEX,
        Op.LOOKUP,
        Op.TABLE,
        Op.INPUT,
        Op.BUFFER,
    ),
    *(Op.COUNTER, Op.CARRIED, Op.NEXT, Op.END, Op.RESULT),
}
_FLOPS = {Op.FMA: 2, Op.ADD: 1, Op.MUL: 1, Op.DIV: 1, Op.SQRT: 1}


class Stage(Protocol):
    """A traced stage, once its arrays are lowered."""

    trace: Trace
    buffers: dict[str, Buffer]
    stores: dict[tuple[str, int], Value]

    def write_arrays(self) -> int: ...


class Section(NamedTuple):
    """Operations that run equally often: once a case, once a call, or in a loop over the lanes."""

    level: int
    pieces: list[list[Node]]


def operands(node: Node) -> Iterator[Node]:
    return (arg for arg in node.args if type(arg) is Node)


def in_order(stage: Stage) -> list[Section]:
    """The operations that the stores need, in traced order, with each store after the last read of its slot.

    A loop is listed from its counter to its end, after whatever it needs from outside.
    """
    trace, stores = stage.trace, {}
    for (buffer, slot), value in stage.stores.items():
        if type(value) is Node and value.op is Op.INPUT:
            if value.args == (buffer, slot):
                continue
            value = trace.record(Op.COPY, (value,), max(value.level, Level.STEP), 0)
        stores[buffer, slot] = value
    after_loops = (trace.phase, Level.LANE, stage.write_arrays(), 0)

    written = [write for memory, writes in trace.needs.items() if memory.op is Op.BUFFER for write in writes]
    live = _needed([*written, *(value for value in stores.values() if type(value) is Node)])
    # An operation inside a loop is ordered by the ends of the loops around it.
    nested = {node: _nesting(node) for node in live if node.op not in (Op.INPUT, Op.BUFFER)}
    places = {node: (*_outermost(node), nesting[0], 0) for node, nesting in nested.items()}
    last_reads: dict[tuple[str, int], tuple[int, ...]] = {}
    for node, place in places.items():
        for operand in operands(node):
            if operand.op is Op.INPUT:
                last_reads[operand.args] = max(place, last_reads.get(operand.args, place))
    looped_over = {node.args[0].args[0] for node in live if node.op is Op.LOAD and node.args[0].op is Op.BUFFER}
    never = (0, 0, 0, 0)
    for count, ((buffer, slot), value) in enumerate(stores.items(), 1):
        level = max(stage.buffers[buffer].level, Level.STEP)
        latest = max(places.get(value, never), last_reads.get((buffer, slot), never))
        phase, _, serial, _ = max(latest, after_loops if buffer in looped_over else never)
        store = Node(trace, Op.STORE, (value, buffer, slot), level, phase, -count, trace.top)
        places[store] = (phase, level, serial, count)

    ordered = sorted(places, key=lambda node: (places[node], nested.get(node, ())))
    return [Section(key[1], _cut(members)) for key, members in groupby(ordered, key=lambda node: places[node][:2])]


def _needed(pending: list[Node]) -> set[Node]:
    live: set[Node] = set()
    while pending:
        node = pending.pop()
        if node not in live:
            live.add(node)
            pending += operands(node)
            pending += node.scope.ends
            if node.op is not Op.BUFFER:
                pending += node.trace.needs.get(node, ())
    return live


def _nesting(node: Node) -> list[int]:
    """The serial of each enclosing loop's end, outermost first, and then its own. A result stays by its loop's end."""
    if node.op is Op.RESULT:
        return [*_nesting(node.args[0].scope.ends[1])[:-1], node.serial]
    serials, scope = [node.serial], node.scope
    while scope.parent is not None:
        serials.append(scope.ends[1].serial)
        scope = scope.parent
    return serials[::-1]


def _outermost(node: Node) -> tuple[int, int]:
    """The phase and level of the node, or of the outermost loop around it."""
    while node.scope.parent is not None and node.scope.depth > 1:
        node = node.scope.parent.ends[1]
    node = node.scope.ends[1] if node.scope.ends else node
    return node.phase, node.level


def _cut(nodes: Iterable[Node]) -> list[list[Node]]:
    """A loop stays whole, with its results."""
    pieces: list[list[Node]] = [[]]
    for node in nodes:
        begins_loop = node.op is Op.COUNTER and node.scope.depth == 1
        may_cut = begins_loop or (not node.scope.depth and node.op is not Op.RESULT)
        if may_cut and len(pieces[-1]) >= (_BEFORE_A_LOOP if begins_loop else PIECE_SIZE):
            pieces.append([])
        pieces[-1].append(node)
    return pieces


class Work(NamedTuple):
    """What one lane does in one call."""

    operations: int
    flops: int


def lane_work(sections: list[Section]) -> Work:
    return work_of(node for section in sections for piece in section.pieces for node in piece)


def work_of(nodes: Iterable[Node], outermost: Scope | None = None) -> Work:
    operations = flops = 0.0
    for node in nodes:
        if node.level == Level.LANE and node.op not in _FREE:
            calls, scope = 1.0, node.scope
            while scope.parent is not None and scope is not outermost:
                calls, scope = calls * scope.trips, scope.parent
            operations, flops = operations + calls, flops + calls * _FLOPS.get(node.op, 0)
    return Work(round(operations), round(flops))


def longest_chain(sections: list[Section]) -> int:
    """The most operations on a lane that each wait for the one before."""
    depths: dict[Node, int] = {}
    for node in (node for section in sections for piece in section.pieces for node in piece):
        if node.level == Level.LANE:
            depths[node] = 1 + max((depths.get(operand, 0) for operand in operands(node)), default=0)
    return max(depths.values(), default=0)


def fingerprint(stage: Stage, sections: list[Section]) -> str:
    """Equal for stages that compute the same thing, on any machine."""
    digest = hashlib.sha256(repr(sorted(stage.buffers.items())).encode())
    for section in sections:
        for piece in section.pieces:
            listing = [
                (node.serial, node.op.value, [_reference(arg) if type(arg) is Node else arg for arg in node.args])
                for node in piece
            ]
            digest.update(repr((int(section.level), listing)).encode())
    return digest.hexdigest()


def listing(sections: list[Section]) -> Iterator[str]:
    """A line for each instruction, in order."""

    def name(arg: object) -> str:
        if type(arg) is Node:
            return "{}[{}]".format(*arg.args) if arg.op is Op.INPUT else f"v{arg.serial}"
        return "a table" if isinstance(arg, bytes) else str(arg)

    for level, pieces in sections:
        for piece in pieces:
            yield f"for each {Level(level).name.lower()}:"
            for node in piece:
                yield f"{'  ' * (1 + node.scope.depth)}{name(node)} = {node.op}({', '.join(map(name, node.args))})"


def _reference(node: Node) -> tuple[object, ...]:
    return node.args if node.op in (Op.INPUT, Op.BUFFER) else (node.serial,)
