"""A state that sums a noisy input, and that no sensor tells anything of, has the variance of that sum."""

import numpy as np
import pandas as pd
import pytest

import mcfilter
from tests.helpers import estimates

pytestmark = [pytest.mark.xdist_group("input noise"), pytest.mark.filterwarnings("ignore::UserWarning")]
NOISE = 0.3
UNEVEN = np.array([0.0, 3, 4, 9, 11, 12, 13, 14, 18])


def summing(motion, **given):
    model = {"states": ["x"], "inputs": ["u"], "observation": ["0*x"], "observation_noise": [1.0]}
    return mcfilter.Study(
        model=model | {motion: ["u" if motion == "drift" else "x + u"]},
        inputs={"u": {"noise": NOISE} | given},
        initial={"mean": [0.0], "variances": [0.0]},
        observations={"kind": "sampled", "interval": 1.0},
        filters=["ekf"],
        dt=1.0,
    )


def whole(study, times, inputs):
    frame = pd.DataFrame({"time": times, "y1": 0.0, "u": inputs})
    return estimates(mcfilter.filter_recording(study, frame, exact_times=True))[:, 0]


def live(study, times, inputs):
    running = mcfilter.online(study)
    found = [running.step(time, [0.0], [value]) for time, value in zip(times, inputs, strict=True)]
    return np.transpose([(mean.item(), covariance.item()) for mean, covariance in found])


def weights(read_at, until, is_held):
    """Of each reading, in the sum over the steps 0 to until - 1."""
    steps = np.arange(until)
    if is_held:
        return np.bincount(np.searchsorted(read_at, steps, side="right") - 1, minlength=len(read_at))
    return np.array([np.interp(steps, read_at, unit).sum() for unit in np.eye(len(read_at))])


@pytest.mark.parametrize("filtered", [whole, live])
@pytest.mark.parametrize("is_held", [False, True])
def test_a_transition_weighs_each_reading_by_the_steps_that_use_it(filtered, is_held):
    inputs = np.cos(UNEVEN)
    shares = np.array([weights(UNEVEN, int(time), is_held) for time in UNEVEN])
    found = filtered(summing("transition", hold=is_held), UNEVEN, inputs)
    np.testing.assert_allclose(found, [shares @ inputs, NOISE * (shares**2).sum(axis=1)], atol=1e-12)


@pytest.mark.parametrize("filtered", [whole, live])
def test_under_a_drift_a_held_reading_errs_for_as_long_as_its_row(filtered):
    inputs = np.cos(UNEVEN)
    spans = np.diff(UNEVEN)
    found = filtered(summing("drift", hold=True), UNEVEN, inputs)
    np.testing.assert_allclose(found[:, 1:], [np.cumsum(inputs[:-1] * spans), NOISE * np.cumsum(spans**2)])


@pytest.mark.parametrize(
    ("motion", "is_held", "filtered"),
    [(motion, True, filtered) for motion in ("drift", "transition") for filtered in (whole, live)]
    + [("transition", False, whole)],
)
def test_an_input_that_is_slower_than_the_rows_errs_for_its_whole_interval(motion, is_held, filtered):
    times = np.arange(17.0)
    read_at = times[::4]
    inputs = np.where(times % 4 == 0, np.cos(times), np.nan)
    shares = np.array([weights(read_at, int(time), is_held) for time in read_at])
    found = filtered(summing(motion, hold=is_held, interval=4.0), times, inputs)
    np.testing.assert_allclose(found[:, ::4], [shares @ inputs[::4], NOISE * (shares**2).sum(axis=1)], atol=1e-12)


def test_a_live_input_that_is_repeated_in_each_row_still_errs_for_its_interval():
    times = np.arange(13.0)
    found = live(summing("drift", hold=True, interval=4.0), times, np.cos(times // 4))
    np.testing.assert_allclose(found[1, ::4], NOISE * 4**2 * np.arange(4))


@pytest.mark.parametrize("motion", ["drift", "transition"])
def test_in_a_study_each_input_has_its_own_rate_and_its_own_hold(motion):
    """The filter's estimate is the sum of the very readings that the study's recording holds."""
    is_drift = motion == "drift"
    model = {"states": ["x", "z"], "inputs": ["u", "w"], "observation": ["0*x"], "observation_noise": [1.0]}
    study = mcfilter.Study(
        model=model | {motion: ["u", "w"] if is_drift else ["x + u", "z + w"]},
        inputs={
            "u": {"value": "sin(t)", "noise": NOISE, "interval": 3.0, "hold": True},
            "w": {"value": "cos(t)", "noise": 2 * NOISE, "interval": 4.0, "hold": is_drift},
        },
        initial={"mean": [0.0, 0.0], "variances": [0.0, 0.0]},
        observations={"kind": "sampled", "interval": 2.0},
        filters=["ekf"],
        dt=1.0,
        duration=12.0,
        step_check=False,
    )
    frame = mcfilter.simulate_recording(study)
    ends = mcfilter.run(study, realizations=1).paths.query("time == 12")
    on_the_recording = mcfilter.filter_recording(study, frame).query("time == 12")
    due = []
    for name, given in study._keys["inputs"].items():
        readings = frame.dropna(subset=name)
        shares = weights(readings.time.to_numpy(), 12, given["hold"])
        due.append([shares @ readings[name], given["noise"] * shares @ shares])
    np.testing.assert_allclose(ends[["estimate", "variance"]], due)
    np.testing.assert_allclose(on_the_recording[["estimate", "variance"]], due)
