"""Traced arrays, whose operations compile to loops where those of NumPy's object arrays are written out.

An array is a shape and a function from positions to a scalar. So views cost nothing, a chain of elementwise operations
becomes one loop, and any element can be read as a scalar.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from mcfilter.trace.graph import Node, Scalar, current_trace, if_less
from mcfilter.trace.loops import Index, Memory, Position, as_real, looked_up, repeat, within

# With more rows than this, a belief or a sample is an Array.
MAX_UNROLLED = 14
_MAX_FUSED = 6  # operations in a chain, beyond which it is stored rather than worked out again at each use
_WRITTEN_OUT = 4  # so short an axis is not worth a loop
_OPERATORS: dict[Any, Callable[..., Scalar]] = {
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
    np.true_divide: operator.truediv,
    np.negative: operator.neg,
    np.absolute: abs,
}


def is_large(size: int) -> bool:
    return size > MAX_UNROLLED


def _operator(ufunc: np.ufunc, reflected: bool = False) -> Callable[..., Any]:
    return lambda *operands: ufunc(*operands[:: -1 if reflected else 1])


class Array:
    """`cost` counts the operations behind an element; it is zero for an array that lies in memory."""

    def __init__(self, shape: Sequence[int], element: Callable[..., Scalar], cost: int = 1) -> None:
        self.shape, self._element, self.cost = tuple(map(int, shape)), element, cost
        self._scope = current_trace().scope

    def at(self, *position: Position) -> Scalar:
        return self._element(*position)

    def stored(self) -> Array:
        if self.cost:
            with within(self._scope):
                self._element, self.cost = self.copied().at, 0
        return self

    def copied(self) -> Array:
        memory = Memory.of_size(self.size)
        put(memory, 0, self)
        return in_memory(memory, self.shape)

    def view(self, shape: Sequence[int], source: Callable[..., Sequence[Position]]) -> Array:
        """The array whose element at a position is this one's at `source(position)`."""
        return Array(shape, lambda *position: self.at(*source(*position)), self.cost)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def T(self) -> Array:
        return self.view(self.shape[::-1], lambda *position: position[::-1])

    def diagonal(self) -> Any:
        return self.view(self.shape[:1], lambda row: (row, row))

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[Any]:
        return (self[row] for row in range(len(self)))

    def __getitem__(self, key: Any) -> Any:
        parts = list(key) if isinstance(key, tuple) else [key]
        if not all(part is None or isinstance(part, Index | slice | int | np.integer) for part in parts):
            return np.asarray(self)[key]
        parts += [slice(None)] * (self.ndim - sum(part is not None for part in parts))
        sizes, shape = iter(self.shape), []
        sources: list[tuple[Position, int, int]] = []  # for each old axis: a start, a step, and the new axis
        for part in parts:
            if part is None:
                shape.append(1)
            elif isinstance(part, slice):
                taken = range(next(sizes))[part]
                sources.append((taken.start, taken.step, len(shape)))
                shape.append(len(taken))
            else:
                size = next(sizes)
                sources.append((part if isinstance(part, Index) else range(size)[part], 0, 0))

        def source(*position: Position) -> list[Position]:
            return [start + position[axis] * step if step else start for start, step, axis in sources]

        return self.view(shape, source) if shape else self.at(*source())

    def __setitem__(self, key: Any, value: Any) -> None:
        entries = np.asarray(self)
        entries[key] = value
        self._element, self.cost = as_array(entries).at, 1

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.fromiter((self.at(*position) for position in np.ndindex(self.shape)), object).reshape(self.shape)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method == "__call__" and not options and ufunc in _OPERATORS:
            return elementwise(_OPERATORS[ufunc], *inputs)
        if ufunc is np.matmul and not options:
            from mcfilter.trace.matrices import product  # which is built on this module

            return product(*inputs)
        return getattr(ufunc, method)(*map(scalars, inputs), **options)

    def __getattr__(self, name: str) -> Any:
        """Whatever else a NumPy array offers is done on the elements one by one."""
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(name)
        return getattr(np.asarray(self), name)

    def __pow__(self, exponent: int) -> Array:
        return elementwise(lambda value: value**exponent, self)

    __add__, __radd__ = _operator(np.add), _operator(np.add, True)
    __sub__, __rsub__ = _operator(np.subtract), _operator(np.subtract, True)
    __mul__, __rmul__ = _operator(np.multiply), _operator(np.multiply, True)
    __truediv__, __rtruediv__ = _operator(np.true_divide), _operator(np.true_divide, True)
    __matmul__, __rmatmul__ = _operator(np.matmul), _operator(np.matmul, True)
    __neg__, __abs__ = _operator(np.negative), _operator(np.absolute)


class Diagonal(Array):
    """A square matrix that is known to be zero off its diagonal, and so need never be formed."""

    def __init__(self, entries: Any) -> None:
        self.entries = entries = as_array(entries)
        super().__init__(
            (len(entries),) * 2,
            lambda row, column: if_less(abs(as_real(row - column)), 0.5, entries.at(row), 0.0),
            entries.cost + 1,
        )

    def diagonal(self) -> Any:
        return self.entries

    def __mul__(self, other: Any) -> Any:
        return super().__mul__(other) if shape_of(other) else Diagonal(self.entries * other)


