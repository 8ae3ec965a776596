"""What comes with a recording's estimates: error bars, rankings, derived parameters and forecasts."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
from scipy import fft, stats

import mcfilter
from mcfilter.readers.options import Reading
from mcfilter.recordings.filtering import filter_samples, log_likelihood_error
from mcfilter.recordings.ranking import ranking, reach_of_sum
from tests.helpers import scalar

pytestmark = [pytest.mark.xdist_group("reported"), pytest.mark.filterwarnings("ignore::UserWarning")]
SAMPLED = {"kind": "sampled", "interval": 1.0}
FRAME = pd.DataFrame({"time": np.arange(8.0), "x": np.random.default_rng(0).normal(size=8)})


def walk(**keys):
    return scalar("0", "0.5", 0.0, 1.0, dt=1.0, observations=SAMPLED, step_check=False, **keys)


def cosine_reach(terms, cosines):
    components = fft.dct(terms, norm="ortho")[1 : 1 + cosines]
    return stats.t.ppf(0.975, cosines) * np.sqrt(len(terms) * np.mean(components**2))


@pytest.mark.parametrize(("count", "cosines"), [(5, 1), (100, 8), (2000, 30), (8192, 30)])
def test_the_interval_of_a_sum_comes_from_its_slowest_cosines(count, cosines):
    terms = 3 + np.random.default_rng(0).normal(size=count)
    assert reach_of_sum(terms) == pytest.approx(cosine_reach(terms, cosines), rel=1e-9 if count <= 2048 else 0.01)


def test_a_ranking_pairs_each_filter_with_the_best_over_the_rows_that_have_samples():
    has_sample = np.arange(300) % 3 == 0
    terms = np.random.default_rng(0).normal([[-3.0], [-1.0], [-2.0]], size=(3, 300)) * has_sample
    rows = ranking({"none": terms[0] * np.nan, "third": terms[0], "best": terms[1], "second": terms[2]})
    assert [row["filter"] for row in rows] == ["best", "second", "third", "none"]
    gaps = (terms[0] - terms[1])[has_sample]
    due = gaps.sum() + cosine_reach(gaps, 8) * np.array([-1, 0, 1])
    assert [rows[2][name] for name in ("low", "difference", "high")] == pytest.approx(due)


@pytest.mark.parametrize(
    ("spec", "rerun", "share"),
    [
        ("particle:particles=3200", "particle:particles=400", 1 / 8),
        ("particle:particles=400", "particle:particles=200", 1 / 2),
        ("enkf:members=10", "enkf:members=10", 1),
    ],
)
def test_the_variance_of_a_log_likelihood_falls_in_proportion_to_the_particles(spec, rerun, share):
    filtered = filter_samples(walk(filters=[spec], seed=0), FRAME, None, {}, Reading())
    reruns = [mcfilter.filter_recording(walk(filters=[rerun], seed=seed), FRAME) for seed in range(1, 9)]
    variance = np.var([each.attrs["log_likelihood"][rerun] for each in reruns], ddof=1)
    assert log_likelihood_error(filtered, spec) ** 2 == pytest.approx(share * variance)


def test_a_derived_parameter_has_the_interval_at_the_last_sample_where_it_is_monotonic():
    definitions = {"rising": "exp(c)", "falling": "1/c", "turning": "(c - 4)^2", "of_two": "c*other"}
    model = {"states": ["x"], "transition": ["0*x*(rising + falling + turning + of_two)"], "definitions": definitions}
    study = mcfilter.Study(
        model=model | {"observation": ["x + c"], "observation_noise": [0.5]},
        initial={"mean": [0.0], "variances": [0.0]},
        parameters={"c": 4.0, "other": 1.0},
        estimate={"c": {"mean": 4.0, "variance": 1.0, "diffusion": 0.2}},
        filters=["ekf"],
    )
    samples = 4 + FRAME.x.to_numpy()
    attrs = mcfilter.filter_recording(study, pd.DataFrame({"time": FRAME.time, "y1": samples}), forecast=9.0).attrs
    prior = 1 + 0.2**2 * np.minimum.outer(range(8), range(8))
    gain = np.linalg.solve(prior + 0.5 * np.eye(8), prior[-1])
    mean = 4 + gain @ (samples - 4)
    low, high = stats.norm.interval(0.95, mean, np.sqrt(prior[-1, -1] - gain @ prior[-1]))
    assert attrs["parameters"]["ekf"]["c"] == pytest.approx({"estimate": mean, "low": low, "high": high})
    due = {
        "rising": np.exp([mean, low, high]),
        "falling": [1 / mean, 1 / high, 1 / low],
        "turning": [(mean - 4) ** 2, np.nan, np.nan],
    }
    assert set(attrs["derived"]["ekf"]) == set(due)
    for name, found in attrs["derived"]["ekf"].items():
        assert [found["estimate"], found["low"], found["high"]] == pytest.approx(due[name], nan_ok=True)


def test_a_forecast_under_a_drift_ends_at_its_duration_with_its_date():
    frame = FRAME.assign(time=pd.date_range("2024-03-01 09:30", periods=8, freq="h"))
    rows = mcfilter.filter_recording(walk(clock={"unit": "h"}), frame, forecast=timedelta(minutes=150)).iloc[7:]
    ahead = np.array([0, 1, 2, 2.5])
    np.testing.assert_allclose(rows.time, 7 + ahead)
    np.testing.assert_allclose(rows.variance, rows.variance.iloc[0] + 0.25 * ahead)
    assert rows.timestamp.iloc[-1] == pd.Timestamp("2024-03-01 19:00Z")


def test_a_discounted_sample_is_listed_at_its_own_time():
    frame = FRAME.assign(time=FRAME.time + 10, x=np.where(FRAME.time == 5, 40.0, 0.0))
    found = mcfilter.filter_recording(walk(filters=["ekf:robust=true"]), frame)
    assert found.attrs["discounted"] == {"ekf:robust=true": {"x": [15.0]}}


def test_a_mode_is_reported_as_an_indicator_with_its_mean_and_variance():
    """The state is known, so the modes are a hidden Markov chain, which the forward algorithm filters."""
    switching = np.array([[0.9, 0.1], [0.3, 0.7]])
    study = mcfilter.Study(
        model={"states": ["x"], "transition": ["x"], "observation": ["x + level"], "observation_noise": [1.0]},
        initial={"mean": [0.0], "variances": [0.0]},
        parameters={"level": 0.0},
        modes={"parameters": {"level": [-1.0, 1.0]}, "switching": switching.tolist(), "prior": [0.2, 0.8]},
        filters=["imm"],
    )
    predicted = np.array([0.2, 0.8])
    due = []
    for sample in FRAME.x:
        joint = predicted * stats.norm.pdf(sample, [-1, 1])
        due.append(joint[1] / joint.sum())
        predicted = joint / joint.sum() @ switching
    rows = mcfilter.filter_recording(study, FRAME.rename(columns={"x": "y1"})).query("state == 'mode1'")
    np.testing.assert_allclose([rows.estimate, rows.variance], stats.bernoulli(due).stats())
