import numpy as np
import pytest

import mcfilter
from tests.helpers import oscillator, path_array, scalar, slope


def test_benes_particle_converges_to_the_closed_form_and_the_ekf_does_not():
    sizes, count, dt = [100, 400, 1600, 6400], 40, 0.005
    specs = [f"particle:particles={size}" for size in sizes]
    study = scalar("tanh(x)", "1", 0.0, 0.0, duration=2.0, dt=dt, record_interval=dt, keep_paths=count)
    results = mcfilter.run(study, realizations=count, filters=["ekf", *specs])
    samples = np.array([mcfilter.simulate_recording(study, realization=index).x[1:] for index in range(count)])
    # The posterior is cosh(x) N(x; m, P), where m and P are the Kalman filter's for a plain Brownian motion.
    mean, variance, optimal = np.zeros(count), 0.0, []
    for sample in samples.T:
        gain = variance / (variance + 1 / dt)
        mean, variance = mean + gain * (sample - mean), (1 - gain) * variance + dt
        optimal.append(mean + variance * np.tanh(mean))

    def gap(spec):
        return np.sqrt(np.mean((path_array(results, spec, "estimate")[:, 1:, 0].T - optimal) ** 2))

    gaps = [gap(spec) for spec in specs]
    assert slope(sizes, gaps) == pytest.approx(-0.5, abs=0.12)
    assert gap("ekf") > 4 * gaps[-1]


def test_weights_survive_a_very_sharp_likelihood():
    study = scalar("-x", "1", 0.0, 1.0, noise=1e-14, observations={"kind": "sampled", "interval": 0.01}, dt=0.01)
    summary = mcfilter.run(study, realizations=32, filters=["particle"], overrides={"duration": 1.0}).summary
    assert summary.diverged.item() == 0
    assert summary.mae.item() < 0.01


def test_jitter_keeps_a_cloud_with_no_process_noise_alive():
    specs = ["ekf", "particle:particles=100", "particle:particles=100,jitter=0.5"]
    study = scalar("0", None, 0.0, 1.0, noise=1e-4, duration=2.0, dt=0.01, filters=specs)
    results = mcfilter.run(study, realizations=100, overrides={"keep_paths": 100})
    exact, plain, jittered = (np.median(path_array(results, spec, "variance")[:, -1]) for spec in specs)
    assert plain < exact / 10
    assert jittered == pytest.approx(exact, rel=0.2)


def test_log_likelihood_approaches_the_kalman_filters():
    study = oscillator(observations={"kind": "sampled", "interval": 0.1}, duration=3.0)
    specs = ["ekf", "particle:particles=20000", "enkf:members=20000"]
    found = mcfilter.filter_recording(
        study, mcfilter.simulate_recording(study), time="time", columns=["x"], filters=specs
    )
    exact, *others = found.attrs["log_likelihood"].values()
    np.testing.assert_allclose(others, exact, atol=0.15)


def test_inflation_widens_the_ensemble():
    study = oscillator(observations={"kind": "sampled", "interval": 0.1}, duration=0.1, dt=0.1)
    results = mcfilter.run(study, realizations=200, filters=["enkf", "enkf:inflation=1.5"])
    plain, inflated = results.summary.mean_variance.to_numpy().reshape(2, 2)
    np.testing.assert_allclose(inflated / plain, 1.5**2, rtol=0.05)
