"""Filtering a recording's first rows again at half the step, to see whether the results depend on it."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from mcfilter.blocks.array_filter import ArrayFilter
from mcfilter.blocks.interface import MAX_SCORED_COVARIANCE
from mcfilter.checks.evidence import Finding, Rows
from mcfilter.engine.replay import Replay, Track
from mcfilter.engine.schedule import step_counts
from mcfilter.engine.timeline import timeline_of
from mcfilter.errors import InputError
from mcfilter.filters.specs import read_spec
from mcfilter.study.case import Case
from mcfilter.study.plan import with_specs
from mcfilter.trace.types import Floats

_MOST_ROWS = 128
_MOST_STEPS = 200_000
_MOST_STEPS_IN_A_SEARCH = 2_000_000
_MOST_HALVINGS = 9
_SHIFT = 0.2  # of a standard deviation
_VARIANCE_CHANGE = 0.05


def _probe(case: Case) -> Case | None:
    """The case with one filter that draws nothing, since other draws would move the results too."""
    for spec, filter_ in case.filters.items():
        traits = filter_.traits()
        if not (filter_.ensemble_size or traits.members or traits.sees_future or isinstance(filter_, ArrayFilter)):
            return replace(case, filters={spec: filter_})
    if len(case.model.states) <= MAX_SCORED_COVARIANCE and not case.is_uncompiled:
        with suppress(InputError):
            return with_specs(case, {"ekf": read_spec("ekf")})
    return None


def _is_finite(track: Track, count: int) -> bool:
    return bool(np.isfinite(track.estimates[:count]).all())


def _change(whole: Track, half: Track, count: int) -> str | None:
    """In words, what moves between the two in the median of their first so many rows. None if nothing does."""
    if not _is_finite(whole, count):
        return "diverges, but not at a shorter step"
    if not _is_finite(half, count):
        return "diverges at half of that"
    with np.errstate(all="ignore"):
        deviations = np.sqrt(half.variances[:count])
        # A state with no variance to speak of is judged by the sensors' innovations alone.
        deviations[~(deviations > 1e-9 * np.abs(half.estimates[:count]))] = np.nan
        state_shifts = np.abs(whole.estimates[:count] - half.estimates[:count]) / deviations
        innovation_shifts = np.abs(whole.innovations[:count] - half.innovations[:count])
        variance_changes = np.abs(np.log(whole.variances[:count] / deviations**2))
    if (shift := _largest_median(np.hstack([state_shifts, innovation_shifts]))) > _SHIFT:
        return f"moves by {shift:.2g} standard deviations at half of that"
    if (change := _largest_median(variance_changes)) > _VARIANCE_CHANGE:
        return f"has variances that change by a factor of {np.exp(change):.3g} at half of that"
    return None


def _largest_median(columns: Floats) -> float:
    ordered, counts = np.sort(columns, axis=0), (~np.isnan(columns)).sum(axis=0)  # NaN comes last
    return float(np.nan_to_num(ordered[counts // 2, np.arange(len(counts))]).max())


def step_finding(rows: Rows, tracks: list[Track]) -> Finding | None:
    """`tracks` are of the case's filters. A continuous sensor's rows are means, which no shorter step would resolve."""
    case = rows.case
    if case.model.is_discrete or case.continuous or case.settings.step_check is False or case.is_uncompiled:
        return None
    knots = np.append(case.start, rows.times[:_MOST_ROWS])
    steps = step_counts(knots, case.settings.dt)
    count = int(np.searchsorted(np.cumsum(steps), _MOST_STEPS))
    if not steps[:count].any() or (probe := _probe(case)) is None:
        return None
    [spec] = probe.filters

    def track_at(halvings: int) -> Track:
        refined = replace(probe, refinement=2**halvings)
        return Replay(
            refined, spec, timeline_of(refined, knots[1 : count + 1], rows.values[:count], rows.inputs[:count])
        ).track()

    whole = next((track for track in tracks if track.spec == spec), None) or track_at(0)
    half = track_at(1)
    if (change := _change(whole, half, count)) is None:
        return None
    message = f"the results depend on the step: at dt = {case.settings.dt:g}, {spec} {change}"
    is_ever_finite = _is_finite(whole, count) or _is_finite(half, count)
    dt = (np.diff(knots) / np.maximum(steps, 1))[:count].max() / 2
    for halvings in range(2, _MOST_HALVINGS + 1):
        if steps[:count].sum() * 2**halvings > _MOST_STEPS_IN_A_SEARCH:
            break
        whole, half = half, track_at(halvings)
        if _change(whole, half, count) is None:
            return Finding(f"{message}. Try dt = {dt:.6g}", spec)
        is_ever_finite |= _is_finite(half, count)
        dt /= 2
    # A filter that diverges at every step is warned of for that.
    return Finding(f"{message}. Try dt = {dt:.6g} or less", spec) if is_ever_finite else None
