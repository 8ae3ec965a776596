"""Filtering a recording with a study's model, prior and filters."""

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mcfilter.engine.replay import Track, tracks
from mcfilter.errors import InputError, located
from mcfilter.model.model import observation_names
from mcfilter.recordings.diagnosis import misfits
from mcfilter.recordings.options import Reading
from mcfilter.recordings.reading import Samples, read_samples
from mcfilter.recordings.table import Recording
from mcfilter.study.case import Case
from mcfilter.study.overrides import with_shortcuts
from mcfilter.study.plan import StudyLike, expand, single_case

_Z95 = 1.959964


class Filtered(NamedTuple):
    case: Case
    samples: Samples
    tracks: list[Track]


def filter_recording(
    study: StudyLike,
    frame: Recording,
    *,
    case: str | None = None,
    filters: Sequence[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    **reading: Any,
) -> pd.DataFrame:
    """Estimates for each row of a recording, which is a DataFrame or a path.

    Further keywords are the flags of `mcfilter filter` that say how to read it: `time`, `rate`, `columns`, `degrees`
    and so on. The result's `attrs` hold each filter's "log_likelihood" and final "parameters".
    """
    filtered = filter_samples(study, frame, case, with_shortcuts(overrides, filters=filters), Reading(**reading))
    return estimates(filtered)


def filter_samples(
    study: StudyLike, recording: Recording, case_name: str | None, overrides: Mapping[str, Any], reading: Reading
) -> Filtered:
    outlined = single_case(study, overrides, case_name)
    model = outlined.models[0]
    with located("" if isinstance(recording, pd.DataFrame) else str(recording)):
        samples = read_samples(recording, reading, observation_names(model), model.observed_angles)
    case = expand(outlined, recording_start=float(samples.times[0]))[0]
    if case.start > samples.times[0]:
        raise InputError(
            f"the recording begins at time {samples.times[0]:g}, before start = {case.start:g}. "
            "Lower start or leave it out; dates and epoch times count from the first row"
        )
    for spec, filter_ in case.filters.items():
        if not filter_.is_ranked:
            raise InputError(f"{spec} is not a filter, and needs a simulated truth; choose another with --filter")
    if case.continuous:
        unused = (np.diff(samples.times, prepend=case.start) == 0) & ~np.isnan(samples.values).all(axis=1)
        if unused[1:].any():
            raise InputError("a continuous observation needs time between its rows, so --repeats all cannot apply")
        if unused[0]:
            warnings.warn(
                "the first row covers no time, so its value is not used; an earlier start uses it", stacklevel=2
            )
    filtered = Filtered(case, samples, list(tracks(case, samples.times, samples.values)))
    for track in filtered.tracks:
        for misfit in misfits(track, samples.times, samples.names):
            warnings.warn(misfit, stacklevel=2)
    return filtered


def estimates(filtered: Filtered) -> pd.DataFrame:
    case, samples, tracked = filtered
    rows, states = len(samples.times), case.model.states
    series = np.repeat(np.arange(len(tracked) * len(states)), rows)
    frame = pd.DataFrame(
        {
            "time": np.tile(samples.times, len(tracked) * len(states)),
            "filter": pd.Series(list(case.filters)).array.take(series // len(states)),
            "state": pd.Series(states).array.take(series % len(states)),
            "estimate": np.concatenate([track.estimates.T.ravel() for track in tracked]),
            "variance": np.concatenate([track.variances.T.ravel() for track in tracked]),
        },
        copy=False,
    )
    if samples.stamps is not None:
        frame["timestamp"] = pd.to_datetime(np.tile(samples.stamps, len(tracked) * len(states)), unit="ns", utc=True)
    frame.attrs = {
        "log_likelihood": {track.spec: float(track.log_likelihoods.sum()) for track in tracked},
        "parameters": {
            track.spec: {name: _interval(track, states.index(name)) for name in case.settings.estimate}
            for track in tracked
        },
    }
    return frame


def _interval(track: Track, state: int) -> dict[str, float]:
    estimate, variance = float(track.estimates[-1, state]), track.variances[-1, state]
    reach = _Z95 * math.sqrt(variance) if variance >= 0 else math.nan
    return {"estimate": estimate, "low": estimate - reach, "high": estimate + reach}
