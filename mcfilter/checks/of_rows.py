"""Checks of a recording's rows, before they are filtered."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mcfilter.checks.evidence import Finding, Rows
from mcfilter.checks.of_cases import is_noisy, shared_error
from mcfilter.clock.units import DAY, NANOSECONDS, SECOND, in_words
from mcfilter.model.description import diffusion_fields, sensor_kinds
from mcfilter.model.laws import COUNTS
from mcfilter.model.symbols import names_in
from mcfilter.study.case import time_tolerance
from mcfilter.study.default_step import many_default_steps, suitable_step
from mcfilter.trace.types import Floats, Integers, Mask

_DAYS_IN = {"day": (0.9, 1.1), "week": (6.9, 7.1), "month": (28, 31), "quarter": (89, 92), "year": (365, 366)}
_A_MINUTE = 60
_AN_HOUR = 3600
_MANY_STEPS_TO_A_ROW = 10_000
_DROPOUT = 2.5  # times the usual spacing of rows that are otherwise even
_LATE = 1.5  # times an input's own interval
_NEAR_THE_CUT = 0.3  # radians


def _unit_like(seconds: Floats) -> str | None:
    """The calendar's unit of which the shortest of these gaps is one."""
    days = seconds.min() * SECOND / DAY
    return next((unit for unit, (shortest, longest) in _DAYS_IN.items() if shortest <= days <= longest), None)


def unstated_unit(rows: Rows) -> Iterator[Finding]:
    """Times become seconds unless the study says otherwise, and its rates may be meant per day."""
    case, gaps = rows.case, np.diff(np.unique(rows.times))
    if case.settings.clock and case.settings.clock.unit:
        return
    written = rows.written_unit or ""
    if NANOSECONDS.get(written, 0) > SECOND:
        yield Finding(
            f"the times are in {in_words(written)}, and are multiplied by {NANOSECONDS[written] // SECOND:,}, since "
            f"the model's time is in seconds unless the study has a clock.unit. If its rates are per {written}, "
            f"give --set clock.unit={written}; if per second, --set clock.unit=s"
        )
        return
    if not len(gaps):
        return
    gap, dt, is_dated = gaps.min(), case.settings.dt, rows.written_unit == "date"
    unit = _unit_like(gaps) if is_dated else None
    if case.model.is_discrete and dt == 1 and (gap >= _A_MINUTE or (gap > 1 and is_dated)):
        fixes = [f"--set clock.unit={unit}"] if unit else []
        fixes += [] if unit in ("month", "quarter", "year") else [f"--set dt={gap:.12g}"]
        yield Finding(
            f"the rows are {gap:,.12g} s or more apart, and the transition's period is dt = 1 s, so it is applied "
            f"{gap:,.0f} times between two of them. To apply it once, give {' or '.join(fixes)}"
        )
    elif is_dated and gap >= max(_AN_HOUR, _MANY_STEPS_TO_A_ROW * dt):
        unit = unit or ("day" if gap * SECOND > DAY else "h")
        yield Finding(
            f"the dates are counted in seconds, since the study has no clock.unit, so two rows are {gap / dt:,.0f} "
            f"steps or more apart. If the model's rates are per {unit}, give --set clock.unit={unit}"
        )


def many_steps(rows: Rows) -> Iterator[Finding]:
    if count := many_default_steps(rows.case, rows.times):
        yield Finding(
            f"the study gives no dt, and at the default of {rows.case.settings.dt:g} these rows take {count:,.0f} "
            f"steps. --set dt={suitable_step(rows.case, rows.times):g} should do, and is far quicker"
        )


def events_outside(rows: Rows) -> Iterator[Finding]:
    """A live filter's rows have no end. An event before the start is the case's own to warn of."""
    case, last = rows.case, rows.times[-1]
    if rows.is_live or (case.recording and case.recording.is_one_of_several):
        return
    late = [event.time for event in case.settings.events if event.known and event.time > last]
    if late and min(late) - last > max(last - case.start, time_tolerance(case.settings.dt, last)):
        # An event that is soon to come is an ordinary part of a forecast, or of a recording that was cut short.
        yield Finding(
            f"the event at time {min(late):.12g} never happens, since the rows run from time {rows.times[0]:.12g} to "
            f"{last:.12g}"
        )


class Stretches(NamedTuple):
    """Those between one value of an input and the next, and from the first row and to the last."""

    ends: Integers  # rows; there is one more of them than there are stretches
    has_empty_cells: Mask  # and is longer than the input's own interval explains
    is_dropout: Mask  # whole rows are absent from a recording that is otherwise even


