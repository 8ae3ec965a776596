"""Exact Gaussian expectations of sines, cosines and exponentials of linear forms, times polynomials.

For u ~ N(0, P) and any complex a, E[p(u) exp(a.u)] = exp(a.P a / 2) E[p(u + P a)].
"""

from __future__ import annotations

from functools import lru_cache, reduce
from typing import Any

import sympy

from mcfilter.errors import InputError
from mcfilter.model.equations import Equations
from mcfilter.model.moments import CentralMoments
from mcfilter.model.polynomials import Polynomial
from mcfilter.model.symbols import Element, Total
from mcfilter.trace.array import objects
from mcfilter.trace.elementary import cos, exp, exp_of_moderate, sin
from mcfilter.trace.graph import Value, maximum, whole_power
from mcfilter.trace.types import Objects

States = tuple[sympy.Symbol, ...]
# {(L, M): (c, s)} stands for the sum of exp(M) (c cos L + s sin L), where L and M are linear in the states.
Waves = dict[tuple[sympy.Expr, sympy.Expr], tuple[sympy.Expr, sympy.Expr]]
_MOST_WAVES = 2000
_ZERO, _ONE = sympy.S.Zero, sympy.S.One


def in_plain_symbols(expression: sympy.Expr, places: dict[str, range], states: States) -> sympy.Expr:
    """With its sums written out, and the states under these symbols, so that SymPy can differentiate it."""

    def added(counter: sympy.Symbol, count: int, body: sympy.Expr) -> sympy.Expr:
        return sympy.Add(*(body.xreplace({counter: sympy.Integer(at)}) for at in range(count)))

    expression = expression.replace(Total, added)
    names = {sympy.Symbol(name): states[own.start] for name, own in places.items()}
    for element in expression.atoms(Element):
        if own := places.get(element.args[0].name):
            names[element] = states[own[element.args[1] % len(own)]]
    return expression.xreplace(names)


def is_linear(expression: sympy.Expr, states: States) -> bool:
    return expression.is_polynomial(*states) is True and not any(expression.diff(x).has(*states) for x in states)


def _gathered(terms: list[tuple[sympy.Expr, ...]]) -> Waves:
    waves: Waves = {}
    for phase, growth, even, odd in terms:
        phase = sympy.expand_mul(phase)
        if phase.could_extract_minus_sign():
            phase, odd = -phase, -odd
        held = waves.get((phase, growth), (_ZERO, _ZERO))
        waves[phase, growth] = (held[0] + even, held[1] + odd if phase != 0 else _ZERO)
    if len(waves) > _MOST_WAVES:
        raise InputError(f"its expressions multiply out to over {_MOST_WAVES:,} sines and cosines, the limit")
    return waves


def _times(left: Waves, right: Waves) -> Waves:
    terms = []
    for (phase, growth), (c, s) in left.items():
        for (other, its_growth), (d, t) in right.items():
            terms.append((phase + other, growth + its_growth, (c * d - s * t) / 2, (c * t + s * d) / 2))
            terms.append((phase - other, growth + its_growth, (c * d + s * t) / 2, (s * d - c * t) / 2))
    return _gathered(terms)


@lru_cache(maxsize=4096)
def waves_of(expression: sympy.Expr, states: States) -> Waves:
    if expression.has(sympy.sin, sympy.cos, sympy.exp) and expression.has(*states):
        parts = (waves_of(arg, states) for arg in expression.args)
        if expression.is_Add:
            return _gathered([(*key, *pair) for part in parts for key, pair in part.items()])
        if expression.is_Mul:
            return reduce(_times, parts)
        if expression.is_Pow and expression.exp.is_Integer and expression.exp > 0:
            return reduce(_times, [next(parts)] * int(expression.exp))
        if isinstance(expression, sympy.sin | sympy.cos | sympy.exp) and is_linear(form := expression.args[0], states):
            if isinstance(expression, sympy.exp):
                return {(_ZERO, form): (_ONE, _ZERO)}
            return _gathered([(form, _ZERO, *((_ZERO, _ONE) if isinstance(expression, sympy.sin) else (_ONE, _ZERO)))])
    return {(_ZERO, _ZERO): (expression, _ZERO)}


