"""Loops for numerical code. On plain arrays they are Python's; on traced ones, the compiler's."""

from collections.abc import Callable, Sequence
from contextvars import ContextVar

import numpy as np

from mcfilter.trace.array import Array, array_of, is_traced, recorded, scalars, traced
from mcfilter.trace.graph import Level, Node, Value, current_trace, is_zero, over_lanes
from mcfilter.trace.opcodes import Op
from mcfilter.trace.operations import Operation
from mcfilter.trace.types import Floats

# How uncompiled particles, which run one after another, learn of a sum or a maximum over all of them.
pooling: ContextVar[Callable[[Op, Floats], Floats]] = ContextVar("pooling")


def map_rows(function: Callable[..., Value], *arrays: Value) -> Value:
    """`function` of the first row of each array, then of the second, and so on, stacked.

    Where it returns a tuple, the result is a tuple of stacks. Unlike a Python loop, it is traced once.
    """
    is_tuple = False

    def parts(*rows: Value) -> tuple[Value, ...]:
        nonlocal is_tuple
        result = function(*rows)
        is_tuple = isinstance(result, tuple)
        return result if is_tuple else (result,)

    if is_traced(*arrays):
        operands = [traced(array).operation for array in arrays]
        stacks = tuple(map(Array, current_trace().lowering.mapped(_on_operations(parts), operands)))
    else:
        stacks = tuple(array_of(list(part)) for part in zip(*map(parts, *arrays), strict=True))  # type: ignore[misc]
    return stacks if is_tuple else stacks[0]


def iterate(
    step: Callable[..., Sequence[Value]], values: Sequence[Value], *, most: int, start: Value = 1.0, trips: float = 1
) -> list[Value]:
    """While a flag is true, and at `most` so often: flag, *values = step(*values). Returns the last flag and values.

    `start` is the first flag. Each realization stops by itself. `trips`, the usual count, only enters the costs.
    """
    if not is_traced(start, *values):
        for _ in range(most):
            start, *values = step(*values) if start else (start, *values)
        return [start, *values]
    operands = [traced(value).operation for value in (start, *values)]
    return list(map(recorded, current_trace().lowering.iterated(most, _on_operations(step), operands, trips)))


def _on_operations(function: Callable[..., Sequence[Value]]) -> Callable[..., list[Operation]]:
    return lambda *operands: [traced(part).operation for part in function(*map(recorded, operands))]


def _over_particles(gather: Op, value: Value) -> Value:
    if pool := pooling.get(None):
        return pool(gather, np.asarray(value, float))[()]
    entries, trace = scalars(value), current_trace()
    nodes = (
        each if type(each) is Node else trace.record(Op.COPY, (float(each),), Level.LANE, 0) for each in entries.flat
    )
    found = [0.0 if is_zero(each) else over_lanes(gather, node) for each, node in zip(entries.flat, nodes, strict=True)]
    return array_of(found).reshape(entries.shape)[()]


def total(value: Value) -> Value:
    """The sum over all particles of a value that is each one's own."""
    return _over_particles(Op.GATHER_SUM, value)


def largest(value: Value) -> Value:
    """The same for the maximum, with NaN left out."""
    return _over_particles(Op.GATHER_MAX, value)
