import numpy as np
import pytest

import mcfilter
from tests.helpers import DETERMINISTIC_FILTERS, GENERAL_FILTERS, oscillator, path_array, scalar

SAMPLED = {"kind": "sampled", "interval": 0.05}
MOVING = [spec for spec in GENERAL_FILTERS if "equilibrium" not in spec]


def test_time_dependent_terms():
    """The state is a known curve plus a constant, so a sample at time t adds t^2 / R to the constant's precision."""
    keys = {"observation": "x*t", "noise": 0.5, "start": 1.0, "duration": 2.0, "observations": SAMPLED}
    study = scalar("cos(t)", None, 0.5, 0.3, filters=MOVING, **keys)
    times, samples = mcfilter.simulate_recording(study).fillna(0).to_numpy().T
    curve, weights = np.sin(times) - np.sin(1), times * (times > 1) / 0.5
    variance = 1 / (1 / 0.3 + np.cumsum(weights * times))
    mean = curve + variance * (0.5 / 0.3 + np.cumsum(weights * (samples - curve * times)))
    results = mcfilter.run(study, realizations=1, overrides={"record_interval": 0.05})
    assert np.ptp(path_array(results, "ekf", "truth")[0, :, 0] - curve) < 1e-5
    for spec in MOVING:
        tolerance = 1e-4 if spec in DETERMINISTIC_FILTERS else 0.2
        np.testing.assert_allclose(path_array(results, spec, "variance")[0, :, 0], variance, rtol=tolerance * 1.5)
        assert np.abs((path_array(results, spec, "estimate")[0, :, 0] - mean) / np.sqrt(variance)).max() < 2 * tolerance


def test_a_known_event_moves_every_filter_and_an_unknown_one_only_the_truth():
    event = {"time": 0.503, "add": {"x": 5.0}, "set": {"k": 1.0}}
    cases = [{"name": name, "events": [event | {"known": name == "known"}]} for name in ("known", "unknown")]
    study = oscillator(filters=GENERAL_FILTERS, cases=cases, observations=SAMPLED, duration=1.0, record_interval=0.005)
    results = mcfilter.run(study, realizations=64)
    largest = results.summary.query("state == 'x'").groupby("case").max_error_median
    assert largest.max()["known"] < 1
    assert largest.min()["unknown"] > 4.5
    truths = results.paths.query("filter == 'ekf' and state == 'x' and realization == 0").pivot(
        index="time", columns="case", values="truth"
    )
    assert truths.known.equals(truths.unknown)
    assert truths.known.diff().idxmax() == 0.503


def test_angles_wrap_in_errors_innovations_and_means():
    """A heading that turns many times, read by a compass. Unwrapped, the model would be linear."""
    keys = {"noise": 0.04, "observations": SAMPLED, "duration": 5.0, "realizations": 96}
    linear = mcfilter.run(scalar("3", "0.5", 3.0, 0.1, **keys)).summary
    wrapping = {"angles": ["x"], "observed_angles": [0]}
    specs = ["ekf", "ukf", "ckf", "carleman:order=2,about=estimate", "enkf:members=400", "particle"]
    study = scalar("3", "0.5", 3.0, 0.1, observation="atan2(sin(x), cos(x))", model=wrapping, filters=specs, **keys)
    summary = mcfilter.run(study).summary
    np.testing.assert_allclose(summary.rmse, linear.rmse.item(), rtol=0.01)
    np.testing.assert_allclose(summary.mean_variance, linear.mean_variance.item(), rtol=0.01)

    turn = [{"time": 1.0, "add": {"x": 2 * np.pi}, "known": False}]
    np.testing.assert_allclose(
        mcfilter.run(study, overrides={"events": turn}).summary.rmse, linear.rmse.item(), rtol=0.01
    )


def test_wscc9_has_the_textbook_peak_and_clearing_time():
    quiet = {f"parameters.sigma{machine}": 0.0 for machine in (1, 2, 3)}
    quiet |= {"initial.truth": "fixed", "dt": 0.0005, "record_interval": 0.0005}

    def run(**overrides):
        return mcfilter.run("wscc9", realizations=1, filters=["forecast"], overrides=quiet | overrides)

    angles = run().paths.pivot(index="time", columns="state", values="truth")
    swing = np.degrees(angles.delta2 - angles.delta1)[:0.8]
    assert (round(swing.max(), 1), round(swing.idxmax(), 2)) == (81.8, 0.43)
    assert [run(**{"events.1.time": time}).summary.slips.max() for time in (0.1675, 0.1685)] == [0, 1]


def test_swing_pmu_intervals_hold_the_true_parameters():
    results = mcfilter.run("swing-pmu", realizations=2000, filters=["ekf", "ukf"])
    final = results.timeseries.query("time == 10 and state in ('M', 'D')")
    np.testing.assert_allclose(final.coverage95, 0.95, atol=0.025)
    assert (final.rmse < np.array([0.03, 0.1] * 2) / 2).all()  # the data halve the prior's spread
    np.testing.assert_allclose(path_array(results, "ekf", "truth")[0, -1, 2:], [0.2, 0.25])


@pytest.mark.parametrize("name", ["wscc9", "swing-pmu", "pendulum", "double-well"])
def test_built_in_studies_beat_ignoring_the_sensors(name):
    listed = mcfilter.Study.read(name)._keys["filters"]
    results = mcfilter.run(name, realizations=64, filters=["forecast", *listed])
    assert (results.comparisons.query("metric == 'mae' and filter in ('ekf', 'ukf')").ratio < 1).all()
    assert (results.summary.diverged < 64).all()
