"""What a filter's innovations say about the fit of the model to a recording."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.special import chdtri

from mcfilter.blocks.array_filter import ArrayFilter
from mcfilter.blocks.cloud import has_collapsed
from mcfilter.blocks.interface import Filter
from mcfilter.engine.replay import Track
from mcfilter.trace.types import Floats, Mask

# A misfit is reported when it is both too unlikely to be chance and large enough to matter.
_CHANCE = 1e-4
_VARIANCE_FACTOR = 1.25
_CORRELATION = 0.1
_BIAS = 0.2
_LAGS = 10
_SETTLING = 3  # first samples of a long recording, which a filter linearized about a wide prior may miss by far
_OUTLIER, _NEIGHBOURS = 6.0, 9
_MOST_DISCOUNTED = 0.15  # of the samples, beyond which they are no outliers but a misfit


def is_collapsed(track: Track, filter_: Filter) -> bool:
    fewest = track.distinct[track.distinct > 0].min(initial=filter_.ensemble_size)
    return bool(len(track.crowding) and has_collapsed(track.crowding.mean(), fewest, filter_.ensemble_size))


def misfits(track: Track, filter_: Filter, times: Floats, names: list[str], is_gaussian: bool = True) -> Iterator[str]:
    if is_collapsed(track, filter_):
        yield (
            f"the particles of {track.spec} collapsed onto a few values, so its variances are no intervals. "
            "Use more particles, jitter, or gaussian-particle"
        )
    has_variances = not (isinstance(filter_, ArrayFilter) and np.isnan(track.variances).all())
    if not (np.isfinite(track.estimates).all() and (np.isfinite(track.variances).all() or not has_variances)):
        lost = ~(np.isfinite(track.estimates) & (np.isfinite(track.variances) | (not has_variances))).all(axis=1)
        yield f"{track.spec} diverged at time {times[np.argmax(lost)]:g}; its estimates from there on are not finite"
    if (track.variances < 0).any():
        yield f"{track.spec} reports a negative variance at {(track.variances < 0).any(axis=1).sum():,} rows"
    for name, innovations, discounted in zip(names, track.innovations.T, track.discounted.T, strict=True):
        counted = _counted(innovations, discounted)
        with np.errstate(over="ignore", invalid="ignore"):
            fault, spikes = _fault(innovations[counted], is_gaussian), times[counted][_spikes(innovations[counted])]
        if len(spikes) and is_gaussian and not filter_.traits().is_robust:
            yield (
                f"{name!r} has outliers ({len(spikes):,}, the first at time {spikes[0]:g}), which {track.spec} takes "
                "for true. The option robust=true discounts them, as in --filter ekf:robust=true"
            )
        if fault:
            yield f"the model or the noise level does not fit {name!r}: {track.spec}'s normalized innovations {fault}"


def _counted(innovations: Floats, discounted: Mask) -> Mask | slice:
    counted = np.isfinite(innovations)
    if counted.all() and not discounted.any():
        return slice(min(_SETTLING, len(counted) // 50), None)
    counted[np.flatnonzero(counted)[: min(_SETTLING, counted.sum() // 50)]] = False
    return counted & ~discounted if discounted.mean() < _MOST_DISCOUNTED else counted


def _spikes(innovations: Floats) -> NDArray[np.intp]:
    """Those far from zero and from most of their neighbours: a model that is wrong misses for longer."""
    far = np.flatnonzero(np.abs(innovations) > _OUTLIER)
    if len(innovations) < _NEIGHBOURS or not len(far):
        return np.zeros(0, np.intp)
    windows = sliding_window_view(np.pad(innovations, _NEIGHBOURS // 2, mode="reflect"), _NEIGHBOURS)
    departures = np.abs(innovations[far] - np.median(windows[far], axis=1))
    usual = max(1.0, np.median(np.abs(np.diff(innovations))))
    return far[np.minimum(departures, np.abs(innovations[far])) > _OUTLIER * usual]


def _mean_product(first: Floats, second: Floats) -> float:
    return float(np.einsum("i,i", first, second)) / len(first)


def _fault(innovations: Floats, is_gaussian: bool) -> str | None:
    count = len(innovations)
    if count < 2:
        return None
    power, mean = _mean_product(innovations, innovations), innovations.mean()
    if is_gaussian and power > max(_VARIANCE_FACTOR, chdtri(count, _CHANCE) / count):
        return f"have a mean square of {power:.3g}, not 1. The noise may be set too low, or the model wrong"
    if is_gaussian and power < min(1 / _VARIANCE_FACTOR, chdtri(count, 1 - _CHANCE) / count):
        return f"have a mean square of {power:.3g}, not 1. The noise may be set too high"
    if abs(mean) > _BIAS and count * mean**2 > chdtri(1, _CHANCE):
        return f"have a mean of {mean:.2f}, not 0. The sensor may have an offset"
    if count > 5 * _LAGS:
        correlations = np.array(
            [_mean_product(innovations[lag:], innovations[:-lag]) / power for lag in range(1, _LAGS + 1)]
        )
        if np.abs(correlations).max() > _CORRELATION and count * np.sum(correlations**2) > chdtri(_LAGS, _CHANCE):
            return f"are correlated in time (up to {np.abs(correlations).max():.2f}), so the model misses some motion"
    return None
