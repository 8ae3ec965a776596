import numpy as np
import pandas as pd
import pytest

import mcfilter
from mcfilter.verifying.generated.array_ekf import ArrayEkf
from tests.helpers import REPRODUCIBLE_TABLES, assert_same_tables, oscillator, tracker


def autoregression(noise=1.0, model=None, **keys):
    table = {"states": ["x"], "transition": ["0.9*x"], "noise": [1.0], "observation": ["x"], "observation_noise": ["R"]}
    defaults = {"filters": ["ekf"], "duration": 50.0, "initial": {"mean": [0.0], "variances": [1.0]}}
    return mcfilter.Study(model=table | (model or {}), parameters={"R": noise}, **defaults | keys)


def with_floor(study, particles, count=512, proposal="auto", **keys):
    optimum = {"particles": particles, "realizations": count, "proposal": proposal}
    return mcfilter.run(study, realizations=count, overrides={"optimum": optimum}, step_check=False, **keys)


@pytest.mark.parametrize(
    ("particles", "value", "error"), [(8, 0.460, 0.001), (64, 0.5774, 0.0005), (512, 0.5954, 2e-4)]
)
def test_the_check_values_of_a_linear_model(particles, value, error):
    [row] = with_floor(autoregression(), particles, proposal="bootstrap").optimum.itertuples()
    assert row.floor == pytest.approx(value, abs=4 * np.hypot(error, row.floor_se))
    assert row.mse == pytest.approx(0.59848, abs=4 * row.mse_se)


@pytest.mark.parametrize("noise", [1.0, 1e-2, 1e-6])
def test_a_guided_cloud_of_8_is_still_a_bound_and_is_tighter(noise):
    guided, plain = (with_floor(autoregression(noise), 8, proposal=each) for each in ("guided", "bootstrap"))
    kalman, [row] = guided.summary.mean_variance.item(), guided.optimum.itertuples()
    assert plain.optimum["floor"].item() < row.floor < kalman
    assert row.mse == pytest.approx(kalman, abs=4 * row.mse_se)


def test_an_angle_that_nothing_tells_has_the_floor_of_a_uniform_one_at_most():
    study = autoregression(1e8, {"transition": ["x"], "noise": [3.0], "angles": ["x"]})
    [row] = with_floor(study, 256, 64).optimum.itertuples()
    assert 2.0 < row.floor < np.pi**2 / 3 == pytest.approx(row.mse, abs=4 * row.mse_se)


def test_the_floor_changes_no_other_table_and_resumes(tmp_path):
    study = oscillator(filters=["ekf:smooth=true", "ekf", "particle:particles=300"], duration=0.5, realizations=80)
    plain = mcfilter.run(study, out=tmp_path, report=False, step_check=False)
    keys = {"overrides": {"optimum.realizations": 40}, "step_check": False}
    floored = mcfilter.run(study, out=tmp_path, report=False, **keys)
    assert_same_tables(floored, mcfilter.run(study, threads=1, **keys))
    for table in set(REPRODUCIBLE_TABLES) - {"optimum", "floor", "ranking"}:
        pd.testing.assert_frame_equal(getattr(floored, table), getattr(plain, table), check_exact=True)
    assert set(floored.optimum["filter"]) == {"ekf", "particle:particles=300"}
    assert (floored.optimum.realizations == 40).all()


def test_the_leaderboard_says_at_most_or_else_that_the_floor_may_be_loose():
    tight = with_floor(autoregression(filters=["ekf", "forecast"]), 512, 64)
    assert "ekf is at most 0." in " ".join(str(tight).split())
    assert "loose" not in str(tight)
    assert {"differences-default", "errors-default-x"} <= set(tight.figure_names)
    assert len(tight.figure("errors-default-x").axes[2].collections) == 1
    loose = str(with_floor(autoregression(1e-6, filters=["ekf", "forecast"]), 8, 64, "bootstrap"))
    assert "floor may be loose" in loose
    assert "at most" not in loose


def test_an_exact_input_of_the_state_withholds_the_floor_and_a_noisy_one_is_a_sensor():
    def run(noise):
        model = {"inputs": ["u"], "transition": ["0.9*x + 0*u"]}
        return with_floor(autoregression(model=model, inputs={"u": {"value": "x", "noise": noise}}), 512, 64)

    exact = run(0.0)
    assert exact.optimum.empty
    assert "has no noise" in exact.warnings.query("kind == 'no-floor'").message.item()
    both = mcfilter.run(autoregression(0.5), realizations=1).summary.mean_variance.item()
    assert run(1.0).optimum["floor"].item() == pytest.approx(both, rel=0.02)


def test_a_state_whose_floor_is_zero_is_named_and_the_others_keep_theirs():
    model = {"states": ["position", "bias"], "inputs": ["speed"], "drift": ["speed - bias", 0], "noise": [0, 0.01]}
    study = mcfilter.Study(
        model=model | {"observation": ["position"], "observation_noise": [0.25]},
        inputs={"speed": {"value": "1 + bias", "noise": 0.01, "interval": 0.1, "hold": True}},
        observations={"kind": "sampled", "interval": 0.5},
        initial={"mean": [0, 0], "variances": [0, 0.01]},
        filters=["ekf"],
        dt=0.1,
        duration=5.0,
    )
    results = with_floor(study, 64, 32)
    assert "the floor of position is 0" in results.warnings.query("kind == 'no-floor'").message.item()
    assert results.ranking.dropna(subset="floor_ratio").state.tolist() == ["bias"]


def test_a_distance_from_the_optimum_is_never_dropped_in_silence():
    def reasons(study, **keys):
        return with_floor(study, 8, 32, **keys).warnings.query("kind == 'no-floor'").message.tolist()

    estimates = mcfilter.simulate(autoregression(), 32).observations.copy()
    estimates[3, 10:] = np.nan
    [of_diverged] = reasons(autoregression(), estimates={"mine": (estimates, None)})
    assert of_diverged.startswith("mine has no distance from the optimum: it diverged")
    [of_smoother] = reasons(autoregression(filters=["ekf:smooth=true"]))
    assert "only smoothers" in of_smoother
    [of_exact] = reasons(autoregression(model={"noise": [0.0]}, initial={"mean": [0.0], "variances": [0.0]}))
    assert "0 in every state" in of_exact
    assert reasons(autoregression(filters=["ekf", "ekf:smooth=true"])) == []


def test_a_loss_that_the_cloud_did_not_see_is_not_proved_away():
    class Unlucky(ArrayEkf):
        def run(self, model, data):
            means, covariances = super().run(model, data)
            return means + 50.0 * (data.realizations == 200)[:, None, None], covariances

    mcfilter.register_filter("unlucky", Unlucky)
    study = tracker(optimum={"realizations": 32}, duration=20)
    ekf, unlucky = mcfilter.run(study, filters=["ekf", "unlucky"], realizations=256).leaderboard.itertuples()
    assert ekf.floor_ratio < 1.1 and unlucky.floor_rough
    assert unlucky.floor_ratio == pytest.approx(unlucky.mse_ratio, rel=0.15)
