"""Filtering a recording with a study's model, prior and filters."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from mcfilter.engine.replay import Track, tracks
from mcfilter.errors import InputError, located
from mcfilter.model.description import Description, observation_names, sensor_kinds
from mcfilter.model.laws import COUNTS
from mcfilter.readers.options import Reading
from mcfilter.readers.reading import Samples, read_samples
from mcfilter.readers.signals import Signal
from mcfilter.readers.table import Recording
from mcfilter.recordings.diagnosis import misfits
from mcfilter.recordings.parameters import derived_parameters, final_parameters
from mcfilter.recordings.ranking import ranking
from mcfilter.study.case import SAME_TIME, Case, Outset
from mcfilter.study.overrides import with_shortcuts
from mcfilter.study.plan import Outline, StudyLike, expand, single_case
from mcfilter.study.schema import Input, Settings
from mcfilter.trace.types import Floats

_A_MINUTE, _PIECE = 60, 2**14
_MOST_FORECAST_ROWS = 10_000_000
_RERUNS, _FEWEST_PARTICLES = 8, 200


class Filtered(NamedTuple):
    case: Case
    samples: Samples
    tracks: list[Track]
    recorded: int  # rows; any later ones are forecasts
    misfits: list[str]


def filter_recording(
    study: StudyLike,
    frame: Recording,
    *,
    case: str | None = None,
    filters: Sequence[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    uncompiled: bool = False,
    forecast: float | None = None,
    **reading: Any,
) -> pd.DataFrame:
    """Estimates for each row of a recording, which is a DataFrame or a path.

    Further keywords are the flags of `mcfilter filter` that say how to read it: `time`, `rate`, `columns`, `degrees`
    and so on. The result's `attrs` hold each filter's "log_likelihood" and final "parameters", the definitions
    "derived" from those, the samples that a robust filter "discounted", and the filters' "ranking". `forecast` is a
    duration past the last row, for each step of which there is a further row.
    """
    filtered = filter_samples(
        study, frame, case, with_shortcuts(overrides, filters=filters), Reading(**reading), uncompiled, forecast
    )
    return estimates(filtered)


def signals_of(model: Description, settings: Settings) -> tuple[list[Signal], list[Signal]]:
    kinds, given = sensor_kinds(model), [(settings.inputs or {}).get(name, Input()) for name in model.inputs]
    observed = [
        Signal(name, model.units.get(name, ""), at in model.observed_angles, is_count=kinds[at] in COUNTS)
        for at, name in enumerate(observation_names(model))
    ]
    usual = float(np.min(settings.observations.interval or 0.0)) * any(each.interval for each in given)
    return observed, [
        Signal(
            name, model.units.get(name, ""), name in model.input_angles, False, bool(own.hold), own.interval or usual
        )
        for name, own in zip(model.inputs, given, strict=True)
    ]


def outset_of(samples: Samples) -> Outset:
    is_empty = np.isnan(samples.values)
    sampled = samples.times[~is_empty.all(axis=1)] if is_empty.any() else samples.times
    silent = np.flatnonzero(is_empty.all(axis=0)).tolist() if is_empty[0].any() else []
    first_row, first_sample, gap = samples.times[0], sampled[0], np.diff(sampled).max(initial=0.0)
    return Outset(float(first_row), float(first_sample), float(gap), tuple(silent), tuple(samples.inputs[0].tolist()))


def _warn_of_period(case: Case, samples: Samples) -> None:
    """A transition's period is 1 unless the study gives another, and that is seldom meant as a second between dates."""
    if case.model.is_discrete and case.settings.dt == 1 and len(samples.times) > 1:
        gap = np.diff(samples.times).min()
        if gap >= _A_MINUTE or (gap > 1 and samples.stamps is not None):
            warnings.warn(
                f"the rows are {gap:g} s or more apart, and the transition's period is dt = 1 s, so it is applied "
                f"{gap:,.0f} times between two of them. For once, give --set dt={gap:g}",
                stacklevel=2,
            )


def with_one_filter(outlined: Outline, spec: str | None) -> Outline:
    """By default, the cheapest whose likelihood allows for all that the study says."""
    [settings] = outlined.settings
    usual = "particle" if outlined.models[0].laws else "imm" if settings.modes else "ekf"
    return replace(outlined, settings=[settings.model_copy(update={"filters": [spec or usual]})])


def recorded_case(
    outlined: Outline, recording: Recording, reading: Reading, uncompiled: bool = False
) -> tuple[Case, Samples]:
    with located("" if isinstance(recording, pd.DataFrame) else str(recording)):
        samples = read_samples(recording, reading, *signals_of(outlined.models[0], outlined.settings[0]))
    case = expand(outlined, recording=outset_of(samples), uncompiled=uncompiled)[0]
    if case.start > samples.times[0]:
        raise InputError(
            f"the recording begins at time {samples.times[0]:g}, before start = {case.start:g}. "
            "Lower start or leave it out; dates and epoch times count from the first row"
        )
    _warn_of_period(case, samples)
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
    return case, samples


def _with_forecast(case: Case, samples: Samples, duration: float) -> Samples:
    """Further rows, which have no sample."""
    dt, last = case.settings.dt, samples.times[-1]
    if not (isinstance(duration, int | float | np.number) and 0 < duration <= dt * _MOST_FORECAST_ROWS):
        raise InputError(
            f"--forecast takes a duration above 0, of at most {_MOST_FORECAST_ROWS:,} steps, not {duration!r}"
        )
    ahead = dt * np.arange(1, max(1, math.ceil(duration / dt - SAME_TIME)) + 1)
    ahead = ahead if case.model.is_discrete else np.minimum(ahead, duration)
    if case.model.inputs:
        warnings.warn(
            "the forecast keeps each input at its last value; rows with inputs alone give it others", stacklevel=2
        )
    return samples._replace(
        times=np.append(samples.times, last + ahead),
        stamps=None
        if samples.stamps is None
        else np.append(samples.stamps, samples.stamps[-1] + np.rint(ahead * 1e9).astype(np.int64)),
        values=np.pad(samples.values, ((0, len(ahead)), (0, 0)), constant_values=np.nan),
        inputs=np.vstack([samples.inputs, np.tile(samples.inputs[-1], (len(ahead), 1))]),
    )


def filtered_samples(case: Case, samples: Samples, forecast: float | None = None) -> Filtered:
    recorded, samples = len(samples.times), samples if forecast is None else _with_forecast(case, samples, forecast)
    found = list(tracks(case, samples.times, samples.values, samples.inputs))
    facts = samples.times, samples.names, not case.model.laws
    faults = [fault for track in found for fault in misfits(track, case.filters[track.spec], *facts)]
    return Filtered(case, samples, found, recorded, faults)


def filter_samples(
    study: StudyLike,
    recording: Recording,
    case_name: str | None,
    overrides: Mapping[str, Any],
    reading: Reading,
    uncompiled: bool = False,
    forecast: float | None = None,
) -> Filtered:
    found = filtered_samples(
        *recorded_case(single_case(study, overrides, case_name), recording, reading, uncompiled), forecast
    )
    for misfit in found.misfits:
        warnings.warn(misfit, stacklevel=2)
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


def _predictive(case: Case, track: Track) -> Floats:
    """A robust filter widens its prediction once it has seen the sample, so its figure is no density."""
    return track.log_likelihoods * np.nan if case.filters[track.spec].traits().is_robust else track.log_likelihoods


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
    if samples.stamps is not None:
        frame["timestamp"] = pd.to_datetime(np.tile(samples.stamps, series), unit="ns", utc=True)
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
