import numpy as np
import pandas as pd
import pytest

import mcfilter
from mcfilter.blocks.reshaping import Components, reshaped
from mcfilter.compiler.direct import Vectorized
from tests.helpers import estimates, oscillator, path_array, scalar, swing


def moments(weights, means, covariances):
    mean = np.einsum("lk,lki->li", weights, means)
    return (
        weights.sum(1),
        mean,
        np.einsum("lk,lkij->lij", weights, covariances + means[..., None] * means[..., None, :]),
    )


def test_reshaping_keeps_the_weight_mean_and_covariance():
    random = np.random.default_rng(1)
    roots, means = random.normal(size=(50, 5, 2, 2)), random.normal(size=(50, 5, 2))
    roots[:, 1], means[:, 1] = roots[:, 0] * 1.01, means[:, 0] + 0.01  # a pair that is cheap to merge
    before = random.dirichlet(np.ones(5), 50), means, roots @ roots.swapaxes(2, 3)
    shapes = (part.shape[1:] for part in before)
    after = Vectorized(lambda _, *parts: reshaped(Components(*parts), [], np.ones(2))[1], *shapes)(*before)
    assert (after[0] != before[0]).any(axis=1).mean() > 0.9
    for ours, theirs in zip(moments(*after), moments(*before), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-12)


def test_exact_expectations_equal_quadrature_however_wide_the_belief():
    model = {"drift": None, "transition": ["x*sin(2*x + 1) + exp(-x/3)*cos(x)"], "noise": ["cos(x)"]}
    study = scalar("0", None, 0.4, 3.0, observation="sin(x)^2 + x", filters=["ghkf:points=100"], start=0.0)
    study._keys["model"] = {key: own for key, own in (study._keys["model"] | model).items() if own}
    frame = pd.DataFrame({"time": [1.0, 2.0], "y1": [0.7, 1.5]})
    theirs, ours = (
        mcfilter.filter_recording(study, frame, filters=own) for own in (None, ["carleman-gaussian:exact=true"])
    )
    np.testing.assert_allclose(estimates(ours), estimates(theirs), rtol=1e-7)


def test_where_the_rotor_slips_the_mixture_has_a_fraction_of_the_ekfs_error():
    study = swing(parameters={"Pm": 4.0, "phi": 0.1}, filters=["ekf", "mixture", "mixture:of=ukf"], realizations=512)
    rows = mcfilter.run(study, step_check=False).ranking.query("state == 'delta' and filter != 'ekf'")
    assert (rows.mse_ratio_high < 1 / 3).all()
    assert rows.coverage95.between(0.93, 0.99).all()


def test_the_scout_regains_a_truth_that_jumped_out_of_every_component():
    model = {"states": ["x"], "transition": ["x"], "noise": [1e-4]}
    study = mcfilter.Study(
        model=model | {"observation": ["x + 0.1*sin(x)"], "observation_noise": [1.0]},
        initial={"mean": [0.0], "variances": [0.01]},
        events=[{"time": 10.0, "add": {"x": 3.0}, "known": False}],
        filters=["ekf", "mixture"],
        duration=100.0,
    )
    last = mcfilter.run(study, realizations=64, step_check=False).timeseries.query("time == 100").set_index("filter")
    # The plain mean of the 90 samples since the jump would be off by about 0.1.
    assert last.mae["mixture"] < 0.2 and last.mae["ekf"] > 1


def test_the_reference_and_the_mixture_reach_benes_closed_form():
    specs, count = ["ekf", "mixture", "gaussian-particle:particles=250", "gaussian-particle:particles=4000"], 24
    specs.append("mixture:components=8")
    keys = {"observations": {"kind": "sampled", "interval": 0.5}, "duration": 3.0, "dt": 0.01, "record_interval": 0.5}
    study = scalar("tanh(x)", "1", 0.0, 0.0, filters=specs, keep_paths=count, step_check=False, **keys)
    results, (mean, variance), optimal = mcfilter.run(study, realizations=count), (np.zeros(count), 0.0), []
    for sample in np.array([mcfilter.simulate_recording(study, realization=at).x[1:] for at in range(count)]).T:
        gain = (variance + 0.5) / (variance + 1.5)
        mean, variance = mean + gain * (sample - mean), gain
        optimal.append(mean + variance * np.tanh(mean))
    gaps = [np.sqrt(np.mean((path_array(results, spec, "estimate")[:, 1:, 0].T - optimal) ** 2)) for spec in specs]
    assert gaps[4] < gaps[0] / 3
    assert gaps[1] < gaps[0] / 2  # each further split thins the tails, which here costs more than it gains
    assert gaps[3] < min(0.025, gaps[2] / 2)


def test_with_a_sharp_sensor_gaussian_particles_are_nearer_the_kalman_filter_than_plain_ones():
    specs = ["ekf", "particle:particles=200", "gaussian-particle:particles=200"]
    study = oscillator(filters=specs, observations={"kind": "sampled", "interval": 0.2}, duration=3.0, dt=0.02)
    ratios = mcfilter.run(study, realizations=128, overrides={"parameters.R": 1e-6}).comparisons
    plain, gaussian = ratios.query("metric == 'mse' and state == 'v'").ratio
    assert gaussian == pytest.approx(1, abs=0.05)
    assert plain > 1.2


def test_halving_the_step_leaves_the_mixtures_hedge_against_a_slip_as_it_was():
    study = swing(parameters={"Pm": 3.0}, filters=["mixture"], realizations=32, step_check=False)
    whole, half = (mcfilter.run(study, overrides=own).summary for own in ({"noise_substeps": 2}, {"dt": 0.0025}))
    np.testing.assert_allclose(whole.mae, half.mae, rtol=0.05)
