import numpy as np
import pytest
from scipy import stats

import mcfilter
from mcfilter.kernels.streams import Stream
from tests.helpers import path_array, scalar
from tests.kernels.lanes import on_lanes

CHANCE = 1e-4


def generators(count):
    made = [np.random.SFC64(seed) for seed in range(count)]
    return made, np.array([each.state["state"]["state"] for each in made]).T.copy().view(np.float64)


def test_words_equal_numpys_sfc64():
    def words(state):
        stream = Stream(state)
        return [stream.next_word() for _ in range(50)]

    made, states = generators(40)
    np.testing.assert_array_equal(on_lanes(words, *states).view(np.uint64).T, [each.random_raw(50) for each in made])


@pytest.fixture(scope="module")
def normals():
    """[realization, step]: ten million of them, seeded and drawn as in any run."""
    study = scalar("0", "1", 0.0, 1.0, filters=["forecast"], scheme="euler", dt=1.0, duration=1999.0)
    runs = [
        mcfilter.run(study, realizations=2500, seed=seed, overrides={"keep_paths": 2500, "record_interval": 1.0})
        for seed in (1, 2)
    ]
    return np.diff(np.concatenate([path_array(run, "forecast", "truth")[..., 0] for run in runs]), prepend=0)


def assert_standard(scores):
    assert 2 * stats.norm.sf(np.abs(scores).max()) > CHANCE / np.size(scores)


@pytest.mark.xdist_group("normals")
def test_distribution_and_tails(normals):
    assert stats.kstest(normals.ravel(), "norm").pvalue > CHANCE
    assert stats.kstest(normals[:, 0], "norm").pvalue > CHANCE  # the start has a stream of its own
    for power, mean, variance in [(1, 0, 1), (2, 1, 2), (3, 0, 15), (4, 3, 96)]:
        assert_standard((np.mean(normals**power) - mean) / np.sqrt(variance / normals.size))
    for signed in (normals, -normals):
        for edge in (2, 3, 4, 4.5):
            assert stats.binomtest(int((signed > edge).sum()), normals.size, stats.norm.sf(edge)).pvalue > CHANCE


@pytest.mark.xdist_group("normals")
@pytest.mark.parametrize("squared", [False, True])
def test_steps_realizations_and_seeds_are_uncorrelated(normals, squared):
    values = (normals**2 - 1) / np.sqrt(2) if squared else normals
    shifts = [(lag, 1) for lag in (1, 2, 3)] + [(lag, 0) for lag in (1, 2, 8, 32, 1250)]
    assert_standard([np.mean(values * np.roll(values, *shift)) * np.sqrt(values.size) for shift in shifts])
    assert_standard(np.mean(values[:2500] * values[2500:]) * np.sqrt(values.size / 2))
    assert_standard(np.mean(values[1:, :20] * values[:-1, :20], axis=0) * np.sqrt(len(values)))
