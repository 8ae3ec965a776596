"""A fit does not depend on the units of its data, or on the size of its starting values."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import curve_fit

import mcfilter

pytestmark = pytest.mark.xdist_group("fitting")
TIMES = np.arange(100.0)
NOISE = np.random.default_rng(3).normal(size=len(TIMES))


def regression(mean, sensor=None, noise="R", **parameters):
    """Independent samples around a mean, since the state is always zero."""
    model = {"states": ["x"], "transition": ["x"], "observation": [f"x + {mean}"], "observation_noise": [noise]}
    if sensor:
        model["sensor"] = [sensor]
    return mcfilter.Study(model=model, parameters=parameters, initial={"mean": [0.0], "variances": [0.0]})


def fitted(study, y, **options):
    return mcfilter.fit(study, pd.DataFrame({"time": TIMES, "y": y}), columns=["y"], **options)


def assert_agrees(fit, estimates, errors):
    np.testing.assert_allclose((fit.parameters.estimate - estimates) / errors, 0, atol=0.01)
    np.testing.assert_allclose(fit.parameters.se, errors, rtol=0.01)
    assert fit.converged
    assert fit.warnings == []


@pytest.mark.parametrize("positive", [["R"], []])
@pytest.mark.parametrize(("b", "R"), [(0.0, 1.0), (1e-8, 1e-8), (1e12, 1e20)])
@pytest.mark.parametrize(("size", "offset"), [(1e-9, 0.5), (1.0, 0.5), (1e9, 0.5), (1.0, 1e9), (1e-3, 1e12)])
def test_a_mean_and_a_variance_are_the_sample_s(size, offset, b, R, positive):
    y = size * (NOISE + offset)
    fit = fitted(regression("b", b=b, R=R), y, free=["b"] if positive else ["b", "R"], positive=positive)
    centred = y - y[0]
    variance = centred.var()
    errors = [np.sqrt(variance / len(y)), variance * np.sqrt(2 / len(y))]
    assert_agrees(fit, [y[0] + centred.mean(), variance], errors)


@pytest.mark.parametrize(("size", "amplitude", "R"), [(1e9, 1e-8, 1e18), (1e9, 1, 1), (1e-9, 0, 1), (1, 1e12, 1e-8)])
def test_a_good_frequency_survives_a_bad_amplitude(size, amplitude, R):
    """At such a start the frequency may have no effect at all on the likelihood."""
    y = 2 * np.sin(0.3 * TIMES) + 0.05 * NOISE
    (A, w), covariance = curve_fit(lambda t, A, w: A * np.sin(w * t), TIMES, y, [2, 0.3])
    variance = np.mean((y - A * np.sin(w * TIMES)) ** 2)
    errors = np.append(np.sqrt(covariance.diagonal() * 98 / 100), variance * np.sqrt(2 / 100))
    units = np.array([size, 1, size**2])
    study = regression("A*sin(w*t)", A=amplitude, w=0.295, R=R)
    fit = fitted(study, size * y, free=["A", "w"], positive="R", starts=1)
    assert_agrees(fit, units * [A, w, variance], units * errors)


@pytest.mark.parametrize("kind", ["free", "positive"])
@pytest.mark.parametrize("rate", [1e-30, 1e6])
def test_a_rate_is_found_from_a_plateau(rate, kind):
    y = np.exp(-0.05 * TIMES) + 0.01 * NOISE
    [k], [[variance]] = curve_fit(lambda t, k: np.exp(-k * t), TIMES, y, [0.05], 0.01 + 0 * y, absolute_sigma=True)
    assert_agrees(fitted(regression("exp(-k*t)", k=rate, R=1e-4), y, **{kind: "k"}), [k], [np.sqrt(variance)])


def test_a_start_at_which_the_filter_diverges_is_resized():
    y = np.exp(0.02 * TIMES) + 0.01 * NOISE
    [k], [[variance]] = curve_fit(lambda t, k: np.exp(-k * t), TIMES, y, [-0.02], 0.01 + 0 * y, absolute_sigma=True)
    assert_agrees(fitted(regression("exp(-k*t)", k=-1e3, R=1e-4), y, free="k"), [k], [np.sqrt(variance)])


@pytest.mark.parametrize(("size", "start"), [(1e9, 0.0), (1e-9, 1.0)])
def test_particles_find_a_median_in_any_units(size, start):
    y = np.random.default_rng(0).laplace(3, size=len(TIMES))
    study = regression("b", {"kind": "laplace"}, b=start, R=1.0)
    fit = fitted(study, size * y, free="b", positive="R", filter="particle:particles=32")
    scale = np.mean(abs(y - np.median(y)))
    assert fit.parameters.estimate[0] / size == pytest.approx(np.median(y), abs=0.05)  # half a standard error
    assert fit.parameters.estimate[1] / size**2 == pytest.approx(scale**2, rel=0.05)


@pytest.mark.parametrize("dof", [5.0, 1e13])
def test_student_s_degrees_of_freedom_run_to_infinity_on_light_tails(dof):
    y = np.random.default_rng(0).uniform(-1, 1, len(TIMES))
    study = regression("0", {"kind": "student", "dof": "dof"}, R=1.0, dof=dof)
    fit = fitted(study, y, positive=["R", "dof"], filter="particle:particles=32")
    variance = np.mean(y**2)
    assert fit.warnings == ["dof lies on its boundary: the likelihood is as high at infinity. It has no standard error"]
    assert fit.log_likelihood == pytest.approx(stats.norm.logpdf(y, scale=np.sqrt(variance)).sum(), abs=1e-3)
    assert fit.parameters.estimate[0] == pytest.approx(variance, rel=1e-3)
    assert fit.parameters.se[0] == pytest.approx(variance * np.sqrt(2 / len(y)), rel=1e-2)


def test_a_negative_binomial_s_size_runs_to_infinity_on_counts_that_vary_little():
    y = np.random.default_rng(0).binomial(20, 0.3, len(TIMES))
    study = regression("m", {"kind": "negative-binomial", "size": "k"}, noise=0, m=3.0, k=5.0)
    fit = fitted(study, y, positive=["m", "k"], filter="particle:particles=32")
    assert fit.warnings == ["k lies on its boundary: the likelihood is as high at infinity. It has no standard error"]
    assert fit.log_likelihood == pytest.approx(stats.poisson.logpmf(y, y.mean()).sum(), abs=1e-3)
    assert fit.parameters.se[0] == pytest.approx(np.sqrt(y.mean() / len(y)), rel=1e-2)
