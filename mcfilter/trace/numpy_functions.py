"""NumPy's functions on traced values: which there are, and the errors that say what to write for the rest."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import accumulate

import numpy as np

from mcfilter.errors import Untraceable
from mcfilter.trace import algebra, numpy_linalg
from mcfilter.trace.array import Array, is_traced, scalars, traced
from mcfilter.trace.graph import Node, Traced, Value
from mcfilter.trace.operations import Diagonal, Reduction
from mcfilter.trace.ufuncs import SCALAR_FUNCTIONS, applied, choice, elementwise

_ADVICE = {
    **dict.fromkeys(
        ("eig", "eigh", "eigvals", "eigvalsh", "svd", "svdvals"),
        "for a root of a covariance use np.linalg.cholesky, or mcfilter.maths.inverse_root for a symmetric one",
    ),
    **dict.fromkeys(("pinv", "lstsq"), "use np.linalg.solve or np.linalg.qr"),
    **dict.fromkeys(("sort", "argsort", "median", "searchsorted"), "np.min, np.max, np.argmin and np.argmax are"),
    **dict.fromkeys(("nonzero", "flatnonzero"), "its length would not be known; use np.where(mask, a, b)"),
}
_VIEWS = (
    *(np.reshape, np.ravel, np.transpose, np.matrix_transpose, np.swapaxes, np.moveaxis, np.squeeze, np.expand_dims),
    *(np.broadcast_to, np.diagonal, np.flip, np.flipud, np.fliplr, np.atleast_1d, np.atleast_2d),
    *(np.roll, np.tile, np.repeat, np.take, np.delete),
)
_WRITERS = (np.put, np.putmask, np.put_along_axis, np.copyto, np.place)  # entry by entry, they would write to a copy
_MAKERS = (np.zeros, np.ones, np.empty, np.full, np.eye, np.identity, np.arange, np.array, np.asarray)  # with like=


def _refusal(name: str) -> Untraceable:
    advice = _ADVICE.get(name, "write it with the functions that docs/own-filter.md lists")
    return Untraceable(f"NumPy's `{name}` is not traced: {advice}")


def _reduced(ufunc: np.ufunc, array: Value, axis: Value = None, dtype: object = None, keepdims: bool = False) -> Value:
    array = traced(array)
    axes = np.lib.array_utils.normalize_axis_tuple(range(array.ndim) if axis is None else axis, array.ndim)
    shape = [1 if at in axes else size for at, size in enumerate(array.shape) if keepdims or at not in axes]
    if not array.size:
        return traced(ufunc.reduce(np.zeros(array.shape), axes, keepdims=keepdims))[()]
    for at in sorted(axes, reverse=True):
        array = Array(Reduction(SCALAR_FUNCTIONS[ufunc], np.moveaxis(array, at, 0).operation))
    return array.reshape(shape)[()]


def _accumulated(ufunc: np.ufunc, array: Value, axis: int | None = None) -> Array:
    rows = traced(array).ravel() if axis is None else np.moveaxis(array, axis, 0)
    return np.moveaxis(traced(list(accumulate(rows, ufunc))), 0, axis or 0)


def _mean(array: Value, axis: Value = None, keepdims: bool = False) -> Value:
    total = np.sum(array, axis=axis, keepdims=keepdims)
    return total / (np.size(array) / np.size(total))


def _average(array: Value, axis: int | None = None, weights: Value = None) -> Value:
    if weights is None:
        return _mean(array, axis)
    if np.ndim(weights) == 1 < np.ndim(array):
        return np.tensordot(weights, array, (0, axis)) / np.sum(weights)
    return np.sum(np.multiply(array, weights), axis=axis) / np.sum(weights, axis=axis)


def _variance(array: Value, axis: Value = None, *, ddof: int = 0, keepdims: bool = False) -> Value:
    total = np.sum(np.square(array - _mean(array, axis, True)), axis=axis, keepdims=keepdims)
    return total / (np.size(array) / np.size(total) - ddof)


def _covariance(m: Value, y: Value = None, rowvar: bool = True, bias: bool = False, ddof: int | None = None) -> Value:
    parts = [traced(each) for each in (m, y) if each is not None]
    rows = np.concatenate([np.atleast_2d(part if rowvar else part.T) for part in parts])
    anomalies = rows - rows.mean(axis=1, keepdims=True)
    return np.squeeze(anomalies @ anomalies.T / (rows.shape[1] - (not bias if ddof is None else ddof)))[()]


def _first_place(extreme: Callable[..., Value], array: Array, axis: int | None = None) -> Value:
    rows = array.ravel() if axis is None else np.moveaxis(array, axis, -1)
    is_found = (rows == extreme(rows, axis=-1, keepdims=True)) | np.isnan(rows)
    return np.where(is_found, np.arange(rows.shape[-1]), math.inf).min(axis=-1)


def _concatenate(parts: Sequence[Value], axis: int | None = 0) -> Array:
    rows = [traced(part).ravel() if axis is None else np.moveaxis(traced(part), axis, 0) for part in parts]
    if len({row.shape[1:] for row in rows}) > 1:
        raise ValueError(f"arrays of the shapes {[np.shape(part) for part in parts]} cannot be concatenated")
    return np.moveaxis(Array(algebra.concatenated([row.operation for row in rows])), 0, axis or 0)


def _block(parts: Value) -> Array:
    if isinstance(parts[0], list):
        return _concatenate([_concatenate([np.atleast_2d(traced(each)) for each in row], -1) for row in parts], -2)
    return _concatenate([np.atleast_1d(traced(each)) for each in parts], -1)


def _diag(array: Array, k: int = 0) -> Array:
    if array.ndim == 2:
        return array.diagonal(k)
    if not k:
        return Array(Diagonal(array.operation))
    return _concatenate([[0.0], array])[np.diag(np.arange(1, len(array) + 1), k)]


def _fill_diagonal(square: Array, values: Value) -> None:
    square[np.diag_indices(min(square.shape))] = values


def _where(condition: Value, *sides: Value) -> Value:
    if not sides:
        raise _refusal("nonzero")
    return elementwise(choice, condition, *sides, zeros=lambda flag, then, otherwise: flag & then | otherwise)


def _full_like(array: Value, fill_value: Value, dtype: object = None, shape: Value = None) -> Array:
    return np.broadcast_to(traced(fill_value), np.shape(array) if shape is None else shape).copy()


def _clip(array: Value, low: Value = None, high: Value = None, **limits: Value) -> Value:
    low, high = limits.get("min", limits.get("a_min", low)), limits.get("max", limits.get("a_max", high))
    array = array if low is None else np.maximum(array, low)
    return array if high is None else np.minimum(array, high)


def _nan_to_num(array: Value, nan: float = 0.0) -> Value:
    return np.where(np.isnan(array), nan, _clip(array, -np.finfo(float).max, np.finfo(float).max))


_FUNCTIONS: dict[Callable[..., object], Callable[..., Value]] = (
    numpy_linalg.FUNCTIONS
    | {  # type: ignore[misc]
        np.shape: lambda array: () if type(array) is Node else array.shape,
        np.ndim: lambda array: len(np.shape(array)),
        np.size: lambda array, axis=None: math.prod(np.shape(array)) if axis is None else np.shape(array)[axis],
        np.copy: lambda array: traced(array).copy(),
        np.real: lambda array: array,
        np.sum: partial(_reduced, np.add),
        np.prod: partial(_reduced, np.multiply),
        **dict.fromkeys((np.max, np.amax), partial(_reduced, np.maximum)),
        **dict.fromkeys((np.min, np.amin), partial(_reduced, np.minimum)),
        np.all: lambda array, *args, **options: np.min(np.logical_and(array, True), *args, **options),
        np.any: lambda array, *args, **options: np.max(np.logical_and(array, True), *args, **options),
        np.count_nonzero: lambda array, *args, **options: np.sum(array != 0, *args, **options),
        np.cumsum: partial(_accumulated, np.add),
        np.cumprod: partial(_accumulated, np.multiply),
        np.mean: _mean,
        np.average: _average,
        np.var: _variance,
        np.std: lambda *args, **options: np.sqrt(_variance(*args, **options)),
        np.cov: _covariance,
        np.argmax: partial(_first_place, np.max),
        np.argmin: partial(_first_place, np.min),
        np.trace: lambda array, *args, **options: np.diagonal(array, *args, **options).sum(axis=-1),
        np.concatenate: _concatenate,
        np.stack: lambda parts, axis=0: _concatenate([np.expand_dims(traced(part), axis) for part in parts], axis),
        np.vstack: lambda parts: _concatenate([np.atleast_2d(traced(part)) for part in parts]),
        np.hstack: lambda parts: _concatenate(
            [np.atleast_1d(traced(part)) for part in parts], int(np.ndim(parts[0]) > 1)
        ),
        np.column_stack: lambda parts: _concatenate([np.atleast_2d(traced(part).T) for part in parts]).T,
        np.append: lambda array, values, axis=None: _concatenate([array, values], axis),
        np.block: _block,
        np.diag: _diag,
        np.fill_diagonal: _fill_diagonal,
        np.tril: lambda array, k=0: _where(np.tri(*array.shape[-2:], k), array, 0.0),  # type: ignore[call-overload]
        np.triu: lambda array, k=0: _where(1 - np.tri(*array.shape[-2:], k - 1), array, 0.0),  # type: ignore[call-overload]
        np.where: _where,
        np.clip: _clip,
        np.nan_to_num: _nan_to_num,
        np.round: lambda array, decimals=0: np.rint(array * 10.0**decimals) / 10.0**decimals,
        np.full_like: _full_like,
        np.zeros_like: lambda array, *args, **options: _full_like(array, 0.0, *args, **options),
        np.empty_like: lambda array, *args, **options: _full_like(array, 0.0, *args, **options),
        np.ones_like: lambda array, *args, **options: _full_like(array, 1.0, *args, **options),
    }
)


def _nested(function: Callable[[Value], Value], value: Value) -> Value:
    return type(value)(_nested(function, each) for each in value) if type(value) in (list, tuple) else function(value)


def _entry_by_entry(
    name: str, function: Callable[..., Value], args: Sequence[Value], options: Mapping[str, Value]
) -> Value:
    """NumPy's own code, on arrays of traced scalars. That serves whatever only does arithmetic, such as np.kron."""
    unpacked = partial(_nested, lambda each: scalars(each) if isinstance(each, Traced) else each)
    try:
        result = function(*unpacked(tuple(args)), **{key: unpacked(value) for key, value in options.items()})
    except (TypeError, AttributeError) as error:
        raise _refusal(name) from error
    return _nested(lambda each: traced(each)[()] if is_traced(each) else each, result)


