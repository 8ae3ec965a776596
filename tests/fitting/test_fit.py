"""The likelihood and its maximum, against a joint Gaussian density and closed forms."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import minimize

import mcfilter
from mcfilter.kernels import programs
from tests.helpers import oscillator

pytestmark = [pytest.mark.xdist_group("fitting"), pytest.mark.filterwarnings("ignore::UserWarning")]
TIMES = np.cumsum(np.random.default_rng(0).integers(1, 4, 120)) * 1.0


def level(observation="x", noise="H", model=None, **keys):
    table = {
        "states": ["x"],
        "transition": ["x"],
        "noise": ["sqrt(Q)"],
        "observation": [observation],
        "observation_noise": [noise],
    }
    defaults = {"parameters": {"Q": 1.0, "H": 1.0, "m": 0.0}, "initial": {"mean": ["m"], "variances": [4.0]}}
    return mcfilter.Study(model=table | (model or {}), **defaults | keys)


def law(Q, H, m=0.0):
    since = TIMES - TIMES[0]
    return stats.multivariate_normal(
        np.full(len(TIMES), m), 4 + Q * np.minimum.outer(since, since) + H * np.eye(len(TIMES))
    )


def recorded(values, times=TIMES):
    return pd.DataFrame({"time": times, "y": values})


Y = law(0.3, 2.0, 5.0).rvs(random_state=1)


def test_the_likelihood_is_the_joint_density_alone_and_in_a_batch():
    function = mcfilter.likelihood(level(), [recorded(Y), recorded(-Y)], ["Q", "H", "m"])
    sets = np.random.default_rng(1).uniform(0.1, 3, (35, 3))
    expected = [law(*own).logpdf([Y, -Y]).sum() for own in sets]
    np.testing.assert_allclose(function(sets), expected, rtol=1e-10)
    misses = programs._filter_program.cache_info().misses
    np.testing.assert_allclose([function(own) for own in sets], expected, rtol=1e-10)
    assert programs._filter_program.cache_info().misses == misses
    assert pickle.loads(pickle.dumps(function))(sets[0]) == function(sets[0])
    assert function([-1, 1, 0]) == function([9, -0.01, 0]) == function([[9, -0.01, 0]])[0] == -np.inf


@pytest.mark.parametrize(
    "spec", ["ukf", "carleman:order=2,about=equilibrium", "enkf:members=20", "particle:particles=64"]
)
def test_it_is_that_of_the_filtered_recording(spec):
    keys = {"observations": {"kind": "sampled", "interval": 0.1}, "duration": 3, "dt": 0.05}
    study = oscillator(events=[{"time": 1.5, "set": {"k": 9.0}}], **keys)
    frame, sets = mcfilter.simulate_recording(study), np.array([[3.0, 0.1], [5.0, 0.02]])
    expected = [
        mcfilter.filter_recording(study, frame, filters=spec, overrides={"parameters": {"k": k, "R": R}}).attrs[
            "log_likelihood"
        ][spec]
        for k, R in sets
    ]
    np.testing.assert_allclose(mcfilter.likelihood(study, frame, ["k", "R"], spec)(sets), expected, rtol=1e-10)


def test_the_fit_is_the_density_s_maximum_with_its_curvature():
    def height(values):
        return law(*values).logpdf(Y)

    found = mcfilter.fit(level(), recorded(Y), free=["m"], positive=["Q", "H"])
    table = found.parameters.set_index("parameter").loc[["Q", "H", "m"]]
    best = minimize(lambda own: -height(own), [0.3, 2, 5], method="Nelder-Mead", options={"xatol": 1e-5}).x
    np.testing.assert_allclose(table.estimate, best, rtol=1e-3)
    steps = 1e-3 * np.eye(3)
    bends = [
        [height(best + a + b) - height(best + a - b) - height(best - a + b) + height(best - a - b) for a in steps]
        for b in steps
    ]
    np.testing.assert_allclose(table.se, np.sqrt(np.linalg.inv(-np.array(bends) / 4e-6).diagonal()), rtol=2e-3)
    assert found.converged and not found.warnings and found.log_likelihood == pytest.approx(height(best))
    again = mcfilter.filter_recording(found.study, recorded(Y), filters="ekf")
    assert again.attrs["log_likelihood"]["ekf"] == pytest.approx(found.log_likelihood, rel=1e-12)
    assert len(mcfilter.run(found.study, realizations=8).summary) == 2
    _, value, profiled = found.profiles.query("parameter == 'Q'").iloc[1]
    assert profiled == pytest.approx(-minimize(lambda own: -height([value, *own]), best[1:]).fun, abs=1e-5)


def test_an_entry_of_the_prior_is_freed_by_its_key():
    study = level(initial={"mean": [0.0], "variances": [4.0]}, parameters={"Q": 0.3, "H": 2.0})
    found = mcfilter.fit(study, recorded(Y), free="initial.mean.0")
    weights = np.linalg.solve(law(0.3, 2.0).cov, np.ones(len(Y)))
    assert found.study._keys["initial"]["mean"] == [pytest.approx(weights @ Y / weights.sum(), rel=1e-5)]
    assert found.parameters.se[0] == pytest.approx(weights.sum() ** -0.5, rel=1e-4)


def test_simulated_recordings_are_covered():
    table = mcfilter.fit(level(parameters={"Q": 1, "H": 1, "m": 5}), recorded(Y), positive=["Q", "H"]).check(150)
    assert table.coverage.between(0.88, 0.995).all() and (abs(table.bias) < 0.3 * table.sd).all()
    np.testing.assert_allclose(table.sd, table.mean_se, rtol=0.25)


def test_particles_find_a_poisson_mean_within_their_monte_carlo_error():
    counts = np.random.default_rng(2).poisson(7.0, len(TIMES))
    keys = {"parameters": {"Q": 0.0, "m": 0.0, "rate": 2.0}, "initial": {"mean": ["m"], "variances": [0.04]}}
    study = level(
        "rate*exp(x)", 0, {"transition": ["0*x"], "noise": ["0.2 + Q"], "sensor": [{"kind": "poisson"}]}, **keys
    )
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    rates = np.linspace(6, 8, 801)
    heights = np.log(stats.poisson.pmf(counts[:, None, None], rates[:, None] * np.exp(0.2 * nodes)) @ weights).sum(0)
    found = mcfilter.fit(study, recorded(counts), positive="rate", filter="particle:particles=400")
    [(_, estimate, se, _, _, error)] = found.parameters.to_numpy()
    assert 0 < error < 0.1 * se and estimate == pytest.approx(rates[heights.argmax()], abs=0.2 * se)
    assert se == pytest.approx((-np.diff(heights, 2)[heights.argmax()]) ** -0.5 * (rates[1] - rates[0]), rel=0.1)
    assert abs(found.check(4).bias[0]) < 2 * se


@pytest.mark.parametrize(
    ("study", "values", "freed", "message"),
    [
        (level(), 0.1 * (-1.0) ** np.arange(120), {"positive": ["Q", "H"]}, "Q lies on its boundary"),
        (
            level(noise="H*c", parameters={"Q": 1, "H": 1, "m": 5, "c": 2}),
            Y,
            {"positive": ["Q", "H", "c"]},
            "H and c can",
        ),
        (level(), np.sin(TIMES / 9), {"positive": ["Q"]}, "innovations"),
        (
            level("x + sin(m*t)", parameters={"Q": 0.0, "H": 0.1, "m": 0.3}),
            np.sin(0.3 * TIMES),
            {"free": ["m"]},
            "starts disagree",
        ),
    ],
)
def test_a_doubtful_fit_says_why(study, values, freed, message):
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = mcfilter.fit(study, recorded(values), **freed)
    assert found.warnings == [str(each.message) for each in caught][len(caught) - len(found.warnings) :]
    assert any(message in each for each in found.warnings)


def test_one_that_is_cut_short_has_not_converged(monkeypatch):
    monkeypatch.setattr("mcfilter.fitting.climbing._MOST_ITERATIONS", 1)
    found = mcfilter.fit(level(), recorded(100 * Y), positive=["Q", "H"], starts=1)
    assert not found.converged and any("did not converge" in each for each in found.warnings)


@pytest.mark.parametrize(
    ("study", "freed", "message"),
    [
        (level(), {"free": ["q"]}, "unknown parameter 'q'"),
        (level(), {"positive": ["m"]}, "starts at 0"),
        (level(), {"free": ["Q"], "positive": ["Q"]}, "twice"),
        (level(), {}, "at least one"),
        (level("x + 0*c", parameters={"Q": 1, "H": 1, "m": 0, "c": 1}), {"free": ["c"]}, "does not depend on c"),
        (level(model={"transition": ["exp(9*x)"]}), {"positive": ["Q"]}, "diverges at the start"),
    ],
)
def test_a_fit_that_cannot_begin_says_why(study, freed, message):
    with pytest.raises(mcfilter.InputError, match=message):
        mcfilter.fit(study, recorded(Y), **freed)


def test_the_public_data(reference_data):
    from mcfilter.verifying.checking import checked_figures, loaded

    for name in ("nile", "measured-pendulum"):
        assert {row["status"] for row in checked_figures(loaded(name), reference_data)} == {"agrees"}
