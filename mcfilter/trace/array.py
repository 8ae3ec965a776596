"""The traced array. It behaves as NumPy's does: rows, slices and transposes are views, and a write shows in all.

NumPy itself works out each view, on a layout array: one of the same shape whose memory is never touched.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import ClassVar

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import NDArray

from mcfilter.errors import Untraceable
from mcfilter.trace import algebra, indexing, rounding
from mcfilter.trace.graph import Node, Traced, Value, as_operand, current_trace, typed
from mcfilter.trace.loops import Position, within
from mcfilter.trace.operations import Diagonal, Entries, Operation, Put, Take, strided_places
from mcfilter.trace.storage import Selection, Storage
from mcfilter.trace.types import BOOLEAN, FLOAT, INTEGER, DType, Floats, Integers, Objects, Shape

LayoutArray = NDArray[np.uint8]
COMPLEX_ADVICE = "complex numbers are not traced here. Work with the real and the imaginary parts as two real arrays"


class Array(Traced, NDArrayOperatorsMixin):
    """Compiled code holds every entry as a float. `dtype` says which of NumPy's rules apply to them."""

    __slots__ = ("_layout_array", "_storage")
    method_named: ClassVar[Callable[[str], Callable[..., Value]]]  # `dispatch` supplies those that are functions too

    def __init__(
        self, source: Operation | Storage, layout_array: LayoutArray | None = None, dtype: DType = FLOAT
    ) -> None:
        self._storage = source if isinstance(source, Storage) else Storage(source, dtype)
        self._layout_array = self._storage.layout_array if layout_array is None else layout_array

    @property
    def shape(self) -> Shape:
        return self._layout_array.shape

    @shape.setter
    def shape(self, _: Shape) -> None:
        raise Untraceable("a traced array keeps its shape; write `a = a.reshape(shape)`")

    @property
    def layout_array(self) -> LayoutArray:
        return self._layout_array

    @property
    def ndim(self) -> int:
        return self._layout_array.ndim

    @property
    def size(self) -> int:
        return self._layout_array.size

    @property
    def dtype(self) -> DType:
        return self._storage.dtype

    def _layout(self) -> tuple[Shape, Shape, int]:
        return (
            self.shape,
            self._layout_array.strides,
            self._layout_array.ctypes.data - self._storage.layout_array.ctypes.data,
        )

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

    def viewed(self, view: Callable[[LayoutArray], Value]) -> Value:
        """As NumPy's function gives it: a view where it can be, and a copy elsewhere. It may give several arrays."""
        found = view(self._layout_array)
        if isinstance(found, list | tuple):
            return type(found)(self.viewed(lambda whole, at=at: view(whole)[at]) for at in range(len(found)))  # type: ignore[misc]
        if not isinstance(found, np.ndarray):
            return self._taken(np.asarray(view(algebra.flat_places(self.shape))))[()]
        if found.size and not np.may_share_memory(found, self._layout_array):
            return self._taken(view(algebra.flat_places(self.shape)))
        return Array(self._storage, found)

    def _taken(self, places: Integers) -> Array:
        if not places.ndim:
            return self._taken(places.reshape(1)).reshape(())
        flat = algebra.reshaped(self.operation, (self.size,))
        if np.array_equal(places.ravel(), np.arange(self.size)):
            return Array(algebra.reshaped(flat, places.shape), dtype=self.dtype)
        return Array(Take(flat, places), dtype=self.dtype)

    def at(self, *position: Position) -> Value:
        """An entry, at positions that may count a loop."""
        return current_trace().lowering.entry(self.operation, *position)

    def __getitem__(self, key: Value) -> Value:
        parts = _parts_of(key)
        if any(isinstance(part, Traced) for part in parts):
            return self._picked(parts)
        if _is_basic(parts):
            view = Array(self._storage, self._layout_array[(*parts, ...) if ... not in parts else parts])
            return view if view.ndim or ... in parts else view.item()
        if len(parts) == 1 and np.ndim(parts[0]) and (np.asarray(parts[0]).dtype != bool or np.ndim(parts[0]) == 1):
            return Array(Take(self.operation, np.arange(len(self))[parts]), dtype=self.dtype)
        return self._taken(np.asarray(algebra.flat_places(self.shape)[parts]))[()]

    def _picked(self, parts: indexing.Key) -> Value:
        def read() -> Operation:
            return traced(indexing.picked(self, parts)).operation

        def write(operation: Operation) -> None:
            self[parts] = Array(operation, dtype=self.dtype)

        if _is_basic(tuple(part for part in parts if type(part) is not Node)):
            return Array(Selection(self._storage, read, write))[()]
        return Array(read(), dtype=self.dtype)[()]

    def __setitem__(self, key: Value, value: Value) -> None:
        parts = _parts_of(key)
        if not self._layout_array.flags.writeable:
            raise ValueError("assignment destination is read-only")
        values = as_array(value).astype(self.dtype, copy=False)
        if any(isinstance(part, Traced) for part in parts):
            indexing.assign(self, parts, values)
            return
        target = self[(*parts, ...) if ... not in parts else parts] if _is_basic(parts) else None
        places = strided_places(*self._layout())[parts] if target is None else strided_places(*target._layout())
        values = np.broadcast_to(values.reshape(values.shape[max(0, values.ndim - places.ndim) :]), places.shape)  # type: ignore[assignment]
        if places.size == 1:
            self._storage.put(int(places.item()), values.item())
        elif places.size and np.array_equal(places.ravel(), np.arange(self._storage.layout_array.size)):
            self._storage.replace(algebra.reshaped(values.operation, self._storage.layout_array.shape))
        elif places.size:
            flat = algebra.reshaped(values.operation, (places.size,))
            self._storage.replace(Put(self._storage.operation, places.ravel(), flat))

    def item(self, *position: Value) -> Value:
        if position:
            key = position[0] if len(position) == 1 else position
            return self[key] if isinstance(key, tuple) else self.flat[key]
        if self.size != 1:
            raise ValueError("can only convert an array of size 1 to a scalar")
        return typed(self._storage.entry(self._layout()[2]), self.dtype)

    def __len__(self) -> int:
        return len(self._layout_array)

    def __iter__(self) -> Iterator[Value]:
        return (self[row] for row in range(len(self)))

    def __array__(self, dtype: object = None, copy: bool | None = None) -> Objects:
        """For np.asarray, a plain array of traced scalars that shares its entries with this one."""
        if dtype is not None and dtype != np.dtype(object):
            raise Untraceable(
                "a plain array of numbers cannot take traced values. Write `a.astype(float)` for "
                "`np.asarray(a, float)`, and make an array that is written into with np.zeros_like or "
                "np.zeros(shape, like=value)"
            )
        if copy or not self.size:
            return scalars(self)
        if self.dtype != FLOAT:
            entries = scalars(self)
            entries.flags.writeable = False  # a write would skip the conversion to this type
            return entries
        shape, strides, offset = self._layout()
        lent = self._storage.lent(strided_places(shape, strides, offset))
        byte_strides = [stride * lent.itemsize for stride in strides]
        return np.ndarray(shape, object, lent, offset * lent.itemsize, byte_strides)

    @property
    def T(self) -> Array:
        return self.viewed(np.transpose)

    @property
    def mT(self) -> Array:
        return self.viewed(np.matrix_transpose)

    def transpose(self, *axes: Value) -> Array:
        return self.viewed(lambda layout_array: layout_array.transpose(*axes))

    def reshape(self, *shape: Value, order: Value = "C", copy: bool | None = None) -> Array:
        check_order(self, order)
        result = self.viewed(lambda layout_array: layout_array.reshape(*shape, order=order))
        return result.copy() if copy else result

    def copy(self, order: str | None = "C") -> Array:
        if order == "F":
            return self.T.copy().T
        return Array(self.operation, dtype=self.dtype)

    __copy__ = copy

    def __deepcopy__(self, _: object) -> Array:
        return self.copy()

    def flatten(self, order: str = "C") -> Array:
        return self.reshape(-1, order=order).copy()

    def view(self, *dtype: Value, **options: Value) -> Array:
        if dtype or options:
            raise Untraceable("`view` is traced without arguments; convert to another type with `astype`")
        return self[...]

    def astype(
        self, dtype: Value, order: str = "K", casting: Value = "unsafe", subok: bool = True, copy: bool = True
    ) -> Array:
        dtype = checked_dtype(dtype)
        if dtype == self.dtype:
            return self.copy(order) if copy else self
        if not np.can_cast(self.dtype, dtype, casting):
            raise Untraceable(f"{self.dtype} cannot be cast to {dtype} by the rule {casting!r}; convert with `astype`")
        if dtype == BOOLEAN:
            return as_array(self != 0)
        operation = self.operation
        if self.dtype == FLOAT:
            operation = algebra.elementwise(rounding.trunc, operation)
        if not np.can_cast(self.dtype, dtype):
            operation = algebra.elementwise(partial(rounding.wrapped_around, dtype=dtype), operation)
        if dtype == FLOAT and self.dtype != BOOLEAN and not isinstance(operation, Entries | Diagonal):
            operation = algebra.elementwise(rounding.without_negative_zero, operation, zeros=lambda nonzero: nonzero)
        return Array(operation, dtype=dtype)

    def fill(self, value: Value) -> None:
        self[...] = value

    @property
    def flat(self) -> _Flat:
        return _Flat(self)

    @flat.setter
    def flat(self, value: Value) -> None:
        self.flat[:] = value

    @property
    def real(self) -> Array:
        return self

    @property
    def imag(self) -> Array:
        return np.zeros_like(self)

    def tolist(self) -> list[Value]:
        return scalars(self).tolist()

    def __getattr__(self, name: str) -> Value:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(f"an array has no attribute {name!r}")
        return partial(Array.method_named(name), self)

    def __repr__(self) -> str:
        return f"<a traced array of shape {self.shape}; run the filter uncompiled to see its values>"


