"""Traced arithmetic: ordinary Python operators that record a graph instead of computing.

Constants stay Python floats, so structural zeros and ones vanish as the graph is built. Equal operations are shared,
and each value knows how often it changes, so that work on parameters alone leaves the hot loop.
"""

from __future__ import annotations

import math
from contextvars import ContextVar
from enum import IntEnum
from numbers import Real
from typing import Any

from mcfilter.errors import InputError

Scalar = Any  # a float, a Node, or in the symbolic modules a SymPy expression
MAX_NODES = 1_500_000


class Level(IntEnum):
    """How often a value changes."""

    CASE = 0  # with the parameters and the step length
    STEP = 1  # with each call, but equal in all lanes
    LANE = 2


class Scope:
    """The body of a loop, or with no parent the whole function. `trips` is how often it runs for each of the parent."""

    def __init__(self, parent: Scope | None = None, trips: float = 1) -> None:
        self.parent, self.trips = parent, trips
        self.depth: int = 0 if parent is None else parent.depth + 1
        self.ends: list[Node] = []  # a loop's counter, and the node that closes it


class Trace:
    """The operations recorded for one compiled function. The newest trace is the one that `current_trace` gives."""

    def __init__(self) -> None:
        self.nodes: dict[tuple[Any, ...], Node] = {}
        self.top = self.scope = Scope()
        self.phase = 0
        self.needs: dict[Node, list[Node]] = {}  # beyond operands: memory its writes, a carried value its successor
        self.memo: dict[Any, Any] = {}
        self.has_tiles = False
        _current.set(self)

    def record(self, op: str, args: tuple[Any, ...], level: int, phase: int, scope: Scope | None = None) -> Node:
        key = (op, *args)
        node = self.nodes.get(key)
        if node is None:
            if len(self.nodes) >= MAX_NODES:
                raise InputError(f"one step needs more than {MAX_NODES:,} written-out operations, the limit")
            node = self.nodes[key] = Node(self, op, args, level, phase, len(self.nodes), scope or self.top)
        return node

    def statement(self, op: str, *args: Any) -> Node:
        """An operation that stays in its place in the current scope, and is shared with no other."""
        node = Node(self, op, args, Level.LANE, self.phase, len(self.nodes), self.scope)
        self.nodes[op, None, node.serial] = node
        return node

    def input(self, buffer: str, slot: int, level: Level) -> Node:
        return self.record("input", (buffer, slot), level, 0)


_current: ContextVar[Trace] = ContextVar("trace")


def current_trace() -> Trace:
    return _current.get()


class Node:
    """One traced float64. `phase` counts the sums over lanes that must finish before it is known.

    It lives in the innermost scope of its operands, so whatever a loop does not change is computed before that loop.
    """

    __slots__ = ("args", "level", "op", "phase", "scope", "serial", "trace")

    def __init__(
        self, trace: Trace, op: str, args: tuple[Any, ...], level: int, phase: int, serial: int, scope: Scope
    ) -> None:
        self.trace, self.op, self.args, self.level, self.phase, self.serial = trace, op, args, level, phase, serial
        self.scope = scope

    def __add__(self, other: Scalar) -> Scalar:
        return _add(self, other) if _is_scalar(other) else NotImplemented

    def __radd__(self, other: Scalar) -> Scalar:
        return self.__add__(other)

    def __sub__(self, other: Scalar) -> Scalar:
        if other is self:
            return 0.0
        return _add(self, -other) if _is_scalar(other) else NotImplemented

    def __rsub__(self, other: Scalar) -> Scalar:
        return (-self).__add__(other)

    def __mul__(self, other: Scalar) -> Scalar:
        return _multiply(self, other) if _is_scalar(other) else NotImplemented

    def __rmul__(self, other: Scalar) -> Scalar:
        return self.__mul__(other)

    def __truediv__(self, other: Scalar) -> Scalar:
        if not _is_scalar(other):
            return NotImplemented
        if _level(other) < self.level:
            return self * (1.0 / other)
        return operation("div", self, other)

    def __rtruediv__(self, other: Scalar) -> Scalar:
        if not _is_scalar(other):
            return NotImplemented
        return 0.0 if other == 0 else operation("div", float(other), self)

    def __pow__(self, exponent: int) -> Scalar:
        if not isinstance(exponent, int):
            raise TypeError("a traced value takes whole powers only; use mcfilter.maths.power")
        return whole_power(self, exponent) if exponent >= 0 else 1.0 / whole_power(self, -exponent)

    def __neg__(self) -> Node:
        return self.args[0] if self.op == "neg" else operation("neg", self)

    def __abs__(self) -> Node:
        return operation("abs", self)

    def __bool__(self) -> bool:
        raise TypeError("a traced value is not known until the kernel runs; choose with mcfilter.maths.if_less")


