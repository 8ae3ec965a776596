"""Whether to write an operation out or to loop over it. Every threshold of size is here.

Written out, an operation skips each known zero and can leave the hot loop, but its code grows with it: it compiles
slowly, and runs slowly once it overflows the registers. A loop has a fixed overhead, and needs its operands in memory.
"""

from collections.abc import Sequence
from enum import Enum

import numpy as np

from mcfilter.compiler.forms import Form, Looped
from mcfilter.compiler.tiles import product_plan
from mcfilter.trace import operations as ops
from mcfilter.trace.graph import Level, Node

_FEW_ENTRIES = 64  # no loop is worth its overhead
_MOST_ENTRIES = 1300  # of a result that stays written out because its operands are
_FEW_OPERATIONS = 500
_MOST_OPERATIONS = 12_000  # of one written-out operation
_MOST_UNROLLED = 2000  # operations of a function over rows, or of an indexed expression
_WRITTEN_OUT_COST = 1.6  # of a multiply-add in long straight code, against one in a tile
_MOST_CARRIED = 36  # entries of an array that a loop carries in registers
_MOST_PACKED_ROWS = 10  # of a symmetric matrix that lies in a buffer as its upper triangle
_FEW_NORMALS = 14
MOST_FUSED = 6  # operations in a chain, beyond which it is stored rather than worked out again at each use


class Order(Enum):
    """Each seed's truth rests on an order of operations, so the choices for a truth are fixed, and not by cost."""

    BY_COST, WRITTEN_OUT, LOOPED = range(3)


def truth_order(states: int, sensors: int, is_indexed: bool) -> Order:
    return Order.LOOPED if is_indexed and (states > 14 or sensors > 64) else Order.WRITTEN_OUT


def truth_starts_from_variances(states: int) -> bool:
    """Whether a diagonal start is compiled as such."""
    return states > 14


def is_packed(rows: int) -> bool:
    return rows <= _MOST_PACKED_ROWS


def loops_over_normals(order: Order, count: int) -> bool:
    return order is not Order.WRITTEN_OUT and count > _FEW_NORMALS


def loops_over_rows(order: Order, operations: float) -> bool:
    return operations > _MOST_UNROLLED if order is Order.BY_COST else order is Order.LOOPED


def carries_in_memory(order: Order, form: Form) -> bool:
    return form.size > _MOST_CARRIED if order is Order.BY_COST else isinstance(form, Looped)


def moves_by_loop(form: Form) -> bool:
    """Whether a loop copies it to memory."""
    return form.size > (_FEW_ENTRIES if isinstance(form, Looped) else 2 * _MOST_ENTRIES)


def _leaves_the_hot_loop(forms: Sequence[Form]) -> bool:
    return all(
        isinstance(form, np.ndarray) and not any(type(each) is Node and each.level == Level.LANE for each in form.flat)
        for form in forms
    )


def _multiply_adds(operation: ops.Operation) -> float:
    """Those that no known zero spares."""
    first = operation.operands[0]
    match operation:
        case ops.Product():
            count = float(first.pattern.sum(axis=0) @ operation.operands[1].pattern.sum(axis=1))
            return count * (0.5 + 0.5 / operation.shape[0] if operation.is_symmetric else 1)
        case ops.Substitution():
            return operation.size * first.shape[0] / 2
        case ops.Factorization() | ops.Cholesky():
            return first.size * first.shape[0] / 6
    return first.size * first.shape[0]


def writes_out(order: Order, operation: ops.Operation, forms: Sequence[Form], is_one_lane: bool) -> bool:
    are_written_out = all(isinstance(form, np.ndarray) or form.size == 1 for form in forms)
    if order is not Order.BY_COST:
        has_loop = isinstance(operation, ops.Stored) or any(isinstance(form, Looped) for form in forms)
        return order is Order.WRITTEN_OUT or not has_loop
    match operation:
        case ops.Entries():
            return True
        case ops.Stored():
            return False  # which costs nothing: its entries can still be read one by one
        case ops.View() | ops.Take() | ops.Row():
            is_fixed = isinstance(getattr(operation, "position", 0), int)
            return isinstance(forms[0], np.ndarray) and is_fixed and operation.size <= max(forms[0].size, _MOST_ENTRIES)
        case ops.Product():
            return _writes_product_out(operation, forms, is_one_lane)
        case ops.Cholesky() if not operation.shape[1:]:
            pass
        case ops.Factorization() | ops.Cholesky() | ops.Substitution() | ops.Elimination() | ops.Triangularization():
            count = _multiply_adds(operation)
            return count <= _FEW_OPERATIONS or (count <= _MOST_OPERATIONS and _leaves_the_hot_loop(forms))
    size = max(operation.size, *(form.size for form in forms))
    return size <= (_MOST_ENTRIES if are_written_out else _FEW_ENTRIES)


def _writes_product_out(product: ops.Product, forms: Sequence[Form], is_one_lane: bool) -> bool:
    if isinstance(product.operands[0], ops.Sparse) or product.size > _MOST_ENTRIES:
        return False
    if any(isinstance(form, Looped) and form.size > 4 * _MOST_ENTRIES for form in forms):
        return False
    count = _multiply_adds(product)
    if count <= _FEW_OPERATIONS / 2 or count > _MOST_OPERATIONS:
        return count <= _MOST_OPERATIONS
    to_memory = sum(form.size for form in forms if isinstance(form, np.ndarray))
    return (
        _leaves_the_hot_loop(forms) or count * _WRITTEN_OUT_COST < product_plan(product, is_one_lane).cost + to_memory
    )
