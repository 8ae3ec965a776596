"""Products of matrices at any size.

On NumPy arrays of scalars they are written out, skipping structural zeros and mirrored entries. Where an operand is an
Array, they are loops.
"""

from collections.abc import Iterable
from itertools import zip_longest
from typing import Any, TypeAlias

import numpy as np

from mcfilter.trace.arrays import Array, Diagonal, as_array, filled
from mcfilter.trace.graph import Scalar
from mcfilter.trace.tiles import Sparse, dense_product

Vector: TypeAlias = Any  # a NumPy array of scalars, or an Array
Matrix: TypeAlias = Any  # the same; a left factor may also be Sparse
_SIDE_BY_SIDE = 10
_DENSE = 0.5  # the share of nonzeros above which tiles beat looking each entry up


def vector(entries: Iterable[Scalar]) -> Vector:
    return np.fromiter(entries, dtype=object)


def matrix(rows: Iterable[Iterable[Scalar]]) -> Matrix:
    return np.stack([vector(row) for row in rows])


def zeros(*shape: int) -> Matrix:
    return np.zeros(shape, dtype=object)


def identity(size: int) -> Matrix:
    return np.eye(size, dtype=object)


def is_looped(*operands: Any) -> bool:
    return any(isinstance(operand, Array | Sparse) for operand in operands)


def zeros_like(value: Any) -> Any:
    return filled(value.shape, 0.0) if is_looped(value) else zeros(*value.shape)


def diagonal(entries: Vector) -> Matrix:
    return Diagonal(entries) if is_looped(entries) else np.diag(entries)


def identity_like(square: Matrix) -> Matrix:
    size = square.shape[0]
    return Diagonal(filled((size,), 1.0)) if is_looped(square) else identity(size)


def dense(value: Matrix) -> Matrix:
    return value.dense() if isinstance(value, Sparse) else value


def triangle(symmetric: Matrix) -> Vector:
    """The upper triangle, row by row."""
    return symmetric[np.triu_indices(len(symmetric))]


def from_triangle(entries: Iterable[Scalar], size: int) -> Matrix:
    result = zeros(size, size)
    rows, columns = np.triu_indices(size)
    result[rows, columns] = result[columns, rows] = vector(entries)
    return result


def symmetrized(square: Matrix) -> Matrix:
    """A matrix that is symmetric but for rounding, made exactly so."""
    return (square + square.T) * 0.5 if is_looped(square) else from_triangle(triangle(square), len(square))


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


def _combination(weights: list[tuple[int, Scalar]], rows: Matrix, start: Vector) -> Vector:
    return _sums_of_products(start, [[(column[index], weight) for index, weight in weights] for column in rows.T])


def product(left: Matrix, right: Matrix, plus: Matrix | None = None, *, is_symmetric: bool = False) -> Matrix:
    """left @ right + plus, at a cost that follows the nonzeros of `left`. Either factor may be a vector."""
    if len(right.shape) == 1:
        column = product(left, right[:, None], None if plus is None else plus[:, None])
        return column[0] if len(left.shape) == 1 else column[:, 0]
    if len(left.shape) == 1:
        return product(left[None], right, None if plus is None else plus[None])[0]
    if is_looped(left, right, plus):
        return _looped_product(left, right, None if plus is None else as_array(plus), is_symmetric)
    result = zeros(len(left), right.shape[1]) if plus is None else plus.astype(object)
    for row, weights in enumerate(map(_nonzeros, left)):
        first = row * is_symmetric
        result[row, first:] = _combination(weights, right[:, first:], result[row, first:])
    return symmetrized(result) if is_symmetric else result


def _looped_product(left: Matrix, right: Matrix, plus: Array | None, is_symmetric: bool) -> Matrix:
    shape = (left.shape[0], right.shape[1])
    if 0 in (*shape, right.shape[0]):
        return filled(shape, 0.0) if plus is None else plus
    if isinstance(left, Diagonal) or (isinstance(right, Diagonal) and not isinstance(left, Sparse)):
        scaled = left.entries[:, None] * right if isinstance(left, Diagonal) else left * right.entries
        return scaled if plus is None else scaled + plus
    if isinstance(left, np.ndarray) and np.mean(left != 0) < _DENSE:
        left = Sparse.of(left)
    if isinstance(left, Sparse):
        result = left.times(as_array(right), plus)
        return symmetrized(result) if is_symmetric else result
    return dense_product(as_array(left), as_array(right), plus, is_symmetric)


def sandwich(outer: Matrix, inner: Matrix, plus: Matrix | None = None) -> Matrix:
    """outer @ inner @ outer.T + plus, for symmetric `inner` and `plus`."""
    if is_looped(outer, inner, plus):
        return product(outer, product(outer, as_array(inner)).T, plus, is_symmetric=True)
    sparse = [_nonzeros(row) for row in outer]
    result = zeros(len(outer), len(outer)) if plus is None else plus.astype(object)
    for row, weights in enumerate(sparse):
        half = _combination(weights, inner, zeros(len(inner)))
        terms = [[(half[index], weight) for index, weight in later] for later in sparse[row:]]
        result[row, row:] = result[row:, row] = _sums_of_products(result[row, row:], terms)
    return result


def plus_outer(symmetric: Matrix, left: Vector, right: Vector) -> Matrix:
    """symmetric + left right^T, where the two vectors are parallel."""
    if is_looped(symmetric, left, right):
        return product(as_array(left)[:, None], as_array(right)[None], symmetric, is_symmetric=True)
    rows, columns = np.triu_indices(len(left))
    return from_triangle(symmetric[rows, columns] + left[rows] * right[columns], len(left))


def gram(columns: Matrix, plus: Matrix | None = None) -> Matrix:
    """columns @ columns.T + plus."""
    if isinstance(columns, Diagonal):
        squares = Diagonal(columns.entries * columns.entries)
        return squares if plus is None else squares + plus
    return product(columns, columns.T, plus, is_symmetric=True)
