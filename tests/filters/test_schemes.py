import numpy as np
import pytest

import mcfilter
from tests.helpers import path_array, scalar, slope, swing

QUIET = {"sigma1": 0.0, "sigma2": 0.0}


def ends(study, scheme, dt, substeps):
    overrides = {"scheme": scheme, "dt": dt, "noise_substeps": substeps, "duration": 1.0}
    overrides |= {"record_interval": 1.0, "keep_paths": 1000}
    return path_array(
        mcfilter.run(study, realizations=1000, filters=["forecast"], overrides=overrides), "forecast", "truth"
    )[:, -1]


@pytest.mark.parametrize(
    ("scheme", "parameters", "order"), [("euler", QUIET, 1), ("heun", QUIET, 2), ("euler", {}, 1), ("heun", {}, 1)]
)
def test_strong_order_on_the_swing_equation(scheme, parameters, order):
    """Noise drives omega alone and G depends on delta alone, so with noise the order is 1."""
    study, finest, factors = swing(parameters=parameters), 2.0**-14, [8, 16, 32]
    exact = ends(study, "heun", finest, 1)
    errors = [np.abs(ends(study, scheme, finest * factor, factor) - exact).mean() for factor in factors]
    assert slope(factors, errors) == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize("scheme", ["euler", "heun"])
def test_geometric_brownian_motion_has_order_one_half_and_its_ito_mean(scheme):
    study, finest, factors = scalar("0.1*x", "0.8*x", 1.0, 0.0), 2.0**-10, [1, 4, 16]
    exact = np.exp(0.1 - 0.32 + 0.8 * ends(scalar("0", "1", 0.0, 0.0), scheme, finest, 1))
    errors = [np.abs(ends(study, scheme, finest * factor, factor) - exact).mean() for factor in factors]
    assert slope(factors, errors) == pytest.approx(0.5, abs=0.06)

    overrides = {"scheme": scheme, "duration": 1.0}
    results = mcfilter.run(study, realizations=100_000, filters=["forecast"], overrides=overrides)
    last = results.timeseries.iloc[-1]
    mean = path_array(results, "forecast", "estimate")[0, -1, 0] - last.bias
    assert mean == pytest.approx(np.exp(0.1), abs=4 * last.rmse / np.sqrt(100_000))  # Stratonovich's is exp(0.42)
