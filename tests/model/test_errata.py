"""Each erratum of docs/mathematics.md, derived again: the result is the corrected form and not the printed one."""

import numpy as np
import pytest
import sympy

from mcfilter.filters.carleman_printed import printed_drift
from tests import derivation
from tests.derivation import d, k, p, r, s, y1, y2
from tests.helpers import scalar_embedding

m1, m2, a, b, e = sympy.symbols("m1 m2 a b e")
CUBIC = y1 - y1**3 / 6
LOW = 1 - m1**2 / 2 - a / 2


def expectation(polynomial):
    """Under N(m, P), from the moment generating function."""
    u, v = sympy.symbols("u v")
    generator = sympy.exp(m1 * u + m2 * v + (a * u**2 + 2 * b * u * v + e * v**2) / 2)
    terms = sympy.Poly(polynomial, y1, y2).terms()
    return sympy.expand(sum(value * generator.diff(u, i, v, j).subs({u: 0, v: 0}) for (i, j), value in terms))


def covariance(left, right):
    return sympy.expand(expectation(left * right) - expectation(left) * expectation(right))


def test_the_theorem_drops_a_sigma_and_doubles_the_curvature():
    sigma, g, g1, g2 = names = sympy.symbols("sigma g g1 g2")
    matrix = scalar_embedding("0", "sigma*(g + g1*y + g2*y^2/2)", names).A.expand()
    assert matrix[1, 1] == sigma**2 * g1**2 + sigma**2 * g * g2 != sigma * g1**2 + 2 * sigma**2 * g * g2
    assert matrix[2, 2] == 3 * sigma**2 * g1**2 + 3 * sigma**2 * g * g2 != 3 * sigma * g1**2 + 6 * sigma**2 * g * g2


@pytest.mark.parametrize(
    ("monomial", "part", "term", "printed", "derived"),
    [
        pytest.param(y2, 0, y1**3, k, k / 6, id="9b drift"),
        pytest.param(y2, 2, y1**3, r, r / 6, id="9b noise"),
        pytest.param(y2**2, 0, 1, s**2 + r**2, s**2, id="10c constant"),
        pytest.param(y2**2, 0, y1**2, 0, r**2, id="10c"),
        pytest.param(y2**3, 0, y2, -3 * s**2, 3 * s**2, id="10g first"),
        pytest.param(y2**3, 0, y1**2 * y2, -3 * r**2, 3 * r**2, id="10g second"),
        pytest.param(y1 * y2**2, 2, y1**2 * y2, 2 * r, -2 * r, id="D2 row 3"),
        pytest.param(y2**3, 2, y1 * y2**2, 3 * r, -3 * r, id="D2 row 4"),
    ],
)
def test_lifted_equations(monomial, part, term, printed, derived):
    assert sympy.Poly(derivation.ito(monomial, 3)[part], y1, y2).coeff_monomial(term) == derived != printed


@pytest.mark.parametrize(
    ("monomial", "term", "printed", "derived"),
    [
        pytest.param(y1**2, m1 * a**2, -2.5, -2, id="16c"),
        pytest.param(y2**2, m1 * b**2, -0.5, -1, id="16e"),
        pytest.param(y1**2 * y2, a**2 * b, -1.5, sympy.Rational(-5, 2), id="16g"),
    ],
)
def test_gains_of_the_moments(monomial, term, printed, derived):
    assert sympy.Poly(covariance(monomial, CUBIC), m1, m2, a, b, e).coeff_monomial(term) == derived != printed


def test_gains_of_16h_and_16i():
    first = LOW * (a * (m2**2 + e) + 2 * b * (m1 * m2 + b)) - m1 * b * (2 * a * m2 + m1 * b) - a * b**2
    assert covariance(y1 * y2**2, CUBIC) == first.expand()
    assert covariance(y2**3, CUBIC) == (3 * b * LOW * (m2**2 + e) - 3 * m1 * m2 * b**2 - b**3).expand()


def test_gains_of_17_take_the_factor_of_16a_and_16b():
    assert covariance(y1, CUBIC) == (a * LOW).expand() != (a * (LOW + a)).expand()
    assert covariance(y2, CUBIC) == (b * LOW).expand()


def test_drifts_of_17():
    def drift(left, right):
        rate = [expectation(derivation.ito(each, 3)[0]) for each in (left * right, left, right)]
        return (rate[0] - rate[1] * expectation(right) - expectation(left) * rate[2]).expand()

    derived = [drift(y1, y1), drift(y1, y2), drift(y2, y2)]
    corrected = [2 * b, e - d * b - k * a * LOW, s**2 + r**2 * expectation(CUBIC**2) - 2 * d * e - 2 * k * b * LOW]
    assert derived == [each.expand() for each in corrected]
    parameters = {"V": k, "Et": 1, "X": 1, "M": 1, "D": d, "Pm": p, "sigma1": s, "sigma2": r / k}
    printed = printed_drift(parameters, np.array([m1, m2, 0, a, b, e]))[3:]
    assert all((ours - theirs).expand() != 0 for ours, theirs in zip(derived, printed, strict=True))
