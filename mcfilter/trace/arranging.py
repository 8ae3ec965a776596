"""Making, joining, rearranging and writing to traced arrays. Optional arguments have NumPy's names."""

# mypy: disable-error-code="arg-type, return-value, type-var, call-overload"

from collections.abc import Callable, Sequence

import numpy as np
from numpy.lib.array_utils import normalize_axis_index

from mcfilter.errors import Untraceable
from mcfilter.trace import algebra
from mcfilter.trace.array import Array, as_array, check_order, checked_dtype, common_dtype, dtype_of, is_traced, scalars
from mcfilter.trace.graph import Value
from mcfilter.trace.operations import Diagonal

PLAIN_TARGET = (
    "a plain array cannot take traced values in place. Write `a = a + b` for `a += b`, or make the array with "
    "np.zeros_like or np.zeros(shape, like=value)"
)
_PADDINGS = ("constant", "edge", "wrap", "reflect", "symmetric")


def _check_plain(function: Callable[..., Value], *arguments: Value) -> None:
    if is_traced(*arguments):
        raise Untraceable(
            f"`{function.__name__}` needs plain numbers for its counts, positions and axes, since the shape and the "
            "layout of its result are fixed before the code runs. Index the array, or choose with np.where"
        )


def viewed(function: Callable[..., Value], array: Value, *args: Value, **options: Value) -> Value:
    """A function that only moves the entries of one array. It gives a view wherever NumPy's does."""
    _check_plain(function, args, list(options.values()))
    check_order(array, options.get("order"))
    return as_array(array).viewed(lambda layout_array: function(layout_array, *args, **options))


def each_viewed(function: Callable[..., Value], *arrays: Value) -> Value:
    """np.atleast_1d and its like, which take any number of arrays."""
    results = tuple(viewed(function, array) if is_traced(array) else function(array) for array in arrays)
    return results[0] if len(results) == 1 else results


def broadcast_arrays(*arrays: Value) -> tuple[Value, ...]:
    shape = np.broadcast_shapes(*map(np.shape, arrays))
    return tuple(each if each.shape == shape else np.broadcast_to(each, shape) for each in map(as_array, arrays))


def open_grid(*vectors: Value) -> tuple[Value, ...]:
    """np.ix_."""
    if any(is_traced(vector) and dtype_of(vector).kind == "b" for vector in vectors):
        raise Untraceable("a traced mask would give indices of unknown number; use np.where(np.outer(a, b), array, 0)")
    arrays = [as_array(vector) if is_traced(vector) else np.ix_(vector)[0] for vector in vectors]
    return tuple(
        array.reshape([-1 if axis == at else 1 for axis in range(len(arrays))]) for at, array in enumerate(arrays)
    )


def overlap(function: Callable[..., Value], first: Value, second: Value) -> bool:
    """np.shares_memory or np.may_share_memory."""
    return isinstance(first, Array) and isinstance(second, Array) and function(first.layout_array, second.layout_array)


def meshgrid(*vectors: Value, copy: bool = True, sparse: bool = False, indexing: str = "xy") -> tuple[Array, ...]:
    grids = np.meshgrid(*(np.arange(np.size(vector)) for vector in vectors), sparse=sparse, indexing=indexing)
    return tuple(as_array(vector).ravel()[grid] for vector, grid in zip(vectors, grids, strict=True))


def _gathered(arrange: Callable[..., Value], *arrays: Value) -> Array:
    """`arrange` only moves entries and fills in zeros, so it is run on the entries' numbers, counted from 1."""
    parts = [as_array(array).astype(dtype_of(arrays[0]), copy=False) for array in arrays]
    firsts = np.cumsum([1, *(part.size for part in parts)])
    numbers = arrange(*(first + algebra.flat_places(part.shape) for first, part in zip(firsts, parts, strict=False)))
    return concatenate([np.zeros(1, parts[0].dtype), *parts], axis=None)[numbers]


def insert(array: Value, positions: Value, values: Value, axis: int | None = None) -> Array:
    _check_plain(np.insert, positions)
    return _gathered(lambda old, new: np.insert(old, positions, new, axis), array, values)