def on_function(function: Callable[..., Value], args: Sequence[Value], options: Mapping[str, Value]) -> Value:
    if function in _MAKERS:
        if function is np.full:
            return _full_like(None, args[1], shape=args[0])
        return traced(
            args[0] if is_traced(args) else (np.zeros if function is np.empty else function)(*args, **options)
        ).copy()
    if function in _VIEWS and not is_traced(args[1:], list(options.values())):
        return traced(args[0]).viewed(lambda stand_in: np.asarray(function(stand_in, *args[1:], **options)))
    if function in _FUNCTIONS:
        if "out" in options:
            raise Untraceable(f"`out=` of NumPy's `{function.__name__}` is not traced; assign its result")
        return _FUNCTIONS[function](*args, **options)
    if function.__name__ in _ADVICE or function in _WRITERS:
        raise _refusal(function.__name__)
    return _entry_by_entry(function.__name__, function, args, options)


def on_ufunc(ufunc: np.ufunc, method: str, inputs: Sequence[Value], options: dict[str, Value]) -> Value:
    [target], mask = options.pop("out", [None]), options.pop("where", None)
    if ufunc is np.matmul:
        result = numpy_linalg.matmul(*inputs)
    elif ufunc not in SCALAR_FUNCTIONS or method in ("at", "reduceat"):
        raise _refusal(ufunc.__name__ if method == "__call__" else f"{ufunc.__name__}.{method}")
    elif method == "outer":
        result = applied(ufunc, traced(inputs[0])[(..., *[None] * np.ndim(inputs[1]))], inputs[1])
    elif method == "__call__":
        result = applied(ufunc, *inputs)
    else:
        result = (_reduced if method == "reduce" else _accumulated)(ufunc, *inputs, **{"axis": 0} | options)
    if target is None:
        return result
    if not isinstance(target, Array) and target.dtype != object:
        raise Untraceable(
            "a plain array cannot take traced values in place. Write `a = a + b` for `a += b`, or make the array with "
            "np.zeros_like or np.zeros(shape, like=value)"
        )
    result = result if mask is None else np.where(mask, result, target)
    target[...] = result if isinstance(target, Array) else scalars(result)
    return target


Traced.on_function, Traced.on_ufunc = on_function, on_ufunc
