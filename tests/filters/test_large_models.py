import numpy as np
import pytest
from scipy import linalg

import mcfilter
from mcfilter.blocks.rotation import rotated
from mcfilter.compiler.direct import Vectorized
from mcfilter.filters.etkf import transformed
from mcfilter.filters.letkf import gaspari_cohn
from mcfilter.maths import condition_linear
from tests.helpers import assert_same_tables, estimates, path_array, ring

pytestmark = pytest.mark.xdist_group("large")


def lorenz(x):
    return (np.roll(x, -1, 0) - np.roll(x, 2, 0)) * np.roll(x, 1, 0) - x + 8


@pytest.mark.parametrize("size", [5, 19])
def test_ekf_equals_numpy_written_out_and_as_loops(size):
    study = ring(size, scheme="rk4", dt=0.05, filters=["ekf:inflation=4"])
    frame = mcfilter.simulate_recording(study)

    def step(x):
        first = lorenz(x)
        second = lorenz(x + 0.025 * first)
        third = lorenz(x + 0.025 * second)
        return x + (first + 2 * second + 2 * third + lorenz(x + 0.05 * third)) * 0.05 / 6

    mean, covariance = 2 + 3 * np.sin(np.arange(size)), 0.5 * np.eye(size)
    for sample in frame.to_numpy()[1:, 1:]:
        slope = step(mean[:, None] + 1e-20j * np.eye(size)).imag / 1e-20
        mean, covariance = step(mean), 4**0.05 * slope @ covariance @ slope.T + 0.09 * 0.05 * np.eye(size)
        gain = np.linalg.solve(covariance + np.eye(size), covariance)
        mean, covariance = mean + gain @ (sample - mean), covariance - gain @ covariance
    found = estimates(mcfilter.filter_recording(study, frame))[..., -1]
    np.testing.assert_allclose(found, [mean, covariance.diagonal()], rtol=1e-9)


def test_a_network_with_sums_equals_its_equations_written_out():
    size, random = 16, np.random.default_rng(1)
    coupling = random.uniform(0, 0.3, (size, size)) * (np.abs(np.subtract.outer(range(size), range(size))) == 1)
    indexed = {"states": [f"x[{size}]"], "drift": ["sum(j, K[i, j]*sin(x[j] - x[i]))"], "noise": [0.3]}
    written = {"states": [f"x{i}" for i in range(size)], "noise": [0.3] * size}
    written["drift"] = [
        " + ".join(f"{k}*sin(x{j} - x{i})" for j, k in enumerate(row) if k) for i, row in enumerate(coupling)
    ]

    def run(model, sensor, **keys):
        model = model | {"observation": [sensor], "observation_noise": [0.1]}
        initial = {"mean": np.sin(np.arange(size)), "variances": [0.2] * size}
        return mcfilter.run(ring(size, model=model, initial=initial, filters=["ekf", "ukf:smooth=true"], **keys)).paths

    ours, theirs = run(indexed, "x[3]", parameters={"K": coupling}), run(written, "x3", parameters={})
    np.testing.assert_allclose(ours.iloc[:, -3:], theirs.iloc[:, -3:], atol=1e-10)


@pytest.mark.parametrize(("members", "sensors"), [(6, 9), (20, 17), (20, 3)])
def test_the_ensemble_transform_equals_the_one_from_eigenvalues(members, sensors):
    random = np.random.default_rng(1)
    arrays = [random.normal(size=(3, *shape)) for shape in ((members, 18), (sensors, members), (sensors,))]
    ours = Vectorized(lambda _, *own: transformed(*own), *(each.shape[1:] for each in arrays))(*arrays)
    for shift, moved, anomalies, seen, innovation in zip(*ours, *arrays, strict=True):
        weights = np.linalg.inv(np.eye(members) + seen.T @ seen)
        np.testing.assert_allclose(shift, innovation @ seen @ weights @ anomalies, atol=1e-10)
        np.testing.assert_allclose(moved, linalg.sqrtm(weights) @ anomalies, atol=1e-10)


