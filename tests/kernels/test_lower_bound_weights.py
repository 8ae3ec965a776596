"""The lower bound's particles are weighed by the truth's own sensor distribution: a posterior by quadrature says so."""

import numpy as np
import pytest
from scipy import stats

import mcfilter

SCALE = 0.7
NOISES = {
    "student": ({"dof": 1.5}, stats.t(1.5, scale=SCALE).pdf),
    "laplace": ({}, stats.laplace(scale=SCALE).pdf),
    "outliers": (
        {"share": 0.3, "scale": 5.0},
        lambda noise: 0.7 * stats.norm.pdf(noise, scale=SCALE) + 0.3 * stats.norm.pdf(noise, scale=5 * SCALE),
    ),
}


def least_squared_error(density):
    """1 - E[E[x | y]^2], for x ~ N(0, 1) and y = x + noise."""
    x = np.linspace(-7, 7, 701)
    y = np.linspace(-40, 40, 1601)
    joint = stats.norm.pdf(x) * density(y[:, None] - x) * (x[1] - x[0])
    return 1 - np.sum((joint @ x) ** 2 / joint.sum(axis=1)) * (y[1] - y[0])


@pytest.mark.parametrize(
    ("kind", "proposal", "missing"),
    [("student", "bootstrap", 0), ("laplace", "bootstrap", 0), ("outliers", "guided", 0.25)],
)
def test_the_bound_is_the_posterior_variance(kind, proposal, missing):
    """The state is drawn afresh at each step, so each sample has a posterior of its own."""
    keys, density = NOISES[kind]
    study = mcfilter.Study(
        model={
            "states": ["x"],
            "transition": ["0"],
            "noise": [1.0],
            "observation": ["x"],
            "observation_noise": [SCALE**2],
        },
        initial={"mean": [0.0], "variances": [1.0]},
        observations={"kind": "sampled", "interval": 1.0, "missing": missing},
        truth={"sensor": {"kind": kind, **keys}},
        optimum={"particles": 1024, "realizations": 64, "proposal": proposal},
        filters=["forecast"],
        duration=400.0,
    )
    [row] = mcfilter.run(study, realizations=64).optimum.itertuples()
    expected = missing + (1 - missing) * least_squared_error(density)
    # With N particles the bound lies below the optimum by a few parts in N.
    assert row.floor == pytest.approx(expected, abs=4 * row.floor_se + 4 / 1024 * expected)
    assert row.mse == pytest.approx(1.0, abs=4 * row.mse_se)
