"""`filter`."""

import math
import textwrap
from bisect import bisect_right
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mcfilter.checks.of_cases import unlearnable
from mcfilter.clock.units import in_words
from mcfilter.engine.replay import Track
from mcfilter.files import write_atomically
from mcfilter.model.description import Description, members
from mcfilter.model.equations import Equations
from mcfilter.readers.options import Reading
from mcfilter.recordings.filtering import Filtered, estimates, filter_samples, log_likelihood_error, why_unranked
from mcfilter.recordings.loading import conversion_note
from mcfilter.recordings.output import check_destination, write_frame
from mcfilter.report.digits import with_interval
from mcfilter.study.overrides import parse_assignments, with_shortcuts

_MOST_LISTED = 30
_WRAP: dict[str, Any] = {"width": 100, "subsequent_indent": "    "}


def filter_recording(
    study: str,
    recording: Path,
    out: Path,
    case: str | None,
    filters: list[str] | None,
    assignments: list[str],
    figure: bool,
    reading: Reading,
    uncompiled: bool,
    forecast: float | None,
) -> None:
    check_destination(out, recording)
    overrides = with_shortcuts(parse_assignments(assignments), filters=filters)
    filtered = filter_samples(study, recording, case, overrides, reading, uncompiled, forecast)
    frame = estimates(filtered)
    write_frame(frame, out)
    unit = in_words(filtered.samples.clock.unit)
    times, missing = (
        filtered.samples.times[: filtered.recorded],
        np.isnan(filtered.samples.values[: filtered.recorded]).sum(),
    )
    print(f"{len(times):,} rows over {times[-1] - times[0]:g} {unit}; missing cells: {missing:,}")
    if note := conversion_note(filtered.samples):
        print(note)
    for spec, log_likelihood in frame.attrs["log_likelihood"].items():
        print(f"{spec}: log-likelihood {_with_error(log_likelihood, log_likelihood_error(filtered, spec))}")
        for name, value in (frame.attrs["parameters"][spec] | frame.attrs.get("derived", {}).get(spec, {})).items():
            interval = f"95% interval {value['low']:.6g} to {value['high']:.6g}"
            interval += " (the prior: not learnt)" * (name in unlearnable(filtered.case, filtered.case.filters[spec]))
            print(f"  {name} = {value['estimate']:.6g}, {'with no interval' if np.isnan(value['low']) else interval}")
        for name, when in frame.attrs.get("discounted", {}).get(spec, {}).items():
            listed = ", ".join(f"{time:g}" for time in when[:_MOST_LISTED]) + ", ..." * (len(when) > _MOST_LISTED)
            print(
                textwrap.fill(f"  discounted {len(when):,} samples of {name}" + f", at {listed}" * bool(when), **_WRAP)
            )
    if len(ranked := [row for row in frame.attrs["ranking"] if math.isfinite(row["difference"])]) > 1:
        print(f"By log-likelihood, against {ranked[0]['filter']}, which is first, with 95% intervals:")
        for row in ranked[1:]:
            verdict = "worse" if row["high"] < 0 else "undecided"
            print(f"  {row['filter']}: {with_interval(row['difference'], row['low'], row['high'])}, {verdict}")
    for spec in filtered.case.filters if len(filtered.tracks) > 1 else ():
        if reason := why_unranked(filtered.case, spec):
            print(textwrap.fill(f"{spec} is not ranked: {reason}.", **_WRAP))
    if "discounted" in frame.attrs:
        write_frame(_discounted(frame), listing := out.with_name(f"{out.stem}-discounted{out.suffix}"))
        print(f"Discounted samples: {listing}")
    print(f"Estimates: {out}")
    if figure:
        write_atomically(out.with_suffix(".png"), figure_of(filtered))
        print(f"Figure: {out.with_suffix('.png')}")


def _with_error(value: float, error: float | None) -> str:
    if error is None or not 0 < error < math.inf:
        return f"{value:.10g}"
    digits = max(0, 1 - math.floor(math.log10(error)))
    return f"{value:.{digits}f} +/- {error:.{digits}f} (Monte Carlo standard error)"


def _discounted(frame: pd.DataFrame) -> pd.DataFrame:
    found = frame.attrs["discounted"]
    rows = [(time, spec, name) for spec, own in found.items() for name, times in own.items() for time in times]
    return pd.DataFrame(rows, columns=["time", "filter", "column"])


def _implied(filtered: Filtered, track: Track, rows: np.ndarray) -> np.ndarray:
    """The observations that the estimates in these rows imply."""
    case, samples, *_ = filtered
    epochs, model = case.as_believed_by(track.spec).epochs(known_only=True), case.model

    def at(row: int) -> np.ndarray:
        time, inputs = samples.times[row], dict(zip(model.inputs, samples.inputs[row], strict=True))
        parameters = epochs[bisect_right(case.event_times, time)].parameters
        return Equations(model, parameters, signals=lambda _: inputs).numbers(model.sensors, track.estimates[row], time)

    return np.array([at(row) for row in rows])


def figure_of(filtered: Filtered) -> bytes:
    from mcfilter.report.recording import Series, recording_figure, shown_rows  # Seaborn is slow to import

    case, samples, tracks, recorded, _ = filtered
    rows, stride = shown_rows(np.any([track.discounted.any(axis=1) for track in tracks], axis=0))
    series = [
        Series(
            track.spec,
            estimates=track.estimates[rows],
            variances=track.variances[rows],
            innovations=track.innovations[rows],
            discounted=track.discounted[rows],
            fitted=_implied(filtered, track, rows),
            modes=None if track.modes is None else track.modes[rows],
            sees_future=case.filters[track.spec].traits().sees_future,
        )
        for track in tracks
    ]
    units = {member: unit for name, unit in case.model.units.items() for member in _members(case.model, name)}
    states = [state + f" [{units.get(state)}]" * (state in units) for state in case.model.states]
    last = samples.times[recorded - 1] if recorded < len(samples.times) else None
    time_label = "time" if samples.clock.stated_unit is None else f"time [{samples.clock.unit}]"
    recorded_part = samples.times[rows], samples.values[rows], samples.names
    return recording_figure(*recorded_part, states, series, stride, last, time_label)


def _members(model: Description, name: str) -> list[str]:
    return members(model, name) if name in model.places else [name]
