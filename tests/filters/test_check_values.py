"""Check values, which come from a separate implementation."""

import numpy as np
import pytest

import mcfilter
from mcfilter.engine.replay import tracks
from mcfilter.kernels.problem import Problem
from mcfilter.study.plan import expand, outline
from tests.helpers import path_array, swing

PAPER = ["ekf", "carleman", "carleman-gaussian", "carleman-printed"]
# m1, m2, P11, P12 and P22 at t = 2.
DETERMINISTIC = {
    1: {
        "ekf": [0.013993, -0.721143, 0.008502, -0.030281, 0.493022],
        "carleman": [0.009792, -0.754823, 0.009810, -0.025200, 0.524306],
        "carleman:order=5": [0.034446, -0.770741, 0.011638, -0.037433, 0.515919],
        "carleman-gaussian": [0.045707, -0.791421, 0.011728, -0.040988, 0.487785],
        "carleman-printed": [0.005158, -0.793060, 0.037672, -0.080980, -0.179111],
    },
    2: {
        "ekf": [0.202127, -0.182278, 0.002148, -0.002109, 0.048699],
        "carleman": [0.199422, -0.188660, 0.002099, -0.001649, 0.050456],
        "carleman:order=5": [0.206078, -0.194748, 0.002281, -0.002233, 0.051122],
        "carleman-gaussian": [0.218918, -0.195213, 0.002807, -0.002783, 0.048202],
        "carleman-printed": [0.201148, -0.205772, 0.002468, 0.002529, 0.031205],
    },
}
# MAE, median maximum error and mean variance, each of delta and omega; then delta's coverage.
MONTE_CARLO = {
    "set1": {
        "ekf": [0.0761, 0.3612, 0.266, 1.41, 0.01169, 0.2523, 0.942],
        "carleman": [0.0763, 0.3621, 0.267, 1.41, 0.01204, 0.2640, 0.948],
        "carleman-gaussian": [0.0765, 0.3621, 0.273, 1.43, 0.01280, 0.2670, 0.950],
        "carleman-printed": [0.0776, 0.3685, 0.269, 1.43],
    },
    "set2": {
        "ekf": [0.055, 0.2180, 0.354, 1.48, 0.00955, 0.1181, 0.942],
        "carleman": [0.056, 0.2221, 0.363, 1.54, 0.00914, 0.1307, 0.942],
        "carleman-gaussian": [0.058, 0.2255, 0.394, 1.57, 0.01432, 0.1422, 0.952],
        "carleman-printed": [0.056, 0.2207, 0.356, 1.52],
    },
    "set1-fixed": {
        "ekf": [0.0594, 0.2871, 0.188, 1.01, 0.01169, 0.2523, 0.959],
        "carleman": [0.0595, 0.2876, 0.188, 1.01, 0.01204, 0.2641, 0.965],
    },
}


@pytest.mark.parametrize("scheme", ["euler", "heun"])
@pytest.mark.parametrize("number", [1, 2])
def test_deterministic(scheme, number, monkeypatch):
    monkeypatch.setattr(Problem, "variance_slots", property(lambda problem: list(problem.estimate["covariance"])))

    def final(steps):
        study = swing(number, {"phi": 10.0}, filters=list(DETERMINISTIC[number]), dt=2 / steps, scheme=scheme)
        times = np.linspace(0, 2, steps + 1)
        samples = np.diff(times + np.sin(4 * times) / 2) / np.diff(times)
        case = expand(outline(study, {}), recording_start=0.0)[0]
        return np.array(
            [[*each.estimates[-1], *each.variances[-1]] for each in tracks(case, times[1:], samples[:, None])]
        )

    limit = 2 * final(100_000) - final(50_000)  # the first-order error cancels
    np.testing.assert_allclose(limit, list(DETERMINISTIC[number].values()), rtol=0, atol=2e-6)


