"""NumPy's elementwise functions on traced values. A comparison gives a mask of ones and zeros."""

import math
import operator
from collections.abc import Callable
from functools import wraps
from inspect import signature

import numpy as np

from mcfilter.trace import algebra, elementary
from mcfilter.trace.array import Array, is_traced, recorded, traced
from mcfilter.trace.graph import Node, Value, as_operand, if_at_most, if_finite, if_less, is_comparison, where
from mcfilter.trace.types import Mask


def _quotient(top: Value, bottom: Value) -> Value:
    return top / bottom if Node in (type(top), type(bottom)) else float(np.divide(top, bottom))


def _power(base: Value, exponent: Value) -> Value:
    if type(base) is Node and type(exponent) is not Node and (2 * exponent).is_integer():
        return base**exponent if exponent.is_integer() else elementary.sqrt(base) ** (2 * exponent)
    return elementary.power(base, exponent)


def _is_true(value: Value) -> Value:
    """As a flag of 1 or 0. NaN is true, as in NumPy."""
    return value if is_comparison(value) else if_at_most(abs(value), 0.0, 0.0, 1.0)


def _equal(left: Value, right: Value) -> Value:
    return if_at_most(left, right, if_at_most(right, left, 1.0, 0.0), 0.0)


def _not(value: Value) -> Value:
    return where(_is_true(value), 0.0, 1.0)


def _log_sum_exp(left: Value, right: Value) -> Value:
    gap = where(_equal(left, right), 0.0, abs(left - right))
    return elementary.greater(left, right) + elementary.log1p(elementary.exp(-gap))


def choice(condition: Value, then: Value, otherwise: Value) -> Value:
    """np.where, on scalars."""
    return where(_is_true(condition), then, otherwise)


# Those that take a zero to zero, and so keep a matrix's structure.
_KEEPING_ZEROS: dict[np.ufunc, Callable[..., Value]] = {
    np.negative: operator.neg,
    np.positive: operator.pos,
    np.conjugate: operator.pos,
    np.absolute: abs,
    np.fabs: abs,
    np.sqrt: elementary.sqrt,
    np.square: lambda x: x * x,
    np.cbrt: lambda x: elementary.sign(x) * elementary.power(abs(x), 1 / 3),
    np.sin: elementary.sin,
    np.tan: elementary.tan,
    np.arcsin: elementary.asin,
    np.arctan: elementary.atan,
    np.sinh: elementary.sinh,
    np.tanh: elementary.tanh,
    np.expm1: elementary.expm1,
    np.log1p: elementary.log1p,
    np.sign: elementary.sign,
    np.rint: elementary.rint,
    np.floor: elementary.floor,
    np.ceil: lambda x: -elementary.floor(-x),
    np.trunc: lambda x: elementary.sign(x) * elementary.floor(abs(x)),
    **dict.fromkeys((np.deg2rad, np.radians), lambda x: x * (math.pi / 180)),
    **dict.fromkeys((np.rad2deg, np.degrees), lambda x: x * (180 / math.pi)),
}
SCALAR_FUNCTIONS: dict[np.ufunc, Callable[..., Value]] = _KEEPING_ZEROS | {  # type: ignore[misc]
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
    np.true_divide: _quotient,
    np.reciprocal: lambda x: _quotient(1.0, x),
    np.power: _power,
    np.float_power: _power,
    np.floor_divide: lambda x, y: elementary.floor(_quotient(x, y)),
    np.remainder: lambda x, y: x - y * elementary.floor(_quotient(x, y)),
    np.cos: elementary.cos,
    np.arccos: elementary.acos,
    np.arctan2: elementary.atan2,
    np.cosh: elementary.cosh,
    np.hypot: lambda x, y: elementary.sqrt(x * x + y * y),
    np.exp: elementary.exp,
    np.exp2: lambda x: elementary.exp(x * math.log(2)),
    np.log: elementary.log,
    np.log2: lambda x: elementary.log(x) / math.log(2),
    np.log10: lambda x: elementary.log(x) / math.log(10),
    np.logaddexp: _log_sum_exp,
    np.minimum: elementary.lesser,
    np.maximum: elementary.greater,
    np.fmin: lambda x, y: if_less(x, y, x, if_at_most(y, math.inf, y, x)),
    np.fmax: lambda x, y: if_less(y, x, x, if_at_most(y, math.inf, y, x)),
    np.copysign: lambda x, y: if_less(y, 0.0, -abs(x), abs(x)),
    np.less: lambda x, y: if_less(x, y, 1.0, 0.0),
    np.less_equal: lambda x, y: if_at_most(x, y, 1.0, 0.0),
    np.greater: lambda x, y: if_less(y, x, 1.0, 0.0),
    np.greater_equal: lambda x, y: if_at_most(y, x, 1.0, 0.0),
    np.equal: _equal,
    np.not_equal: lambda x, y: _not(_equal(x, y)),
    np.isfinite: lambda x: if_finite(x, 1.0, 0.0),
    np.isinf: lambda x: if_at_most(math.inf, abs(x), 1.0, 0.0),
    np.isnan: lambda x: if_at_most(x, math.inf, 0.0, 1.0),
    **dict.fromkeys((np.logical_not, np.invert), _not),
    **dict.fromkeys((np.logical_and, np.bitwise_and), lambda x, y: choice(x, _is_true(y), 0.0)),
    **dict.fromkeys((np.logical_or, np.bitwise_or), lambda x, y: choice(x, 1.0, _is_true(y))),
    **dict.fromkeys((np.logical_xor, np.bitwise_xor), lambda x, y: choice(x, _not(y), _is_true(y))),
}


def elementwise(function: Callable[..., Value], *operands: Value, zeros: Callable[..., Mask] | None = None) -> Value:
    """A function of scalars over operands that broadcast together, whether they are traced or not."""
    if all(type(each) is Node or np.isscalar(each) for each in operands):
        return function(*map(as_operand, operands))
    if not is_traced(*operands):
        return np.frompyfunc(function, len(operands), 1)(*operands).astype(float)
    return recorded(algebra.elementwise(function, *(traced(each).operation for each in operands), zeros=zeros))


def broadcasting(function: Callable[..., Value]) -> Callable[..., Value]:
    """The function of scalars, for arrays too."""
    names = signature(function)
    return wraps(function)(lambda *args, **named: elementwise(function, *names.bind(*args, **named).args))


def applied(ufunc: np.ufunc, *operands: Value) -> Value:
    if ufunc in (np.add, np.subtract, np.multiply) and any(np.ndim(each) for each in operands):
        left, right = (traced(each).operation for each in operands)
        if ufunc is np.multiply:
            return Array(algebra.multiplied(left, right))
        return Array(algebra.added(left, right, 1 if ufunc is np.add else -1))
    keeps_zeros = ufunc in _KEEPING_ZEROS or (ufunc is np.true_divide and np.ndim(operands[1]) == 0)
    return elementwise(SCALAR_FUNCTIONS[ufunc], *operands, zeros=_as_the_first if keeps_zeros else None)


def _as_the_first(nonzero: Mask, *_: Mask) -> Mask:
    return nonzero