def test_a_rotation_keeps_the_mean_and_covariance_and_favours_no_direction():
    random = np.random.default_rng(1)
    anomalies = np.broadcast_to(np.eye(7) - 1 / 7, (4000, 7, 7))
    [turned] = Vectorized(lambda _, *own: [rotated(*own)], (7, 7), (7, 3))(anomalies, random.normal(size=(4000, 7, 3)))
    np.testing.assert_allclose(turned.sum(1), 0, atol=1e-12)
    np.testing.assert_allclose(turned.swapaxes(1, 2) @ turned, anomalies, atol=1e-12)
    assert np.abs(turned.mean(0)).max() < 4.5 * turned.std() / np.sqrt(4000)


def test_gaspari_and_cohns_weights():
    np.testing.assert_allclose(
        gaspari_cohn(np.array([0, 0.5, 1, 1.5, 2, 3])), [1, 263 / 384, 5 / 24, 19 / 1152, 0, 0], atol=1e-12
    )


def test_only_a_local_filter_follows_a_large_ring_with_few_members_and_threads_change_no_bit():
    specs = ["etkf:members=8,inflation=1.05", "letkf:members=8,inflation=1.05,radius=3,rotate=true", "enkf:members=8"]
    study = ring(150, filters=specs, duration=3.0, realizations=40, scoring={"after": 2.0, "at": "samples"})
    results = mcfilter.run(study, threads=1)
    assert (results.scores.rms_mean < 0.6).tolist() == [False, True, False]
    assert set(results.ranking.state) == {"", "x"}
    assert_same_tables(mcfilter.run(study, threads=3), results)


def test_a_plug_in_that_indexes_scalars_runs_on_a_large_model():
    class Indexing(mcfilter.Filter):
        def predict(self, system, belief):
            mean, covariance = system.propagate(belief)
            return mcfilter.Gaussian(np.array([mean[at] for at in range(len(mean))]), covariance)

        def update(self, system, belief, sample):
            return condition_linear(belief, sample, system.linearized_observation(belief.mean))

    mcfilter.register_filter("indexing", Indexing)
    results = mcfilter.run(ring(16, filters=["ekf", "indexing"]))
    np.testing.assert_allclose(*(path_array(results, spec, "estimate") for spec in ("ekf", "indexing")), atol=1e-10)


@pytest.mark.parametrize(
    ("size", "overrides", "cause"),
    [
        (401, {}, "401 states.*limit is 400.*can take it: enkf, etkf, letkf"),
        (10_001, {}, "10,001 states, and the limit is 10,000"),
        (10_000, {"filters": ["enkf:members=200000"]}, "GB of memory"),
        (8, {"model.drift": ["x[8]"]}, r"drift\[0\].*no index 8"),
        (8, {"model.drift": ["x[i/2]"]}, r"drift\[0\].*whole numbers"),
        (8, {"model.drift": ["F[i]"], "parameters.F": [1.0, 2.0]}, "F has 2 entries"),
        (8, {"initial.mean": [[1.0, 2.0]]}, r"initial\.mean.*list of 8"),
        (8, {"model.observation": ["x[0] + x[1]"], "filters": ["letkf"]}, "unclear where sensor 0"),
        (8, {"observations": {"kind": "continuous"}, "filters": ["etkf"]}, "sampled"),
    ],
)
def test_limits_and_bad_shapes_are_named(size, overrides, cause):
    with pytest.raises(mcfilter.InputError, match=cause):
        mcfilter.run(ring(size), overrides=overrides)


@pytest.mark.slow
def test_particles_take_a_covariance_that_is_too_large_to_write_out():
    assert mcfilter.run(ring(37, duration=0.1), filters=["particle:particles=16"]).summary.rmse.between(0, 3).all()