def _stretches(times: Floats, has_value: Mask, interval: float) -> Stretches:
    ends = np.unique(np.concatenate([[0], np.flatnonzero(has_value), [len(times) - 1]]))
    spans, steps = np.diff(times[ends]), np.diff(times)
    is_late = spans > _LATE * interval
    has_empty_cells = (np.diff(ends) > 1) | ~has_value[ends[:-1]] | ~has_value[ends[1:]]
    usual = np.median(steps)
    are_rows_even = np.mean(np.abs(steps - usual) <= 0.1 * usual) > 0.75
    is_dropout = are_rows_even & (spans > _DROPOUT * usual) & ~has_empty_cells
    return Stretches(ends, is_late & has_empty_cells, is_late & is_dropout)


def _gaps_that_matter(rows: Rows, at: int) -> tuple[Mask, Floats]:
    """For each stretch of this input, whether it misleads a filter; and the times at which they begin and end."""
    case, model = rows.case, rows.case.model
    given, values, has_value = case.inputs[at], rows.inputs[:, at], rows.has_input[:, at]
    interval = case.input_intervals[at] if case.input_intervals else 0.0
    ends, has_empty_cells, is_dropout = _stretches(rows.times, has_value, interval)
    drives_the_state = model.inputs[at] in names_in(model.motion, *diffusion_fields(model))

    # One error of a noisy input lasts for longer than the filter is told.
    matters = has_empty_cells & bool(drives_the_state and is_noisy(case, model.inputs[at]))
    if given.hold:
        # An empty cell means "as before", unless a sample was due. Where one was lost, so was the time of any change.
        is_lost = (has_empty_cells & bool(interval)) | (is_dropout & drives_the_state)
        matters |= is_lost & (np.diff(values[ends]) != 0)
    elif np.ptp(values) > 0:
        # The line across the gap is a guess, which counts wherever the state or a sample depends on it.
        is_sensed_in_a_gap = (~has_value & ~np.isnan(rows.values).all(axis=1)).any()
        matters |= has_empty_cells & bool(drives_the_state or is_sensed_in_a_gap)
        matters |= is_dropout & drives_the_state
    return matters, rows.times[ends]


def input_gaps(rows: Rows) -> Iterator[Finding]:
    for at, name in enumerate(rows.input_names if len(rows.times) > 1 else ()):
        matters, ends = _gaps_that_matter(rows, at)
        if matters.any():
            spans = np.diff(ends) * matters
            lines = "level" if rows.is_live or rows.case.inputs[at].hold else "straight"
            empty = int((~rows.has_input[:, at]).sum())
            which = f"the longest lasts {spans.max():.6g} from time {ends[spans.argmax()]:.6g}"
            if rows.is_live:
                which = f"the first begins at time {ends[matters.argmax()]:.6g}"
            elif empty:
                which = f"{empty:,} empty cells; {which}"
            yield Finding(
                f"the input {name!r} has gaps, which are bridged by {lines} lines ({which}). The variances there are "
                "too small. If it is sampled at a rate of its own, give that as "
                f"inputs.{rows.case.model.inputs[at]}.interval",
                subject=name,
            )


def shared_input_errors(rows: Rows) -> Iterator[Finding]:
    """Where a sensor has samples in the rows at which a noisy input that it reads has none."""
    case, first = rows.case, 0
    for block in case.own_model.sensors:
        is_sampled = ~np.isnan(rows.values[:, first : first + block.rows]).all(axis=1)
        first += block.rows
        for at, name in enumerate(case.model.inputs):
            readings = rows.has_input[:, at].sum()
            if 1 < _LATE * readings < is_sampled.sum() and name in names_in((block,)) and is_noisy(case, name):
                yield shared_error(case, name, is_sampled.sum() / readings)


def wrapped_columns(rows: Rows) -> Iterator[Finding]:
    """A column that leaves one end of a circle and comes back at the other is an angle."""
    model = rows.case.own_model
    for at, kind in enumerate(sensor_kinds(model)):
        column = rows.values[:, at]
        if at in model.observed_angles or kind in COUNTS or rows.case.continuous or len(column) < 3:
            continue
        if not math.tau - 2 * _NEAR_THE_CUT < np.fmax.reduce(column) - np.fmin.reduce(column) <= math.tau + 1e-2:
            continue
        values = column[~np.isnan(column)]
        changes = np.abs(np.diff(values))
        is_cut = changes > math.tau - 2 * _NEAR_THE_CUT
        is_on_a_circle = min(abs(values.max() - end) for end in (math.pi, math.tau)) < 2 * _NEAR_THE_CUT
        if is_cut.any() and is_on_a_circle and np.median(changes) < _NEAR_THE_CUT and changes[~is_cut].max() < math.pi:
            yield Finding(
                f"{rows.names[at]!r} jumps by a whole turn, as an angle does, but model.observed_angles does not "
                "list that sensor, so the filters take the jump for real",
                subject=str(at),
            )