class _Flat:
    def __init__(self, array: Array) -> None:
        self._array = array

    def __len__(self) -> int:
        return self._array.size

    def __iter__(self) -> Iterator[Value]:
        return (self._array[position] for position in np.ndindex(self._array.shape))

    def __getitem__(self, key: Value) -> Value:
        return self._array.flatten()[key]

    def __setitem__(self, key: Value, value: Value) -> None:
        """Unlike any other assignment, this repeats the values or cuts them short to fit."""
        if is_traced(key):
            entries = self._array.flatten()
            entries[key] = value
            self._array[...] = entries.reshape(self._array.shape)
            return
        places, values = np.ravel(np.arange(self._array.size)[key]), as_array(value).ravel()
        if values.size not in (1, places.size):
            values = values[np.arange(places.size) % values.size]
        whole = np.atleast_1d(self._array)
        whole[np.unravel_index(places, whole.shape)] = values


def check_order(array: Value, order: Value) -> None:
    if str(order).upper() in ("K", "A") and np.ndim(array) > 1:
        raise Untraceable(f"order={order!r} depends on a layout in memory, which a traced array lacks; use 'C' or 'F'")


def _parts_of(key: Value) -> indexing.Key:
    """An index as a tuple, in which lists of traced values are arrays, and traced arrays without axes are scalars."""
    parts = key if isinstance(key, tuple) else (key,)
    return tuple(part if type(part) is Node or not is_traced(part) else as_array(part).copy()[()] for part in parts)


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


