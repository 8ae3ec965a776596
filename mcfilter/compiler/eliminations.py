"""Algorithms that rework a matrix in place. Each is written once, for a grid that is written out or lies in memory."""

from collections.abc import Callable

import numpy as np

from mcfilter.compiler.forms import Form, Looped, in_memory, put
from mcfilter.trace.elementary import sqrt
from mcfilter.trace.graph import Value, if_less, is_zero, where
from mcfilter.trace.loops import Memory, Position, fold, repeat


class Grid:
    """A matrix whose entries change. It is in memory, and its loops are real ones, if it starts from a looped form."""

    def __init__(self, start: Form) -> None:
        self.shape = start.shape
        self._entries = start.copy() if isinstance(start, np.ndarray) else np.empty(0, object)
        self._memory = Memory.of_size(start.size) if isinstance(start, Looped) else None
        if self._memory:
            put(self._memory, 0, start)

    def __getitem__(self, cell: tuple[Position, Position]) -> Value:
        return self._memory.reader()(cell[0] * self.shape[1] + cell[1]) if self._memory else self._entries[cell]  # type: ignore[index]

    def __setitem__(self, cell: tuple[Position, Position], value: Value) -> None:
        if self._memory:
            self._memory.put(cell[0] * self.shape[1] + cell[1], value)
        else:
            self._entries[cell] = value  # type: ignore[index]

    def over(self, first: Position, stop: int, body: Callable[[Position], object]) -> None:
        if self._memory:
            repeat(stop, body, first=first, trips=stop / 2)
        else:
            for at in range(int(first), stop):  # type: ignore[arg-type]
                body(at)

    def summed(self, stop: int, term: Callable[[Position], Value]) -> Value:
        if self._memory:
            return fold(stop, lambda at, held: [held[0] + term(at)], [0.0])[0]
        return sum(map(term, range(stop)))

    def form(self) -> Form:
        return in_memory(self._memory, self.shape) if self._memory else self._entries


def eliminate(rows: Grid) -> None:
    """As `Elimination` says; the last column starts as ones. Each lane exchanges its own rows, by selections."""
    count, width = rows.shape[0], rows.shape[1] - 1

    def raise_larger(at: Position, other: Position) -> None:
        candidate = rows[other, at]
        is_larger = 0.0 if is_zero(candidate) else if_less(abs(rows[at, at]), abs(candidate), 1.0, 0.0)

        def exchange(column: Position) -> None:
            upper, lower = rows[at, column], rows[other, column]
            rows[at, column], rows[other, column] = where(is_larger, lower, upper), where(is_larger, upper, lower)

        rows.over(at, width, exchange)
        rows[at, width] = rows[at, width] * where(is_larger, -1.0, 1.0)

    def clear_below(at: Position) -> None:
        rows.over(at + 1, count, lambda other: raise_larger(at, other))
        reciprocal = reciprocal_or_zero(rows[at, at])

        def subtract(other: Position) -> None:
            factor, rows[other, at] = rows[other, at] * reciprocal, 0.0

            def entry(column: Position) -> None:
                rows[other, column] = rows[other, column] - factor * rows[at, column]

            rows.over(at + 1, width, entry)

        rows.over(at + 1, count, subtract)

    rows.over(0, count, clear_below)


def triangularize(rows: Grid, lower: Grid) -> None:
    """As `Triangularization` says. `lower` starts as zeros, and `rows` ends as the orthonormal directions."""
    count, width = rows.shape

    def take_out(at: Position) -> None:
        lower[at, at] = length = sqrt(rows.summed(width, lambda k: rows[at, k] * rows[at, k]))
        scale = reciprocal_or_zero(length)

        def normalize(k: Position) -> None:
            rows[at, k] = rows[at, k] * scale

        def project(later: Position) -> None:
            lower[later, at] = share = rows.summed(width, lambda k: rows[later, k] * rows[at, k])

            def entry(k: Position) -> None:
                rows[later, k] = rows[later, k] - rows[at, k] * share

            rows.over(0, width, entry)

        rows.over(0, width, normalize)
        rows.over(at + 1, count, project)

    rows.over(0, count, take_out)


def reciprocal_or_zero(value: Value) -> Value:
    return 0.0 if is_zero(value) else where(abs(value), 1.0 / value)
