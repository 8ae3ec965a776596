"""Expressions that are both text for a study and a NumPy function, so that the oracle needs no parser.

The functions take complex numbers too, which gives derivatives by a complex step.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

Values = NDArray[np.float64]
Names = Mapping[str, ArrayLike]


@dataclass(frozen=True)
class Term:
    text: str
    value: Callable[[Names], Values]

    def _joined(self, sign: str, function: Callable[[Values, Values], Values], other: Term | float) -> Term:
        right = other if isinstance(other, Term) else number(other)
        return Term(f"({self.text} {sign} {right.text})", lambda names: function(self.value(names), right.value(names)))

    def __add__(self, other: Term | float) -> Term:
        return self._joined("+", operator.add, other)

    def __sub__(self, other: Term | float) -> Term:
        return self._joined("-", operator.sub, other)

    def __mul__(self, other: Term | float) -> Term:
        return self._joined("*", operator.mul, other)

    def __truediv__(self, other: Term | float) -> Term:
        return self._joined("/", operator.truediv, other)


def number(value: float) -> Term:
    constant = np.asarray(value, float)
    return Term(f"({value!r})", lambda _: constant)


def name(text: str) -> Term:
    return Term(text, lambda names: np.asarray(names[text]))


_SINC = [1 / math.factorial(k) for k in range(121, 0, -2)]
POINTS = {"XS": np.linspace(-0.93, 1.07, 21), "YS": np.sin(np.linspace(-2, 2, 21))}


def _interpolated(x: Values) -> Values:
    ends = [np.interp(x.real + side, POINTS["XS"], POINTS["YS"]) for side in (0, -1e-6, 1e-6)]
    return ends[0] + (x - x.real) * np.round((ends[2] - ends[1]) / 2e-6, 9)


# The text of each function of x, and its value.
_FUNCTIONS: dict[str, tuple[str, Callable[[Values], Values]]] = {
    "sin": ("sin(x)", np.sin),
    "cos": ("cos(x)", np.cos),
    "tanh": ("tanh(x)", np.tanh),
    "atan": ("atan(x)", np.arctan),
    "bump": ("1/(1 + x^2)", lambda x: 1 / (1 + x * x)),
    "norm": ("sqrt(1 + x^2)", lambda x: np.sqrt(1 + x * x)),
    "log": ("log(2 + x^2)", lambda x: np.log(2 + x * x)),
    "abs": ("abs(x)", lambda x: x * np.sign(x.real)),
    "clip": ("clip(x, -0.3, 0.4)", lambda x: np.where(x.real < -0.3, -0.3, np.where(x.real > 0.4, 0.4, x))),
    "where": (
        "where(x > 0.1, sqrt(x), 0.5*x)",
        lambda x: np.where(x.real > 0.1, np.sqrt(x * np.sign(x.real)), 0.5 * x),
    ),
    "sinc": ("sinc(3*x)", lambda x: np.asarray(np.polyval(_SINC, -9 * x * x))),
    "saw": (
        "(x + 4.1) % 1.5 - floor(x/7 + 0.5)",
        lambda x: x + 4.1 - 1.5 * ((x.real + 4.1) // 1.5) - np.floor(x.real / 7 + 0.5),
    ),
    "interp": ("interp(x, XS, YS)", _interpolated),
    "wrap": ("atan2(sin(x), cos(x))", lambda x: x - 2 * np.pi * np.rint(x.real / (2 * np.pi))),
}


def call(function: str, argument: Term) -> Term:
    text, value = _FUNCTIONS[function]
    return Term(f"({text.replace('x', argument.text)})", lambda names: value(argument.value(names)))


def stacked(terms: list[Term], names: Names, like: Values) -> Values:
    """[term, ...], each broadcast to the shape of `like`."""
    zero = 0 * like
    return np.array([term.value(names) + zero for term in terms]).reshape(len(terms), *np.shape(like))


def jacobian(function: Callable[[Values], Values], point: Values) -> Values:
    """By a complex step (Squire and Trapp, 1998), which is exact to rounding."""
    return function(point[:, None] + 1e-30j * np.eye(len(point))).imag * 1e30


def wrapped(difference: Values, angles: list[int]) -> Values:
    """Along the first axis."""
    result = np.array(difference, float)
    result[angles] = (result[angles] + np.pi) % (2 * np.pi) - np.pi
    return result


def root(covariance: Values) -> Values:
    """The Cholesky factor. A state with no variance has a row and a column of zeros."""
    known = covariance.diagonal() == 0
    return np.linalg.cholesky(covariance + np.diag(known)) * ~known
