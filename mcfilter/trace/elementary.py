"""Elementary functions as branch-free polynomials, since a call to libm would take one lane at a time.

Each takes a traced value or a plain number. Coefficients are Chebyshev fits, made on first use.
"""

import math
from collections.abc import Callable
from functools import cache, wraps
from typing import Any

import mpmath
import numpy as np

from mcfilter.trace.folding import folded
from mcfilter.trace.graph import Node, Value, if_at_most, if_less, maximum, minimum, operation
from mcfilter.trace.opcodes import Op

# Beyond this the reduction by pi loses accuracy, so sin, cos and tan answer NaN rather than a wrong number.
MAX_ANGLE = 1e13
# Adding this rounds to a whole number, and leaves that number in the low bits.
_ROUNDER = 1.5 * 2.0**52
_SIGN_BIT = 1 << 63
_MANTISSA_BITS = 52
_SQUARE_HIDES_ONE = 2.0**28  # from here on, x^2 + 1 rounds to x^2

_exact = mpmath.mp.clone()
_exact.dps = 50

# Each remainder as a function of its polynomial's argument, with that argument's range and the number of terms.
_REMAINDERS: dict[str, tuple[Callable[[Any], Any], float, float, int]] = {
    "sin": (lambda z: (_exact.sinc(_exact.sqrt(z)) - 1) / z, 0.0, 2.475, 8),
    "cos": (lambda z: (_exact.cos(_exact.sqrt(z)) - 1) / z, 0.0, 2.475, 8),
    "exp": (lambda r: (_exact.expm1(r) - r) / r**2, -0.3466, 0.3467, 11),
    "log": (lambda z: (2 * _exact.atanh(_exact.sqrt(z)) / _exact.sqrt(z) - 2) / z, 0.0, 0.02944, 7),
    "atan": (lambda z: (_exact.atan(_exact.sqrt(z)) / _exact.sqrt(z) - 1) / z, 0.0, 0.1716, 11),
    "erf": (lambda u: _exact.erfc(x := 3 * (1 + u) / (1 - u)) * _exact.exp(x * x), -1.0, 0.3334, 18),
}


@cache
def _coefficients(name: str) -> tuple[float, ...]:
    """Highest power first."""
    function, low, high, terms = _REMAINDERS[name]
    nodes = [
        (low + high) / 2 + (high - low) / 2 * _exact.cospi(_exact.mpf(2 * k + 1) / (2 * terms)) for k in range(terms)
    ]
    powers = _exact.matrix([[node**power for power in reversed(range(terms))] for node in nodes])
    return tuple(map(float, _exact.lu_solve(powers, _exact.matrix([function(node) for node in nodes]))))


def _remainder(name: str, argument: Node) -> Node:
    value: Value
    value, *rest = _coefficients(name)
    for coefficient in rest:
        value = operation(Op.FMA, value, argument, coefficient)
    return value


def _or_numpy(plain: Callable[..., Any]) -> Callable[[Callable[..., Value]], Callable[..., Value]]:
    def decorate(traced: Callable[..., Value]) -> Callable[..., Value]:
        @wraps(traced)
        def function(*args: Value) -> Value:
            if any(type(arg) is Node for arg in args):
                return traced(*args)
            return folded(traced.__name__, plain, args)

        return function

    return decorate


def _nearest(value: Node, scale: float) -> tuple[Node, Node]:
    """The whole number nearest value * scale: as a float, and in the low bits of a word."""
    shifted = operation(Op.FMA, value, scale, _ROUNDER)
    return operation(Op.ADD, shifted, -_ROUNDER), shifted


def _less_multiple(value: Node, count: Node, unit: Any) -> Node:
    """value - count * unit, with the unit held to twice the working precision."""
    head = float(unit)
    return operation(Op.FMA, count, -float(unit - head), operation(Op.FMA, count, -head, value))


def _with_sign_of(magnitude: Value, source: Value) -> Value:
    if type(source) is not Node:
        return math.copysign(1.0, source) * magnitude
    return operation(Op.XOR, magnitude, operation(Op.AND, source, _SIGN_BIT))


def sin_cos_near_zero(angle: Node) -> tuple[Node, Node]:
    """For angles within a quarter turn of zero."""
    square = operation(Op.MUL, angle, angle)
    sine = operation(Op.FMA, operation(Op.MUL, angle, square), _remainder("sin", square), angle)
    return sine, operation(Op.FMA, square, _remainder("cos", square), 1.0)


