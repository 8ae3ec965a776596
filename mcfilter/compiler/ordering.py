"""Putting a stage's operations in order, and cutting them into pieces that each compile quickly."""

import hashlib
from collections import Counter
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

from mcfilter.compiler.stage import Stage
from mcfilter.trace.graph import Level, Node

# LLVM's time grows faster than a function's length, so long steps become many functions of this many operations.
PIECE_SIZE = 2000
_FLOPS = {"fma": 2, "add": 1, "mul": 1, "div": 1, "sqrt": 1}


class Section(NamedTuple):
    """Operations that run equally often: once a case, once a call, or in a loop over the lanes."""

    level: int
    pieces: list[list[Node]]


def operands(node: Node) -> Iterator[Node]:
    return (arg for arg in node.args if type(arg) is Node)


def in_order(stage: Stage) -> list[Section]:
    """The operations that the stores need, in traced order, with each store after the last read of its slot."""
    stores = {}
    for (buffer, slot), value in stage.stores.items():
        if type(value) is Node and value.op == "input":
            if value.args == (buffer, slot):
                continue
            value = stage.trace.record("copy", (value,), max(value.level, Level.STEP), 0)
        stores[buffer, slot] = value

    live: set[Node] = set()
    pending = [value for value in stores.values() if type(value) is Node]
    while pending:
        node = pending.pop()
        if node not in live:
            live.add(node)
            pending += operands(node)

    places = {node: (node.phase, node.level, node.serial, 0) for node in live if node.op != "input"}
    last_reads: dict[tuple[str, int], tuple[int, ...]] = {}
    for node, place in places.items():
        for operand in operands(node):
            if operand.op == "input":
                last_reads[operand.args] = max(place, last_reads.get(operand.args, place))
    for count, ((buffer, slot), value) in enumerate(stores.items(), 1):
        level = max(stage.buffers[buffer].level, Level.STEP)
        phase, _, serial, _ = max(places.get(value, (0, 0, 0, 0)), last_reads.get((buffer, slot), (0, 0, 0, 0)))
        places[Node(stage.trace, "store", (value, buffer, slot), level, phase, -count)] = (phase, level, serial, count)

    sections = []
    for (_, section_level), members in groupby(sorted(places, key=places.__getitem__), key=lambda n: places[n][:2]):
        sections.append(Section(section_level, cut(list(members))))
    return sections


def cut(nodes: list[Node]) -> list[list[Node]]:
    return [nodes[at : at + PIECE_SIZE] for at in range(0, len(nodes), PIECE_SIZE)]


class Work(NamedTuple):
    """What one lane does in one call."""

    operations: int
    flops: int


def lane_work(sections: list[Section]) -> Work:
    counts = Counter(
        node.op for section in sections if section.level == Level.LANE for piece in section.pieces for node in piece
    )
    free = counts["store"] + counts["copy"] + counts["neg"]
    return Work(counts.total() - free, sum(_FLOPS.get(op, 0) * count for op, count in counts.items()))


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
    return node.args if node.op == "input" else (node.serial,)
