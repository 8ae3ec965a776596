"""Studies, recordings, input files, events, forecasts and live filters agree on what time it is."""

import tomllib
import warnings
from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd
import pytest

import mcfilter
from tests.helpers import command

LEVEL = {"states": ["x"], "transition": ["x"], "noise": [1.0], "observation": ["x"], "observation_noise": [1.0]}
DECAY = {"states": ["x"], "drift": ["-k*x"], "observation": ["x"], "observation_noise": [0.0025]}


def level(**keys):
    return mcfilter.Study(model=LEVEL, initial={"mean": [0], "variances": [4]}, filters=["ekf"], **keys)


def decay(**keys):
    defaults = {"parameters": {"k": 0.2}, "initial": {"mean": [10], "variances": [1]}, "dt": 0.1, "filters": ["ekf"]}
    return mcfilter.Study(model=DECAY, observations={"kind": "sampled"}, **defaults | keys)


def kalman(steps, samples):
    """Of the local level, after so many steps before each sample."""
    mean, variance = 0.0, 4.0
    for count, sample in zip(steps, samples, strict=True):
        variance += count
        gain = variance / (variance + 1)
        mean, variance = mean + gain * (sample - mean), variance * (1 - gain)
    return mean, variance


@pytest.mark.parametrize(
    ("times", "unit"),
    [
        (["2021-01", "2021-02", "2021-03", "2021-05", "2021-06"], None),
        (["2021-01-31", "2021-02-28", "2021-03-31", "2021-05-31", "2021-06-30"], "month"),
        (pd.PeriodIndex(["2021Q1", "2021Q2", "2021Q3", "2022Q1", "2022Q2"], freq="Q"), "quarter"),
        ([20201229, 20201230, 20201231, 20210102, 20210103], None),
        (pd.date_range("2024-03-29", periods=6, tz="Europe/Berlin").delete(3), "day"),
    ],
)
def test_a_transition_takes_one_step_for_each_period(times, unit):
    samples, study = [0, 1, -1, 1, -2], level(**{"clock": {"unit": unit}} if unit else {})
    found = mcfilter.filter_recording(study, pd.DataFrame({"date": times, "x": samples}))
    assert found[["estimate", "variance"]].iloc[-1].tolist() == pytest.approx(kalman([0, 1, 1, 2, 1], samples))
    if unit:
        live = mcfilter.online(study)
        assert [live.step(time, [x]).mean[0] for time, x in zip(times, samples, strict=True)] == pytest.approx(
            found.estimate
        )


def test_dates_hours_and_numbers_give_one_fit():
    days, samples = np.array([0, 1, 2, 4, 7]), [10.02, 7.74, 6.11, 3.63, 1.77]
    columns = [
        {"day": days},
        {"Time (h)": 24 * days},
        {"date": pd.Timestamp("2022-03-01") + pd.to_timedelta(days, "D")},
    ]
    with warnings.catch_warnings(action="error"):
        fits = [
            mcfilter.fit(decay(clock={"unit": "day"}), pd.DataFrame(each | {"x": samples}), positive="k")
            for each in columns
        ]
    assert [fit.parameters.estimate[0] for fit in fits] == pytest.approx([0.2504] * 3, abs=5e-5)


def test_hours_do_not_become_seconds_unsaid(tmp_path):
    with pytest.warns(UserWarning, match=r"multiplied by 3,600.*clock\.unit=h"):
        mcfilter.filter_recording(decay(dt=60.0), pd.DataFrame({"Time (h)": [0, 1], "x": [10, 8]}))


@pytest.mark.slow
def test_the_commands_say_what_became_of_the_dates_and_keep_the_origin(tmp_path):
    (tmp_path / "rows.csv").write_text(
        "date,level\n2024-03-01 00:00:00,1\n2024-03-01 00:00:01,90\n2024-03-01 00:00:02,4\n"
    )
    filtered = command("filter", "nile", "rows.csv", "--out", "out.csv", "--no-figure", cwd=tmp_path)
    fitted = command("fit", "nile", "rows.csv", "--positive", "H", "--no-figure", cwd=tmp_path)
    assert all("counted in seconds from 2024-03-01" in done.stdout for done in (filtered, fitted))
    assert tomllib.loads((tmp_path / "fitted.toml").read_text())["clock"] == {"origin": date(2024, 3, 1)}


