"""Indexing by traced integers and masks. Compiled code cannot branch, so it chooses among every possible entry."""

import math

import numpy as np

from mcfilter.errors import Untraceable
from mcfilter.trace.algebra import flat_places, row_major
from mcfilter.trace.graph import Traced, Value
from mcfilter.trace.types import BOOLEAN, FLOAT, Integers, Shape

Key = tuple[Value, ...]


def _is_mask(part: Value) -> bool:
    return isinstance(part, Traced) and part.dtype == BOOLEAN  # type: ignore[attr-defined]


def _first_axes(key: Key, ndim: int) -> list[int]:
    """The axis at which each part of the key begins."""

    def width(part: Value) -> int:
        if part is None or part is ... or isinstance(part, slice):
            return int(isinstance(part, slice))
        is_mask = _is_mask(part) if isinstance(part, Traced) else np.asarray(part).dtype == BOOLEAN
        return np.ndim(part) if is_mask else 1

    widths = [width(part) for part in key]
    if sum(widths) > ndim:
        raise IndexError(f"too many indices for an array of {ndim} dimensions")
    widths = [ndim - sum(widths) if part is ... else each for part, each in zip(key, widths, strict=True)]
    return np.cumsum([0, *widths[:-1]]).tolist()


def _from_the_start(index: Value, length: int) -> Value:
    index = index.astype(FLOAT)
    return np.where(index < 0, index + length, index)


def _candidates(shape: Shape, key: Key) -> tuple[Integers, Value]:
    """For each value that the traced indices could take, the places that the key picks, and whether they take it.

    Both have one axis for those values, and then broadcast to the shape of the result.
    """
    axes = {at: axis for at, axis in enumerate(_first_axes(key, len(shape))) if isinstance(key[at], Traced)}
    at_zero = tuple(np.zeros(np.shape(part), int) if at in axes else part for at, part in enumerate(key))
    first_places = np.asarray(flat_places(shape)[at_zero])
    values = np.indices([shape[axis] for axis in axes.values()]).reshape(len(axes), -1, *[1] * first_places.ndim)
    places, is_taken = first_places, None
    for (at, axis), value in zip(axes.items(), values, strict=True):
        index = _from_the_start(key[at], shape[axis])
        if index.ndim:
            # NumPy itself lays the index out as the result, on an array that counts the index's entries.
            counts = np.arange(index.size).reshape(-1, *[1] * (len(shape) - axis - 1))
            counts = np.broadcast_to(counts, (*shape[:axis], index.size, *shape[axis + 1 :]))
            index = index.ravel()[counts[(*at_zero[:at], flat_places(index.shape), *at_zero[at + 1 :])]]
        places = places + value * row_major(shape)[axis]
        is_taken = index == value if is_taken is None else is_taken & (index == value)
    return places, is_taken


def _chosen(is_taken: Value, candidates: Value) -> Value:
    """An index out of range, for which NumPy would raise, gives NaN."""
    total = np.where(is_taken, candidates.astype(FLOAT), 0.0).sum(axis=0)
    return np.where(is_taken.any(axis=0), total, math.nan)


def picked(array: Value, key: Key) -> Value:
    """The values of array[key], as floats."""
    if any(map(_is_mask, key)):
        raise Untraceable(
            "a traced mask would give an array of unknown length. Use np.where(mask, array, 0), or `where=mask` of a "
            "sum or a mean; for `a[mask] += b` write `a += np.where(mask, b, 0)`"
        )
    if len(key) == 1 and not np.ndim(key[0]):
        is_taken = np.arange(len(array)) == _from_the_start(key[0], len(array))
        return _chosen(is_taken.reshape(-1, *[1] * (array.ndim - 1)), array)
    places, is_taken = _candidates(array.shape, key)
    return _chosen(is_taken, array.ravel()[places])


def assign(array: Value, key: Key, value: Value) -> None:
    """array[key] = value, for a traced value of the array's type. An index out of range writes nothing."""
    if any(map(_is_mask, key)):
        _assign_by_mask(array, key, value)
        return
    places, is_taken = _candidates(array.shape, key)
    value = np.broadcast_to(value, places.shape[1:]).copy()
    if not any(isinstance(part, Traced) and part.ndim for part in key):  # type: ignore[attr-defined]
        array.flat[places] = np.where(is_taken, value, array.flat[places])
        return
    # Entries of the index may be equal, and then the last one holds.
    is_taken = np.broadcast_to(is_taken, places.shape)
    for position in np.ndindex(places.shape[1:]):
        column = (slice(None), *position)
        array.flat[places[column]] = np.where(is_taken[column], value[position], array.flat[places[column]])


def _assign_by_mask(array: Value, key: Key, value: Value) -> None:
    at = next(at for at, part in enumerate(key) if _is_mask(part))
    mask, axis, others = key[at], _first_axes(key, array.ndim)[at], (*key[:at], *key[at + 1 :])
    is_one_value = value.size == 1 or (not others and value.ndim <= array.ndim - mask.ndim)
    if not is_one_value or any(isinstance(part, Traced) or np.ndim(part) for part in others):
        raise Untraceable(
            "through a traced mask only one value or one row can be assigned, with slices or plain integers beside "
            "the mask. Write `a[...] = np.where(mask, b, a)`"
        )
    is_reached = np.zeros(array.shape, bool)
    is_reached[(*key[:at], np.ones(mask.shape, bool), *key[at + 1 :])] = True
    mask = np.reshape(mask, mask.shape + (1,) * (array.ndim - axis - mask.ndim))
    value = value.reshape(()) if value.size == 1 else value
    array[...] = np.where(mask if is_reached.all() else mask & is_reached, value, array)
