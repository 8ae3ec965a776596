"""Filters in plain Python, held against the built-in ones."""

import numpy as np
import pandas as pd
import pytest

import mcfilter
from mcfilter.verifying.generated.array_ekf import ArrayEkf
from tests.helpers import command, estimates, oscillator, small, tracker

pytestmark = pytest.mark.xdist_group("tracker")
mcfilter.register_filter("numpy-ekf", ArrayEkf)
SETTINGS = {"offset": 0.0, "fails_from": None, "seen": []}


class Echo(mcfilter.ArrayFilter):
    """The sample as the position, in the form that `gives` names."""

    gives: str = "nothing"

    def run(self, model, data):
        assert not hasattr(data, "truth")
        if SETTINGS["fails_from"] is not None and data.realizations[0] >= SETTINGS["fails_from"]:
            raise KeyError("my own fault")
        SETTINGS["seen"] += zip(data.realizations, data.seeds, strict=True)
        means = np.nan_to_num(data.observations) * [1, 0] + SETTINGS["offset"]
        if self.gives == "nan":
            means[data.realizations == 3, 50], means[data.realizations == 5, 0] = np.nan, np.nan
        return {"short": (means[:, 1:], None), "alone": means, "text": ("x", None)}.get(self.gives, (means, None))


class Peeking(ArrayEkf):
    def run(self, model, data):
        means, covariances = super().run(model, data)
        means[:, 1:-1, 1] = (means[:, 2:, 0] - means[:, :-2, 0]) / 2
        return means, covariances


mcfilter.register_filter("echo", Echo)
mcfilter.register_filter("peeking", Peeking)


@pytest.fixture(autouse=True)
def fresh_settings():
    SETTINGS.update(offset=0.0, fails_from=None, seen=[])


@pytest.mark.parametrize("study", [small(), tracker(scoring={"proper": True})], ids=["continuous", "map"])
def test_a_numpy_ekf_equals_the_built_in_one_in_every_table(study):
    results = mcfilter.run(study, filters=["ekf", "numpy-ekf"], realizations=75, optimum=True, step_check=False)
    for name in ("summary", "realizations", "timeseries", "paths", "consistency", "scores", "optimum"):
        table = getattr(results, name)
        ours, theirs = (own.drop(columns="filter").reset_index(drop=True) for _, own in table.groupby("filter"))
        pd.testing.assert_frame_equal(ours, theirs, rtol=1e-9, atol=1e-12, obj=name)


def test_it_filters_a_recording_with_gaps_and_a_known_jump():
    study = oscillator(observations={"kind": "sampled"}, dt=0.05, events=[{"time": 0.3, "add": {"v": 1.0}}])
    frame = pd.DataFrame({"time": [0.0, 0.1, 0.37, 0.4, 1.0], "x": [1.2, np.nan, 0.9, 0.7, -0.4]})
    ours, theirs = (estimates(mcfilter.filter_recording(study, frame, filters=[own])) for own in ("ekf", "numpy-ekf"))
    np.testing.assert_allclose(ours, theirs, rtol=1e-9)
    with pytest.raises(mcfilter.InputError, match="two rows at one time"):
        mcfilter.filter_recording(study, frame.iloc[[0, 2, 2]], filters=["numpy-ekf"], repeats="all")


def test_no_variances_are_blanks_and_a_nan_is_a_divergence(tmp_path):
    results = mcfilter.run(tracker(), filters=["ekf", "echo:gives=nan"], out=tmp_path)
    row = results.summary.iloc[2]
    assert (row.diverged, row.rmse) == (2, pytest.approx(2.0, rel=0.03))
    assert np.isnan([row.mean_variance, row.coverage95]).all()
    assert results.timeseries.rmse.notna().all() and "echo" in str(results)
    assert len(dict(SETTINGS["seen"])) == len({seed for _, seed in SETTINGS["seen"]}) == 100


@pytest.mark.parametrize(
    ("gives", "message"),
    [("short", r"\(\d+, 100, 2\), and need \(\d+, 101, 2\)"), ("alone", "a pair"), ("text", "real")],
)
def test_a_wrong_result_is_named(gives, message):
    with pytest.raises(mcfilter.InputError, match=f"filter 'echo.*{message}"):
        mcfilter.run(tracker(), filters=[f"echo:gives={gives}"])


def test_it_resumes_after_its_own_exception_unless_it_has_changed(tmp_path):
    def ran():
        SETTINGS["seen"] = []
        results = mcfilter.run(tracker(), filters=["echo"], realizations=400, out=tmp_path, report=False)
        return results.summary.rmse[0], len(SETTINGS["seen"])

    SETTINGS["fails_from"] = 250
    with pytest.raises(KeyError, match="my own fault"):
        ran()
    SETTINGS["fails_from"] = None
    assert ran() == (pytest.approx(2.0, rel=0.02), 400 - 256 + 1)
    SETTINGS["offset"] = 2.0
    assert ran() == (pytest.approx(8**0.5, rel=0.02), 400 + 1)


def test_one_that_looks_ahead_gets_no_floor():
    results = mcfilter.run(tracker(), filters=["numpy-ekf", "peeking"], optimum=True)
    assert list(results.warnings[["kind", "filter"]].itertuples(index=False)) == [("sees-future", "peeking")]
    assert set(results.optimum["filter"]) == {"numpy-ekf"}


def test_a_plugin_s_exception_comes_with_its_own_traceback(tmp_path):
    lines = ["import mcfilter", "class Mine(mcfilter.ArrayFilter):", "    def run(self, model, data):"]
    lines += ["        open('/no/such/weights')", "mcfilter.register_filter('mine', Mine)"]
    (tmp_path / "mine.py").write_text("\n".join(lines))
    done = command("run", "pendulum", "-n", 8, "--plugin", "mine.py", "--filter", "mine", cwd=tmp_path)
    assert done.returncode == 1
    assert 'mine.py", line 4, in run' in done.stderr.splitlines()[1] and "filter 'mine'" in done.stderr
