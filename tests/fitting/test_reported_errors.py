"""A fit's intervals, profiles, Monte Carlo errors and checks, on likelihoods that have them in closed form."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mcfilter
from mcfilter.fitting import resampling
from mcfilter.fitting.climbing import LocalMaximum
from mcfilter.fitting.differences import rounding_noise
from mcfilter.fitting.objective import Objective
from mcfilter.fitting.rough import RERUNS, survey
from mcfilter.fitting.sampling import sampling_of
from mcfilter.fitting.shifts import largest_shift
from mcfilter.fitting.surface import believing
from mcfilter.fitting.uncertainty import uncertainty

pytestmark = [pytest.mark.xdist_group("reported errors"), pytest.mark.filterwarnings("ignore::UserWarning")]
SAMPLES = np.random.default_rng(0).normal(3.0, 2.0, 40)
FRAME = pd.DataFrame({"time": np.arange(40.0), "y1": SAMPLES})
INFORMATION = np.array([[4.0, 30.0, 0.1], [30.0, 900.0, -2.0], [0.1, -2.0, 0.25]])


def independent(noise=0.0, **keys):
    """Each sample is N(m, noise^2 + R)."""
    model = {"states": ["x"], "transition": ["0*x"], "noise": [noise]}
    return mcfilter.Study(
        model=model | {"observation": ["x + m"], "observation_noise": ["R"]},
        initial={"mean": [0.0], "variances": [noise**2]},
        parameters={"m": 1.0, "R": 2.0},
        **keys,
    )


def closed_form(samples):
    """The columns of `Fit.parameters`, for m and R. The interval of R is symmetric in its logarithm."""
    count = len(samples)
    mean = samples.mean()
    variance = samples.var()
    of_mean = stats.norm.interval(0.95, mean, np.sqrt(variance / count))
    of_variance = np.exp(stats.norm.interval(0.95, np.log(variance), np.sqrt(2 / count)))
    return np.array(
        [[mean, np.sqrt(variance / count), *of_mean], [variance, variance * np.sqrt(2 / count), *of_variance]]
    )


@pytest.fixture(scope="module")
def normal():
    return mcfilter.fit(independent(), FRAME, free="m", positive="R")


def test_the_intervals_of_a_mean_and_a_variance(normal):
    np.testing.assert_allclose(normal.parameters[["estimate", "se", "low", "high"]], closed_form(SAMPLES), rtol=1e-4)


def test_each_profile_has_the_other_at_its_best_over_three_standard_errors(normal):
    means, variances = (normal.profiles.query(f"parameter == '{name}'") for name in "mR")
    best_variances = ((SAMPLES[:, None] - means.value.to_numpy()) ** 2).mean(axis=0)
    of_means = stats.norm.logpdf(SAMPLES[:, None], means.value, np.sqrt(best_variances)).sum(axis=0)
    of_variances = stats.norm.logpdf(SAMPLES[:, None], SAMPLES.mean(), np.sqrt(variances.value)).sum(axis=0)
    np.testing.assert_allclose([means.log_likelihood, variances.log_likelihood], [of_means, of_variances], atol=1e-5)
    reach = np.linspace(-3, 3, len(means))
    np.testing.assert_allclose(means.value, SAMPLES.mean() + reach * SAMPLES.std() / np.sqrt(40), rtol=1e-4)
    np.testing.assert_allclose(variances.value, SAMPLES.var() * np.exp(reach * np.sqrt(2 / 40)), rtol=1e-4)


def test_a_check_sums_up_the_fits_of_the_recordings_that_were_not_lost(normal, monkeypatch):
    recordings = np.random.default_rng(1).normal(np.linspace(2, 4, 9)[:, None], 2.0, (9, 40))
    waiting = [*recordings, None, None]

    def samples(self, purpose):
        if (recording := waiting.pop()) is None:
            raise ValueError("the path is lost")
        return recording[:, None]

    monkeypatch.setattr(resampling.Resampler, "samples", samples)
    table = normal.check(11)
    found, errors, lows, highs = np.transpose([closed_form(each) for each in recordings], (2, 0, 1))
    truth = closed_form(SAMPLES)[:, 0]
    is_covered = (lows < truth) & (truth < highs)
    assert (lows > truth).any() and (highs < truth).any()
    due = {
        "truth": truth,
        "bias": found.mean(axis=0) - truth,
        "bias_se": stats.sem(found),
        "sd": found.std(axis=0, ddof=1),
        "mean_se": errors.mean(axis=0),
        "coverage": is_covered.mean(axis=0),
        "coverage_se": stats.sem(is_covered, ddof=0),
        "failed": 2,
    }
    for name, values in due.items():
        np.testing.assert_allclose(table[name], values, atol=5e-4, err_msg=name)


def test_a_shift_of_the_estimates_is_measured_in_standard_errors(normal):
    maximum = normal._maximum
    moved = mcfilter.likelihood(independent(), FRAME.assign(y1=SAMPLES + 0.05), ["m", "R"])
    shift = largest_shift(maximum, Objective(moved, maximum.objective.is_positive), 0.1)
    assert shift == pytest.approx((0, 0.05 / closed_form(SAMPLES)[0, 1]), rel=1e-3)


def test_an_ensembles_monte_carlo_errors_are_the_scatter_over_its_seeds():
    spec = "enkf:members=12"
    found = mcfilter.fit(independent(1.0, seed=0), FRAME, positive="m", filter=spec, starts=1)
    [estimate] = found.parameters.estimate
    heights = []
    peaks = []
    for seed in range(RERUNS):
        function = mcfilter.likelihood(independent(1.0, seed=seed), FRAME, ["m"], spec)
        heights.append(function([estimate]))
        curvature, slope, _ = np.polyfit([2, 3, 4], function([[2.0], [3.0], [4.0]]), 2)  # it is quadratic in m
        peaks.append(-slope / (2 * curvature))
    assert found.log_likelihood_se == pytest.approx(np.std(heights, ddof=1))
    assert found.parameters.mc_se[0] == pytest.approx(estimate * np.std(np.log(peaks), ddof=1), rel=5e-3)


def test_a_particle_profile_follows_the_ridge_and_is_a_median_over_seeds():
    spec = "particle:particles=100"
    found = mcfilter.fit(independent(1.0, seed=0), FRAME, free="m", positive="R", filter=spec, starts=1)
    rows = found.profiles.query("parameter == 'm'")
    [mean, variance] = found.parameters.estimate
    covariance = found._maximum.uncertainty.covariance
    points = np.column_stack([rows.value, variance * np.exp((rows.value - mean) * covariance[0, 1] / covariance[0, 0])])
    functions = [mcfilter.likelihood(independent(1.0, seed=seed), FRAME, ["m", "R"], spec) for seed in range(RERUNS)]
    np.testing.assert_allclose(rows.log_likelihood, np.median([function(points) for function in functions], axis=0))
    heights = [function([mean, variance]) for function in functions]
    assert found.log_likelihood_se == pytest.approx(np.std(heights, ddof=1))


def test_a_survey_averages_the_peaks_of_its_reruns_and_gives_their_standard_error():
    deviations = np.sqrt(np.linalg.inv(INFORMATION).diagonal())
    peaks = 5 + 0.1 * deviations * np.random.default_rng(0).normal(size=(RERUNS, 3))
    reruns = [0]

    def log_likelihoods(points):
        offsets = points - peaks[reruns[-1]]
        return -0.5 * np.einsum("bi,ij,bj->b", offsets, INFORMATION, offsets)

    near = LocalMaximum(5 + deviations, 0.0, np.diag(INFORMATION.diagonal()), True)
    found, errors = survey(log_likelihoods, near, np.zeros(3, bool), reruns.append)
    np.testing.assert_allclose(found.point, peaks.mean(axis=0))
    np.testing.assert_allclose(found.information, INFORMATION)
    np.testing.assert_allclose(errors, stats.sem(peaks))
    assert found.is_converged and reruns[-1] == 0


def test_a_parameter_on_its_boundary_is_held_fixed_in_the_covariance_of_the_others():
    objective = SimpleNamespace(names=np.array(["a", "b", "c"]), is_positive=np.ones(3, bool))
    covariance = uncertainty(objective, INFORMATION, np.array([0, -1, 0])).covariance
    np.testing.assert_allclose(covariance[::2, ::2], np.linalg.inv(INFORMATION[::2, ::2]))
    assert np.isnan(covariance[1]).all()


def test_the_rounding_noise_is_the_deviation_of_what_is_not_smooth():
    random = np.random.default_rng(0)

    def noisy(points):
        return 50 * points[:, 0] ** 3 + random.normal(0, 0.01, len(points))

    squares = [rounding_noise(noisy, np.ones(1), np.ones(1)) ** 2 for _ in range(1000)]
    assert np.mean(squares) == pytest.approx(0.01**2, rel=0.12)


@pytest.mark.parametrize(
    ("table", "distribution"),
    [
        ({"kind": "gaussian"}, stats.norm(4, 0.5)),
        ({"kind": "student", "dof": 3.0}, stats.t(3, 4, 0.5)),
        ({"kind": "laplace"}, stats.laplace(4, 0.5)),
        ({"kind": "poisson"}, stats.poisson(4)),
        ({"kind": "negative-binomial", "size": 3.0}, stats.nbinom(3, 3 / 7)),
        ({"kind": "binomial", "trials": 10.0}, stats.binom(10, 0.4)),
    ],
)
def test_a_check_draws_each_sensor_from_its_own_distribution(table, distribution):
    kind, shape = [*table.values(), 1.0][:2]
    parts = np.outer([4.0, shape, 0.25], np.ones(20_000))
    drawn = resampling._drawn(np.random.default_rng(0), kind, *parts)
    points = distribution.ppf([0.02, 0.2, 0.5, 0.8, 0.98])
    np.testing.assert_allclose((drawn[:, None] <= points).mean(axis=0), distribution.cdf(points), atol=0.012)


def test_a_check_draws_correlated_sensors_at_the_fitted_values():
    R = np.array([[1.0, 1.2], [1.2, 4.0]])
    model = {"states": ["x"], "transition": ["0*x"], "noise": ["s"], "observation": ["x", "-x"]}
    study = mcfilter.Study(
        model=model | {"observation_noise": R.tolist()},
        initial={"mean": [0.0], "variances": [1.0]},
        parameters={"s": 9.0},
    )
    frame = pd.DataFrame({"time": np.arange(20_000.0), "y1": 0.0, "y2": 0.0})
    function = mcfilter.likelihood(study, frame, ["s"], columns=["y1", "y2"])
    resampler = resampling.Resampler(function._terms[0], believing(function._cases[0], {"s": 0.5}))
    drawn = resampler.samples("one")
    np.testing.assert_allclose(np.cov(drawn.T), R + 0.25 * np.array([[1, -1], [-1, 1]]), rtol=0.07)
    assert abs(np.corrcoef(drawn[:, 0], resampler.samples("another")[:, 0])[0, 1]) < 0.03


def test_the_rate_and_the_losses_of_a_sensor_come_from_its_gaps():
    first = 0.5 * np.delete(np.arange(11), [2, 5, 6])
    second = 100 + 0.5 * np.delete(np.arange(11), [4])
    assert sampling_of([first, second]) == (0.5, 0.2, True)
    assert sampling_of([np.cumsum([0, 1.0, 1.5, 2.6, 1.4, 7.0])]) == (1.5, 0.0, False)
    assert sampling_of([np.array([0.0, 1.05, 2.0, 3.05, 4.0, 5.05])]) == (1.01, 0.0, True)


def test_a_fitted_study_loses_an_indexed_sensors_rows_and_its_single_cells():
    model = {"states": ["x[2]"], "transition": ["0.5*x[i]"], "noise": ["s"]}
    study = mcfilter.Study(
        model=model | {"observation": [{"each": "x[i]", "count": 2}, "x[0] + x[1]"], "observation_noise": [1.0, 1.0]},
        initial={"mean": [0.0], "variances": [1.0]},
        parameters={"s": 1.0},
    )
    values = np.random.default_rng(0).normal(0, 2, (41, 2))
    values[[5, 10, 15, 20, 25, 30, 35, 38]] = np.nan
    values[[1, 2, 3, 4, 6, 7, 8, 9, 11, 12, 13], 0] = np.nan
    frame = pd.DataFrame({"time": 10 + 3 * np.arange(41.0), "a": values[:, 0], "b": values[:, 1], "c": 1.0})
    keys = mcfilter.fit(study, frame, positive="s", starts=1, columns=["a", "b", "c"]).study._keys
    assert keys["observations"]["interval"] == 3
    assert keys["observations"]["missing"] == pytest.approx([1 - (32 / 40) * (55 / 66), 0], abs=1e-3)
    assert keys["duration"] == 120


def test_a_fitted_study_keeps_the_losses_of_a_lone_sensor():
    frame = FRAME.assign(y1=FRAME.y1.mask(FRAME.time.isin([5, 15])))
    keys = mcfilter.fit(independent(), frame, free="m", positive="R", starts=1).study._keys
    assert keys["observations"]["missing"] == pytest.approx(2 / 39, abs=1e-3)
