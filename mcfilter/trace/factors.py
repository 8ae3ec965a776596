"""Factors and roots of matrices at any size."""

import math
from typing import NamedTuple

import numpy as np

from mcfilter.trace.arrays import Diagonal, as_array, elementwise, filled, in_memory, put
from mcfilter.trace.elementary import log, sqrt
from mcfilter.trace.graph import Scalar, if_at_most, if_less, where
from mcfilter.trace.loops import Memory, Position, as_real, looked_up, repeat
from mcfilter.trace.matrices import (
    Matrix,
    Vector,
    dense,
    identity,
    identity_like,
    is_looped,
    plus_outer,
    product,
    zeros,
)
from mcfilter.trace.rows import column_sums, iterate
from mcfilter.trace.tiles import strip, substituted, tile_starts, tile_sums

# A pivot below this share of its diagonal entry is rounding error: the matrix is singular there.
SINGULAR = 1e-13
_MOST_ROOT_STEPS = 60
_ROOT_RESIDUAL = 1e-6


def _by_row(values: Vector, right: Matrix) -> Matrix:
    return values[:, None] * right if len(right.shape) == 2 else values * right


def _substituted(lower: Matrix, right: Matrix) -> Matrix:
    if isinstance(lower, Diagonal):
        return right
    if is_looped(lower, right):
        right = as_array(right)
        solved = substituted(as_array(lower), right if right.ndim == 2 else right[:, None])
        return solved if right.ndim == 2 else solved[:, 0]
    result = right.astype(object)
    for row, column in zip(*np.tril_indices(len(lower), -1), strict=True):
        result[row] = result[row] - lower[row, column] * result[column]
    return result


class Factors(NamedTuple):
    """A matrix as L D U, where L and U have ones on their diagonals. Where it is singular, 1/D is taken as zero."""

    lower: Matrix
    pivots: Vector
    reciprocals: Vector
    upper: Matrix

    def forward(self, right: Matrix) -> Matrix:
        """L^-1 right: each row less what the rows above it explain."""
        return _substituted(self.lower, right)

    def whitened(self, right: Matrix) -> Matrix:
        """Over the Cholesky factor, for a symmetric matrix."""
        return _by_row(elementwise(sqrt, self.reciprocals), self.forward(right))

    def solve(self, right: Matrix) -> Matrix:
        scaled = _by_row(self.reciprocals, self.forward(right))
        if isinstance(self.upper, Diagonal):
            return scaled
        return _substituted(self.upper[::-1, ::-1], scaled[::-1])[::-1]

    def log_determinant(self) -> Scalar:
        return column_sums(elementwise(log, self.pivots))


