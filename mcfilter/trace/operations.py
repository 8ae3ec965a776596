"""The intermediate form: operations on whole arrays, each with its shape and what is known of its structure.

They are immutable, and say nothing of loops. The compiler lowers one when a scalar of it is first needed.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from mcfilter.trace.graph import Node, Value, current_trace
from mcfilter.trace.loops import Memory, Position
from mcfilter.trace.types import Floats, Integers, Mask, Objects, Shape

_MOST_PATTERN_ENTRIES = 1_000_000  # beyond this a pattern would cost more to follow than it saves


class Operation:
    """`nonzero` is false where an entry is known to be zero, which holds triangles and bands. None stands for dense."""

    def __init__(
        self, shape: Sequence[int], *operands: Operation, nonzero: Mask | None = None, is_symmetric: bool = False
    ) -> None:
        self.shape: Shape = tuple(map(int, shape))
        self.operands, self.size = operands, math.prod(self.shape)
        self.nonzero = None if nonzero is None or nonzero.all() else nonzero
        self.is_symmetric = is_symmetric or self.shape == (1, 1)
        self.scope = current_trace().scope
        current_trace().lowering.note(self)

    @property
    def pattern(self) -> Mask:
        return np.broadcast_to(True, self.shape) if self.nonzero is None else self.nonzero

    def describe(self) -> str:
        zeros = "" if self.nonzero is None else f", {self.nonzero.sum()} nonzeros"
        return f"{type(self).__name__}{list(self.shape)}{', symmetric' * self.is_symmetric}{zeros}"


def has_patterns(shape: Shape, *operands: Operation) -> bool:
    return math.prod(shape) <= _MOST_PATTERN_ENTRIES and any(each.nonzero is not None for each in operands)


class Entries(Operation):
    """Numbers, or numbers and traced scalars."""

    def __init__(self, values: Floats | Objects) -> None:
        self.values, names = values, values
        if values.dtype == object:
            # A number that no entry has stands in for each traced scalar.
            names = np.array([1e300 + 1e290 * each.serial if type(each) is Node else each for each in values.flat])
            names = names.reshape(values.shape)
        is_symmetric = values.ndim == 2 and np.array_equal(names, names.T)
        super().__init__(values.shape, nonzero=np.asarray(names != 0), is_symmetric=is_symmetric)


class Stored(Operation):
    """Entries in memory, row by row from `first`. If it `is_packed`, the memory holds only the upper triangle."""

    def __init__(
        self, memory: Memory, first: int, shape: Shape, is_symmetric: bool = False, is_packed: bool = False
    ) -> None:
        self.memory, self.read, self.first, self.is_packed = memory, memory.reader(), first, is_packed
        super().__init__(shape, is_symmetric=is_symmetric)


class Elementwise(Operation):
    """A function of scalars, over operands that broadcast together. `zeros` gives its pattern from theirs."""

    def __init__(
        self, function: Callable[..., Value], operands: Sequence[Operation], zeros: Callable[..., Mask] | None = None
    ) -> None:
        self.function, shape, nonzero = function, np.broadcast_shapes(*(each.shape for each in operands)), None
        if zeros and has_patterns(shape, *operands):
            nonzero = np.broadcast_to(zeros(*(each.pattern for each in operands)), shape)
        is_square = len(shape) == 2 and shape[0] == shape[1]
        is_symmetric = is_square and all(each.size == 1 or each.is_symmetric for each in operands)
        super().__init__(shape, *operands, nonzero=nonzero, is_symmetric=is_symmetric)


class View(Operation):
    """The entry at a position is the operand's at offset + strides . position, counted row by row."""

    def __init__(self, base: Operation, shape: Shape, strides: Shape, offset: int) -> None:
        self.strides, self.offset = strides, offset
        self.shape = shape
        nonzero = base.pattern.ravel()[self.places()] if has_patterns(shape, base) else None
        is_principal = base.is_symmetric and len(shape) == 2 and shape[0] == shape[1]
        is_principal = is_principal and sorted(strides) == [1, base.shape[0]] and offset % (base.shape[0] + 1) == 0
        super().__init__(shape, base, nonzero=nonzero, is_symmetric=is_principal)

    def places(self) -> Integers:
        return strided_places(self.shape, self.strides, self.offset)


def strided_places(shape: Shape, strides: Shape, offset: int) -> Integers:
    steps = (axis * stride for axis, stride in zip(np.indices(shape, sparse=True), strides, strict=True))
    return np.asarray(sum(steps, np.full(shape, offset)))


class Take(Operation):
    """base[rows], for rows of any shape."""

    def __init__(self, base: Operation, rows: Integers) -> None:
        self.rows, shape = rows, (*rows.shape, *base.shape[1:])
        is_symmetric = base.shape[1:] == () and rows.ndim == 2 and np.array_equal(rows, rows.T)
        nonzero = base.pattern[rows] if has_patterns(shape, base) else None
        super().__init__(shape, base, nonzero=nonzero, is_symmetric=is_symmetric)


class Row(Operation):
    """base[position], in a loop."""

    def __init__(self, base: Operation, position: Position) -> None:
        self.position = position
        nonzero = None if base.nonzero is None else np.asarray(base.nonzero.any(axis=0))
        super().__init__(base.shape[1:], base, nonzero=nonzero)


class Concatenation(Operation):
    """Along the first axis."""

    def __init__(self, parts: Sequence[Operation]) -> None:
        shape = (sum(part.shape[0] for part in parts), *parts[0].shape[1:])
        nonzero = np.concatenate([part.pattern for part in parts]) if has_patterns(shape, *parts) else None
        super().__init__(shape, *parts, nonzero=nonzero)


