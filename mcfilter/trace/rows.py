"""One traced function over many rows, or over and over: written out for NumPy arrays, and a loop for Arrays."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mcfilter.trace.arrays import Array, as_array, elementwise, fitted, in_memory, put, shape_of
from mcfilter.trace.graph import Scalar, current_trace, if_at_most, where
from mcfilter.trace.loops import Memory, Position, fold, repeat, within


def tabulate(count: int, function: Callable[[Position], Any]) -> Any:
    """The results at each position, stacked. Where the function gives a tuple, a tuple of stacks."""
    scope = current_trace().scope
    stacks: list[tuple[Memory, tuple[int, ...]]] = []
    is_tuple = False

    def body(row: Position) -> None:
        nonlocal is_tuple
        result = function(row)
        is_tuple = isinstance(result, tuple)
        for part in result if is_tuple else (result,):
            size = int(np.prod(shape_of(part)))
            with within(scope):
                stacks.append((Memory.of_size(count * size), (count, *shape_of(part))))
            put(stacks[-1][0], row * size, part)

    repeat(count, body)
    arrays = tuple(in_memory(*stack) for stack in stacks)
    return arrays if is_tuple else arrays[0]


def map_rows(function: Callable[..., Any], *arrays: Any) -> Any:
    """`function` of the first row of each array, then of the second, and so on."""
    if any(isinstance(array, Array) for array in arrays):
        sources = [as_array(array) for array in arrays]
        return tabulate(len(sources[0]), lambda row: function(*(fitted(source[row]) for source in sources)))
    results = [function(*rows) for rows in zip(*arrays, strict=True)]
    if isinstance(results[0], tuple):
        return tuple(np.array(part, dtype=object) for part in zip(*results, strict=True))
    return np.array(results, dtype=object)


def sum_over(count: int, function: Callable[[Position], Any]) -> Any:
    """The sum of scalars, or of small arrays, that are too many to write out."""
    trace = current_trace()
    probes: list[Any] = []
    # A first trace gives the shape. Nothing uses its results, so it is never compiled.
    had_tiles = trace.has_tiles
    repeat(count, lambda row: probes.append(function(row)))
    trace.has_tiles = had_tiles
    shape = shape_of(probes[0])
    if isinstance(probes[0], Array):
        return column_sums(tabulate(count, function))
    sums = fold(
        count,
        lambda row, held: list(np.array(held, object) + np.asarray(function(row), object).ravel()),
        [0.0] * int(np.prod(shape)),
    )
    return np.array(sums, object).reshape(shape)[()]


def column_sums(rows: Any) -> Any:
    """The sum along the first axis."""
    if not isinstance(rows, Array):
        return rows.sum(axis=0)
    if rows.ndim == 1:
        return fold(len(rows), lambda row, held: [held[0] + rows.at(row)], [0.0])[0]
    if rows.ndim == 2:
        return np.ones(len(rows)) @ rows
    return tabulate(rows.shape[1], lambda column: column_sums(rows[:, column]))


def fold_rows(
    function: Callable[[list[Scalar], Position], Sequence[Scalar]], start: Sequence[Scalar], like: Any
) -> list[Scalar]:
    """Carry some scalars along the positions of `like`."""
    if isinstance(like, Array):
        return fold(len(like), lambda row, held: function(held, row), start)
    for row in range(len(like)):
        start = function(list(start), row)
    return list(start)


def largest_entry(values: Any) -> Scalar:
    """Of a vector of numbers that are not negative. NaN, if there is one."""

    def larger(held: list[Scalar], row: Position) -> list[Scalar]:
        return [if_at_most(values[row], held[0], held[0], if_at_most(0.0, held[0], values[row], held[0]))]

    return fold_rows(larger, [0.0], values)[0]


def iterate(
    most: int, step: Callable[..., tuple[Any, ...]], values: Sequence[Any], start: Scalar = 1.0, trips: float = 1
) -> tuple[Any, ...]:
    """Apply `step`, which gives a flag and then new values, until the flag is 0, and at most so many times.

    Returns the last flag and the values. Each lane stops by itself, so its bits do not depend on its neighbours.
    """
    memories = {at: Memory.of_size(value.size) for at, value in enumerate(values) if isinstance(value, Array)}
    for at, memory in memories.items():
        put(memory, 0, values[at])

    def loose(parts: Sequence[Any]) -> list[Scalar]:
        return [entry for at, part in enumerate(parts) if at not in memories for entry in np.asarray(part, object).flat]

    def rebuilt(carried: list[Scalar]) -> list[Any]:
        entries = iter(carried)
        return [
            in_memory(memories[at], value.shape)
            if at in memories
            else np.fromiter(entries, object, int(np.prod(shape_of(value)))).reshape(shape_of(value))[()]
            for at, value in enumerate(values)
        ]

    def body(_: Position, carried: list[Scalar]) -> list[Scalar]:
        active, old = carried[0], rebuilt(carried[1:])
        again, *new = step(*old)
        chosen = [
            elementwise(where, active, as_array(fresh).copied() if at in memories else fresh, held)
            for at, (fresh, held) in enumerate(zip(new, old, strict=True))
        ]
        following = [where(active, again), *loose(chosen)]
        for at, memory in memories.items():
            put(memory, 0, chosen[at])
        return following

    flag, *carried = fold(most, body, [start, *loose(values)], while_any=True, trips=trips)
    return flag, *rebuilt(carried)
