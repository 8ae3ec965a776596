"""When steps end, and what happens there."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mcfilter.errors import InputError
from mcfilter.kernels.driver import Records
from mcfilter.kernels.records import INPUTS_ALONE, NONE, SEGMENT
from mcfilter.notices import notify
from mcfilter.study.case import SAME_TIME, Case, time_tolerance
from mcfilter.trace.types import Floats, Integers, Mask


@dataclass(frozen=True)
class Schedule:
    segments: Records
    steps: int
    samples: int  # updates, which for continuous observations is one a step
    record_times: Floats
    knots: Floats  # the times on which a step must end
    readings: int  # of the inputs, after that at the start
    tolerance: float  # within which two times are one

    def scored(self, after: float | None, at_samples: bool) -> tuple[int, int]:
        """The first step that is scored, counted from 1, and how many are."""
        segments, first = self.segments, 1
        ends = np.cumsum(segments["steps"], dtype=np.int64)
        if after is not None:
            before = np.floor((after + time_tolerance(segments["dt"], after) - segments["end"]) / segments["dt"])
            first += int(np.clip(before + segments["steps"], 0, segments["steps"]).sum())
        return first, int((ends[segments["sample"] >= 0] >= first).sum()) if at_samples else self.steps + 1 - first

    def end_of_step(self, step: Integers) -> Floats:
        """The time at which each of these steps, counted from 1, ends."""
        ends = np.cumsum(self.segments["steps"], dtype=np.int64)
        index = np.searchsorted(ends, step)
        return self.segments["end"][index] - (ends[index] - step) * self.segments["dt"][index]


def step_counts(times: Floats, dt: float) -> Integers:
    """The fewest equal steps, none longer than dt, that lead from each time to the next."""
    spans = np.diff(times)
    return np.where(spans > 0, np.maximum(1, np.ceil((spans - time_tolerance(dt, times[1:])) / dt)), 0).astype(np.int64)


def empty_segments(count: int) -> Records:
    empty = np.zeros(1, SEGMENT)
    empty["epoch"] = empty["sample"] = empty["record"] = NONE
    return np.tile(empty.view(np.int64), count).view(SEGMENT)


def snapped(times: Floats, grid: Floats, dt: float) -> Floats:
    """The times, moved onto the sorted grid wherever they miss it by rounding alone."""
    nearest = grid[nearest_index(times, grid)]
    return np.where(np.abs(nearest - times) <= time_tolerance(dt, times), nearest, times)


def nearest_index(times: Floats, grid: Floats) -> Integers:
    return np.searchsorted((grid[1:] + grid[:-1]) / 2, times)


def study_schedule(case: Case) -> Schedule:
    settings, intervals = case.settings, (case.sensor_intervals, tuple(sorted(set(filter(None, case.input_intervals)))))
    timing = (case.start, settings.duration, settings.dt, intervals, case.record_interval, case.refinement)
    return _schedule(*timing, *case.event_times)


def _multiples(start: float, duration: float, intervals: tuple[float, ...], scale: float, held: Floats) -> Floats:
    """The times `held`, with every multiple of these intervals after the start."""
    for interval in intervals:
        own = start + interval * np.arange(1, int(duration / interval + SAME_TIME) + 1)
        held = np.union1d(held, snapped(own, np.union1d(held, [start + duration]), scale))
    return held


@lru_cache(maxsize=16)
def _schedule(
    start: float,
    duration: float,
    dt: float,
    intervals: tuple[tuple[float, ...], tuple[float, ...]],  # of the sensors, and of the inputs
    record_interval: float,
    refinement: int,
    *event_times: float,
) -> Schedule:
    """Steps end on each sample and event. A record falls on the nearest end, so recording never alters a result."""
    end, scale = start + duration, min(dt, duration, *intervals[0], *intervals[1])
    samples = _multiples(start, duration, intervals[0], scale, np.zeros(0))
    readings = _multiples(start, duration, intervals[1], scale, samples)
    fixed = np.unique(np.concatenate([[start, end], readings]))
    events = snapped(np.array(event_times, dtype=float), fixed, scale)
    knots = np.unique(np.concatenate([fixed, events[events <= end]]))
    counts = step_counts(knots, dt) * refinement
    lengths = np.diff(knots) / counts
    knot_steps = np.concatenate([[0], np.cumsum(counts)])
    steps = int(knot_steps[-1])

    if duration / record_interval >= 2 * steps:
        record_steps = np.arange(steps + 1)
    else:
        wanted = start + record_interval * np.arange(int(duration / record_interval + SAME_TIME) + 1)
        record_steps = np.union1d(np.rint(np.interp(wanted, knots, knot_steps)).astype(np.int64), [steps])

    stops = np.union1d(knot_steps, record_steps)
    begins = np.concatenate([[0], stops[:-1]])
    span = np.searchsorted(knot_steps, begins, side="right") - 1
    segments = empty_segments(len(stops) + 1)
    body = segments[1:]
    body["origin"], body["dt"], body["first"] = knots[span], lengths[span], begins - knot_steps[span]
    body["steps"] = stops - begins
    body["end"] = np.interp(stops, knot_steps, knots)
    segments["dt"][0], segments["end"][0] = lengths[0], start

    def segment_ending(times: Floats) -> Integers:
        return np.searchsorted(stops, knot_steps[np.searchsorted(knots, times)])

    body["epoch"][segment_ending(events[events <= end])] = np.arange(1, np.sum(events <= end) + 1)
    body["sample"][segment_ending(readings)] = INPUTS_ALONE
    body["sample"][segment_ending(samples)] = np.arange(len(samples))
    body["reading"] = 1 + np.searchsorted(segment_ending(readings), np.arange(len(body)))
    recorded = np.searchsorted(stops, record_steps)
    body["record"][recorded] = np.arange(len(record_steps))
    times, tolerance = tidy(body["end"][recorded], scale), float(time_tolerance(scale, max(abs(start), abs(end))))
    return Schedule(
        segments, steps, len(samples) or steps, times, knots, len(readings) if len(samples) else steps, 2 * tolerance
    )


def check_schedule(case: Case) -> None:
    """What shows only once the steps are laid out."""
    schedule, settings = study_schedule(case), case.settings
    if not schedule.scored(case.scoring.after, case.scoring.at == "samples")[1]:
        raise InputError(f"{case.place}scoring.after = {case.scoring.after:g} leaves nothing to score; lower it")
    parts = settings.noise_substeps
    whole, fine = (step_counts(schedule.knots, dt) for dt in (settings.dt, settings.dt / parts))
    if (whole * parts != fine).any():
        at = int(np.argmax(whole * parts != fine))
        notify(
            "substeps",
            f"{case.place}noise_substeps = {parts} does not share its Brownian paths with a run at dt = "
            f"{settings.dt / parts:g}: a stretch between samples or events holds {whole[at] * parts} substeps "
            f"here, and {fine[at]} steps there. Choose a dt that divides it, such as "
            f"{np.diff(schedule.knots)[at] / whole[at]:.17g}",
            case.name,
        )


def tidy(times: Floats, dt: float) -> Floats:
    """Without the last bits of rounding, so that a user can select time == 0.3."""
    digits = min(10 - int(np.floor(np.log10(dt))), 14 - int(np.floor(np.log10(np.abs(times).max()))))
    return np.round(times, digits)


class Steps(NamedTuple):
    """Segments written out, with an entry for each of T times: the start, and the end of every step."""

    times: Floats
    lengths: Floats  # of the step that follows; at the last time, of the one before
    epochs: Integers  # once any event at that time has happened
    readings: Integers  # of the inputs, that the step which ends there leads to
    is_sampled: Mask
    records: Integers  # for each record, its time's place

    @classmethod
    def of(cls, segments: Records) -> "Steps":
        ends, own = np.cumsum(segments["steps"], dtype=np.int64), np.repeat(segments, segments["steps"])
        taken = np.arange(1, len(own) + 1) - np.repeat(ends - segments["steps"], segments["steps"])
        times = np.append(0.0, own["origin"] + (own["first"] + taken) * own["dt"])
        epochs, is_sampled = np.zeros(len(times), np.int64), np.zeros(len(times), bool)
        times[ends], is_sampled[ends[segments["sample"] >= 0]] = segments["end"], True
        np.maximum.at(epochs, ends, segments["epoch"])
        lengths, readings = (
            np.append(own["dt"], (own if len(own) else segments)["dt"][-1]),
            np.append(0, own["reading"]),
        )
        return cls(times, lengths, np.maximum.accumulate(epochs), readings, is_sampled, ends[segments["record"] >= 0])
