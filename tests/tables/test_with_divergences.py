"""The tables where filters diverge in different realizations, a state is indexed, and an angle slips.

The estimates are the truth plus errors that the test makes up, so each figure follows from its definition.
"""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import mcfilter

pytestmark = pytest.mark.xdist_group("divergences")
COUNT = 80
STEPS = 6
DECLARED = {"": [[0, 1], [2]], "x": [[0, 1]], "angle": [[2]]}
DIVERGES_AT = {"first": {3: 2, 70: 5}, "second": {3: 4, 10: 1, 11: 6}}  # from a realization to its step
REFERENCE = "particle:particles=3000"
LIMIT = 2.0


def study(**keys):
    model = {
        "states": ["x[2]", "angle"],
        "transition": ["0.5*x[i]", "0.9*angle"],
        "noise": [1.0, 1.0],
        "angles": ["angle"],
        "slip_angles": ["angle"],
        "observation": ["x[0]", "angle"],
        "observation_noise": [4.0, 1.0],
    }
    defaults = {
        "initial": {"mean": [0.0, 0.0], "variances": [1.0, 1.0]},
        "scoring": {"groups": {"pair": ["x"]}, "lost_track": {"pair": LIMIT}, "proper": True},
        "duration": float(STEPS),
        "record_interval": 1.0,
        "realizations": COUNT,
    }
    return mcfilter.Study(model=model, **defaults | keys)


@pytest.fixture(scope="module")
def made():
    truth = mcfilter.simulate(study(), COUNT).truth
    random = np.random.default_rng(0)
    errors = {}
    variances = {}
    for spec, scales in (("first", [1.5, 2.0, 0.8]), ("second", [1.3, 3.0, 1.0])):
        errors[spec] = random.uniform(-1.7, 1.7, truth.shape) * scales
        variances[spec] = random.uniform(0.3, 2.0, truth.shape)
        for realization, step in DIVERGES_AT[spec].items():
            errors[spec][realization, step:] = np.nan
    given = {spec: (truth + errors[spec], variances[spec]) for spec in errors}
    results = mcfilter.run(study(filters=[REFERENCE]), estimates=given)
    slipped = np.abs(truth[..., 2]).max(axis=1) > np.pi
    assert 5 < slipped.sum() < COUNT - 5
    names = results.summary.state.unique().tolist()
    return SimpleNamespace(
        results=results, given=given, errors=errors, variances=variances, slipped=slipped, names=names
    )


def rows_of(table, spec):
    return table[table["filter"] == spec]


def figures(made, spec, metric):
    """[realization, state], and NaN where the filter diverged."""
    if spec == REFERENCE:
        return rows_of(made.results.realizations, spec)[metric].to_numpy().reshape(COUNT, -1)
    sizes = np.abs(made.errors[spec][:, 1:])
    return {"mae": sizes.mean(axis=1), "mse": (sizes**2).mean(axis=1), "max_error": sizes.max(axis=1)}[metric]


def is_alive(spec):
    return ~np.isin(np.arange(COUNT), list(DIVERGES_AT.get(spec, ())))


def delta_method(ours, theirs):
    """The geometric mean over the columns of the ratio of means, and the ends of its interval."""
    data = np.hstack([ours, theirs])
    gradient = np.repeat([1, -1], ours.shape[1]) / ours.shape[1] / data.mean(axis=0)
    error = np.sqrt(gradient @ np.cov(data.T) @ gradient / len(data))
    logarithm = np.log(ours.mean(axis=0) / theirs.mean(axis=0)).mean()
    return np.exp([logarithm, *stats.t.interval(0.95, len(data) - 1, logarithm, error)])


def interval(row, name):
    return [row[name], row[f"{name}_low"], row[f"{name}_high"]]


@pytest.mark.parametrize("spec", DIVERGES_AT)
def test_the_summary_is_of_the_survivors(made, spec):
    alive = is_alive(spec)
    mae, mse, largest = (figures(made, spec, metric) for metric in ("mae", "mse", "max_error"))
    log_scores = -stats.norm.logpdf(made.errors[spec], 0, np.sqrt(made.variances[spec]))[alive, 1:].mean(axis=1)
    due = {
        "diverged": len(DIVERGES_AT[spec]),
        "slips": made.slipped.sum(),
        "mae_se": stats.sem(mae[alive]),
        "rmse": np.sqrt(mse[alive].mean(axis=0)),
        "max_error_median": np.median(largest[alive], axis=0),
        "mean_variance": made.variances[spec][alive, 1:].mean(axis=(0, 1)),
        "mae_no_slip": mae[alive & ~made.slipped].mean(axis=0),
        "rmse_no_slip": np.sqrt(mse[alive & ~made.slipped].mean(axis=0)),
        "log_score": log_scores.mean(axis=0),
        "log_score_se": stats.sem(log_scores),
    }
    for name, values in due.items():
        np.testing.assert_allclose(rows_of(made.results.summary, spec)[name], values, err_msg=name)
    lost = rows_of(made.results.realizations, spec).query("diverged and state == 'angle'")
    assert dict(zip(lost.realization, lost.diverged_at, strict=True)) == DIVERGES_AT[spec]


@pytest.mark.parametrize("spec", DIVERGES_AT)
def test_a_time_series_counts_a_realization_until_it_diverges(made, spec):
    errors = made.errors[spec]
    due = {
        "realizations": np.isfinite(errors).sum(axis=0),
        "bias": np.nanmean(errors, axis=0),
        "rmse": np.sqrt(np.nanmean(errors**2, axis=0)),
        "mae_se": np.nanstd(np.abs(errors), axis=0, ddof=1) / np.sqrt(np.isfinite(errors).sum(axis=0)),
        "mean_variance": np.nanmean(made.variances[spec] + 0 * errors, axis=0),
    }
    for name, values in due.items():
        np.testing.assert_allclose(rows_of(made.results.timeseries, spec)[name], values.T.ravel(), err_msg=name)


