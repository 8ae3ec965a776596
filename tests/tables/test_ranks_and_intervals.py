"""Ranks, ties and intervals, on errors that are made up so that the answer is known."""

import numpy as np
import pytest
from scipy import stats

from mcfilter.tables.optimum import _with_later_losses
from mcfilter.tables.ranking import Entrant, ranking_rows
from mcfilter.tables.statistics import Ratio, is_rough, nees_band, paired_ratio, student_quantile, tail_share
from mcfilter.tables.tally import with_discoveries_controlled

COUNT = 100
SIGNS = (-1.0) ** np.arange(COUNT)


def entrant(spec, errors, diverged=(), sees_future=False):
    is_diverged = np.isin(np.arange(COUNT), diverged)
    errors = np.where(is_diverged, np.nan, np.atleast_2d(errors * np.ones(COUNT)))
    figures = dict.fromkeys(("mse", "mae", "coverage95"), errors)
    return Entrant(spec, sees_future, ~is_diverged, is_diverged, figures)


def column(name, entrants, state="", names=("x",), reference=None):
    return [row.get(name) for row in ranking_rows(entrants, names, reference) if row["state"] == state]


def test_a_tie_is_with_the_leader_of_a_group_and_does_not_pass_along_a_chain():
    """The noisy filter cannot be told from either neighbour, but those two differ in every realization."""
    entrants = [entrant("best", 1.0), entrant("noisy", 1.02 + 0.5 * SIGNS), entrant("third", 1.04)]
    entrants += [entrant("noisy too", 1.06 + 0.5 * SIGNS), entrant("last", 2.0)]
    assert column("rank", entrants) == [1, 1, 3, 3, 5]
    assert column("rank", entrants[::-1]) == [5, 3, 3, 1, 1]


def test_a_baseline_that_diverges_does_not_decide_the_order_of_the_others():
    is_early = np.arange(COUNT) < 50
    entrants = [entrant("baseline", 0.1, range(50)), entrant("a", np.where(is_early, 9.0, 1.0)), entrant("b", 2.0)]
    assert column("rank", entrants) == [3, 2, 1]
    assert column("mse_ratio", entrants) == pytest.approx([1, 10, 20])
    assert column("diverged", entrants) == [50, 0, 0]


def test_one_divergence_costs_no_rank_and_a_filter_that_always_diverges_is_last():
    entrants = [entrant("baseline", 1.0), entrant("never alive", 0.1, range(COUNT)), entrant("once", 0.5, [7])]
    entrants += [entrant("often, worse", 3.0, range(20)), entrant("often", 0.2, range(20))]
    assert column("rank", entrants)[::2] == [2, 1, 3]
    assert min(column("rank", entrants)[1::2]) == 4
    assert column("verdict", entrants) == ["baseline", "unreliable", "better", "worse", "unreliable"]


def test_each_state_has_its_own_ranks_and_all_together_have_the_geometric_mean():
    entrants = [entrant("a", np.array([[1.0], [100.0]])), entrant("b", np.array([[0.25], [200.0]]))]
    ranks = [column("rank", entrants, state, ("x", "y")) for state in ("", "x", "y")]
    assert ranks == [[2, 1], [2, 1], [1, 2]]
    assert column("mse_ratio", entrants, "", ("x", "y")) == pytest.approx([1, 0.5**0.5])


def test_a_smoother_has_no_excess_and_the_reference_has_none_over_itself():
    entrants = [entrant("ekf", 3.0 + SIGNS), entrant("reference", 2.0), entrant("smoother", 1.0, sees_future=True)]
    low, high = np.exp(stats.t.interval(0.95, COUNT - 1, np.log(1.5), stats.sem(SIGNS) / 3))
    for name, due in (("excess", 0.5), ("excess_low", low - 1), ("excess_high", high - 1)):
        assert column(name, entrants, reference=entrants[1]) == [pytest.approx(due), 0, None]


def test_a_state_that_either_side_knows_exactly_is_left_out_of_a_ratio():
    values, baseline = np.random.default_rng(0).gamma(3.0, size=(2, 4, 20))
    due = paired_ratio(values[:2], baseline[:2])
    values[2] = 0.0
    baseline[3] = 0.0
    assert paired_ratio(values, baseline) == pytest.approx(due)
    assert paired_ratio(values[2], baseline[2]).ratio == 0


def test_a_heavy_tail_is_seen_in_a_state_of_any_size():
    quantiles = (np.arange(10_000) + 0.5) / 10_000
    light = stats.uniform(1, 1).ppf(quantiles)
    heavy = stats.genpareto(0.7).ppf(quantiles)
    assert is_rough(np.stack([1e9 * light, heavy]), np.stack([light, light]))
    assert not is_rough(np.stack([1e9 * light, light]), np.stack([light, light]))


def test_the_worst_thousandth_is_rounded_up_to_whole_realizations():
    errors = np.arange(1.0, 1202)
    assert tail_share(errors) == pytest.approx((1201 + 1200) / errors.sum())


def test_counts_that_differ_each_get_their_own_quantile():
    counts = np.array([40, 3, 0, 40, 7])
    with np.errstate(all="ignore"):
        band = np.divide(stats.chi2.interval(0.95, 3 * counts), counts)
    np.testing.assert_allclose(nees_band(counts, 3), band, equal_nan=True)
    np.testing.assert_allclose(student_quantile(counts), stats.t.ppf(0.975, counts), equal_nan=True)


def test_a_verdict_survives_the_control_of_false_discoveries_by_its_q_value():
    p_values = [0.001, 0.04, 0.045, 0.9]
    rows = [{"p_value": p, "verdict": "worse", "is_flaky": p == 0.045} for p in p_values]
    found = list(with_discoveries_controlled(rows))
    assert [row["q_value"] for row in found] == pytest.approx(stats.false_discovery_control(p_values))
    assert [row["verdict_fdr"] for row in found] == ["worse", "undecided", "unreliable", "undecided"]


def test_later_losses_give_an_unpaired_interval_for_the_distance_from_the_optimum():
    random = np.random.default_rng(0)
    floors = random.gamma(50.0, size=(2, 40))
    errors = random.gamma(5.0, [[20.0], [80.0]], size=(2, 200))
    on_cloud = Ratio(1.05, 1.0, 1.1, 0.5)
    variance = 0.0
    for values in (errors, floors):
        gradient = 0.5 / values.mean(axis=1)
        variance += gradient @ np.cov(values) @ gradient / values.shape[1]
    ratio = stats.gmean(errors.mean(axis=1) / floors.mean(axis=1))
    due = [ratio, *np.exp(stats.norm.interval(0.95, np.log(ratio), np.sqrt(variance)))]
    assert _with_later_losses(on_cloud, errors, floors)[:3] == pytest.approx(due, rel=1e-5)
    assert _with_later_losses(on_cloud, errors * 1.2 / ratio, floors) is on_cloud
