"""Truths out to other programs, and their estimates back."""

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat, savemat

import mcfilter
from mcfilter.exchange.simulating import Simulator
from mcfilter.exchange.writing import write_simulation
from tests.helpers import path_array, small, tracker

pytestmark = pytest.mark.xdist_group("tracker")
STUDY = tracker(realizations=40, keep_paths=40)


@pytest.fixture(scope="module")
def ekf():
    return mcfilter.run(STUDY)


def arrays(results):
    return path_array(results, "ekf", "estimate"), path_array(results, "ekf", "variance")


def test_they_are_the_truths_and_samples_of_a_run(ekf):
    data = mcfilter.simulate(STUDY)
    np.testing.assert_array_equal(data.truth, path_array(ekf, "ekf", "truth"))
    recording = mcfilter.simulate_recording(STUDY, realization=37)
    np.testing.assert_array_equal(np.column_stack([data.times, data.observations[37]]), recording)
    assert (
        data.fingerprint == mcfilter.simulate(STUDY, 1).fingerprint != mcfilter.simulate(STUDY, 1, seed=2).fingerprint
    )


def test_every_format_holds_the_same(tmp_path):
    data = mcfilter.simulate(STUDY)
    for name in ("a.npz", "a.mat", "a.parquet"):
        write_simulation(Simulator.of(STUDY, {}, None), tmp_path / name)
    for stored in (dict(np.load(tmp_path / "a.npz")), loadmat(tmp_path / "a.mat")):
        np.testing.assert_array_equal(stored["observations"], data.observations)
        assert data.fingerprint in stored["fingerprint"]
    table = pd.read_parquet(tmp_path / "a.parquet")
    np.testing.assert_array_equal(table["truth.v"], data.truth[..., 1].ravel())
    assert table.attrs == {"fingerprint": data.fingerprint}


def test_estimates_come_back_in_every_form(ekf, tmp_path):
    named = dict(zip(("estimate", "variance"), arrays(ekf), strict=True))
    named["fingerprint"] = mcfilter.simulate(STUDY, 1).fingerprint
    np.savez(tmp_path / "a.npz", **named), savemat(tmp_path / "a.mat", named)
    ekf.paths.sample(frac=1, random_state=0).to_parquet(tmp_path / "a.parquet", row_group_size=1000)
    sources = {name: tmp_path / name for name in ("a.npz", "a.mat", "a.parquet")} | {"pair": arrays(ekf)}
    results = mcfilter.run(STUDY, estimates=sources)
    assert list(results.filters["filter"]) == ["ekf", *sources] and results.warnings.empty
    figures = results.summary[["rmse", "mean_variance", "coverage95"]].to_numpy().reshape(5, -1)
    np.testing.assert_array_equal(figures, figures[[0] * 5])


@pytest.mark.parametrize("study", [STUDY, small(filters=["ekf"], keep_paths=100)], ids=["sharp", "weak"])
def test_estimates_of_other_data_are_warned_of(study):
    own, other = (arrays(mcfilter.run(study, seed=seed, step_check=False)) for seed in (1, 2))
    found = mcfilter.run(study, estimates={"own": own, "other": other}, step_check=False).warnings
    assert list(found[["kind", "filter"]].itertuples(index=False)) == [("foreign-estimates", "other")]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda rows: rows.drop(index=300), "0 rows for realization 1, time 98 and state x"),
        (lambda rows: pd.concat([rows, rows[:1]]), "2 rows for realization 0"),
        (lambda rows: rows.assign(fingerprint="abc"), "fingerprint, abc"),
        (lambda rows: rows.assign(time=rows.time + 0.5), "time 0.5 is none"),
        (lambda rows: rows.replace({"state": {"v": "speed"}}), "unknown state 'speed'"),
        (lambda rows: rows.drop(columns="estimate"), "no column 'estimate'"),
        (lambda rows: rows[rows.realization < 30], "give -n 30"),
    ],
)
def test_a_faulty_table_is_refused_by_its_fault(ekf, tmp_path, change, message):
    change(ekf.paths).to_parquet(tmp_path / "a.parquet")
    with pytest.raises(mcfilter.InputError, match=f"estimates 'mine' in .*{message}"):
        mcfilter.run(STUDY, estimates={"mine": tmp_path / "a.parquet"})


@pytest.mark.parametrize("name", ["a.npz", "a.mat", "a.parquet", "a.csv"])
def test_a_file_that_is_missing_or_cut_short_is_named(tmp_path, name):
    if name != "a.csv":
        write_simulation(Simulator.of(STUDY, {}, None), tmp_path / f"whole-{name}")
        (tmp_path / f"cut-{name}").write_bytes((tmp_path / f"whole-{name}").read_bytes()[:999])
    for kind in ("none", "cut", "whole"):
        with pytest.raises(mcfilter.InputError, match=f"estimates 'mine' in .*{kind}-{name}"):
            mcfilter.run(STUDY, estimates={"mine": tmp_path / f"{kind}-{name}"})
