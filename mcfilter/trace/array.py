"""The traced array. It behaves as NumPy's does: rows, slices and transposes are views, and a write shows in all.

NumPy itself works out each view, on a stand-in of the same shape whose memory is never touched.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import NDArray

from mcfilter.errors import Untraceable
from mcfilter.trace import algebra
from mcfilter.trace.graph import Node, Traced, Value, as_operand, current_trace
from mcfilter.trace.loops import Position, within
from mcfilter.trace.operations import Entries, Operation, Put, Take, strided_places
from mcfilter.trace.types import Floats, Integers, Objects, Shape

StandIn = NDArray[np.uint8]
# These methods are the NumPy functions of the same name.
_FUNCTION_METHODS = {
    *("all", "any", "argmax", "argmin", "clip", "cumsum", "diagonal", "dot", "max", "mean", "min", "prod", "ravel"),
    *("repeat", "round", "squeeze", "std", "sum", "swapaxes", "take", "trace", "var", "cumprod", "conj"),
}


class _Storage:
    """What an array and its views share. Writes of single entries wait here, to be made all at once."""

    def __init__(self, operation: Operation) -> None:
        self._operation, self.stand_in = operation, np.empty(operation.shape, np.uint8)
        self._scope = current_trace().scope
        self.waiting: dict[int, Value] = {}
        self.views: dict[tuple[Shape, Shape, int], Operation] = {}

    @property
    def operation(self) -> Operation:
        if self.waiting:
            places, values, self.waiting = np.array(list(self.waiting)), list(self.waiting.values()), {}
            with within(self._scope):
                self.replace(Put(self._operation, places, Entries(objects(values))))
        return self._operation

    def replace(self, operation: Operation) -> None:
        self.check_writable()
        self._operation, self.waiting, self.views = operation, {}, {}

    def check_writable(self) -> None:
        if self._scope is not current_trace().scope:
            raise Untraceable(
                "a function given to map_rows or iterate changes an array from outside; return its result"
            )

    def entry(self, place: int) -> Value:
        if place in self.waiting:
            return self.waiting[place]
        position = map(int, np.unravel_index(place, self._operation.shape))
        return current_trace().lowering.entry(self._operation, *position)


class Array(Traced, NDArrayOperatorsMixin):
    dtype = np.dtype(float)

    def __init__(self, source: Operation | _Storage, stand_in: StandIn | None = None) -> None:
        self._storage = source if isinstance(source, _Storage) else _Storage(source)
        self._stand_in = self._storage.stand_in if stand_in is None else stand_in
        self.shape: Shape = self._stand_in.shape
        self.ndim, self.size = self._stand_in.ndim, self._stand_in.size

    def _layout(self) -> tuple[Shape, Shape, int]:
        return self.shape, self._stand_in.strides, self._stand_in.ctypes.data - self._storage.stand_in.ctypes.data

    @property
    def operation(self) -> Operation:
        """Its value now."""
        whole, layout = self._storage.operation, self._layout()
        if not self.size:
            return Entries(np.zeros(self.shape))
        if layout not in self._storage.views:
            with within(whole.scope):
                self._storage.views[layout] = algebra.viewed(whole, *layout)
        return self._storage.views[layout]

    def viewed(self, view: Callable[[StandIn], StandIn]) -> Array:
        """As NumPy's function gives it: a view where it can be, and a copy elsewhere."""
        stand_in = view(self._stand_in)
        if stand_in.size and not np.may_share_memory(stand_in, self._stand_in):
            return self._taken(view(algebra.flat_places(self.shape)))
        return Array(self._storage, stand_in)

    def _taken(self, places: Integers) -> Array:
        flat = algebra.reshaped(self.operation, (self.size,))
        if np.array_equal(places.ravel(), np.arange(self.size)):
            return Array(algebra.reshaped(flat, places.shape))
        return Array(Take(flat, places))

    def at(self, *position: Position) -> Value:
        """An entry, at positions that may count a loop."""
        return current_trace().lowering.entry(self.operation, *position)

    def __getitem__(self, key: Value) -> Value:
        parts = key if isinstance(key, tuple) else (key,)
        if type(parts[0] if parts else None) is Node:  # as np.argmax gives
            chosen = (np.arange(len(self)) == parts[0] % len(self)).reshape(-1, *[1] * (self.ndim - 1))
            row = np.where(chosen, self, 0.0).sum(axis=0)
            return row[parts[1:]] if parts[1:] else row
        if any(isinstance(part, Traced) for part in parts):
            raise Untraceable("a traced mask would give an array of unknown length; use np.where(mask, array, 0)")
        if _is_basic(parts):
            view = Array(self._storage, self._stand_in[(*parts, ...) if ... not in parts else parts])
            return view if view.ndim or ... in parts else view.item()
        if len(parts) == 1:
            rows = np.arange(len(self))[parts] if np.asarray(key).dtype != bool or np.ndim(key) == 1 else None
            if rows is not None:
                return Array(Take(self.operation, rows))
        return self._taken(np.asarray(algebra.flat_places(self.shape)[key]))[()]

    def __setitem__(self, key: Value, value: Value) -> None:
        parts = key if isinstance(key, tuple) else (key,)
        if isinstance(key, Traced):
            mask = np.arange(len(self)) == key % len(self) if type(key) is Node else key
            self[...] = np.where(mask.reshape(mask.shape + (1,) * (self.ndim - mask.ndim)), value, self)  # type: ignore[union-attr]
            return
        if not self._stand_in.flags.writeable:
            raise ValueError("assignment destination is read-only")
        target = self[(*parts, ...) if ... not in parts else parts] if _is_basic(parts) else None
        places = strided_places(*self._layout())[key] if target is None else strided_places(*target._layout())
        values = traced(value)
        values = np.broadcast_to(values.reshape(values.shape[max(0, values.ndim - places.ndim) :]), places.shape)  # type: ignore[assignment]
        if places.size == 1:
            self._storage.check_writable()
            self._storage.waiting[int(places.item())] = as_operand(values.item())
        elif np.array_equal(places.ravel(), np.arange(self._storage.stand_in.size)):
            self._storage.replace(algebra.reshaped(values.operation, self._storage.stand_in.shape))
        elif places.size:
            flat = algebra.reshaped(values.operation, (places.size,))
            self._storage.replace(Put(self._storage.operation, places.ravel(), flat))

    def item(self) -> Value:
        if self.size != 1:
            raise ValueError("can only convert an array of size 1 to a scalar")
        value = self._storage.entry(self._layout()[2])
        return value if type(value) is Node else np.float64(value)

    def __len__(self) -> int:
        return len(self._stand_in)

    def __iter__(self) -> Iterator[Value]:
        return (self[row] for row in range(len(self)))

    def __array__(self, dtype: object = None, copy: object = None) -> Objects:
        if dtype is not None and dtype != np.dtype(object):
            float(self)  # raises, and says why
        return current_trace().lowering.entries(self.operation).copy()

    @property
    def T(self) -> Array:
        return self.viewed(np.transpose)

    @property
    def mT(self) -> Array:
        return self.viewed(np.matrix_transpose)

    def transpose(self, *axes: Value) -> Array:
        return self.viewed(lambda stand_in: stand_in.transpose(*axes))

    def reshape(self, *shape: Value, order: Value = "C") -> Array:
        return self.viewed(lambda stand_in: stand_in.reshape(*shape, order=order))

    def copy(self, order: str = "C") -> Array:
        return Array(self.operation)

    __copy__ = copy

    def __deepcopy__(self, _: object) -> Array:
        return self.copy()

    def flatten(self, order: str = "C") -> Array:
        return self.reshape(-1, order=order).copy()

    def astype(self, dtype: Value, copy: bool = True) -> Array:
        kind = np.dtype(dtype).kind
        return self != 0 if kind == "b" else np.trunc(self) if kind in "iu" else self.copy() if copy else self

    def fill(self, value: Value) -> None:
        self[...] = value

    @property
    def flat(self) -> _Flat:
        return _Flat(self)

    @property
    def real(self) -> Array:
        return self

    def tolist(self) -> list[Value]:
        return np.asarray(self).tolist()

    def __getattr__(self, name: str) -> Value:
        if name in _FUNCTION_METHODS:
            return partial(getattr(np, name), self)
        if not name.startswith("_") and hasattr(np.ndarray, name):
            raise Untraceable(f"an array's `{name}` cannot be traced; docs/own-filter.md lists what can be")
        raise AttributeError(name)

    def __repr__(self) -> str:
        return f"<a traced array of shape {self.shape}; run the filter uncompiled to see its values>"


