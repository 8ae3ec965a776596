"""From a study and its recordings to a checked case for each, all on one clock."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from mcfilter.checks.evidence import Rows
from mcfilter.checks.table import consult
from mcfilter.clock.units import in_words
from mcfilter.errors import InputError, located
from mcfilter.model.description import Description, observation_names, sensor_kinds
from mcfilter.model.laws import COUNTS
from mcfilter.notices import notify
from mcfilter.readers.options import Reading
from mcfilter.readers.reading import Samples, read_samples
from mcfilter.readers.signals import Signal
from mcfilter.readers.table import Recording
from mcfilter.recordings.origins import shares_origin, warn_of_origin, warn_of_several_origins
from mcfilter.study.case import Case, Outset, time_tolerance
from mcfilter.study.default_step import many_default_steps, suitable_step
from mcfilter.study.plan import Outline, expand
from mcfilter.study.schema import Input, Settings
from mcfilter.study.timing import clock_of
from mcfilter.trace.types import Floats


def signals_of(model: Description, settings: Settings) -> tuple[list[Signal], list[Signal]]:
    """The observations and the inputs, as a reader needs to know them."""
    kinds = sensor_kinds(model)
    observed = [
        Signal(name, model.units.get(name, ""), at in model.observed_angles, is_count=kinds[at] in COUNTS)
        for at, name in enumerate(observation_names(model))
    ]
    inputs = []
    for name in model.inputs:
        is_held = bool((settings.inputs or {}).get(name, Input()).hold)
        inputs.append(Signal(name, model.units.get(name, ""), name in model.input_angles, is_held=is_held))
    return observed, inputs


def outset_of(samples: Samples) -> Outset:
    is_empty = np.isnan(samples.values)
    sampled = samples.times[~is_empty.all(axis=1)] if is_empty.any() else samples.times
    silent = np.flatnonzero(is_empty.all(axis=0)).tolist() if is_empty[0].any() else []
    return Outset(
        first_row=float(samples.times[0]),
        first_sample=float(sampled[0]),
        longest_gap=float(np.diff(sampled).max(initial=0.0)),
        silent=tuple(silent),
        inputs=tuple(samples.inputs[0].tolist()),
    )


def rows_of(case: Case, samples: Samples) -> Rows:
    unit = samples.written.unit if samples.dates is None else "date"
    inputs = samples.inputs, samples.has_input, samples.input_names
    return Rows(case, samples.times, samples.values, samples.names, *inputs, written_unit=unit)


def conversion_note(samples: Samples) -> str | None:
    """A line that says what has become of the recording's times, unless they stand as they were written."""
    clock, unit = samples.clock, samples.written.unit
    counted = f"counted in {in_words(clock.unit)}"
    reason = "" if clock.stated_unit else ", since the study has no clock.unit"
    if samples.dates is not None:
        return f"The dates are {counted} from {clock.origin}{reason}."
    if unit is None or unit == clock.unit:
        return None
    return f"The times are in {in_words(unit)}, and are {counted}{reason}."


def _read(outlined: Outline, recordings: Sequence[Recording], reading: Reading) -> list[Samples]:
    """The first dated recording gives the origin to the rest, if they are to share one."""
    [settings], [model] = outlined.settings, outlined.models
    clock = clock_of(settings)
    found = []
    for recording in recordings:
        with located("" if isinstance(recording, pd.DataFrame | pd.Series) else str(recording)):
            found.append(read_samples(recording, reading, *signals_of(model, settings), clock))
        if shares_origin(outlined) and found[-1].dates is not None:
            clock = found[-1].clock
    if dated := [samples for samples in found if samples.dates is not None]:
        is_zoned = any(samples.dates is not None and samples.dates.offsets.any() for samples in dated)
        warn_of_origin(outlined, dated[0].clock, is_zoned)
        warn_of_several_origins(outlined, dated)
    return found


def _on_its_clock(outlined: Outline, samples: Samples) -> Outline:
    if samples.dates is None:
        return outlined
    return outlined.on_clock(samples.clock, samples.written.epoch_unit)


def _with_suitable_step(outlined: Outline, loaded: list[tuple[Case, Samples]]) -> Outline:
    """Where the default dt would make each likelihood take millions of steps."""
    counts = [many_default_steps(case, samples.times) for case, samples in loaded]
    if not any(counts):
        return outlined
    dt = min(suitable_step(case, samples.times) for case, samples in loaded if samples.times[-1] > samples.times[0])
    [settings] = outlined.settings
    notify(
        "many-steps",
        f"the study gives no dt, and at the default of {settings.dt:g} each likelihood would take {sum(counts):,.0f} "
        f"steps, so it begins with dt = {dt:g}. --set dt={dt:g} says so",
    )
    chosen = settings.model_copy(update={"dt": dt})
    chosen.model_fields_set.discard("dt")  # so that a fit may still refine it
    return replace(outlined, settings=[chosen])


def recorded_cases(
    outlined: Outline,
    recordings: Sequence[Recording],
    reading: Reading,
    uncompiled: bool = False,
    repeated: bool = False,
) -> list[tuple[Case, Samples]]:
    """`repeated` says that the recordings will be filtered many times over, as in a fit."""
    all_samples = _read(outlined, recordings, reading)
    earliest = min(samples.times[0] for samples in all_samples)

    def cases_of(study: Outline) -> list[tuple[Case, Samples]]:
        loaded = []
        for samples in all_samples:
            is_later_piece = samples.dates is not None and samples.times[0] > earliest
            outset = outset_of(samples)._replace(is_one_of_several=len(all_samples) > 1, is_later_piece=is_later_piece)
            [case] = expand(_on_its_clock(study, samples), recording=outset, uncompiled=uncompiled)
            loaded.append((case, samples._replace(times=at_the_start(case, samples.times))))
        return loaded

    loaded = cases_of(outlined)
    if repeated and (with_step := _with_suitable_step(outlined, loaded)) is not outlined:
        loaded = cases_of(with_step)
    warned: set[tuple[str, str]] = set()
    for case, samples in loaded:
        _check_fit_together(case, samples)
        consult(case, warned if len(loaded) > 1 else None)
        consult(rows_of(case, samples), warned if len(loaded) > 1 else None)
    return loaded


def at_the_start(case: Case, times: Floats) -> Floats:
    """The times, of which any that misses the case's start by rounding alone is moved onto it."""
    tolerance = time_tolerance(case.settings.dt, case.start)
    if times[0] == case.start or abs(times[0] - case.start) > tolerance:
        return times
    return np.where(times == times[0], case.start, times)


def _check_fit_together(case: Case, samples: Samples) -> None:
    if case.start > samples.times[0]:
        origin = "" if samples.dates is None else f"; t is 0 at {samples.clock.origin}"
        raise InputError(
            f"the recording begins at time {samples.times[0]:g}, before start = {case.start:g}. "
            f"Lower start or leave it out{origin}"
        )
    for spec, filter_ in case.filters.items():
        if not filter_.is_ranked:
            raise InputError(f"{spec} is not a filter, and needs a simulated truth; choose another with --filter")
    if case.continuous:
        unused = (np.diff(samples.times, prepend=case.start) == 0) & ~np.isnan(samples.values).all(axis=1)
        if unused[1:].any():
            raise InputError("a continuous observation needs time between its rows, so --repeats all cannot apply")
        if unused[0]:
            notify("reading", "the first row covers no time, so its value is not used; an earlier start uses it")
