"""NumPy's functions that choose, round, difference or interpolate. Optional arguments have NumPy's names."""

# mypy: disable-error-code="arg-type, return-value, type-var, call-overload"

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from mcfilter.errors import Untraceable
from mcfilter.trace import arranging
from mcfilter.trace.array import Array, as_array, common_dtype, dtype_of, is_traced, objects, scalars
from mcfilter.trace.graph import Node, Traced, Value
from mcfilter.trace.rounding import true_division
from mcfilter.trace.types import BOOLEAN, FLOAT, DType, Shape
from mcfilter.trace.ufuncs import choice, elementwise, with_dtype

_LARGEST = float(np.finfo(float).max)


def shape(array: Value) -> Shape:
    return () if type(array) is Node else array.shape


def size(array: Value, axis: Value = None) -> int:
    return np.size(np.broadcast_to(0, shape(array)), axis)


def result_type(*values: Value) -> DType:
    return np.result_type(*(dtype_of(each) if is_traced(each) else each for each in values))


def where(condition: Value, x: Value = None, y: Value = None) -> Value:
    if x is None or y is None:
        raise Untraceable("the length of np.where(mask) would not be known; use np.where(mask, a, b)")
    dtype = common_dtype(x, y)
    chosen = elementwise(choice, condition, x, y, zeros=lambda flag, then, otherwise: flag & then | otherwise)
    return with_dtype(chosen, dtype)


def select(conditions: Sequence[Value], choices: Sequence[Value], default: Value = 0) -> Value:
    result = default
    for condition, value in zip(conditions[::-1], choices[::-1], strict=True):
        result = where(condition, value, result)
    return result


def choose(indices: Value, choices: Sequence[Value]) -> Value:
    """An index out of range, for which NumPy would raise, gives NaN."""
    chosen = select([np.equal(indices, at) for at in range(len(choices))], list(choices), math.nan)
    return with_dtype(chosen, common_dtype(*choices))


def clip(array: Value, a_min: Value = None, a_max: Value = None, min: Value = None, max: Value = None) -> Value:
    low, high = a_min if min is None else min, a_max if max is None else max
    result = as_array(array).copy()[()] if low is None else np.maximum(array, low)
    return result if high is None else np.minimum(result, high)


def nan_to_num(array: Value, copy: bool = True, nan: Value = 0.0, posinf: Value = None, neginf: Value = None) -> Value:
    if dtype_of(array) != FLOAT:
        return array.copy() if copy else array
    result = np.maximum(array, -_LARGEST) if neginf is None else np.where(array == -math.inf, neginf, array)
    result = np.minimum(result, _LARGEST) if posinf is None else np.where(array == math.inf, posinf, result)
    result = np.where(np.isnan(array), nan, result)
    if copy or not isinstance(array, Array):
        return result
    array[...] = result
    return array


def rounded(array: Value, decimals: int = 0) -> Value:
    dtype = dtype_of(array)
    if dtype != FLOAT and decimals >= 0:
        return array.copy()
    if not decimals:
        return np.rint(array)
    scale = 10.0 ** abs(decimals)
    if decimals < 0:
        return with_dtype(np.rint(array / scale) * scale, dtype)
    return elementwise(true_division, np.rint(array * scale), scale)


def isclose(a: Value, b: Value, rtol: Value = 1e-5, atol: Value = 1e-8, equal_nan: bool = False) -> Value:
    a, b = as_array(a).astype(FLOAT), as_array(b).astype(FLOAT)
    is_close = (abs(a - b) <= atol + rtol * abs(b)) & np.isfinite(b) | (a == b)
    return is_close | (np.isnan(a) & np.isnan(b)) if equal_nan else is_close


def array_equal(a: Value, b: Value, equal_nan: bool = False) -> Value:
    return np.shape(a) == np.shape(b) and np.all(isclose(a, b, 0.0, 0.0, equal_nan))


def sinc(x: Value) -> Value:
    angle = math.pi * x
    return np.where(angle == 0, 1.0, np.sin(angle) / angle)


def interp(x: Value, xp: Value, fp: Value, left: Value = None, right: Value = None) -> Value:
    """Each x is compared with every point, so the cost grows with the length of the table."""
    x, xp, fp = (as_array(each).astype(FLOAT, copy=False) for each in (x, xp, fp))
    if xp.ndim != 1 or xp.shape != fp.shape or not xp.size:
        raise ValueError("np.interp needs `xp` and `fp` as two vectors of one length")
    column = x[..., None]
    lines = elementwise(true_division, np.diff(fp), np.diff(xp)) * (column - xp[:-1]) + fp[:-1]
    lines = np.where(column == xp[:-1], fp[:-1], lines)
    result = np.where((xp[:-1] <= column) & (column < xp[1:]), lines, 0.0).sum(axis=-1)
    result = np.where(x < xp[-1], result, np.where(x == xp[-1], fp[-1], x))
    result = np.where(x > xp[-1], fp[-1] if right is None else right, result)
    return np.where(x < xp[0], fp[0] if left is None else left, result)


