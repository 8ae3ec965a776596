"""Check values, which come from a separate implementation. `mcfilter verify` has the statistical ones."""

import numpy as np
import pytest

import mcfilter
from mcfilter.engine.replay import tracks
from mcfilter.study.case import Outset
from mcfilter.study.plan import expand, outline
from tests.helpers import swing

PAPER = ["ekf", "carleman", "carleman-gaussian", "carleman-printed"]
# m1, m2, P11, P12 and P22 at t = 2. No table holds P12, but the others follow from it.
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


@pytest.mark.parametrize("scheme", ["euler", "heun"])
@pytest.mark.parametrize("number", [1, 2])
def test_deterministic(scheme, number):
    def final(steps):
        study = swing(number, {"phi": 10.0}, filters=list(DETERMINISTIC[number]), dt=2 / steps, scheme=scheme)
        times = np.linspace(0, 2, steps + 1)
        samples = np.diff(times + np.sin(4 * times) / 2) / np.diff(times)
        case = expand(outline(study, {}), recording=Outset(0.0, times[1], times[1]))[0]
        return np.array(
            [[*each.estimates[-1], *each.variances[-1]] for each in tracks(case, times[1:], samples[:, None])]
        )

    limit = 2 * final(100_000) - final(50_000)  # the first-order error cancels
    np.testing.assert_allclose(limit, np.delete(list(DETERMINISTIC[number].values()), 3, axis=1), rtol=0, atol=2e-6)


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
