"""The Cramér-Rao bound and the particles' lower bound, where the answer is known."""

import numpy as np
import pytest
from scipy import stats

import mcfilter
from tests.helpers import scalar


def one_state(transition, observation, noise, **keys):
    model = {"states": ["x"], "transition": [transition], "noise": [0.5]}
    return mcfilter.Study(
        model=model | {"observation": [observation], "observation_noise": [noise]},
        initial={"mean": [1.0], "variances": [2.0]},
        filters=["ekf"],
        **keys,
    )


def test_a_sensors_noise_that_depends_on_the_state_carries_information():
    """N(0, exp(c x)) has the Fisher information c^2 / 2 at every x. An event changes both c and the transition."""
    events = [{"time": 3.0, "set": {"a": 0.4, "c": 2.0}}]
    keys = {"parameters": {"a": 0.9, "c": 1.0}, "events": events, "duration": 6.0, "record_interval": 1.0}
    study = one_state("a*x", "0*x", "exp(c*x)", observations={"kind": "sampled", "interval": 2.0}, **keys)
    due = [2.0]
    for time in range(1, 7):
        predicted = (0.9 if time <= 3 else 0.4) ** 2 * due[-1] + 0.25
        information = 0.0 if time % 2 else (1.0 if time < 3 else 2.0) ** 2 / 2
        due.append(1 / (1 / predicted + information))
    np.testing.assert_allclose(mcfilter.run(study, realizations=2).bound.variance, due)


def test_one_step_of_a_curved_map_and_sensor_has_tichavskys_bound():
    """The period is not 1, and must play no part. The expectations come from 4,096 paths, and so are good to 3%."""
    study = one_state("0.5*x + 0.2*x^2", "x^2/2", 9.0, dt=0.1, duration=0.1)
    points, weights = np.polynomial.hermite_e.hermegauss(20)
    weights = weights / weights.sum()
    start = 1 + np.sqrt(2) * points
    slopes = 0.5 + 0.4 * start
    sensed = (weights @ (0.5 * start + 0.2 * start**2) ** 2 + 0.25) / 9
    information = 4 + sensed - (4 * weights @ slopes) ** 2 / (1 / 2 + 4 * weights @ slopes**2)
    assert mcfilter.run(study, realizations=2).bound.variance.iloc[-1] == pytest.approx(1 / information, rel=0.08)


def test_where_one_time_is_scored_the_tables_of_the_lower_bound_agree():
    model = {"states": ["x[2]", "b"], "transition": ["0.9*x[i]", "0.5*b"], "noise": [1.0, 0.2]}
    study = mcfilter.Study(
        model=model | {"observation": ["x[0] + b"], "observation_noise": [1.0]},
        initial={"mean": [0.0, 0.0], "variances": [1.0, 1.0]},
        optimum={"particles": 32, "realizations": 70},
        scoring={"after": 2.5},
        filters=["ekf"],
        duration=3.0,
    )
    results = mcfilter.run(study, realizations=80)
    rows = results.optimum
    last = results.floor.query("time == 3")
    assert last.realizations.tolist() == rows.realizations.tolist() == [70] * 3
    np.testing.assert_allclose(last[["floor", "floor_se"]], rows[["floor", "floor_se"]])
    np.testing.assert_allclose(rows.ratio, rows.mse / rows["floor"])
    declared = [rows.mse[:2].sum() / rows["floor"][:2].sum(), rows.ratio[2]]
    np.testing.assert_allclose(results.ranking.floor_ratio, [stats.gmean(declared), *declared])
    of_b = results.ranking.iloc[-1]
    assert (of_b.floor_ratio_low, of_b.floor_ratio_high) == pytest.approx((rows.ratio_low[2], rows.ratio_high[2]))


def assert_reaches(study, due=None, proposal="bootstrap"):
    """With N particles the bound lies below the optimum by a few parts in N. By default that is the EKF's variance."""
    optimum = {"particles": 1024, "realizations": 64, "proposal": proposal}
    results = mcfilter.run(study, realizations=64, overrides={"optimum": optimum}, step_check=False)
    due = results.summary.mean_variance if due is None else due
    rows = results.optimum
    np.testing.assert_array_less(abs(rows["floor"] - due), 4 * rows.floor_se + 0.01 * due)


def test_many_particles_reach_kalmans_variance_under_a_continuous_sensor_with_substeps():
    events = [{"time": 0.5, "add": {"x": 2.0}}]
    keys = {"dt": 0.01, "duration": 1.0, "truth": {"substeps": 3}, "events": events}
    assert_reaches(scalar("0", "0.3", 0.0, 1.0, noise=0.5, **keys))


def test_guided_particles_reach_kalmans_variance_with_correlated_sensors_at_two_rates():
    model = {"observation": ["x", "2*x"], "observation_noise": [[0.3, -0.3], [-0.3, 0.5]]}
    keys = {"dt": 0.25, "duration": 4.0, "truth": {"substeps": 2}}
    observations = {"kind": "sampled", "interval": [0.5, 1.0]}
    assert_reaches(scalar("0", "1", 0.0, 1.0, model=model, observations=observations, **keys), proposal="guided")


def test_many_particles_reach_the_optimum_where_the_noise_follows_the_state_and_the_mode():
    """The state and the mode are drawn afresh at each step, so each sample has a posterior of its own."""
    modes = {"parameters": {"R": [0.1, 2.0]}, "switching": [[0.7, 0.3], [0.7, 0.3]], "prior": [0.7, 0.3]}
    study = one_state("0*x", "x", "R*exp(2*x)", parameters={"R": 1.0}, modes=modes, duration=100.0)
    x = np.linspace(-2.5, 2.5, 301)
    y = np.linspace(-20, 20, 2001)[:, None]
    density = sum(share * stats.norm.pdf(y, x, np.sqrt(R) * np.exp(x)) for share, R in ((0.7, 0.1), (0.3, 2.0)))
    joint = density * stats.norm.pdf(x, 0, 0.5) * (x[1] - x[0])
    assert_reaches(study, 0.25 - np.sum((joint @ x) ** 2 / joint.sum(axis=1)) * 0.02)


def test_an_angle_that_stays_near_the_seam_has_the_bound_of_a_plain_state():
    model = {"states": ["x"], "transition": ["3 + 0*x"], "noise": [0.4], "angles": ["x"]}
    study = mcfilter.Study(
        model=model | {"observation": ["0*x"], "observation_noise": [1.0]},
        initial={"mean": [3.0], "variances": [0.16]},
        filters=["ekf"],
        duration=4.0,
    )
    assert_reaches(study, 0.16)
