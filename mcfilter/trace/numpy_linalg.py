"""np.matmul, np.einsum and np.linalg on traced arrays."""

import math
import operator
import string
from collections.abc import Callable
from functools import partial, wraps

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from mcfilter.errors import Untraceable
from mcfilter.trace import algebra, arranging, linalg
from mcfilter.trace.array import Array, as_array, common_dtype, traced
from mcfilter.trace.control import iterate, map_rows
from mcfilter.trace.graph import Value
from mcfilter.trace.operations import Elimination
from mcfilter.trace.types import BOOLEAN, FLOAT
from mcfilter.trace.ufuncs import with_dtype


def _as_floats(value: Value) -> Array:
    array = traced(value)
    return array if array.dtype == FLOAT else Array(array.operation)


def _as_product_of(result: Value, *factors: Value) -> Value:
    """A sum of products, worked out in floats, in the type of its factors. Of booleans, a sum is an "or"."""
    dtype = common_dtype(*factors)
    return result != 0 if dtype == BOOLEAN else with_dtype(result, dtype)


def _over_stacks(function: Callable[..., Value]) -> Callable[..., Value]:
    """A function of matrices, over any axes before their last two."""

    @wraps(function)
    def stacked(*matrices: Value) -> Value:
        arrays = list(map(_as_floats, matrices))
        if any(array.ndim < 2 for array in arrays):
            raise np.linalg.LinAlgError("Array must be at least two-dimensional")
        if not (leading := np.broadcast_shapes(*(array.shape[:-2] for array in arrays))):
            return function(*arrays)
        return map_rows(stacked, *(np.broadcast_to(array, leading + array.shape[-2:]) for array in arrays))

    return stacked


@_over_stacks
def _product(left: Array, right: Array) -> Array:
    if left.shape[1] != right.shape[0]:
        raise ValueError(f"matmul: the shapes {left.shape} and {right.shape} do not fit")
    return Array(algebra.product(left.operation, right.operation))


def matmul(first: Value, second: Value) -> Value:
    left, right = traced(first), traced(second)
    if not (left.ndim and right.ndim):
        raise ValueError("matmul takes no scalars; multiply by one with *")
    result = _product(left[None] if left.ndim == 1 else left, right[:, None] if right.ndim == 1 else right)
    result = result[(..., 0 if left.ndim == 1 else slice(None), 0 if right.ndim == 1 else slice(None))][()]
    return _as_product_of(result, first, second)


def vecdot(left: Value, right: Value, axis: int = -1) -> Value:
    left, right = (np.moveaxis(as_array(each), axis, -1) for each in (left, right))
    if left.shape[-1] != right.shape[-1]:
        raise ValueError(f"vecdot: the lengths {left.shape[-1]} and {right.shape[-1]} differ")
    return _as_product_of((_as_floats(left) * right).sum(axis=-1), left, right)


def inner(left: Value, right: Value) -> Value:
    return np.multiply(left, right) if 0 in (np.ndim(left), np.ndim(right)) else tensordot(left, right, (-1, -1))


def cross(
    left: Value, right: Value, axisa: int = -1, axisb: int = -1, axisc: int = -1, axis: int | None = None
) -> Value:
    """Of vectors of 3 entries. One of 2 has a zero for its third, and two such give only the third of the product."""
    if axis is not None:
        axisa = axisb = axisc = axis
    a, b = list(np.moveaxis(as_array(left), axisa, 0)), list(np.moveaxis(as_array(right), axisb, 0))
    if not {len(a), len(b)} <= {2, 3}:
        raise ValueError("a cross product takes vectors of 2 or 3 entries")
    third = a[0] * b[1] - a[1] * b[0]
    if len(a) == len(b) == 2:
        return third
    a, b = [*a, 0], [*b, 0]
    return arranging.stack(
        arranging.broadcast_arrays(a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], third), axisc
    )


def dot(left: Value, right: Value) -> Value:
    if 0 in (np.ndim(left), np.ndim(right)):
        return np.multiply(left, right)
    return matmul(left, right) if np.ndim(right) <= 2 else tensordot(left, right, (-1, -2))


def outer(left: Value, right: Value) -> Array:
    return matmul(as_array(left).reshape(-1, 1), as_array(right).reshape(-1, 1).T)


def tensordot(left: Value, right: Value, axes: Value = 2) -> Value:
    ours, theirs = list(string.ascii_lowercase[: np.ndim(left)]), list(string.ascii_uppercase[: np.ndim(right)])
    pairs = (range(-axes, 0), range(axes)) if np.ndim(axes) == 0 else map(np.atleast_1d, axes)
    for left_axis, right_axis in zip(*pairs, strict=True):
        if np.shape(left)[left_axis] != np.shape(right)[right_axis]:
            raise ValueError(f"tensordot: the shapes {np.shape(left)} and {np.shape(right)} do not fit")
        theirs[right_axis] = ours[left_axis]
    kept = [letter for letter in ours + theirs if (ours + theirs).count(letter) == 1]
    return einsum(f"{''.join(ours)},{''.join(theirs)}->{''.join(kept)}", left, right)


