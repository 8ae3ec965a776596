"""Factors, triangular solves and roots, of plain or traced matrices of any size."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mcfilter.trace import algebra
from mcfilter.trace.array import Array, array_of, is_traced, traced
from mcfilter.trace.control import iterate
from mcfilter.trace.graph import Value
from mcfilter.trace.operations import Cholesky, Diagonal, Factorization, Sparse, Substitution, Take, Triangularization
from mcfilter.trace.types import Floats, Integers, Mask, Matrix, Scalar, Vector

# A pivot below this share of its diagonal entry is rounding error: the matrix is singular there.
SINGULAR = 1e-13
_MOST_ROOT_STEPS = 60
_SERIES_REACH = 1.5e-3  # of the eigenvalues' roots from 1: the series below is then good to rounding


def is_diagonal(matrix: Matrix) -> bool:
    """Whether it is known to be, before anything runs."""
    if is_traced(matrix):
        return isinstance(traced(matrix).operation, Diagonal)
    return np.count_nonzero(matrix) == np.count_nonzero(matrix.diagonal())


def symmetrized(square: Matrix) -> Matrix:
    """The symmetric matrix with this upper triangle. Of a product, only that triangle is then computed."""
    if is_traced(square):
        return array_of(Array(algebra.mirrored(traced(square).operation)))
    return np.triu(square) + np.triu(square, 1).T


def selected(matrix: Matrix, is_kept: Callable[[Integers, Integers], Mask]) -> Matrix:
    """With zeros but at the rows and columns that `is_kept` picks. A large sparse matrix is never formed."""
    if is_traced(matrix) and isinstance(sparse := traced(matrix).operation, Sparse):
        kept = np.flatnonzero(is_kept(sparse.rows, sparse.columns))
        values = Take(sparse.operands[0], kept)
        return array_of(Array(Sparse(sparse.shape, sparse.rows[kept], sparse.columns[kept], values)))
    return np.where(is_kept(*np.indices(matrix.shape)), matrix, 0.0)


def by_row(factors: Vector, rows: Floats) -> Floats:
    return factors[:, None] * rows if rows.ndim == 2 else factors * rows


def substituted(lower: Matrix, right: Floats) -> Floats:
    """The X with L X = right, where L has ones on its diagonal and `lower`'s entries below it."""
    if len(right) != len(lower):
        raise ValueError(f"a matrix of {len(lower)} rows cannot be solved for {len(right)}")
    if is_diagonal(lower):
        return right
    if is_traced(lower, right):
        solved = Substitution(traced(lower).operation, traced(right).reshape(len(right), -1).operation)
        return array_of(Array(solved).reshape(right.shape))
    solution = np.array(right, float)
    for row in range(1, len(lower)):
        solution[row] -= lower[row, :row] @ solution[:row]
    return solution


def solve_lower(lower: Matrix, right: Floats) -> Floats:
    """The X with lower @ X = right. A zero on the diagonal gives a row of zeros."""
    reciprocals = np.where(lower.diagonal(), 1.0 / lower.diagonal(), 0.0)
    return by_row(reciprocals, substituted(lower * reciprocals, right))


def solve_upper(upper: Matrix, right: Floats) -> Floats:
    """The same for an upper triangular matrix."""
    if is_diagonal(upper):
        return solve_lower(upper, right)
    return solve_lower(upper[::-1, ::-1], right[::-1])[::-1]


class Factors(NamedTuple):
    """A matrix as L D U, where L and U have ones on their diagonals. Where it is singular, 1/D is taken as zero."""

    lower: Matrix
    pivots: Vector
    reciprocals: Vector
    upper: Matrix

    def forward(self, right: Floats) -> Floats:
        """L^-1 right: each row less what the rows above it explain."""
        return substituted(self.lower, right)

    def whitened(self, right: Floats) -> Floats:
        """Over the Cholesky factor, for a symmetric matrix."""
        return by_row(np.sqrt(self.reciprocals), self.forward(right))

    def solve(self, right: Floats) -> Floats:
        scaled = by_row(self.reciprocals, self.forward(right))
        return scaled if is_diagonal(self.upper) else substituted(self.upper[::-1, ::-1], scaled[::-1])[::-1]

    def log_determinant(self) -> Scalar:
        return np.log(self.pivots).sum()