class Put(Operation):
    """A copy of the base, with `values` at these places, counted row by row."""

    def __init__(self, base: Operation, places: Integers, values: Operation) -> None:
        self.places, nonzero = places, None
        if has_patterns(base.shape, base, values):
            nonzero = base.pattern.copy()
            nonzero.flat[places] = values.pattern
        is_diagonal = base.is_symmetric and not (places % (base.shape[0] + 1)).any()
        super().__init__(base.shape, base, values, nonzero=nonzero, is_symmetric=is_diagonal)


class Diagonal(Operation):
    """The square matrix with this diagonal, which seldom needs to be formed."""

    def __init__(self, entries: Operation) -> None:
        nonzero = np.diag(entries.pattern) if entries.size**2 <= _MOST_PATTERN_ENTRIES else None
        super().__init__((entries.size,) * 2, entries, nonzero=nonzero, is_symmetric=True)


class Sparse(Operation):
    """Entry k, at (rows[k], columns[k]), is values[k]. Entries at one place add up."""

    def __init__(self, shape: Shape, rows: Integers, columns: Integers, values: Operation) -> None:
        self.rows, self.columns, nonzero = rows, columns, None
        if math.prod(shape) <= _MOST_PATTERN_ENTRIES:
            nonzero = np.zeros(shape, bool)
            nonzero[rows[values.pattern], columns[values.pattern]] = True
        super().__init__(shape, values, nonzero=nonzero)


class Product(Operation):
    """left @ right, plus a third matrix if there is one. If it is symmetric, the upper triangle stands for both."""

    def __init__(self, left: Operation, right: Operation, *plus: Operation, is_symmetric: bool = False) -> None:
        shape, nonzero = (left.shape[0], right.shape[1]), None
        if has_patterns(shape, left, right) and has_patterns((max(left.size, right.size),), left, right):
            nonzero = left.pattern.astype(np.float32) @ right.pattern.astype(np.float32) > 0
            nonzero = np.any([nonzero, *(each.pattern for each in plus)], axis=0)
            nonzero = np.triu(nonzero) | np.triu(nonzero).T if is_symmetric else nonzero
        super().__init__(shape, left, right, *plus, nonzero=nonzero, is_symmetric=is_symmetric)


class Mirror(Operation):
    """The symmetric matrix that has the operand's upper triangle."""

    def __init__(self, square: Operation) -> None:
        nonzero = None if square.nonzero is None else np.triu(square.nonzero) | np.triu(square.nonzero).T
        super().__init__(square.shape, square, nonzero=nonzero, is_symmetric=True)


class Reduction(Operation):
    """function(function(first row, second row), third row) and so on."""

    def __init__(self, function: Callable[[Value, Value], Value], base: Operation) -> None:
        self.function = function
        super().__init__(base.shape[1:], base)


class Factorization(Operation):
    """L D U without exchanges, as rows: D, then 1/D, then L, and unless the matrix is symmetric the transpose of U."""

    def __init__(self, square: Operation, of_symmetric: bool, may_be_singular: bool) -> None:
        self.of_symmetric, self.may_be_singular, size = of_symmetric, may_be_singular, square.shape[0]
        triangles = [np.tri(size, dtype=bool)] * (2 - of_symmetric)
        nonzero = np.concatenate([np.ones((2, size), bool), *triangles])
        super().__init__(nonzero.shape, square, nonzero=nonzero)


class Cholesky(Operation):
    """The lower factor, with a column of zeros where the matrix is singular. A vector stands for a diagonal."""

    def __init__(self, symmetric: Operation) -> None:
        nonzero = np.tri(symmetric.shape[0], dtype=bool) if symmetric.shape[1:] else symmetric.nonzero
        super().__init__(symmetric.shape, symmetric, nonzero=nonzero)


class Substitution(Operation):
    """The X with L X = right, where L has ones on its diagonal and the first operand's entries below it."""

    def __init__(self, lower: Operation, right: Operation) -> None:
        super().__init__(right.shape, lower, right)


class Elimination(Operation):
    """Gaussian elimination with row exchanges, of an (n, n + k) matrix. A last column holds each step's sign."""

    def __init__(self, augmented: Operation) -> None:
        rows, columns = augmented.shape
        super().__init__((rows, columns + 1), augmented, nonzero=~np.tri(rows, columns + 1, -1, dtype=bool))


class Triangularization(Operation):
    """The lower triangular L with L L^T = A A^T, by modified Gram-Schmidt on the rows of A."""

    def __init__(self, rows: Operation) -> None:
        super().__init__((rows.shape[0],) * 2, rows, nonzero=np.tri(rows.shape[0], dtype=bool))


Body = Callable[..., list[Operation]]


class Lowering(Protocol):
    """What a trace asks of the compiler, which alone chooses between writing an operation out and looping over it."""

    keeps_order: bool  # nothing may be regrouped, since the bits of a truth rest on it

    def note(self, operation: Operation) -> None:
        """That it has been recorded."""

    def entry(self, operation: Operation, *position: Position) -> Value: ...

    def entries(self, operation: Operation) -> Objects: ...

    def store(self, operation: Operation) -> None:
        """Work it out once, since its entries will be read many times."""

    def prefers_loop(self, operations: float) -> bool:
        """Over the rows of an indexed expression that take so many in all."""

    def prefers_loop_of_normals(self, count: int) -> bool: ...

    def mapped(self, body: Body, operands: Sequence[Operation]) -> list[Operation]:
        """The results of `body` on each row of the operands, stacked."""

    def iterated(self, most: int, body: Body, values: Sequence[Operation], trips: float) -> list[Operation]:
        """`body` on its own results, in each lane until the first of them is no longer positive."""
