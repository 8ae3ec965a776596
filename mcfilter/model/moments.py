"""Moments of a Gaussian to any degree."""

from mcfilter.model.polynomials import Exponents, Polynomial, combined, lowered
from mcfilter.trace.graph import Value
from mcfilter.trace.types import Objects


class CentralMoments:
    """Expectations under N(0, covariance). For another mean, shift the polynomial: nothing large then cancels."""

    def __init__(self, covariance: Objects) -> None:
        self._covariance = covariance
        self._known: dict[Exponents, Value] = {(0,) * len(covariance): 1}

    def __call__(self, exponents: Exponents) -> Value:
        """Isserlis' theorem as a recursion: pair the first factor with each of the others."""
        if sum(exponents) % 2:
            return 0
        if exponents not in self._known:
            first = next(variable for variable, count in enumerate(exponents) if count)
            rest = lowered(exponents, first)
            self._known[exponents] = sum(
                count * self._covariance[first, partner] * self(lowered(rest, partner))
                for partner, count in enumerate(rest)
                if count
            )
        return self._known[exponents]

    def between(self, left: Exponents, right: Exponents) -> Value:
        """The covariance of two monomials."""
        return self(combined(left, right)) - self(left) * self(right)

    def mean(self, polynomial: Polynomial) -> Value:
        return sum(value * self(exponents) for exponents, value in polynomial.terms.items())

    def covariance(self, left: Polynomial, right: Polynomial) -> Value:
        return sum(
            outer * sum(inner * self.between(first, second) for second, inner in right.terms.items())
            for first, outer in left.terms.items()
        )
