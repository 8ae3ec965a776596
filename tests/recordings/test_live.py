"""A step at a time, forecasts, and the ranking of filters on a recording."""

import pickle
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import mcfilter
from mcfilter.recordings.ranking import reach_of_sum
from tests.helpers import estimates, oscillator, small, tracker

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SAMPLED = oscillator(
    observations={"kind": "sampled"}, dt=0.05, events=[{"time": 0.8, "add": {"v": 1.0}, "set": {"k": 2.0}}]
)


def uneven(rows=25):
    random = np.random.default_rng(0)
    values = np.where(random.random(rows) < 0.2, np.nan, random.normal(size=rows))
    return pd.DataFrame({"time": np.cumsum(random.choice([0.02, 0.05, 0.17], rows)), "x": values})


def simulated(study, **overrides):
    return mcfilter.simulate_recording(study, overrides=overrides)


@pytest.mark.parametrize(
    ("study", "spec", "recording"),
    [
        *((SAMPLED, spec, uneven) for spec in ("ekf:robust=true", "enkf:members=9", "particle:particles=64")),
        (small(), "ekf", lambda: simulated(small(), duration=0.1)),
        (small(), "ekf", lambda: simulated(small())[::10]),
        ("battery", "ukf", lambda: simulated("battery", duration=20).drop(index=[9, 10])),
        ("manoeuvre", "imm", lambda: simulated("manoeuvre", duration=20)),
        ("dead-reckoning", "ekf", lambda: simulated("dead-reckoning", duration=1.1)),
    ],
)
def test_it_gives_the_numbers_of_the_whole_recording(study, spec, recording):
    frame, live, found = recording(), mcfilter.online(study, spec), []
    whole, sensors = (
        mcfilter.filter_recording(study, frame, filters=spec, exact_times=True),
        frame.shape[1] - 1 - 2 * ("w" in frame) - ("I" in frame),
    )
    with suppress(mcfilter.InputError):  # a model with inputs has none yet
        live.forecast(frame.time[0] + 1)
    for number, (time, *values) in enumerate(frame.to_numpy()):
        mean, covariance = live.step(time, values[:sensors], values[sensors:] or None)
        found.append([mean, covariance.diagonal()])
        if number == 7:
            live.forecast(time + 1)
            live = pickle.loads(pickle.dumps(live))
    np.testing.assert_allclose(np.transpose(found, (1, 2, 0)), estimates(whole)[:, : len(mean)], rtol=1e-11, atol=1e-14)
    assert live.log_likelihood == pytest.approx(whole.attrs["log_likelihood"][spec], rel=1e-11)


def test_a_forecast_is_the_closed_form_and_changes_no_earlier_row():
    frame, live = simulated(tracker(), duration=9), mcfilter.online(tracker())
    mean, P = [live.step(time, sample) for time, sample in frame.to_numpy()][-1]
    F, G = np.array([[1, 1], [0, 1]]), np.array([0.5, 1])
    for _ in range(3):
        mean, P = F @ mean, F @ P @ F.T + 0.5 * np.outer(G, G)
    np.testing.assert_allclose(np.vstack(live.forecast(12)), [mean, *P])
    plain, further = (mcfilter.filter_recording(tracker(), frame, forecast=own) for own in (None, 3))
    np.testing.assert_allclose(estimates(further)[..., -1], [mean, P.diagonal()])
    np.testing.assert_array_equal(estimates(further)[..., :-3], estimates(plain))
    assert further.attrs == plain.attrs and further.time.max() == 12


@pytest.mark.parametrize(
    ("time", "sample", "message"),
    [
        (0.5, [1], "backwards"),
        (3, [1, 2], "length 1"),
        (3, [np.inf], "finite"),
        (3, ["a"], "numbers"),
        (np.nan, [1], "finite"),
        (2.5, [1], "whole number of periods"),
    ],
)
def test_a_bad_step_leaves_it_as_it_was(time, sample, message):
    tried, twin = mcfilter.online(tracker()), mcfilter.online(tracker())
    for live in (tried, twin):
        live.step(1, [0.3]), live.step(2, [0.5])
    with pytest.raises(mcfilter.InputError, match=message):
        tried.step(time, sample)
    np.testing.assert_array_equal(np.vstack(tried.step(3, [1.0])), np.vstack(twin.step(3, [1.0])))


def test_a_smoother_cannot_run_live():
    with pytest.raises(mcfilter.InputError, match="whole recording"):
        mcfilter.online(tracker(), "ekf:smooth=true")


def test_the_true_noise_ranks_first():
    filters = ["ekf:parameters.q=0.01", "ekf:robust=true", "ekf", "ukf"]
    first, twin, worse, robust = mcfilter.filter_recording(
        tracker(), simulated(tracker(), duration=500), filters=filters
    ).attrs["ranking"]
    assert {first["filter"], twin["filter"]} == {"ekf", "ukf"} and abs(twin["difference"]) < 1e-9
    assert worse["low"] < worse["log_likelihood"] - first["log_likelihood"] < worse["high"] < 0
    assert np.isnan(robust["difference"])


@pytest.mark.parametrize("correlation", [0.0, 0.9])
def test_the_interval_allows_for_dependence(correlation):
    terms = lfilter([1], [1, -correlation], np.random.default_rng(0).normal(size=(400, 3000)))
    assert np.mean([abs(own.sum()) < reach_of_sum(own) for own in terms]) == pytest.approx(0.95, abs=0.03)
