"""Loops for numerical code. On plain arrays they are Python's; on traced ones, the compiler's."""

from collections.abc import Callable, Sequence
from contextvars import ContextVar

import numpy as np

from mcfilter.trace.array import Array, array_of, as_array, dtype_of, is_traced, recorded, scalars
from mcfilter.trace.graph import Level, Node, Value, current_trace, is_zero, over_lanes
from mcfilter.trace.opcodes import Op
from mcfilter.trace.operations import Operation
from mcfilter.trace.types import DType, Floats

# How uncompiled particles, which run one after another, learn of a sum or a maximum over all of them.
pooling: ContextVar[Callable[[Op, Floats], Floats]] = ContextVar("pooling")


def map_rows(function: Callable[..., Value], *arrays: Value) -> Value:
    """`function` of the first row of each array, then of the second, and so on, stacked.

    Where it returns a tuple, the result is a tuple of stacks of floats. Unlike a Python loop, it is traced once.
    """
    is_tuple = False

    def parts(*rows: Value) -> tuple[Value, ...]:
        nonlocal is_tuple
        result = function(*rows)
        is_tuple = isinstance(result, tuple)
        return result if is_tuple else (result,)

    if is_traced(*arrays):
        operands = [as_array(array) for array in arrays]
        body = _Body(parts, [operand.dtype for operand in operands])
        stacks = tuple(map(Array, current_trace().lowering.mapped(body, [each.operation for each in operands])))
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
    operands = [as_array(value) for value in (start, *values)]
    dtypes = [operand.dtype for operand in operands[1:]]
    while True:
        body = _Body(step, dtypes)
        last = current_trace().lowering.iterated(most, body, [operand.operation for operand in operands], trips)
        # A value that starts as 0 and becomes a float must be traced as a float. The first loop then dies unused.
        widened = [np.result_type(*pair) for pair in zip(dtypes, body.result_dtypes[1:], strict=True)]
        if widened == dtypes:
            return [recorded(*pair) for pair in zip(last, [body.result_dtypes[0], *dtypes], strict=True)]
        dtypes = widened


class _Body:
    """A function of arrays as one of operations, which have no types. It notes the types of its results."""

    def __init__(self, function: Callable[..., Sequence[Value]], dtypes: list[DType]) -> None:
        self._function = function
        self._dtypes = dtypes
        self.result_dtypes: list[DType] = []

    def __call__(self, *operands: Operation) -> list[Operation]:
        arguments = (recorded(*pair) for pair in zip(operands, self._dtypes, strict=True))
        results = self._function(*arguments)
        self.result_dtypes = list(map(dtype_of, results))
        return [as_array(result).operation for result in results]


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
