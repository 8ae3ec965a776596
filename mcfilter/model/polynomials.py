"""Polynomials in several variables, cut off above a degree, with coefficients of any kind of scalar."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import cache
from itertools import combinations_with_replacement
from operator import add

import numpy as np

from mcfilter.trace.graph import Value, is_zero, whole_power

Exponents = tuple[int, ...]


@cache
def monomials(dimension: int, order: int) -> tuple[Exponents, ...]:
    """Those of degree 1 to `order`, by degree and then lexicographically."""
    return tuple(
        tuple(np.bincount(factors, minlength=dimension).tolist())
        for degree in range(1, order + 1)
        for factors in combinations_with_replacement(range(dimension), degree)
    )


def monomial_count(dimension: int, order: int) -> int:
    return math.comb(dimension + order, order) - 1


def monomial_value(exponents: Exponents, point: Iterable[Value]) -> Value:
    return math.prod(whole_power(value, exponent) for value, exponent in zip(point, exponents, strict=True))


def lowered(exponents: Exponents, variable: int, by: int = 1) -> Exponents:
    return (*exponents[:variable], exponents[variable] - by, *exponents[variable + 1 :])


def combined(left: Exponents, right: Exponents) -> Exponents:
    return tuple(map(add, left, right))


class Polynomial:
    """Terms above `order` are dropped as they arise, so evaluating a function on these gives its Taylor series."""

    def __init__(self, terms: dict[Exponents, Value], dimension: int, order: int) -> None:
        self.terms = {exponents: value for exponents, value in terms.items() if not is_zero(value)}
        self.dimension = dimension
        self.order = order

    @classmethod
    def variables(cls, centre: Sequence[Value], order: int) -> list[Polynomial]:
        """centre + u, for each component of u."""
        size = len(centre)
        return [
            cls({(0,) * size: value, unit: 1}, size, order)
            for value, unit in zip(centre, monomials(size, 1), strict=True)
        ]

    def like(self, value: Value) -> Polynomial:
        """`value` as a polynomial in the same variables."""
        return value if isinstance(value, Polynomial) else self._with({(0,) * self.dimension: value})

    def _with(self, terms: dict[Exponents, Value]) -> Polynomial:
        return Polynomial(terms, self.dimension, self.order)

    def __getitem__(self, exponents: Exponents) -> Value:
        return self.terms.get(exponents, 0)

    __iter__ = None  # indexing by exponents does not make this a sequence

    @property
    def constant(self) -> Value:
        return self[(0,) * self.dimension]

    def without_constant(self) -> Polynomial:
        return self._with({exponents: value for exponents, value in self.terms.items() if any(exponents)})

    def __add__(self, other: Value) -> Polynomial:
        terms = dict(self.terms)
        for exponents, value in self.like(other).terms.items():
            terms[exponents] = terms.get(exponents, 0) + value
        return self._with(terms)

    def __mul__(self, other: Value) -> Polynomial:
        terms: dict[Exponents, Value] = {}
        factors = [(sum(exponents), exponents, value) for exponents, value in self.like(other).terms.items()]
        for left, left_value in self.terms.items():
            room = self.order - sum(left)
            for degree, right, right_value in factors:
                if degree <= room:
                    exponents = combined(left, right)
                    terms[exponents] = terms.get(exponents, 0) + left_value * right_value
        return self._with(terms)

    __radd__ = __add__
    __rmul__ = __mul__

    def derivative(self, variable: int) -> Polynomial:
        return self._with(
            {
                lowered(exponents, variable): exponents[variable] * value
                for exponents, value in self.terms.items()
                if exponents[variable]
            }
        )

    def shifted(self, offset: Sequence[Value]) -> Polynomial:
        """p(u + offset), exactly."""
        moved = Polynomial.variables(offset, self.order)
        return self.like(sum(self.like(monomial_value(term, moved)) * value for term, value in self.terms.items()))