def _sin_cos(angle: Node) -> tuple[Node, Node]:
    half_turns, bits = _nearest(angle, 1 / math.pi)
    reduced = if_at_most(abs(angle), MAX_ANGLE, _less_multiple(angle, half_turns, _exact.pi), math.nan)
    sign = operation(Op.SHL, bits, 63)
    sine, cosine = sin_cos_near_zero(reduced)
    return operation(Op.XOR, sine, sign), operation(Op.XOR, cosine, sign)


@_or_numpy(np.sin)
def sin(angle: Value) -> Value:
    return _sin_cos(angle)[0]


@_or_numpy(np.cos)
def cos(angle: Value) -> Value:
    return _sin_cos(angle)[1]


@_or_numpy(np.tan)
def tan(angle: Value) -> Value:
    return sin(angle) / cos(angle)


@_or_numpy(np.sqrt)
def sqrt(value: Value) -> Value:
    return operation(Op.SQRT, value)


@_or_numpy(lambda angle: angle - 2 * np.pi * np.ceil(angle / (2 * np.pi) - 0.5))
def wrap(angle: Value) -> Value:
    """The same angle in (-pi, pi]."""
    wrapped = _less_multiple(angle, _nearest(angle, 0.5 / math.pi)[0], 2 * _exact.pi)
    return if_at_most(math.pi, abs(wrapped), math.pi, wrapped)


def _two_to(bits: Node) -> Node:
    return operation(Op.SHL, operation(Op.IADD, bits, 1023), _MANTISSA_BITS)


def _exp_parts(value: Node) -> tuple[Node, Node, Node]:
    """k, its bits, and q, such that exp(value) = 2^k (1 + q)."""
    doublings, bits = _nearest(value, 1 / math.log(2))
    rest = _less_multiple(value, doublings, _exact.ln2)
    return doublings, bits, operation(Op.FMA, operation(Op.MUL, rest, rest), _remainder("exp", rest), rest)


@_or_numpy(np.exp)
def exp(value: Value) -> Value:
    doublings, _, excess = _exp_parts(minimum(710.0, maximum(-746.0, value)))
    return _scaled(doublings, excess)


def _scaled(doublings: Node, excess: Node) -> Node:
    """2^k (1 + q). The power is applied in two halves so that the result overflows and underflows where it should."""
    half, half_bits = _nearest(doublings, 0.5)
    first = _two_to(half_bits)
    second = _two_to(operation(Op.ADD, doublings - half, _ROUNDER))
    return operation(Op.MUL, operation(Op.FMA, first, excess, first), second)


@_or_numpy(np.exp)
def exp_of_moderate(value: Node) -> Node:
    """For values within 700 of zero, where nothing overflows or underflows."""
    _, bits, excess = _exp_parts(value)
    scale = _two_to(bits)
    return operation(Op.FMA, scale, excess, scale)


@_or_numpy(np.tanh)
def tanh(value: Value) -> Value:
    _, bits, excess = _exp_parts(2.0 * minimum(20.0, abs(value)))
    scale = _two_to(bits)
    growth = operation(Op.FMA, scale, excess, scale - 1.0)
    return _with_sign_of(growth / (growth + 2.0), value)


def _log_parts(value: Value) -> tuple[Node, Node]:
    """k and log(m), such that value = 2^k m with m near 1. The value is positive, finite and not subnormal."""
    root_half, one, large = (int(np.float64(x).view(np.uint64)) for x in (math.sqrt(0.5), 1.0, 2.0**52))
    # The offset moves the exponent's boundary, so that the mantissa lies in [sqrt(1/2), sqrt(2)).
    moved = operation(Op.IADD, value, one - root_half)
    exponent = operation(Op.ADD, operation(Op.OR, operation(Op.SHR, moved, _MANTISSA_BITS), large), -(2.0**52 + 1023))
    mantissa = operation(Op.IADD, operation(Op.AND, moved, (1 << _MANTISSA_BITS) - 1), root_half)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    square = operation(Op.MUL, ratio, ratio)
    series = operation(Op.MUL, ratio, operation(Op.FMA, square, _remainder("log", square), 2.0))
    return exponent, series


def log_of_normal(value: Value) -> Node:
    """The logarithm of a positive, finite number that is not subnormal."""
    exponent, series = _log_parts(value)
    return operation(Op.FMA, exponent, math.log(2), series)


@_or_numpy(np.log)
def log(value: Value) -> Value:
    tiny = 2.0**-1022
    scaled = if_less(value, tiny, value * 2.0**54, value)
    result = log_of_normal(scaled) - if_less(value, tiny, 54 * math.log(2), 0.0)
    return _with_limits_of_log(value, result)


