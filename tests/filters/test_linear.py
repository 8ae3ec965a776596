"""On a linear model every filter is the Kalman-Bucy filter."""

import numpy as np
import pytest
from scipy import linalg

import mcfilter
from tests.helpers import DETERMINISTIC_FILTERS, oscillator, path_array, slope

DRIFT, INTENSITY, SEEN, NOISE = np.array([[0, 1], [-4, -1.0]]), np.diag([0, 0.64]), np.array([[1.0, 0]]), 0.05
RICCATI = linalg.solve_continuous_are(DRIFT.T, SEEN.T, INTENSITY, NOISE)


@pytest.mark.parametrize("scheme", ["euler", "heun"])
def test_variances_reach_the_riccati_solution_and_estimates_agree(scheme):
    study = oscillator(filters=[*DETERMINISTIC_FILTERS, "forecast"], scheme=scheme, dt=1e-4, duration=15.0)
    results = mcfilter.run(study, realizations=4)
    for spec in DETERMINISTIC_FILTERS:
        np.testing.assert_allclose(path_array(results, spec, "variance")[0, -1], np.diag(RICCATI), rtol=1e-3)
        np.testing.assert_allclose(*(path_array(results, each, "estimate") for each in (spec, "ekf")), atol=1e-8)
    lyapunov = linalg.solve_continuous_lyapunov(DRIFT, -INTENSITY)
    np.testing.assert_allclose(path_array(results, "forecast", "variance")[0, -1], np.diag(lyapunov), rtol=1e-3)


def test_the_actual_error_is_the_riccati_solution_too():
    results = mcfilter.run(oscillator(duration=8.0), realizations=20_000)
    settled = results.timeseries.query("time > 5").groupby("state", sort=False).mean(numeric_only=True)
    np.testing.assert_allclose(settled.rmse**2, np.diag(RICCATI), rtol=0.02)
    np.testing.assert_allclose(results.summary.coverage95, 0.95, atol=0.003)
    assert results.consistency.eval("nees_low < nees < nees_high").mean() > 0.8
    assert results.consistency.nees.mean() == pytest.approx(2, abs=0.02)


@pytest.mark.parametrize("family", ["enkf:members", "particle:particles"])
def test_random_filters_close_in_at_the_monte_carlo_rate(family):
    sizes = [100, 400, 1600]
    specs = [f"{family}={size}" for size in sizes]
    results = mcfilter.run(oscillator(filters=["ekf", *specs], duration=3.0, dt=0.01, keep_paths=96), realizations=96)
    for column in ("estimate", "variance"):
        exact = path_array(results, "ekf", column)
        gaps = [np.mean(np.abs(path_array(results, spec, column) - exact)) for spec in specs]
        assert slope(sizes, gaps) == pytest.approx(-0.5, abs=0.08)


@pytest.mark.parametrize("scheme", ["euler", "heun"])
def test_a_nearly_perfect_sensor_and_a_singular_prior_keep_variances_positive(scheme):
    study = oscillator(filters=DETERMINISTIC_FILTERS, scheme=scheme, duration=2.0)
    overrides = {"parameters.R": 1e-12, "initial.covariance": [[1.0, 1.0], [1.0, 1.0]]}
    summary = mcfilter.run(study, realizations=64, overrides=overrides).summary
    assert not summary.diverged.any()
    assert not summary.negative_variance.any()
    assert (summary.query("state == 'x'").rmse < 0.01).all()
