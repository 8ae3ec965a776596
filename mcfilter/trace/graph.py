"""Traced scalars: ordinary Python operators that record a graph instead of computing.

Constants stay Python floats, so structural zeros and ones vanish as the graph is built. Equal operations are shared,
and each value knows how often it changes, so that work on parameters alone leaves the hot loop.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextvars import ContextVar
from enum import IntEnum
from numbers import Number, Real
from typing import TYPE_CHECKING, Any, ClassVar, NoReturn

import numpy as np

from mcfilter.errors import InputError, Untraceable
from mcfilter.trace.opcodes import Op, computed
from mcfilter.trace.plain_arrays import is_summed_by_numpy
from mcfilter.trace.types import BOOLEAN, FLOAT, INTEGER, DType

if TYPE_CHECKING:
    from mcfilter.trace.operations import Lowering

# Whatever has arithmetic: a float or a Node, and in `model` a polynomial or a SymPy expression too.
Value = Any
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

    lowering: Lowering  # the compiler, which turns operations on arrays into scalars and loops

    def __init__(self) -> None:
        self.nodes: dict[tuple[object, ...], Node] = {}
        self.top = self.scope = Scope()
        self.phase = 0
        self.needs: dict[Node, list[Node]] = {}  # beyond operands: memory its writes, a carried value its successor
        _current.set(self)

    def record(self, op: Op, args: tuple[Any, ...], level: int, phase: int, scope: Scope | None = None) -> Node:
        key = (op, *args)
        node = self.nodes.get(key)
        if node is None:
            if any(type(arg) is Node and arg.original is not None for arg in args):
                return self.record(op, tuple(map(untyped, args)), level, phase, scope)
            if len(self.nodes) >= MAX_NODES:
                raise InputError(f"one step needs more than {MAX_NODES:,} written-out operations, the limit")
            node = self.nodes[key] = Node(self, op, args, level, phase, len(self.nodes), scope or self.top)
        return node

    def statement(self, op: Op, *args: Any) -> Node:
        """An operation that stays in its place in the current scope, and is shared with no other."""
        node = Node(self, op, args, Level.LANE, self.phase, len(self.nodes), self.scope)
        self.nodes[op, None, node.serial] = node
        return node

    def input(self, buffer: str, slot: int, level: Level) -> Node:
        return self.record(Op.INPUT, (buffer, slot), level, 0)


_current: ContextVar[Trace] = ContextVar("trace")


def current_trace() -> Trace:
    return _current.get()


class Traced:
    """What a traced scalar and a traced array share. `dispatch` supplies the two handlers."""

    __slots__ = ()
    on_ufunc: ClassVar[Callable[..., object]]
    on_function: ClassVar[Callable[..., object]]

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: object, **options: object) -> object:
        return Traced.on_ufunc(ufunc, method, inputs, options)

    def __array_function__(self, function: object, _types: object, args: object, options: object) -> object:
        return Traced.on_function(function, args, options)

    def __bool__(self) -> NoReturn:
        raise Untraceable(
            "`if`, `while`, `and`, `or`, `in`, `min` and `max` cannot look at a traced value, which is not known until "
            "the kernel runs. Choose with np.where(condition, a, b), np.minimum or np.maximum"
        )

    def __float__(self) -> NoReturn:
        raise Untraceable(
            "a traced value is no plain number, so `float`, `int`, `math` and plain arrays cannot take it. Use NumPy's "
            "functions, and make an array that it is written into with np.zeros_like or np.zeros(shape, like=value)"
        )

    __int__ = __index__ = __float__


def _by(ufunc: np.ufunc, reflected: bool = False) -> Callable[..., Value]:
    return lambda *operands: ufunc(*operands[:: -1 if reflected else 1])


def _arithmetic(ufunc: np.ufunc, of_floats: Callable[[Value, Value], Value], reflected: bool = False) -> Value:
    """An operator of a traced scalar. Floats take a short cut, and other types follow NumPy's rules in the ufunc."""

    def method(node: Node, other: Value) -> Value:
        if _is_scalar(other):
            if node.dtype is FLOAT:
                return of_floats(node, untyped(other))
        elif not isinstance(other, complex if ufunc is np.multiply else list | tuple | complex):
            return NotImplemented
        if ufunc is np.add and _is_boolean(node) and _is_boolean(other) and is_summed_by_numpy():
            return np.add(node, other, dtype=INTEGER)
        return ufunc(other, node) if reflected else ufunc(node, other)

    return method


def _is_boolean(value: Value) -> bool:
    return isinstance(value, bool | np.bool_) or (type(value) is Node and value.dtype == BOOLEAN)


def _add(left: Node, right: Value) -> Node:
    if type(right) is not Node:
        if right == 0:
            return left
        right = float(right)
    # Fusing here, and never in the back end, makes the rounding the same on every processor.
    for product, rest in ((right, left), (left, right)):
        if type(product) is Node and product.level >= _level(rest):
            if product.op is Op.MUL:
                return _standing_for(operation(Op.FMA, *product.args, rest), Op.ADD, left, right)
            if product.op is Op.NEG and product.args[0].op is Op.MUL:
                first, second = product.args[0].args
                return _standing_for(operation(Op.FMA, -first, second, rest), Op.ADD, left, right)
    return operation(Op.ADD, left, right)


