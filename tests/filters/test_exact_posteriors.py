"""Rare pairs of a filter and a sensor, against posteriors that are found by other means."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import least_squares

import mcfilter
from tests.helpers import estimates, path_array, scalar

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize("kind", ["continuous", "sampled"])
def test_an_iterated_smoother_reaches_the_most_probable_path(kind):
    """It is the Gauss-Newton method (Bell, 1994). A continuous sensor is read at the start of its step."""
    spec = "ekf:smooth=true,iterations=25"
    dt = 0.25
    is_continuous = kind == "continuous"
    observations = {"kind": kind} if is_continuous else {"kind": kind, "interval": dt}
    keys = {"dt": dt, "duration": 2.0, "record_interval": dt, "scheme": "euler", "step_check": False}
    study = scalar("-sin(x)", "0.6", 1.0, 0.2, "x + x^3/3", 0.05, observations=observations, filters=[spec], **keys)
    frame = mcfilter.simulate_recording(study)
    samples = frame.iloc[1:, 1].to_numpy()

    def residuals(path):
        seen = path[:-1] if is_continuous else path[1:]
        of_prior = (path[:1] - 1.0) / np.sqrt(0.2)
        of_steps = (np.diff(path) + dt * np.sin(path[:-1])) / (0.6 * np.sqrt(dt))
        of_samples = (samples - seen - seen**3 / 3) / np.sqrt(0.05 / dt if is_continuous else 0.05)
        return np.concatenate([of_prior, of_steps, of_samples])

    best = least_squares(residuals, np.ones(len(frame)), jac="cs", xtol=1e-14, ftol=1e-14, gtol=1e-14)
    due = [best.x, np.linalg.inv(best.jac.T @ best.jac).diagonal()]
    results = mcfilter.run(study, realizations=1)
    in_a_study = [path_array(results, spec, name)[0, :, 0] for name in ("estimate", "variance")]
    np.testing.assert_allclose(in_a_study, due, atol=1e-6)
    np.testing.assert_allclose(estimates(mcfilter.filter_recording(study, frame))[:, 0], due, atol=1e-6)


@pytest.mark.parametrize("name", ["particle", "gaussian-particle"])
def test_particles_learn_a_state_from_the_size_of_a_sensors_noise(name):
    """Stochastic volatility with a known jump, against Bayes' rule on a grid."""
    model = {"states": ["x"], "transition": ["0.9*x"], "noise": [0.5]}
    study = mcfilter.Study(
        model=model | {"observation": ["0*x"], "observation_noise": ["exp(x)"]},
        initial={"mean": [0.0], "variances": [1.0]},
        events=[{"time": 3.0, "add": {"x": -1.0}}],
        filters=[f"{name}:particles=40000"],
        start=0.0,
    )
    samples = [2.5, -3.0, 0.4, 0.1, -1.5]
    grid = np.linspace(-8, 8, 401)
    probabilities = stats.norm.pdf(grid) * (grid[1] - grid[0])
    due = []
    log_likelihood = 0.0
    for time, sample in enumerate(samples, 1):
        moves = stats.norm.pdf(grid[:, None], 0.9 * grid - (time == 3), 0.5) * (grid[1] - grid[0])
        joint = moves @ probabilities * stats.norm.pdf(sample, 0, np.exp(grid / 2))
        log_likelihood += np.log(joint.sum())
        probabilities = joint / joint.sum()
        due.append([probabilities @ grid, probabilities @ grid**2 - (probabilities @ grid) ** 2])
    found = mcfilter.filter_recording(study, pd.DataFrame({"time": np.arange(1.0, 6), "y1": samples}))
    np.testing.assert_allclose(estimates(found)[:, 0].T, due, atol=0.04)
    assert list(found.attrs["log_likelihood"].values()) == [pytest.approx(log_likelihood, abs=0.06)]


@pytest.mark.parametrize(
    ("spec", "tolerance"),
    [
        ("ekf", 1e-9),
        ("ekf:smooth=true,iterations=2", 1e-9),
        ("imm", 1e-9),
        ("mixture:components=2,of=ukf", 1e-9),
        ("enkf:members=10000", 0.04),
        ("particle:particles=40000", 0.03),
        ("gaussian-particle:particles=20000", 0.03),
    ],
)
def test_uneven_rows_of_a_continuous_sensor_are_means_over_their_steps(spec, tolerance):
    """A random walk with a jump inside one row, and another row empty, against Gaussian conditioning."""
    dt = 0.25
    ends = np.array([0, 3, 4, 9, 11, 15])
    samples = np.array([np.nan, 0.4, -0.3, 1.2, np.nan, 2.0])
    keys = {"dt": dt, "scheme": "euler", "step_check": False, "events": [{"time": 6 * dt, "add": {"x": 1.0}}]}
    study = scalar("0", "0.7", 0.0, 1.0, noise=0.5, filters=[spec], **keys)
    steps = np.arange(ends[-1] + 1)
    mean = 1.0 * (steps >= 6)
    prior = 1 + 0.7**2 * dt * np.minimum.outer(steps, steps)
    due = []
    for row, end in enumerate(ends):
        seen = np.flatnonzero(~np.isnan(samples[: None if "smooth" in spec else row + 1]))
        counts = ends[seen] - ends[seen - 1]
        H = ((ends[seen - 1, None] <= steps) & (steps < ends[seen, None])) / counts[:, None]
        gain = np.linalg.solve(H @ prior @ H.T + np.diag(0.5 / (counts * dt)), H @ prior[end])
        due.append([mean[end] + gain @ (samples[seen] - H @ mean), prior[end, end] - gain @ H @ prior[end]])
    found = mcfilter.filter_recording(study, pd.DataFrame({"time": dt * ends, "x": samples}), exact_times=True)
    np.testing.assert_allclose(estimates(found)[:, 0].T, due, atol=tolerance)


def test_a_gaussian_filter_takes_each_sensor_with_the_variance_of_its_distribution():
    sensors = [
        ({"kind": "student", "dof": 5.0}, stats.t(5, 4, np.sqrt(0.7)).var()),
        ({"kind": "student", "dof": 1.5}, 0.7),  # it has no variance, so its stated scale stands in
        ({"kind": "laplace"}, stats.laplace(4, np.sqrt(0.7)).var()),
        ({"kind": "poisson"}, stats.poisson(4).var()),
        ({"kind": "negative-binomial", "size": 3.0}, stats.nbinom(3, 3 / 7).var()),
        ({"kind": "binomial", "trials": 10}, stats.binom(10, 0.4).var()),
    ]
    tables, variances = zip(*sensors, strict=True)
    model = {"states": ["x"], "transition": ["x"], "observation": ["x"] * 6, "observation_noise": [0.7] * 3 + [0] * 3}
    study = mcfilter.Study(model=model | {"sensor": list(tables)}, initial={"mean": [4.0], "variances": [0.0]})
    running = mcfilter.online(study, "ekf")
    samples = [3.0, 6.0, 1.0, 7.0, 0.0, 5.0]
    running.step(0.0, samples)
    assert running.log_likelihood == pytest.approx(stats.norm.logpdf(samples, 4, np.sqrt(variances)).sum())
