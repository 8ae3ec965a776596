import warnings

import numpy as np
import pandas as pd
import pytest
from filterpy.kalman import ExtendedKalmanFilter

import mcfilter
from mcfilter.recordings.output import write_frame
from tests.helpers import DETERMINISTIC_FILTERS, oscillator, path_array, swing

pytestmark = pytest.mark.filterwarnings("ignore:using ")
SAMPLED = {"kind": "sampled", "interval": 0.05}
EVENTS = [{"time": 0.52, "add": {"delta": 0.3}, "set": {"X": 0.3}}]


@pytest.mark.parametrize("observations", [{"kind": "continuous"}, SAMPLED])
def test_a_simulated_recording_gives_the_studys_estimates(observations):
    specs = ["ekf", "carleman", "ukf", "particle:particles=50"]
    keys = {"observations": observations, "events": EVENTS, "duration": 1.0, "record_interval": 0.05}
    study = swing(parameters={"phi": 0.1}, filters=specs, **keys)
    paths = mcfilter.run(study, realizations=3).paths
    # A recording's random filters draw from the stream of realization 0.
    for index, chosen in ((0, specs), (2, specs[:3])):
        found = mcfilter.filter_recording(study, mcfilter.simulate_recording(study, realization=index), filters=chosen)
        both = found.round({"time": 9}).merge(paths[paths.realization == index], on=["time", "filter", "state"])
        assert len(both) == 21 * 2 * len(chosen)
        np.testing.assert_allclose(both[["estimate_x", "variance_x"]], both[["estimate_y", "variance_y"]], atol=1e-9)


def test_ekf_equals_filterpys_with_two_observations_irregular_times_and_missing_cells():
    noise, random = np.array([[0.05, 0.02], [0.02, 0.1]]), np.random.default_rng(1)
    times = np.cumsum(random.uniform(0.001, 0.02, 200))
    values = np.column_stack([np.sin(np.cos(2 * times)), -np.sin(4 * times)]) + random.multivariate_normal(
        [0, 0], noise, 200
    )
    values[random.uniform(size=values.shape) < 0.2] = np.nan
    overrides = {"model.drift": ["v", "-k*sin(x) - d*v"], "model.observation": ["sin(x)", "x*v"]}
    overrides |= {"model.observation_noise": [["R", 0.02], [0.02, 0.1]]}
    study = oscillator(scheme="euler", dt=0.02, start=0.0, observations={"kind": "sampled"})
    frame = pd.DataFrame({"time": times, "a": values[:, 0], "b": values[:, 1]})
    ours = mcfilter.filter_recording(study, frame, overrides=overrides)

    theirs, expected, log_likelihood = ExtendedKalmanFilter(2, 2), [], 0.0
    theirs.x, theirs.P = np.array([1.0, 0.0]), np.array([[0.3, 0.1], [0.1, 0.5]])
    for dt, row in zip(np.diff(times, prepend=0), values, strict=True):
        x, v = theirs.x
        theirs.F, theirs.Q = np.eye(2) + dt * np.array([[0, 1], [-4 * np.cos(x), -1]]), np.diag([0, 0.64 * dt])
        theirs.predict()
        x, v = theirs.x = np.array([x + v * dt, v - (4 * np.sin(x) + v) * dt])
        if (seen := ~np.isnan(row)).any():
            jacobian, value = np.array([[np.cos(x), 0], [v, x]])[seen], np.array([np.sin(x), x * v])[seen]
            theirs.dim_z = seen.sum()
            theirs.update(row[seen], lambda _, j=jacobian: j, lambda _, h=value: h, R=noise[seen][:, seen])
            log_likelihood += theirs.log_likelihood
        expected.append([theirs.x, np.diag(theirs.P)])
    np.testing.assert_allclose(
        ours[["estimate", "variance"]].to_numpy().reshape(2, 200, 2).transpose(1, 2, 0), expected, atol=1e-10
    )
    assert ours.attrs["log_likelihood"]["ekf"] == pytest.approx(log_likelihood)


def test_a_gap_and_empty_cells_mean_the_same_to_every_filter():
    study = oscillator(observations=SAMPLED, duration=2.0, filters=DETERMINISTIC_FILTERS)
    frame = mcfilter.simulate_recording(study)
    blanked = mcfilter.filter_recording(study, frame.assign(x=frame.x.mask(frame.time.between(0.5, 1))))
    gapped = mcfilter.filter_recording(study, frame[~frame.time.between(0.5, 1)])
    np.testing.assert_allclose(blanked[~blanked.time.between(0.5, 1)].estimate, gapped.estimate, atol=1e-12)


def test_a_continuous_row_holds_the_mean_since_the_row_before():
    study = oscillator(duration=10.0, record_interval=0.05)
    frame = mcfilter.simulate_recording(study)
    coarse = frame.groupby((frame.index + 9) // 10).agg({"time": "last", "x": "mean"})
    found = mcfilter.filter_recording(study, coarse).query("state == 'x'")
    fine = mcfilter.run(study, realizations=1)
    np.testing.assert_allclose(found.variance, path_array(fine, "ekf", "variance")[0, :, 0], rtol=0.02)
    np.testing.assert_allclose(found.estimate, path_array(fine, "ekf", "estimate")[0, :, 0], atol=0.02)


@pytest.mark.parametrize(
    ("overrides", "warning"),
    [
        ({}, None),
        ({"parameters.R": 0.01}, "set too low"),
        ({"parameters.R": 0.5}, "set too high"),
        ({"parameters.k": 60}, "fit"),
    ],
)
def test_a_misfit_is_warned_of(overrides, warning):
    study = oscillator(observations=SAMPLED, duration=50.0)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        mcfilter.filter_recording(
            study, mcfilter.simulate_recording(study), time="time", columns=["x"], overrides=overrides
        )
    assert [warning in str(each.message) for each in caught] == [True] * bool(warning)


def test_names_written_to_csv_stay_text(tmp_path):
    write_frame(pd.DataFrame({"filter": ["=1+1", "-x", "@a", "ekf"], "estimate": [-1.0] * 4}), tmp_path / "out.csv")
    stored = pd.read_csv(tmp_path / "out.csv")
    assert stored["filter"].tolist() == ["'=1+1", "'-x", "'@a", "ekf"]
    assert (stored.estimate == -1).all()
