"""What must not change a filter's answer. Every filter of the registry is enrolled, unless it is excused by name."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from filterpy.kalman import KalmanFilter
from hypothesis import given, settings
from hypothesis import strategies as st

import mcfilter
from mcfilter.filters.registry import BUILT_IN
from tests.helpers import estimates

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
quick = settings(max_examples=5)

VARIANTS = [
    "ekf:iterations=3,robust=true",
    "ukf:smooth=true",
    "carleman:order=2,about=estimate",
    "carleman-gaussian:exact=true",
    "mixture:of=ukf,robust=true",
    "etkf:members=10,rotate=true",
]
NEVER = {"carleman-printed": "it is written for the swing model alone", "lifted-sde": "it is no filter"}
RANDOM = dict.fromkeys(
    ["enkf", "etkf", VARIANTS[-1], "letkf", "particle", "gaussian-particle"], "it is exact only in the limit"
)
TIMES = 0.1 * np.arange(1, 16)
SAMPLES = np.random.default_rng(1).normal([0.4, -0.2], 0.25, (len(TIMES), 2))


def over_filters(**excused):
    specs = [spec for spec in [*BUILT_IN, *VARIANTS] if spec not in NEVER | excused]
    return pytest.mark.parametrize(
        "spec", [pytest.param(s, marks=pytest.mark.xdist_group(s.partition(":")[0])) for s in specs]
    )


def filtered(spec, model, parameters, mean, variances, samples, start=0.0):
    keys = {"initial": {"mean": [list(mean)], "variances": [list(variances)]}, "observations": {"kind": "sampled"}}
    study = mcfilter.Study(model={"states": ["x[2]"]} | model, parameters=parameters, start=start, dt=0.05, **keys)
    frame = pd.DataFrame(samples).rename(columns=str).assign(time=start + TIMES)
    return estimates(
        mcfilter.filter_recording(study, frame, filters=[spec], columns=list(frame)[:-1], exact_times=True)
    )


@cache
def in_units(spec, state=(1.0, 1.0), sensor=(1.0, 1.0), start=0.0, sensors=2, is_empty=False):
    """The estimates, back in the first units."""
    model = {
        "drift": ["a[i]*(-sin(x[i]/a[i]) + 0.5*x[i+1]/a[i+1] + cos(t - t0))"],
        "noise": ["0.3*a[i]"],
        "observation": [{"each": "c[i]*sin(x[i]/a[i])", "count": sensors}],
        "observation_noise": ["0.1*c[i]^2"],
    }
    scale, samples = np.array(state), (SAMPLES * sensor * [1, np.nan if is_empty else 1])[:, :sensors]
    found = filtered(spec, model, {"a": state, "c": sensor, "t0": start}, 0.2 * scale, 0.2 * scale**2, samples, start)
    return found / np.array([scale, scale**2])[..., None]


SCALES = st.tuples(*[st.sampled_from([1e-9, 1e9, 1.0])] * 2)


@over_filters()
@quick
@given(state=SCALES, sensor=SCALES)
def test_units_do_not_matter(spec, state, sensor):
    assert np.isfinite(in_units(spec)).all()
    np.testing.assert_allclose(in_units(spec, state, sensor), in_units(spec), rtol=1e-6, atol=1e-8)


@over_filters()
@quick
@given(start=st.floats(-1e4, 1e4))
def test_the_origin_of_time_does_not_matter(spec, start):
    np.testing.assert_allclose(in_units(spec, start=start), in_units(spec), rtol=1e-6, atol=1e-8)


@over_filters()
def test_an_empty_cell_is_an_absent_sensor(spec):
    np.testing.assert_allclose(in_units(spec, is_empty=True), in_units(spec, sensors=1), rtol=1e-6, atol=1e-8)


@over_filters(**dict.fromkeys(["carleman", "carleman-gaussian"], "a polynomial about the origin is not periodic"))
@quick
@given(turns=st.tuples(*[st.integers(-50, 50)] * 2), sampled=st.lists(st.integers(-3, 3), min_size=15, max_size=15))
def test_whole_turns_do_not_matter(spec, turns, sampled):
    model = {"drift": ["sin(x[i+1] - x[i])"], "noise": [0.3], "angles": ["x"], "observed_angles": [0]}
    model |= {"observation": [{"each": "x[i]", "count": 2}], "observation_noise": [0.1]}
    plain = filtered(spec, model, {}, [3.0, 2.8], [0.2, 0.2], SAMPLES + 3)
    added = 2 * np.pi * np.array(turns)
    turned = filtered(
        spec, model, {}, added + np.array([3.0, 2.8]), [0.2, 0.2], SAMPLES + 3 + 2 * np.pi * np.array(sampled)[:, None]
    )
    np.testing.assert_allclose([turned[0] - added[:, None], turned[1]], plain, rtol=1e-6, atol=1e-8)


@over_filters(
    **RANDOM,
    forecast="it ignores the sensors",
    **dict.fromkeys([spec for spec in VARIANTS if "robust" in spec], "it discounts the tails"),
)
@quick
@given(seed=st.integers(0, 100), states=st.permutations([0, 1]), sensors=st.permutations([0, 1]))
def test_on_a_linear_model_it_is_the_kalman_filter_in_any_order(spec, seed, states, sensors):
    random = np.random.default_rng(seed)
    (drift, seen), (mean, variances, noise, errors) = random.normal(size=(2, 2, 2)), random.uniform(0.1, 1, (4, 2))
    model = {"drift": ["sum(j, A[i, j]*x[j])"], "noise": ["q[i]"], "observation_noise": ["R[i]"]}
    model |= {"observation": [{"each": "sum(j, C[i, j]*x[j])", "count": 2}]}
    parameters = {
        "A": drift[states][:, states],
        "C": seen[sensors][:, states],
        "q": noise[states],
        "R": errors[sensors],
    }
    ours = filtered(spec, model, parameters, mean[states], variances[states], SAMPLES[:, sensors])

    # Two of Heun's steps lie between samples.
    carry, kalman = np.eye(2) + drift * 0.025, KalmanFilter(2, 2)
    step, kick = np.eye(2) + 0.05 * drift @ carry, carry @ np.diag(noise**2 * 0.05) @ carry.T
    kalman.F, kalman.Q, kalman.H, kalman.R = step @ step, step @ kick @ step.T + kick, seen, np.diag(errors)
    kalman.x, kalman.P = mean, np.diag(variances)
    means, covariances = kalman.batch_filter(SAMPLES)[:2]
    if "smooth" in spec:
        means, covariances = kalman.rts_smoother(means, covariances)[:2]
    np.testing.assert_allclose(ours, [means.T[states], np.einsum("tii->it", covariances)[states]], rtol=1e-7, atol=1e-9)
