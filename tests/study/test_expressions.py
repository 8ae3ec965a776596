"""Numbers outside the model as expressions of parameters; sensors with no noise; stepwise inputs."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mcfilter
from tests.helpers import assert_same_tables

LEVEL = {"states": ["x"], "transition": ["0.5*x"], "noise": [1.0], "observation": ["x"], "observation_noise": [1.0]}
PRIOR = {"mean": [0], "variances": [1]}


def everything(noise, missing, stay, high, first, dose, **keys):
    return mcfilter.Study(
        model=LEVEL | {"inputs": ["u"], "transition": ["0.5*x + u + level"]},
        initial=PRIOR,
        inputs={"u": {"value": "sin(t)", "noise": noise}},
        observations={"missing": missing},
        modes={"parameters": {"level": [0, high]}, "switching": [stay, stay[::-1]], "prior": first},
        events=[{"time": 3, "add": {"x": dose}}],
        filters=["imm"],
        realizations=32,
        **keys,
    )


def test_expressions_give_the_tables_of_their_values():
    parameters = {"qa": 0.25, "pd": 0.75, "stay": 0.875, "high": 2.0}
    written = everything(
        "qa", "1 - pd", ["stay", "1 - stay"], "high", ["pd", "1 - pd"], "2*high", parameters=parameters
    )
    plain = everything(0.25, 0.25, [0.875, 0.125], 2.0, [0.75, 0.25], 4.0)
    assert_same_tables(mcfilter.run(written), mcfilter.run(plain))


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"parameters.qa": -1}, "inputs.u.noise is a variance, and comes to -1"),
        ({"parameters.p": 1.5}, "between 0 and 1|sum to 1"),
        ({"observations.missing": "level"}, "the modes set level"),
        ({"inputs.u.noise": "qa*typo"}, "typo"),
    ],
)
def test_an_expression_that_cannot_work_is_refused(overrides, message):
    study = everything("qa", "p", ["p", "1 - p"], 2.0, [0.5, 0.5], 1.0, parameters={"qa": 0.25, "p": 0.5})
    with pytest.raises(mcfilter.InputError, match=message):
        mcfilter.run(study, overrides=overrides)


def test_a_filter_may_believe_another_input_noise():
    study = mcfilter.Study(
        model=LEVEL | {"inputs": ["u"], "transition": ["x + u"], "noise": [0], "observation_noise": [1e30]},
        initial={"mean": [0], "variances": [0]},
        parameters={"qa": 0.25},
        inputs={"u": {"value": 0.0, "noise": "qa", "hold": True}},
        filters=["ekf", "ekf:parameters.qa=1"],
    )
    last = mcfilter.run(study, realizations=2000).timeseries.query("time == 10")
    assert last.mean_variance.tolist() == pytest.approx([2.5, 10])
    assert last.rmse.tolist() == pytest.approx([2.5**0.5] * 2, rel=0.05)


def test_the_switching_of_modes_can_be_fitted():
    study = mcfilter.Study(
        model=LEVEL | {"transition": ["0"], "noise": [0.1], "observation": ["x + level"], "observation_noise": [0.01]},
        initial={"mean": [0], "variances": [0.01]},
        parameters={"stay": 0.5},
        modes={"parameters": {"level": [0, 5]}, "switching": [["stay", "1 - stay"], ["1 - stay", "stay"]]},
    )
    samples = [0.1, -0.1, 0.2, 5.1, 4.8, 5.0, 5.2, -0.2, 0.0, 0.1, 4.9, 5.1, 4.9]  # 9 of the 12 steps keep their mode
    [found] = mcfilter.fit(study, pd.DataFrame({"time": range(13), "y1": samples}), free="stay").parameters.itertuples()
    assert (found.estimate, found.se) == pytest.approx((0.75, np.sqrt(0.75 * 0.25 / 12)), rel=1e-3)


def arma(**keys):
    model = {"states": ["y", "e"], "transition": ["a*y + e", "0"], "diffusion": [[1], ["b"]], "observation": ["y"]}
    prior = {"mean": [0, 0], "covariance": [["(1 + 2*a*b + b^2)/(1 - a^2)", "b"], ["b", "b^2"]]}
    return mcfilter.Study(
        model=model | {"observation_noise": [0]}, initial=prior, parameters={"a": 0.6, "b": 0.4}, **keys
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("spec", ["ekf", "ukf", "ekf:smooth=true", "mixture"])
def test_an_arma_model_has_its_exact_likelihood(spec):
    rows = mcfilter.simulate_recording(arma(duration=30.0))[1:]
    lags = np.abs(np.subtract.outer(rows.time.to_numpy(), rows.time.to_numpy()))
    covariance = np.where(lags, 0.6 ** (lags - 1) * (1 + 0.24) * (0.6 + 0.4), 1 + 0.48 + 0.16) / (1 - 0.36)
    found = mcfilter.filter_recording(arma(), rows, filters=spec)
    assert found.attrs["log_likelihood"][spec] == pytest.approx(
        stats.multivariate_normal(cov=covariance).logpdf(rows.y)
    )
    np.testing.assert_allclose(found.query("state == 'y'")[["estimate", "variance"]].T, [rows.y, 0 * rows.y], atol=1e-7)


@pytest.mark.parametrize(
    ("model", "spec", "message"),
    [
        ({"noise": [0]}, "ekf", "singular"),
        ({"observation": ["x", "2*x"], "observation_noise": [0, 0]}, "ekf", "singular"),
        ({}, "particle", "no noise.*ekf or ukf"),
        ({}, "etkf", "no noise.*ekf or ukf"),
        ({"observation_noise": [-1]}, "ekf", "positive or zero"),
    ],
)
def test_a_sensor_with_no_noise_is_refused_where_it_cannot_work(model, spec, message):
    study = mcfilter.Study(model=LEVEL | {"observation_noise": [0]} | model, initial=PRIOR, filters=[spec])
    for entry_point in (mcfilter.run, lambda study: mcfilter.online(study, spec)):
        with pytest.raises(mcfilter.InputError, match=message):
            entry_point(study)


def test_a_computed_covariance_is_symmetric_enough():
    def estimates(corner):
        model = {"states": ["a", "b"], "transition": ["a", "b"], "observation": ["a", "b"]}
        matrix = [[1.0, corner], [0.3, 1.0]]
        study = mcfilter.Study(
            model=model | {"observation_noise": matrix}, initial={"mean": [0, 0], "covariance": matrix}
        )
        return mcfilter.online(study).step(0, [1.0, 2.0]).mean

    np.testing.assert_allclose(estimates(0.1 + 0.2), [0.5, 1.0])
    with pytest.raises(mcfilter.InputError, match="symmetric"):
        estimates(0.31)


@pytest.mark.parametrize("keys", [{"scheme": "heun"}, {"scheme": "rk4", "truth": {"substeps": 3}}])
def test_a_stepwise_input_is_level_in_the_truth(keys):
    study = mcfilter.Study(
        model=LEVEL | {"inputs": ["u"], "transition": None, "drift": ["u"], "noise": [0]},
        initial={"mean": [0], "variances": [0]},
        inputs={"u": {"value": "t^2", "hold": True, "stepwise": True, "interval": 0.3}},
        observations={"kind": "sampled", "interval": 0.3},
        start=0.1,
        dt=0.1,
        duration=3.0,
        record_interval=0.3,
        **keys,
    )
    paths = mcfilter.run(study, realizations=1, filters=["ekf"], step_check=False).paths
    sums = np.append(0, np.cumsum(0.3 * (0.1 + 0.3 * np.arange(10)) ** 2))
    np.testing.assert_allclose(paths[["truth", "estimate"]].T, [sums, sums], atol=1e-12)


def test_a_state_that_is_read_exactly_is_covered():
    study = mcfilter.Study(
        model=LEVEL | {"observation_noise": [0]}, initial=PRIOR, observations={"missing": 0.5}, duration=100.0
    )
    summary = mcfilter.run(study, realizations=256).summary
    assert summary.coverage95.tolist() == pytest.approx([0.975] * 2, abs=0.004)


@pytest.mark.parametrize("b", [0.1, 0.4])
def test_a_smoother_fills_the_gaps_of_an_arma_model(b):
    lags = np.abs(np.subtract.outer(np.arange(60), np.arange(60)))
    covariance = np.where(lags, 0.6 ** (lags - 1.0) * (1 + 0.6 * b) * (0.6 + b), 1 + 1.2 * b + b * b) / (1 - 0.36)
    samples = np.random.default_rng(0).multivariate_normal(np.zeros(60), covariance)
    is_seen = ~np.isin(np.arange(60), [7, 40, 41])
    gain = np.linalg.solve(covariance[np.ix_(is_seen, is_seen)], covariance[is_seen]).T
    exact = gain @ samples[is_seen], np.diag(covariance - gain @ covariance[is_seen])
    rows = pd.DataFrame({"time": np.arange(60), "y": np.where(is_seen, samples, np.nan)})
    found = mcfilter.filter_recording(arma(), rows, filters="ekf:smooth=true", overrides={"parameters.b": b})
    np.testing.assert_allclose(found.query("state == 'y'")[["estimate", "variance"]].T, exact, atol=1e-6)


def test_the_rows_of_a_stepwise_file_hold_until_the_next(tmp_path):
    (tmp_path / "u.csv").write_text("time,u\n0,0\n4,2\n6,0\n10,0\n")
    inputs = {"u": {"file": str(tmp_path / "u.csv"), "hold": True, "stepwise": True}}
    study = mcfilter.Study(model=LEVEL | {"inputs": ["u"]}, initial=PRIOR, inputs=inputs)
    assert mcfilter.simulate_recording(study).u.tolist() == [0, 0, 0, 0, 2, 2, 0, 0, 0, 0, 0]
