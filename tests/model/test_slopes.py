"""Each function's slope, by a series, by SymPy and in a loop, against central differences of NumPy's function."""

import numpy as np
import pandas as pd
import pytest
import sympy

import mcfilter
from mcfilter.model.equations import Equations
from tests.helpers import estimates

TABLE = {"XS": [0.0, 0.3, 0.8], "YS": [1.0, -1.0, 2.0]}
_SPELLINGS = {name: name for name in ("sin", "cos", "tan", "exp", "log", "sqrt", "tanh", "sinh", "cosh")}
_SPELLINGS |= {name: name for name in ("expm1", "log1p", "log2", "log10")}
_SPELLINGS |= {f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "sinh", "tanh")}
FUNCTIONS = {f"{name}(@)": getattr(np, spelling) for name, spelling in _SPELLINGS.items()} | {
    "acosh(1 + @)": lambda x: np.arccosh(1 + x),
    "abs(2*@ - 1)": lambda x: abs(2 * x - 1),
    "min(@^2, 1 - @)": lambda x: np.minimum(x**2, 1 - x),
    "max(@^2, 1 - @)": lambda x: np.maximum(x**2, 1 - x),
    "atan2(@^2, @ - 0.5)": lambda x: np.arctan2(x**2, x - 0.5),
    "sinc(5*@)": lambda x: np.sin(5 * x) / (5 * x),
    "where(@ < 0.5, @^3, -2*@)": lambda x: np.where(x < 0.5, x**3, -2 * x),
    "interp(@^2*1.3, XS, YS)": lambda x: np.interp(1.3 * x**2, *TABLE.values()),
    "(3*@) % 0.7": lambda x: (3 * x) % 0.7,
    "@^@ + 2^@ + @^-1.5": lambda x: x**x + 2**x + x**-1.5,
    "sqrt(max(@ - 0.5, 0))": lambda x: np.sqrt(np.maximum(x - 0.5, 0)),
}
POINTS = np.linspace(0.11, 0.93, 40)


def slope(function, x):
    return (function(x + 1e-6) - function(x - 1e-6)) / 2e-6


@pytest.mark.parametrize("text", FUNCTIONS)
def test_a_series_and_a_symbolic_derivative_have_the_functions_slope(text):
    sensor = {"observation": [text.replace("@", "x")], "observation_noise": [1.0]}
    model = mcfilter.Model(states=["x"], drift=["0"], parameters=TABLE, **sensor)
    equations = Equations(model, model.parameters)
    derivative = model.sensors[0].expression.diff(sympy.Symbol("x"))  # which carries an input's noise
    for x in POINTS[::13]:
        value, jacobian = equations.linearized_field(model.sensors, np.array([x]), 0.0)
        due = slope(FUNCTIONS[text], x)
        assert (value.item(), jacobian.item()) == pytest.approx((float(FUNCTIONS[text](x)), due), rel=1e-6)
        if not text.startswith("sqrt(max") or x > 0.5:  # where the chain rule is infinity times zero
            assert equations.evaluator([x], 0.0)(derivative) == pytest.approx(due, rel=1e-6)


def test_a_large_indexed_model_has_the_same_slopes():
    transition = " + ".join(f"({text})" for text in FUNCTIONS).replace("@", "x[i]")
    study = mcfilter.Study(
        model={"states": ["x[40]"], "transition": [transition], "observation": ["0"], "observation_noise": [1.0]},
        parameters=TABLE,
        initial={"mean": [POINTS], "variances": [1.0]},
        start=0.0,
    )
    found = estimates(mcfilter.filter_recording(study, pd.DataFrame({"t": [1], "y1": [0]}), filters="ekf"))[..., 0]
    values = sum(function(POINTS) for function in FUNCTIONS.values())
    slopes = sum(slope(function, POINTS) for function in FUNCTIONS.values())
    np.testing.assert_allclose(found, [values, slopes**2], rtol=1e-6)
