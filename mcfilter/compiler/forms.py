"""The two forms that the compiler lowers an array to.

Written out, it is a NumPy array of scalars. Looped, it is a function from a position, which may count a loop, to a
scalar. So a view costs nothing, and a chain of elementwise operations becomes one loop.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from mcfilter.trace.algebra import row_major
from mcfilter.trace.graph import Node, Value, current_trace
from mcfilter.trace.loops import Index, Memory, Position, looked_up, repeat, within
from mcfilter.trace.types import Objects, Shape

Reader = Callable[[Position], Value]
_TOO_FEW_TO_LOOP = 4


class Looped:
    """`cost` counts the operations behind an entry. `memory` is where the entries lie, if they are only read there."""

    def __init__(
        self, shape: Shape, element: Callable[..., Value], cost: int = 1, memory: Memory | None = None
    ) -> None:
        self.shape, self._element, self.cost, self.memory = shape, element, cost, memory
        self.size, self._scope = math.prod(shape), current_trace().scope
        self.read: Reader | None = None  # by the place in row-major order, where it lies so

    def at(self, *position: Position) -> Value:
        return self._element(*position)

    def stored(self) -> Looped:
        """Itself, from now on read from memory rather than worked out at each use."""
        if self.cost:
            copy = self.copied()
            self._element, self.cost, self.memory, self.read = copy.at, 0, copy.memory, copy.read
        return self

    def copied(self) -> Looped:
        with within(self._scope):
            memory = Memory.of_size(self.size)
            put(memory, 0, self)
            return in_memory(memory, self.shape)

    def view(self, shape: Shape, source: Callable[..., Sequence[Position]]) -> Looped:
        """The array whose entry at a position is this one's at `source(position)`."""
        return Looped(shape, lambda *position: self.at(*source(*position)), self.cost, self.memory)


Form: TypeAlias = Objects | Looped


def place_of(strides: Shape, position: Sequence[Position]) -> Position:
    return sum((at * stride for at, stride in zip(position, strides, strict=True)), 0)


def in_memory(memory: Memory, shape: Shape, first: Position = 0, reader: Reader | None = None) -> Looped:
    read, strides = reader or memory.reader(), row_major(shape)
    array = Looped(shape, lambda *position: read(first + place_of(strides, position)), 0, memory)
    array.read = lambda place: read(first + place)
    return array


def filled(shape: Shape, value: Value) -> Looped:
    return Looped(shape, lambda *_: value, 0)


def each(shape: Shape, body: Callable[..., object], *position: Position) -> None:
    """Call `body` at every position of a shape, in loops."""
    if math.prod(shape) <= _TOO_FEW_TO_LOOP:
        for rest in np.ndindex(*shape):
            body(*position, *rest)
    else:
        repeat(shape[0], lambda row: each(shape[1:], body, *position, row))


def put(memory: Memory, first: Position, form: Form) -> None:
    """Write it row by row."""
    if isinstance(form, Looped):
        strides = row_major(form.shape)
        each(form.shape, lambda *at: memory.put(first + place_of(strides, at), form.at(*at)))
    else:
        for offset, entry in enumerate(form.flat):
            memory.put(first + offset, entry)


def as_looped(entries: Objects) -> Looped:
    """Scalars go to memory when a loop first reads them, outside the loops that do not change them.

    If most are alike, each distinct one is stored once, and found through a table.
    """
    places: dict[Value, int] = {}
    table = np.array([places.setdefault(entry, len(places)) for entry in entries.flat], int)
    nodes = [entry for entry in places if type(entry) is Node]
    scope = max((node.scope for node in nodes), key=lambda scope: scope.depth, default=current_trace().top)
    is_whole = len(places) > 1 and 4 * len(places) > entries.size
    kept, table = (entries, np.arange(entries.size)) if is_whole else (np.fromiter(places, object), table)
    numbers, strides, readers = None if nodes else entries.astype(float), row_major(entries.shape), list[Reader]()

    def read(place: Position) -> Value:
        if not isinstance(slot := looked_up(table, place), Index):
            return kept.flat[slot]
        if numbers is not None:
            return looked_up(numbers, place)
        if not readers:
            with within(scope):
                put(memory := Memory.of_size(kept.size), 0, kept)
                readers.append(memory.reader())
        return readers[0](slot)

    with within(scope):
        array = Looped(entries.shape, lambda *at: read(place_of(strides, at)), int(len(places) > 1 and not is_whole))
    array.read = read
    return array
