"""What a run finds out about its own results."""

import numpy as np
import pandas as pd
import pytest

import mcfilter
import mcfilter.maths
from tests.helpers import assert_same_tables, oscillator, path_array, ring, scalar, small

SAMPLED = {"kind": "sampled", "interval": 0.1}


def test_an_unstable_step_is_warned_of_stored_and_given_again_on_resuming(tmp_path):
    study = scalar("-390*x", "1", 0.0, 0.001, scheme="euler", duration=0.5, realizations=64)
    for _ in range(2):
        with pytest.warns(UserWarning, match=r"at dt = 0\.005.*Try dt = .*implicit"):
            results = mcfilter.run(study, out=tmp_path, report=False)
        assert mcfilter.load(tmp_path).warnings.kind.tolist() == ["step"]
    unchecked = mcfilter.run(study, step_check=False)
    assert unchecked.warnings.empty
    assert_same_tables(unchecked, results)
    proposed = float(results.warnings.message[0].partition("Try dt = ")[2].partition(",")[0])
    assert mcfilter.run(study, overrides={"dt": proposed}).summary.rmse.item() == pytest.approx(780**-0.5, rel=0.1)


@pytest.mark.parametrize(
    ("kind", "keys"),
    [
        ("inflation", {"filters": ["enkf:inflation=1.01"]}),
        ("substeps", {"noise_substeps": 2, "dt": 0.03, "observations": SAMPLED}),
    ],
)
def test_nothing_depends_on_the_step_in_silence(kind, keys):
    assert mcfilter.run(oscillator(duration=0.5, realizations=4, **keys)).warnings.kind.tolist() == [kind]


def test_lost_truths_are_counted_apart():
    results = mcfilter.run(
        scalar("x^2", None, 0.0, 1.0, duration=1.0, dt=0.01, filters=["forecast"], keep_paths=200), realizations=200
    )
    starts, summary = path_array(results, "forecast", "truth")[:, 0, 0], results.summary.iloc[0]
    assert (starts > 1.1).sum() <= summary.lost_truths <= (starts > 1).sum()
    assert summary.diverged == 0
    assert "lost-truth" in set(results.warnings.kind)


def test_a_win_on_the_survivors_is_unreliable():
    class Quitter(mcfilter.Filter):
        """The Kalman filter, which gives up whenever its estimate grows large."""

        def predict(self, system, belief):
            mean, covariance = system.propagate(belief)
            return mcfilter.Gaussian(mean + mcfilter.maths.if_less(mean[0], 1.0, 0.0, np.nan), covariance)

        def update(self, system, belief, sample):
            return mcfilter.maths.condition_linear(belief, sample, system.linearized_observation(belief.mean))

    mcfilter.register_filter("quitter", Quitter)
    results = mcfilter.run(oscillator(filters=["forecast", "quitter"], duration=1.0), realizations=200)
    assert set(results.comparisons.query("ratio < 1").verdict_fdr) == {"unreliable"}
    assert results.leaderboard["filter"].tolist() == ["forecast", "quitter"]
    assert "unreliable" in str(results)


def test_a_collapsed_cloud_is_neither_a_reference_nor_an_interval():
    study = oscillator(filters=["ekf", "particle:particles=60"], observations=SAMPLED, duration=2.0, dt=0.05)
    results = mcfilter.run(study, realizations=32, overrides={"parameters.R": 1e-7}, step_check=False)
    assert results.excess.empty and results.leaderboard.excess.isna().all()
    assert set(results.warnings.kind) == {"collapse", "reference"}
    overrides = {"estimate.k": {"mean": 4.0, "variance": 1.0}, "duration": 60.0}
    with pytest.warns(UserWarning, match="collapsed"):
        found = mcfilter.filter_recording(
            study, mcfilter.simulate_recording(study, overrides=overrides), overrides=overrides
        )
    assert [np.isnan(own["k"]["low"]) for own in found.attrs["parameters"].values()] == [False, True]


def test_no_band_is_given_over_a_truth_that_is_not_drawn_from_the_prior():
    study = oscillator(estimate={"d": {"mean": 1.0, "variance": 0.1}}, duration=0.5)
    assert mcfilter.run(study, realizations=8).consistency.nees_low.isna().all()


@pytest.mark.parametrize("observations", [{"kind": "continuous"}, SAMPLED])
def test_the_bound_of_a_linear_model_is_the_kalman_filters_variance(observations):
    results = mcfilter.run(oscillator(observations=observations, duration=2.0), realizations=1)
    np.testing.assert_allclose(results.bound.variance, results.timeseries.mean_variance, rtol=1e-9)


def test_a_model_that_admits_no_bound_says_why():
    results = mcfilter.run(small())
    assert results.bound.empty
    assert "noise depends on the state" in results.metadata["no_bound"]["default"]


