"""np.matmul, np.einsum and np.linalg on traced arrays."""

import math
import string
from collections.abc import Callable
from functools import reduce, wraps

import numpy as np

from mcfilter.errors import Untraceable
from mcfilter.trace import algebra, linalg
from mcfilter.trace.array import Array, traced
from mcfilter.trace.control import iterate, map_rows
from mcfilter.trace.graph import Value
from mcfilter.trace.operations import Elimination

_SVD_ORDERS = (2, -2, "nuc")


def _over_stacks(function: Callable[..., Value]) -> Callable[..., Value]:
    """A function of matrices, over any axes before their last two."""

    @wraps(function)
    def stacked(*matrices: Value) -> Value:
        arrays = list(map(traced, matrices))
        if not (leading := np.broadcast_shapes(*(array.shape[:-2] for array in arrays))):
            return function(*arrays)
        return map_rows(stacked, *(np.broadcast_to(array, leading + array.shape[-2:]) for array in arrays))

    return stacked


@_over_stacks
def _product(left: Array, right: Array) -> Array:
    if left.shape[1] != right.shape[0]:
        raise ValueError(f"matmul: the shapes {left.shape} and {right.shape} do not fit")
    return Array(algebra.product(left.operation, right.operation))


def matmul(left: Value, right: Value) -> Value:
    left, right = traced(left), traced(right)
    result = _product(left[None] if left.ndim == 1 else left, right[:, None] if right.ndim == 1 else right)
    return result[(..., 0 if left.ndim == 1 else slice(None), 0 if right.ndim == 1 else slice(None))][()]


def dot(left: Value, right: Value) -> Value:
    if 0 in (np.ndim(left), np.ndim(right)):
        return np.multiply(left, right)
    return matmul(left, right) if np.ndim(right) <= 2 else tensordot(left, right, (-1, -2))


def outer(left: Value, right: Value) -> Array:
    return matmul(traced(left).reshape(-1, 1), traced(right).reshape(-1, 1).T)


def tensordot(left: Value, right: Value, axes: Value = 2) -> Value:
    ours, theirs = list(string.ascii_lowercase[: np.ndim(left)]), list(string.ascii_uppercase[: np.ndim(right)])
    pairs = (range(-axes, 0), range(axes)) if np.ndim(axes) == 0 else map(np.atleast_1d, axes)
    for own, other in zip(*pairs, strict=True):
        theirs[other] = ours[own]
    kept = [letter for letter in ours + theirs if (ours + theirs).count(letter) == 1]
    return einsum(f"{''.join(ours)},{''.join(theirs)}->{''.join(kept)}", left, right)


def einsum(subscripts: str, *operands: Value, optimize: object = None) -> Value:
    """Pair by pair from the left, each as a stack of matrix products."""
    if not isinstance(subscripts, str):
        raise Untraceable('np.einsum is traced with its subscripts as one string, such as "ij,jk->ik"')
    inputs, has_arrow, output = subscripts.replace(" ", "").partition("->")
    terms, dots = [], ""
    for letters, array in zip(inputs.split(","), map(traced, operands), strict=True):
        unnamed = string.digits[: array.ndim - len(letters.replace("...", ""))][::-1]
        terms.append(_without_repeats(letters.replace("...", unnamed), array))
        dots = max(dots, unnamed, key=len)
    once = "".join(sorted(letter for letter in inputs if letter.isalpha() and inputs.count(letter) == 1))
    output = output.replace("...", dots) if has_arrow else dots + once
    while len(terms) > 1:
        terms[:2] = [_contracted(*terms[0], *terms[1], output + "".join(letters for letters, _ in terms[2:]))]
    letters, array = _summed_to(*terms[0], output)
    return array.transpose([letters.index(letter) for letter in output])[()]


def _without_repeats(letters: str, array: Array) -> tuple[str, Array]:
    for letter in letters:
        if letters.count(letter) > 1:
            first, last = letters.index(letter), letters.rindex(letter)
            rest = letters[:first] + letters[first + 1 : last] + letters[last + 1 :]
            return _without_repeats(rest + letter, np.diagonal(array, 0, first, last))
    return letters, array


def _summed_to(letters: str, array: Array, needed: str) -> tuple[str, Array]:
    axes = tuple(axis for axis, letter in enumerate(letters) if letter not in needed)
    return "".join(letter for letter in letters if letter in needed), traced(array.sum(axis=axes)) if axes else array


def _contracted(ours: str, left: Array, theirs: str, right: Array, needed: str) -> tuple[str, Array]:
    (ours, left), (theirs, right) = _summed_to(ours, left, needed + theirs), _summed_to(theirs, right, needed + ours)
    lengths = [*zip(ours, left.shape, strict=True), *zip(theirs, right.shape, strict=True)]
    sizes = {letter: max(size for own, size in lengths if own == letter) for letter, _ in lengths}
    batch, inner = ("".join(each for each in ours if each in theirs and (each in needed) == kept) for kept in (1, 0))
    rows, columns = ("".join(each for each in own if each not in batch + inner) for own in (ours, theirs))

    def grouped(letters: str, array: Array, *groups: str) -> Array:
        whole = np.broadcast_to(array, [sizes[letter] for letter in letters])
        turned = whole.transpose([letters.index(letter) for letter in "".join(groups)])
        return turned.reshape([math.prod(map(sizes.__getitem__, group)) for group in groups][not batch :])

    result = _product(grouped(ours, left, batch, rows, inner), grouped(theirs, right, batch, inner, columns))
    return batch + rows + columns, result.reshape([sizes[letter] for letter in batch + rows + columns])


