"""Small linear algebra on NumPy object arrays of scalars, which skips structural zeros and mirrored entries."""

from collections.abc import Iterable
from itertools import zip_longest
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mcfilter.trace.elementary import sqrt
from mcfilter.trace.graph import Scalar, if_at_most

Vector = NDArray[Any]
Matrix = NDArray[Any]
# A pivot below this share of its diagonal entry is rounding error: the matrix is singular there.
SINGULAR = 1e-13
_SIDE_BY_SIDE = 10


def vector(entries: Iterable[Scalar]) -> Vector:
    return np.fromiter(entries, dtype=object)


def matrix(rows: Iterable[Iterable[Scalar]]) -> Matrix:
    return np.stack([vector(row) for row in rows])


def zeros(*shape: int) -> Matrix:
    return np.zeros(shape, dtype=object)


def identity(size: int) -> Matrix:
    return np.eye(size, dtype=object)


def triangle(symmetric: Matrix) -> Vector:
    """The upper triangle, row by row."""
    return symmetric[np.triu_indices(len(symmetric))]


def from_triangle(entries: Iterable[Scalar], size: int) -> Matrix:
    result = zeros(size, size)
    rows, columns = np.triu_indices(size)
    result[rows, columns] = result[columns, rows] = vector(entries)
    return result


def _nonzeros(row: Vector) -> list[tuple[int, Scalar]]:
    return [(column, value) for column, value in enumerate(row) if value != 0]


def _sums_of_products(starts: Vector, terms: list[list[tuple[Scalar, Scalar]]]) -> Vector:
    """Each start plus its own products. A few sums advance together, so that none waits on its last addition."""
    sums = list(starts)
    for first in range(0, len(sums), _SIDE_BY_SIDE):
        for pairs in zip_longest(*terms[first : first + _SIDE_BY_SIDE], fillvalue=(0, 0)):
            for index, (value, weight) in enumerate(pairs, first):
                sums[index] = sums[index] + value * weight
    return vector(sums)


def _combination(weights: list[tuple[int, Scalar]], rows: Matrix) -> Vector:
    terms = [[(column[index], weight) for index, weight in weights] for column in rows.T]
    return _sums_of_products(zeros(len(terms)), terms)


def product(left: Matrix, right: Matrix) -> Matrix:
    """left @ right, at a cost that follows the nonzeros of `left`."""
    return np.stack([_combination(_nonzeros(row), right) for row in left])


def sandwich(outer: Matrix, inner: Matrix, plus: Matrix | None = None) -> Matrix:
    """outer @ inner @ outer.T + plus, for symmetric `inner` and `plus`."""
    sparse = [_nonzeros(row) for row in outer]
    result = zeros(len(outer), len(outer)) if plus is None else plus.astype(object)
    for row, weights in enumerate(sparse):
        half = _combination(weights, inner)
        terms = [[(half[index], weight) for index, weight in later] for later in sparse[row:]]
        result[row, row:] = result[row:, row] = _sums_of_products(result[row, row:], terms)
    return result


def plus_outer(symmetric: Matrix, left: Vector, right: Vector) -> Matrix:
    """symmetric + left right^T, where the two vectors are parallel."""
    rows, columns = np.triu_indices(len(left))
    return from_triangle(symmetric[rows, columns] + left[rows] * right[columns], len(left))


def gram(columns: Matrix, plus: Matrix | None = None) -> Matrix:
    """columns @ columns.T + plus."""
    result = zeros(len(columns), len(columns)) if plus is None else plus
    for column in columns.T:
        result = plus_outer(result, column, column)
    return result


def cholesky(symmetric: Matrix) -> Matrix:
    """The lower factor, with a column of zeros wherever the matrix is singular."""
    size = len(symmetric)
    rest, factor = symmetric.astype(object), zeros(size, size)
    for column in range(size):
        pivot, floor = rest[column, column], SINGULAR * abs(symmetric[column, column])
        scale = if_at_most(pivot, floor, 0.0, 1.0 / sqrt(if_at_most(pivot, floor, 1.0, pivot)))
        factor[column:, column] = rest[column:, column] * scale
        rest = plus_outer(rest, -factor[:, column], factor[:, column])
    return factor
