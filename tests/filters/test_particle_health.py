"""What is measured of particles: collapse, lost probability and impossible samples, from each entry point."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import mcfilter
from mcfilter.blocks.cloud import has_collapsed
from mcfilter.engine.replay import tracks
from mcfilter.engine.stepper import Stepper
from mcfilter.engine.timeline import timeline_of
from mcfilter.study.case import Outset
from mcfilter.study.plan import expand, outline

pytestmark = pytest.mark.filterwarnings("ignore::mcfilter.notices.RunWarning")
PARTICLES = 1000


def study_of(variances, mean=0.0, spec=f"particle:particles={PARTICLES}", parameters=None, **model):
    defaults = {"states": ["x"], "transition": ["x"], "observation": ["x"], "observation_noise": [1.0]}
    return mcfilter.Study(
        model={key: value for key, value in (defaults | model).items() if value is not None},
        parameters=parameters or {},
        initial={"mean": [mean] * len(variances), "variances": variances},
        filters=[spec],
        duration=30.0,
    )


def whole_and_live(study, samples):
    """The track of a recording, and a stepper that has taken the same rows."""
    values = np.array(samples, float).reshape(len(samples), -1)
    times = np.arange(float(len(values)))
    [case] = expand(outline(study, {}), recording=Outset(0.0, times[-1], 1.0))
    [track] = tracks(case, times, values)
    stepper = Stepper(case, track.spec)
    for stop in range(1, len(times) + 1):
        stepper.take(timeline_of(case, times[:stop], values[:stop]))
    return track, stepper


def collapses(study):
    """In a study, a recording and live steps."""
    track, stepper = whole_and_live(study, np.random.default_rng(0).normal(size=30))
    health = stepper.particle_health
    assert health.crowding == pytest.approx(track.crowding.mean())
    assert health.fewest_values == track.distinct.min()
    is_warned = "collapse" in set(mcfilter.run(study, realizations=16).warnings.kind)
    return is_warned, has_collapsed(health.crowding, health.fewest_values, PARTICLES)


@pytest.mark.parametrize(
    ("variance", "deviation", "jitter", "is_collapsed"),
    [(1e8, 0.0, 0, True), (1e8, 1e-3, 0, True), (1e10, 0.0, 0.2, True), (1.0, 0.0, 0, False), (100.0, 1.0, 0, False)],
)
def test_a_collapse_is_seen_though_no_resampling_follows(variance, deviation, jitter, is_collapsed):
    spec = f"particle:particles={PARTICLES},jitter={jitter}"
    study = study_of([variance], spec=spec, noise=["q"], parameters={"q": deviation})
    assert collapses(study) == (is_collapsed, is_collapsed)


@pytest.mark.slow
def test_a_state_that_is_known_or_becomes_known_is_no_collapse():
    model = {"states": ["x", "known", "reset"], "transition": ["x", "known + 1", "2"], "noise": [1.0, 0.0, 0.0]}
    assert collapses(study_of([10.0, 0.0, 1.0], **model)) == (False, False)


def test_the_lost_share_is_the_probability_of_leaving_the_domain():
    """Each step draws x ~ N(1, 1) anew, and takes its root at the next. The sensor says next to nothing."""
    model = {"transition": ["1 + a*sqrt(x)"], "noise": [1.0], "observation_noise": [1e6], "parameters": {"a": 1e-9}}
    study = study_of([1.0], mean=1.0, spec="particle:particles=20000", **model)
    track, stepper = whole_and_live(study, [0.0, 0.0, np.nan, 0.0, np.nan, np.nan])
    np.testing.assert_allclose(track.lost_share, 1 - norm.cdf(1) ** np.arange(6), atol=0.015)
    assert stepper.particle_health.lost_share == pytest.approx(track.lost_share[-1])

    warnings = mcfilter.run(study, realizations=16, overrides={"duration": 2.0}).warnings.set_index("kind")
    assert f"lost {1 - norm.cdf(1) ** 2:.0%} of its probability" in warnings.message["lost-particles"]


def test_a_sensor_with_no_value_loses_particles_too():
    study = study_of([1.0], mean=1.0, spec="particle:particles=20000", observation=["sqrt(x)"])
    track, _ = whole_and_live(study, [1.0, 1.0])
    np.testing.assert_allclose(track.lost_share, norm.cdf(-1), atol=0.01)


def test_a_snapshot_keeps_the_health():
    study = study_of([1e8], noise=["q"], parameters={"q": 0.0})
    _, stepper = whole_and_live(study, [0.0, 0.1])
    other = Stepper(stepper.case, *stepper.case.filters)
    assert other.particle_health == (0.0, PARTICLES, 0.0)
    other.restore(stepper.snapshot())
    assert other.particle_health == pytest.approx(((1 + 1 / PARTICLES) / 2, 1, 0))


def test_a_count_that_no_particle_allows_has_no_probability():
    model = {"observation": ["max(x + offset, 0)"], "observation_noise": None, "sensor": [{"kind": "poisson"}]}
    study = study_of([0.01], mean=-5.0, parameters={"offset": 0.0}, **model)
    counts = [0, 3, np.nan, 0]
    track, stepper = whole_and_live(study, counts)
    assert track.log_likelihoods.tolist() == pytest.approx([0, -math.inf, 0, -math.inf])
    assert np.isnan(track.innovations[1:]).all()
    assert not track.lost_share.any()
    assert stepper.log_likelihood == -math.inf
    frame = pd.DataFrame({"t": range(4), "y1": counts})
    function = mcfilter.likelihood(study, frame, ["offset"], overrides={"parameters.offset": 6.0})
    assert function([0.0]) == -math.inf
    assert math.isfinite(function([6.0]))


def test_a_live_step_gives_its_normalized_innovations():
    study = study_of([3.0], spec="ekf", observation=["x", "x"], observation_noise=[1.0, 1.0])
    _, stepper = whole_and_live(study, [[np.nan, 5.0]])
    np.testing.assert_allclose(stepper.innovations, [np.nan, 5 / math.sqrt(3 + 1)], equal_nan=True)
    stepper.take_with_gaps(0.0, 1.0, 1, [np.nan, np.nan], [1.0, 1.0])
    assert np.isnan(stepper.innovations).all()
