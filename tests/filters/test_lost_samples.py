"""A time at which every sample is lost leaves a filter as it was, in a study as in a recording."""

import numpy as np
import pandas as pd
import pytest

import mcfilter
from mcfilter.maths import Traits, condition_linear
from tests.helpers import estimates, path_array, scalar

pytestmark = pytest.mark.filterwarnings("ignore::mcfilter.notices.RunWarning")


class Restless(mcfilter.Filter):
    """Its update draws from both kinds of stream, changes its argument, and counts its calls."""

    def traits(self):
        return Traits(members=2)

    def prior(self, system, prior):
        return prior, 0.0

    def predict(self, system, belief):
        mean, covariance = system.propagate(belief[0])
        shift = 0.1 * (system.normals(1) + system.member_normals(1)[1])
        return mcfilter.Gaussian(mean + shift, covariance), belief[1]

    def update(self, system, belief, sample):
        gaussian, calls = belief
        gaussian.mean[0] += 0.1 * (system.normals(1)[0] + system.member_normals(1)[0, 0] + calls)
        return condition_linear(gaussian, sample, system.linearized_observation(gaussian.mean)), calls + 1

    def estimate(self, system, belief):
        return belief[0]


def lossy(spec, dt=0.1, sensor=None):
    observations = {"kind": "sampled", "interval": 0.1, "missing": 0.5}
    keys = {"start": 0.0, "dt": dt, "record_interval": 0.1, "duration": 2.0, "keep_paths": 1, "step_check": False}
    return scalar("-x", "0.5", 0.0, 1.0, noise=0.1, model=sensor, observations=observations, filters=[spec], **keys)


@pytest.mark.parametrize(
    ("spec", "dt", "sensor"),
    [
        pytest.param(
            "gaussian-particle:particles=20", 0.1, {"sensor": [{"kind": "student", "dof": 9.0}]}, marks=pytest.mark.slow
        ),
        ("restless", 0.1, None),
        pytest.param("restless", 0.05, None, marks=pytest.mark.slow),
    ],
)
def test_a_study_gives_the_numbers_of_its_recording(spec, dt, sensor):
    mcfilter.register_filter("restless", Restless)
    study = lossy(spec, dt, sensor)
    data = mcfilter.simulate(study, realizations=1)
    assert 3 < np.isnan(data.observations).sum() < data.observations.size - 3
    is_recorded = np.isclose(np.round(data.times, 1), data.times)
    frame = pd.DataFrame({"time": data.times, "y": data.observations[0, :, 0]})[is_recorded]
    means, variances = estimates(mcfilter.filter_recording(study, frame))[:, 0]
    results = mcfilter.run(study, realizations=4)
    np.testing.assert_allclose(path_array(results, spec, "estimate")[0, :, 0], means, atol=1e-10)
    np.testing.assert_allclose(path_array(results, spec, "variance")[0, :, 0], variances, atol=1e-10)
