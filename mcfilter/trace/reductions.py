"""Sums, extremes, means and covariances of traced arrays. Optional arguments have the names that NumPy gives them."""

# mypy: disable-error-code="arg-type, return-value, type-var, call-overload"

import math
from collections.abc import Callable
from functools import partial
from itertools import accumulate

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from mcfilter.errors import Untraceable
from mcfilter.trace.array import Array, as_array, checked_dtype, dtype_of, is_traced
from mcfilter.trace.graph import Value
from mcfilter.trace.operations import Reduction
from mcfilter.trace.types import BOOLEAN, FLOAT, INTEGER, DType, Shape
from mcfilter.trace.ufuncs import scalar_function, with_dtype

_EXTREMES = (np.maximum, np.minimum, np.fmax, np.fmin)


def _axes(array: Array, axis: Value) -> Shape:
    if axis is None or (not array.ndim and axis in (0, -1)):
        return tuple(range(array.ndim))
    return normalize_axis_tuple(axis, array.ndim)


def _dtype_of_reduction(ufunc: np.ufunc, array: Array, axes: Shape, dtype: Value) -> DType:
    """NumPy is asked on one entry, and so it also raises its own errors."""
    try:
        return checked_dtype(ufunc.reduce(np.ones((1,) * array.ndim, array.dtype), axes, dtype, keepdims=True).dtype)
    except TypeError as error:
        raise Untraceable(f"`{ufunc.__name__}` cannot reduce an array of {array.dtype}: {error}") from error


def reduced(
    ufunc: np.ufunc,
    array: Value,
    axis: Value = None,
    dtype: Value = None,
    keepdims: bool = False,
    initial: Value = None,
    where: Value = True,
) -> Value:
    """ufunc.reduce, but by default over every axis."""
    array = as_array(array)
    axes = _axes(array, axis)
    dtype = _dtype_of_reduction(ufunc, array, axes, dtype)
    shape = [1 if at in axes else size for at, size in enumerate(array.shape) if keepdims or at not in axes]
    if dtype == BOOLEAN or not np.can_cast(array.dtype, dtype):
        array = array.astype(dtype, copy=False)
    if initial is not None:
        initial = as_array(initial).astype(dtype)[()]
    if (initial is not None or where is not True) and ufunc.identity is None and ufunc not in _EXTREMES:
        raise Untraceable(f"`initial=` and `where=` of `{ufunc.__name__}.reduce` are not traced; write it as a loop")
    if where is not True:
        neutral = initial if ufunc in _EXTREMES else ufunc.identity
        if neutral is None:
            raise Untraceable(f"`{ufunc.__name__}` has no identity, so `where=` needs `initial=` too")
        array = np.where(np.broadcast_to(where, array.shape), array, neutral)
    if not array.size:
        if initial is not None:
            return np.broadcast_to(as_array(initial), shape).copy()[()]
        return as_array(ufunc.reduce(np.zeros(array.shape, dtype), axes, keepdims=keepdims))[()]
    for at in sorted(axes, reverse=True):
        array = Array(Reduction(scalar_function(ufunc, dtype), np.moveaxis(array, at, 0).operation))
    result = with_dtype(array if axes else array.copy(), dtype).reshape(shape)[()]
    return result if initial is None else ufunc(initial, result)


def extreme(
    ufunc: np.ufunc,
    array: Value,
    axis: Value = None,
    keepdims: bool = False,
    initial: Value = None,
    where: Value = True,
) -> Value:
    return reduced(ufunc, array, axis, None, keepdims, initial, where)


def all_true(array: Value, axis: Value = None, keepdims: bool = False, where: Value = True) -> Value:
    initial = None if where is True and np.size(array) else True
    return extreme(np.minimum, np.logical_and(array, True), axis, keepdims, initial, where)


def any_true(array: Value, axis: Value = None, keepdims: bool = False, where: Value = True) -> Value:
    initial = None if where is True and np.size(array) else False
    return extreme(np.maximum, np.logical_and(array, True), axis, keepdims, initial, where)


