"""The probabilities of a switch, and the interacting multiple model filter, against plain references."""

import mpmath
import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import norm

import mcfilter
from mcfilter.engine.replay import tracks
from mcfilter.study.case import Outset
from mcfilter.study.plan import expand, outline

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def racing(rates, prior, **keys):
    model = {"states": ["x"], "drift": ["speed"], "observation": ["x"], "observation_noise": [1.0]}
    modes = {"parameters": {"speed": list(map(float, range(len(prior))))}, "switching": rates, "prior": prior}
    keys |= {"dt": 1.0, "observations": {"kind": "sampled", "interval": 1.0}, "parameters": {"speed": 0.0}}
    return mcfilter.Study(model=model, modes=modes, initial={"mean": [0.0], "variances": [0.0]}, **keys)


@pytest.mark.parametrize(
    "rates",
    [
        [[0, 0.3, 0.1], [2.0, 0, 0], [0.5, 1.5, 0]],
        [[0, 1e-9, 0], [0, 0, 1e-9], [0, 0, 0]],
        [[0, 9.0, 0], [0, 0, 9.0], [9.0, 0, 0]],
        [[0, 5e3, 0], [0, 0, 5e3], [5e3, 0, 0]],
        [[0, 1e4, 0], [3e4, 0, 0.7], [0, 0.2, 0]],
        [[0, 1e18, 0], [3e18, 0, 0.7], [0, 0.2, 0]],
        [[0, 1e40, 1e7], [1e30, 0, 1e3], [1e9, 1e-3, 0]],
    ],
)
def test_a_step_switches_by_the_exponential_of_any_rates(rates):
    with mpmath.workdps(100):
        Q = mpmath.matrix(rates)
        Q -= mpmath.diag([sum(Q[row, :]) for row in range(3)])
        expected = np.array(mpmath.expm(Q).tolist(), float)
    for prior, row in zip(np.eye(3).tolist(), expected, strict=True):
        live = mcfilter.online(racing(rates, prior, start=0.0), "imm")
        live.step(1.0, [np.nan])
        np.testing.assert_allclose(live.mode_chances, row, atol=1e-11)


@pytest.mark.slow
def test_a_truth_that_switches_fast_spends_its_stationary_share_in_each_mode():
    study = racing([[0, 1e4], [3e4, 0]], [1.0, 0.0], duration=200.0, keep_paths=32, step_check=False, filters=["imm"])
    ends = mcfilter.run(study, realizations=32).paths.query("time == 200").truth
    assert ends.mean() == pytest.approx(50, abs=4 * np.sqrt(200 * 3 / 16 / 32))


def levels(switching, prior, samples):
    """Mode j adds 0 or 10 to a random walk that is seen with the variance 1 or 4."""
    model = {"states": ["x"], "transition": ["0.5*x"], "noise": [1.0], "observation": ["x + b"]}
    study = mcfilter.Study(
        model=model | {"observation_noise": ["R"]},
        parameters={"b": 0.0, "R": 1.0},
        modes={"parameters": {"b": [0.0, 10.0], "R": [1.0, 4.0]}, "switching": switching, "prior": prior},
        initial={"mean": [0.0], "variances": [2.0]},
        filters=["imm"],
    )
    [case] = expand(outline(study, {}), recording=Outset(0.0, len(samples) - 1.0, 1.0))
    return next(tracks(case, np.arange(float(len(samples))), np.array(samples)[:, None]))


def kalman_log_likelihood(samples, offset, R):
    mean, variance, total = 0.0, 2.0, 0.0
    for sample in samples:
        total += norm.logpdf(sample, mean + offset, np.sqrt(variance + R))
        gain = variance / (variance + R)
        mean = 0.5 * (mean + gain * (sample - offset - mean))
        variance = 0.25 * variance * (1 - gain) + 1
    return total


@pytest.mark.parametrize("prior", [[1.0, 0.0], [0.5, 0.5]])
def test_with_no_switching_it_is_a_bank_of_kalman_filters(prior):
    """The second mode falls thousands of nats behind, and then overtakes the first."""
    samples = [0.0] * 400 + [10.0] * 400
    track = levels([[1.0, 0.0], [0.0, 1.0]], prior, samples)
    each = [kalman_log_likelihood(samples, 0.0, 1.0), kalman_log_likelihood(samples, 10.0, 4.0)]
    assert track.log_likelihoods.sum() == pytest.approx(logsumexp(each, b=prior), rel=1e-10)
    assert track.modes[399].tolist() == [1, 0]
    assert track.modes[-1].tolist() == ([0, 1] if prior[1] else [1, 0])


def test_the_innovations_are_those_of_the_predicted_mixture():
    P, mu = np.array([[0.9, 0.1], [0.3, 0.7]]), np.array([0.8, 0.2])
    samples, offsets, R = [9.0, 4.0, 0.5, 11.0], np.array([0.0, 10.0]), np.array([1.0, 4.0])
    track = levels(P.tolist(), mu.tolist(), samples)
    means, variances = np.zeros(2), np.full(2, 2.0)
    for sample, innovation in zip(samples, track.innovations[:, 0], strict=True):
        seen, S = means + offsets, variances + R
        assert innovation == pytest.approx((sample - mu @ seen) / np.sqrt(mu @ (S + seen**2) - (mu @ seen) ** 2))
        mu = mu * norm.pdf(sample, seen, np.sqrt(S))
        means, variances = means + variances / S * (sample - seen), variances * R / S
        joint = (mu / mu.sum())[:, None] * P
        mu = joint.sum(axis=0)
        mixed = means @ joint / mu
        means, variances = 0.5 * mixed, 0.25 * ((variances + means**2) @ joint / mu - mixed**2) + 1
