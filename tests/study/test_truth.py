"""Models in discrete time, the newer functions, and a truth that differs from the filters' model."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mcfilter
from tests.helpers import oscillator, path_array, scalar

SAMPLED = {"kind": "sampled", "interval": 0.1}


def discrete(transition, mean, variance, model=None, **keys):
    table = {"states": ["x"], "transition": [transition], "observation": ["x"], "observation_noise": [1.0]}
    return mcfilter.Study(
        **{"model": table | (model or {}), "initial": {"mean": [mean], "variances": [variance]}} | keys
    )


def test_a_transition_takes_the_time_at_its_start():
    paths = mcfilter.run(discrete("2*x + t", 1.0, 0.0, duration=3.0, filters=["ekf"]), realizations=1).paths
    assert paths.truth.tolist() == paths.estimate.tolist() == [1, 2, 5, 12]
    with pytest.raises(mcfilter.InputError, match=r"transition\. These can take it: ekf"):
        mcfilter.run(discrete("x", 1.0, 0.0, filters=["carleman"]))


@pytest.mark.parametrize(
    ("text", "function"),
    [
        ("abs(x) + sign(x)*x^2", lambda x: abs(x) + np.sign(x) * x**2),
        ("min(x, 0.1) + 3*max(x, 0.2) + clip(x, -1, 0)", lambda x: min(x, 0.1) + 3 * max(x, 0.2) + np.clip(x, -1, 0)),
        ("asin(x) + 2*acos(x) + sinh(x)*cosh(x)", lambda x: np.arcsin(x) + 2 * np.arccos(x) + np.sinh(2 * x) / 2),
        ("log10(x + 2) + expm1(x)", lambda x: np.log10(x + 2) + np.expm1(x)),
    ],
)
def test_functions_and_their_slopes(text, function):
    for at in (-0.6, 0.7):
        end = mcfilter.run(discrete(text, at, 1e-8, duration=1.0, filters=["forecast"]), realizations=1).paths.iloc[-1]
        slope = (function(at + 1e-6) - function(at - 1e-6)) / 2e-6
        assert (end.estimate, end.variance * 1e8) == pytest.approx((function(at), slope**2))


@pytest.mark.parametrize(
    ("sensor", "law"),
    [
        ({"kind": "student", "dof": 3}, stats.t(3).cdf),
        ({"kind": "laplace"}, stats.laplace.cdf),
        (
            {"kind": "outliers", "share": 0.2, "scale": 10},
            lambda x: 0.8 * stats.norm.cdf(x) + 0.2 * stats.norm.cdf(x / 10),
        ),
    ],
)
def test_sensor_laws_are_scaled_by_the_root_of_the_variance(sensor, law):
    study = discrete("x", 0.0, 0.0, {"observation_noise": [4.0]}, duration=20_000.0, truth={"sensor": sensor})
    assert stats.kstest(mcfilter.simulate_recording(study).x[1:] / 2, law).pvalue > 1e-3


def test_a_sensors_noise_may_follow_the_state():
    study = discrete("x + 1", 0.0, 0.0, {"observation": [0], "observation_noise": ["1 + x^2"]}, duration=5000.0)
    frame = mcfilter.simulate_recording(study)[1:]
    assert np.var(frame.y1 / np.sqrt(1 + frame.time**2)) == pytest.approx(1, abs=0.07)


def test_the_truths_keys_can_be_swept_and_the_filters_are_not_told():
    study = oscillator(duration=2.0, realizations=64, sweep={"truth.parameters.k": [4.0, 30.0]})
    swept, plain = mcfilter.run(study).summary, mcfilter.run(oscillator(duration=2.0, realizations=64)).summary
    pd.testing.assert_frame_equal(swept[plain.columns][:2], plain, check_exact=True)
    assert swept.mean_variance[2:].tolist() == plain.mean_variance.tolist()
    assert swept.coverage95.iloc[-1] < 0.5


def test_substeps_give_the_truth_of_a_finer_run():
    keys = {"observations": SAMPLED, "duration": 1.0, "record_interval": 0.1, "realizations": 2}
    coarse, fine = (
        mcfilter.run(oscillator(**keys, **own)) for own in ({"dt": 0.1, "truth": {"substeps": 5}}, {"dt": 0.02})
    )
    np.testing.assert_allclose(coarse.paths.truth, fine.paths.truth, atol=1e-12)


def test_the_truth_may_have_more_states_and_another_start():
    model = {
        "states": ["bias", "x"],
        "drift": ["0", "bias"],
        "observation": ["bias", "x"],
        "observation_noise": [1, 1e-6],
    }
    truth = {"model": model, "initial": {"mean": [2.0, 1.0], "variances": [0.0, 0.0]}}
    results = mcfilter.run(
        scalar("0", "3", 0.0, 1.0, noise=1e-6, observations=SAMPLED, duration=1.0, truth=truth), realizations=1
    )
    assert [path_array(results, "ekf", own)[0, -1, 0] for own in ("truth", "estimate")] == pytest.approx(
        [3, 3], abs=0.01
    )
