"""A plug-in whose traits, attributes and results do not agree is refused before its machine code runs."""

from itertools import count

import numpy as np
import pandas as pd
import pytest

import mcfilter
from mcfilter import Gaussian, InputError, maths
from mcfilter.compiler.stage import Layout, Stage
from mcfilter.kernels.guards import Guarded
from mcfilter.kernels.problem import consecutive
from mcfilter.maths import Backward, Fit, Traits, Update, largest, total

ROWS = pd.DataFrame({"time": [0.0, 1.0, 2.0], "y1": [0.1, -0.5, 0.3], "y2": [0.2, np.nan, 0.1]})
CALLS = count(1)
ENTRY_POINTS = {
    "run": lambda study: mcfilter.run(study, realizations=2),
    "filter_recording": lambda study: mcfilter.filter_recording(study, ROWS),
    "fit": lambda study: mcfilter.fit(study, ROWS, ["a"], filter="mine"),
    "online": lambda study: mcfilter.online(study, "mine").step(0.0, [0.1, 0.2]),
}


class Masking(mcfilter.Filter):
    """It drops an absent sensor by zeroing its row of H."""

    def predict(self, system, belief):
        return system.propagate(belief)

    def update(self, system, belief, sample):
        seen = system.linearized_observation(belief.mean)
        H = seen.jacobian * sample.present[:, None]
        S = H @ belief.covariance @ H.T + sample.noise
        K = np.linalg.solve(S, H @ belief.covariance).T
        return Gaussian(belief.mean + K @ sample.innovation(seen.value), belief.covariance - K @ S @ K.T)


class Bootstrap(mcfilter.Filter):
    ensemble_size: int = 200

    def traits(self):
        return Traits(resamples=True)

    def prior(self, system, prior):
        return 1.0, 0.0, prior.mean + np.linalg.cholesky(prior.covariance) @ system.normals(len(prior.mean))

    def predict(self, system, belief):
        return belief[0], belief[1], system.move(belief[2], system.brownian_increments())

    def update(self, system, belief, sample):
        log_weight = belief[1] + system.log_density(belief[2], sample)
        log_weight = log_weight - largest(log_weight)
        return np.exp(log_weight), log_weight, belief[2]

    def after_resampling(self, system, belief):
        return 1.0, 0.0, belief[2]

    def estimate(self, system, belief):
        share = belief[0] / total(belief[0])
        mean = total(share * belief[2])
        return Gaussian(mean, total(share * np.outer(belief[2] - mean, belief[2] - mean)))


class Fickle(Masking):
    def traits(self):
        return Traits(members=next(CALLS))


def study_with(plug_in, observation_noise=(1.0, 1.0), **keys):
    mcfilter.register_filter("mine", plug_in)
    model = {"states": ["x"], "transition": ["a*x"], "noise": [1.0], "observation": ["x", "x"]}
    model["observation_noise"] = list(observation_noise)
    defaults = {"parameters": {"a": 0.9}, "initial": {"mean": [0.0], "variances": [1.0]}, "duration": 20.0}
    return mcfilter.Study(model=model, **defaults | {"filters": ["mine"]} | keys)


def variant(base, traits=None, **methods):
    if traits is not None:
        methods["traits"] = lambda self: Traits(**traits)
    return type("Variant", (base,), {"__module__": __name__, **methods})


def sized(size):
    return variant(Bootstrap, ensemble_size=size, __annotations__={"ensemble_size": float if size % 1 else int})


def smoother(start=None, predicted=None, gain=None):
    def predict_for_smoother(self, system, belief, about):
        parts = zip((start, predicted, gain), (belief, belief.mean, np.eye(1)), strict=True)
        return belief, Backward(*(right if wrong is None else wrong for wrong, right in parts))

    return variant(Masking, {"smoother_passes": 1}, predict_for_smoother=predict_for_smoother)


def fitted_by(fit):
    return variant(Masking, update=lambda self, system, belief, sample: Update(belief, fit))


def test_a_field_gives_the_number_of_particles():
    study = study_with(Bootstrap, filters=["ekf", "mine:ensemble_size=500"])
    kalman, particles = mcfilter.run(study, realizations=64).summary.itertuples()
    assert particles.rmse == pytest.approx(kalman.rmse, rel=0.02)
    assert particles.mean_variance == pytest.approx(kalman.mean_variance, rel=0.02)


def test_an_absent_sensor_keeps_no_correlation():
    study = study_with(Masking, observation_noise=[[1, 0.9], [0.9, 1]])
    mean, covariance = mcfilter.online(study, "mine").step(0.0, [2.0, np.nan])
    assert [mean.item(), covariance.item()] == pytest.approx([1.0, 0.5])


