import numpy as np
import pytest
import sympy

import mcfilter
from mcfilter.model.embedding import lifted, shear
from mcfilter.study.plan import outline
from tests import derivation
from tests.derivation import c, d, k, p, r, s, y1, y2
from tests.helpers import scalar_embedding

SWING_TABLE = [
    (y1, y2, 0, 0),
    (y2, p - k * y1 - d * y2 + k * y1**3 / 6, s, -r * y1 + r * y1**3 / 6),
    (y1**2, 2 * y1 * y2, 0, 0),
    (y1 * y2, p * y1 - k * y1**2 - d * y1 * y2 + y2**2, s * y1, -r * y1**2),
    (y2**2, s**2 + 2 * p * y2 + r**2 * y1**2 - 2 * k * y1 * y2 - 2 * d * y2**2, 2 * s * y2, -2 * r * y1 * y2),
    (y1**3, 3 * y1**2 * y2, 0, 0),
    (y1**2 * y2, p * y1**2 - k * y1**3 - d * y1**2 * y2 + 2 * y1 * y2**2, s * y1**2, -r * y1**3),
    (
        y1 * y2**2,
        s**2 * y1 + 2 * p * y1 * y2 + r**2 * y1**3 - 2 * k * y1**2 * y2 - 2 * d * y1 * y2**2 + y2**3,
        2 * s * y1 * y2,
        -2 * r * y1**2 * y2,
    ),
    (
        y2**3,
        3 * s**2 * y2 + 3 * p * y2**2 + 3 * r**2 * y1**2 * y2 - 3 * k * y1 * y2**2 - 3 * d * y2**3,
        3 * s * y2**2,
        -3 * r * y1 * y2**2,
    ),
]


def swing_rows(order):
    """Each monomial with its drift and noises, and the observation, in the symbols of the table."""
    embedding = mcfilter.lift(outline("swing", {}).models[0], order)
    renamed = {"delta": y1, "omega": y2, "V": c, "Et": 1, "X": 1, "M": c / k, "D": d * c / k, "Pm": p * c / k}
    renamed |= {"sigma1": s * c / k, "sigma2": r / k}
    renamed = {sympy.Symbol(name): value for name, value in renamed.items()}
    xi = sympy.Matrix(embedding.monomials)
    noises = (constant + linear * xi for constant, linear in zip(embedding.L, embedding.D, strict=True))
    rows = sympy.Matrix.hstack(xi, embedding.A0 + embedding.A * xi, *noises)
    return rows.subs(renamed).expand(), (embedding.C0 + embedding.C * xi).subs(renamed).expand()[0]


def test_swing_equals_its_table():
    rows, observation = swing_rows(3)
    assert rows == sympy.Matrix(SWING_TABLE).expand()
    assert observation == c * y1 - c * y1**3 / 6


@pytest.mark.parametrize("order", [1, 2, 4, 5])
def test_other_orders_equal_itos_rule(order):
    assert swing_rows(order)[0][:, 1:] == sympy.Matrix(derivation.lifted_rows(order)).expand()


def test_scalar_equals_its_table():
    a0, a1, a2, a3, b0, b1, b2, b3 = names = sympy.symbols("a:4 b:4")
    embedding = scalar_embedding("a0 + a1*y + a2*y^2 + a3*y^3", "b0 + b1*y + b2*y^2 + b3*y^3", names)
    assert list(embedding.A0.expand()) == [a0, b0**2, 0]
    assert list(embedding.L[0]) == [b0, 0, 0]
    assert embedding.D[0].tolist() == [[b1, b2, b3], [2 * b0, 2 * b1, 2 * b2], [0, 3 * b0, 3 * b1]]
    assert embedding.A.expand().tolist() == [
        [a1, a2, a3],
        [2 * a0 + 2 * b0 * b1, 2 * a1 + b1**2 + 2 * b0 * b2, 2 * a2 + 2 * b1 * b2 + 2 * b0 * b3],
        [3 * b0**2, 3 * a0 + 6 * b0 * b1, 3 * a1 + 3 * b1**2 + 6 * b0 * b2],
    ]


@pytest.mark.parametrize(
    "text", ["tan(x)", "exp(x*y)", "log(x + y)", "sqrt(x)/y", "tanh(x)", "atan(x - y)", "atan2(x, y)", "x^y"]
)
def test_expansion_at_a_centre_equals_sympys_derivatives(text):
    model = mcfilter.Model(states=["x", "y"], drift=["0", "0"], observation=[text], observation_noise=[1])
    embedding = mcfilter.lift(model, 3, centre=[0.5, 1.25])
    x, y = sympy.symbols("x y")
    expected = [
        model.observation[0].diff(x, total - j, y, j).subs({x: 0.5, y: 1.25})
        / sympy.factorial(total - j)
        / sympy.factorial(j)
        for total in range(4)
        for j in range(total + 1)
    ]
    np.testing.assert_allclose(np.array([*embedding.C0, *embedding.C], float), np.array(expected, float), atol=1e-12)


def test_shear_moves_the_monomials_exactly():
    point = np.array([0.3, -1.2, 0.7])
    constant, linear = shear(3, 4, 1, 0.9)
    moved = lifted(point + np.array([0, 0.9, 0]), 4)
    np.testing.assert_allclose((constant + linear @ lifted(point, 4)).astype(float), moved.astype(float), atol=1e-13)


def test_a_function_with_no_series_at_the_centre_is_named():
    model = mcfilter.Model(states=["x"], drift=["sqrt(x)"], observation=["x"], observation_noise=[1])
    with pytest.raises(mcfilter.InputError, match=r"sqrt\(x\).*cannot be expanded"):
        mcfilter.lift(model, 2)
