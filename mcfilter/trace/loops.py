"""Loops in the trace: their counters, the memory that they fill, and the tables that they look things up in."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from mcfilter.trace.graph import Level, Node, Scope, Value, as_operand, current_trace, operation
from mcfilter.trace.opcodes import Op


class Index:
    """A whole number that is affine in loops' counters and in entries of tables."""

    def __init__(self, terms: dict[Node, int], constant: int = 0) -> None:
        self.terms, self.constant = {node: factor for node, factor in terms.items() if factor}, constant

    def __add__(self, other: Position) -> Index:
        if not isinstance(other, Index):
            return Index(self.terms, self.constant + int(other))
        terms = self.terms | {node: self.terms.get(node, 0) + factor for node, factor in other.terms.items()}
        return Index(terms, self.constant + other.constant)

    def __mul__(self, by: int) -> Index:
        return Index({node: factor * int(by) for node, factor in self.terms.items()}, self.constant * int(by))

    def __sub__(self, other: Position) -> Index:
        return self + other * -1

    def __rsub__(self, other: int) -> Index:
        return self * -1 + other

    __radd__ = __add__
    __rmul__ = __mul__


Position: TypeAlias = int | Index


def _split(position: Position) -> tuple[int, Node | None]:
    """The constant part, and a node for the rest, which neighbouring positions share."""
    if not isinstance(position, Index):
        return int(position), None
    terms = sorted(position.terms.items(), key=lambda term: term[0].serial)
    return position.constant, operation(Op.INDEX, *(part for term in terms for part in term)) if terms else None


def looked_up(table: ArrayLike, position: Position) -> Value:
    """An entry of a table that is fixed when the code is compiled: a position if the table holds whole numbers."""
    values, (constant, moving) = np.ravel(table), _split(position)
    is_whole = values.dtype.kind in "iu"
    if moving is None or (values == values[0]).all():
        return values[constant if moving is None else 0].item()
    if not is_whole:
        return operation(Op.TABLE, values.astype("<f8").tobytes(), constant, moving)
    if (np.diff(values) == values[1] - values[0]).all():
        return position * (values[1] - values[0]) + values[0]
    return Index({operation(Op.LOOKUP, values.astype("<i4").tobytes(), constant, moving): 1})


def as_real(position: Position) -> Value:
    constant, moving = _split(position)
    return float(constant) if moving is None else operation(Op.REAL, constant, moving)


def fold(
    stop: Position,
    body: Callable[[Position, list[Value]], Sequence[Value]],
    carry: Sequence[Value],
    *,
    first: Position = 0,
    trips: float | None = None,
    while_any: bool = False,
) -> list[Value]:
    """The carry, once `body` has changed it for each position. `trips` estimates a count that varies.

    With `while_any` the loop also ends once the first carried value is positive in no lane. The body must then leave
    such a lane as it is, or its bits would depend on its neighbours.
    """
    if not (while_any or isinstance(stop, Index) or isinstance(first, Index)):
        if stop - first <= 1:
            return list(body(first, list(carry)) if stop > first else carry)
        trips = stop - first
    trace, bounds = current_trace(), (*_split(first), *_split(stop))
    scope = trace.scope = Scope(trace.scope, trips or 1)
    counter = trace.statement(Op.COUNTER, *bounds, while_any)
    carried = [trace.statement(Op.CARRIED, as_operand(value)) for value in carry]
    for held, value in zip(carried, body(Index({counter: 1}), list(carried)), strict=True):
        trace.needs[held] = [trace.statement(Op.NEXT, held, as_operand(value))]
    scope.ends = [counter, trace.statement(Op.END, counter)]
    trace.needs[counter] = carried[:while_any]
    assert scope.parent is not None
    trace.scope = scope.parent
    return [trace.statement(Op.RESULT, held) for held in carried]


def repeat(
    stop: Position, body: Callable[[Position], object], *, first: Position = 0, trips: float | None = None
) -> None:
    """A loop that only writes to memory."""

    def once(position: Position, _: list[Value]) -> list[Value]:
        body(position)
        return []

    fold(stop, once, (), first=first, trips=trips)


@contextmanager
def within(scope: Scope) -> Iterator[None]:
    """Record in an enclosing scope, ahead of the loops that are open inside it."""
    trace = current_trace()
    inner, trace.scope = trace.scope, scope
    try:
        yield
    finally:
        trace.scope = inner


class Memory:
    """Slots of the workspace, or a stage's buffer."""

    def __init__(self, node: Node) -> None:
        self.node = node

    @classmethod
    def of_size(cls, size: int) -> Memory:
        return cls(current_trace().statement(Op.MEMORY, int(size)))

    @classmethod
    def of_buffer(cls, name: str, level: Level) -> Memory:
        return cls(current_trace().record(Op.BUFFER, (name, level), Level.LANE, 0))

    def put(self, position: Position, value: Value, op: Op = Op.PUT) -> None:
        trace = self.node.trace
        trace.needs.setdefault(self.node, []).append(
            trace.statement(op, self.node, *_split(position), as_operand(value))
        )

    def reader(self) -> Callable[[Position], Value]:
        """Reads that follow every write so far. Later writes must spare whatever is still to be read."""
        trace = self.node.trace
        version = trace.statement(Op.VERSION, self.node)

        def read(position: Position) -> Value:
            constant, moving = _split(position)
            if moving is None and self.node.op is Op.BUFFER:
                return trace.input(self.node.args[0], constant, self.node.args[1])
            return operation(Op.LOAD, self.node, constant, moving, version)

        return read
