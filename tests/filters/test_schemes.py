import numpy as np
import pytest

import mcfilter
from tests.helpers import path_array, scalar, slope, swing

QUIET = {"sigma1": 0.0, "sigma2": 0.0}


def ends(study, scheme, dt, substeps):
    overrides = {"scheme": scheme, "dt": dt, "noise_substeps": substeps, "duration": 1.0}
    overrides |= {"record_interval": 1.0, "keep_paths": 1000}
    return path_array(
        mcfilter.run(study, realizations=1000, filters=["forecast"], overrides=overrides, step_check=False),
        "forecast",
        "truth",
    )[:, -1]


@pytest.mark.parametrize(
    ("scheme", "parameters", "order"),
    [
        ("euler", QUIET, 1),
        ("heun", QUIET, 2),
        ("implicit", QUIET, 2),
        ("euler", {}, 1),
        ("heun", {}, 1),
        ("rk4", {}, 1),
    ],
)
def test_strong_order_on_the_swing_equation(scheme, parameters, order):
    """Noise drives omega alone and G depends on delta alone, so with noise the order is 1."""
    study, finest, factors = swing(parameters=parameters), 2.0**-14, [8, 16, 32]
    exact = ends(study, "heun", finest, 1)
    errors = [np.abs(ends(study, scheme, finest * factor, factor) - exact).mean() for factor in factors]
    assert slope(factors, errors) == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize("scheme", ["euler", "heun"])
def test_geometric_brownian_motion_has_order_one_half_and_its_ito_mean(scheme):
    study, finest, factors = scalar("0.1*x", "0.8*x", 1.0, 0.0), 2.0**-10, [1, 4, 16]
    exact = np.exp(0.1 - 0.32 + 0.8 * ends(scalar("0", "1", 0.0, 0.0), scheme, finest, 1))
    errors = [np.abs(ends(study, scheme, finest * factor, factor) - exact).mean() for factor in factors]
    assert slope(factors, errors) == pytest.approx(0.5, abs=0.06)

    overrides = {"scheme": scheme, "duration": 1.0}
    results = mcfilter.run(study, realizations=100_000, filters=["forecast"], overrides=overrides)
    last = results.timeseries.iloc[-1]
    mean = path_array(results, "forecast", "estimate")[0, -1, 0] - last.bias
    assert mean == pytest.approx(np.exp(0.1), abs=4 * last.rmse / np.sqrt(100_000))  # Stratonovich's is exp(0.42)


def test_runge_kutta_is_of_the_fourth_order():
    study, steps = scalar("x*(1 - x)*3", None, 0.1, 0.0), [0.1, 0.05, 0.025]
    errors = [abs(ends(study, "rk4", dt, 1)[0, 0] - 1 / (1 + 9 * np.exp(-3))) for dt in steps]
    assert slope(steps, errors) == pytest.approx(4, abs=0.15)


def test_the_implicit_scheme_keeps_a_stiff_states_variance_at_a_long_step():
    study = scalar("-1000*x", "2", 0.0, 0.002, scheme="implicit", duration=1.0, filters=["forecast", "ukf", "enkf"])
    summary = mcfilter.run(study, realizations=256).summary
    np.testing.assert_allclose([*summary.rmse**2, *summary.mean_variance], 2**2 / 2000, rtol=0.04)


def test_an_implicit_step_with_no_solution_is_reported():
    study = scalar("x^2", None, 50.0, 0.0, scheme="implicit", dt=0.1, duration=1.0, step_check=False)
    with pytest.warns(UserWarning, match="implicit step did not converge"):
        assert mcfilter.run(study, realizations=2).summary.lost_truths.item() == 2