def _subtract(left: Node, right: Value) -> Value:
    return 0.0 if left is right else _add(left, -as_operand(right))


def _multiply(fast: Node, slow: Value) -> Value:
    if type(slow) is not Node:
        if slow == 0:
            return 0.0
        if slow in (1, -1):
            return fast if slow == 1 else -fast
        slow = float(slow)
    elif (slow.level, slow.serial) > (fast.level, fast.serial):
        fast, slow = slow, fast
    if fast.op is Op.MUL and max(_level(slow), _level(fast.args[0])) < fast.level:
        return _standing_for((slow * fast.args[0]) * fast.args[1], Op.MUL, slow, fast)
    return operation(Op.MUL, slow, fast)


def _divide(top: Node, bottom: Value) -> Value:
    """A divisor that changes less often has its reciprocal taken outside the hot loop."""
    if _level(bottom) < top.level:
        reciprocal = math.inf if is_zero(bottom) else 1.0 / as_operand(bottom)
        return _standing_for(top * reciprocal, Op.DIV, top, as_operand(bottom))
    return operation(Op.DIV, top, bottom)


def _divide_into(bottom: Node, top: Value) -> Value:
    return 0.0 if is_zero(top) else operation(Op.DIV, as_operand(top), bottom)


def _standing_for(result: Value, op: Op, left: Value, right: Value) -> Value:
    """Note the operation that a quicker one replaces. The two may differ by a rounding."""
    is_newer = type(result) is Node and all(
        type(arg) is not Node or arg.serial < result.serial for arg in (left, right)
    )
    if is_newer:
        result.written = (op, left, right)
    return result


class Node(Traced):
    """One traced float64. `phase` counts the sums over lanes that must finish before it is known.

    It lives in the innermost scope of its operands, so whatever a loop does not change is computed before that loop.

    The graph holds only floats. A boolean or an integer is a copy of a node with another `dtype`, and its `original`
    is the node in the graph. `written` is the operation that the code asked for, where a quicker one was recorded.
    """

    __slots__ = ("args", "dtype", "level", "op", "original", "phase", "scope", "serial", "trace", "written")

    def __init__(
        self, trace: Trace, op: Op, args: tuple[Any, ...], level: int, phase: int, serial: int, scope: Scope
    ) -> None:
        self.trace, self.op, self.args, self.level, self.phase, self.serial = trace, op, args, level, phase, serial
        self.scope = scope
        self.dtype: DType = FLOAT
        self.original: Node | None = None
        self.written: tuple[Op, Value, Value] | None = None

    __add__ = __radd__ = _arithmetic(np.add, _add)
    __mul__ = __rmul__ = _arithmetic(np.multiply, _multiply)
    __sub__ = _arithmetic(np.subtract, _subtract)
    __rsub__ = _arithmetic(np.subtract, lambda node, other: _add(-node, other), reflected=True)
    __truediv__ = _arithmetic(np.divide, _divide)
    __rtruediv__ = _arithmetic(np.divide, _divide_into, reflected=True)

    def __pow__(self, exponent: Value) -> Value:
        if self.dtype is not FLOAT or not (isinstance(exponent, Real) and float(exponent).is_integer()):
            return np.power(self, exponent)
        whole = int(float(exponent))
        return as_operand(whole_power(self, whole)) if whole >= 0 else 1.0 / whole_power(self, -whole)

    def __neg__(self) -> Value:
        if self.dtype is not FLOAT:
            return np.negative(self)
        return self.args[0] if self.op is Op.NEG else operation(Op.NEG, self)

    def __abs__(self) -> Value:
        return operation(Op.ABS, self) if self.dtype is FLOAT else np.absolute(self)

    def __pos__(self) -> Node:
        return self

    def __round__(self, digits: int | None = None) -> Value:
        return np.rint(self).astype(INTEGER) if digits is None else np.round(self, digits)

    def __floor__(self) -> Value:
        return np.floor(self).astype(INTEGER)

    def __ceil__(self) -> Value:
        return np.ceil(self).astype(INTEGER)

    def __trunc__(self) -> Value:
        return self.astype(INTEGER)

    def __copy__(self) -> Node:
        return self

    def __deepcopy__(self, _: object) -> Node:
        return self

    def __getattr__(self, name: str) -> Value:
        """NumPy applies `sin` to an array of objects by calling that method of each. The rest is a 0-d array's."""
        if isinstance(ufunc := getattr(np, name, None), np.ufunc):
            return lambda *others: ufunc(self, *others)
        if name.startswith("_") or not hasattr(np.float64, name):
            raise AttributeError(name)
        return getattr(np.reshape(self, ()), name)

    def __repr__(self) -> str:
        return "<a traced number; run the filter uncompiled to see its value>"

    __hash__ = object.__hash__
    __lt__, __le__, __eq__ = _by(np.less), _by(np.less_equal), _by(np.equal)
    __gt__, __ge__, __ne__ = _by(np.greater), _by(np.greater_equal), _by(np.not_equal)
    __and__ = __rand__ = _by(np.bitwise_and)
    __or__ = __ror__ = _by(np.bitwise_or)
    __xor__ = __rxor__ = _by(np.bitwise_xor)
    __invert__ = _by(np.invert)
    __rpow__ = _by(np.power, reflected=True)
    __mod__, __rmod__ = _by(np.remainder), _by(np.remainder, reflected=True)
    __floordiv__, __rfloordiv__ = _by(np.floor_divide), _by(np.floor_divide, reflected=True)
    __divmod__, __rdivmod__ = _by(np.divmod), _by(np.divmod, reflected=True)
    __lshift__, __rlshift__ = _by(np.left_shift), _by(np.left_shift, reflected=True)
    __rshift__, __rrshift__ = _by(np.right_shift), _by(np.right_shift, reflected=True)


