"""Sensors' laws and rates, inputs from files, and switching modes."""

import numpy as np
import pandas as pd
import pytest
from filterpy.kalman import IMMEstimator, KalmanFilter
from scipy import stats

import mcfilter
from mcfilter.study.source import built_in
from tests.helpers import assert_same_tables, estimates

GALLERY = [
    "believed-noise",
    "manoeuvre",
    "unknown-turn",
    "dead-reckoning",
    "battery",
    "ricker",
    "two-scale",
    "epidemic",
]


def test_counts_follow_their_laws():
    means = [0.02, 0.7, 3.3, 45.0, 2e5]
    laws = [stats.poisson(mean) for mean in means] + [stats.nbinom(0.6, 0.6 / (0.6 + mean)) for mean in means]
    laws += [stats.binom(np.ceil(mean * 1.1), mean / np.ceil(mean * 1.1)) for mean in means]
    sensor = [{"kind": "poisson"}, {"kind": "negative-binomial", "size": 0.6}, {"kind": "binomial", "trials": "n[i]"}]
    model = {"states": ["x"], "transition": ["x"], "observation": [{"each": "h[i]", "count": 5}] * 3, "sensor": sensor}
    parameters = {"h": means, "n": np.ceil(np.array(means) * 1.1)}
    study = mcfilter.Study(model=model, parameters=parameters, initial={"mean": [0], "variances": [0]}, duration=100)
    samples = mcfilter.simulate(study, 500).observations[:, 1:].reshape(-1, len(laws))
    for law, counts in zip(laws, samples.T, strict=True):
        spread = law.cdf(counts) - law.pmf(counts) * np.random.default_rng(0).random(len(counts))
        assert stats.kstest(spread, "uniform").pvalue > 1e-3


@pytest.mark.parametrize("count", [-1, 2.5])
def test_a_count_that_is_none_is_refused_by_its_row(count):
    with pytest.raises(mcfilter.InputError, match=f"row 2 holds {count}"):
        mcfilter.filter_recording("ricker", pd.DataFrame({"time": [1, 2], "y": [3, count]}))


def test_imm_gives_the_check_values_and_filterpy_s_numbers():
    times = np.arange(1.0, 11)
    frame = pd.DataFrame({"time": times, "x": 100 * times, "y": 5 * np.maximum(times - 5, 0) ** 2})
    found = mcfilter.filter_recording("manoeuvre", frame, filters=["imm"], overrides={"start": 0})
    last = [991.036086, 91.254008, 115.844218, 41.647790, 0.194842, 0.801134, 0.004024]
    np.testing.assert_allclose(estimates(found)[0, :, -1], last, atol=1e-6)
    assert found.attrs["log_likelihood"]["imm"] == pytest.approx(-86.388119, abs=1e-6)
    bank, G = [KalmanFilter(4, 2) for _ in range(3)], np.kron(np.eye(2), [[0.25], [0.5]])
    for own, w in zip(bank, (1e-300, 0.1, -0.1), strict=True):
        S, C = np.sin(w) / w, (1 - np.cos(w)) / w
        own.F = np.array([[1, S, 0, -C], [0, np.cos(w), 0, -np.sin(w)], [0, C, 1, S], [0, np.sin(w), 0, np.cos(w)]])
        own.x, own.P, own.Q = np.array([0, 100.0, 0, 0]), np.diag([400.0, 25, 400, 25]), G @ G.T
        own.H, own.R = np.eye(4)[::2], 400 * np.eye(2)
    theirs = IMMEstimator(bank, [1.0, 0, 0], np.array([[0.9, 0.05, 0.05], [0.1, 0.9, 0], [0.1, 0, 0.9]]))
    for row, sample in enumerate(frame[["x", "y"]].to_numpy()):
        theirs.predict(), theirs.update(sample)
        np.testing.assert_allclose(estimates(found)[0, :, row], [*theirs.x, *theirs.mu], atol=1e-9)


def test_the_modes_chances_are_kept_and_drawn():
    results = mcfilter.run("manoeuvre", filters=["imm"], realizations=64, overrides={"keep_paths": 64}, optimum=True)
    rows = results.modes
    for low in (0.0, 0.3, 0.6):  # a chance is how often its mode is the true one
        own = rows[rows.chance.between(low, low + 0.3)]
        assert (own["mode"] == own.true_mode).mean() == pytest.approx(own.chance.mean(), abs=0.04)
    assert results.optimum.ratio.between(1, 1.3).all() and len(results.figure("modes-default").axes) == 3


def test_an_input_from_a_file_is_its_expression_and_is_kept(tmp_path):
    times = np.arange(101.0)
    pd.DataFrame({"t (ms)": 1000 * times, "I": 1.5 + 2 * np.sin(times / 20), "V": 0}).to_csv(
        tmp_path / "drive.csv", index=False
    )
    text = (
        built_in("studies")["battery"].replace('{ value = "1.5 + 2*sin(t/20)" }  # or ', "").replace("1800.0", "100.0")
    )
    (tmp_path / "mine.toml").write_text(text)
    keys = {"realizations": 20, "filters": ["ekf"]}
    results = mcfilter.run(tmp_path / "mine.toml", out=tmp_path / "out", **keys)
    np.testing.assert_allclose(
        results.summary.rmse, mcfilter.run("battery", overrides={"duration": 100}, **keys).summary.rmse
    )
    with pytest.warns(UserWarning, match="runs from time 0 to 100"):
        mcfilter.simulate(tmp_path / "mine.toml", 1, overrides={"duration": 200})
    (tmp_path / "drive.csv").unlink()
    assert_same_tables(results, mcfilter.run(tmp_path / "out/study.toml", out=tmp_path / "out", report=False))


def test_a_step_without_a_sample_costs_no_update():
    def cost(interval):
        overrides = {"observations.interval": interval, "duration": 2}
        return mcfilter.run(
            "dead-reckoning", filters=["ekf"], realizations=2, overrides=overrides, step_check=False
        ).costs.operations[0]

    assert cost([1.0, 1.0, 0.02]) - cost([1.0, 1.0, 0.1]) == 8 * (cost([1.0, 1.0, 0.1]) - cost([1.0, 1.0, 0.2])) > 0


@pytest.mark.parametrize(
    ("study", "key", "value", "message"),
    [
        ("manoeuvre", "modes.prior", [0.5, 0.4, 0.0], "modes.prior .* sum to 1"),
        ("manoeuvre", "modes.switching.1", [0.2, 0.9, 0.0], "modes.switching.1 .* sum to 1"),
        ("manoeuvre", "modes.parameters.w", [0.0, 0.1], "modes.parameters.w has 2"),
        (
            "dead-reckoning",
            "observations.interval",
            [1.0, 0.0, 1.0],
            "observations.interval.1 should be greater than 0",
        ),
        ("dead-reckoning", "observations.missing", [0.1], "observations.missing has 1"),
        ("dead-reckoning", "inputs.v.interval", -1.0, "inputs.v.interval"),
        ("battery", "inputs.I.file", "none.csv", "inputs.I.file.*no such file"),
        ("ricker", "parameters.phi", -1.0, r"observation\[0\] is the mean of a count"),
        ("ricker", "model.sensor.0.kind", "student", "takes dof"),
        ("epidemic", "parameters.k", 0.0, r"sensor\[0\].size must be above 0"),
    ],
)
def test_a_bad_key_is_named(study, key, value, message):
    with pytest.raises(mcfilter.InputError, match=message):
        mcfilter.run(study, overrides={key: value})


def test_the_gallery_s_studies_are_short():
    assert max(len(built_in("studies")[name].splitlines()) for name in GALLERY) <= 40
