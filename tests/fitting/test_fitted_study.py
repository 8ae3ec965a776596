"""The fitted study is the system that was fitted."""

import numpy as np
import pandas as pd
import pytest

import mcfilter

TRACKER = {
    "model": {
        "states": ["p", "v"],
        "transition": ["p + v", "0.9*v"],
        "noise": [0, "s"],
        "observation": ["p", "v"],
        "observation_noise": [1, 0.25],
    },
    "parameters": {"s": 0.3},
    "initial": {"mean": [0, 0], "variances": [1, 1]},
}


def test_each_sensor_keeps_its_rate_and_its_losses():
    sampled = {"interval": [20.0, 1.0], "missing": [0.0, 0.3]}
    rows = mcfilter.simulate_recording(mcfilter.Study(**TRACKER, duration=1000.0, observations=sampled))
    study = mcfilter.fit(mcfilter.Study(**TRACKER), rows, positive="s").study
    again = mcfilter.simulate_recording(study, seed=2).count()
    assert again.p == rows.count().p == 50
    assert again.v == pytest.approx(700, abs=60)


@pytest.mark.parametrize("sensed_every", [1, 5])
def test_a_held_input_is_level_in_the_truth_too(sensed_every):
    random, decay = np.random.default_rng(0), np.exp(-0.5)
    inputs, states = random.choice([-1.0, 1.0], 200), np.zeros(200)
    for k in range(1, 200):
        states[k] = (
            decay * states[k - 1] + 2 * (1 - decay) * inputs[k - 1] + 0.05 * np.sqrt(1 - decay**2) * random.normal()
        )
    samples = np.where(np.arange(200) % sensed_every, np.nan, states + 0.05 * random.normal(size=200))
    study = mcfilter.Study(
        model={
            "states": ["x"],
            "drift": ["-a*x + u"],
            "inputs": ["u"],
            "noise": [0.05],
            "observation": ["x"],
            "observation_noise": [0.0025],
        },
        parameters={"a": 1.0},
        inputs={"u": {"hold": True}},
        initial={"mean": [0], "variances": [0.01]},
        dt=0.1,
        observations={"kind": "sampled"},
        filters=["ekf"],
    )
    fitted = mcfilter.fit(
        study, pd.DataFrame({"time": 7.0 + np.arange(200), "x": samples, "u": inputs}), positive="a"
    ).study
    np.testing.assert_allclose(mcfilter.simulate_recording(fitted).u, inputs)
    results = mcfilter.run(fitted, realizations=64, optimum=True, step_check=False, overrides={"duration": 50})
    [summary] = results.summary.itertuples()
    assert summary.coverage95 == pytest.approx(0.95, abs=0.015)
    assert summary.rmse**2 == pytest.approx(summary.mean_variance, rel=0.1)
    assert results.optimum.query("state == 'x'").floor.item() == pytest.approx(summary.mean_variance, rel=0.05)


def test_a_truth_of_its_own_gives_way_to_the_estimate():
    study = mcfilter.Study(**TRACKER, truth={"parameters": {"s": 5.0}}, duration=100.0)
    rows = mcfilter.simulate_recording(mcfilter.Study(**TRACKER, duration=100.0))
    assert mcfilter.simulate_recording(mcfilter.fit(study, rows, positive="s").study).v.std() < 2


def test_it_filters_each_recording_as_the_fit_did():
    model = {
        "states": ["x"],
        "transition": ["0.9*x"],
        "noise": ["s"],
        "observation": ["x + sin(t)"],
        "observation_noise": [1],
    }
    study = mcfilter.Study(model=model, parameters={"s": 1.0}, initial={"mean": [3], "variances": [1]}, filters=["ekf"])
    samples = 2 * np.random.default_rng(0).normal(size=(2, 50))
    samples[:, [7, 20, 33]] = np.nan
    recordings = [
        pd.DataFrame({"time": first + np.arange(50), "y1": each})
        for first, each in zip((60, 200), samples, strict=True)
    ]
    fit = mcfilter.fit(study, recordings, positive="s")
    found = [mcfilter.filter_recording(fit.study, rows).attrs["log_likelihood"]["ekf"] for rows in recordings]
    assert sum(found) == pytest.approx(fit.log_likelihood)
    simulated = mcfilter.simulate(fit.study, 200)
    assert simulated.times[0] == 60
    assert np.isnan(simulated.observations[:, 1:]).mean() == pytest.approx(3 / 49, abs=0.01)