def _with_limits_of_log(value: Node, result: Node) -> Node:
    result = if_less(value, math.inf, result, value)
    return if_at_most(value, 0.0, if_less(value, 0.0, math.nan, -math.inf), result)


def _log_to_base(value: Node, base: int) -> Node:
    """k log_b(2) + log(m) / log(b), with the first term in twice the precision, so that it is exact at powers of b."""
    tiny = 2.0**-1022
    exponent, series = _log_parts(if_less(value, tiny, value * 2.0**54, value))
    exponent = exponent - if_less(value, tiny, 54.0, 0.0)
    of_two = _exact.log(2, base)
    small = operation(Op.FMA, series, float(1 / _exact.log(base)), exponent * float(of_two - float(of_two)))
    return _with_limits_of_log(value, operation(Op.FMA, exponent, float(of_two), small))


@_or_numpy(np.log2)
def log2(value: Value) -> Value:
    return _log_to_base(value, 2)


@_or_numpy(np.log10)
def log10(value: Value) -> Value:
    return _log_to_base(value, 10)


@_or_numpy(np.exp2)
def exp2(value: Value) -> Value:
    """Exact at whole numbers."""
    bounded = minimum(1025.0, maximum(-1076.0, value))
    doublings, _ = _nearest(bounded, 1.0)
    rest = operation(Op.MUL, operation(Op.ADD, bounded, -doublings), math.log(2))
    return _scaled(doublings, operation(Op.FMA, operation(Op.MUL, rest, rest), _remainder("exp", rest), rest))


@_or_numpy(np.arctan2)
def atan2(rise: Value, run: Value) -> Value:
    tall, wide = abs(rise), abs(run)
    small, big = if_less(tall, wide, tall, wide), if_less(tall, wide, wide, tall)
    slope = if_at_most(small + big, 0.0, 0.0, if_at_most(big, small, 1.0, small / big))
    eighth = math.tan(math.pi / 8)
    reduced = if_less(eighth, slope, (slope - 1.0) / (slope + 1.0), slope)
    square = operation(Op.MUL, reduced, reduced)
    angle = operation(Op.FMA, operation(Op.MUL, reduced, square), _remainder("atan", square), reduced)
    angle = angle + if_less(eighth, slope, math.pi / 4, 0.0)
    angle = if_less(wide, tall, math.pi / 2 - angle, angle)
    return _with_sign_of(if_less(run, 0.0, math.pi - angle, angle), rise)


@_or_numpy(np.arctan)
def atan(value: Value) -> Value:
    return atan2(value, 1.0)


@_or_numpy(np.power)
def power(base: Value, exponent: Value) -> Value:
    """A negative base has a power only where the exponent is whole."""
    magnitude = exp(exponent * log(abs(base)))
    if type(exponent) is Node:
        whole, bits = _nearest(exponent, 1.0)
        of_negative = if_at_most(
            abs(exponent - whole), 0.0, operation(Op.XOR, magnitude, operation(Op.SHL, bits, 63)), math.nan
        )
    else:
        of_negative = (-1.0) ** exponent * magnitude if float(exponent).is_integer() else math.nan
    return if_at_most(abs(exponent), 0.0, 1.0, if_less(base, 0.0, of_negative, magnitude))


@_or_numpy(np.expm1)
def expm1(value: Value) -> Value:
    near_zero = operation(Op.FMA, value * value, _remainder("exp", value), value)
    return if_less(abs(value), _REMAINDERS["exp"][2], near_zero, exp(value) - 1.0)


@_or_numpy(np.log1p)
def log1p(value: Value) -> Value:
    grown = operation(Op.ADD, value, 1.0)
    # The logarithm of the rounded sum, moved by what the rounding lost.
    lost = value - operation(Op.ADD, grown, -1.0)
    return log(grown) + if_less(abs(value), 1.0, lost / grown, 0.0)


@_or_numpy(np.sinh)
def sinh(value: Value) -> Value:
    growth = expm1(abs(value))
    return _with_sign_of(0.5 * (growth + minimum(growth / (growth + 1.0), 1.0)), value)


@_or_numpy(np.cosh)
def cosh(value: Value) -> Value:
    growth = exp(abs(value))
    return 0.5 * (growth + 1.0 / growth)


@_or_numpy(np.arcsinh)
def asinh(value: Value) -> Value:
    """log1p(x + x^2 / (1 + sqrt(1 + x^2))) of the magnitude, in which nothing cancels."""
    size = abs(value)
    moderate = log1p(size + size * size / (1.0 + sqrt(1.0 + size * size)))
    return _with_sign_of(if_less(size, _SQUARE_HIDES_ONE, moderate, log(size) + math.log(2)), value)


