"""Each operation as straight code on scalars, in which known zeros and mirrored entries vanish."""

from functools import reduce
from itertools import zip_longest

import numpy as np

from mcfilter.compiler.eliminations import Grid, eliminate, triangularize
from mcfilter.compiler.forms import Form
from mcfilter.trace import operations as ops
from mcfilter.trace.array import objects
from mcfilter.trace.elementary import sqrt
from mcfilter.trace.graph import Value, if_at_most, is_zero
from mcfilter.trace.linalg import SINGULAR
from mcfilter.trace.types import Objects

_SIDE_BY_SIDE = 10  # sums that advance together, so that none waits on its last addition


def written_out(operation: ops.Operation, *operands: Objects) -> Form:
    first = operands[0]
    match operation:
        case ops.Elementwise():
            cells = zip(*(np.broadcast_to(each, operation.shape).flat for each in operands), strict=True)
            return objects(operation.function(*cell) for cell in cells).reshape(operation.shape)
        case ops.View():
            return first.ravel()[operation.places().ravel()].reshape(operation.shape)
        case ops.Take():
            return first[operation.rows]
        case ops.Row():
            return first[operation.position, ...]  # type: ignore[index]
        case ops.Concatenation():
            return np.concatenate(operands)
        case ops.Put():
            result = first.copy()
            result.flat[operation.places] = operands[1]
            return result
        case ops.Diagonal():
            return np.diag(first)
        case ops.Sparse():
            result = np.zeros(operation.shape, object)
            np.add.at(result, (operation.rows, operation.columns), first)
            return result
        case ops.Mirror():
            return first
        case ops.Reduction():
            columns = first.reshape(len(first), -1).T
            return objects(reduce(operation.function, column) for column in columns).reshape(operation.shape)
        case ops.Product():
            return _product(operation, *operands)
        case ops.Factorization():
            return _factored(operation, first)
        case ops.Cholesky():
            return _cholesky(first) if first.ndim == 2 else objects(each * _inverse_root(each, each) for each in first)
        case ops.Substitution():
            result = operands[1].copy()
            for row, column in zip(*np.tril_indices(len(first), -1), strict=True):
                result[row] = _less_multiple(result[row], first[row, column], result[column])
            return result
        case ops.Elimination():
            eliminate(rows := Grid(np.concatenate([first, np.ones((len(first), 1), object)], axis=1)))
            return rows.form()
    triangularize(Grid(first), lower := Grid(np.zeros(operation.shape, object)))
    return lower.form()


def _less_multiple(row: Objects, factor: Value, other: Objects) -> Objects:
    return row if is_zero(factor) else objects(own - factor * its for own, its in zip(row, other, strict=True))


def _product(product: ops.Product, left: Objects, right: Objects, plus: Objects | None = None) -> Objects:
    result = np.zeros(product.shape, object) if plus is None else plus.copy()
    rows = [[(k, weight) for k, weight in enumerate(row) if not is_zero(weight)] for row in left]
    cells = [cell for cell in np.ndindex(*product.shape) if cell[0] <= cell[1] or not product.is_symmetric]
    for first in range(0, len(cells), _SIDE_BY_SIDE):
        group = cells[first : first + _SIDE_BY_SIDE]
        terms = ([(right[k, column], weight) for k, weight in rows[row]] for row, column in group)
        for pairs in zip_longest(*terms, fillvalue=(0, 0)):
            for cell, (value, weight) in zip(group, pairs, strict=True):
                result[cell] = result[cell] + value * weight
    return result


def pivot_reciprocal(may_be_singular: bool, pivot: Value, entry: Value) -> Value:
    reciprocal = np.inf if is_zero(pivot) else 1.0 / pivot
    return if_at_most(pivot, SINGULAR * abs(entry), 0.0, reciprocal) if may_be_singular else reciprocal


def _factored(factorization: ops.Factorization, square: Objects) -> Objects:
    size, is_symmetric = len(square), factorization.of_symmetric
    rest, lower, upper = square.copy(), np.eye(size, dtype=object), np.eye(size, dtype=object)
    diagonals = np.zeros((2, size), object)
    for at in range(size):
        reciprocal = pivot_reciprocal(factorization.may_be_singular, rest[at, at], square[at, at])
        diagonals[:, at] = rest[at, at], reciprocal
        for row in range(at + 1, size):
            upper[at, row] = rest[at, row] * reciprocal
            lower[row, at] = upper[at, row] if is_symmetric else rest[row, at] * reciprocal
            later = slice(row if is_symmetric else at + 1, size)
            rest[row, later] = _less_multiple(rest[row, later], lower[row, at], rest[at, later])
    return np.concatenate([diagonals, lower] if is_symmetric else [diagonals, lower, upper.T])


def _inverse_root(pivot: Value, entry: Value) -> Value:
    floor = SINGULAR * abs(entry)
    return if_at_most(pivot, floor, 0.0, 1.0 / sqrt(if_at_most(pivot, floor, 1.0, pivot)))


def _cholesky(symmetric: Objects) -> Objects:
    """Each seed's truth rests on this order of operations."""
    size = len(symmetric)
    rest, factor = symmetric.copy(), np.zeros((size, size), object)
    for at in range(size):
        scale = _inverse_root(rest[at, at], symmetric[at, at])
        factor[at:, at] = objects(entry * scale for entry in rest[at, at:])
        for row in (row for row in range(at + 1, size) if not is_zero(factor[row, at])):
            rest[row, row:] = objects(rest[row, k] + -factor[row, at] * factor[k, at] for k in range(row, size))
    return factor