@pytest.mark.parametrize(
    ("number", "gaps"), [(1, "0.22 1.36 0.035 0.51 0.0065 0.18"), (2, "0.37 1.08 0.078 0.42 0.021 0.20")]
)
def test_embedding_error(number, gaps):
    specs = [f"lifted-sde:order={order}" for order in (1, 3, 5)]
    keys = {"events": [{"time": 5.0, "add": {"delta": 2.0}}], "dt": 0.001, "record_interval": 0.001}
    results = mcfilter.run(
        swing(number, {"sigma1": 0.0, "sigma2": 0.0}, "fixed", filters=specs, **keys), realizations=1
    )
    measured = []
    for spec in specs:
        gap = np.abs(path_array(results, spec, "estimate") - path_array(results, spec, "truth"))[0, :, 0]
        measured += [gap[:5000].max(), gap[5000:].max()]
    assert [f"{ours:.{len(theirs) - 2}f}" for ours, theirs in zip(measured, gaps.split(), strict=True)] == gaps.split()
    assert results.comparisons.empty


@pytest.mark.parametrize("case", MONTE_CARLO)
def test_monte_carlo(case):
    results = mcfilter.run("paper", cases=[case], realizations=20_000, overrides={"dt": 0.0025})
    for spec, expected in MONTE_CARLO[case].items():
        rows = results.summary[results.summary["filter"] == spec]
        ours = [*rows.mae, *rows.max_error_median, *rows.mean_variance, rows.coverage95.iloc[0]][: len(expected)]
        tolerance = np.full(len(expected), 0.02 + 2 * 0.003)  # 2%, and the standard errors of both runs
        tolerance[0] = 0.02 + (0.016 if case == "set2" else 0.003) + (rows.mae_se / rows.mae).iloc[0]
        np.testing.assert_array_less(np.abs(np.divide(ours, expected) - 1), tolerance, err_msg=spec)
    negative = results.summary.groupby("filter").negative_variance.max()
    assert negative.pop("carleman-printed") > 19_000
    assert not negative.any()


@pytest.mark.parametrize(
    ("number", "error", "ratios"), [(1, 0.007, [0.986, 0.987, 0.987]), (2, 0.014, [0.966, 0.978, 0.967])]
)
def test_distance_from_the_optimum(number, error, ratios):
    """The check values come from 300 realizations, among which no pole slipped."""
    specs = ["ekf", "particle", "carleman:order=5", "carleman:about=estimate"]
    results = mcfilter.run(swing(number, filters=specs, dt=0.01), realizations=512)
    rows = results.comparisons.query("state == 'delta' and metric == 'mse'")
    own_error = (rows.ratio_no_slip_high - rows.ratio_no_slip_low) / (2 * 1.96)
    np.testing.assert_array_less(np.abs(rows.ratio_no_slip - ratios), 2 * np.hypot(error, own_error))


@pytest.mark.parametrize("number", [1, 2])
def test_halving_the_default_step_moves_no_figure_by_one_percent_beyond_sampling_error(number):
    study = swing(number, filters=PAPER, realizations=4000)
    whole = mcfilter.run(study, overrides={"noise_substeps": 2})
    half = mcfilter.run(study, overrides={"dt": whole.metadata["study"]["dt"] / 2})
    moved = (whole.summary.select_dtypes(float) - half.summary.select_dtypes(float)).abs()
    allowed = 0.01 * half.summary.select_dtypes(float).abs()
    # A maximum over more steps is higher, by about 1% for omega, so this figure needs its standard error as well.
    maxima, reach = half.realizations.groupby(["filter", "state"], sort=False).max_error, 0.5 / np.sqrt(4000)
    allowed["max_error_median"] += (maxima.quantile(0.5 + reach) - maxima.quantile(0.5 - reach)).to_numpy() / 2
    if number == 2:
        # The known exception: the printed filter's variances of delta, of both signs, cancel to nearly nothing.
        printed, ekf = (half.summary["filter"].tolist().index(spec) for spec in ("carleman-printed", "ekf"))
        assert abs(half.summary.mean_variance[printed]) < allowed.mean_variance[ekf]
        allowed.loc[printed, "mean_variance"] = allowed.mean_variance[ekf]
    for column in ("mae", "rmse", "max_error_median", "mean_variance", "coverage95"):
        np.testing.assert_array_less(moved[column], allowed[column], err_msg=column)
