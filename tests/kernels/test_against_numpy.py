import numpy as np
import pytest

import mcfilter
from tests.helpers import SETS, path_array, swing
from tests.numpy_reference import Swing

FILTERS = ["ekf", "carleman", "carleman-gaussian", "carleman-printed"]
STEPS, DT, PHI, COUNT = 151, 0.005, 10.0, 35


@pytest.mark.parametrize("scheme", ["euler", "heun"])
@pytest.mark.parametrize("number", [1, 2])
def test_paths_and_their_statistics(scheme, number):
    keys = {"duration": STEPS * DT, "dt": DT, "record_interval": DT, "keep_paths": COUNT, "scheme": scheme}
    results = mcfilter.run(
        swing(number, {"phi": PHI}, filters=[*FILTERS, "lifted-sde"], **keys), realizations=COUNT, seed=7
    )
    plain = Swing(SETS[number]["parameters"]["D"], PHI, DT, scheme)
    prior = [np.array(part) for part in SETS[number]["initial"].values()]
    for index in (0, 9, COUNT - 1):
        truth, samples, increments = plain.simulate(*prior, 7, index, STEPS)
        np.testing.assert_allclose(path_array(results, "ekf", "truth")[index], truth, atol=1e-11)
        lifted = list(plain.lifted_sde(truth[0], increments))
        np.testing.assert_allclose(path_array(results, "lifted-sde", "estimate")[index, 1:], lifted, atol=1e-10)
        for spec in FILTERS:
            mean, variance = np.swapaxes(list(getattr(plain, spec.replace("-", "_"))(*prior, samples)), 0, 1)
            np.testing.assert_allclose(path_array(results, spec, "estimate")[index, 1:], mean, atol=1e-10)
            np.testing.assert_allclose(path_array(results, spec, "variance")[index, 1:], variance, atol=1e-10)
            error = np.abs(mean - truth[1:])
            expected = [error.mean(0), (error**2).mean(0), error.max(0), variance.mean(0)]
            rows = results.realizations.query("filter == @spec and realization == @index")
            np.testing.assert_allclose(rows[["mae", "mse", "max_error", "mean_variance"]].T, expected, atol=1e-10)
            np.testing.assert_allclose(rows.coverage95, (error**2 <= 3.8415 * variance).mean(0))