@pytest.mark.parametrize("spec", DIVERGES_AT)
def test_a_filter_that_diverged_has_lost_its_track_but_has_no_score(made, spec):
    errors = made.errors[spec][is_alive(spec), 1:, :2]
    [row] = rows_of(made.results.scores, spec).query("group == 'pair'").itertuples()
    assert row.lost_tracks == len(DIVERGES_AT[spec]) + (np.linalg.norm(errors[:, -1], axis=1) > LIMIT).sum()
    assert row.realizations == len(errors)
    assert row.rmse_pooled == pytest.approx(np.sqrt((errors**2).mean()))
    assert row.rmse_se == pytest.approx(stats.sem(np.sqrt((errors**2).mean(axis=(1, 2)))))


@pytest.mark.parametrize(
    ("table", "other", "name", "less"), [("comparisons", "baseline", "ratio", 0), ("excess", "reference", "excess", 1)]
)
def test_a_ratio_pairs_the_realizations_in_which_neither_diverged(made, table, other, name, less):
    rows = getattr(made.results, table).to_dict("records")
    assert len(rows) >= 6
    for row in rows:
        state = [made.names.index(row["state"])]
        ours, theirs = (figures(made, row[side], row.get("metric", "mse"))[:, state] for side in ("filter", other))
        both = is_alive(row["filter"]) & is_alive(row[other])
        steady = both & ~made.slipped
        assert row["pairs"] == both.sum()
        if table == "comparisons":
            assert row["win_rate"] == pytest.approx(np.mean(ours[both] < theirs[both]))
        assert interval(row, name) == pytest.approx(delta_method(ours[both], theirs[both]) - less)
        assert interval(row, f"{name}_no_slip") == pytest.approx(delta_method(ours[steady], theirs[steady]) - less)


def test_all_the_comparisons_are_one_family(made):
    rows = made.results.comparisons
    np.testing.assert_allclose(rows.q_value, stats.false_discovery_control(rows.p_value))


def test_the_ranking_takes_an_indexed_state_as_one(made):
    def pooled(spec, metric, state, chosen):
        return np.column_stack([figures(made, spec, metric)[chosen][:, part].mean(axis=1) for part in DECLARED[state]])

    rows = made.results.ranking.query("filter != baseline and filter != @REFERENCE").to_dict("records")
    assert len(rows) >= len(DECLARED)
    for row in rows:
        spec = row["filter"]
        ratios = [("mse_ratio", "mse", row["baseline"], 0), ("mae_ratio", "mae", row["baseline"], 0)]
        for name, metric, other, less in [*ratios, ("excess", "mse", REFERENCE, 1)]:
            both = is_alive(spec) & is_alive(other)
            due = delta_method(*(pooled(each, metric, row["state"], both) for each in (spec, other)))
            assert interval(row, name) == pytest.approx(due - less)
        is_covered = (made.errors[spec] ** 2 <= 3.8415 * made.variances[spec])[is_alive(spec), 1:]
        coverage = np.mean([is_covered[..., part].mean() for part in DECLARED[row["state"]]])
        assert row["coverage95"] == pytest.approx(coverage)


def test_differences_pair_the_realizations_that_both_still_have(made):
    """The baseline is a filter that diverges, too."""

    class Replayed(mcfilter.ArrayFilter):
        def run(self, model, data):
            return made.given["first"][0][data.realizations], None

    mcfilter.register_filter("replayed-errors", Replayed)
    rows = mcfilter.run(
        study(filters=["replayed-errors:label=first"]), estimates={"second": made.given["second"]}
    ).differences
    assert len(rows) == 2 * (STEPS + 1)
    for row in rows.to_dict("records"):
        [part] = DECLARED[row["state"]]
        squares = [made.errors[row[side]][:, round(row["time"]), part] ** 2 for side in ("filter", "baseline")]
        gaps = (squares[0] - squares[1]).mean(axis=1)
        gaps = gaps[np.isfinite(gaps)]
        assert row["pairs"] == len(gaps)
        due = [gaps.mean(), *stats.ttest_1samp(gaps, 0).confidence_interval()]
        assert interval(row, "difference") == pytest.approx(due)


def test_a_lost_truth_is_no_divergence_no_lost_track_and_part_of_no_mean():
    model = {"states": ["x"], "transition": ["0.5*x"], "noise": [1.0]}
    fragile = mcfilter.Study(
        model=model | {"observation": ["sqrt(x + 2)"], "observation_noise": [1.0]},
        initial={"mean": [0.0], "variances": [0.1]},
        scoring={"lost_track": {"all": 1.0}},
        filters=["forecast"],
        duration=float(STEPS),
        realizations=COUNT,
    )
    truth = mcfilter.simulate(fragile, COUNT).truth[:, 1:, 0]
    kept = truth[(truth >= -2).all(axis=1)]  # the forecast is 0, so these are its errors
    results = mcfilter.run(fragile)
    [summary] = results.summary.itertuples()
    assert 0 < summary.lost_truths == COUNT - len(kept)
    assert summary.diverged == 0
    assert summary.mae == pytest.approx(np.abs(kept).mean())
    assert summary.mae_se == pytest.approx(stats.sem(np.abs(kept).mean(axis=1)))
    assert results.scores.lost_tracks.item() == (np.abs(kept[:, -1]) > 1).sum()