def factored(square: Matrix, *, is_symmetric: bool = True, may_be_singular: bool = False) -> Factors:
    """Gaussian elimination without exchanges, which suits a positive definite matrix or one near the identity."""
    size = len(square)
    if is_traced(square) and is_diagonal(square):
        pivots, unit = square.diagonal(), np.diag(np.ones(size, like=square))
        return Factors(unit, pivots, np.where(pivots > 0, 1.0 / pivots, 0.0) if may_be_singular else 1.0 / pivots, unit)
    if is_traced(square):
        rows = Array(Factorization(traced(square).operation, is_symmetric, may_be_singular))
        return Factors(rows[2 : 2 + size], rows[0], rows[1], rows[-size:].T)
    rest, lower, upper, reciprocals = np.array(square, float), np.eye(size), np.eye(size), np.zeros(size)
    for at in range(size):
        later = slice(at + 1, size)
        if may_be_singular and rest[at, at] <= SINGULAR * abs(square[at, at]):
            rest[at, at] = 0.0
        else:
            reciprocals[at] = 1.0 / rest[at, at]
        lower[later, at], upper[at, later] = rest[later, at] * reciprocals[at], rest[at, later] * reciprocals[at]
        rest[later, later] -= np.outer(lower[later, at], rest[at, later])
    return Factors(lower, rest.diagonal(), reciprocals, upper)


def cholesky(symmetric: Matrix) -> Matrix:
    """The lower factor, with a column of zeros wherever the matrix is singular."""
    symmetric = array_of(symmetric)
    if not is_traced(symmetric):
        factors = factored(symmetric, may_be_singular=True)
        return factors.lower * np.sqrt(factors.pivots)
    if is_diagonal(symmetric):
        return np.diag(array_of(Array(Cholesky(traced(symmetric.diagonal()).operation))))
    return array_of(Array(Cholesky(traced(symmetric).operation)))


def triangularized(columns: Matrix) -> Matrix:
    """The lower triangular L with L L^T = columns columns^T, by Gram-Schmidt on the rows, which squares nothing."""
    if is_traced(columns):
        return array_of(Array(Triangularization(traced(columns).operation)))
    rows, lower = np.array(columns, float), np.zeros((len(columns),) * 2)
    for at, row in enumerate(rows):
        lower[at, at] = length = np.linalg.norm(row)
        direction = row / length if length else row
        lower[at + 1 :, at] = rows[at + 1 :] @ direction
        rows[at + 1 :] -= np.outer(lower[at + 1 :, at], direction)
    return lower


def inverse_root(surplus: Matrix) -> Matrix:
    """(I + surplus)^(-1/2), for a positive semidefinite surplus; NaN where the residual shows that it was not found.

    Newton and Schulz's iteration keeps M = Z^T (I + surplus) Z, and moves M to I. Each step is scaled for the least
    eigenvalue that can be left (Chen and Chow, 2014). The binomial series of M^(-1/2) ends it. Every M and every
    factor is a polynomial in the M before, so their products are symmetric and cost half.
    """
    if len(surplus) == 1:
        return 1.0 / np.sqrt(1.0 + surplus)
    unit, top = np.eye(len(surplus)), 1.0 + np.sqrt((surplus * surplus).sum(axis=0).sum())

    def improved(M: Matrix, least: Scalar) -> tuple[Matrix, Matrix, Scalar]:
        """The factor, the next M, and the least root of its eigenvalues."""
        stretch = np.sqrt(3.0 / (1.0 + least + least * least))
        keep, bend = 1.5 * stretch, -0.5 * stretch**3
        factor = M * bend + unit * keep
        return factor, symmetrized(factor @ symmetrized(factor @ M)), least * (keep + bend * least * least)

    def step(Z: Matrix, M: Matrix, least: Scalar) -> tuple[Value, ...]:
        factor, M, least = improved(M, least)
        return least < 1 - _SERIES_REACH, Z @ factor, M, least

    first = improved((surplus + unit) * (1.0 / top), 1.0 / np.sqrt(top))
    _, Z, M, least = iterate(step, first, most=_MOST_ROOT_STEPS, start=first[2] < 1 - _SERIES_REACH, trips=1.5)
    middle = 0.5 + 0.5 * least * least
    E = unit - M * (1.0 / middle)
    square = symmetrized(E @ E)
    series = symmetrized(unit + E * 0.5 + square @ (unit * (3 / 8) + E * (5 / 16) + square * (35 / 128)))
    is_found = np.trace(square) <= len(surplus) * (2 * _SERIES_REACH) ** 2
    return Z @ (series * np.where(is_found, 1.0 / np.sqrt(top * middle), np.nan))