def test_a_season_keeps_its_phase_in_every_piece_of_a_recording():
    warmth = 10 - 8 * np.cos(2 * np.pi * np.arange(364) / 365.25) + np.random.default_rng(1).normal(size=364)
    rows = pd.DataFrame({"date": pd.date_range("2020-01-01", periods=364), "y1": warmth})
    model = LEVEL | {"transition": ["0.5*x"], "noise": [0.3], "observation": ["10 + a*cos(2*pi*t/31557600) + x"]}
    study = mcfilter.Study(model=model, parameters={"a": -5}, initial={"mean": [0], "variances": [0.12]}, dt=86400)
    with warnings.catch_warnings(action="error"):
        fit = mcfilter.fit(study, [rows[182:], rows[:182]], free="a", overrides={"clock.origin": date(2020, 1, 1)})
        by_first_row = mcfilter.fit(study, [rows[:182], rows[182:]], free="a")
        july = mcfilter.filter_recording(by_first_row.study, rows[182:212])
    assert fit.parameters.estimate[0] == pytest.approx(-8, abs=0.3) == by_first_row.parameters.estimate[0]
    assert july.time[0] == 182 * 86400 and abs(july.estimate.mean()) < 0.1


def test_repeats_of_an_experiment_count_from_their_own_first_rows():
    rows = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=5, freq="s"), "x": [10, 8, 12, 10, 8]})
    later, events = rows.assign(date=rows.date + timedelta(hours=1)), [{"time": 1.5, "add": {"x": 5}}]
    one, two = (mcfilter.likelihood(decay(start=0, events=events), each, "k")([0.2]) for each in (rows, [rows, later]))
    assert two == pytest.approx(2 * one)
    with pytest.warns(UserWarning, match="first recording's first row"):
        mcfilter.likelihood(decay(events=events), [rows, later], "k")


def test_an_event_before_the_first_row_is_named():
    study = decay(events=[{"time": 0.0, "add": {"x": 5}}])
    with pytest.warns(UserWarning, match="event at time 0 comes before the start at 0.5.*start=0"):
        mcfilter.filter_recording(study, pd.DataFrame({"time": [0.5, 1], "x": [9, 8]}))


ORIGIN = pd.Timestamp("2023-11-14 22:13:20")  # 1.7e9 s after 1970
ELAPSED = np.arange(8) / 10


@pytest.mark.parametrize(
    ("times", "event"),
    [
        (ELAPSED, 0.45),
        (1.7e9 + ELAPSED, 0.45),
        (1.7e9 + ELAPSED, 1.7e9 + 0.45),
        (1.7e9 + ELAPSED, ORIGIN + timedelta(seconds=0.45)),
        (17 * 10**11 + 100 * np.arange(8), 0.45),
        (ORIGIN + pd.to_timedelta(ELAPSED, "s"), "2023-11-14T23:13:20.45+01:00"),
        ((ORIGIN + pd.to_timedelta(ELAPSED, "s")).to_numpy(), np.datetime64("2023-11-14T22:13:20.450000000")),
        (pd.to_timedelta(ELAPSED, "s").to_numpy(), 0.45),
    ],
)
def test_an_event_comes_at_one_time_in_a_recording_and_live(times, event):
    study = decay(initial={"mean": [10], "variances": [0]}, dt=0.001, events=[{"time": event, "add": {"x": 5}}])
    exact = 10 * np.exp(-0.2 * ELAPSED) + 5 * np.exp(-0.2 * (ELAPSED - 0.45)) * (ELAPSED > 0.45)
    live = mcfilter.online(study)
    np.testing.assert_allclose(
        mcfilter.filter_recording(study, pd.DataFrame({"time": times, "x": exact})).estimate, exact, rtol=1e-7
    )
    np.testing.assert_allclose(
        [live.step(time, [x]).mean[0] for time, x in zip(times, exact, strict=True)], exact, rtol=1e-7
    )
    np.testing.assert_allclose(
        live.forecast(live.time + (1000 if live.time > 1e12 else 1)).mean, exact[-1] * np.exp(-0.2), rtol=1e-7
    )


def test_a_refused_first_step_fixes_no_origin():
    live = mcfilter.online(level(clock={"unit": "day"}))
    with pytest.raises(mcfilter.InputError):
        live.step(date(2024, 1, 1), [np.inf])
    live.forecast(date(2024, 2, 1))
    live.step(date(2024, 3, 1), [1.0])
    assert live.time == 0 and live.forecast(datetime(2024, 3, 4)).covariance[0, 0] == pytest.approx(0.8 + 3)


def test_a_forecast_has_the_calendars_dates():
    rows = pd.DataFrame({"date": ["2023-12-31", "2024-01-31"], "x": [0, 1]})
    found = mcfilter.filter_recording(level(clock={"unit": "month"}), rows, forecast=2)
    assert found.timestamp.dt.strftime("%m-%d").tolist() == ["12-31", "01-31", "02-29", "03-31"]


