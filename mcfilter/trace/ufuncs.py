"""NumPy's elementwise functions on traced values. A boolean is held as 1 or 0, and an integer as a whole float."""

import math
import operator
from collections.abc import Callable
from functools import cache, partial, wraps
from inspect import signature

import numpy as np

from mcfilter.errors import Untraceable
from mcfilter.trace import algebra, elementary, rounding
from mcfilter.trace.array import Array, as_array, checked_dtype, dtype_of, is_traced, recorded, traced
from mcfilter.trace.graph import (
    Node,
    Value,
    as_operand,
    if_at_most,
    if_finite,
    if_less,
    is_comparison,
    typed,
    where,
)
from mcfilter.trace.opcodes import Op
from mcfilter.trace.rounding import as_written, true_quotient
from mcfilter.trace.types import FLOAT, DType, Mask

_EXPONENT_BITS = 6  # a traced whole exponent of up to so many bits is applied by squaring


def _quotient(top: Value, bottom: Value) -> Value:
    if Node in (type(top), type(bottom)):
        return top / bottom
    with np.errstate(all="ignore"):  # compiled code would not warn either
        return float(np.divide(top, bottom))


def _power(base: Value, exponent: Value) -> Value:
    if type(exponent) is Node:
        return _power_by_traced(base, exponent)
    if type(base) is Node and float(2 * exponent).is_integer():
        return base**exponent if float(exponent).is_integer() else elementary.sqrt(base) ** (2 * exponent)
    return elementary.power(base, exponent)


def _power_by_traced(base: Value, exponent: Node) -> Value:
    """Small whole exponents go by squaring, so that 10 ** floor(log10(x)) is an exact power."""
    if type(base) is not Node and base == 2:
        return elementary.exp2(exponent)
    squares = [base]
    for _ in range(_EXPONENT_BITS - 1):
        squares.append(squares[-1] * squares[-1])
    rest, product = abs(exponent), 1.0
    for bit in reversed(range(_EXPONENT_BITS)):
        product = product * if_at_most(2.0**bit, rest, squares[bit], 1.0)
        rest = if_at_most(2.0**bit, rest, rest - 2.0**bit, rest)
    whole = if_less(exponent, 0.0, 1.0 / product, product)
    general = where(_equal(base, 1.0), 1.0, elementary.power(base, exponent))
    return if_at_most(rest, 0.0, whole, general)


def _is_true(value: Value) -> Value:
    """As a flag of 1 or 0. NaN is true, as in NumPy."""
    return value if is_comparison(value) else if_at_most(abs(value), 0.0, 0.0, 1.0)


def _equal(left: Value, right: Value) -> Value:
    return if_at_most(left, right, if_at_most(right, left, 1.0, 0.0), 0.0)


def _not(value: Value) -> Value:
    return where(_is_true(value), 0.0, 1.0)


def _exactly_equal(left: Value, right: Value) -> Value:
    return _equal(true_quotient(left), true_quotient(right))


def _less(left: Value, right: Value) -> Value:
    return if_less(true_quotient(left), true_quotient(right), 1.0, 0.0)


def _at_most(left: Value, right: Value) -> Value:
    return if_at_most(true_quotient(left), true_quotient(right), 1.0, 0.0)


def _log_sum_exp(left: Value, right: Value, log_of_base: float = 1.0) -> Value:
    gap = where(_equal(left, right), 0.0, abs(left - right))
    return elementary.greater(left, right) + elementary.log1p(elementary.exp(-gap * log_of_base)) / log_of_base


def _heaviside(x: Value, at_zero: Value) -> Value:
    return if_less(0.0, x, 1.0, if_less(x, 0.0, 0.0, if_at_most(x, 0.0, at_zero, x)))


def _times_two_to(x: Value, exponent: Value) -> Value:
    return x * elementary.exp2(exponent)


def _shift(count: Value) -> Value:
    """NumPy shifts every bit out where the count is negative or too large."""
    return if_less(count, 0.0, 64.0, if_less(count, 64.0, count, 64.0))


def _fractional_part(x: Value) -> Value:
    return elementary.copysign(if_at_most(math.inf, abs(x), 0.0, as_written(x) - rounding.trunc(x)), x)


