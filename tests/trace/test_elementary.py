import numpy as np
import pytest

from mcfilter import maths
from mcfilter.trace import elementary
from tests.kernels.lanes import on_lanes

RANDOM = np.random.default_rng(1)
EDGES = [0.0, 1.0, -1.0, 5e-324, 1e-310, 1e308, -1e308, 709.7, 709.9, -745.0, -746.0, np.inf, -np.inf, np.nan]
EVERY_SIZE = RANDOM.choice([-1, 1], 100_000) * 10.0 ** RANDOM.uniform(-320, 308, 100_000)
ARGUMENTS = np.concatenate([EVERY_SIZE, RANDOM.uniform(-750, 750, 50_000), RANDOM.uniform(-4, 4, 50_000), EDGES])
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


@pytest.mark.parametrize(
    ("name", "numpy"),
    [
        ("exp",) * 2,
        ("log",) * 2,
        ("tanh",) * 2,
        ("atan", "arctan"),
        ("sqrt",) * 2,
        ("asin", "arcsin"),
        ("acos", "arccos"),
        ("sign",) * 2,
        ("expm1",) * 2,
        ("log1p",) * 2,
    ],
)
def test_equal_numpy_over_every_float(name, numpy):
    (ours,) = on_lanes(lambda x: [getattr(elementary, name)(x[0])], ARGUMENTS)
    np.testing.assert_allclose(ours, getattr(np, numpy)(ARGUMENTS), rtol=2e-15, atol=1e-323, equal_nan=True)


def test_sine_and_cosine_are_right_or_not_a_number():
    ours = on_lanes(lambda x: [maths.sin(x[0]), maths.cos(x[0])], ARGUMENTS)
    reducible = np.where(np.abs(ARGUMENTS) <= 1e13, ARGUMENTS, np.nan)
    np.testing.assert_allclose(ours, [np.sin(reducible), np.cos(reducible)], rtol=0, atol=2e-15, equal_nan=True)


def test_tangent_and_wrapping():
    angles = np.append(RANDOM.uniform(-100, 100, 50_000), [np.pi, -np.pi])
    tangent, wrapped = on_lanes(lambda x: [maths.tan(x[0]), maths.wrap(x[0])], angles)
    np.testing.assert_allclose(np.arctan(tangent), np.arctan(np.tan(angles)), atol=1e-14)
    np.testing.assert_allclose(np.exp(1j * wrapped), np.exp(1j * angles), atol=1e-14)
    assert ((-np.pi < wrapped) & (wrapped <= np.pi)).all()


def test_functions_of_two_arguments():
    first, second = RANDOM.normal(size=(2, 50_000)) * 3
    second[:5000] = np.rint(second[:5000]) + 0.0
    first[::100] = 0.0
    angle, power = on_lanes(lambda x: [maths.atan2(*x), maths.power(*x)], first, second)
    np.testing.assert_allclose(angle, np.arctan2(first, second), atol=1e-15, equal_nan=True)
    np.testing.assert_allclose(power, first**second, rtol=1e-13, equal_nan=True)


def test_hyperbolic_functions():
    values = ARGUMENTS[np.abs(ARGUMENTS) < 709]
    ours = on_lanes(lambda x: [elementary.sinh(x[0]), elementary.cosh(x[0])], values)
    np.testing.assert_allclose(ours, [np.sinh(values), np.cosh(values)], rtol=2e-15, atol=1e-323)