REFUSED_EVERYWHERE = {
    "needs particles": variant(Masking, {"resamples": True}),
    "ensemble_size` must be a whole number from 0 .* -5": sized(-5),
    "ensemble_size` must be a whole number from 0 .* 2.5": sized(2.5),
    "ensemble_size` must be a whole number from 0 .* 1000000": sized(10**30),
    "`members` must be a whole number": variant(Masking, {"members": -3}),
    "`smoother_passes` must be a whole number": variant(Masking, {"smoother_passes": -1}),
    "`is_robust` must be True or False": variant(Masking, {"is_robust": -1}),
    "has no smoother_passes": variant(Bootstrap, {"smoother_passes": 1}),
    "the same each time": Fickle,
    "must begin with its weight, its log": variant(Bootstrap, prior=lambda *_: (1.0, 0.0)),
    "must begin with its weight": variant(Bootstrap, prior=lambda *_: (np.ones(200), np.zeros(200), np.zeros(200))),
    "over particles, and it has none": variant(Masking, predict=lambda _, __, belief: Gaussian(*map(total, belief))),
    "give that attribute another name": variant(Bootstrap, prior=lambda _, system, __: system.member_normals(1)),
    "count given to system.normals": variant(Masking, prior=lambda _, system, __: system.normals(-100)),
    "needs predicted_sample": variant(Masking, {"is_robust": True}),
    "part of its `predicted_sample`": variant(
        Masking, {"is_robust": True}, predicted_sample=lambda *_: (np.zeros((9, 2)), np.ones(2))
    ),
    "shape that `prior` gives": variant(Masking, predict=lambda *_: Gaussian(np.zeros(50), np.eye(50))),
    r"\(2, 3\), and not \(3, 2\)": variant(
        Masking,
        prior=lambda *_: np.zeros((2, 3)),
        predict=lambda _, __, belief: belief.T,
        estimate=lambda *_: Gaussian(np.zeros(1), np.eye(1)),
    ),
    "a state of this model": variant(Masking, predict=lambda _, system, belief: system.observe(belief.mean[1:])),
    "solve_lower cannot take": variant(Masking, predict=lambda _, __, belief: maths.solve_lower(belief[1], np.ones(9))),
    "cholesky cannot take": variant(Masking, predict=lambda _, __, belief: maths.cholesky(belief[1] * np.ones(9))),
}


@pytest.mark.parametrize("message", REFUSED_EVERYWHERE)
def test_it_is_refused_at_every_entry_point(message):
    study = study_with(REFUSED_EVERYWHERE[message])
    for enter in ENTRY_POINTS.values():
        with pytest.raises(InputError, match=message):
            enter(study)


@pytest.mark.parametrize(
    ("message", "plug_in", "names"),
    [
        ("whose mean", variant(Masking, estimate=lambda *_: Gaussian(np.ones((1, 99)), np.eye(1))), "run online"),
        ("whose covariance", variant(Masking, estimate=lambda *_: Gaussian(np.ones(1), np.ones((1, 9)))), "run online"),
        ("innovations of its Fit", fitted_by(Fit(np.ones(99), 0.0)), "filter_recording fit online"),
        ("log-likelihood of its Fit", fitted_by(Fit(np.ones(2), np.ones(99))), "filter_recording fit online"),
        ("must be a pair", fitted_by(1.0), "filter_recording"),
        ("`gain`", smoother(gain=np.eye(9)), "run filter_recording"),
        ("`predicted`", smoother(predicted=np.ones(9)), "filter_recording"),
        ("covariance of its Backward", smoother(start=Gaussian(np.ones(1), np.ones(9))), "filter_recording"),
    ],
)
def test_a_result_of_the_wrong_size_is_refused_where_it_is_used(message, plug_in, names):
    for name in names.split():
        with pytest.raises(InputError, match=message):
            ENTRY_POINTS[name](study_with(plug_in))


def test_the_probabilities_are_one_for_each_mode():
    plug_in = variant(Masking, {"follows_modes": True}, mode_chances=lambda *_: np.ones(99))
    modes = {"parameters": {"a": [0.5, 0.9]}, "switching": [[0.9, 0.1], [0.1, 0.9]]}
    with pytest.raises(InputError, match=r"`mode_chances` must have the shape \(2,\)"):
        mcfilter.online(study_with(plug_in, modes=modes), "mine")


def test_no_read_or_write_falls_outside_its_slots():
    stage = Guarded(Stage({}), {"constants": consecutive(first=2, second=3)})
    assert stage.read("constants", 0, Layout((5,))).shape == (5,)
    stage.write("constants", 2, np.ones(3))
    with pytest.raises(InputError, match="past the end"):
        stage.read("constants", 1, Layout((5,)))
    for first, size, layout in [(0, 3, None), (3, 3, None), (-1, 1, None), (2, 4, Layout((3,)))]:
        with pytest.raises(InputError, match="do not fit"):
            stage.write("constants", first, np.ones(size), layout)