Number.register(Node)  # for np.isscalar


def typed(value: Value, dtype: DType) -> Value:
    """The scalar as one of this type. Its value must be one that the type holds."""
    if type(value) is not Node:
        return dtype.type(value) if dtype.kind not in "iu" or abs(value) < 2**63 else np.float64(value)
    node = untyped(value)
    if dtype == FLOAT:
        return node
    result = Node(node.trace, node.op, node.args, node.level, node.phase, node.serial, node.scope)
    result.dtype = dtype
    result.original = node
    return result


def untyped(value: Value) -> Value:
    return value.original if type(value) is Node and value.original is not None else value


def operation(op: Op, *args: Value) -> Value:
    """Record `op` as given, with no simplification. If no argument is traced, it is computed at once."""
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
    return computed(op, *args) if scope is None else trace.record(op, args, level, phase, scope)


def is_zero(value: Value) -> bool:
    """Whether it is known to be, before anything runs."""
    return type(value) is not Node and bool(value == 0)


def whole_power(base: Value, exponent: int) -> Value:
    """By squaring, for an exponent of zero or more."""
    if exponent < 2:
        return base if exponent else 1
    half = whole_power(base, exponent // 2)
    return half * half * base if exponent % 2 else half * half


def if_less(left: Value, right: Value, then: Value, otherwise: Value) -> Value:
    """`then` where left < right, and `otherwise` elsewhere, NaN included."""
    if Node not in (type(left), type(right)):
        return then if left < right else otherwise
    return operation(Op.LESS, *map(as_operand, (left, right, then, otherwise)))


def if_at_most(left: Value, right: Value, then: Value, otherwise: Value) -> Value:
    """`then` where left <= right, and `otherwise` elsewhere, NaN included."""
    if Node not in (type(left), type(right)):
        return then if left <= right else otherwise
    return operation(Op.AT_MOST, *map(as_operand, (left, right, then, otherwise)))


def maximum(left: Value, right: Value) -> Value:
    """The larger value; `right` if either is NaN."""
    return if_less(right, left, left, right)


def minimum(left: Value, right: Value) -> Value:
    """The smaller value; `right` if either is NaN."""
    return if_less(left, right, left, right)


def if_finite(value: Value, then: Value, otherwise: Value) -> Value:
    return if_less(abs(value), math.inf, then, otherwise)


def where(flag: Value, then: Value, otherwise: Value = 0.0) -> Value:
    """By a flag that is positive or not. Unlike a product, it lets no NaN through from the side that is not chosen."""
    if then is otherwise or (Node not in (type(then), type(otherwise)) and then == otherwise):
        return then
    if is_comparison(flag):
        sides = (then, otherwise) if flag.args[2] else (otherwise, then)
        return operation(flag.op, *flag.args[:2], *map(as_operand, sides))
    return if_less(0.0, flag, then, otherwise)


def is_comparison(value: Value) -> bool:
    """Whether it is a traced 1 or 0 that one comparison chooses between."""
    if type(value) is not Node or value.op not in (Op.LESS, Op.AT_MOST):
        return False
    return all(type(side) is float for side in value.args[2:]) and set(value.args[2:]) == {0.0, 1.0}


def over_lanes(gather: Op, value: Node) -> Node:
    """The sum, or the maximum without NaN, over all lanes: the particles of a cloud, or the realizations of a block."""
    trace, finish = value.trace, Op.FINISH_SUM if gather is Op.GATHER_SUM else Op.FINISH_MAX
    trace.phase = max(trace.phase, value.phase + 1)
    return trace.record(finish, (trace.record(gather, (value,), Level.LANE, value.phase),), Level.STEP, value.phase + 1)


def is_gather(node: Node) -> bool:
    """Whether it is the half of a reduction that runs on each lane."""
    return node.op in (Op.GATHER_SUM, Op.GATHER_MAX)


def _is_scalar(value: object) -> bool:
    return type(value) in (Node, float, int) or isinstance(value, Real | np.bool_)


def as_operand(value: Value) -> Value:
    return untyped(value) if type(value) is Node else float(value)


def _level(value: Value) -> int:
    return value.level if type(value) is Node else -1