def _fraction_and_whole(x: Value) -> tuple[Value, Value]:
    checked_dtype(np.promote_types(dtype_of(x), np.float16))
    return elementwise(_fractional_part, x), elementwise(rounding.trunc, x)


def _zero_if_by_zero(division: Callable[[Value, Value], Value]) -> Callable[[Value, Value], Value]:
    return lambda top, bottom: if_at_most(abs(bottom), 0.0, 0.0, division(top, bottom))


def _power_of_integers(base: Value, exponent: Value) -> Value:
    return if_less(exponent, 0.0, math.nan, _power(base, exponent))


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
    np.cbrt: elementary.cbrt,
    np.sin: elementary.sin,
    np.tan: elementary.tan,
    np.arcsin: elementary.asin,
    np.arctan: elementary.atan,
    np.sinh: elementary.sinh,
    np.tanh: elementary.tanh,
    np.arcsinh: elementary.asinh,
    np.arctanh: elementary.atanh,
    np.expm1: elementary.expm1,
    np.log1p: elementary.log1p,
    np.sign: elementary.sign,
    np.rint: rounding.rint,
    np.floor: rounding.floor,
    np.ceil: rounding.ceil,
    np.trunc: rounding.trunc,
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
    np.floor_divide: rounding.floor_divide,
    np.remainder: rounding.remainder,
    np.fmod: rounding.fmod,
    np.cos: elementary.cos,
    np.arccos: elementary.acos,
    np.arctan2: elementary.atan2,
    np.cosh: elementary.cosh,
    np.arccosh: elementary.acosh,
    np.hypot: elementary.hypot,
    np.exp: elementary.exp,
    np.exp2: elementary.exp2,
    np.ldexp: _times_two_to,
    np.log: elementary.log,
    np.log2: lambda x: elementary.log2(as_written(x)),
    np.log10: lambda x: elementary.log10(as_written(x)),
    np.logaddexp: _log_sum_exp,
    np.logaddexp2: partial(_log_sum_exp, log_of_base=math.log(2)),
    np.heaviside: _heaviside,
    np.minimum: elementary.lesser,
    np.maximum: elementary.greater,
    np.fmin: lambda x, y: if_less(x, y, x, if_at_most(y, math.inf, y, x)),
    np.fmax: lambda x, y: if_less(y, x, x, if_at_most(y, math.inf, y, x)),
    np.copysign: elementary.copysign,
    np.signbit: lambda x: if_less(elementary.copysign(1.0, x), 0.0, 1.0, 0.0),
    np.less: _less,
    np.less_equal: _at_most,
    np.greater: lambda x, y: _less(y, x),
    np.greater_equal: lambda x, y: _at_most(y, x),
    np.equal: _exactly_equal,
    np.not_equal: lambda x, y: _not(_exactly_equal(x, y)),
    np.isfinite: lambda x: if_finite(x, 1.0, 0.0),
    np.isinf: lambda x: if_at_most(math.inf, abs(x), 1.0, 0.0),
    np.isnan: lambda x: if_at_most(x, math.inf, 0.0, 1.0),
    **dict.fromkeys((np.logical_not, np.invert), _not),
    **dict.fromkeys((np.logical_and, np.bitwise_and), lambda x, y: choice(x, _is_true(y), 0.0)),
    **dict.fromkeys((np.logical_or, np.bitwise_or), lambda x, y: choice(x, 1.0, _is_true(y))),
    **dict.fromkeys((np.logical_xor, np.bitwise_xor), lambda x, y: choice(x, _not(y), _is_true(y))),
    np.left_shift: lambda x, y: if_less(_shift(y), 64.0, _times_two_to(x, y), 0.0),
    np.right_shift: lambda x, y: elementary.floor(_times_two_to(x, -_shift(y))),
}
_OF_BOOLEANS: dict[np.ufunc, Callable[..., Value]] = SCALAR_FUNCTIONS | {np.add: SCALAR_FUNCTIONS[np.logical_or]}
_OF_INTEGERS: dict[np.ufunc, Callable[..., Value]] = SCALAR_FUNCTIONS | {
    np.floor_divide: _zero_if_by_zero(rounding.floor_divide),
    np.remainder: _zero_if_by_zero(rounding.remainder),
    np.fmod: _zero_if_by_zero(rounding.fmod),
    np.power: _power_of_integers,
    np.invert: lambda x: -1.0 - x,
    np.bitwise_and: partial(elementary.on_integer_bits, Op.AND),
    np.bitwise_or: partial(elementary.on_integer_bits, Op.OR),
    np.bitwise_xor: partial(elementary.on_integer_bits, Op.XOR),
}
# Those with two results.
PAIRED_FUNCTIONS: dict[np.ufunc, Callable[..., tuple[Value, Value]]] = {
    np.divmod: lambda x, y: (np.floor_divide(x, y), np.remainder(x, y)),
    np.modf: _fraction_and_whole,
}
# Those whose result shows the sign of a zero, which an integer must not have.
_SEEING_SIGNS = (np.true_divide, np.arctan2, np.copysign, np.signbit, np.power, np.float_power)