def test_a_dated_event_in_a_study_needs_an_origin(tmp_path):
    keys = {"events": [{"time": date(2024, 3, 3), "add": {"x": 100}}], "duration": 4.0}
    with pytest.raises(mcfilter.InputError, match=r"events\.0\.time is a date.*clock\.origin"):
        mcfilter.run(level(clock={"unit": "day"}, **keys))
    study = level(clock={"unit": "day", "origin": date(2024, 3, 1)}, **keys)
    paths = mcfilter.run(study, realizations=1, out=tmp_path, report=False).paths
    assert (paths.truth > 50).tolist() == [False, False, True, True, True]
    pd.testing.assert_frame_equal(mcfilter.run(tmp_path / "study.toml").paths, paths)


def driven(**inputs):
    model = LEVEL | {"inputs": list(inputs)}
    return mcfilter.Study(model=model, initial={"mean": [0], "variances": [1]}, inputs=inputs)


def test_input_files_share_one_origin(tmp_path):
    (tmp_path / "a.csv").write_text("time,a\n1700000000,0\n1700000020,20\n")
    (tmp_path / "b.csv").write_text("date,b\n2023-11-14 22:13:15,-5\n2023-11-14 22:13:35,15\n")
    rows = mcfilter.simulate_recording(driven(**{name: {"file": str(tmp_path / f"{name}.csv")} for name in "ab"}))
    np.testing.assert_allclose(rows[["a", "b"]].T, [rows.time] * 2, atol=1e-12)


def test_the_advice_for_an_input_file_can_be_followed(tmp_path):
    (path := tmp_path / "u.csv").write_text(
        "time,u\n" + "".join(f"{t},{t}\n" for t in (0, 3, 7, 10, 13, 17, 20, 23, 27))
    )
    with pytest.warns(UserWarning, match=r"inputs\.u\.exact_times = true keeps"):
        mcfilter.simulate_recording(driven(u={"file": str(path)}))
    rows = mcfilter.simulate_recording(driven(u={"file": str(path), "exact_times": True}))
    np.testing.assert_allclose(rows.u, rows.time, atol=1e-12)

    path.write_text("time,u\n0,0\n4,0\n4,1\n10,1\n")
    with pytest.raises(mcfilter.InputError, match=r"inputs\.u\.repeats first, last or all"):
        mcfilter.simulate_recording(driven(u={"file": str(path)}))
    study = driven(u={"file": str(path), "repeats": "all"})
    assert mcfilter.simulate_recording(study).u.tolist() == [0] * 4 + [1] * 7
    first = mcfilter.run(study, realizations=2, out=tmp_path / "out", report=False)
    pd.testing.assert_frame_equal(mcfilter.run(tmp_path / "out/study.toml").paths, first.paths)


@pytest.mark.parametrize("times", [[1991, 1993], ["1991-01", "1993-01"], ["1991Q1", "1993Q1"]])
def test_a_live_filter_counts_years_from_the_origin(times):
    live = mcfilter.online(level(clock={"unit": "year", "origin": date(1990, 1, 1)}, start=0))
    assert [live.step(time, [np.nan]).covariance[0, 0] for time in times] == [5, 7]


def test_an_event_between_two_steps_is_refused_with_their_dates():
    study = level(clock={"unit": "day"}, events=[{"time": date(2024, 3, 3), "add": {"x": 1}}])
    rows = pd.DataFrame({"date": pd.date_range("2024-03-01 09:00", periods=5), "x": 0.0})
    with pytest.raises(mcfilter.InputError, match=r"2024-03-03 00:00.*2024-03-02 09:00:00 and 2024-03-03 09:00"):
        mcfilter.filter_recording(study, rows)


def test_a_first_row_that_misses_the_start_by_rounding_is_at_the_start():
    study = decay(start=246.0, clock={"unit": "s"})
    assert mcfilter.filter_recording(study, pd.DataFrame({"Time (min)": [4.1], "x": [10.0]})).time[0] == 246 != 4.1 * 60
    assert mcfilter.online(study).step(4.1 * 60, [10.0]).mean[0] == 10


def test_an_event_may_name_its_year():
    study = level(clock={"unit": "year", "origin": date(1990, 1, 1)}, events=[{"time": 1992, "add": {"x": 7}}])
    rows = pd.DataFrame({"year": [1990, 1991, 1992], "x": [0, np.nan, np.nan]})
    assert mcfilter.filter_recording(study, rows).estimate.tolist() == [0, 0, 7]