def count_nonzero(array: Value, axis: Value = None, keepdims: bool = False) -> Value:
    return reduced(np.add, array != 0, axis, keepdims=keepdims)


def peak_to_peak(array: Value, axis: Value = None, keepdims: bool = False) -> Value:
    return np.subtract(extreme(np.maximum, array, axis, keepdims), extreme(np.minimum, array, axis, keepdims))


def accumulated(ufunc: np.ufunc, array: Value, axis: int | None = None, dtype: Value = None) -> Array:
    """ufunc.accumulate, but by default over the flattened array."""
    rows = as_array(array).ravel() if axis is None else np.moveaxis(np.atleast_1d(as_array(array)), axis, 0)
    dtype = _dtype_of_reduction(ufunc, rows, (0,), dtype)
    rows = rows.astype(dtype)
    if rows.size:
        rows = as_array(list(accumulate(rows, ufunc)))
    return np.moveaxis(rows, 0, axis or 0)


def cumulative(
    ufunc: np.ufunc, array: Value, axis: int | None = None, dtype: Value = None, include_initial: bool = False
) -> Array:
    if axis is None and np.ndim(array) > 1:
        raise ValueError("for an array of more than one dimension, `axis` is required")
    result = accumulated(ufunc, array, axis, dtype)
    return np.insert(result, 0, ufunc.identity, axis) if include_initial else result


def trace(array: Value, offset: int = 0, axis1: int = 0, axis2: int = 1, dtype: Value = None) -> Value:
    return reduced(np.add, np.diagonal(array, offset, axis1, axis2), -1, dtype)


def _count(array: Array, axis: Value, keepdims: bool, where: Value) -> Value:
    """Of the entries that enter each result."""
    if where is True:
        return float(math.prod(array.shape[at] for at in _axes(array, axis)))
    return np.sum(np.broadcast_to(where, array.shape), axis=axis, keepdims=keepdims)


def _as_floats(array: Value, dtype: Value) -> Array:
    if dtype is not None and checked_dtype(dtype) != FLOAT:
        raise Untraceable("means and variances are traced in float64; leave out `dtype=`, and use `astype` afterwards")
    return as_array(array).astype(FLOAT, copy=False)


def mean(array: Value, axis: Value = None, dtype: Value = None, keepdims: bool = False, where: Value = True) -> Value:
    array = _as_floats(array, dtype)
    return reduced(np.add, array, axis, keepdims=keepdims, where=where) / _count(array, axis, keepdims, where)


def variance(
    array: Value,
    axis: Value = None,
    dtype: Value = None,
    ddof: Value = 0,
    keepdims: bool = False,
    where: Value = True,
    mean: Value = None,
    correction: Value = None,
) -> Value:
    array = _as_floats(array, dtype)
    centre = np.mean(array, axis, keepdims=True, where=where) if mean is None else mean
    total = reduced(np.add, np.square(array - centre), axis, keepdims=keepdims, where=where)
    return total / np.maximum(_count(array, axis, keepdims, where) - (ddof if correction is None else correction), 0)


def deviation(*args: Value, **options: Value) -> Value:
    return np.sqrt(variance(*args, **options))


def skipping_nan(function: Callable[..., Value], array: Value, where: Value = True, **options: Value) -> Value:
    """A reduction that takes `where=`, over the entries that are not NaN."""
    return function(array, where=np.logical_and(~np.isnan(array), where), **options)


def spread_skipping_nan(function: Callable[..., Value], array: Value, **options: Value) -> Value:
    """Unlike np.var, np.nanvar gives NaN and not infinity where no degree of freedom is left."""
    where = np.logical_and(~np.isnan(array), options.get("where", True))
    count = _count(as_array(array), options.get("axis"), options.get("keepdims", False), where)
    is_free = count > options.get("correction", options.get("ddof", 0))
    return np.where(is_free, skipping_nan(function, array, **options), math.nan)


