"""`filter` and `simulate`."""

from pathlib import Path
from typing import Any

import numpy as np

from mcfilter.files import write_atomically
from mcfilter.model.equations import Equations
from mcfilter.recordings.filtering import Filtered, estimates, filter_samples
from mcfilter.recordings.options import Reading
from mcfilter.recordings.output import check_destination, write_frame
from mcfilter.recordings.simulating import simulate_recording
from mcfilter.study.overrides import parse_assignments, with_shortcuts


def filter_recording(
    study: str,
    recording: Path,
    out: Path,
    case: str | None,
    filters: list[str] | None,
    assignments: list[str],
    figure: bool,
    reading: Reading,
) -> None:
    check_destination(out, recording)
    overrides = with_shortcuts(parse_assignments(assignments), filters=filters)
    filtered = filter_samples(study, recording, case, overrides, reading)
    frame = estimates(filtered)
    write_frame(frame, out)
    times, missing = filtered.samples.times, np.isnan(filtered.samples.values).sum()
    print(f"{len(times):,} rows over {times[-1] - times[0]:g} s; missing cells: {missing:,}")
    for spec, log_likelihood in frame.attrs["log_likelihood"].items():
        print(f"{spec}: log-likelihood {log_likelihood:.10g}")
        for name, value in frame.attrs["parameters"][spec].items():
            print(f"  {name} = {value['estimate']:.6g}, 95% interval {value['low']:.6g} to {value['high']:.6g}")
    print(f"Estimates: {out}")
    if figure:
        write_atomically(out.with_suffix(".png"), _figure(filtered))
        print(f"Figure: {out.with_suffix('.png')}")


def _figure(filtered: Filtered) -> bytes:
    from mcfilter.report.recording import Series, recording_figure, shown_rows  # Seaborn is slow to import

    case, samples, tracks = filtered
    model, shown = case.model, shown_rows(len(samples.times))
    times, epochs = samples.times[shown], case.epochs(known_only=True)
    epoch = np.searchsorted(case.event_times, times, side="right")
    equations = Equations(
        model, {name: np.array([each.parameters[name] for each in epochs])[epoch] for name in model.parameters}
    )
    series = []
    for track in tracks:
        with np.errstate(all="ignore"):
            implied = equations.value(model.observation, list(track.estimates[shown].T), times)[:, 0]
        fitted = np.column_stack([np.broadcast_to(column, times.shape) for column in implied])
        series.append(
            Series(track.spec, track.estimates[shown], track.variances[shown], fitted, track.innovations[shown])
        )
    states = [state + f" [{model.units.get(state)}]" * (state in model.units) for state in model.states]
    return recording_figure(times, samples.values[shown], samples.names, states, series, shown.step)


def simulate(study: str, out: Path, assignments: list[str], **options: Any) -> None:
    check_destination(out)
    write_frame(simulate_recording(study, overrides=parse_assignments(assignments), **options), out)
    print(out)