def pad(array: Value, widths: Value, mode: str = "constant", constant_values: Value = 0) -> Array:
    if mode not in _PADDINGS:
        raise Untraceable(f"np.pad is traced in the modes {', '.join(_PADDINGS)}; for another use np.concatenate")
    _check_plain(np.pad, widths)
    if mode != "constant":
        return viewed(np.pad, array, widths, mode)
    return _gathered(lambda old, new: np.pad(old, widths, constant_values=new), array, constant_values)


def diag(array: Array, k: int = 0) -> Array:
    if array.ndim == 2:
        return array.diagonal(k)
    if array.ndim == 1 and not k:
        return Array(Diagonal(array.operation), dtype=array.dtype)
    return _gathered(lambda numbers: np.diag(numbers, k), array)


def triangle(function: Callable[..., Value], array: Array, k: int = 0) -> Array:
    """np.tril or np.triu."""
    return np.where(function(np.ones(array.shape[-2:]), k), array, array.dtype.type(0))


def take(array: Value, indices: Value, axis: int | None = None, mode: str = "raise") -> Value:
    if not is_traced(indices):
        return viewed(np.take, array, indices, axis=axis, mode=mode)
    array = as_array(array).ravel() if axis is None else as_array(array)
    axis = normalize_axis_index(axis or 0, array.ndim)
    indices = _within(as_array(indices).astype(int), array.shape[axis], mode)
    return array[(*[slice(None)] * axis, indices)].copy()[()]


def _within(indices: Value, length: int, mode: str) -> Value:
    if mode == "raise":
        return indices
    return indices % length if mode == "wrap" else np.clip(indices, 0, length - 1)


def _along_axis(array: Value, indices: Value, axis: int) -> tuple[Value, ...]:
    if np.ndim(indices) != np.ndim(array):
        raise ValueError("`indices` and the array must have the same number of dimensions")
    key: list[Value] = list(np.indices(np.shape(array), sparse=True))
    key[axis] = indices
    return tuple(key)


def take_along_axis(array: Value, indices: Value, axis: int | None = -1) -> Array:
    array = as_array(array).ravel() if axis is None else as_array(array)
    return array[_along_axis(array, indices, axis or 0)]


def compress(condition: Value, array: Value, axis: int | None = None) -> Array:
    _check_plain(np.compress, condition)
    return as_array(array).viewed(lambda layout_array: np.compress(condition, layout_array, axis))


def concatenate(parts: Sequence[Value], axis: int | None = 0, dtype: Value = None, casting: str = "same_kind") -> Array:
    arrays = [as_array(part) for part in parts]
    if dtype is not None:
        arrays = [array.astype(dtype, casting=casting) for array in arrays]
    rows = [array.ravel() if axis is None else np.moveaxis(array, axis, 0) for array in arrays]
    if len({row.shape[1:] for row in rows}) > 1:
        raise ValueError(f"arrays of the shapes {[array.shape for array in arrays]} cannot be concatenated")
    joined = Array(algebra.concatenated([row.operation for row in rows]), dtype=common_dtype(*arrays))
    return np.moveaxis(joined, 0, axis or 0)


def stack(parts: Sequence[Value], axis: int = 0, dtype: Value = None, casting: str = "same_kind") -> Array:
    return concatenate([np.expand_dims(as_array(part), axis) for part in parts], axis, dtype, casting)


def vstack(parts: Sequence[Value], dtype: Value = None, casting: str = "same_kind") -> Array:
    return concatenate([np.atleast_2d(as_array(part)) for part in parts], 0, dtype, casting)


def hstack(parts: Sequence[Value], dtype: Value = None, casting: str = "same_kind") -> Array:
    return concatenate([np.atleast_1d(as_array(part)) for part in parts], int(np.ndim(parts[0]) > 1), dtype, casting)


def dstack(parts: Sequence[Value]) -> Array:
    return concatenate([np.atleast_3d(as_array(part)) for part in parts], 2)


def column_stack(parts: Sequence[Value]) -> Array:
    return concatenate([part.reshape(-1, 1) if part.ndim < 2 else part for part in map(as_array, parts)], 1)


