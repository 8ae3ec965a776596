import numpy as np
import pytest
from scipy import stats

from mcfilter.tables.statistics import nees_band, paired_ratio, q_values, tail_share


@pytest.mark.parametrize(("pairs", "correlation"), [(200, 0.0), (200, 0.99), (2000, 0.8)])
def test_paired_intervals_cover_a_known_ratio(pairs, correlation):
    shared, own = np.random.default_rng(1).normal(size=(2, 3000, pairs))
    baselines, values = shared**2, 1.3 * (correlation * shared + np.sqrt(1 - correlation**2) * own) ** 2
    intervals = map(paired_ratio, values, baselines)
    assert np.mean([each.low < 1.3 < each.high for each in intervals]) == pytest.approx(0.95, abs=0.013)


def test_verdicts():
    baseline = np.random.default_rng(1).exponential(size=100)
    verdicts = [paired_ratio(baseline * factor, baseline).verdict for factor in (0.99, 1, 1 + 1e-14, 1.01)]
    assert verdicts == ["better", "undecided", "undecided", "worse"]
    assert (
        paired_ratio(baseline[:1], 2 * baseline[:1]).verdict
        == paired_ratio(baseline[:0], baseline[:0]).verdict
        == "undecided"
    )


def test_q_values_equal_scipys():
    p_values = np.random.default_rng(1).uniform(size=50) ** 3
    np.testing.assert_allclose(
        q_values(np.append(p_values, np.nan)), [*stats.false_discovery_control(p_values), np.nan], equal_nan=True
    )


def test_nees_band_and_tail_share():
    np.testing.assert_allclose(np.ravel(nees_band(np.array([50]), 2)), np.divide(stats.chi2.interval(0.95, 100), 50))
    assert tail_share(np.array([1.0] * 1998 + [999.0, 999.0])) == 0.5
