"""Functions in pieces, ranged sums, and models from Python."""

import math

import numpy as np
import pandas as pd
import pytest
import sympy
from scipy.special import erf, gammaln

import mcfilter
from mcfilter.compiler.direct import Vectorized
from mcfilter.model.equations import Equations
from mcfilter.trace import elementary, special
from tests.helpers import assert_same_tables, estimates, ring, scalar

X = np.concatenate([np.linspace(-9, 9, 181), [1e-200, 1e-8, 49.0, 1.0]])
SENSOR = {"observation": ["0"], "observation_noise": [1]}


def test_special_functions_are_scipy_s_and_python_s():
    def each(_, x):
        return [elementary.erf(x), special.log_gamma(abs(x) * 7), special.quotient(x, 0.1), special.quotient(x, -49.0)]

    found = Vectorized(each, ())(X)
    np.testing.assert_allclose(found[0], erf(X), atol=1e-14)
    np.testing.assert_allclose(found[1], gammaln(abs(X) * 7), rtol=1e-13, atol=1e-13)
    np.testing.assert_array_equal(found[2:], [X // 0.1, X // -49.0])


def test_sinc_and_its_derivatives_are_smooth_through_zero():
    import mpmath

    found = Vectorized(lambda _, x: [special.sinc(x, order) for order in range(5)], ())(X[::5])
    with mpmath.workdps(40):
        expected = [[float(mpmath.diff(mpmath.sinc, x, order)) for x in X[::5]] for order in range(5)]
    np.testing.assert_allclose(found, expected, atol=1e-14)


@pytest.mark.parametrize("points", [2, 17, 1000])
def test_a_table_costs_a_search(points):
    xs = np.sort(np.random.default_rng(0).uniform(-2, 2, points))
    keys = {"parameters": {"XS": xs, "YS": np.sin(3 * xs)}, "observations": {"kind": "sampled", "interval": 0.1}}
    study = scalar("-x", "2", 0.0, 2.0, "interp(x, XS, YS)", 1e-30, dt=0.1, duration=3, realizations=37, **keys)
    data = mcfilter.simulate(study)
    np.testing.assert_allclose(data.observations[:, 1:], np.interp(data.truth[:, 1:], xs, np.sin(3 * xs)), atol=1e-12)
    assert mcfilter.run(study, overrides={"model.observation_noise": [1]}, step_check=False).costs.operations[0] < 5000


@pytest.mark.parametrize("size", [6, 60])
def test_ranged_sums_and_quotients_in_indices(size):
    drift = "sum(j, i - 1, i + 2, x[j]^2) - sum(j, 0, i, c[j // 2]*x[j])/9 + x[i // 3]*x[(i + 1) % 2] + i % 4"
    x, c, rows = np.cos(np.arange(size)), np.linspace(1, 2, size // 2), np.arange(size)

    def plain(x):
        before = np.cumsum(c[rows // 2] * x) - c[rows // 2] * x
        return (
            np.roll(x, 1) ** 2 + x**2 + np.roll(x, -1) ** 2 - before / 9 + x[rows // 3] * x[(rows + 1) % 2] + rows % 4
        )

    model = {"states": [f"x[{size}]"], "transition": [drift], **SENSOR}
    study = mcfilter.Study(model=model, parameters={"c": c}, initial={"mean": [x], "variances": [1.0]}, start=0)
    means, variances = estimates(mcfilter.filter_recording(study, pd.DataFrame({"t": [1], "y1": [0]}), filters="ekf"))
    np.testing.assert_allclose(means[:, 0], plain(x), atol=1e-12)
    np.testing.assert_allclose(
        variances[:, 0], sum((plain(x + 1e-20j * unit).imag * 1e20) ** 2 for unit in np.eye(size))
    )


@pytest.mark.parametrize(
    ("drift", "keys", "message"),
    [
        ("interp(x, A, A)", {"parameters": {"A": [0, 2, 1]}}, "parameters.A .* 1 follows 2"),
        ("interp(x, A, B)", {"parameters": {"A": [0, 1], "B": [1, 2, 3]}}, "A has 2, and B 3"),
        ("where(x, 1, 2)", {}, "expected <"),
        ("x % 0", {}, "divides by zero"),
        ("sum(j, 0, 2.5, x)", {}, "whole numbers"),
        ("floor(x)", {"filters": ["carleman"]}, "floor of a state"),
        ("where(x < 1, x, 1)", {"filters": ["carleman-gaussian:exact=true"]}, "where of a state"),
    ],
)
def test_a_bad_expression_is_named(drift, keys, message):
    with pytest.raises(mcfilter.InputError, match=message):
        mcfilter.run(scalar(drift, "1", 0.5, 1.0, **keys))


PARAMETERS = {"k": 2.0, "A": [[0.0, 1.0], [-1.0, 0.5]], "XS": [0, 1, 3], "YS": [1, 0, 2]}


def filled(x, t, p):
    rates = np.zeros_like(x)
    rates[0] = first = x[1]
    first += 1
    rates[1:] -= np.maximum(x[0], 0.2) ** 1.5 + x[1]
    return rates


@pytest.mark.parametrize(
    "function",
    [
        filled,
        lambda x, t, p: np.array([x[1], -p.k * np.sin(x[0]) + np.cos(t)]) / 3,
        lambda x, t, p: p.A @ np.tanh(x) + np.array([[1, 2], [3, 4]]) @ x - np.linalg.norm(x),
        lambda x, t, p: np.where((x > 0) & (x < 1), np.sinc(x), x % 0.3) + (t > 1) * np.clip(x, -0.1, None).sum(),
        lambda x, t, p: [np.interp(x[0], p.XS, p.YS), np.hypot(*x) * np.arctan2(x[0], 2) + np.exp(np.array([x[0]]))[0]],
    ],
)
def test_a_function_gives_the_numbers_that_it_would_itself(function):
    model = mcfilter.Model(states=["a", "b"], drift=function, parameters=PARAMETERS, **SENSOR)
    names = type("Names", (), {name: np.array(value) for name, value in PARAMETERS.items()})
    for x in np.random.default_rng(0).normal(size=(6, 2)):
        found = Equations(model, model.parameters).numbers(model.motion, x, 1.5)
        np.testing.assert_allclose(found, function(x.copy(), 1.5, names), rtol=1e-13)


def test_sympy_expressions_keep_their_values():
    a, b, t = sympy.symbols("a b t", real=True)
    pieces = sympy.Piecewise((a, (a < 0) | (b >= 1)), (sympy.E * b, a < 1), (sympy.Rational(1, 3), True))
    drift = sympy.Matrix(
        [pieces / sympy.Max(a, b, 0.1), sympy.sec(a) * sympy.ceiling(b) - abs(a) ** 0.1234567890123456 + t % 0.4]
    )
    model = mcfilter.Model(states=[a, b], drift=drift, diffusion=sympy.Matrix([0, b]), **SENSOR)
    for x in np.random.default_rng(0).normal(size=(9, 2)):
        expected = np.array(drift.subs({a: x[0], b: x[1], t: 1.5}), float).ravel()
        np.testing.assert_allclose(Equations(model, {}).numbers(model.motion, x, 1.5), expected, rtol=1e-13)


def test_a_traced_ring_is_the_indexed_one_and_reruns_without_code(tmp_path):
    study = ring(8, duration=0.2)
    model = study._keys["model"] | {"drift": lambda x, t, p: (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + p.F}
    results = mcfilter.run(ring(8, duration=0.2, model=model), out=tmp_path, report=False)
    assert_same_tables(results, mcfilter.run(study))
    assert_same_tables(results, mcfilter.run(tmp_path / "study.toml"))


def into_floats(x, t, p):
    rates = np.zeros(1)
    rates[0] = x[0]
    return rates


@pytest.mark.parametrize(
    ("drift", "message"),
    [
        (lambda x, t, p: [x[0] if x[0] > 0 else 0], "np.where"),
        (lambda x, t, p: [math.sin(x[0])], "NumPy's functions"),
        (into_floats, "np.zeros_like"),
        (lambda x, t, p: [p.K], "Did you mean 'k'"),
        (lambda x, t, p: erf(x), "erf cannot be traced"),
        (lambda x, t, p: [1, 2], "2 rows"),
        (lambda x: x, r"f\(x, t, p\)"),
        ([sympy.gamma(sympy.Symbol("x"))], "gamma is no function"),
    ],
)
def test_what_cannot_be_traced_says_what_to_write(drift, message):
    with pytest.raises(mcfilter.InputError, match=f"drift: .*{message}"):
        mcfilter.Model(states=["x"], drift=drift, parameters={"k": 1.0}, **SENSOR)


def writes_to_a_parameter(x, t, p):
    p.k[0] *= 2
    return p.k * x


def writes_through_a_mask(x, t, p):
    y = x * p.k
    y[y < 0] = 0
    return y


@pytest.mark.parametrize(
    "function",
    [
        writes_to_a_parameter,
        writes_through_a_mask,
        lambda x, t, p: np.divide(p.k, x, out=np.zeros_like(x), where=x > 0),
        lambda x, t, p: ((x < 0) + (x < -1)) * p.k + np.sum([x[0] < 0, x[0] < -1]),
        lambda x, t, p: np.clip(x, 0, np.inf) + (x < np.inf),
        lambda x, t, p: np.arcsinh(3e7 * x) + 1e17 * (np.arcsinh(1e-17 * x) + np.arctanh(1e-17 * x)),
        lambda x, t, p: [np.average(x, weights=p.k)],
        lambda x, t, p: np.fmax(np.sqrt(x), 0.5) + np.nan_to_num(np.log(x), nan=2.0),
    ],
)
def test_a_function_follows_numpys_rules_for_masks_writes_and_limits(function):
    model = mcfilter.Model(states=["x"], transition=function, parameters={"k": [1.5]}, **SENSOR)
    for x in np.array([[-2.0], [-0.5], [3.0]]):
        with np.errstate(invalid="ignore"):
            due = function(x.copy(), 0.0, type("Names", (), {"k": np.array([1.5])}))
        np.testing.assert_allclose(Equations(model, model.parameters).numbers(model.motion, x, 0.0), due, rtol=1e-14)


def test_whole_logarithms_are_right_at_exact_powers():
    sensors = ["floor(log10(x))", "floor(decibels / 20)", "log10(x) // 1", "where(log10(x) >= 3, 3, 0)"]
    sensors += ["floor(log2(y))", "floor(log10(1000))"]
    model = {"states": ["x", "y"], "transition": ["x", "y"], "definitions": {"decibels": "20*log10(x)"}}
    model |= {"observation": sensors, "observation_noise": [1e-20] * len(sensors)}
    for power in (3, 6, 15, 29):
        initial = {"mean": [float(f"1e{power}"), 2.0**power], "variances": [0.0, 0.0]}
        data = mcfilter.simulate(mcfilter.Study(model=model, initial=initial, duration=1.0), 1)
        np.testing.assert_allclose(data.observations[0, 1], [power, power, power, 3, power, 3], atol=1e-6)


@pytest.mark.parametrize(("name", "x"), [("asinh", -3.0), ("acosh", 1.5), ("atanh", 0.4)])
def test_the_slopes_of_inverse_hyperbolic_functions(name, x):
    model = {"states": ["x"], "transition": [f"{name}(x)"], **SENSOR}
    study = mcfilter.Study(model=model, initial={"mean": [x], "variances": [1.0]}, start=0)
    means, variances = estimates(mcfilter.filter_recording(study, pd.DataFrame({"t": [1], "y1": [0]}), filters="ekf"))
    stepped = getattr(np, f"arc{name[1:]}")(x + 1e-20j)
    np.testing.assert_allclose([means[0, 0], variances[0, 0]], [stepped.real, (stepped.imag * 1e20) ** 2], rtol=1e-13)
