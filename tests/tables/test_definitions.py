"""Each figure of the tables, worked out again from the paths by its definition."""

import numpy as np
import pytest
from scipy import stats

import mcfilter
from mcfilter.tables.ranking import Entrant, ranking_rows
from mcfilter.tables.statistics import diverges_more, paired_ratio, win_rate
from tests.helpers import path_array

COUNT = 70
LIMIT = 2.0
SPECS = ["ekf", "forecast"]


@pytest.fixture(scope="module")
def results():
    """Three independent states, so that a covariance is its diagonal. Every step is recorded."""
    model = {"states": ["a", "b", "c"], "transition": ["0.9*a", "0.5*b", "0.8*c"], "noise": [1.0, 1.5, 0.3]}
    study = mcfilter.Study(
        model=model | {"observation": ["a", "b"], "observation_noise": [2.0, 3.0]},
        initial={"mean": [0.0, 1.0, 2.0], "variances": [1.0, 2.0, 3.0]},
        scoring={"groups": {"pair": ["a", "b"]}, "lost_track": {"pair": LIMIT}},
        filters=SPECS,
        duration=12.0,
        record_interval=1.0,
        keep_paths=COUNT,
    )
    return mcfilter.run(study, realizations=COUNT)


def errors_and_variances(results, spec):
    """As [realization, time, state], from the start."""
    errors = path_array(results, spec, "estimate") - path_array(results, spec, "truth")
    return errors, path_array(results, spec, "variance")


def of(table, spec):
    return table[table["filter"] == spec]


@pytest.mark.parametrize("spec", SPECS)
def test_coverage_is_that_of_a_95_percent_interval(results, spec):
    errors, variances = errors_and_variances(results, spec)
    is_covered = errors**2 <= round(stats.chi2.ppf(0.95, 1), 4) * variances  # the column is defined to four decimals
    np.testing.assert_allclose(of(results.summary, spec).coverage95, is_covered[:, 1:].mean(axis=(0, 1)))
    np.testing.assert_allclose(of(results.timeseries, spec).coverage95, is_covered.mean(axis=0).T.ravel())
    assert is_covered.mean() == pytest.approx(0.95, abs=0.025)


@pytest.mark.parametrize("spec", SPECS)
def test_a_groups_scores(results, spec):
    errors, variances = (each[:, 1:, :2] for each in errors_and_variances(results, spec))
    [row] = of(results.scores, spec).query("group == 'pair'").itertuples()
    assert 0 < row.lost_tracks == (np.linalg.norm(errors[:, -1], axis=1) > LIMIT).sum() < COUNT
    rms_means = np.sqrt((errors**2).mean(axis=2)).mean(axis=1)
    rmses = np.sqrt((errors**2).mean(axis=(1, 2)))
    assert (row.rms_mean, row.rms_mean_se) == pytest.approx((rms_means.mean(), stats.sem(rms_means)))
    assert (row.rmse, row.rmse_se) == pytest.approx((rmses.mean(), stats.sem(rmses)))
    assert row.rmse_pooled == pytest.approx(np.sqrt((errors**2).mean()))
    assert row.spread == pytest.approx(np.sqrt(variances.mean(axis=2)).mean())


def test_the_nees_and_its_band(results):
    errors, variances = errors_and_variances(results, "ekf")
    rows = of(results.consistency, "ekf")
    np.testing.assert_allclose(rows.nees, (errors**2 / variances).sum(axis=2).mean(axis=0))
    band = np.divide(stats.chi2.interval(0.95, 3 * COUNT), COUNT)
    np.testing.assert_allclose(rows[["nees_low", "nees_high"]].iloc[-1], band)


def test_the_nees_of_an_angle_takes_the_error_the_short_way_round():
    model = {"states": ["a"], "angles": ["a"], "transition": ["a"], "noise": [1.0]}
    study = mcfilter.Study(
        model=model | {"observation": ["a"], "observation_noise": [1.0]},
        initial={"mean": [0.0], "variances": [1.0]},
        filters=["forecast"],
        duration=12.0,
        record_interval=1.0,
        keep_paths=COUNT,
    )
    results = mcfilter.run(study, realizations=COUNT)
    errors, variances = errors_and_variances(results, "forecast")
    assert (abs(errors) > np.pi).any()
    wrapped = np.angle(np.exp(1j * errors))
    np.testing.assert_allclose(results.consistency.nees, (wrapped**2 / variances).mean(axis=(0, 2)))


def test_differences_have_students_paired_interval(results):
    baseline, other = (errors_and_variances(results, spec)[0][:, -1, 0] ** 2 for spec in SPECS)
    row = results.differences.query("state == 'a'").iloc[-1]
    assert row.difference == pytest.approx((other - baseline).mean())
    interval = stats.ttest_rel(other, baseline).confidence_interval(0.95)
    assert (row.difference_low, row.difference_high) == pytest.approx(tuple(interval))


def test_a_ratios_interval_is_the_delta_methods():
    random = np.random.default_rng(0)
    baseline = random.gamma(3.0, size=(2, 12))
    values = baseline * random.gamma(9.0, 0.15, size=(2, 12))
    data = np.vstack([values, baseline])
    gradient = np.array([0.5, 0.5, -0.5, -0.5]) / data.mean(axis=1)
    error = np.sqrt(gradient @ np.cov(data) @ gradient / 12)
    log_ratio = np.log(values.mean(axis=1) / baseline.mean(axis=1)).mean()
    expected = np.exp([log_ratio, *stats.t.interval(0.95, 11, log_ratio, error)])
    assert paired_ratio(values, baseline) == pytest.approx([*expected, 2 * stats.t.sf(abs(log_ratio) / error, 11)])
    assert win_rate(np.array([1.0, 2.0, 3.0, 4.0]), np.array([2.0, 2.0, 1.0, 1.0])) == 0.25


def test_more_divergence_is_judged_by_mcnemars_test():
    for ours in range(12):
        for theirs in range(4):
            diverged = np.array([True] * (ours + 5) + [False] * (theirs + 5))
            baseline = np.array([False] * ours + [True] * (theirs + 5) + [False] * 5)
            p_value = stats.binom.sf(ours - 1, ours + theirs, 0.5)
            assert diverges_more(diverged, baseline) == (p_value < 0.05)


def test_ties_share_a_rank_and_a_filter_that_diverges_comes_last():
    errors = np.random.default_rng(0).gamma(5.0, size=(1, 200))
    factors = {"base": 1.0, "tied": 1 + 0.1 * (-1.0) ** np.arange(200), "best": 0.5, "worst": 2.0, "flaky": 0.1}
    entrants = []
    for spec, factor in factors.items():
        diverged = np.arange(200) < (20 if spec == "flaky" else 0)
        figures = dict.fromkeys(("mse", "mae", "coverage95"), errors * factor)
        entrants.append(Entrant(spec, False, ~diverged, diverged, figures))
    rows = [row for row in ranking_rows(entrants, ["x"], entrants[2]) if row["state"] == "x"]
    assert [row["rank"] for row in rows] == [2, 2, 1, 4, 5]
    assert [row["verdict"] for row in rows] == ["baseline", "undecided", "better", "worse", "unreliable"]
    assert rows[3]["excess"] == pytest.approx(3.0)