class _Flat:
    def __init__(self, array: Array) -> None:
        self._array = array

    def __iter__(self) -> Iterator[Value]:
        return iter(self._array.flatten())

    def __getitem__(self, key: Value) -> Value:
        return self._array.flatten()[key]

    def __setitem__(self, key: Value, value: Value) -> None:
        self._array[np.unravel_index(np.arange(self._array.size)[key], self._array.shape)] = value


def _is_basic(parts: tuple[object, ...]) -> bool:
    return all(
        part is None or part is ... or type(part) in (int, slice) or isinstance(part, np.integer) for part in parts
    )


def objects(entries: Value) -> Objects:
    """A vector of anything that has arithmetic."""
    return np.fromiter(entries, dtype=object)


def is_traced(*values: object) -> bool:
    """Whether any is traced, or is a list or an array of objects that holds something traced."""
    return any(
        isinstance(value, Traced)
        or (isinstance(value, list | tuple) and is_traced(*value))
        or (isinstance(value, np.ndarray) and value.dtype == object and is_traced(*value.flat))
        for value in values
    )


def traced(value: Value) -> Array:
    """Whatever NumPy would take as an array, as a traced one."""
    if isinstance(value, Array):
        return value
    if not is_traced(value):
        return Array(algebra.constant(np.array(value, float)))
    if isinstance(value, list | tuple) and not all(np.ndim(each) == 0 for each in value):
        return np.stack([traced(each) for each in value])
    if type(value) is Node:
        return Array(Entries(objects([value]).reshape(())))
    entries = value.flat if isinstance(value, np.ndarray) else value
    scalars = objects(as_operand(each.item() if isinstance(each, Array) else each) for each in entries)
    return Array(Entries(scalars.reshape(getattr(value, "shape", -1))))


def array_of(value: Value) -> Floats:
    """As an array for numerical code: traced if any of it is, and otherwise of floats."""
    return traced(value) if is_traced(value) else np.asarray(value, float)


def scalars(array: Value) -> Objects:
    """Its entries one by one, for mathematics that is written on scalars. Known zeros are plain zeros."""
    return np.asarray(array, object)


def recorded(operation: Operation) -> Value:
    """As NumPy returns a result: a scalar where it has no axes."""
    array = Array(operation)
    return array if array.ndim else array.item()
