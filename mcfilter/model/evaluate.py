"""The value of a SymPy expression on numbers, traced values, other expressions, or polynomials of any of these."""

from collections.abc import Callable, Mapping
from functools import cache, reduce
from operator import add, mul

import sympy

from mcfilter.model.polynomials import Polynomial
from mcfilter.trace import elementary
from mcfilter.trace.graph import Node, Scalar, whole_power

FUNCTIONS = ("sin", "cos", "tan", "exp", "log", "sqrt", "tanh", "atan", "atan2")
_X = sympy.Dummy("x")


class Evaluator:
    """Evaluates expressions at `values`, sharing their common parts. `exact` keeps numbers and functions symbolic."""

    def __init__(self, values: Mapping[sympy.Symbol, Scalar], *, exact: bool = False) -> None:
        self._known: dict[sympy.Expr, Scalar] = dict(values)
        self._exact = exact

    def __call__(self, expression: sympy.Expr) -> Scalar:
        if expression not in self._known:
            self._known[expression] = self._compute(expression)
        return self._known[expression]

    def _compute(self, expression: sympy.Expr) -> Scalar:
        if expression.is_Atom:
            return expression if self._exact else float(expression)
        args = [self(arg) for arg in expression.args]
        if expression.is_Add or expression.is_Mul:
            # Slowly changing operands first, so that their partial result leaves the hot loop.
            return reduce(add if expression.is_Add else mul, sorted(args, key=_volatility))
        if expression.is_Pow:
            base, exponent = args
            return self._power(base, int(expression.exp) if expression.exp.is_Integer else exponent)
        name = type(expression).__name__
        return self._atan2(*args) if name == "atan2" else self._function(name, args[0])

    def _plain(self, name: str) -> Callable[..., Scalar]:
        return getattr(sympy if self._exact else elementary, name)

    def _function(self, name: str, argument: Scalar) -> Scalar:
        if not isinstance(argument, Polynomial):
            return self._plain(name)(argument)
        at_centre = Evaluator({_X: argument.constant}, exact=self._exact)
        return _compose(lambda degree: at_centre(_taylor_coefficient(name, degree)), argument)

    def _power(self, base: Scalar, exponent: Scalar) -> Scalar:
        if isinstance(exponent, Polynomial):
            return self._function("exp", exponent * self._function("log", base))
        if isinstance(exponent, float) and exponent.is_integer():
            exponent = int(exponent)
        if isinstance(exponent, int) and exponent >= 0:
            return whole_power(base, exponent)
        if isinstance(base, Polynomial):
            return _compose(lambda k: self._binomial(exponent, k) * self._power(base.constant, exponent - k), base)
        if self._exact:
            return sympy.Pow(base, exponent)
        if isinstance(base, Node) and isinstance(exponent, int):
            return base**exponent
        if isinstance(base, Node) and isinstance(exponent, float) and (2 * exponent).is_integer():
            return elementary.sqrt(base) ** int(2 * exponent)
        return elementary.power(base, exponent)

    def _binomial(self, top: Scalar, count: int) -> Scalar:
        value = self(sympy.S.One)
        for k in range(count):
            value = value * (top - k) / (k + 1)
        return value

    def _atan2(self, rise: Scalar, run: Scalar) -> Scalar:
        series = next((arg for arg in (rise, run) if isinstance(arg, Polynomial)), None)
        if series is None:
            return self._plain("atan2")(rise, run)
        rise, run = series.like(rise), series.like(run)
        # The angle at the centre, plus the small angle from there to the point.
        across = (rise * run.constant + run * -rise.constant).without_constant()
        along = run * run.constant + rise * rise.constant
        turn = self._function("atan", across * self._power(along, -1))
        if along.constant == 0:
            return self._power(along, -1) * series.without_constant()  # no series at the origin: not finite
        return turn + self._plain("atan2")(rise.constant, run.constant)


def _volatility(value: Scalar) -> int:
    if isinstance(value, Polynomial):
        return 3
    return value.level if isinstance(value, Node) else -1


def _compose(coefficient: Callable[[int], Scalar], argument: Polynomial) -> Polynomial:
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
        return getattr(sympy, name)(_X)
    return sympy.expand_mul(_taylor_coefficient(name, degree - 1).diff(_X) / degree, deep=False)