def test_precision_stops_when_the_intervals_are_narrow_and_gives_a_plain_runs_tables(tmp_path):
    study = oscillator(filters=["ekf", "ekf:inflation=2"], duration=2.0)  # its errors are Gaussian, so nothing is rough
    results = mcfilter.run(study, precision=0.004, out=tmp_path, report=False)
    count, rows = int(results.summary.realizations[0]), results.comparisons.query("metric == 'mse'")
    assert 0.002 < (rows.ratio_high / rows.ratio).max() - 1 <= 0.004
    assert_same_tables(results, mcfilter.run(study, realizations=count))
    assert_same_tables(results, mcfilter.run(tmp_path / "study.toml"))
    limited = mcfilter.run(study, precision=0.004, realizations=300)
    assert (limited.summary.realizations[0], limited.warnings.kind.tolist()) == (300, ["precision"])


def test_a_chunk_is_not_reused_once_a_plug_ins_constants_change(tmp_path):
    class Fixed(mcfilter.Filter):
        def prepare(self, situation):
            return [guess]

        def predict(self, system, belief):
            return belief._replace(mean=belief.mean * 0 + system.constants[0])

        def update(self, system, belief, sample):
            return belief

    mcfilter.register_filter("fixed", Fixed)
    for guess in (1.0, 5.0):
        study = scalar("0", None, 0.0, 0.0, filters=["fixed"], duration=0.1, realizations=4)
        assert mcfilter.run(study, out=tmp_path, report=False).summary.rmse.item() == pytest.approx(guess)


def test_scores_follow_from_the_paths():
    scoring = {"after": 0.5, "at": "samples", "groups": {"speed": ["v"]}}
    study = oscillator(observations=SAMPLED, duration=1.0, record_interval=0.1, keep_paths=20, scoring=scoring)
    results = mcfilter.run(study, realizations=20)
    estimate, truth, variance = (path_array(results, "ekf", own)[:, 6:] for own in ("estimate", "truth", "variance"))
    for row, states in zip(results.scores.itertuples(), ([0, 1], [1]), strict=True):
        squares = ((estimate - truth) ** 2)[..., states].mean(-1)
        expected = (
            np.sqrt(squares).mean(),
            np.sqrt(squares.mean(1)).mean(),
            np.sqrt(variance[..., states].mean(-1)).mean(),
        )
        assert (row.rms_mean, row.rmse, row.spread) == pytest.approx(expected)
        assert row.rms_mean_se == pytest.approx(pd.Series(np.sqrt(squares).mean(1)).sem())


def test_the_step_of_a_large_model_is_checked_too():
    study = ring(80, filters=["letkf:members=7"], scheme="rk4", step_check=True, scoring={"at": "samples"})
    assert mcfilter.run(study, realizations=2).warnings.empty


def test_more_steps_between_sharp_samples_are_no_fault_of_the_step():
    study = scalar("-x", "1", 0.0, 0.5, noise=1e-4, observations=SAMPLED, dt=0.1, duration=2.0, realizations=4)
    assert mcfilter.run(study).warnings.empty


def test_a_reference_that_another_filter_beats_is_no_optimum():
    truth = {"sensor": {"kind": "outliers", "share": 0.2, "scale": 3.5}}
    keys = {"filters": ["ekf:robust=true", "particle:particles=2000"], "truth": truth, "observations": SAMPLED}
    results = mcfilter.run(scalar("-x", "1", 0.0, 0.5, dt=0.1, duration=3.0, realizations=512, **keys))
    assert results.excess.empty
    assert "ekf:robust=true has 0." in results.warnings.message.item()


def test_the_bound_of_a_curved_drift():
    """Its slopes vary where the noise drives it, so the term S counts, which a linear model lacks."""
    keys = {"dt": 0.01, "duration": 1.0, "scheme": "euler", "observations": {"kind": "sampled", "interval": 1.0}}
    results = mcfilter.run(scalar("sin(x)", "0.01", 0.0, 1.0, observation="0*x", **keys), realizations=1)
    points, weights = np.polynomial.hermite_e.hermegauss(40)
    weights, bound = weights / weights.sum(), 1.0
    for _ in range(100):  # the noise is so slight that each path is an ODE's
        slopes = 1 + 0.01 * np.cos(points)
        spread = weights @ (slopes - weights @ slopes) ** 2 / (0.01**2 * 0.01)
        bound = (weights @ slopes) ** 2 / (1 / bound + spread) + 0.01**2 * 0.01
        points = points + 0.01 * np.sin(points)
    assert results.bound.variance.iloc[-1] == pytest.approx(bound, rel=0.1)