def replacing_nan(function: Callable[..., Value], by: float, array: Value, **options: Value) -> Value:
    return function(np.where(np.isnan(array), by, array) if dtype_of(array) == FLOAT else array, **options)


def average(
    array: Value, axis: Value = None, weights: Value = None, returned: bool = False, keepdims: bool = False
) -> Value:
    array = as_array(array)
    if weights is None:
        result, total = mean(array, axis, keepdims=keepdims), _count(array, axis, keepdims, True)
        return (result, np.full_like(result, total)[()]) if returned else result
    weights, axes = as_array(weights).astype(FLOAT, copy=False), _axes(array, axis)
    if weights.shape != array.shape:
        if axis is None or weights.shape != tuple(array.shape[at] for at in axes):
            raise ValueError("the weights must have the shape of the array, or of the array along `axis`")
        sums = np.tensordot(weights, array, (range(len(axes)), axes))
        sums, total = np.expand_dims(sums, axes) if keepdims else sums, np.sum(weights)
    else:
        sums, total = np.sum(array * weights, axis, keepdims=keepdims), np.sum(weights, axis, keepdims=keepdims)
    result = sums / total
    return (result, np.broadcast_to(total, np.shape(result)).copy()[()]) if returned else result


def covariance(
    m: Value,
    y: Value = None,
    rowvar: bool = True,
    bias: bool = False,
    ddof: int | None = None,
    fweights: Value = None,
    aweights: Value = None,
    dtype: Value = None,
) -> Value:
    """sum w d d^T / (sum w - ddof sum(w a) / sum w), with the anomalies d, and w = fweights aweights."""
    parts = [_as_floats(each, dtype) for each in (m, y) if each is not None]
    if any(part.ndim > 2 for part in parts):
        raise ValueError("np.cov takes arrays of at most 2 dimensions")
    rows = [np.atleast_2d(part if rowvar else part.T) for part in parts]
    if y is not None and np.shape(y)[:-1] == (1,):
        rows[1] = parts[1]  # NumPy takes a single row of y for one variable, whatever `rowvar` says
    samples = np.concatenate(rows)
    if ddof is None:
        ddof = int(not bias)
    if fweights is None and aweights is None:
        anomalies = samples - samples.mean(axis=1, keepdims=True)
        return np.squeeze(anomalies @ anomalies.T / max(samples.shape[1] - ddof, 0))[()]
    frequencies, reliabilities = (1.0 if each is None else _as_floats(each, None) for each in (fweights, aweights))
    weights = frequencies * reliabilities
    anomalies = samples - average(samples, 1, weights, keepdims=True)
    freedom = np.sum(weights) - ddof * np.sum(weights * reliabilities) / np.sum(weights)
    return np.squeeze((anomalies * weights) @ anomalies.T / np.maximum(freedom, 0.0))[()]


def correlation(x: Value, y: Value = None, rowvar: bool = True, dtype: Value = None) -> Value:
    matrix = covariance(x, y, rowvar, dtype=dtype)
    if not np.ndim(matrix):
        return matrix / matrix
    deviations = np.sqrt(matrix.diagonal())
    return np.clip(matrix / deviations[:, None] / deviations, -1.0, 1.0)


def first_place(ufunc: np.ufunc, array: Value, axis: int | None = None, keepdims: bool = False) -> Value:
    """np.argmax, if the ufunc is np.maximum. As in NumPy, the first NaN wins."""
    array = as_array(array)
    rows = array.ravel() if axis is None or not array.ndim else np.moveaxis(array, axis, -1)
    is_found = (rows == extreme(ufunc, rows, -1, keepdims=True)) | np.isnan(rows)
    places = with_dtype(np.where(is_found, np.arange(rows.shape[-1]), math.inf).min(axis=-1), INTEGER)
    if not keepdims:
        return places
    return np.expand_dims(places if is_traced(places) else as_array(places), _axes(array, axis))


total = partial(reduced, np.add)
product = partial(reduced, np.multiply)
