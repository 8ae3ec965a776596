"""A live step reads its arguments as a recording's rows are read, and gives a recording's warnings."""

import pickle

import numpy as np
import pandas as pd
import pytest

import mcfilter

PAIR = {"states": ["a", "b"], "transition": ["a", "b"], "observation": ["a", "b"], "observation_noise": [1, 1]}
LEVEL = {"states": ["x"], "transition": ["x"], "noise": [0.1], "observation": ["x"], "observation_noise": [1.0]}
PRIOR = {"mean": [0], "variances": [4]}


@pytest.mark.parametrize("earlier_steps", [0, 2])
@pytest.mark.parametrize(
    ("observations", "expected"),
    [
        (np.ma.masked_equal([1.0, -1000.0], -1000.0), [0.8, 0]),
        ([1.0, np.ma.masked], [0.8, 0]),
        ([1.0, None], [0.8, 0]),
        ([1.0, pd.NA], [0.8, 0]),
        (pd.Series({"b": 10.0, "a": 1.0}), [0.8, 8]),
        (pd.Series({"B": 10.0, "time": 7.0, "A": 1.0}), [0.8, 8]),
        (pd.Series([1.0, 10.0]), [0.8, 8]),
        ({"b": 10.0}, [0, 8]),
        (np.array([1, 10]), [0.8, 8]),
    ],
)
def test_masks_and_labels_are_obeyed(observations, expected, earlier_steps):
    live = mcfilter.online(mcfilter.Study(model=PAIR, initial={"mean": [0, 0], "variances": [4, 4]}))
    for time in range(earlier_steps):
        live.step(time, [np.nan, np.nan])
    np.testing.assert_allclose(live.step(earlier_steps, observations).mean, expected)


@pytest.mark.parametrize("observations", [pd.Series({"b": 1.0, "c": 2.0}), {"c": 1.0}, np.array([1j, 2])])
def test_labels_that_mislead_are_refused(observations):
    with pytest.raises(mcfilter.InputError, match="the observations"):
        mcfilter.online(mcfilter.Study(model=PAIR, initial={"mean": [0, 0], "variances": [4, 4]})).step(0, observations)


def test_the_studys_own_filter_is_the_default():
    study = mcfilter.Study(model=LEVEL, initial=PRIOR, filters=["ekf:smooth=true", "ekf:robust=true"])
    whole = mcfilter.filter_recording(study, pd.DataFrame({"time": [0.0], "x": [100.0]}))
    assert mcfilter.online(study).step(0, [100.0]).mean[0] == pytest.approx(whole.estimate[1]) != whole.estimate[0]


@pytest.mark.filterwarnings("error")
def test_a_negative_variance_is_refused_where_there_is_a_sample():
    study = mcfilter.Study(model=LEVEL | {"inputs": ["accuracy"], "observation_noise": ["accuracy"]}, initial=PRIOR)
    rows = pd.DataFrame({"time": [0.0, 1, 2, 3], "x": [np.nan, 0.5, 0.4, 0.3], "accuracy": [-1.0, 1, 2, -1]})
    with pytest.raises(mcfilter.InputError, match="-1 at time 3, where accuracy = -1"):
        mcfilter.filter_recording(study, rows)
    live = mcfilter.online(study)
    for time, x, accuracy in rows[:3].itertuples(index=False):
        live.step(time, [x], [accuracy])
    with pytest.raises(mcfilter.InputError, match="-1 at time 3, where accuracy = -1"):
        live.step(3.0, [0.3], [-1.0])
    whole = mcfilter.filter_recording(study, rows.assign(x=rows.x.where(rows.accuracy > 0)), filters="ekf")
    assert live.step(3.0, [np.nan], [-1.0]).mean[0] == pytest.approx(whole.estimate[3])


def test_each_warning_comes_once_and_memory_stays_level():
    live = mcfilter.online(mcfilter.Study(model=LEVEL, initial=PRIOR))
    with pytest.warns(UserWarning, match="does not fit 'x'") as caught:
        for time, sample in enumerate(3 * np.random.default_rng(0).normal(size=20_000)):
            live.step(time, [sample])
    assert len([each for each in caught if "does not fit" in str(each.message)]) == 1
    assert len(pickle.dumps(live)) < 500_000


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("dose", [4.0, [4, 3, 5, 4, 6, 2, 4]])
def test_uneven_rows_are_no_gap_in_an_input(dose):
    model = {
        "states": ["x"],
        "inputs": ["dose"],
        "drift": ["-0.1*x"],
        "observation": ["dose*x"],
        "observation_noise": [0.01],
    }
    study = mcfilter.Study(model=model, initial={"mean": [1], "variances": [0.01]}, observations={"kind": "sampled"})
    rows = pd.DataFrame({"time": [0, 0.5, 1, 2, 3, 4, 24], "dose": dose})
    rows["y1"] = rows.dose * np.exp(-0.1 * rows.time) + 0.1 * np.random.default_rng(0).normal(size=7)
    mcfilter.filter_recording(study, rows, filters="ekf")


def test_a_density_is_not_ranked_against_a_probability():
    model = {
        "states": ["x"],
        "transition": ["0.97*x"],
        "noise": [0.05],
        "observation": ["exp(x - 4)"],
        "sensor": [{"kind": "poisson"}],
    }
    study = mcfilter.Study(
        model=model, initial={"mean": [0], "variances": [0.04]}, filters=["ekf", "particle:particles=64"]
    )
    rows = pd.DataFrame({"time": np.arange(200), "y1": (np.arange(200) % 50 == 7).astype(int)})
    first, last = mcfilter.filter_recording(study, rows).attrs["ranking"]
    assert first["filter"].startswith("particle") and first["log_likelihood"] < 0 and np.isnan(last["difference"])


@pytest.mark.parametrize("entry_point", [mcfilter.filter_recording, mcfilter.fit])
def test_a_misspelled_keyword_is_named(entry_point):
    further = {"positive": "Q"} if entry_point is mcfilter.fit else {}
    with pytest.raises(mcfilter.InputError, match=r"unknown keyword 'colums'\. Did you mean 'columns'"):
        entry_point("nile", pd.DataFrame({"time": [0], "x": [1]}), colums=["x"], **further)
