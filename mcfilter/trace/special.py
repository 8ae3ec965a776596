"""Functions beyond the elementary ones, on traced values or plain arrays: tables, sinc, quotients and log gamma."""

import math
from collections.abc import Callable

import numpy as np

from mcfilter.trace.array import Array, scalars
from mcfilter.trace.elementary import cos, floor, log, sign, sin
from mcfilter.trace.graph import Node, Value, as_operand, if_at_most, if_less, maximum, minimum, operation
from mcfilter.trace.opcodes import Op
from mcfilter.trace.operations import Stored

_FEW_POINTS = 16  # of a table, for which a choice at each is quicker than a search
_STIRLING = (1 / 156, -691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)
_LARGE = 8  # from which Stirling's series is exact to rounding


def _is_plain(*values: Value) -> bool:
    return not any(isinstance(value, Node | Array) for value in values)


def chosen(left: Value, right: Value, is_strict: bool, then: Value, otherwise: Value) -> Value:
    """By left < right, or left <= right. A NaN on the other side does no harm."""
    if _is_plain(left, right, then, otherwise):
        return np.multiply(np.where(left < right if is_strict else left <= right, then, otherwise), 1.0)
    return (if_less if is_strict else if_at_most)(left, right, then, otherwise)


def floor_of_ratio(top: Value, bottom: Value) -> Value:
    """With a true division, since 49 times the reciprocal of 49 is below 1."""
    if _is_plain(top, bottom):
        return np.floor(np.divide(top, bottom))
    is_one = type(bottom) is not Node and bottom == 1
    return floor(top if is_one else operation(Op.DIV, as_operand(top), as_operand(bottom)))


def quotient(top: Value, bottom: Value) -> Value:
    """Python's //. The rounded ratio may have risen to a whole number, which the exact remainder shows."""
    if _is_plain(top, bottom):
        return np.floor_divide(top, bottom * 1.0)
    whole = floor_of_ratio(top, bottom)
    return if_less(
        operation(Op.FMA, -whole, as_operand(bottom), as_operand(top)) * sign(bottom), 0.0, whole - 1.0, whole
    )


def sinc(x: Value, order: int = 0) -> Value:
    """This derivative of sin(x)/x: by its series near zero, and elsewhere by x f_k + k f_(k-1) = sin^(k)."""
    reach, far, series = 1.0 + order / 2, 0.0, 0.0
    with np.errstate(all="ignore"):
        x = x if type(x) is Node else np.asarray(x, float)[()]
        reciprocal = 1.0 / x
        for k in range(order + 1):
            far = ((cos if k % 2 else sin)(x) * (-1) ** (k // 2) - k * far) * reciprocal
        powers = [power for power in range(order % 2, 60, 2) if reach**power / math.factorial(power) > 1e-17]
        for power in reversed(powers):
            series = series * (x * x) + (-1) ** ((power + order) // 2) / (math.factorial(power) * (power + order + 1))
        return chosen(abs(x), reach, True, series * x if order % 2 else series, far)


def _stirling_series(reciprocal: Value) -> Value:
    """x times what log Gamma(x) has beyond (x - 1/2) log x - x + log(2 pi)/2, from 1/x."""
    series: Value = 0.0
    for coefficient in _STIRLING:
        series = series * (reciprocal * reciprocal) + coefficient
    return series


def log_gamma(x: Value) -> Value:
    """Of a positive x, by Stirling's series; for a small one, at x + 8 and then back down."""
    small = minimum(x, float(_LARGE))
    shifted = if_less(x, _LARGE, x + _LARGE, x)
    rising = if_less(x, _LARGE, math.prod(small + k for k in range(_LARGE)), 1.0)
    reciprocal = 1.0 / shifted
    series = _stirling_series(reciprocal)
    return (shifted - 0.5) * log(shifted) - shifted + 0.5 * math.log(math.tau) + series * reciprocal - log(rising)


def log_factorial_remainder(x: Value) -> Value:
    """log x! - (x log x - x), for x from 0. It grows only as log(2 pi x)/2, so differences of it keep their digits."""
    positive = if_at_most(x, 0.0, 1.0, x)
    logarithm = log(positive)
    reciprocal = 1.0 / maximum(float(_LARGE), x)
    of_large = 0.5 * (logarithm + math.log(math.tau)) + _stirling_series(reciprocal) * reciprocal
    of_small = log_gamma(positive + 1.0) - positive * (logarithm - 1.0)
    return if_less(x, _LARGE, if_less(0.0, x, of_small, if_less(x, 0.0, math.nan, 0.0)), of_large)


def log_of_ratio(ratio: Value, excess: Value) -> Value:
    """log(ratio), where excess = ratio - 1 is known more closely. Near 1 it restores what rounding the ratio lost."""
    lost = excess - operation(Op.ADD, as_operand(ratio), -1.0)
    corrected = log(ratio) + if_less(abs(excess), 0.5, lost, 0.0)
    return if_less(abs(excess), 1e-8, excess - 0.5 * excess * excess, corrected)


def _reader(table: Value) -> Callable[[Value], Value] | None:
    """Of entries at a position that is known only as the code runs, if the table lies in a buffer."""
    stored = table.operation if isinstance(table, Array) else None
    if not (isinstance(stored, Stored) and stored.memory.node.op is Op.BUFFER):
        return None
    name, level = stored.memory.node.args

    def read(at: Value) -> Value:
        if type(at) is not Node:
            return table.at(int(at))
        return at.trace.record(Op.PICK, (name, stored.first, at), max(level, at.level), at.phase, at.scope)

    return read


def _segment(x: Value, xs: Value, ys: Value) -> tuple[Value, Value, Value]:
    """The point at or before x, and the slope from it. Beyond the ends, those of the nearest segment."""
    if _is_plain(x, xs, ys):
        at = np.clip(np.searchsorted(xs, x, side="right") - 1, 0, len(xs) - 2)
        return xs[at], ys[at], (ys[at + 1] - ys[at]) / (xs[at + 1] - xs[at])
    x_at, y_at = _reader(xs), _reader(ys)
    if x_at and y_at and len(xs) > _FEW_POINTS:
        low, count = 0.0, len(xs) - 1
        while count > 1:
            middle, count = low + float(count // 2), count - count // 2
            low = if_at_most(x_at(middle), x, middle, low)
        return x_at(low), y_at(low), (y_at(low + 1.0) - y_at(low)) / (x_at(low + 1.0) - x_at(low))
    xs, ys = scalars(xs), scalars(ys)
    found, *later = ((xs[k], ys[k], (ys[k + 1] - ys[k]) / (xs[k + 1] - xs[k])) for k in range(len(xs) - 1))
    for own in later:
        found = tuple(if_at_most(own[0], x, new, old) for new, old in zip(own, found, strict=True))
    return found


def interpolated(x: Value, xs: Value, ys: Value, order: int = 0) -> Value:
    """Linear between the points and level beyond them; or with order 1 the slope, at the ends the inner one."""
    if order > 1:
        return 0.0
    start, value, slope = _segment(x, xs, ys)
    first, last = ((xs.at(k), ys.at(k)) if isinstance(xs, Array) else (xs[k], ys[k]) for k in (0, len(xs) - 1))
    inside = slope if order else value + slope * (x - start)
    return chosen(
        x, first[0], True, 0.0 if order else first[1], chosen(last[0], x, True, 0.0 if order else last[1], inside)
    )
