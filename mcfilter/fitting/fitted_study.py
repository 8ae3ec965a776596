"""The study that a fit leaves: its model at the estimates, sampled and driven as the recordings were."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from mcfilter.clock.dates import as_toml
from mcfilter.fitting.sampling import Sampling, interval_of_changes, sampling_of
from mcfilter.model.derived import Grid
from mcfilter.model.description import depends_on_time
from mcfilter.readers.reading import Samples
from mcfilter.recordings.one_filter import has_noise_states, usual_filter
from mcfilter.recordings.origins import shares_origin
from mcfilter.study.case import SAME_TIME, Case
from mcfilter.study.input_files import recorded_table
from mcfilter.study.overrides import assign
from mcfilter.study.plan import Outline
from mcfilter.study.schema import texts_in
from mcfilter.study.source import Keys, Study
from mcfilter.trace.types import Floats

Recorded = Sequence[tuple[Case, Samples]]


def fitted_study(outlined: Outline, recorded: Recorded, values: Mapping[str, float], names: Mapping[str, str]) -> Study:
    """`names` maps each freed key to its name in the model. The earliest recording gives duration and inputs."""
    [settings] = outlined.settings
    recorded = sorted(recorded, key=lambda pair: pair[0].start)
    case, samples = recorded[0]
    [spec] = case.specs.values()
    keys = settings.model_dump(exclude_none=True, exclude={"name", "benchmark", "sweep"})
    keys["parameters"] |= {name: value for name, value in case.swept.items() if "." not in name}
    keys["parameters"] |= {**spec.parameters, **values}
    for name in values:
        keys.get("truth", {}).get("parameters", {}).pop(name, None)  # or the truth would not be the fitted system
    for key in (key for key in names if key.startswith("initial.")):
        assign(keys, key, keys["parameters"].pop(names[key]))
    if "filters" not in settings.model_fields_set and usual_filter(outlined) != "ekf":
        usual = [] if has_noise_states(outlined) else settings.filters
        keys["filters"] = list(dict.fromkeys([*usual, spec.label]))

    was_fitted = _forget_earlier_recording(keys, case)
    _set_clock(keys, outlined, recorded)
    if not case.continuous:
        _set_sensor_rates(keys, case, recorded)
    span = samples.times[-1] - case.start
    if (was_fitted or "duration" not in settings.model_fields_set) and span >= np.min(
        keys["observations"].get("interval", settings.dt)
    ):
        keys["duration"] = float(f"{span:.14g}")
    _set_inputs(keys, case, samples, recorded, Path(outlined.origin).parent)
    is_driven = any(given.value is None or recorded_table(given) for given in case.inputs)
    if case.start and "start" not in keys and (is_driven or case.event_times or depends_on_time(case.model)):
        keys["simulation_start"] = float(case.start)
    return Study(**_without_blanks(keys))


def _forget_earlier_recording(keys: Keys, case: Case) -> bool:
    """Take out what an earlier fit had put in. Returns whether there was any."""
    was_fitted = keys.pop("simulation_start", None) is not None
    for name, given in zip(case.model.inputs, case.inputs, strict=True):
        if table := recorded_table(given):
            was_fitted = True
            del keys["inputs"][name]["value"]
            keys["parameters"] = {key: value for key, value in keys["parameters"].items() if key not in table}
    return was_fitted


def _set_clock(keys: Keys, outlined: Outline, recorded: Recorded) -> None:
    """With the origin that the dates gave it, unless the study has each recording count from its own first row."""
    case, samples = next((pair for pair in recorded if pair[1].dates is not None), recorded[0])
    clock = samples.clock
    keys |= case.settings.model_dump(include={"events", "start"}, exclude_none=True)
    for key, timestamp in outlined.given_dates.get(case.name, {}).items():
        assign(keys, key, as_toml(timestamp))
    keys["clock"] = {"unit": clock.stated_unit} if clock.stated_unit else {}
    if clock.origin is not None and clock.reads_epochs and shares_origin(outlined):
        keys["clock"]["origin"] = as_toml(clock.origin)


def _on_the_grid(case: Case, interval: float) -> float:
    """A transition is sampled after whole periods."""
    dt = case.settings.dt
    return max(1, round(interval / dt)) * dt if case.model.is_discrete else interval


def _one_or_each(values: list[float]) -> float | list[float]:
    return values[0] if len(set(values)) == 1 else values


def _set_sensor_rates(keys: Keys, case: Case, recorded: Recorded) -> None:
    """Each sensor's own cells give its interval and its losses. The study's stand where the samples are uneven."""
    stated, blocks = case.settings.observations, case.own_model.sensors
    of_rows = sampling_of([samples.times for _, samples in recorded]) or Sampling(case.settings.dt, 0.0, False)
    intervals, losses, first = [], [], 0
    for at, block in enumerate(blocks):
        present = [~np.isnan(samples.values[:, first : first + block.rows]) for _, samples in recorded]
        first += block.rows
        series = [samples.times[cells.any(axis=1)] for cells, (_, samples) in zip(present, recorded, strict=True)]
        found = sampling_of(series)
        if found is None:  # it has one sample, or none
            rows = sum(len(cells) for cells in present)
            found = of_rows._replace(missing=round(1 - sum(map(len, series)) / rows, 3) if of_rows.is_even else 0.0)
        if not found.is_even and stated.interval is not None and not case.model.is_discrete:
            found = found._replace(interval=float(np.broadcast_to(stated.interval, len(blocks))[at]))
        filled = np.concatenate([cells[cells.any(axis=1)] for cells in present])
        lost_within_rows = 1 - filled.mean() if filled.size else 0.0
        intervals.append(_on_the_grid(case, found.interval))
        losses.append(round(1 - (1 - found.missing) * (1 - float(lost_within_rows)), 3))
    keys["observations"]["interval"] = _one_or_each(intervals)
    keys["observations"]["missing"] = _one_or_each(losses)
    if not any(losses):
        keys["observations"].pop("missing")
    if texts_in(stated.missing):  # whose parameters would otherwise be left without a use
        keys["observations"]["missing"] = stated.missing


def _set_inputs(keys: Keys, case: Case, samples: Samples, recorded: Recorded, folder: Path) -> None:
    """An input that has no value gets the recorded one, as a table. If it was held, the truth holds it too."""
    fastest_sensor = None if case.continuous else float(np.min(keys["observations"]["interval"]))
    for at, (name, given) in enumerate(zip(case.model.inputs, case.inputs, strict=True)):
        table = keys.setdefault("inputs", {}).setdefault(name, {})
        found = sampling_of([each.times[each.has_input[:, at]] for _, each in recorded])
        if found is None:
            if "value" not in table and given.file is None:
                table["value"] = float(samples.inputs[0, at])
            continue
        is_stepwise = bool(given.hold) and "value" not in table
        interval = given.interval or found.interval
        if is_stepwise and not given.interval:  # it may have been logged only when it changed
            changes = samples.times[1:][np.diff(samples.inputs[:, at]) != 0]
            interval = interval_of_changes(changes - case.start, interval)
        interval = _on_the_grid(case, interval)
        if not np.isclose(interval, fastest_sensor or np.nan, rtol=SAME_TIME, atol=0) and (
            fastest_sensor or is_stepwise
        ):
            table["interval"] = interval
        if is_stepwise:
            table["stepwise"] = True
        if given.file is not None:
            table["file"] = str((folder / given.file).absolute())
        elif "value" not in table:
            grid = Grid(case.start, interval) if is_stepwise else None
            table["value"] = _recorded_value(keys, name, samples.times, samples.inputs[:, at], grid)


def _recorded_value(keys: Keys, name: str, times: Floats, values: Floats, grid: Grid | None) -> str:
    """An expression for the input, whose points are added to the parameters. A stepwise one is read on its `grid`."""
    is_last_at_its_time = np.append(np.diff(times) > 0, True)
    times, values = times[is_last_at_its_time], values[is_last_at_its_time]
    if len(times) < 2:
        return repr(float(values[0]))
    times_key = "recorded_times" if name != "times" else "recorded_times_of_times"
    if grid is not None:
        points = grid.start + grid.interval * np.arange(max(2, 1 + round((times[-1] - grid.start) / grid.interval)))
        slack = SAME_TIME * grid.interval
        latest = np.maximum(np.searchsorted(times, points + grid.interval / 2, side="right") - 1, 0)
        # A change goes to the nearest point. Between two rows the truth must find a row's value, and not
        # a point on the line between them.
        if np.abs(times[latest] - points).max() > slack:
            times, values, times_key = points, values[latest], f"recorded_times_of_{name}"
    keys["parameters"] |= {times_key: times.tolist(), f"recorded_{name}": values.tolist()}
    return f"interp(t, {times_key}, recorded_{name})"


def _is_blank(value: object) -> bool:
    return isinstance(value, list | dict) and not value


def _without_blanks(keys: Keys) -> Keys:
    tidied = {
        key: _without_blanks(value) if isinstance(value, dict) and key != "parameters" else value
        for key, value in keys.items()
    }
    return {key: value for key, value in tidied.items() if not _is_blank(value) or key == "optimum"}
