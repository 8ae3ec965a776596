"""What a filter's innovations say about the fit of the model to a recording."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy.special import chdtri

from mcfilter.checks.evidence import Filtering, Finding
from mcfilter.trace.types import Floats, Mask

# A misfit is reported when it is both too unlikely to be chance and large enough to matter.
_CHANCE = 1e-4
_VARIANCE_FACTOR = 1.25
_CORRELATION = 0.1
_BIAS = 0.2
_LAGS = 10
SETTLING = 3  # first samples of a long recording, which a filter linearized about a wide prior may miss by far
_OUTLIER, _NEIGHBOURS = 6.0, 9
_MOST_DISCOUNTED = 0.15  # of the samples, beyond which they are no outliers but a misfit


def _by_sensor(filtering: Filtering) -> Iterator[tuple[str, Floats, Floats]]:
    """Each sensor's name, with the times and the normalized innovations that count."""
    rows, track = filtering
    for name, innovations, discounted in zip(rows.names, track.innovations.T, track.discounted.T, strict=True):
        counted = _counted(innovations, discounted)
        yield name, rows.times[counted], innovations[counted]


def outliers(filtering: Filtering) -> Iterator[Finding]:
    spec = filtering.track.spec
    model, traits = filtering.rows.case.model, filtering.filter.traits()
    if model.laws or (model.modes and traits.follows_modes) or traits.is_robust:  # heavy tails are then expected
        return
    for name, times, innovations in _by_sensor(filtering):
        with np.errstate(over="ignore", invalid="ignore"):
            spikes = times[_spikes(innovations)]
        if len(spikes):
            message = (
                f"{name!r} has outliers ({len(spikes):,}, the first at time {spikes[0]:g}), which {spec} takes "
                "for true. The option robust=true discounts them, as in the filter ekf:robust=true"
            )
            yield Finding(message, spec, name)


def misfit(filtering: Filtering) -> Iterator[Finding]:
    spec = filtering.track.spec
    for name, _, innovations in _by_sensor(filtering):
        with np.errstate(over="ignore", invalid="ignore"):
            fault = _fault(innovations, is_gaussian=not filtering.rows.case.model.laws)
        if fault:
            message = f"the model or the noise level does not fit {name!r}: {spec}'s normalized innovations {fault}"
            yield Finding(message, spec, name)


def _counted(innovations: Floats, discounted: Mask) -> Mask | slice:
    counted = np.isfinite(innovations)
    if counted.all() and not discounted.any():
        return slice(min(SETTLING, len(counted) // 50), None)
    counted[np.flatnonzero(counted)[: min(SETTLING, counted.sum() // 50)]] = False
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