def shape_of(value: Any) -> tuple[int, ...]:
    return value.shape if isinstance(value, Array | np.ndarray) else ()


def scalars(value: Any) -> Any:
    """An Array as a NumPy array of its elements."""
    return np.asarray(value) if isinstance(value, Array) else value


def fitted(value: Any) -> Any:
    """Written out if it is small, and an Array if it is large."""
    return as_array(value) if is_large(max(shape_of(value), default=0)) else scalars(value)


def _offset(shape: Sequence[int], position: Sequence[Position]) -> Position:
    return sum(at * math.prod(shape[axis + 1 :]) for axis, at in enumerate(position))


def in_memory(memory: Memory, shape: Sequence[int], first: Position = 0) -> Array:
    read = memory.reader()
    return Array(shape, lambda *position: read(first + _offset(shape, position)), 0)


def each(shape: Sequence[int], body: Callable[..., object], *position: Position) -> None:
    """Call `body` at every position of a shape, in loops."""
    if not shape:
        body(*position)
    elif math.prod(shape) <= _WRITTEN_OUT:
        for rest in np.ndindex(*shape):
            body(*position, *rest)
    else:
        repeat(shape[0], lambda row: each(shape[1:], body, *position, row))


def put(memory: Memory, first: Position, value: Any) -> None:
    """Write a scalar or an array of either kind, row by row."""
    if isinstance(value, np.ndarray) and value.size > MAX_UNROLLED**2:
        value = as_array(value)
    if isinstance(value, Array):
        each(value.shape, lambda *at: memory.put(first + _offset(value.shape, at), value.at(*at)))
    else:
        for offset, entry in enumerate(np.asarray(value, object).flat):
            memory.put(first + offset, entry)


def as_array(value: Any) -> Array:
    """An Array of the same scalars. Each distinct one is stored once, outside the loops that do not change it."""
    if isinstance(value, Array):
        return value
    entries, trace = np.array(value), current_trace()
    places: dict[Any, int] = {}
    table = np.array([places.setdefault(entry, len(places)) for entry in entries.flat], int)
    nodes = [entry for entry in places if type(entry) is Node]
    scope = max((node.scope for node in nodes), key=lambda scope: scope.depth, default=trace.top)

    def element(*position: Position) -> Scalar:
        place = looked_up(table, _offset(entries.shape, position))
        if not isinstance(place, Index):
            return list(places)[place]
        if not nodes:
            return looked_up(entries.astype(float), _offset(entries.shape, position))
        if (key := ("packed", *places)) not in trace.memo:
            with within(scope):
                memory = Memory.of_size(len(places))
                for entry, slot in places.items():
                    memory.put(slot, entry)
                trace.memo[key] = memory.reader()
        return trace.memo[key](place)

    with within(scope):
        return Array(entries.shape, element, cost=int(1 < len(places) < entries.size))


def filled(shape: Sequence[int], value: Scalar) -> Array:
    return Array(shape, lambda *_: value, 0)


def elementwise(function: Callable[..., Scalar], *operands: Any) -> Any:
    """A function of scalars over operands that broadcast together: in a loop, if any of them is an Array."""
    if not any(isinstance(operand, Array) for operand in operands):
        with np.errstate(all="ignore"):
            return np.frompyfunc(function, len(operands), 1)(*operands)
    shape = np.broadcast_shapes(*map(shape_of, operands))
    arrays = [as_array(operand) if shape_of(operand) else filled((), operand) for operand in operands]
    for array in arrays:
        if array.size < math.prod(shape) or array.cost > _MAX_FUSED:
            array.stored()

    def element(*position: Position) -> Scalar:
        def own(array: Array) -> list[Position]:
            return [at * (size > 1) for at, size in zip(position[len(shape) - array.ndim :], array.shape, strict=True)]

        return function(*(array.at(*own(array)) for array in arrays))

    return Array(shape, element, 1 + sum(array.cost for array in arrays))


def concatenate(parts: Sequence[Any]) -> Any:
    """Along the first axis."""
    parts = [part for part in parts if len(part)] or parts[:1]
    if not any(isinstance(part, Array) for part in parts):
        return np.concatenate(parts)
    if len(parts) == 1:
        return parts[0]
    memory, first = Memory.of_size(sum(part.size for part in parts)), 0
    for part in parts:
        put(memory, first, part)
        first += part.size
    return in_memory(memory, (sum(map(len, parts)), *parts[0].shape[1:]))


def taken(array: Any, rows: Any) -> Any:
    """These rows of it, which are known when the code is compiled."""
    if not isinstance(array, Array):
        return array[rows]
    return array.view((len(rows), *array.shape[1:]), lambda row, *rest: (looked_up(rows, row), *rest))