def _eliminated(square: Array, right: Array) -> tuple[Array, Array, Array]:
    """The upper triangle that row exchanges and elimination leave, the right side with it, and the exchanges' signs."""
    if square.shape[0] != square.shape[1]:
        raise np.linalg.LinAlgError("Last 2 dimensions of the array must be square")
    rows = Array(Elimination(np.concatenate([square, right], axis=1).operation))  # type: ignore[attr-defined]
    return rows[:, : len(square)], rows[:, len(square) : -1], rows[:, -1]


@_over_stacks
def _solve(square: Array, right: Array) -> Array:
    """Where NumPy would raise for a singular matrix, this gives NaN, and the realization counts as diverged."""
    upper = square
    if not linalg.is_diagonal(square):
        upper, right, _ = _eliminated(square, right)
    return linalg.solve_upper(upper, right) * np.where(np.all(upper.diagonal()), 1.0, np.nan)


def solve(square: Value, right: Value) -> Array:
    return _solve(square, traced(right)[:, None])[..., 0] if np.ndim(right) == 1 else _solve(square, right)


def inv(square: Array) -> Array:
    return _solve(square, np.eye(square.shape[-1]))


@_over_stacks
def _signed_pivots(square: Array) -> Array:
    upper, _, signs = _eliminated(square, square[:, :0])
    return upper.diagonal() * signs


def det(square: Array) -> Value:
    return _signed_pivots(square).prod(axis=-1)


def slogdet(square: Array) -> tuple[Value, Value]:
    pivots = _signed_pivots(square)
    return np.linalg.slogdet(np.eye(1))._make([np.sign(pivots).prod(axis=-1), np.log(abs(pivots)).sum(axis=-1)])  # type: ignore[call-arg]


def cholesky(square: Array, *, upper: bool = False) -> Array:
    """Where NumPy would raise, since the matrix is not positive definite, this gives NaN."""

    @_over_stacks
    def lower_factor(matrix: Array) -> Array:
        factor = linalg.cholesky(linalg.symmetrized(matrix if upper else matrix.T))
        return factor * np.where(np.all(factor.diagonal() > 0), 1.0, np.nan)

    return lower_factor(square).mT if upper else lower_factor(square)


def qr(matrix: Array, mode: str = "reduced") -> Value:
    """By Householder's reflections, with LAPACK's signs. They are applied in a loop, one column at a time."""
    if matrix.ndim != 2 or mode not in ("reduced", "complete", "r"):
        raise Untraceable("np.linalg.qr is traced for one matrix, in the modes 'reduced', 'complete' and 'r'")
    (rows, columns), count = matrix.shape, min(matrix.shape)
    numbers = np.arange(float(rows))

    def reflect(at: Value, joint: Array) -> tuple[Value, ...]:
        column = joint[:, :count].T[at]
        below, head = np.where(numbers > at, column, 0.0), column[at]
        length = np.sqrt(head * head + below @ below)
        normal = below + np.where(numbers == at, head + np.copysign(length, head), 0.0)
        scale = np.where(below @ below > 0, 2.0 / (normal @ normal), 0.0)
        return 1.0, at + 1.0, joint - outer(normal * scale, normal @ joint)

    start = matrix if mode == "r" else np.concatenate([matrix, np.eye(rows)], axis=1)
    joint, kept = iterate(reflect, [0.0, start], most=count, trips=count)[2], rows if mode == "complete" else count
    R = np.triu(joint[:kept, :columns])
    return R if mode == "r" else np.linalg.qr(np.eye(1))._make([joint[:kept, columns:].T, R])  # type: ignore[call-arg]


def norm(array: Array, ord: Value = None, axis: Value = None, keepdims: bool = False) -> Value:
    options = {"axis": axis, "keepdims": keepdims}
    is_matrix = np.size(axis) == 2 or (axis is None and array.ndim == 2)
    if ord in (None, "fro") or (ord == 2 and not is_matrix):
        return np.sqrt(np.sum(array * array, **options))
    if is_matrix:
        if ord in _SVD_ORDERS or array.ndim != 2 or keepdims:
            raise Untraceable("of matrix norms, Frobenius's and those of order 1 and inf are traced")
        sums = abs(array).sum(axis=int(abs(ord) != 1))
        return sums.max() if ord > 0 else sums.min()
    if abs(ord) == np.inf:
        return (np.max if ord > 0 else np.min)(abs(array), **options)
    return np.sum(abs(array) ** ord, **options) ** (1 / ord) if ord else np.sum(array != 0, **options)


def matrix_power(square: Array, exponent: int) -> Array:
    if abs(exponent) < 2:
        return traced(np.eye(len(square))) if not exponent else square.copy() if exponent > 0 else inv(square)
    half = matrix_power(square, int(exponent / 2))
    return half @ half @ matrix_power(square, exponent - 2 * int(exponent / 2))


FUNCTIONS: dict[Callable[..., object], Callable[..., Value]] = {
    np.dot: dot,
    np.vdot: lambda left, right: matmul(np.ravel(left), np.ravel(right)),
    np.inner: lambda left, right: tensordot(left, right, (-1, -1)),
    np.outer: outer,
    np.tensordot: tensordot,
    np.einsum: einsum,
    np.linalg.solve: solve,
    np.linalg.inv: inv,
    np.linalg.det: det,
    np.linalg.slogdet: slogdet,
    np.linalg.cholesky: cholesky,
    np.linalg.qr: qr,
    np.linalg.norm: norm,
    np.linalg.matrix_power: matrix_power,
    np.linalg.multi_dot: lambda arrays: reduce(matmul, arrays),
}
