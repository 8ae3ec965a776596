"""Inputs on which a filter that is written plainly gives a wrong number."""

import numpy as np
import pandas as pd
import pytest

import mcfilter
from tests.helpers import estimates, oscillator, scalar

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SAMPLED = {"kind": "sampled", "interval": 0.1}
GAUSSIAN = ["ekf", "ukf", "ckf", "ghkf", "carleman:order=1", "carleman-gaussian:order=1"]


@pytest.mark.parametrize("spec", [*GAUSSIAN, "ekf:smooth=true"])
def test_a_prior_1e20_times_the_sensors_variance_gives_the_least_squares_line(spec):
    times = np.arange(1.0, 7)
    samples = 2 + 0.5 * times + np.random.default_rng(1).normal(0, 1e-4, 6)
    keys = {"parameters": {"k": 0, "d": 0, "q": 0, "R": 1e-8}, "initial": {"mean": [0, 0], "variances": [1e12, 1e12]}}
    study = oscillator(filters=[spec], observations=SAMPLED, start=0.0, dt=0.5, **keys)
    found = estimates(mcfilter.filter_recording(study, pd.DataFrame({"time": times, "x": samples})))[..., -1]
    fit, covariance = np.polyfit(times - 6, samples, 1, cov="unscaled")
    np.testing.assert_allclose(found[0], fit[::-1], atol=1e-7)
    np.testing.assert_allclose(found[1], 1e-8 * covariance.diagonal()[::-1], rtol=1e-3)


@pytest.mark.parametrize("variance", [3.0, 40.0, 1e4])
def test_a_wide_prior_on_an_angle(variance):
    specs = [*GAUSSIAN, "mixture"]
    angles = {"angles": ["x"], "observed_angles": [0]}
    study = scalar("0", None, 0.0, variance, noise=0.02, model=angles, observations=SAMPLED, filters=specs)
    found = mcfilter.filter_recording(study, pd.DataFrame({"time": [0.0, 1.0], "x": [np.nan, 0.8]}))
    gain = variance / (variance + 0.02)
    np.testing.assert_allclose(found.variance, [variance, gain * 0.02] * len(specs), rtol=1e-6)
    np.testing.assert_allclose(found.estimate, [0, gain * 0.8] * len(specs), atol=1e-6)


def test_events_that_differ_by_rounding_all_apply():
    events = [{"time": time, "add": {"x": amount}} for time, amount in ((0.1 * 7, 2.0), (0.7, 5.0))]
    paths = mcfilter.run(scalar("0", None, 0.0, 0.0, events=events, duration=1.0), realizations=1).paths
    assert paths[["truth", "estimate"]].iloc[-1].tolist() == [7, 7]


def test_divergence_follows_the_scale_of_the_state():
    def summary(unit):
        study = scalar("-x", "s", unit, unit**2, noise="s^2", parameters={"s": unit}, duration=1.0, realizations=32)
        return mcfilter.run(study).summary

    assert summary(1e9).diverged.item() == 0
    assert summary(1e9).rmse.item() == pytest.approx(1e9 * summary(1.0).rmse.item())


def test_a_particle_with_no_value_has_no_weight():
    study = scalar("0", None, 4.0, 4.0, observation="sqrt(x)", noise=0.01, observations=SAMPLED, duration=0.5)
    summary = mcfilter.run(study, filters=["particle"], realizations=16, overrides={"initial.truth": "fixed"}).summary
    assert (summary.diverged.item(), summary.rmse.item() < 1) == (0, True)


def test_a_sensor_with_no_value_plays_no_part_where_its_cell_is_empty():
    model = {"observation": ["x", "log(x)"], "observation_noise": [1.0, 1.0]}
    study = scalar("0", None, 1.0, 1.0, model=model, observations=SAMPLED, filters=["ekf", "ukf", "mixture", "enkf"])
    frame = pd.DataFrame({"time": [0.0, 1.0], "x": [-5.0, -5.0], "y2": np.nan})
    last = mcfilter.filter_recording(study, frame).query("time == 1")
    np.testing.assert_allclose(last[["estimate", "variance"]][:3], [[-3, 1 / 3]] * 3)
    assert last.estimate.iloc[3] == pytest.approx(-3, abs=0.6)


def test_coarse_rows_of_a_continuous_sensor_are_means():
    """For Brownian motion from a known start, x(1) and the mean of x over [0, 1] have covariance 1/2."""
    study = scalar("0", "1", 0.0, 0.0, noise=0.1, start=0.0, dt=0.001, filters=["ekf", "ukf", "carleman"])
    found = mcfilter.filter_recording(study, pd.DataFrame({"time": [1.0], "x": [2.0]}))
    gain = 0.5 / (1 / 3 + 0.1)
    np.testing.assert_allclose(found[["estimate", "variance"]], [[2 * gain, 1 - gain / 2]] * 3, rtol=3e-3)
