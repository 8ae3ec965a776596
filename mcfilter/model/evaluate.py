"""The value of a SymPy expression on numbers, traced values, other expressions, or polynomials of any of these."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import cache, lru_cache, partial, reduce
from operator import add, mul
from typing import Any

import sympy

from mcfilter.model.polynomials import Polynomial
from mcfilter.model.symbols import (
    CALLS,
    KINKS,
    ROW,
    Counter,
    Element,
    Floor,
    Interp,
    Quotient,
    Sinc,
    Total,
    Where,
    counters,
)
from mcfilter.trace import elementary, special
from mcfilter.trace.graph import Node, Value, if_at_most, if_less, is_zero, minimum, whole_power
from mcfilter.trace.loops import Position

# A root's infinite slope at zero is held at this. A zero that multiplies it then gives zero, which is the derivative of
# x sqrt(x^2 + y^2) at rest. Any other factor leaves it too steep to be taken for a number.
STEEPEST, TOO_STEEP = 1e300, 1e250
_X = sympy.Dummy("x")
_PLAIN = {"abs": abs, "min": elementary.lesser, "max": elementary.greater}


class Evaluator:
    """Evaluates expressions at `values`, sharing their common parts. `exact` keeps numbers and functions symbolic.

    Sums are written out. A counter may stand at a whole NumPy array of positions, to evaluate many rows at once.
    """

    def __init__(self, values: Mapping[sympy.Symbol, Any], *, exact: bool = False) -> None:
        self._known: dict[sympy.Expr, Any] = dict(values)
        self._exact = exact
        self._outer: Evaluator | None = None
        self._counter: Counter | None = None
        self.positions: dict[Counter, tuple[Position, int]] = {}  # each counter's place and range

    def at(self, counter: Counter, position: Value, count: int) -> Evaluator:
        inner = type(self)({}, exact=self._exact)
        inner._outer, inner._counter, inner.positions = self, counter, self.positions | {counter: (position, count)}
        return inner

    def __call__(self, expression: sympy.Expr) -> Value:
        if expression not in self._known:
            is_outside = self._outer is not None and self._counter not in _counters(expression)
            self._known[expression] = self._outside(expression) if is_outside else self._compute(expression)
        return self._known[expression]

    def _outside(self, expression: sympy.Expr) -> Value:
        assert self._outer is not None
        return self._outer(expression)

    def _compute(self, expression: sympy.Expr) -> Value:
        if isinstance(expression, Counter):
            return self._as_number(self.positions[expression][0])
        if expression.is_Atom:
            return expression if self._exact else float(expression)
        if isinstance(expression, Element):
            return self._element(expression)
        if isinstance(expression, Total):
            counter, count, body = expression.args
            return self._total(counter, int(count), body)
        if self._counter not in (None, ROW) and (separate := _separated(expression, self._counter)) is not None:
            return self(separate)
        args = [self(arg) for arg in expression.args]
        if expression.is_Add or expression.is_Mul:
            # Slowly changing operands first, so that their partial result leaves the hot loop.
            return reduce(add if expression.is_Add else mul, sorted(args, key=_volatility))
        if expression.is_Pow:
            base, exponent = args
            power = self._power(base, int(expression.exp) if expression.exp.is_Integer else exponent)
            is_clipped_root = isinstance(power, Polynomial) and not self._exact and expression.base.has(*KINKS)
            return _flat_where_clipped(power) if is_clipped_root else power
        if isinstance(expression, Where | Interp | Sinc | Floor):
            return self._special(expression, args)
        name = type(expression).__name__
        if len(args) == 2:
            return self._atan2(*args) if name == "atan2" else self._choice(name, *args)
        return self._function(name, args[0])

    def _as_number(self, position: Position) -> Value:
        return sympy.Integer(position) if self._exact else position * 1.0  # type: ignore[operator]

    def index(self, index: sympy.Expr) -> Value:
        """Before it wraps."""
        terms = index.as_coefficients_dict().items()
        return sum(int(factor) * (1 if term == 1 else self._position(term)) for term, factor in terms)

    def _position(self, term: sympy.Expr) -> Value:
        return self.index(term.args[0]) // int(term.args[1]) if isinstance(term, Floor) else self.positions[term][0]

    def _special(self, expression: sympy.Expr, args: list[Value]) -> Value:
        """The series of a function in pieces is that of the piece which holds at its centre."""
        kind, centres = type(expression), [arg.constant if isinstance(arg, Polynomial) else arg for arg in args]
        if isinstance(expression, Floor):
            plain = special.quotient if kind is Quotient else special.floor_of_ratio
            return (kind if self._exact else plain)(*centres)
        if kind is Where:
            picks: Callable[..., Value] = Where if self._exact else special.chosen
            choose = partial(picks, *centres[:2], int(expression.args[2]))
            if (series := next((side for side in args[3:] if isinstance(side, Polynomial)), None)) is None:
                return choose(*args[3:])
            then, otherwise = map(series.like, args[3:])
            terms = {term: choose(then[term], otherwise[term]) for term in then.terms | otherwise.terms}
            return Polynomial(terms, series.dimension, series.order)

        def coefficient(degree: int) -> Value:
            order = int(expression.args[1]) + degree
            if self._exact:
                return kind(centres[0], order, *expression.args[2:]) / math.factorial(degree)
            function: Callable[..., Value] = special.sinc if kind is Sinc else special.interpolated
            return function(centres[0], *args[2:], order=order) / math.factorial(degree)

        return _compose(coefficient, args[0]) if isinstance(args[0], Polynomial) else coefficient(0)

    def _element(self, element: Element) -> Value:
        name, *indices = element.args
        array = self(name)
        return array[tuple(self.index(index) % size for index, size in zip(indices, array.shape, strict=True))]

    def _total(self, counter: Counter, count: int, body: sympy.Expr) -> Value:
        return reduce(add, (self.at(counter, position, count)(body) for position in range(count)))

    def _plain(self, name: str) -> Callable[..., Value]:
        return CALLS[name] if self._exact else _PLAIN.get(name) or getattr(elementary, name)

    def _function(self, name: str, argument: Value) -> Value:
        if not isinstance(argument, Polynomial):
            return self._plain(name)(argument)
        at_centre = Evaluator({_X: argument.constant}, exact=self._exact)
        return _compose(lambda degree: at_centre(_taylor_coefficient(name, degree)), argument)

    def _choice(self, name: str, left: Value, right: Value) -> Value:
        """min or max; or `below`, which tells them apart. A series is that of the side which holds at its centre,
        and at a tie the mean of both.
        """
        series = next((arg for arg in (left, right) if isinstance(arg, Polynomial)), None)
        if series is None:
            return self._plain(name)(left, right)
        left, right = series.like(left), series.like(right)
        centres = (left.constant, right.constant)
        low, high = centres[::-1] if name == "max" else centres
        is_left = self._plain("below")(low, high)
        if name == "below":
            return is_left
        if self._exact:
            return left * is_left + right * (1 - is_left)
        terms = {
            term: if_less(low, high, left[term], if_at_most(low, high, 0.5 * (left[term] + right[term]), right[term]))
            for term in left.terms | right.terms
            if any(term)
        }
        return Polynomial(terms, series.dimension, series.order) + self._plain(name)(*centres)

    def _power(self, base: Value, exponent: Value) -> Value:
        if isinstance(exponent, Polynomial):
            return self._function("exp", exponent * self._function("log", base))
        if isinstance(exponent, float) and exponent.is_integer():
            exponent = int(exponent)
        if isinstance(exponent, int) and exponent >= 0:
            return whole_power(base, exponent)
        if isinstance(base, Polynomial):

            def coefficient(degree: int) -> Value:
                power = self._power(base.constant, exponent - degree)
                is_slope_of_root = degree == base.order == 1 and not self._exact and not isinstance(exponent, int)
                return self._binomial(exponent, degree) * (minimum(STEEPEST, power) if is_slope_of_root else power)

            return _compose(coefficient, base)
        if self._exact:
            return sympy.Pow(base, exponent)
        if isinstance(base, Node) and isinstance(exponent, int):
            return base**exponent
        if isinstance(base, Node) and isinstance(exponent, float) and (2 * exponent).is_integer():
            return elementary.sqrt(base) ** int(2 * exponent)
        return elementary.power(base, exponent)

    def _binomial(self, top: Value, count: int) -> Value:
        value = self(sympy.S.One)
        for k in range(count):
            value = value * (top - k) / (k + 1)
        return value

    def _atan2(self, rise: Value, run: Value) -> Value:
        series = next((arg for arg in (rise, run) if isinstance(arg, Polynomial)), None)
        if series is None:
            return self._plain("atan2")(rise, run)
        rise, run = series.like(rise), series.like(run)
        # The angle at the centre, plus the small angle from there to the point.
        across = (rise * run.constant + run * -rise.constant).without_constant()
        along = run * run.constant + rise * rise.constant
        turn = self._function("atan", across * self._power(along, -1))
        if is_zero(along.constant):
            return self._power(along, -1) * series.without_constant()  # no series at the origin: not finite
        return turn + self._plain("atan2")(rise.constant, run.constant)


_counters = lru_cache(maxsize=4096)(counters)


@lru_cache(maxsize=4096)
def _separated(expression: sympy.Expr, counter: Counter) -> sympy.Expr | None:
    """sin(a[i] - a[j]) by the sum of angles, so that a double sum takes 2n sines in place of n squared."""
    if not isinstance(expression, sympy.sin | sympy.cos):
        return None
    rest, own = expression.args[0].as_independent(counter, as_Add=True)
    if counters(own) != {counter} or not counters(rest):
        return None
    sin, cos = sympy.sin, sympy.cos
    if isinstance(expression, sin):
        return sin(rest) * cos(own) + cos(rest) * sin(own)
    return cos(rest) * cos(own) - sin(rest) * sin(own)


def flat_if_steep(slope: Value) -> Value:
    return if_less(abs(slope), TOO_STEEP, slope, 0.0)


def _flat_where_clipped(series: Polynomial) -> Polynomial:
    """Below its clip, sqrt(max(x, 0)) is flat, where the chain rule would give infinity times zero."""
    terms = {term: flat_if_steep(value) if any(term) else value for term, value in series.terms.items()}
    return Polynomial(terms, series.dimension, series.order)


def _volatility(value: Value) -> int:
    if isinstance(value, Polynomial):
        return 3
    return value.level if isinstance(value, Node) else -1


def _compose(coefficient: Callable[[int], Value], argument: Polynomial) -> Polynomial:
    """The series with these coefficients, about the argument's constant term."""
    offset = argument.without_constant()
    result, offset_power = argument.like(coefficient(0)), argument.like(1)
    for degree in range(1, argument.order + 1):
        offset_power = offset_power * offset
        if not offset_power.terms:
            break
        result = result + offset_power * coefficient(degree)
    return result


@cache
def _taylor_coefficient(name: str, degree: int) -> sympy.Expr:
    if degree == 0:
        return CALLS[name](_X)
    return sympy.expand_mul(_taylor_coefficient(name, degree - 1).diff(_X) / degree, deep=False)