def append(array: Value, values: Value, axis: int | None = None) -> Array:
    return concatenate([array, values], axis)


def block(parts: Value) -> Array:
    """The innermost lists are joined along the last axis, the lists of those along the one before, and so on."""

    def depth(part: Value) -> int:
        return 1 + depth(part[0]) if isinstance(part, list) else 0

    def most_axes(part: Value) -> int:
        return max(map(most_axes, part)) if isinstance(part, list) else np.ndim(part)

    def joined(part: Value) -> Array:
        if isinstance(part, list):
            return concatenate([joined(each) for each in part], -depth(part))
        return with_axes(as_array(part), max(depth(parts), most_axes(parts)))

    return joined(parts) if isinstance(parts, list) else as_array(parts).copy()


def with_axes(array: Array, count: int) -> Array:
    """With axes of length 1 in front, until it has so many."""
    return array[(None,) * (count - array.ndim)] if count > array.ndim else array


def full(shape: Value, fill_value: Value, dtype: Value = None, order: str = "C") -> Array:
    value = as_array(fill_value)
    return np.broadcast_to(value if dtype is None else value.astype(dtype), shape).copy(order)


def full_like(array: Value, fill_value: Value, dtype: Value = None, order: str = "K", shape: Value = None) -> Array:
    shape = np.shape(array) if shape is None else shape
    return full(shape, fill_value, dtype_of(array) if dtype is None else dtype, order)


def filled_like(fill_value: float, array: Value, dtype: Value = None, order: str = "K", shape: Value = None) -> Array:
    return full_like(array, fill_value, dtype, order, shape)


def made(function: Callable[..., Value], *args: Value, **options: Value) -> Array:
    """A function such as np.zeros that was given `like=`."""
    _check_plain(function, args, list(options.values()))
    constant = function(*args, **options)
    checked_dtype(constant.dtype)
    return as_array(constant).copy(options.get("order"))


def array(values: Value, dtype: Value = None, copy: bool | None = True, order: str = "K", ndmin: int = 0) -> Array:
    result = as_array(values)
    result = result.astype(dtype_of(values) if dtype is None else dtype, copy=False)
    return with_axes(result.copy(order) if copy else result, ndmin)


def asarray(values: Value, dtype: Value = None, copy: bool | None = None) -> Array:
    return array(values, dtype, copy)


def assign(target: Value, values: Value) -> None:
    """target[...] = values, where the target may be a plain array of traced scalars."""
    if not isinstance(target, Array) and getattr(target, "dtype", None) != np.dtype(object):
        raise Untraceable(PLAIN_TARGET)
    target[...] = values if isinstance(target, Array) else scalars(as_array(values))


def _checked_target(target: Value) -> Array:
    if not isinstance(target, Array):
        raise Untraceable(PLAIN_TARGET)
    return target


def copyto(target: Value, source: Value, casting: str = "same_kind", where: Value = True) -> None:
    if isinstance(target, Array):
        source = as_array(source).astype(target.dtype, casting=casting)
    assign(target, source if where is True else np.where(where, source, target))


def put(target: Value, indices: Value, values: Value, mode: str = "raise") -> None:
    indices = np.ravel(as_array(indices) if is_traced(indices) else indices)
    _checked_target(target).flat[_within(indices, target.size, mode)] = np.resize(as_array(values), indices.shape)


def putmask(target: Value, mask: Value, values: Value) -> None:
    repeated = np.resize(as_array(values), np.shape(target))
    _checked_target(target)[...] = np.where(np.reshape(mask, target.shape), repeated, target)


def put_along_axis(target: Value, indices: Value, values: Value, axis: int | None) -> None:
    if axis is None:
        put(target, indices, values)
    else:
        _checked_target(target)[_along_axis(target, indices, axis)] = values


def fill_diagonal(target: Value, values: Value, wrap: bool = False) -> None:
    is_diagonal = np.zeros(np.shape(target), bool)
    np.fill_diagonal(is_diagonal, True, wrap)
    _checked_target(target).flat[np.flatnonzero(is_diagonal)] = values