def checked_dtype(dtype: Value) -> DType:
    """The type, if traced values can have it."""
    dtype = np.dtype(dtype)
    if dtype == FLOAT or dtype.kind == "O":
        return FLOAT
    if dtype.kind == "c":
        raise Untraceable(COMPLEX_ADVICE)
    if dtype.kind not in "biu":
        raise Untraceable(
            f"NumPy would work in {dtype} here, and only float64, integers and booleans are traced. Leave out "
            "`dtype=`, or convert the operands with `astype(float)`"
        )
    return dtype


def dtype_of(value: Value) -> DType:
    """The type that NumPy would give it as an array."""
    if isinstance(value, Traced) or (isinstance(value, np.ndarray | np.generic) and value.dtype != object):
        return value.dtype  # type: ignore[union-attr]
    if isinstance(value, list | tuple | np.ndarray):
        dtypes = set(map(dtype_of, value.flat if isinstance(value, np.ndarray) else value))
        return np.result_type(*dtypes) if dtypes else FLOAT
    return INTEGER if type(value) is int else np.asarray(value).dtype


def common_dtype(*values: Value) -> DType:
    """The type of a result that mixes these. Python's own numbers adapt to the others, as in NumPy."""
    return checked_dtype(np.result_type(*(each if type(each) in (int, float) else dtype_of(each) for each in values)))


def as_array(value: Value) -> Array:
    """Whatever NumPy would take as an array, as a traced one of the same type."""
    if isinstance(value, Array):
        return value
    dtype = dtype_of(value)
    return Array(_operation_of(value), dtype=dtype if dtype.kind in "biu" else FLOAT)


def traced(value: Value) -> Array:
    """The same, but anything that is not yet a traced array becomes one of floats."""
    return value if isinstance(value, Array) else Array(_operation_of(value))


def _operation_of(value: Value) -> Operation:
    if isinstance(value, np.ma.MaskedArray | np.matrix):
        raise Untraceable(f"a {type(value).__name__} has its own arithmetic, which is not traced; use a plain array")
    if dtype_of(value).kind == "c":
        raise Untraceable(COMPLEX_ADVICE)
    if not is_traced(value):
        return algebra.constant(np.array(value, float))
    if isinstance(value, list | tuple) and not all(np.ndim(each) == 0 for each in value):
        return traced(np.stack([traced(each) for each in value])).operation
    if type(value) is Node:
        return Entries(objects([as_operand(value)]).reshape(()))
    entries = value.flat if isinstance(value, np.ndarray) else value
    operands = objects(as_operand(each.item() if isinstance(each, Array) else each) for each in entries)
    return Entries(operands.reshape(getattr(value, "shape", -1)))


def array_of(value: Value) -> Floats:
    """As an array of floats for numerical code: traced if any of it is."""
    return traced(value).astype(FLOAT, copy=False) if is_traced(value) else np.asarray(value, float)


def scalars(array: Value) -> Objects:
    """A copy of its entries, for mathematics that is written on scalars. Known zeros are plain zeros."""
    if not isinstance(array, Array):
        return np.asarray(array, object)
    entries = current_trace().lowering.entries(array.operation)
    if array.dtype == FLOAT:
        return entries.copy()
    return objects(typed(entry, array.dtype) for entry in entries.flat).reshape(array.shape)


def recorded(operation: Operation, dtype: DType = FLOAT) -> Value:
    """As NumPy returns a result: a scalar where it has no axes."""
    array = Array(operation, dtype=dtype)
    return array if array.ndim else array.item()
