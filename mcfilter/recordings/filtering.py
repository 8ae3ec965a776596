"""Filtering a recording with a study's model, prior and filters."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from mcfilter.checks.evidence import Filtering
from mcfilter.checks.half_step import step_finding
from mcfilter.checks.of_results import particles_of
from mcfilter.checks.table import notices_from
from mcfilter.clock.clock import Duration
from mcfilter.clock.dates import Dates
from mcfilter.engine.replay import Track, tracks
from mcfilter.errors import InputError
from mcfilter.model.description import sensor_kinds
from mcfilter.model.laws import COUNTS
from mcfilter.notices import Notice, notify
from mcfilter.readers.options import Reading
from mcfilter.readers.reading import Samples
from mcfilter.readers.table import Recording
from mcfilter.recordings.loading import recorded_cases, rows_of
from mcfilter.recordings.parameters import derived_parameters, final_parameters
from mcfilter.recordings.ranking import ranking
from mcfilter.study.case import SAME_TIME, Case
from mcfilter.study.overrides import with_shortcuts
from mcfilter.study.plan import StudyLike, single_case
from mcfilter.trace.types import Floats

_PIECE = 2**14
_MOST_FORECAST_ROWS = 10_000_000
_RERUNS, _FEWEST_PARTICLES = 8, 200


class Filtered(NamedTuple):
    case: Case
    samples: Samples
    tracks: list[Track]
    recorded: int  # rows; any later ones are forecasts
    notices: list[Notice]  # of the results, which have not been raised yet


def filter_recording(
    study: StudyLike,
    frame: Recording,
    *,
    case: str | None = None,
    filters: Sequence[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    uncompiled: bool = False,
    forecast: float | Duration | None = None,
    **reading: Any,
) -> pd.DataFrame:
    """Estimates for each row of a recording, which is a DataFrame or a path.

    Further keywords are the flags of `mcfilter filter` that say how to read it: `time`, `rate`, `columns`, `degrees`
    and so on. The result's `attrs` hold each filter's "log_likelihood" and final "parameters", the definitions
    "derived" from those, the samples that a robust filter "discounted", and the filters' "ranking". `forecast` is a
    duration past the last row, for each step of which there is a further row.
    """
    filtered = filter_samples(
        study, frame, case, with_shortcuts(overrides, filters=filters), Reading.of(reading), uncompiled, forecast
    )
    return estimates(filtered)


def _with_forecast(case: Case, samples: Samples, duration: float | Duration) -> Samples:
    """Further rows, which have no sample."""
    dt, last = case.settings.dt, samples.times[-1]
    if isinstance(duration, timedelta | np.timedelta64):
        duration = samples.clock.length_of(duration)
    if not (isinstance(duration, int | float | np.number) and 0 < duration <= dt * _MOST_FORECAST_ROWS):
        raise InputError(
            f"--forecast takes a duration above 0, of at most {_MOST_FORECAST_ROWS:,} steps, not {duration!r}"
        )
    ahead = dt * np.arange(1, max(1, math.ceil(duration / dt - SAME_TIME)) + 1)
    ahead = ahead if case.model.is_discrete else np.minimum(ahead, duration)
    if case.model.inputs:
        notify("forecast", "the forecast keeps each input at its last value; rows with inputs alone give it others")
    dates = samples.dates
    if dates is not None:
        dates = Dates(*map(np.append, dates, samples.clock.dates_after(dates, ahead.astype(float))))
    more_rows = ((0, len(ahead)), (0, 0))
    return samples._replace(
        times=np.append(samples.times, last + ahead),
        dates=dates,
        values=np.pad(samples.values, more_rows, constant_values=np.nan),
        inputs=np.vstack([samples.inputs, np.tile(samples.inputs[-1], (len(ahead), 1))]),
        has_input=np.pad(samples.has_input, more_rows),
    )


def filtered_samples(case: Case, samples: Samples, forecast: float | Duration | None = None) -> Filtered:
    recorded = len(samples.times)
    if forecast is not None:
        samples = _with_forecast(case, samples, forecast)
    found = list(tracks(case, samples.times, samples.values, samples.inputs))
    notices = []
    for track in found:
        filtering = Filtering(rows_of(case, samples), track)
        notices += notices_from(particles_of(filtering)) + notices_from(filtering)
    return Filtered(case, samples, found, recorded, notices)


def filter_samples(
    study: StudyLike,
    recording: Recording,
    case_name: str | None,
    overrides: Mapping[str, Any],
    reading: Reading,
    uncompiled: bool = False,
    forecast: float | Duration | None = None,
) -> Filtered:
    [(case, samples)] = recorded_cases(single_case(study, overrides, case_name), [recording], reading, uncompiled)
    found = filtered_samples(case, samples, forecast)
    if step := step_finding(rows_of(case, samples), found.tracks):
        notify("step", step.message, case.name, step.spec)
    for notice in found.notices:
        notify(notice.kind, notice.message, notice.case, notice.filter)
    return found


def log_likelihood_error(filtered: Filtered, spec: str) -> float | None:
    """The Monte Carlo standard error of a filter that draws, from reruns at other seeds.

    Particles are rerun at an eighth of their number, and their variance is taken to fall in proportion to it.
    """
    case, samples, *_ = filtered
    smaller = filter_ = case.filters[spec]
    if not (filter_.ensemble_size or filter_.traits().members):
        return None
    while smaller.ensemble_size >= max(2 * _FEWEST_PARTICLES, filter_.ensemble_size / 4):
        if (half := smaller.at_half_size()) is None:
            break
        smaller = half
    found: list[float] = []
    for rerun in range(1, 1 + _RERUNS):
        settings = case.settings.model_copy(update={"seed": case.settings.seed ^ rerun})
        other = replace(case, settings=settings, filters={spec: smaller})
        found += (own.log_likelihoods.sum() for own in tracks(other, samples.times, samples.values, samples.inputs))
    with np.errstate(invalid="ignore"):
        return float(np.std(found, ddof=1) * np.sqrt((smaller.ensemble_size or 1) / (filter_.ensemble_size or 1)))


def _labels(names: list[str], rows: int) -> pd.Series:
    """Each name so many times over. A long run is one short piece of memory, listed again and again."""
    pieces = {name: pa.repeat(pa.scalar(name, pa.large_string()), min(rows, _PIECE)) for name in names}
    runs = [pieces[name][: rows - first] for name in names for first in range(0, rows, _PIECE)]
    return pa.chunked_array(runs).to_pandas()


def why_unranked(case: Case, spec: str) -> str | None:
    """Why this filter's log-likelihood cannot be compared with the others', if it cannot."""
    traits = case.filters[spec].traits()
    if traits.is_robust:
        return "it widens its prediction once it has seen the sample, so its figure is no density"
    has_counts = set(sensor_kinds(case.model)) & set(COUNTS)
    if has_counts and not traits.resamples and any(other.traits().resamples for other in case.filters.values()):
        return "its figure is a Gaussian density, and the particles' is the probability of the counts"
    return None


def _predictive(case: Case, track: Track) -> Floats:
    return track.log_likelihoods * np.nan if why_unranked(case, track.spec) else track.log_likelihoods


def estimates(filtered: Filtered) -> pd.DataFrame:
    case, samples, tracked, recorded, _ = filtered
    rows, states, means, variances = len(samples.times), list[list[str]](), [], []
    for track in tracked:
        chances = np.zeros((0, rows)) if track.modes is None else track.modes.T
        states.append([*case.model.states, *(f"mode{at}" for at in range(len(chances)))])
        means += [track.estimates.T.ravel(), chances.ravel()]
        variances += [track.variances.T.ravel(), (chances * np.maximum(1 - chances, 0)).ravel()]
    series = sum(map(len, states))
    frame = pd.DataFrame(
        {
            "time": np.tile(samples.times, series),
            "filter": _labels([spec for spec, own in zip(case.filters, states, strict=True) for _ in own], rows),
            "state": _labels([name for own in states for name in own], rows),
            "estimate": np.concatenate(means),
            "variance": np.concatenate(variances),
        },
        copy=False,
    )
    if samples.dates is not None:
        frame["timestamp"] = pd.to_datetime(np.tile(samples.dates.utc, series), unit="ns", utc=True)
    frame.attrs = {
        "log_likelihood": {track.spec: float(track.log_likelihoods.sum()) for track in tracked},
        "parameters": {track.spec: final_parameters(case, track.until(recorded)) for track in tracked},
        "ranking": ranking({track.spec: _predictive(case, track) for track in tracked}),
    }
    if any((derived := {track.spec: derived_parameters(case, track.until(recorded)) for track in tracked}).values()):
        frame.attrs["derived"] = derived
    if robust := [track for track in tracked if case.filters[track.spec].traits().is_robust]:
        frame.attrs["discounted"] = {
            track.spec: {
                name: samples.times[own].tolist() for name, own in zip(samples.names, track.discounted.T, strict=True)
            }
            for track in robust
        }
    return frame
