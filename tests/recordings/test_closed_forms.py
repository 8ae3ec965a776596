"""A recording's forecasts and parameter intervals, on models that have them in closed form."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import cumulative_trapezoid
from scipy.stats import norm

import mcfilter

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_a_forecast_holds_the_last_input():
    model = {"states": ["x"], "inputs": ["u"], "drift": ["u"], "noise": [0.5]}
    study = mcfilter.Study(
        model=model | {"observation": ["x"], "observation_noise": [1.0]},
        initial={"mean": [0.0], "variances": [1.0]},
        observations={"kind": "sampled", "interval": 1.0},
        filters=["ekf"],
        dt=1.0,
    )
    frame = pd.DataFrame({"time": [0.0, 1.0, 2.0], "x": [0.1, 0.8, -1.0], "u": [1.0, -2.0, 3.0]})
    rows = mcfilter.filter_recording(study, frame, forecast=3.0).iloc[2:]
    ahead = np.arange(4)
    np.testing.assert_allclose(rows.estimate, rows.estimate.iloc[0] + 3.0 * ahead)
    np.testing.assert_allclose(rows.variance, rows.variance.iloc[0] + 0.25 * ahead)

    live = mcfilter.online(study, "ekf")
    for time, x, u in frame.to_numpy():
        live.step(time, [x], [u])
    assert live.forecast(5.0).mean[0] == pytest.approx(rows.estimate.iloc[-1])


@pytest.mark.parametrize("dt", [0.01, 0.3, 10.0])
def test_an_input_is_a_straight_line_between_rows_however_close_they_are(dt):
    model = {"states": ["x"], "inputs": ["u"], "drift": ["u"], "noise": [0.5]}
    study = mcfilter.Study(
        model=model | {"observation": ["0*x"], "observation_noise": [1.0]},
        initial={"mean": [0.0], "variances": [1.0]},
        observations={"kind": "sampled", "interval": dt},
        filters=["ekf"],
        scheme="rk4",
        dt=dt,
    )
    times, inputs = np.array([0.0, 0.05, 0.25, 1.0, 1.004]), np.array([1.0, -2.0, 3.0, 0.5, 9.0])
    rows = mcfilter.filter_recording(study, pd.DataFrame({"time": times, "y1": 0.0, "u": inputs}))
    np.testing.assert_allclose(rows.estimate, cumulative_trapezoid(inputs, times, initial=0.0), atol=1e-12)


def test_a_parameters_interval_holds_95_percent_of_its_posterior():
    study = mcfilter.Study(
        model={"states": ["x"], "transition": ["x"], "observation": ["x + offset"], "observation_noise": [2.0]},
        initial={"mean": [0.0], "variances": [0.0]},
        parameters={"offset": 0.0},
        estimate={"offset": {"mean": 1.0, "variance": 4.0}},
        filters=["ekf"],
    )
    samples = np.array([0.3, 2.2, 1.4, -0.5])
    found = mcfilter.filter_recording(study, pd.DataFrame({"time": np.arange(4.0), "y1": samples}))
    variance = 1 / (1 / 4 + len(samples) / 2)
    mean = variance * (1 / 4 + samples.sum() / 2)
    interval = found.attrs["parameters"]["ekf"]["offset"]
    assert (interval["low"], interval["high"]) == pytest.approx(norm.interval(0.95, mean, np.sqrt(variance)), rel=1e-6)
