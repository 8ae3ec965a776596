"""Each kind of sensor's density, against SciPy, and against 150-digit arithmetic where doubles would cancel."""

import math
from functools import cache

import mpmath
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mcfilter
from mcfilter.blocks.densities import LOG_DENSITIES
from mcfilter.kernels.programs import vectorized

SCIPY = {
    "gaussian": lambda y, h, _, R: stats.norm.logpdf(y, h, np.sqrt(R)),
    "student": lambda y, h, dof, R: stats.t.logpdf(y, dof, h, np.sqrt(R)),
    "laplace": lambda y, h, _, R: stats.laplace.logpdf(y, h, np.sqrt(R)),
    "poisson": lambda y, h, *_: stats.poisson.logpmf(y, h),
    "negative-binomial": lambda y, h, size, _: stats.nbinom.logpmf(y, size, size / (size + h)),
    "binomial": lambda y, h, trials, _: stats.binom.logpmf(y, trials, h / trials),
}


@cache
def compiled(kind):
    return vectorized(lambda _, *values: [LOG_DENSITIES[kind](*values)], (), (), (), ())


def log_density(kind, *values):
    [found] = compiled(kind)(*np.broadcast_arrays(*np.atleast_1d(*(np.array(each, float) for each in values))))
    return found


@pytest.mark.parametrize("kind", LOG_DENSITIES)
def test_a_density_equals_scipys(kind):
    shapes = [12.0, 40.0] if kind == "binomial" else [0.3, 1.0, 7.5, 8.0, 16.0, 40.0]
    grid = np.meshgrid([0.0, 1.0, 2.0, 7.0, 8.0, 12.0, 30.0], [0.0, 0.05, 0.4, 7.0, 9.5, 12.0], shapes, [0.04, 3.0])
    values = [each.ravel() for each in grid]
    np.testing.assert_allclose(log_density(kind, *values), SCIPY[kind](*values), rtol=1e-12, atol=1e-12)


def exact(kind, *values):
    with mpmath.workdps(150):
        y, h, n, R = map(mpmath.mpf, values)
        log, gamma = mpmath.log, mpmath.loggamma
        if kind == "student":
            constant = gamma((n + 1) / 2) - gamma(n / 2) - log(n * mpmath.pi * R) / 2
            return float(constant - (n + 1) / 2 * log(1 + (y - h) ** 2 / (n * R)))
        if kind == "poisson":
            return float(y * log(h) - h - gamma(y + 1))
        if kind == "binomial":
            return float(gamma(n + 1) - gamma(y + 1) - gamma(n - y + 1) + y * log(h / n) + (n - y) * log(1 - h / n))
        return float(gamma(y + n) - gamma(n) - gamma(y + 1) + y * log(h / (h + n)) + n * log(n / (h + n)))


@pytest.mark.parametrize("kind", ["student", "poisson", "negative-binomial", "binomial"])
def test_nothing_cancels_at_huge_counts_or_shapes(kind):
    samples = [(2.0, 1e-9), (0.0, 2.5), (4.0, 2.5), (1e6 + 700, 1e6), (1e15 + 4e7, 1e15), (1e15, 3.0)]
    for shape in (2.0, 1e7, 1e13, 3e15, 1e30, 1e90):
        for y, h in samples:
            if kind != "binomial" or max(y, h) < shape:
                assert log_density(kind, y, h, shape, 2.0) == pytest.approx(
                    exact(kind, y, h, shape, 2.0), rel=1e-12, abs=1e-7 if y > 1e7 else 1e-11
                )


def test_an_infinite_shape_gives_the_limit():
    assert log_density("student", 3, 1, math.inf, 2) == pytest.approx(stats.norm.logpdf(3, 1, math.sqrt(2)))
    assert log_density("negative-binomial", 3, 1.5, math.inf, 2) == pytest.approx(stats.poisson.logpmf(3, 1.5))


def test_a_mean_out_of_its_range_has_no_density():
    for kind in ("poisson", "negative-binomial", "binomial"):
        assert np.isnan(log_density(kind, [0, 2, 0, 2], [-1, -1, -9, -9], 5, 1)).all()
    assert np.isnan(log_density("binomial", [2, 5], 6, 5, 1)).all()


def test_a_recording_of_a_known_state_has_each_sensors_density():
    keys = {"student": {"dof": 4.5}, "negative-binomial": {"size": 2.5}, "binomial": {"trials": 9}}
    model = {"states": ["x"], "transition": ["x"], "observation": [f"x + {at / 2}" for at in range(len(SCIPY))]}
    noise = [0.3, 2.0, 5.0, 0.0, 0.0, 0.0]
    model |= {"observation_noise": noise, "sensor": [{"kind": kind} | keys.get(kind, {}) for kind in SCIPY]}
    study = mcfilter.Study(model=model, initial={"mean": [2.0], "variances": [0.0]}, filters=["particle:particles=2"])
    samples = np.array([[1.0, 7.0, 0.0, 4.0, 11.0, 3.0], [2.5, np.nan, 3.0, 0.0, 1.0, np.nan]])
    frame = pd.DataFrame(samples, columns=[f"y{at + 1}" for at in range(len(SCIPY))]).assign(time=[0.0, 1.0])
    densities = [
        SCIPY[kind](samples[:, at], 2 + at / 2, *(keys.get(kind) or {"": 0}).values(), noise[at])
        for at, kind in enumerate(SCIPY)
    ]
    [found] = mcfilter.filter_recording(study, frame).attrs["log_likelihood"].values()
    assert found == pytest.approx(np.nansum(densities), rel=1e-12)


@pytest.mark.slow
def test_a_truth_draws_a_binomial_of_very_many_trials():
    model = {
        "states": ["x"],
        "transition": ["x"],
        "observation": ["x"],
        "sensor": [{"kind": "binomial", "trials": 1e15}],
    }
    study = mcfilter.Study(model=model, initial={"mean": [3.0], "variances": [0.0]}, duration=100.0)
    counts = mcfilter.simulate(study, realizations=64).observations[:, 1:].ravel()
    shares = [np.mean(counts == count) for count in range(9)]
    np.testing.assert_allclose(shares, stats.poisson.pmf(range(9), 3), atol=4 * math.sqrt(0.25 / counts.size))