DOSED = {
    "model": {
        "states": ["x"],
        "inputs": ["u"],
        "transition": ["0.5*x + u"],
        "noise": ["s"],
        "observation": ["x"],
        "observation_noise": [1],
    },
    "parameters": {"s": 1.0},
    "initial": {"mean": [0], "variances": [1]},
    "clock": {"unit": "h"},
    "filters": ["ekf"],
}


def hourly(first, rows, level, every="h"):
    samples = 2 * level + 2 * np.random.default_rng(0).normal(size=rows)
    return pd.DataFrame({"date": pd.date_range(first, periods=rows, freq=every), "x": samples, "u": level})


def test_a_second_fit_replaces_what_the_first_recording_gave():
    pilot = mcfilter.fit(mcfilter.Study(**DOSED), hourly("2024-05-01", 12, 1.0), positive="s").study
    with pytest.warns(UserWarning, match="recorded table of the input u runs from time 0 to 11"):
        mcfilter.simulate_recording(pilot, overrides={"duration": 20})
    again = mcfilter.simulate_recording(mcfilter.fit(pilot, hourly("2024-05-02", 40, 4.0), positive="s").study)
    assert (again.time.min(), again.time.max(), set(again.u)) == (24, 63, {4})


def test_an_event_keeps_its_date():
    study = mcfilter.Study(**DOSED, events=[{"time": pd.Timestamp("2024-05-01 05:00"), "add": {"x": 3}}])
    rows = hourly("2024-05-01", 12, 1.0)
    fitted = mcfilter.fit(study, rows, positive="s").study
    moved = mcfilter.filter_recording(fitted, rows, overrides={"clock.origin": "2024-04-30"})
    np.testing.assert_allclose(moved.estimate, mcfilter.filter_recording(fitted, rows).estimate)


def test_repeats_stay_repeats_and_lose_no_samples():
    first, later = hourly("2024-05-01", 12, 1.0), hourly("2024-06-01", 12, 1.0, "4h")
    for recordings in (first, [first, later]):
        fitted = mcfilter.fit(mcfilter.Study(**DOSED, start=0), recordings, positive="s").study
        assert mcfilter.filter_recording(fitted, later).time[0] == 0
        assert mcfilter.simulate_recording(fitted).x[1:].notna().all()


def test_two_origins_or_two_zones_are_warned_of(tmp_path):
    hourly("2024-05-01", 24, 1.0).to_csv(tmp_path / "u.csv", index=False)
    keys = DOSED | {"inputs": {"u": {"file": str(tmp_path / "u.csv")}}, "events": [{"time": 14, "add": {"x": 1}}]}
    with pytest.warns(UserWarning, match="in a simulation from that of the input's file, 2024-05-01 00:00"):
        mcfilter.filter_recording(mcfilter.Study(**keys), hourly("2024-05-01 12:00", 12, 1.0))
    study = mcfilter.Study(**DOSED, events=[{"time": "2024-05-01T06:00", "add": {"x": 1}}])
    with pytest.warns(UserWarning, match="has no time zone"):
        mcfilter.online(study).step(pd.Timestamp("2024-05-01", tz="Europe/Berlin"), [0.0], [0.0])


def test_an_input_that_is_logged_when_it_switches_keeps_its_times():
    model = DOSED["model"] | {"transition": None, "drift": ["u"], "noise": [0], "observation_noise": ["s"]}
    keys = {"model": model, "initial": {"mean": [0], "variances": [0]}, "inputs": {"u": {"hold": True}}, "dt": 0.25}
    switches = pd.Series([2.0, 0, 2, 0], [0, 1.25, 3, 5.75])
    times = np.arange(17) / 2
    exact = 2 * (np.clip(times, 0, 1.25) + np.clip(times - 3, 0, 2.75))
    samples = pd.Series(exact + 0.1 * np.random.default_rng(0).normal(size=17), times)
    rows = pd.DataFrame({"x": samples, "u": switches}).rename_axis("time").sort_index()
    fitted = mcfilter.fit(mcfilter.Study(**DOSED | keys, observations={"kind": "sampled"}), rows, positive="s").study
    simulated = mcfilter.simulate(fitted, 1)
    np.testing.assert_allclose(np.interp(times, simulated.times, simulated.truth[0, :, 0]), exact, atol=1e-9)


def test_fitting_the_noise_of_a_slow_input_is_warned_of():
    inputs = {"u": {"noise": "qa", "hold": True, "interval": 4.0}}
    study = mcfilter.Study(**DOSED | {"parameters": {"s": 1.0, "qa": 1.0}}, inputs=inputs)
    rows = hourly("2024-05-01", 40, 1.0).assign(u=np.where(np.arange(40) % 4, np.nan, 1.0))
    assert any("its noise is too low" in warning for warning in mcfilter.fit(study, rows, positive="qa").warnings)
