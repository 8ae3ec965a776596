"""Changes that may not change a result: dates in place of numbers, another unit of time, and another scale of the data.

Each study takes one of them. The studies that share a structure take different ones.
"""

from fractions import Fraction

import numpy as np
import pandas as pd

from mcfilter.recordings.filtering import filter_recording
from mcfilter.study.source import Keys, Study
from mcfilter.verifying.generated.choices import Choices
from mcfilter.verifying.generated.drawing import VARIANTS, Drawn
from mcfilter.verifying.generated.plain.calendar import CALENDAR_UNITS, NANOSECONDS, date_of
from mcfilter.verifying.generated.recorded import can_go_live, hold_live
from mcfilter.verifying.generated.rescaling import Rescaled
from mcfilter.verifying.generated.spellings import with_clock
from mcfilter.verifying.generated.trial import Trial, hold

CHANGES = ("dates", "calendar", "unit of time", "large data", "small data")
# The unit in which the study was drawn, and that of the new model.
_PAIRS_OF_UNITS = (("s", "ns"), ("s", "h"), ("day", "min"), ("ms", "week"), ("h", "us"))


def change_of(drawn: Drawn) -> str:
    """They go round the structures."""
    structure = drawn.seed // VARIANTS  # whose studies then share the compiled code of the changed model too
    return CHANGES[structure * (VARIANTS + 1) % len(CHANGES)]


def _hold_unchanged(trial: Trial, what: str, twin: Rescaled, keys: Keys, times: pd.Series) -> pd.DataFrame:
    """Filters the recording in the twin's units, with this column of times, and returns the estimates."""
    sensors = len(twin.sensor_scales)
    samples, inputs = np.hsplit(trial.recording.to_numpy()[:, 1:], [sensors])
    names = [*(f"y{number}" for number in range(1, sensors + 1)), *trial.problem.inputs]
    frame = pd.DataFrame(np.hstack([samples * twin.sensor_scales, inputs * twin.data_scale]), columns=names)
    found = filter_recording(Study(**keys), pd.concat([times, frame], axis=1))

    scales = found.state.map(twin.state_scales).fillna(1.0).to_numpy(float)
    rows = found.assign(estimate=found.estimate / scales, variance=found.variance / scales**2)
    trial.hold_paths(what, rows, trial.filtered.estimate, trial.filtered.variance)
    hold(f"{what}, times", found.time * float(twin.time_scale), trial.filtered.time)
    # The density of S y is that of y, over S.
    shift = np.sum(~np.isnan(samples) * np.log(twin.sensor_scales))
    log_likelihoods = np.array(list(found.attrs["log_likelihood"].values())) + shift
    hold(f"{what}, log-likelihood", log_likelihoods, list(trial.filtered.attrs["log_likelihood"].values()))
    return found


def _hold_timestamps(what: str, found: pd.DataFrame, dates: list[pd.Timestamp]) -> None:
    lateness = found.timestamp[: len(dates)] - pd.Series(dates).dt.tz_localize("UTC")
    hold(f"{what}, timestamps' error in ns", lateness / pd.Timedelta(1, "ns"), np.zeros(len(dates)))


def _hold_fixed_unit(trial: Trial, unit: str) -> None:
    what = f"dates, with t in {unit}"
    keys = with_clock(trial.keys, unit, [trial.problem.time(event.step) for event in trial.problem.events])
    dates = [date_of(time, unit) for time in trial.recording.time]
    found = filter_recording(Study(**keys), trial.recording.assign(time=dates))
    trial.hold_paths(what, found, trial.filtered.estimate, trial.filtered.variance)
    hold(f"{what}, times", found.time, trial.filtered.time)
    _hold_timestamps(what, found, dates)
    if can_go_live(trial, trial.drawn.specs[0]):
        hold_live(trial, f"live {what}", keys, dates)


def _hold_calendar_unit(trial: Trial, unit: str) -> None:
    """Each step becomes one period."""
    what = f"dates, with t in {unit}s"
    twin = Rescaled(trial.drawn, time_scale=Fraction(str(trial.problem.dt)))
    keys = twin.keys
    keys = with_clock(keys, unit, [event["time"] for event in keys["events"]])
    dates = [date_of(twin.time(time), unit) for time in trial.recording.time]
    _hold_timestamps(what, _hold_unchanged(trial, what, twin, keys, pd.Series(dates, name="date")), dates)


def dates(trial: Trial) -> bool:
    """The times of the rows, of the events and of live steps may be dates."""
    change = change_of(trial.drawn)
    if change not in ("dates", "calendar") or not trial.has_samples:
        return False
    choices = Choices(6, trial.drawn.seed)
    if change == "dates":
        _hold_fixed_unit(trial, choices.pick("ms", "s", "min", "h", "day", "week"))
    else:
        _hold_calendar_unit(trial, choices.pick(*CALENDAR_UNITS))
    return True


def unit_of_time(trial: Trial) -> bool:
    """The model has its rates in another unit, and the recording's header names the old one."""
    if change_of(trial.drawn) != "unit of time" or not trial.has_samples:
        return False
    old, new = Choices(6, trial.drawn.seed - trial.drawn.seed % VARIANTS).pick(*_PAIRS_OF_UNITS)
    if any("inflation" in spec.options and "members" not in spec.options for spec in trial.drawn.specs):
        old, new = "min", "s"  # an inflation per week would overflow, and one per nanosecond round to 1
    twin = Rescaled(trial.drawn, time_scale=Fraction(NANOSECONDS[new], NANOSECONDS[old]))
    times = trial.recording.time.rename(f"Time ({old})")
    _hold_unchanged(trial, f"t in {new} for {old}", twin, twin.keys | {"clock": {"unit": new}}, times)
    return True


def scale_of_data(trial: Trial) -> bool:
    """The states, the samples and the inputs are 1e+9 or 1e-9 times as large."""
    scale = {"large data": 1e9, "small data": 1e-9}.get(change_of(trial.drawn))
    if scale is None or not trial.has_samples:
        return False
    twin = Rescaled(trial.drawn, data_scale=scale)
    times = trial.recording.time
    _hold_unchanged(trial, f"data times {scale:g}", twin, twin.keys, times)
    return True
