"""Functions that jump at whole numbers, where an error of one rounding in the argument is an error of 1."""

import math

import numpy as np

from mcfilter.trace import elementary
from mcfilter.trace.graph import Node, Value, as_operand, if_at_most, if_less, operation
from mcfilter.trace.opcodes import Op
from mcfilter.trace.types import DType

_MOST_REDONE = 6  # operations in a chain before a jump that are worked out again as they were written
_ARITHMETIC = (Op.ADD, Op.MUL, Op.DIV, Op.NEG, Op.ABS)


def as_written(value: Value, depth: int = _MOST_REDONE) -> Value:
    """The value with NumPy's own roundings: a true division for a reciprocal, and no fused multiply-add."""
    if type(value) is not Node or not depth:
        return value
    op, *args = value.written or (value.op, *value.args)
    if op not in _ARITHMETIC:
        return value
    return operation(op, *(as_written(arg, depth - 1) for arg in args))


def true_quotient(value: Value) -> Value:
    """As written if it is a quotient, so that 49 / 49 is not below 1."""
    is_quotient = type(value) is Node and value.written is not None and value.written[0] is Op.DIV
    return as_written(value, 1) if is_quotient else value


def floor(value: Value) -> Value:
    return elementary.floor(as_written(value))


def ceil(value: Value) -> Value:
    return -elementary.floor(-as_written(value))


def rint(value: Value) -> Value:
    return elementary.rint(as_written(value))


def trunc(value: Value) -> Value:
    value = as_written(value)
    return elementary.copysign(elementary.floor(abs(value)), value)


def true_division(top: Value, bottom: Value) -> Value:
    if Node in (type(top), type(bottom)):
        return operation(Op.DIV, as_operand(top), as_operand(bottom))
    with np.errstate(all="ignore"):
        return float(np.divide(top, bottom))


def fmod(top: Value, bottom: Value) -> Value:
    """The exact remainder with the sign of `top`. It is NaN where the ratio is beyond about 1e31.

    Each round takes off 52 bits of the ratio. The fused multiply-add leaves the remainder without a rounding.
    """
    if Node not in (type(top), type(bottom)):
        with np.errstate(all="ignore"):
            return float(np.fmod(top, bottom))
    top, bottom = as_operand(as_written(top)), as_operand(as_written(bottom))
    rest, size = abs(top), abs(bottom)
    for _ in range(2):
        rest = operation(Op.FMA, -elementary.floor(true_division(rest, size)), size, rest)
    rest = if_less(rest, 0.0, operation(Op.ADD, rest, size), rest)
    rest = if_less(abs(top), size, abs(top), if_less(abs(rest), size, if_less(rest, 0.0, math.nan, rest), math.nan))
    return elementary.copysign(rest, top)


def _has_other_sign(rest: Value, bottom: Value, then: Value, otherwise: Value) -> Value:
    return if_less(rest * elementary.sign(bottom), 0.0, then, otherwise)


def remainder(top: Value, bottom: Value) -> Value:
    """Python's %, which has the sign of `bottom`."""
    rest = fmod(top, bottom)
    return _has_other_sign(rest, bottom, rest + as_written(bottom), elementary.copysign(rest, bottom))


def floor_divide(top: Value, bottom: Value) -> Value:
    """Python's //. With the exact remainder taken off, the ratio is within a rounding of a whole number."""
    rest = fmod(top, bottom)
    top, bottom = as_written(top), as_written(bottom)
    whole = elementary.rint(true_division(top + -rest, bottom))
    return if_at_most(abs(bottom), 0.0, true_division(top, bottom), _has_other_sign(rest, bottom, whole - 1.0, whole))


def without_negative_zero(value: Value) -> Value:
    """An integer has no -0, whose reciprocal would be -inf."""
    return operation(Op.ADD, as_operand(value), 0.0)


def wrapped_around(value: Value, dtype: DType) -> Value:
    """A whole number as an integer type holds it. A float cannot follow int64 that far, so that type is left alone."""
    if dtype.kind == "i" and dtype.itemsize == 8:
        return value
    count, least = 2.0 ** (8 * dtype.itemsize), float(np.iinfo(dtype.name).min)
    return value - count * elementary.floor((value - least) / count)
