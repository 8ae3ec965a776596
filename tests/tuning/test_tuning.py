"""A filter's own parameters, the proper scores, and tuning."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

import mcfilter
from mcfilter.filters.specs import Range
from mcfilter.kernels import programs
from mcfilter.study.case import Trial, best_trial
from mcfilter.tuning import trials
from mcfilter.tuning.search import searched
from tests.helpers import assert_same_tables, path_array, tracker

pytestmark = pytest.mark.xdist_group("tracker")
PROPER = {"proper": True, "groups": {"position": ["x"]}, "lost_track": {"position": 2.0}}
# Exact, for x and v: the RMSE, the CRPS and the log score.
BELIEVED = {
    0.05: [[1.99852, 1.18167], [1.17641, 0.75592], [2.44423, 3.69227]],
    0.5: [[1.50800, 0.98955], [0.85071, 0.55797], [1.82953, 1.40734]],
    5: [[1.66783, 1.37138], [0.94156, 0.82241], [1.93284, 1.88970]],
}


def test_a_believed_noise_gives_the_exact_scores():
    filters = [f"ekf:parameters.q={q},label=q {q}" for q in BELIEVED]
    summary = mcfilter.run(tracker(scoring=PROPER), filters=filters, realizations=4000).summary.set_index("filter")
    for q, expected in BELIEVED.items():
        for name, values in zip(("rmse", "crps", "log_score"), expected, strict=True):
            assert (abs(summary.loc[f"q {q}", name] - values) < 4 * summary.loc[f"q {q}", f"{name}_se"]).all()


def test_the_scores_follow_their_definitions():
    results = mcfilter.run(tracker(scoring=PROPER, duration=3, keep_paths=20), realizations=20)
    truth, mean, variance = (path_array(results, "ekf", name)[:, 1:, 0] for name in ("truth", "estimate", "variance"))
    crps = [
        deviation * sum(quad(lambda u: norm.cdf(u) ** 2, -np.inf, side * error / deviation)[0] for side in (1, -1))
        for error, deviation in zip((truth - mean)[:, :].flat, np.sqrt(variance).flat, strict=True)
    ]
    assert results.summary.crps[0] == pytest.approx(np.mean(crps), rel=1e-7)
    assert results.summary.log_score[0] == pytest.approx(-norm.logpdf(truth, mean, np.sqrt(variance)).mean())
    assert results.scores.lost_tracks[1] == (abs(truth - mean)[:, -1] > 2).sum() > 0


@pytest.mark.parametrize("score", ["mse", "log_score"])
def test_tuning_finds_the_true_noise(score):
    results = mcfilter.run(tracker(scoring=PROPER, tuning={"score": score}), filters=["ekf:parameters.q=0.01..10"])
    [chosen] = results.tuning.query("chosen").value
    assert chosen == pytest.approx(0.5, rel=0.1) and len(results.tuning) <= 15 and results.warnings.empty
    typed = mcfilter.run(tracker(scoring=PROPER), filters=[f"ekf:parameters.q={chosen}"])
    assert results.summary.rmse.tolist() == typed.summary.rmse.tolist()
    assert f"parameters.q={chosen:g}" in str(results)


def test_trials_use_none_of_the_tables_realizations():
    def ran(count):
        return mcfilter.run(tracker(tuning={"realizations": 64}), filters=["ekf:parameters.q=1..5"], realizations=count)

    results = ran(64)
    assert results.tuning.equals(ran(10).tuning) and results.warnings.kind.tolist() == ["range"]
    assert 1e-4 < abs(results.tuning.score.min() / results.summary.rmse.prod() - 1) < 0.1


@pytest.mark.parametrize("spec", ["ekf:inflation=1..2", "ukf:alpha=0.5..1.5", "particle:particles=50,jitter=0..0.5"])
def test_a_real_option_is_compiled_once_and_scores_as_if_it_were_typed(spec, monkeypatch):
    def ran():
        return mcfilter.run(tracker(duration=20, tuning={"realizations": 32}), filters=[spec]).tuning

    before = programs._filter_program.cache_info().misses
    monkeypatch.setattr(
        trials,
        "searched",
        lambda ranges, tried, is_positive: [
            tried({key: own.at(share)}) for key, own in ranges.items() for share in (0.2, 0.9)
        ],
    )
    traced = ran()
    assert programs._filter_program.cache_info().misses - before <= 2  # and once for the value chosen
    monkeypatch.setattr(trials, "_derives_from_its_options", lambda _: True)
    np.testing.assert_allclose(traced.score, ran().score, rtol=1e-9)


def test_it_resumes_and_is_drawn(tmp_path):
    study = tracker(filters=["ekf", "ekf:parameters.q=0.1..2,parameters.R=1..40"], tuning={"score": "crps"})
    first = mcfilter.run(study, out=tmp_path, report=False)
    stored = {path: path.stat().st_mtime_ns for path in (tmp_path / ".chunks").iterdir()}
    assert_same_tables(first, mcfilter.run(study, out=tmp_path, report=False))
    assert stored == {path: path.stat().st_mtime_ns for path in (tmp_path / ".chunks").iterdir()}
    assert first.tuning.query("chosen").value.tolist() == pytest.approx([0.5, 4.0], rel=0.15)
    assert len(first.figure("tuning-default").axes) == 2


def test_the_search_takes_whole_numbers_decades_and_a_cliff():
    def tried(values):
        a, b, n = values.values()
        return Trial(values, 1 + np.log(a / 0.03) ** 2 / 9 + (b - 0.3) ** 2 + (n - 13) ** 2 / 300, int(b < 0.28))

    found = searched({"a": Range(1e-4, 10), "b": Range(0, 1), "n": Range(2, 19, True)}, tried, is_positive=True)
    best = found[best_trial(found)]
    assert len(found) <= 60 and best.score < 1.01 and not best.diverged and best.values["n"].is_integer()


@pytest.mark.parametrize("span", ["0..1000", "0..1e9"])
def test_an_optimum_near_the_end_of_a_wide_range_is_found_and_not_warned_of(span):
    results = mcfilter.run(tracker(), filters=[f"ekf:parameters.q={span}"])
    assert results.tuning.query("chosen").value.item() == pytest.approx(0.5, rel=0.1)
    assert results.warnings.empty


@pytest.mark.parametrize(
    ("span", "origin", "optimum"),
    [
        (Range(0, 1e12), 0, 0.5),
        (Range(0, 50), 0, 0.5),
        (Range(-1000, 3000), 0, -0.02),
        (Range(-1000, 0), 0, -0.3),
        (Range(1, 1000), 1, 1.004),
        (Range(0, 1), 1, 0.9997),
        (Range(0, 100_000, True), 0, 13),
    ],
)
@pytest.mark.parametrize("others", [{}, {"b": Range(0, 1000)}], ids=["alone", "two"])
def test_the_search_resolves_a_value_beside_zero_or_an_end(span, origin, optimum, others):
    def tried(values):
        ratios = np.array([(values["a"] - origin) / (optimum - origin), values.get("b", 2) / 2])
        return Trial(values, 1 + np.log1p(np.log(ratios.clip(1e-30)) ** 2).sum(), 0)

    found = searched({"a": span} | others, tried, is_positive=True)
    best = found[best_trial(found)].values
    assert best["a"] - origin == pytest.approx(optimum - origin, rel=0.05)
    assert best.get("b", 2) == pytest.approx(2, rel=0.05)
    assert all(span.low <= trial.values["a"] <= span.high for trial in found)


@pytest.mark.parametrize(
    ("spec", "advice"),
    [
        ("ekf:parameters.q=0..0.1", "upper end"),
        ("ekf:parameters.q=2..1000", "lower end"),
        ("ekf:parameters.q=5,inflation=1..2", None),  # no inflation below 1 is allowed
    ],
)
def test_a_wider_range_is_advised_only_if_it_is_allowed_and_better(spec, advice):
    results = mcfilter.run(tracker(), filters=[spec])
    assert results.tuning.query("chosen").value.item() in (0.1, 2, 1)
    assert [advice in message for message in results.warnings.message] == ([True] if advice else [])


def test_every_trial_has_the_same_random_numbers():
    study = tracker(duration=20, tuning={"realizations": 32})
    scores = mcfilter.run(study, filters=["enkf:inflation=1..1.0001"]).tuning.score
    # With other random numbers in each trial, the scores would differ by about 1%.
    assert len(scores) >= 5
    assert 0 < scores.max() / scores.min() - 1 < 3e-4


@pytest.mark.parametrize(
    ("filters", "message"),
    [
        (["ekf:inflation=2..1"], "inflation=2..1 is empty"),
        (["ekf:inflation=0.5..2"], "inflation=0.5"),
        (["enkf:members=2.5..9"], "whole ends"),
        (["ekf:parameters.Q=1"], "unknown parameter 'Q'"),
        (["ekf:parameters.R=-1..1"], "must be positive"),
        (["ekf:parameters.q=much"], "no number"),
        (["ekf", "ukf:label=ekf"], "twice"),
    ],
)
def test_a_bad_spec_is_named(filters, message):
    with pytest.raises(mcfilter.InputError, match=message):
        mcfilter.run(tracker(), filters=filters)
