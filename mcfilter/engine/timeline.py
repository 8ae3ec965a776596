"""A recording as the Numba loop takes it: segments, and a frame and a reading for each row."""

from bisect import bisect_right
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcfilter.engine.schedule import empty_segments, snapped, step_counts
from mcfilter.errors import InputError
from mcfilter.kernels.driver import Records
from mcfilter.kernels.records import NONE
from mcfilter.model.derived import input_time
from mcfilter.study.case import SAME_TIME, Case
from mcfilter.study.checks import check_periods
from mcfilter.study.limits import MAX_STEPS
from mcfilter.trace.types import Floats, Integers, Mask


@dataclass(frozen=True)
class Timeline:
    knots: Floats  # the start, and each row's time
    counts: Integers  # of steps before each row
    present: Mask  # [row, sensor]
    frames: Floats
    readings: Floats
    is_coarse: bool  # a row is the mean of a continuous sensor over several steps

    @cached_property
    def is_whole(self) -> bool:
        return bool(self.present.all())

    @cached_property
    def observed(self) -> Mask:
        return np.ones(len(self.counts), bool) if self.is_whole else np.asarray(self.present.any(axis=1))

    @property
    def idle_rows(self) -> Integers:
        """Those that repeat the time of the row before and have no sample, so that nothing is called for them."""
        return 1 + np.flatnonzero((self.counts == 0)[1:] & ~self.observed[1:])

    def segments(self, case: Case, epoch: int = 0) -> Records:
        """One for each thing that happens, with a sample and its record in one. Events come first at their time.

        Those before `epoch` have happened already.
        """
        dt, times, rows = case.settings.dt, self.knots[1:], np.arange(len(self.counts), dtype=np.int32)
        is_early = case.continuous and not case.model.integrals
        segments = empty_segments(len(self.knots))
        segments["end"], segments["record"][1:], segments["steps"][1:] = self.knots, rows, self.counts
        segments["sample"][1:] = NONE if is_early else rows if self.is_whole else np.where(self.observed, rows, NONE)
        if case.event_times or is_early:
            within_reach = case.event_times[epoch : bisect_right(case.event_times, times[-1] + dt)]
            events = snapped(np.maximum(within_reach, self.knots[0]), self.knots, dt)
            further = empty_segments(int((events <= times[-1]).sum() + is_early * self.observed.sum()))
            happen = np.flatnonzero(events <= times[-1])
            further["epoch"][: len(happen)], further["end"][: len(happen)] = 1 + epoch + happen, events[happen]
            if is_early:
                # Over one step a mean is used at its start, as in a simulation; over several, halfway through them.
                counts = np.maximum(self.counts, 1)
                middles = self.knots[:-1] + np.diff(self.knots) * (counts // 2) / counts
                further["sample"][len(happen) :], further["end"][len(happen) :] = (
                    rows[self.observed],
                    middles[self.observed],
                )
            body = np.concatenate([further, segments[1:]])
            # Sorting by row as well keeps each record just after its own sample, where times repeat.
            segments = np.append(
                segments[0], body[np.lexsort((np.maximum(body["sample"], body["record"]), body["end"]))]
            )
            segments["steps"][1:] = step_counts(segments["end"], dt) * case.refinement
        ends = segments["end"].copy()
        spans, steps = np.diff(ends, prepend=self.knots[0]), segments["steps"]
        segments["origin"][1:], segments["dt"] = ends[:-1], np.where(steps > 0, spans / np.maximum(steps, 1), dt)
        return segments


def timeline_of(
    case: Case, times: Floats, values: Floats, inputs: Floats | None = None, start: float | None = None
) -> Timeline:
    """From the case's start, or from another."""
    knots, dt, sensors = (
        np.concatenate([[case.start if start is None else start], times]),
        case.settings.dt,
        values.shape[1],
    )
    if (times[-1] - knots[0]) / dt > MAX_STEPS:
        raise InputError(
            f"the recording ends {times[-1] - knots[0]:,.6g} after the start, which takes over {MAX_STEPS:,} steps "
            f"of dt = {dt:g}, the limit. Check clock.unit, the times' own unit and start, or raise dt"
        )
    if case.model.is_discrete:
        check_periods("a row's time", times, case)
    spans, counts, present = np.diff(knots), step_counts(knots, dt) * case.refinement, ~np.isnan(values)
    frames = np.empty((len(times), 2 * sensors + case.continuous))
    if case.continuous:
        present &= (spans > 0)[:, None]
        frames[:, -1] = spans
    frames[:, :sensors], frames[:, sensors : 2 * sensors] = (
        values if present.all() else np.where(present, values, 0),
        present,
    )
    readings, is_coarse = np.zeros((len(times), 0)), bool(case.continuous and counts.max() > 1)
    if case.model.inputs or case.model.integrals or is_coarse:
        inputs = np.zeros((len(times), 0)) if inputs is None else inputs
        slopes = np.diff(inputs, axis=0, prepend=inputs[:1]) / np.where(spans > 0, spans, np.inf)[:, None]
        held, intervals = (
            [bool(each.hold) for each in case.inputs],
            np.array(case.input_intervals or [0.0] * inputs.shape[1]),
        )
        slopes = np.where(np.array(held, bool), np.vstack([inputs[:1], inputs[:-1]]), slopes)
        # An input with a rate of its own has empty cells between its samples, and their errors last for that long.
        own = np.maximum(spans[:, None], intervals)
        before = np.where(
            (times - case.start)[:, None] > intervals * (1 + SAME_TIME), np.vstack([0 * own[:1], own[:-1]]), 0.0
        )
        lasting = input_time(case.model, own, before, dt, held)
        readings = np.ascontiguousarray(np.column_stack([times, spans, lasting, inputs, slopes]))
    return Timeline(knots, counts, present, frames, readings, is_coarse)