def factored(square: Matrix, *, is_symmetric: bool = True, may_be_singular: bool = False) -> Factors:
    """Gaussian elimination, in the given order: lanes cannot each exchange rows of their own."""

    def reciprocal(pivot: Scalar, entry: Scalar) -> Scalar:
        return if_at_most(pivot, SINGULAR * abs(entry), 0.0, 1.0 / _nonzero(pivot)) if may_be_singular else 1.0 / pivot

    square = dense(square)
    if isinstance(square, Diagonal):
        unit, entries = identity_like(square), square.entries
        return Factors(unit, entries, elementwise(reciprocal, entries, entries).stored(), unit)
    size = len(square)
    if not is_looped(square):
        rest, lower, upper = square.astype(object), identity(size), identity(size)
        pivots, reciprocals = zeros(size), zeros(size)
        for at in range(size):
            later = slice(at + 1, size)
            pivots[at], reciprocals[at] = rest[at, at], reciprocal(rest[at, at], square[at, at])
            lower[later, at], upper[at, later] = rest[later, at] * reciprocals[at], rest[at, later] * reciprocals[at]
            if is_symmetric:
                rest[later, later] = plus_outer(rest[later, later], -lower[later, at], rest[at, later])
            else:
                rest[later, later] = rest[later, later] - lower[later, at, None] * rest[at, later]
        return Factors(lower, pivots, reciprocals, upper)

    # L and the transpose of U, a column at a time, from the columns to its left.
    square, tall = square.stored(), strip(size)
    tops = tile_starts(size, tall)
    sides = [(Memory.of_size(size * size), source) for source in ((square,) if is_symmetric else (square, square.T))]
    diagonals, weights = Memory.of_size(2 * size), Memory.of_size(size)
    for memory, _ in sides:
        put(memory, 0, filled((size, size), 0.0))

    def column(at: Position, own: int) -> None:
        memory, source = sides[own]
        known, other = in_memory(memory, (size, size)), in_memory(sides[-1 - own][0], (size, size))
        held = diagonals.reader()
        repeat(at, lambda k: weights.put(k, -other.at(at, k) * held(k)), trips=size / 2)
        weight = weights.reader()

        def remainders(rows: list[Position]) -> list[Scalar]:
            start = [source.at(row, at) for row in rows]
            return tile_sums(
                at, start, lambda k: (known.at(row, k) for row in rows), lambda k: [weight(k)], trips=size / 2
            )

        pivot = remainders([at])[0]
        scale = reciprocal(pivot, source.at(at, at))
        diagonals.put(at, where(abs(scale), pivot) if may_be_singular else pivot)
        diagonals.put(size + at, scale)

        def tile(number: Position) -> None:
            rows = [looked_up(tops, number) + offset for offset in range(tall)]
            for row, value in zip(rows, remainders(rows), strict=True):
                below = as_real(row - at)
                memory.put(row * size + at, where(below, value * scale, if_less(below, 0.0, 0.0, 1.0)))

        repeat(len(tops), tile, first=looked_up(np.arange(size) // tall, at), trips=len(tops) / 2)

    def columns(at: Position) -> None:
        for own in range(len(sides)):
            column(at, own)

    repeat(size, columns)
    both = in_memory(diagonals, (2, size))
    return Factors(in_memory(sides[0][0], (size, size)), both[0], both[1], in_memory(sides[-1][0], (size, size)).T)


def _nonzero(value: Scalar) -> Scalar:
    """A known zero is never divided by, since Python would raise where the kernel would choose the other side."""
    return 1.0 if value == 0 else value


def cholesky(symmetric: Matrix) -> Matrix:
    """The lower factor, with a column of zeros wherever the matrix is singular."""
    if is_looped(symmetric):
        factors = factored(symmetric, may_be_singular=True)
        roots = elementwise(sqrt, factors.pivots)
        return Diagonal(roots) if isinstance(symmetric, Diagonal) else factors.lower * roots
    # Each seed's truth rests on this order of operations.
    size = len(symmetric)
    rest, factor = symmetric.astype(object), zeros(size, size)
    for column in range(size):
        pivot, floor = rest[column, column], SINGULAR * abs(symmetric[column, column])
        scale = if_at_most(pivot, floor, 0.0, 1.0 / sqrt(if_at_most(pivot, floor, 1.0, pivot)))
        factor[column:, column] = rest[column:, column] * scale
        rest = plus_outer(rest, -factor[:, column], factor[:, column])
    return factor


def over_root(root: Matrix, right: Matrix) -> Matrix:
    """The X for which root.T @ X = right, for a lower triangular root. A zero on its diagonal gives a row of zeros."""
    reciprocals = elementwise(lambda entry: where(abs(entry), 1.0 / _nonzero(entry)), root.diagonal())
    unit = (root * reciprocals).T
    return _substituted(unit[::-1, ::-1], _by_row(reciprocals, right)[::-1])[::-1]


def triangular(columns: Matrix) -> Matrix:
    """The lower triangular L with L L^T = columns columns^T, by Gram-Schmidt on the rows, which squares nothing."""
    rows, lower = list(columns), zeros(len(columns), len(columns))
    for at in range(len(rows)):
        lower[at, at] = length = sqrt(rows[at] @ rows[at])
        direction = rows[at] * where(length, 1.0 / _nonzero(length))
        for later in range(at + 1, len(rows)):
            lower[later, at] = rows[later] @ direction
            rows[later] = rows[later] - direction * lower[later, at]
    return lower


def inverse_root(surplus: Matrix) -> Matrix:
    """(I + surplus)^(-1/2) for a positive semidefinite surplus; NaN where the residual shows that it was not found.

    The coupled Newton-Schulz iteration, in which each step is scaled for the least eigenvalue that can be left.
    """
    unit = identity_like(surplus)
    if len(surplus) == 1:
        return elementwise(lambda value: 1.0 / sqrt(1.0 + value), surplus)
    top = 1.0 + sqrt(column_sums(column_sums(surplus * surplus)))

    def step(root: Matrix, inverse: Matrix, least: Scalar) -> tuple[Scalar, Matrix, Matrix, Scalar]:
        stretch = sqrt(3.0 / (1.0 + least + least * least))
        keep, bend = 1.5 * stretch, -0.5 * stretch**3
        factor = product(inverse, root) * bend + unit * keep
        least = least * (keep + bend * least * least)
        return if_less(least, 1 - 1e-14, 1.0, 0.0), product(root, factor), product(factor, inverse), least

    start = ((surplus + unit) * (1.0 / top), unit, 1.0 / sqrt(top))
    _, root, inverse, _ = iterate(_MOST_ROOT_STEPS, step, start, trips=6)
    residual = abs(column_sums(column_sums(root * inverse.T)) - len(surplus))
    return inverse * if_less(residual, _ROOT_RESIDUAL, 1.0 / sqrt(top), math.nan)
