import numpy as np
import pandas as pd
import pytest

import mcfilter
from mcfilter.engine import replay
from tests.helpers import estimates, oscillator, path_array, scalar, swing

SAMPLED = {"kind": "sampled", "interval": 0.05}


@pytest.mark.parametrize("spec", ["ekf:smooth=true", "ckf:smooth=true,iterations=3"])
def test_a_random_walk_with_a_jump_and_empty_cells_equals_gaussian_conditioning(spec, monkeypatch):
    times, samples = np.arange(1.0, 9), np.array([0.3, np.nan, 1.0, 6.2, np.nan, np.nan, 5.0, 4.1])
    study = scalar(
        "0", "1", 0.0, 2.0, start=0.0, dt=0.25, observations=SAMPLED, events=[{"time": 3.6, "add": {"x": 5}}]
    )
    mean, joint, seen = 5.0 * (times > 3.6), 2 + np.minimum.outer(times, times), ~np.isnan(samples)
    gain = joint[:, seen] @ np.linalg.inv(joint[seen][:, seen] + np.eye(seen.sum()))
    expected = [mean + gain @ (samples - mean)[seen], (joint - gain @ joint[seen]).diagonal()]
    for in_memory in (replay._HISTORY_IN_MEMORY, 40):
        monkeypatch.setattr(replay, "_HISTORY_IN_MEMORY", in_memory)
        found = mcfilter.filter_recording(study, pd.DataFrame({"time": times, "x": samples}), filters=[spec])
        np.testing.assert_allclose(estimates(found)[:, 0], expected, atol=1e-10)


@pytest.mark.parametrize("observations", [{"kind": "continuous"}, SAMPLED])
def test_a_study_and_its_recording_are_smoothed_alike(observations):
    spec, events = "ukf:smooth=true,iterations=2", [{"time": 0.52, "add": {"delta": 0.3}, "set": {"X": 0.3}}]
    keys = {"observations": observations, "events": events, "duration": 1.0, "record_interval": 0.05}
    study = swing(parameters={"phi": 0.1}, filters=[spec], **keys)
    found = mcfilter.filter_recording(study, mcfilter.simulate_recording(study, realization=1)).round({"time": 9})
    both = found.merge(mcfilter.run(study, realizations=2).paths.query("realization == 1"), on=["time", "state"])
    assert len(both) == 42
    np.testing.assert_allclose(both[["estimate_x", "variance_x"]], both[["estimate_y", "variance_y"]], atol=1e-9)


def test_a_smoother_is_honest_marked_and_left_out_of_the_excess():
    specs = ["ekf", "ekf:smooth=true", "particle:particles=600"]
    results = mcfilter.run(oscillator(filters=specs, duration=2.0, dt=0.01), realizations=256)
    np.testing.assert_allclose(results.summary.coverage95, 0.95, atol=0.02)
    assert results.leaderboard[["filter", "sees_future"]].iloc[0].tolist() == [specs[1], True]
    assert set(results.excess["filter"]) == {"ekf"}
    assert (path_array(results, specs[1], "variance") <= path_array(results, "ekf", "variance") + 1e-12).all()
    assert "do not see the future" in str(results)
