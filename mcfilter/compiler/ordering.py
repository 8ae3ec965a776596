"""Putting a stage's operations in order, and cutting them into pieces that each compile quickly."""

import hashlib
from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import NamedTuple

from mcfilter.compiler.stage import Stage
from mcfilter.trace.graph import Level, Node

# LLVM's time grows faster than a function's length, so long steps become many functions of this many operations.
PIECE_SIZE = 2000
_BEFORE_A_LOOP = 200
_FREE = {
    *("store", "copy", "neg", "load", "put", "memory", "version", "index", "lookup", "table"),
    *("counter", "carried", "next", "end", "result"),
}
_FLOPS = {"fma": 2, "add": 1, "mul": 1, "div": 1, "sqrt": 1}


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
        if type(value) is Node and value.op == "input":
            if value.args == (buffer, slot):
                continue
            value = trace.record("copy", (value,), max(value.level, Level.STEP), 0)
        stores[buffer, slot] = value
    after_loops = (trace.phase, 0, stage.write_arrays(), 0)

    written = [write for memory, writes in trace.needs.items() if memory.op == "buffer" for write in writes]
    live = _needed([*written, *(value for value in stores.values() if type(value) is Node)])
    # An operation inside a loop is ordered by the ends of the loops around it.
    nested = {node: _nesting(node) for node in live if node.op not in ("input", "buffer")}
    places = {node: (*_outermost(node), nesting[0], 0) for node, nesting in nested.items()}
    last_reads: dict[tuple[str, int], tuple[int, ...]] = {}
    for node, place in places.items():
        for operand in operands(node):
            if operand.op == "input":
                last_reads[operand.args] = max(place, last_reads.get(operand.args, place))
    looped_over = {node.args[0].args[0] for node in live if node.op == "load" and node.args[0].op == "buffer"}
    never = (0, 0, 0, 0)
    for count, ((buffer, slot), value) in enumerate(stores.items(), 1):
        level = max(stage.buffers[buffer].level, Level.STEP)
        latest = max(places.get(value, never), last_reads.get((buffer, slot), never))
        phase, _, serial, _ = max(latest, after_loops if buffer in looped_over else never)
        store = Node(trace, "store", (value, buffer, slot), level, phase, -count, trace.top)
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
            if node.op != "buffer":
                pending += node.trace.needs.get(node, ())
    return live


def _nesting(node: Node) -> list[int]:
    """The serial of each enclosing loop's end, outermost first, and then its own. A result stays by its loop's end."""
    if node.op == "result":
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
        begins_loop = node.op == "counter" and node.scope.depth == 1
        may_cut = begins_loop or (not node.scope.depth and node.op != "result")
        if may_cut and len(pieces[-1]) >= (_BEFORE_A_LOOP if begins_loop else PIECE_SIZE):
            pieces.append([])
        pieces[-1].append(node)
    return pieces


class Work(NamedTuple):
    """What one lane does in one call."""

    operations: int
    flops: int


def lane_work(sections: list[Section]) -> Work:
    operations = flops = 0.0
    for node in (node for level, pieces in sections if level == Level.LANE for piece in pieces for node in piece):
        if node.op not in _FREE:
            calls, scope = 1.0, node.scope
            while scope.parent is not None:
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
                (node.serial, node.op, [_reference(arg) if type(arg) is Node else arg for arg in node.args])
                for node in piece
            ]
            digest.update(repr((int(section.level), listing)).encode())
    return digest.hexdigest()


def _reference(node: Node) -> tuple[object, ...]:
    return node.args if node.op in ("input", "buffer") else (node.serial,)
