"""Checks of what a filter has made of a recording, and of how its particles fared."""

from collections.abc import Iterator

import numpy as np

from mcfilter.blocks.array_filter import ArrayFilter
from mcfilter.blocks.cloud import MOST_LOST_SHARE, has_collapsed
from mcfilter.blocks.interface import Filter
from mcfilter.checks.evidence import Filtering, Finding, Particles
from mcfilter.engine.replay import Track
from mcfilter.study.conditioning import has_exact_sensors


def is_collapsed(track: Track, filter_: Filter) -> bool:
    crowding = track.crowding[np.isfinite(track.crowding)]
    fewest = track.distinct[track.distinct > 0].min(initial=filter_.ensemble_size)
    return bool(len(crowding) and has_collapsed(crowding.mean(), fewest, filter_.ensemble_size))


def particles_of(filtering: Filtering) -> Particles:
    (rows, track), shares = filtering, np.nan_to_num(filtering.track.lost_share)
    lost_where = f" from time {rows.times[np.argmax(shares > MOST_LOST_SHARE)]:g} on" if len(shares) else ""
    collapsed = is_collapsed(track, filtering.filter)
    return Particles(rows.case, track.spec, collapsed, float(shares.max(initial=0.0)), lost_where=lost_where)


def collapse(particles: Particles) -> Iterator[Finding]:
    if particles.has_collapsed:
        yield Finding(
            f"{particles.case.place}the particles of {particles.spec} collapsed onto a few values"
            f"{particles.collapsed_where}, so its variances are no intervals. Use more particles, jitter, or "
            "gaussian-particle",
            particles.spec,
        )


def lost_particles(particles: Particles) -> Iterator[Finding]:
    if particles.lost_share > MOST_LOST_SHARE:
        yield Finding(
            f"{particles.case.place}{particles.spec} lost {particles.lost_share:.0%} of its probability"
            f"{particles.lost_where} to particles that became NaN or infinite, so its figures are those of the "
            "survivors alone. Keep the model's functions defined for every state, as in sqrt(max(x, 0))",
            particles.spec,
        )


def _impossible_row(filtering: Filtering) -> int | None:
    is_impossible = filtering.track.log_likelihoods == -np.inf
    return int(is_impossible.argmax()) if filtering.filter.traits().resamples and is_impossible.any() else None


def impossible_sample(filtering: Filtering) -> Iterator[Finding]:
    rows, track = filtering
    if (row := _impossible_row(filtering)) is not None:
        given = zip(rows.names, rows.values[row], strict=True)
        listed = ", ".join([f"{name} = {value:g}" for name, value in given if not np.isnan(value)][:8])
        what = "count" if rows.case.model.laws else "sample"
        yield Finding(
            f"no particle of {track.spec} allows the {what} of {listed} at time {rows.times[row]:g}, so the "
            "log-likelihood is -inf and there are no estimates from there on. Use more particles or a wider prior, or "
            "keep the mean of a count above 0",
            track.spec,
        )


def divergence(filtering: Filtering) -> Iterator[Finding]:
    rows, track = filtering
    has_variances = not (isinstance(filtering.filter, ArrayFilter) and np.isnan(track.variances).all())
    if np.isfinite(track.estimates).all() and (not has_variances or np.isfinite(track.variances).all()):
        return
    if _impossible_row(filtering) is None:
        is_finite = np.isfinite(track.estimates) & (np.isfinite(track.variances) | (not has_variances))
        time = rows.times[np.argmin(is_finite.all(axis=1))]
        advice = ". To begin again, make another filter with mcfilter.online" if rows.is_live else ""
        message = f"{track.spec} diverged at time {time:g}; its estimates from there on are not finite{advice}"
        yield Finding(message, track.spec)


def negative_variance(filtering: Filtering) -> Iterator[Finding]:
    rows, track = filtering
    if not (track.variances < 0).any():
        return
    # A state that a sensor reads exactly has a variance of zero, give or take the rounding of a subtraction.
    rounding = 1e-12 * np.nanmean(track.estimates**2, axis=0) if has_exact_sensors(rows.case) else 0.0
    if (is_negative := (track.variances < -rounding).any(axis=1)).any():
        first = rows.times[is_negative.argmax()]
        where = f"time {first:g}" if rows.is_live else f"{is_negative.sum():,} rows, the first at time {first:g}"
        yield Finding(f"{track.spec} reports a negative variance at {where}", track.spec)
