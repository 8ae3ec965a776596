"""Small studies in which features meet, each held against a value from outside: mostly Kalman's filter, by hand."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sympy

import mcfilter
from tests.helpers import command, path_array

HERE = Path(__file__).with_name("studies")
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def run(name, realizations=None, **overrides):
    keys = {key.replace("__", "."): value for key, value in overrides.items()}
    return mcfilter.run(HERE / f"{name}.toml", realizations=realizations, overrides=keys, step_check=False)


def filtered(name, **options):
    return mcfilter.filter_recording(HERE / f"{name}.toml", HERE / f"{name}.csv", **options)


def last(rows, state, column):
    return rows[rows.state == state].groupby("filter", sort=False)[column].last().tolist()


def test_a_sum_in_a_definition_keeps_its_own_index():
    results = run("sum-in-definition", 8)
    assert last(results.timeseries, "x14", "mean_variance") == pytest.approx([0.1488] * 2, abs=1e-4)
    assert results.leaderboard.tied.all()


def test_padding_does_not_change_a_bearing():
    rows = filtered("padded-bearing")
    assert last(rows, "px", "estimate") + last(rows, "py", "estimate") == pytest.approx([-1.2006, 3.2006], abs=1e-4)


def test_particles_filter_a_recording_of_a_large_model():
    rows = filtered("particle-recording", filters=["particle:particles=20000"])
    assert last(rows, "x0", "estimate") + last(rows, "x0", "variance") == pytest.approx([0.126, 0.198], abs=0.015)


def test_a_mixture_of_a_large_linear_model_is_kalmans():
    results = run("mixture-linear-large", 4)
    ours, kalman = (path_array(results, spec, "estimate") for spec in ("mixture", "ekf"))
    np.testing.assert_allclose(ours, kalman, atol=1e-10, equal_nan=False)


def test_later_passes_of_a_smoother_follow_a_wrap():
    rows = run("wrapped-transition", filters=["ekf:smooth=true,iterations=3"]).summary
    assert last(rows, "th", "rmse") == pytest.approx([0.099], abs=1e-3)


def test_later_passes_of_a_smoother_inflate_as_the_first():
    np.testing.assert_allclose(run("inflated-smoother", 32).comparisons.ratio, 1, rtol=1e-8)


def test_an_inputs_variance_is_no_spectral_density():
    assert run("continuous-noisy-input", 8).summary.mean_variance[0] == pytest.approx(0.036, abs=1e-3)


def test_one_samples_noise_lasts_as_long_as_the_sample():
    rows, due = run("input-noise").timeseries, 0.04 * (9 * 0.1**2 + 0.055**2 + 0.045**2)
    assert rows.rmse.iloc[-1] ** 2 == pytest.approx(due, rel=0.1)
    assert rows.mean_variance.iloc[-1] == pytest.approx(due, rel=0.01)


def test_an_input_follows_an_event_at_once():
    assert run("continuous-input-event").summary.max_error_median[0] == pytest.approx(1.0, abs=0.01)


def test_an_equilibrium_is_found_with_the_true_inputs():
    assert last(run("inputs-stand-in").summary, "th", "rmse")[1] == pytest.approx(0.043, abs=1e-3)


def test_sensors_that_are_written_alike_are_paired():
    assert last(run("truth-sensor-pairing").summary, "x", "rmse") == pytest.approx([0.078], abs=1e-3)


def test_a_coarse_row_is_a_mean_in_every_filter():
    assert last(filtered("carleman-coarse-rows"), "x", "variance") == pytest.approx([0.0855] * 2, abs=1e-4)


def test_a_prior_that_grows_vague_over_a_gap():
    first = filtered("vague-prior-long-gap").query("state == 'v'").groupby("filter").variance.first()
    assert first.tolist() == pytest.approx([7.793e-8] * 2, rel=2e-4)


def test_a_sensors_noise_is_its_expectation():
    rows = filtered("sensor-variance", filters=["ukf", "ghkf"])
    assert last(rows, "x", "estimate") + last(rows, "x", "variance") == pytest.approx(
        [9.651, 9.651, 3.883, 3.883], abs=1e-3
    )


def test_a_derivative_at_rest():
    rows = filtered("drag-at-rest", filters=["ekf"])
    assert last(rows, "vy", "estimate") + last(rows, "vy", "variance") == pytest.approx([-7.486, 0.00346], rel=2e-3)


def test_slopes_add_up_at_a_knot():
    assert filtered("knot")[["estimate", "variance"]].iloc[0].tolist() == pytest.approx([0.55, 0.005])


def test_rounding_in_a_known_state_is_not_scored():
    results = run("known-state")
    assert results.ranking.query("filter == 'mixture' and state == ''").mse_ratio.item() == pytest.approx(
        0.988, abs=2e-3
    )
    assert (results.summary.query("state == 'c'")[["rmse", "coverage95"]] == [0, 1]).all(axis=None)
    assert results.warnings.empty


def test_no_bound_is_given_where_errors_wrap():
    results = run("bound-with-angles", 32)
    assert results.bound.empty
    assert "wrap" in results.metadata["no_bound"]["default"]


@pytest.mark.parametrize(
    ("name", "kind", "word"),
    [("stiff-ringing", "ringing", "1e+07"), ("unseen-inflation", "inflation", "no sensor reaches")],
)
def test_a_result_that_may_mislead_is_warned_of(name, kind, word):
    assert word in run(name, 2).warnings.query("kind == @kind").message.item()


def test_a_transition_between_dates():
    with pytest.warns(UserWarning, match="dt=86400"):
        filtered("dated-rows")
    with warnings.catch_warnings(action="error"):
        rows = filtered("dated-rows", overrides={"dt": 86400})
    assert rows.attrs["log_likelihood"]["ekf"] == pytest.approx(-9.4881, abs=1e-4)


def test_a_parameter_that_cannot_be_learnt_is_named_and_a_year_is_a_time(tmp_path):
    pd.DataFrame({"year": [1871, 1872, 1873], "level": [1100, 1200, 900]}).to_csv(
        file := tmp_path / "a.csv", index=False
    )
    done = command("filter", HERE / "unlearnable.toml", file, "--out", tmp_path / "out.csv")
    assert "cannot learn H, Q" in done.stderr
    assert done.stdout.count("not learnt") == 2
    assert pd.read_csv(tmp_path / "out.csv").time.iloc[0] == 1871


def test_a_sensors_noise_is_checked_where_it_is_used():
    assert filtered("empty-start")[["estimate", "variance"]].iloc[0].tolist() == pytest.approx([1.1, 0.005])


def test_a_diagonal_matrix_is_independent_noise():
    listed = run("letkf-diagonal", model__observation_noise=[1.0, 1.0]).summary.rmse
    np.testing.assert_allclose(run("letkf-diagonal").summary.rmse, listed, equal_nan=False)


def test_a_case_may_change_a_kind():
    assert run("sensor-kind").summary.case.tolist() == ["base", "other"]


def test_limits_hold_for_the_truths_model():
    with pytest.raises(mcfilter.InputError, match="400"):
        run("implicit-large-truth")


def test_sympy_expressions_become_text():
    model = mcfilter.Model(states=["x"], drift=[-sympy.Symbol("x")], observation=["x"], observation_noise=[1.0])
    assert model.table["drift"] == ["-x"]


def test_a_particle_likelihood_has_an_error_bar_that_fits_its_scatter(tmp_path):
    study, spec = HERE / "interval-coverage.toml", "particle:particles=800"
    (frame := mcfilter.simulate_recording(study, overrides={"truth": {"sensor": {"kind": "gaussian"}}})).to_csv(
        tmp_path / "a.csv", index=False
    )
    done = command(
        "filter", study, tmp_path / "a.csv", "--filter", spec, "--column", frame.columns[1], "--out", tmp_path / "b.csv"
    )
    reruns = [
        mcfilter.filter_recording(study, frame.iloc[:, :2], filters=[spec], overrides={"seed": seed})
        for seed in range(30)
    ]
    scatter = np.std([each.attrs["log_likelihood"][spec] for each in reruns], ddof=1)
    assert 0.4 < float(done.stdout.split("+/- ")[1].split()[0]) / scatter < 2.5
