"""A trial's score, from a filter whose errors are known: the truth stands still, and the filter misses it by design."""

import numpy as np
import pytest
from scipy import stats

import mcfilter
from mcfilter.filters.specs import Range
from mcfilter.tuning import trials
from mcfilter.tuning.narrowing import Side, around

pytestmark = pytest.mark.xdist_group("trial scores")
COUNT = 70
MISSES = np.array([0.1, 0.2, 0.9, 3.0, 0.0])  # of x[3], of b, and of a state that the filter knows
VARIANCES = np.array([0.5, 0.5, 2.0, 4.0, 0.0])


class OffTarget(mcfilter.ArrayFilter):
    """With a size above 2 it diverges in two realizations."""

    size: float = 1.0

    def run(self, model, data):
        factors = self.size * (1 + data.realizations % 2)[:, None, None]
        means = model.prior.mean + factors * MISSES * np.ones((len(data.times), 1))
        if self.size > 2:
            means[data.realizations < 2, -1] = np.nan
        return means, np.broadcast_to(VARIANCES, means.shape)


mcfilter.register_filter("off-target", OffTarget)


def tuned(score, sizes, monkeypatch):
    model = {"states": ["x[3]", "b", "known"], "transition": ["x[i]", "b", "known"]}
    study = mcfilter.Study(
        model=model | {"observation": ["b"], "observation_noise": [1.0]},
        initial={"mean": [1.0, 1.0, 1.0], "variances": [0.0, 0.0, 0.0]},
        tuning={"score": score, "realizations": COUNT},
        filters=["off-target:size=0.1..4"],
        duration=3.0,
    )
    monkeypatch.setattr(trials, "searched", lambda _, tried, is_positive: [tried({"size": size}) for size in sizes])
    return mcfilter.run(study, realizations=2).tuning


@pytest.mark.parametrize("score", ["mse", "mae", "log_score"])
def test_an_indexed_state_counts_as_one_and_a_known_state_not_at_all(score, monkeypatch):
    sizes = [1.5, 0.5]
    due = []
    for size in sizes:
        errors = size * np.outer([1, 2], MISSES[:4])
        by_score = {
            "mse": errors**2,
            "mae": errors,
            "log_score": -stats.norm.logpdf(errors, 0, np.sqrt(VARIANCES[:4])),
        }
        declared = [by_score[score][:, :3].mean(), by_score[score][:, 3].mean()]
        due.append(np.mean(declared) if score == "log_score" else stats.gmean(declared))
    rows = tuned(score, sizes, monkeypatch)
    np.testing.assert_allclose(rows.score, due)
    assert rows.chosen.tolist() == [False, True]


def test_divergences_are_counted_over_all_the_blocks_of_a_trial(monkeypatch):
    rows = tuned("mse", [3.0, 1.0], monkeypatch)
    assert rows.diverged.tolist() == [2, 0]
    assert rows.score[0] == np.inf


@pytest.mark.parametrize(("origin", "direction"), [(1.0, 1), (3.0, -1)])
def test_a_narrowed_range_is_even_in_the_logarithm_of_the_distance_from_its_end(origin, direction):
    narrowed = around(Side(Range(1.0, 3.0), origin, direction), origin + direction * 0.01, 10)
    due = origin + direction * np.array([0.001, 0.01, 0.1])
    assert [narrowed.at(share) for share in (0, 0.5, 1)] == pytest.approx(due)
    assert [narrowed.share(value) for value in due] == pytest.approx([0, 0.5, 1])
