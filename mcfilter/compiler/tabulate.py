"""Very long steps as loops over tables of multiply-adds, which cost next to nothing to compile.

Straight-line code takes LLVM about 0.2 ms an operation, and at this length no longer fits the processor's caches.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from itertools import groupby

from mcfilter.compiler.ordering import Section, cut, operands
from mcfilter.trace.graph import Level, Node, Scalar

LONG_SECTION = 40_000
_SHORTEST_TABLE = 64
_TERMS = 4
_TABULAR = ("fma", "mul", "add", "neg")


class Table(list[Node]):
    """A piece in which each node is c + a1 * b1 + a2 * b2 + ..., where its row holds (c, a1, b1, a2, b2, ...).

    c and each b are lane values. So is each a, unless the table `is_scaled`: a scalar takes an eighth of the cache.
    """

    rows: list[list[Scalar]]
    is_scaled: bool


def tabulated(sections: list[Section]) -> list[Section]:
    is_long = [level == Level.LANE and sum(map(len, pieces)) > LONG_SECTION for level, pieces in sections]
    if not any(is_long):
        return sections
    uses = Counter(arg for _, pieces in sections for piece in pieces for node in piece for arg in operands(node))
    return [
        Section(level, list(_pieces([node for piece in pieces for node in piece], uses)) if long else pieces)
        for (level, pieces), long in zip(sections, is_long, strict=True)
    ]


def _as_multiply_add(node: Node) -> tuple[Scalar, ...]:
    if node.op == "add":
        return 1.0, *node.args
    if node.op == "neg":
        return -1.0, node.args[0], 0.0
    return node.args if node.op == "fma" else (*node.args, 0.0)


def _is_scaled(node: Node) -> bool | None:
    """None for an operation that no table can hold."""
    if node.op not in _TABULAR:
        return None
    factor = _as_multiply_add(node)[0]
    return factor != 0 if type(factor) is not Node else factor.level != Level.LANE and factor.op != "input"


def _table(nodes: list[Node], is_scaled: bool, uses: Counter[Node], in_workspace: Callable[[Scalar], Node]) -> Table:
    """A partial sum that nothing else needs stays in a register, as further terms of one row."""
    terms = _TERMS if is_scaled else 1
    rows: dict[Node, list[Scalar]] = {}
    for node in nodes:
        a, b, c = _as_multiply_add(node)
        continues = c in rows and uses[c] == 1 and len(rows[c]) < 2 * terms
        rows[node] = (rows.pop(c) if continues else [in_workspace(c)]) + [
            a if is_scaled else in_workspace(a),
            in_workspace(b),
        ]
    table = Table(rows)
    table.is_scaled = is_scaled
    table.rows = [row + [1.0, in_workspace(0.0)] * (terms - len(row) // 2) for row in rows.values()]
    return table


def _pieces(nodes: list[Node], uses: Counter[Node]) -> Iterator[list[Node]]:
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
    for is_scaled, run in groupby((node for node in nodes if node.op != "store"), key=_is_scaled):
        members = list(run)
        if is_scaled is not None and len(members) >= _SHORTEST_TABLE:
            body += [*cut(straight), _table(members, is_scaled, uses, in_workspace)]
            straight = []
        else:
            straight += members
    yield from cut(list(copies.values()))
    yield from body
    yield from cut(straight + [node for node in nodes if node.op == "store"])