def einsum(subscripts: str, *operands: Value, optimize: object = False, dtype: Value = None) -> Value:
    """Pair by pair from the left, each as a stack of matrix products."""
    if not isinstance(subscripts, str):
        raise Untraceable('np.einsum is traced with its subscripts as one string, such as "ij,jk->ik"')
    if dtype is not None:
        operands = tuple(as_array(each).astype(dtype, casting="safe", copy=False) for each in operands)
    inputs, has_arrow, output = subscripts.replace(" ", "").partition("->")
    terms, dots = [], ""
    for letters, array in zip(inputs.split(","), map(_as_floats, operands), strict=True):
        unnamed = string.digits[: array.ndim - len(letters.replace("...", ""))][::-1]
        terms.append(_without_repeats(letters.replace("...", unnamed), array))
        dots = max(dots, unnamed, key=len)
    once = "".join(sorted(letter for letter in inputs if letter.isalpha() and inputs.count(letter) == 1))
    output = output.replace("...", dots) if has_arrow else dots + once
    while len(terms) > 1:
        terms[:2] = [_contracted(*terms[0], *terms[1], output + "".join(letters for letters, _ in terms[2:]))]
    letters, array = _summed_to(*terms[0], output)
    result = array.transpose([letters.index(letter) for letter in output])[()]
    return _as_product_of(result, *map(as_array, operands)) if common_dtype(*operands) != FLOAT else result


def _writable_diagonal(first: int, last: int, array: Value) -> Value:
    """Unlike np.diagonal, np.einsum gives a diagonal that can be written to."""
    diagonal = np.diagonal(array, 0, first, last)
    diagonal.flags.writeable = array.flags.writeable
    return diagonal


def _without_repeats(letters: str, array: Array) -> tuple[str, Array]:
    for letter in letters:
        if letters.count(letter) > 1:
            first, last = letters.index(letter), letters.rindex(letter)
            rest = letters[:first] + letters[first + 1 : last] + letters[last + 1 :]
            if array.shape[first] != array.shape[last]:
                raise ValueError(f"einsum: the axes that {letter!r} names differ in length")
            return _without_repeats(rest + letter, array.viewed(partial(_writable_diagonal, first, last)))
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
    if len(square) != len(right):
        raise ValueError(f"solve: the shapes {square.shape} and {right.shape} do not fit")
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
    matrix = _as_floats(matrix)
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


def vector_norm(array: Array, axis: Value = None, keepdims: bool = False, ord: Value = 2) -> Value:
    array, options = _as_floats(array), {"axis": axis, "keepdims": keepdims}
    if isinstance(ord, str):
        raise ValueError(f"{ord!r} is no order of a vector's norm")
    if ord in (None, 2):
        return np.sqrt(np.sum(array * array, **options))
    if abs(ord) == np.inf:
        return (np.max if ord > 0 else np.min)(abs(array), **options)
    if not ord:
        return np.sum(array != 0, dtype=float, **options)
    return np.sum(abs(array) ** ord, **options) ** (1 / ord)


def norm(array: Array, ord: Value = None, axis: Value = None, keepdims: bool = False) -> Value:
    axes = normalize_axis_tuple(range(np.ndim(array)) if axis is None else axis, np.ndim(array))
    if ord is None or len(axes) == 1:
        return vector_norm(array, axis, keepdims, ord)
    if len(axes) != 2:
        raise ValueError("a norm of a given order is over one axis or two")
    if ord in ("fro", "f"):
        return vector_norm(array, axis, keepdims)
    if ord not in (1, -1, np.inf, -np.inf):
        raise Untraceable("of matrix norms, Frobenius's and those of order 1 and inf are traced; the rest need an SVD")
    sums = abs(_as_floats(array)).sum(axis=axes[0] if abs(ord) == 1 else axes[1], keepdims=True)
    return (np.max if ord > 0 else np.min)(sums, axis=axes, keepdims=keepdims)


def matrix_power(square: Array, exponent: int) -> Array:
    exponent = operator.index(exponent)
    if exponent < 0:
        return matrix_power(inv(square), -exponent)
    if exponent < 2:
        return square if exponent else arranging.full_like(square, np.eye(square.shape[-1]))
    half = matrix_power(square, exponent // 2)
    return half @ half @ square if exponent % 2 else half @ half
