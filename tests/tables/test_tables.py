import numpy as np
import pandas as pd
import pytest

import mcfilter
from tests.helpers import small, swing

KEYS = ["filter", "state"]
FILTERS = ["ekf", "carleman", "particle:particles=800"]


@pytest.fixture(scope="module")
def results():
    return mcfilter.run(small(filters=FILTERS, keep_paths=100, record_interval=0.005))


def test_summary_follows_from_the_realizations(results):
    own, summary = results.realizations.groupby(KEYS, sort=False), results.summary
    rmse = np.sqrt(own.mse.mean())
    expected = [own.mae.mean(), own.mae.sem(), rmse, own.mse.sem() / (2 * rmse), own.max_error.median()]
    expected += [own.mean_variance.mean(), own.coverage95.mean(), own.mse.max() / own.mse.sum()]
    np.testing.assert_allclose(summary.loc[:, "mae":"tail_share"].T, expected)


def test_timeseries_follows_from_the_paths(results):
    paths = results.paths.eval("error = estimate - truth").eval("size = abs(error)").eval("square = error**2")
    own = paths.eval("covered = square <= 3.8415 * variance").groupby([*KEYS, "time"], sort=False)
    expected = [own["size"].mean(), own["size"].sem(), own.square.mean() ** 0.5, own.error.mean()]
    expected += [own.variance.mean(), own.covered.mean()]
    np.testing.assert_allclose(results.timeseries.loc[:, "mae":"coverage95"].T, expected, atol=1e-12)


def test_comparisons_and_excess_follow_from_the_realizations(results):
    wide = results.realizations.pivot(index="realization", columns=KEYS)
    assert len(results.comparisons) == 12
    for row in results.comparisons.itertuples():
        ours, theirs = wide[row.metric, row.filter, row.state], wide[row.metric, "ekf", row.state]
        assert (row.ratio, row.win_rate, row.pairs) == pytest.approx(
            (ours.mean() / theirs.mean(), np.mean(ours < theirs), 100)
        )
    assert len(results.excess) == 4
    for row in results.excess.itertuples():
        ratio = wide["mse", row.filter, row.state].mean() / wide["mse", FILTERS[-1], row.state].mean()
        assert row.excess_low < row.excess == pytest.approx(ratio - 1)
    assert results.costs.operations.is_monotonic_increasing


def test_a_diverging_filter_is_counted_and_harms_nothing_else():
    wild, study = "carleman-printed", swing(parameters={"sigma2": 0.3, "phi": 1.0}, realizations=500)
    results = mcfilter.run(study, filters=["ekf", wild])
    own = results.realizations.query("filter == @wild and state == 'delta'")
    lost = own.diverged.sum()
    assert 0 < lost < 500
    assert own.mae.isna().equals(own.diverged) and own.diverged_at.notna().equals(own.diverged)
    summary = results.summary.query("filter == @wild").iloc[0]
    assert (summary.realizations, summary.diverged, summary.mae) == pytest.approx((500, lost, own.mae.mean()))
    assert (results.comparisons.pairs == 500 - lost).all()
    series = results.timeseries.query("filter == @wild and state == 'delta'")
    assert series.realizations.tolist() == [500 - (own.diverged_at <= time + 1e-9).sum() for time in series.time]
    assert np.isfinite(series.mae).all()
    alone = mcfilter.run(study, filters=["ekf"])
    pd.testing.assert_frame_equal(results.summary.query("filter == 'ekf'"), alone.summary, check_exact=True)


def test_pole_slips_are_flagged_from_the_truth():
    study = swing(parameters={"Pm": 3.0}, filters=["ekf"], duration=3.0, record_interval=0.005, keep_paths=200)
    results = mcfilter.run(study, realizations=200)
    slipped = (
        results.paths.query("state == 'delta'").groupby("realization").truth.agg(lambda path: path.abs().max() > np.pi)
    )
    own = results.realizations.query("state == 'delta'")
    assert 0 < slipped.sum() == results.summary.slips[0] < 200
    assert own.slipped.tolist() == slipped.tolist()
    assert results.summary.mae_no_slip[0] == pytest.approx(own.mae[~own.slipped].mean())
