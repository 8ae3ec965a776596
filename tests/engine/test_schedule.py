import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from mcfilter.engine.chunk import spans
from mcfilter.engine.schedule import study_schedule
from mcfilter.study.plan import expand, outline
from tests.helpers import oscillator


@given(st.floats(0.003, 0.3), st.floats(0.01, 0.9), st.floats(0, 1), st.floats(0.001, 2))
def test_steps_are_no_longer_than_dt_and_end_on_each_sample_and_event(dt, interval, event, record_interval):
    study = oscillator(
        duration=1.0,
        dt=dt,
        record_interval=record_interval,
        observations={"kind": "sampled", "interval": interval},
        events=[{"time": event, "add": {"x": 1.0}}],
    )
    schedule = study_schedule(expand(outline(study, {}))[0])
    segments = schedule.segments
    assert (segments["dt"] <= dt * (1 + 2e-6)).all()
    np.testing.assert_allclose(np.cumsum(segments["steps"] * segments["dt"]), segments["end"], atol=1e-12)
    expected = interval * np.arange(1, int(1 / interval + 1e-6) + 1)
    np.testing.assert_allclose(segments["end"][segments["sample"] >= 0], expected, atol=1e-6)
    np.testing.assert_allclose(segments["end"][segments["epoch"] >= 0], [event], atol=1e-6)
    assert schedule.record_times[[0, -1]].tolist() == [0, 1]


@given(st.integers(1, 3000), st.integers(1, 3000), st.integers(1, 20), st.integers(1, 20))
def test_spans_cover_every_realization_once_whatever_is_stored(earlier, later, earlier_blocks, later_blocks):
    covering = spans(later, later_blocks, spans(earlier, earlier_blocks))
    assert [index for span in covering for index in range(*span)] == list(range(later))
