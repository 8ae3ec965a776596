"""What a filter's innovations say about the fit of the model to a recording."""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtri

from mcfilter.engine.replay import Track
from mcfilter.engine.schedule import Floats

# A misfit is reported when it is both too unlikely to be chance and large enough to matter.
_CHANCE = 1e-4
_VARIANCE_FACTOR = 1.25
_CORRELATION = 0.1
_BIAS = 0.2
_LAGS = 10


def misfits(track: Track, times: Floats, names: list[str]) -> Iterator[str]:
    lost = ~(np.isfinite(track.estimates) & np.isfinite(track.variances)).all(axis=1)
    if lost.any():
        yield f"{track.spec} diverged at time {times[np.argmax(lost)]:g}; its estimates from there on are not finite"
    if (track.variances < 0).any():
        yield f"{track.spec} reports a negative variance at {(track.variances < 0).any(axis=1).sum():,} rows"
    for name, innovations in zip(names, track.innovations.T, strict=True):
        with np.errstate(over="ignore", invalid="ignore"):
            fault = _fault(innovations[np.isfinite(innovations)])
        if fault:
            yield f"the model or the noise level does not fit {name!r}: {track.spec}'s normalized innovations {fault}"


def _fault(innovations: Floats) -> str | None:
    count = len(innovations)
    if count < 2:
        return None
    power, mean = np.mean(innovations**2), innovations.mean()
    if power > max(_VARIANCE_FACTOR, chdtri(count, _CHANCE) / count):
        return f"have a mean square of {power:.3g}, not 1. The noise may be set too low, or the model wrong"
    if power < min(1 / _VARIANCE_FACTOR, chdtri(count, 1 - _CHANCE) / count):
        return f"have a mean square of {power:.3g}, not 1. The noise may be set too high"
    if abs(mean) > _BIAS and count * mean**2 > chdtri(1, _CHANCE):
        return f"have a mean of {mean:.2f}, not 0. The sensor may have an offset"
    if count > 5 * _LAGS:
        correlations = np.array(
            [np.mean(innovations[lag:] * innovations[:-lag]) / power for lag in range(1, _LAGS + 1)]
        )
        if np.abs(correlations).max() > _CORRELATION and count * np.sum(correlations**2) > chdtri(_LAGS, _CHANCE):
            return f"are correlated in time (up to {np.abs(correlations).max():.2f}), so the model misses some motion"
    return None
