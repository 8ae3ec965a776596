"""A fit's checks of its step, of other maxima and of its filter, against closed forms."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import curve_fit, minimize

import mcfilter
from mcfilter.fitting import filter_check
from tests.fitting.test_scales import NOISE, TIMES, fitted, regression

pytestmark = pytest.mark.xdist_group("fitting")


def ringing(t, f, zeta):
    w = 2 * np.pi * f
    turn = w * np.sqrt(1 - zeta**2)
    return np.exp(-zeta * w * t) * (np.cos(turn * t) + zeta * w / turn * np.sin(turn * t))


def oscillator_fit(f, interval, **keys):
    """The fit, and the largest distance of its estimates from least squares on the closed form, in standard errors."""
    t = interval * TIMES
    x = ringing(t, f, 0.02) + 0.001 * NOISE
    study = mcfilter.Study(
        model={
            "states": ["x", "v"],
            "drift": ["v", "-(2*pi*f)^2*x - 4*pi*zeta*f*v"],
            "observation": ["x"],
            "observation_noise": [1e-6],
        },
        parameters={"f": 0.99 * f, "zeta": 0.03},
        initial={"mean": [1, 0], "variances": [0, 0]},
        observations={"kind": "sampled", "interval": interval},
        **keys,
    )
    frame = pd.DataFrame({"time": t, "x": x})
    fit = mcfilter.fit(study, frame, positive=["f", "zeta"])
    exact = curve_fit(ringing, t, x, [f, 0.02])[0]
    return fit, frame, (abs(fit.parameters.estimate - exact) / fit.parameters.se).max()


def advised_step(fit):
    [message] = [each for each in fit.warnings if "depend on the step" in each]
    return float(re.search(r"Use dt = ([\d.e-]+),", message)[1])


@pytest.mark.parametrize(("f", "interval"), [(3.0, 0.02), (50.0, 0.001)], ids=["rows over dt", "rows within dt"])
def test_a_step_that_the_study_leaves_open_is_refined(f, interval):
    fit, frame, distance = oscillator_fit(f, interval)
    assert distance < 0.3
    assert fit.warnings == []
    again = mcfilter.filter_recording(fit.study, frame, filters="ekf")
    assert again.attrs["log_likelihood"]["ekf"] == pytest.approx(fit.log_likelihood, rel=1e-9)


def test_a_step_that_the_study_gives_is_kept_and_the_advice_works():
    fit, _, distance = oscillator_fit(3.0, 0.02, dt=0.005)
    assert distance > 10
    assert fit.study._keys["dt"] == 0.005
    advised, _, distance = oscillator_fit(3.0, 0.02, dt=advised_step(fit))
    assert distance < 0.3
    assert advised.warnings == []


def test_a_scheme_is_advised_where_no_affordable_step_would_do(monkeypatch):
    monkeypatch.setattr("mcfilter.fitting.step_check._AFFORDABLE_STEPS", 0)
    fit, _, _ = oscillator_fit(3.0, 0.02, dt=0.005)
    assert any('Use scheme = "rk4"' in each for each in fit.warnings)
    assert oscillator_fit(3.0, 0.02, dt=0.005, scheme="rk4")[2] < 0.3


def test_the_check_of_the_step_can_be_turned_off():
    fit, _, distance = oscillator_fit(3.0, 0.02, step_check=False)
    assert distance > 10
    assert not any("step" in each for each in fit.warnings)


def relaxing_samples(count):
    random = np.random.default_rng(10)
    x = np.zeros(count)
    for at in range(1, count):
        x[at] = np.exp(-1) * x[at - 1] + np.sqrt((1 - np.exp(-2)) / 2) * random.normal()
    return x + 0.5 * random.normal(size=count)


def relaxation_fit(y, k=2.0, filter=None, **keys):
    study = mcfilter.Study(
        model={"states": ["x"], "drift": ["-k*x"], "noise": ["s"], "observation": ["x"], "observation_noise": [0.25]},
        parameters={"k": k, "s": 1.0},
        initial={"mean": [0.0], "variances": [0.5]},
        observations={"kind": "sampled", "interval": 0.5},
        **keys,
    )
    return mcfilter.fit(study, pd.DataFrame({"t": 0.5 * np.arange(len(y)), "x": y}), [], ["k", "s"], filter)


def exact_relaxation_estimates(y):
    def loss(values):
        k, s = values
        decay = np.exp(-0.5 * k)
        mean = total = 0.0
        variance = 0.5
        for sample in y:
            spread = variance + 0.25
            total += np.log(spread) + (sample - mean) ** 2 / spread
            mean = decay * (mean + variance / spread * (sample - mean))
            variance = decay**2 * variance * 0.25 / spread + s**2 * (1 - decay**2) / (2 * k)
        return total

    return minimize(loss, [2, 1], method="Nelder-Mead").x


@pytest.mark.parametrize(("k", "keys"), [(2.0, {"dt": 0.1}), (1e3, {})], ids=["a twin at 2/dt - k", "unstable start"])
def test_the_integrator_s_artifacts_are_neither_taken_nor_reported_as_equal(k, keys):
    y = relaxing_samples(200)
    fit = relaxation_fit(y, k, **keys)
    assert (abs(fit.parameters.estimate - exact_relaxation_estimates(y)) < 0.2 * fit.parameters.se).all()
    assert not any("step" in each or "equally high" in each for each in fit.warnings)


@pytest.mark.parametrize("spec", ["particle:particles=200", pytest.param("enkf:members=30", marks=pytest.mark.slow)])
def test_a_filter_that_draws_tells_a_long_step_from_its_own_noise(spec):
    y = relaxing_samples(100)
    assert advised_step(relaxation_fit(y, filter=spec, dt=0.25, scheme="euler")) < 0.25
    assert not any("step" in each for each in relaxation_fit(y, filter=spec, dt=0.02, scheme="euler").warnings)


@pytest.mark.parametrize(("ka", "ke", "volume"), [(1.5, 0.08, 0.5), (0.08, 1.5, 0.02)])
def test_of_two_equal_maxima_the_start_s_is_taken_and_the_other_named(ka, ke, volume):
    def concentration(t, ka, ke, volume):
        return 4 * ka / volume / (ka - ke) * (np.exp(-ke * t) - np.exp(-ka * t))

    t = np.array([0, 0.25, 0.5, 1, 2, 4, 5, 7, 9, 12, 24])
    y = concentration(t, 1.8, 0.06, 0.4) + 0.5 * NOISE[: len(t)]
    study = mcfilter.Study(
        model={
            "states": ["gut", "C"],
            "drift": ["-ka*gut", "ka*gut/V - ke*C"],
            "observation": ["C"],
            "observation_noise": ["R"],
        },
        parameters={"ka": ka, "ke": ke, "V": volume, "R": 0.5},
        initial={"mean": [4, 0], "variances": [0, 0]},
        observations={"kind": "sampled", "interval": 1},
    )
    fit = mcfilter.fit(study, pd.DataFrame({"time": t, "C": y}), positive=["ka", "ke", "V", "R"])
    exact = curve_fit(concentration, t, y, [ka, ke, volume])[0]
    np.testing.assert_allclose(fit.parameters.estimate[:3], exact, rtol=1e-3)
    [message] = fit.warnings
    assert float(re.search(r"equally high, at ka = ([\d.]+),", message)[1]) == pytest.approx(exact[1], rel=2e-3)


@pytest.mark.parametrize("start", [-1.0, 0.0, 1.0])
def test_a_square_has_two_roots(start):
    fit = fitted(regression("a^2", a=start, R=1.0), 3 + NOISE, free="a")
    root = np.copysign(np.sqrt(3 + NOISE.mean()), start)
    assert fit.parameters.estimate[0] == pytest.approx(root, rel=1e-4)
    assert [f"equally high, at a = {-root:.4g}" in each for each in fit.warnings] == [True]


def test_the_sign_of_a_noise_is_no_second_maximum():
    fit = fitted(regression("0", noise="s^2", s=50.0), NOISE, free="s", starts=12)
    assert fit.parameters.estimate[0] == pytest.approx(np.sqrt(np.mean(NOISE**2)), rel=1e-4)
    assert fit.warnings == []


@pytest.mark.parametrize("mean", ["a*b", "a^2 + b^2"])
def test_points_along_a_ridge_are_not_reported_as_maxima(mean):
    fit = fitted(regression(mean, a=1.0, b=2.0, R=1.0), 3 + NOISE, free=["a", "b"], positive="R", starts=12)
    assert ["a and b cannot be told apart" in each for each in fit.warnings] == [True]


@pytest.mark.parametrize(("variance", "is_warned"), [(0.25, True), (1e-4, False)])
def test_the_ekf_is_warned_of_where_its_linearization_moves_an_estimate(variance, is_warned):
    """The mean of x^2 is its variance, which the EKF leaves out and so adds to the offset."""
    y = variance * np.random.default_rng(4).normal(size=len(TIMES)) ** 2 + NOISE
    model = {"states": ["x"], "transition": ["0*x"], "noise": ["sqrt(Q)"], "observation": ["x^2 + b"]}
    study = mcfilter.Study(
        model=model | {"observation_noise": ["R"]},
        parameters={"Q": variance, "b": 0.0, "R": 1.0},
        initial={"mean": [0.0], "variances": [variance]},
    )
    fit = fitted(study, y, free="b", positive="R")
    assert fit.parameters.estimate[0] == pytest.approx(y.mean(), abs=1e-4)
    assert len(fit.warnings) == is_warned
    if is_warned:
        moved_to = re.search(r"to ([\d.e-]+)\. Fit with the filter ukf$", fit.warnings[0])[1]
        assert float(moved_to) == pytest.approx(y.mean() - variance, abs=1e-4)
        assert fitted(study, y, free="b", positive="R", filter="ukf").warnings == []


def test_a_far_lower_maximum_casts_no_doubt_on_one_that_most_starts_reach():
    """The mean has a local peak of 5, near a = 1, far below these samples."""
    fit = fitted(regression("a + 4*exp(-2*(a - 1)^2)", a=8.0, R=1.0), 8 + NOISE, free="a", starts=100)
    assert any(end.point[0] == pytest.approx(1, abs=0.1) for end in fit._maximum.ends)
    assert fit.warnings == []


def test_a_linear_model_is_given_no_second_filter(monkeypatch):
    monkeypatch.delattr(filter_check, "variant")
    assert relaxation_fit(relaxing_samples(100), dt=0.1).warnings == []


def test_a_fit_lists_each_doubt_that_it_raised_once():
    frame = pd.DataFrame({"time": TIMES, "level": np.sin(TIMES / 9)})
    overrides = {"cases": [{"name": "first"}, {"name": "second"}], "model.observation": ["x"]}
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = mcfilter.fit(regression("0", R=1.0), [frame, frame], positive="R", overrides=overrides)
    assert fit.warnings == [str(each.message) for each in caught if each.message.kind not in ("case", "reading")]
    assert len(set(fit.warnings)) == len(fit.warnings)
    assert {"case", "reading", "misfit"} <= {each.message.kind for each in caught}
