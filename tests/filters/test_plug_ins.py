"""A plug-in gives the numbers that its methods give on plain arrays, at any size; or says what to write instead."""

import numpy as np
import pandas as pd
import pytest

import mcfilter
from mcfilter.engine.replay import Replay
from mcfilter.engine.timeline import timeline_of
from mcfilter.kernels.problem import Task
from mcfilter.maths import condition_linear
from mcfilter.study.case import Outset
from mcfilter.study.plan import expand, outline
from tests.helpers import oscillator, path_array, ring

SAMPLES = [0.1, -0.5, 0.3]
ROWS = pd.DataFrame({"time": [0.0, 1.0, 2.0], "y1": SAMPLES})
FACTOR = np.ones(1)


class Kalman(mcfilter.Filter):
    def predict(self, system, belief):
        return system.propagate(belief)

    def update(self, system, belief, sample):
        return condition_linear(belief, sample, system.linearized_observation(belief.mean))


def filtered(plug_in, size=1, **options):
    model = {"states": [f"x[{size}]"], "transition": ["x[i]"], "noise": [1.0]}
    model |= {"observation": ["x[0]"], "observation_noise": [1.0]}
    mcfilter.register_filter("mine", plug_in)
    study = mcfilter.Study(model=model, initial={"mean": [0.0], "variances": [1.0]}, filters=["mine"])
    return mcfilter.filter_recording(study, ROWS, **options)


def last(plug_in, size=1):
    return filtered(plug_in, size).query("state == 'x0'")[["estimate", "variance"]].iloc[-1].tolist()


def by_hand(factor=1.0, added=0.0):
    mean, variance = 0.0, 1.0
    for at, sample in enumerate(SAMPLES):
        variance = (variance + 1) * factor + added if at else variance
        mean, variance = mean + variance / (variance + 1) * (sample - mean), variance / (variance + 1)
    return pytest.approx([mean, variance])


def test_a_changed_global_is_seen():
    class Inflated(Kalman):
        def predict(self, system, belief):
            mean, covariance = system.propagate(belief)
            return mcfilter.Gaussian(mean, covariance * FACTOR[0])

    for FACTOR[0] in (3.0, 1.0):
        assert last(Inflated) == by_hand(factor=FACTOR[0])


@pytest.mark.parametrize("size", [3, 300])
def test_a_write_through_a_view(size):
    class Added(Kalman):
        def predict(self, system, belief):
            mean, covariance = system.propagate(belief)
            covariance[0][0] += 0.25
            covariance.T[:1][:, 0] += 0.25
            return mcfilter.Gaussian(mean, covariance)

    assert last(Added, size) == by_hand(added=0.5)


@pytest.mark.parametrize("size", [3, 300])
def test_ordinary_numpy(size):
    class Textbook(Kalman):
        def update(self, system, belief, sample):
            value, H = system.linearized_observation(belief.mean)[:2]
            root = np.linalg.cholesky(belief.covariance)
            information = np.linalg.inv(root @ root.T) + np.einsum("ki,kj->ij", H, np.linalg.solve(sample.noise, H))
            upper = np.linalg.qr(np.linalg.cholesky(information).T, mode="r")
            P = np.linalg.inv(upper.T @ upper)
            step = P @ H.T @ np.linalg.solve(sample.noise, sample.innovation(value))
            return mcfilter.Gaussian(belief.mean + np.where(np.sin(step) < 2, step, 0), P)

    assert last(Textbook, size) == by_hand()


@pytest.mark.parametrize("test", [lambda x: x == 1, lambda x: x != 0, lambda x: x > 0, lambda x: x in (1, 2), bool])
def test_a_branch_names_np_where(test):
    class Guarded(Kalman):
        def update(self, system, belief, sample):
            return super().update(system, belief, sample) if test(sample.present[0]) else belief

    with pytest.raises(mcfilter.InputError, match=r"np\.where"):
        filtered(Guarded)
    assert filtered(Guarded, uncompiled=True)[["estimate", "variance"]].iloc[-1].tolist() == by_hand()


def test_the_likelihood_is_that_of_the_update_which_is_kept():
    class Curious(Kalman):
        def update(self, system, belief, sample):
            kept = super().update(system, belief, sample)
            super().update(system, belief._replace(mean=belief.mean + 10), sample)
            return kept

    assert filtered(Curious).attrs["log_likelihood"]["mine"] == pytest.approx(-4.167, abs=1e-3)


def test_a_draw_from_numpy_is_refused():
    random = np.random.default_rng(1)

    class Noisy(Kalman):
        def predict(self, system, belief):
            return belief._replace(mean=belief.mean + random.normal())

    with pytest.raises(mcfilter.InputError, match=r"system\.normals"):
        filtered(Noisy)


def test_an_option_may_be_a_list():
    class Listed(Kalman):
        gains: list[float] = [1.0, 2.0]  # noqa: RUF012

    assert last(Listed) == by_hand()


def test_uncompiled_filters_give_the_compiled_numbers_and_may_print(capsys):
    class Talking(Kalman):
        def predict(self, system, belief):
            print(f"mean {belief.mean[0]:.3f}")
            return super().predict(system, belief)

    mcfilter.register_filter("talking", Talking)
    specs = ["talking", "ukf:smooth=true", "etkf:members=6", "enkf:members=6", "mixture:components=2"]
    study = ring(4, filters=specs, realizations=2, duration=0.2)
    plain = mcfilter.run(study, uncompiled=True)
    assert "mean 2.000" in capsys.readouterr().out
    specs[0] = "ekf"
    compiled = mcfilter.run(study, filters=specs)
    for ours, theirs in zip(plain.filters["filter"], specs, strict=True):
        np.testing.assert_allclose(
            path_array(plain, ours, "estimate"), path_array(compiled, theirs, "estimate"), atol=1e-9, equal_nan=False
        )


def test_a_likelihood_with_other_parameters_in_each_lane():
    study = oscillator(observations={"kind": "sampled", "interval": 0.1}, dt=0.05, duration=3.0, start=0.0)
    frame, stiffnesses = mcfilter.simulate_recording(study).iloc[:, :2], np.linspace(2, 6, 11).tolist()
    times, values = frame.time.to_numpy(), frame.iloc[:, 1:].to_numpy()
    cases = expand(outline(study, {"sweep.k": stiffnesses}), recording=Outset(0.1, 0.1, 0.1))
    timeline = timeline_of(cases[0], times, values, None)
    singles = [Replay(case, "ekf", timeline, Task.LIKELIHOOD) for case in cases]
    together = Replay(cases[0], "ekf", timeline, Task.LIKELIHOODS).log_likelihoods(
        np.stack([own.rows for own in singles])
    )
    due = [
        mcfilter.filter_recording(study, frame, overrides={"parameters.k": k}).attrs["log_likelihood"]["ekf"]
        for k in stiffnesses
    ]
    np.testing.assert_allclose([together, [own.log_likelihood() for own in singles]], [due, due], rtol=1e-10)
    singles[0].rows[:] = singles[-1].rows
    assert singles[0].log_likelihood() == pytest.approx(due[-1])
