"""Recording operations, with the identities that keep structure: of views, diagonals and symmetric products."""

import math
import operator
from collections.abc import Callable, Sequence

import numpy as np

from mcfilter.trace.graph import Node, Value, current_trace
from mcfilter.trace.operations import (
    Concatenation,
    Diagonal,
    Elementwise,
    Entries,
    Mirror,
    Operation,
    Product,
    Sparse,
    Take,
    View,
    strided_places,
)
from mcfilter.trace.types import Floats, Integers, Mask, Objects, Shape


def row_major(shape: Shape) -> Shape:
    return tuple(math.prod(shape[axis + 1 :]) for axis in range(len(shape)))


def constant(values: Floats | Objects) -> Operation:
    is_square = values.dtype != object and values.ndim == 2 and len(values) == values.shape[1] > 1
    if is_square and np.count_nonzero(values) == np.count_nonzero(values.diagonal()) > 0:
        return Diagonal(Entries(values.diagonal().copy()))
    return Entries(values)


def viewed(base: Operation, shape: Shape, strides: Shape, offset: int = 0) -> Operation:
    def has(wanted: Shape) -> bool:
        return all(size == 1 or own == other for size, own, other in zip(shape, strides, wanted, strict=True))

    if shape == base.shape and (has(row_major(shape)) or (base.is_symmetric and has((1, shape[0])))):
        return base
    if isinstance(base, Diagonal) and shape == base.shape[:1] and has((shape[0] + 1,)):
        return base.operands[0]
    return View(base, shape, strides, offset)


def reshaped(base: Operation, shape: Shape) -> Operation:
    return viewed(base, shape, row_major(shape))


def _are_transposes(left: Operation, right: Operation) -> bool:
    def layout(each: Operation) -> tuple[Operation, Shape, int]:
        if isinstance(each, View):
            return each.operands[0], each.strides, each.offset
        return each, row_major(each.shape), 0

    (base, strides, offset), (other, its_strides, its_offset) = layout(left), layout(right)
    if base is not other or len(left.shape) != 2 or left.shape != right.shape[::-1]:
        return False
    is_mirrored = all(size == 1 or a == b for size, a, b in zip(left.shape, strides, its_strides[::-1], strict=True))
    return (is_mirrored and offset == its_offset) or (left is right and left.is_symmetric)


def elementwise(
    function: Callable[..., Value], *operands: Operation, zeros: Callable[..., Mask] | None = None
) -> Operation:
    """If the result is zero wherever its diagonal operands are, it is worked out on the diagonal alone."""
    shape = np.broadcast_shapes(*(each.shape for each in operands))
    is_diagonal = [isinstance(each, Diagonal) and each.shape == shape for each in operands]
    if zeros and any(is_diagonal):
        off_diagonal = (
            np.array(not own and each.pattern.any()) for own, each in zip(is_diagonal, operands, strict=True)
        )
        if not zeros(*off_diagonal):
            return Diagonal(Elementwise(function, [_diagonal_of(each, shape) for each in operands], zeros))
    return Elementwise(function, operands, zeros)


def _diagonal_of(operand: Operation, shape: Shape) -> Operation:
    if operand.shape == shape:
        return viewed(operand, shape[:1], (shape[0] + 1,))
    return reshaped(operand, (operand.size,) * bool(operand.shape))


def multiplied(left: Operation, right: Operation) -> Operation:
    return elementwise(operator.mul, left, right, zeros=operator.and_)


def negated(operand: Operation) -> Operation:
    return elementwise(operator.neg, operand, zeros=lambda nonzero: nonzero)


def added(left: Operation, right: Operation, sign: int = 1) -> Operation:
    """left + right, or left - right. A product's sums start from the other term, which saves a pass."""
    if left.shape == right.shape and not current_trace().lowering.keeps_order:
        if sign > 0 and _are_transposes(left, right):
            return mirrored(Elementwise(operator.add, (left, right), operator.or_))
        for product, plus, signs in ((right, left, (sign, 1)), (left, right, (1, sign))):
            if (
                isinstance(product, Product)
                and len(product.operands) == 2
                and product.is_symmetric <= plus.is_symmetric
            ):
                first, second = product.operands
                if signs[0] < 0:
                    first, second = (negated(first), second) if first.size < second.size else (first, negated(second))
                return Product(
                    first, second, plus if signs[1] > 0 else negated(plus), is_symmetric=product.is_symmetric
                )
    return elementwise(operator.add if sign > 0 else operator.sub, left, right, zeros=operator.or_)


def _selected_rows(matrix: Operation) -> Integers | None:
    """If each of its rows is a one among zeros, as the Jacobian of sensors that read states, where those ones are."""
    if not isinstance(matrix, Entries) or current_trace().lowering.keeps_order:
        return None
    is_single = (matrix.pattern.sum(axis=1) == 1).all()
    if is_single and all(type(each) is not Node and each == 1 for each in matrix.values[matrix.pattern]):
        return matrix.pattern.argmax(axis=1)
    return None


def product(left: Operation, right: Operation) -> Operation:
    """Of two matrices. A A^T, and A S A^T for a symmetric S, are known to be symmetric."""
    if not left.shape[1]:
        return Entries(np.zeros((left.shape[0], right.shape[1])))
    if isinstance(left, Diagonal):
        return multiplied(reshaped(left.operands[0], (left.shape[0], 1)), right)
    if isinstance(right, Diagonal) and not isinstance(left, Sparse):
        return multiplied(left, right.operands[0])
    if (rows := _selected_rows(left)) is not None:
        return right if np.array_equal(rows, np.arange(right.shape[0])) else Take(right, rows)
    is_symmetric = _are_transposes(left, right)
    if isinstance(left, Product) and len(left.operands) == 2:
        outer, inner = left.operands
        is_symmetric |= inner.is_symmetric and _are_transposes(outer, right)
    elif isinstance(left, Elementwise) and left.function is operator.mul:  # as A D, for a diagonal D, is recorded
        outer, inner = left.operands
        is_symmetric |= len(inner.shape) < 2 and _are_transposes(outer, right)
    return Product(left, right, is_symmetric=is_symmetric)


def mirrored(square: Operation) -> Operation:
    if square.is_symmetric:
        return square
    return Product(*square.operands, is_symmetric=True) if isinstance(square, Product) else Mirror(square)


def concatenated(parts: Sequence[Operation]) -> Operation:
    parts = [part for part in parts if part.shape[0]] or parts[:1]
    return parts[0] if len(parts) == 1 else Concatenation(parts)


def flat_places(shape: Shape) -> Integers:
    return strided_places(shape, row_major(shape), 0)