def diff(array: Value, n: int = 1, axis: int = -1, prepend: Value = None, append: Value = None) -> Value:
    if n < 0:
        raise ValueError("the order of np.diff must not be negative")
    if not n:
        return array
    rows = np.moveaxis(as_array(array), axis, 0)
    parts = [
        np.moveaxis(part, axis, 0) if part.ndim else np.broadcast_to(part, (1, *rows.shape[1:]))
        for part in (as_array(each) for each in (prepend, array, append) if each is not None)
    ]
    rows = arranging.concatenate(parts)
    for _ in range(n):
        rows = rows[1:] != rows[:-1] if rows.dtype == BOOLEAN else rows[1:] - rows[:-1]
    return np.moveaxis(rows, 0, axis)


def gradient(array: Value, *spacings: Value, axis: Value = None, edge_order: int = 1) -> Value:
    """It is linear in the array, so NumPy's gradient of the identity is the matrix that gives it."""
    array = as_array(array).astype(FLOAT, copy=False)
    axes = normalize_axis_tuple(range(array.ndim) if axis is None else axis, array.ndim)
    if len(spacings) < 2 and not any(map(np.ndim, spacings)):
        spacings = (spacings or (1.0,)) * len(axes)
    slopes = []
    for at, spacing in zip(axes, spacings, strict=True):
        if is_traced(spacing) and np.ndim(spacing):
            raise Untraceable("np.gradient is traced with plain coordinates; for traced ones divide two np.diff")
        coordinates, step = (spacing, 1.0) if np.ndim(spacing) else (1.0, spacing)
        matrix = np.gradient(np.eye(array.shape[at]), coordinates, axis=0, edge_order=edge_order)
        slopes.append(np.moveaxis(np.tensordot(matrix, array, (1, at)), 0, at) / step)
    return slopes[0] if len(slopes) == 1 else tuple(slopes)


def unwrap(angles: Value, discont: Value = None, axis: int = -1, period: Value = math.tau) -> Value:
    """Each jump of at least `discont` is brought within half a period by whole periods."""
    rows = np.moveaxis(as_array(angles).astype(FLOAT), axis, 0)
    jumps, half = diff(rows, axis=0), period / 2
    shortest = (jumps + half) % period - half
    shortest = np.where((shortest == -half) & (jumps > 0), half, shortest)
    rows[1:] += np.cumsum(np.where(abs(jumps) < (half if discont is None else discont), 0.0, shortest - jumps), axis=0)
    return np.moveaxis(rows, 0, axis)


def polyval(coefficients: Value, x: Value) -> Value:
    """By Horner's rule, from the highest power down."""
    x = as_array(x)
    result = np.zeros_like(x)
    for coefficient in coefficients:
        result = result * x + coefficient
    return result


def linspace(
    start: Value, stop: Value, num: int = 50, endpoint: bool = True, retstep: bool = False, axis: int = 0
) -> Value:
    start, stop = (each.astype(FLOAT) for each in arranging.broadcast_arrays(start, stop))
    intervals = num - 1 if endpoint else num
    step = elementwise(true_division, stop - start, max(intervals, 1))
    points = np.arange(float(num)).reshape(-1, *[1] * start.ndim) * as_array(step) + start
    if endpoint and num > 1:
        points[-1] = stop
    points = np.moveaxis(points, 0, axis)
    return (points, step if intervals > 0 else math.nan) if retstep else points


def logspace(start: Value, stop: Value, num: int = 50, endpoint: bool = True, base: float = 10.0) -> Value:
    if np.ndim(base):
        raise Untraceable("np.logspace is traced with one base; write `base ** np.linspace(start, stop, num)`")
    return base ** linspace(start, stop, num, endpoint)


def kron(left: Value, right: Value) -> Value:
    count = max(np.ndim(left), np.ndim(right))
    left, right = (arranging.with_axes(as_array(each), count) for each in (left, right))
    products = left[(slice(None), None) * count] * right[(None, slice(None)) * count]
    return products.reshape([first * second for first, second in zip(left.shape, right.shape, strict=True)])[()]


def apply_along_axis(function: Callable[..., Value], axis: int, array: Value, *args: Value, **options: Value) -> Array:
    rows = np.moveaxis(array, axis, -1)
    results = as_array([function(rows[position], *args, **options) for position in np.ndindex(rows.shape[:-1])])
    results = results.reshape(rows.shape[:-1] + results.shape[1:])
    new_axes = range(rows.ndim - 1, results.ndim)
    return np.moveaxis(results, new_axes, [axis % rows.ndim + at for at in range(len(new_axes))])


def entry_by_entry(function: Callable[..., Value], *args: Value, **options: Value) -> Value:
    """NumPy's own code, on plain arrays of traced scalars. That serves a function which only adds and multiplies."""

    def unpacked(value: Value) -> Value:
        if not isinstance(value, Traced):
            return value
        if dtype_of(value) == BOOLEAN:
            raise Untraceable(f"`{function.__name__}` of booleans is not traced; convert them with `astype(float)`")
        entries = scalars(value)
        return objects(each if type(each) is Node else np.float64(each) for each in entries.flat).reshape(entries.shape)

    def packed(result: Value) -> Value:
        if isinstance(result, list | tuple):
            return tuple(map(packed, result))
        return as_array(result).copy()[()] if is_traced(result) or isinstance(result, np.ndarray) else result

    return packed(function(*map(unpacked, args), **{name: unpacked(value) for name, value in options.items()}))