@_or_numpy(np.arccosh)
def acosh(value: Value) -> Value:
    """log1p(u + sqrt(u (u + 2))), with u = x - 1."""
    excess = value - 1.0
    moderate = log1p(excess + sqrt(excess) * sqrt(excess + 2.0))
    return if_less(value, _SQUARE_HIDES_ONE, moderate, log(value) + math.log(2))


@_or_numpy(np.arctanh)
def atanh(value: Value) -> Value:
    """log1p(2 x / (1 - x)) / 2 of the magnitude."""
    size = abs(value)
    return _with_sign_of(0.5 * log1p(2.0 * size / (1.0 - size)), value)


@_or_numpy(np.cbrt)
def cbrt(value: Value) -> Value:
    """A step of Newton's method from exp(log(x) / 3) makes it exact at cubes."""
    size = abs(value)
    root = exp(log(size) / 3.0)
    square = operation(Op.MUL, root, root)
    refined = root - operation(Op.FMA, square, root, -size) / (3.0 * square)
    return _with_sign_of(if_less(abs(refined), math.inf, refined, root), value)


@_or_numpy(np.hypot)
def hypot(first: Value, second: Value) -> Value:
    """Scaled by a power of two where a square would overflow or underflow."""
    size = abs(first) + abs(second)
    scale = if_less(2.0**500, size, 2.0**-600, if_less(size, 2.0**-500, 2.0**600, 1.0))
    x, y = first * scale, second * scale
    length = sqrt(x * x + y * y) / scale
    return if_at_most(math.inf, abs(first), math.inf, if_at_most(math.inf, abs(second), math.inf, length))


@_or_numpy(np.copysign)
def copysign(magnitude: Value, source: Value) -> Value:
    return _with_sign_of(abs(magnitude) if type(magnitude) is Node else abs(float(magnitude)), source)


@_or_numpy(np.arcsin)
def asin(value: Value) -> Value:
    return atan2(value, sqrt((1.0 - value) * (1.0 + value)))


@_or_numpy(np.arccos)
def acos(value: Value) -> Value:
    return atan2(sqrt((1.0 - value) * (1.0 + value)), value)


@_or_numpy(np.vectorize(math.erf, otypes=[float]))
def erf(value: Value) -> Value:
    """Its absolute error is a few roundings; near zero its relative error is larger."""
    size = minimum(6.0, abs(value))
    return _with_sign_of(1.0 - exp_of_moderate(-size * size) * _remainder("erf", (size - 3.0) / (size + 3.0)), value)


@_or_numpy(np.sign)
def sign(value: Value) -> Value:
    return if_less(0.0, value, 1.0, if_less(value, 0.0, -1.0, value))


@_or_numpy(lambda left, right: (left < right) + 0.5 * (left == right))
def below(left: Value, right: Value) -> Value:
    """1 or 0; and a half at a tie, so that the slopes of kinks which meet there add up."""
    return if_less(left, right, 1.0, if_at_most(left, right, 0.5, 0.0))


@_or_numpy(np.rint)
def rint(value: Value) -> Value:
    size = abs(value)
    nearest = operation(Op.ADD, operation(Op.ADD, size, 2.0**52), -(2.0**52))
    return _with_sign_of(if_less(size, 2.0**52, nearest, size), value)


@_or_numpy(np.floor)
def floor(value: Value) -> Value:
    nearest = rint(value)
    return if_less(value, nearest, nearest - 1.0, nearest)


@_or_numpy(np.minimum)
def lesser(left: Value, right: Value) -> Value:
    """Unlike `minimum`, NaN if either is."""
    return if_less(left, right, left, if_at_most(right, left, right, math.nan))


@_or_numpy(np.maximum)
def greater(left: Value, right: Value) -> Value:
    return if_less(right, left, left, if_at_most(left, right, right, math.nan))


def on_integer_bits(op: Op, left: Value, right: Value) -> Value:
    """AND, OR or XOR of whole numbers in two's complement. It is NaN for numbers of 2^51 or more."""
    offset = int(np.float64(_ROUNDER).view(np.uint64))

    def word(value: Value) -> Value:
        if type(value) is not Node:
            return int(value) % 2**64
        return operation(Op.IADD, operation(Op.ADD, value, _ROUNDER), 2**64 - offset)

    result = operation(Op.ADD, operation(Op.IADD, operation(op, word(left), word(right)), offset), -_ROUNDER)
    return if_less(maximum(abs(left), abs(right)), 2.0**51, result, math.nan)
