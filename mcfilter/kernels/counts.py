"""Drawing counts in vector code: by rejection, in rounds until every lane has accepted."""

import math
from collections.abc import Callable

from mcfilter.blocks.densities import LOG_DENSITIES
from mcfilter.kernels.streams import Stream
from mcfilter.trace.control import iterate
from mcfilter.trace.elementary import floor, log, power, sqrt
from mcfilter.trace.graph import if_at_most, if_finite, if_less, minimum, where
from mcfilter.trace.special import log_gamma
from mcfilter.trace.types import Scalar

_MOST_ROUNDS, _USUAL_ROUNDS = 200, 5
_MOST_COUNTED = 1e9  # past this variance the densities lose digits, and a count is as good as normal
_MOST_TEXTBOOK_TRIALS = 1e11  # past this, the log gammas of a binomial cancel to an error of over 0.001


def _accepted(stream: Stream, proposal: Callable[[Stream], tuple[Scalar, Scalar]], is_wanted: Scalar) -> Scalar:
    """The first value that `proposal` flags as accepted. NaN where none is wanted."""

    def attempt(_: Scalar, *words: Scalar) -> tuple[Scalar, ...]:
        value, is_accepted = proposal(own := Stream(words))
        return where(is_accepted, 0.0, 1.0), where(is_accepted, value, math.nan), *own.words

    _, value, *stream.words = iterate(
        attempt, [math.nan, *stream.words], most=_MOST_ROUNDS, start=is_wanted, trips=_USUAL_ROUNDS
    )
    return value


def _times_log(count: Scalar, value: Scalar) -> Scalar:
    """With 0 log 0 = 0."""
    return if_less(0.0, count, count * log(value), if_at_most(0.0, value, 0.0, math.nan))


def _log_probability(kind: str, count: Scalar, mean: Scalar, trials: Scalar) -> Scalar:
    """Poisson's or the binomial, by the textbook formulas, on whose rounding each seed's truth rests."""
    if kind == "poisson":
        return _times_log(count, mean) - mean - log_gamma(count + 1.0)
    ways = log_gamma(trials + 1.0) - log_gamma(count + 1.0) - log_gamma(trials - count + 1.0)
    per_trial = if_less(0.0, trials, 1.0 / trials, 0.0)
    textbook = ways + _times_log(count, mean * per_trial) + _times_log(trials - count, (trials - mean) * per_trial)
    textbook = if_at_most(count, trials, textbook, -math.inf)
    return if_less(trials, _MOST_TEXTBOOK_TRIALS, textbook, LOG_DENSITIES[kind](count, mean, trials, 0.0))


def _by_ratio_of_uniforms(
    stream: Stream, kind: str, mean: Scalar, variance: Scalar, mode: Scalar, trials: Scalar
) -> Scalar:
    """Stadlober's (1990) method: k = floor(mean + 1/2 + s (2v - 1)/u) is accepted if u^2 <= p(k)/p(mode)."""
    width = math.sqrt(2 / math.e) * sqrt(variance + 0.5) + (1.5 - math.sqrt(3 / math.e))
    peak = _log_probability(kind, mode, mean, trials)

    def proposal(own: Stream) -> tuple[Scalar, Scalar]:
        u, v = 1.0 - own.uniform(), own.uniform()
        count = floor(mean + 0.5 + width * (2.0 * v - 1.0) / u)
        height = _log_probability(kind, count, mean, trials) - peak
        return count, if_less(count, 0.0, 0.0, if_at_most(2.0 * log(u), height, 1.0, 0.0))

    normal = floor(mean + 0.5 + sqrt(variance) * stream.normals(2)[0])
    count = _accepted(stream, proposal, if_finite(peak, if_less(variance, _MOST_COUNTED, 1.0, 0.0), 0.0))
    return if_less(variance, _MOST_COUNTED, count, normal)


def _gamma(stream: Stream, shape: Scalar) -> Scalar:
    """Of unit scale, by Marsaglia and Tsang's (2000) method for shape + 1, and a power of a uniform back to shape."""
    d, shrinking = shape + 2 / 3, power(1.0 - stream.uniform(), 1.0 / shape)

    def proposal(own: Stream) -> tuple[Scalar, Scalar]:
        z = own.normals(2)[0]
        cube = (1.0 + z / sqrt(9.0 * d)) ** 3
        return d * cube, if_less(log(1.0 - own.uniform()), 0.5 * z * z + d * (1.0 - cube + log(cube)), 1.0, 0.0)

    return shrinking * _accepted(stream, proposal, if_less(0.0, shape, if_finite(log_gamma(shape), 1.0, 0.0), 0.0))


def drawn_count(stream: Stream, kind: str, mean: Scalar, shape: Scalar) -> Scalar:
    """NaN where the mean is out of its range. A negative binomial is Poisson's count about a gamma variate."""
    if kind == "binomial":
        chance = if_less(0.0, shape, mean / shape, 0.0)
        mode = minimum(floor((shape + 1.0) * chance), shape)
        count = _by_ratio_of_uniforms(stream, kind, mean, mean * (1.0 - chance), mode, shape)
        return if_at_most(shape, floor(shape), count, math.nan)
    mean = mean if kind == "poisson" else mean * _gamma(stream, shape) / shape
    return _by_ratio_of_uniforms(stream, "poisson", mean, mean, floor(mean), 0.0)
