"""Very long steps as loops over tables of multiply-adds, which cost next to nothing to compile.

Straight-line code takes LLVM about 0.2 ms an operation, and at this length no longer fits the processor's caches.
"""

from collections.abc import Iterator
from itertools import groupby

from mcfilter.kernels.ordering import Section, cut
from mcfilter.symbolic.graph import Level, Node, Scalar

LONG_SECTION = 40_000
_SHORTEST_TABLE = 64
_TABULAR = ("fma", "mul", "add", "neg")


class Table(list[Node]):
    """A piece in which each node is a * b + c, of the three lane values in the same place of `rows`."""

    rows: list[list[Node]]


def tabulated(sections: list[Section]) -> list[Section]:
    return [
        Section(level, list(_pieces([node for piece in pieces for node in piece])))
        if level == Level.LANE and sum(map(len, pieces)) > LONG_SECTION
        else Section(level, pieces)
        for level, pieces in sections
    ]


def _as_multiply_add(node: Node) -> tuple[Scalar, ...]:
    if node.op == "add":
        return node.args[0], 1.0, node.args[1]
    return (*node.args, *{"fma": (), "mul": (0.0,), "neg": (-1.0, 0.0)}[node.op])


def _pieces(nodes: list[Node]) -> Iterator[list[Node]]:
    """Tables address the workspace alone, so what they read from elsewhere is copied in first. Stores come last."""
    copies: dict[Scalar, Node] = {}

    def in_workspace(value: Scalar) -> Node:
        if type(value) is Node and value.level == Level.LANE and value.op != "input":
            return value
        if value not in copies:
            copies[value] = Node(nodes[0].trace, "copy", (value,), Level.LANE, 0, -1)
        return copies[value]

    body: list[list[Node]] = []
    straight: list[Node] = []
    for is_tabular, run in groupby((n for n in nodes if n.op != "store"), key=lambda node: node.op in _TABULAR):
        table = Table(run)
        if is_tabular and len(table) >= _SHORTEST_TABLE:
            table.rows = [[in_workspace(value) for value in _as_multiply_add(node)] for node in table]
            body += [*cut(straight), table]
            straight = []
        else:
            straight += table
    yield from cut(list(copies.values()))
    yield from body
    yield from cut(straight + [node for node in nodes if node.op == "store"])
