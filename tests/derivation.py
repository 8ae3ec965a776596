"""The swing equation's embedding by SymPy's own calculus, sharing no code with mcfilter."""

import sympy

y1, y2, c, k, d, p, s, r = sympy.symbols("y1 y2 c k d p s r")


def basis(order):
    return [y1 ** (degree - power) * y2**power for degree in range(1, order + 1) for power in range(degree + 1)]


def cut(expression, order):
    terms = sympy.Poly(expression, y1, y2).terms()
    return sympy.Add(*(value * y1**i * y2**j for (i, j), value in terms if i + j <= order))


def sine(order):
    return sympy.series(sympy.sin(y1), y1, 0, order + 1).removeO()


def ito(function, order):
    """The drift and the two noises of a function of the state, with the sine's series ended at `order`."""
    drift = y2 * function.diff(y1) + (p - d * y2 - k * sine(order)) * function.diff(y2)
    drift += (s**2 + (r * sine(order)) ** 2) * function.diff(y2, 2) / 2
    return [drift, s * function.diff(y2), -r * sine(order) * function.diff(y2)]


def lifted_rows(order):
    return [[cut(part, order) for part in ito(monomial, order)] for monomial in basis(order)]