def degree_to_close(expression: sympy.Expr, states: States) -> int | None:
    """The order of Taylor polynomials at which its expectation is exact, if there is one."""
    factors = [factor for pair in waves_of(expression, states).values() for factor in pair if factor.has(*states)]
    if not all(factor.is_polynomial(*states) for factor in factors):
        return None
    return max((_degree(factor, states) for factor in factors), default=0)


def _degree(polynomial: sympy.Expr, states: States) -> int:
    if polynomial.is_Atom or not polynomial.has(*states):
        return int(polynomial in states)
    degrees = [_degree(arg, states) for arg in polynomial.args]
    return (
        degrees[0] * int(polynomial.exp) if polynomial.is_Pow else max(degrees) if polynomial.is_Add else sum(degrees)
    )


class _Complex:
    def __init__(self, real: Value, imaginary: Value) -> None:
        self.real, self.imag = real, imaginary

    def __add__(self, other: Any) -> Any:
        if not isinstance(other, _Complex):
            return _Complex(self.real + other, self.imag)
        return _Complex(self.real + other.real, self.imag + other.imag)

    def __mul__(self, other: Any) -> Any:
        if not isinstance(other, _Complex):
            return _Complex(self.real * other, self.imag * other)
        return _Complex(
            self.real * other.real - self.imag * other.imag, self.real * other.imag + self.imag * other.real
        )

    __radd__ = __add__
    __rmul__ = __mul__


class Expectation:
    """Of expressions in `states`, under a Gaussian. What is no wave is its Taylor polynomial about the mean."""

    def __init__(
        self, equations: Equations, states: States, mean: Objects, covariance: Objects, time: Value, order: int
    ) -> None:
        self._states, self._covariance, self._moments = states, covariance, CentralMoments(covariance)
        self._variables = Polynomial.variables(list(mean), order)
        self._evaluate = equations.evaluator(self._variables, time, dict(zip(states, self._variables, strict=True)))

    def __call__(self, expression: sympy.Expr) -> Value:
        return sum(self._wave(*key, *pair) for key, pair in waves_of(expression, self._states).items())

    def _series(self, expression: sympy.Expr) -> Polynomial:
        return self._variables[0].like(self._evaluate(expression))

    def _form(self, linear: sympy.Expr) -> tuple[Value, Objects]:
        series = self._series(linear)
        return series.constant, objects(series.derivative(axis).constant for axis in range(len(self._states)))

    def _wave(self, phase: sympy.Expr, growth: sympy.Expr, even: sympy.Expr, odd: sympy.Expr) -> Value:
        if phase == 0 and growth == 0:
            return self._moments.mean(self._series(even))
        # A multiple of an angle costs a few products, where its own sine and exponential would cost dozens.
        multiple, phase = phase.as_content_primitive()
        multiple, phase = (int(multiple), phase) if multiple.is_Integer and multiple <= 8 else (1, multiple * phase)
        (angle, turning), (level, rising) = self._form(phase), self._form(growth)
        turned, risen = self._covariance @ turning, self._covariance @ rising
        damping = whole_power(exp_of_moderate(maximum(-700.0 / multiple**2, -0.5 * (turning @ turned))), multiple**2)
        angle = angle + turning @ risen
        wave = whole_power(_Complex(cos(angle), sin(angle)), multiple) * (damping * exp(level + 0.5 * (rising @ risen)))
        shift = [_Complex(real, imaginary * multiple) for real, imaginary in zip(risen, turned, strict=True)]
        even_part, odd_part = (wave * self._moments.mean(self._series(part).shifted(shift)) for part in (even, odd))
        return even_part.real + odd_part.imag