def scalar_function(ufunc: np.ufunc, dtype: DType) -> Callable[..., Value]:
    """The ufunc on scalars of this type."""
    if dtype.kind == "f":
        return SCALAR_FUNCTIONS[ufunc]
    return (_OF_BOOLEANS if dtype.kind == "b" else _OF_INTEGERS)[ufunc]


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


def with_dtype(value: Value, dtype: DType) -> Value:
    """A result as one of this type. An integer wraps around where it overflows."""
    if dtype.kind in "iu" and dtype != np.int64:
        value = elementwise(partial(rounding.wrapped_around, dtype=dtype), value)
    if isinstance(value, Array):
        return value if value.dtype == dtype else Array(value.operation, dtype=dtype)
    return value.astype(dtype) if isinstance(value, np.ndarray) else typed(value, dtype)


@cache
def _loop_dtypes(
    ufunc: np.ufunc, kinds: tuple[DType | type, ...], dtype: DType | None, casting: Value
) -> tuple[DType, ...]:
    """The types of the operands and of the result, by NumPy's own rules."""
    try:
        found = ufunc.resolve_dtypes((*kinds, None), signature=(*[None] * ufunc.nin, dtype), casting=casting)
    except TypeError as error:
        names = " and ".join(np.dtype(kind).name for kind in kinds)
        raise Untraceable(f"NumPy's `{ufunc.__name__}` does not take {names}: {error}") from error
    return (*found[:-1], checked_dtype(found[-1]))


def applied(ufunc: np.ufunc, *operands: Value, dtype: Value = None, casting: str = "same_kind") -> Value:
    """The ufunc of one result, on operands that broadcast together."""
    kinds: tuple[Value, ...] = tuple(type(each) if type(each) in (int, float) else dtype_of(each) for each in operands)
    *loop, result = _loop_dtypes(ufunc, kinds, None if dtype is None else checked_dtype(dtype), casting)
    if dtype is not None:
        operands = tuple(as_array(each).astype(to)[()] for each, to in zip(operands, loop, strict=True))
    elif ufunc in _SEEING_SIGNS and loop[0] == FLOAT:
        operands = tuple(each.astype(FLOAT) if _is_traced_integer(each) else each for each in operands)
    if result != FLOAT and (ufunc is np.reciprocal or (ufunc is np.power and _has_negative_constant(operands[1]))):
        raise Untraceable("a negative power of an integer is not traced; convert the base with `astype(float)`")
    function = scalar_function(ufunc, loop[0])
    if function in (operator.add, operator.sub, operator.mul) and any(np.ndim(each) for each in operands):
        left, right = (traced(each).operation for each in operands)
        if ufunc is np.multiply:
            return with_dtype(Array(algebra.multiplied(left, right)), result)
        return with_dtype(Array(algebra.added(left, right, 1 if ufunc is np.add else -1)), result)
    keeps_zeros = ufunc in _KEEPING_ZEROS or (ufunc is np.true_divide and np.ndim(operands[1]) == 0)
    return with_dtype(elementwise(function, *operands, zeros=_as_the_first if keeps_zeros else None), result)


def _has_negative_constant(value: Value) -> bool:
    return not is_traced(value) and bool(np.any(np.less(value, 0)))


def _is_traced_integer(value: Value) -> bool:
    return isinstance(value, Node | Array) and value.dtype.kind == "i"


def _as_the_first(nonzero: Mask, *_: Mask) -> Mask:
    return nonzero