def operation(op: str, *args: Scalar) -> Node:
    """Record `op` as given, with no simplification. At least one argument is a Node."""
    level = phase = -1
    scope = None
    for arg in args:
        if type(arg) is Node:
            trace = arg.trace
            if scope is None or arg.scope.depth > scope.depth:
                scope = arg.scope
            if arg.level > level:
                level = arg.level
            if arg.phase > phase:
                phase = arg.phase
    return trace.record(op, args, level, phase, scope)


def whole_power(base: Scalar, exponent: int) -> Scalar:
    """By squaring, for an exponent of zero or more."""
    if exponent < 2:
        return base if exponent else 1
    half = whole_power(base, exponent // 2)
    return half * half * base if exponent % 2 else half * half


def if_less(left: Scalar, right: Scalar, then: Scalar, otherwise: Scalar) -> Scalar:
    """`then` where left < right, and `otherwise` elsewhere, NaN included."""
    if Node not in (type(left), type(right)):
        return then if left < right else otherwise
    return operation("less", *map(_operand, (left, right, then, otherwise)))


def if_at_most(left: Scalar, right: Scalar, then: Scalar, otherwise: Scalar) -> Scalar:
    """`then` where left <= right, and `otherwise` elsewhere, NaN included."""
    if Node not in (type(left), type(right)):
        return then if left <= right else otherwise
    return operation("at_most", *map(_operand, (left, right, then, otherwise)))


def maximum(left: Scalar, right: Scalar) -> Scalar:
    """The larger value; `right` if either is NaN."""
    return if_less(right, left, left, right)


def minimum(left: Scalar, right: Scalar) -> Scalar:
    """The smaller value; `right` if either is NaN."""
    return if_less(left, right, left, right)


def if_finite(value: Scalar, then: Scalar, otherwise: Scalar) -> Scalar:
    return if_less(abs(value), math.inf, then, otherwise)


def where(flag: Scalar, then: Scalar, otherwise: Scalar = 0.0) -> Scalar:
    """By a flag of 1 or 0. Unlike a product, it lets no NaN through from the side that is not chosen."""
    return if_less(0.0, flag, then, otherwise)


def total(value: Node) -> Node:
    """The sum over all lanes: the members of an ensemble, or the realizations of a block."""
    return _reduce("sum", value)


def largest(value: Node) -> Node:
    """The maximum over all lanes, NaN left out."""
    return _reduce("max", value)


def is_gather(node: Node) -> bool:
    """Whether it is the half of a reduction that runs on each lane."""
    return node.op.startswith("gather")


def _reduce(kind: str, value: Node) -> Node:
    value.trace.phase = max(value.trace.phase, value.phase + 1)
    gathered = value.trace.record(f"gather_{kind}", (value,), Level.LANE, value.phase)
    return value.trace.record(f"finish_{kind}", (gathered,), Level.STEP, value.phase + 1)


def _is_scalar(value: Any) -> bool:
    return type(value) in (Node, float, int) or isinstance(value, Real)


def _operand(value: Scalar) -> Scalar:
    return value if type(value) is Node else float(value)


def _level(value: Scalar) -> int:
    return value.level if type(value) is Node else -1


def _add(left: Node, right: Scalar) -> Node:
    if type(right) is not Node:
        if right == 0:
            return left
        right = float(right)
    # Fusing here, and never in the back end, makes the rounding the same on every processor.
    for product, rest in ((right, left), (left, right)):
        if type(product) is Node and product.level >= _level(rest):
            if product.op == "mul":
                return operation("fma", *product.args, rest)
            if product.op == "neg" and product.args[0].op == "mul":
                first, second = product.args[0].args
                return operation("fma", -first, second, rest)
    return operation("add", left, right)


def _multiply(fast: Node, slow: Scalar) -> Scalar:
    if type(slow) is not Node:
        if slow == 0:
            return 0.0
        if slow in (1, -1):
            return fast if slow == 1 else -fast
        slow = float(slow)
    elif (slow.level, slow.serial) > (fast.level, fast.serial):
        fast, slow = slow, fast
    if fast.op == "mul" and max(_level(slow), _level(fast.args[0])) < fast.level:
        return (slow * fast.args[0]) * fast.args[1]
    return operation("mul", slow, fast)
