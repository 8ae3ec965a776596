"""Means over realizations, paired ratios, and control of false discoveries."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import bdtrc, chdtri, stdtr, stdtrit

Floats = NDArray[np.float64]
LEVEL = 0.05
TAIL = 0.001
# Two filters that are the same on paper still differ by rounding, which no number of pairs may call a finding.
_ROUNDING = 1e-9
_ROUGH_SHAPE = 0.35  # of a tail; from 0.5 on its variance is infinite
_SHORTEST_TAIL = 5


def mean_of(values: NDArray[Any]) -> float:
    return float(values.mean()) if len(values) else math.nan


def mean_and_error(values: Floats) -> tuple[float, float]:
    return mean_of(values), float(values.std(ddof=1)) / math.sqrt(len(values)) if len(values) > 1 else math.nan


def tail_share(squared_errors: Floats) -> float:
    """The share held by the worst 0.1% of realizations, which is at least one."""
    if not squared_errors.sum() > 0:
        return math.nan
    worst = math.ceil(TAIL * len(squared_errors))
    return float(np.sort(np.partition(squared_errors, -worst)[-worst:]).sum() / squared_errors.sum())


class Ratio(NamedTuple):
    ratio: float
    low: float
    high: float
    p_value: float

    @property
    def verdict(self) -> str:
        return "better" if self.high < 1 else "worse" if self.low > 1 else "undecided"

    def verdict_given(self, diverges_more: bool) -> str:
        """A win or a tie on the survivors of a filter that often diverges is no finding."""
        return "unreliable" if diverges_more and self.verdict != "worse" else self.verdict

    def columns(self, name: str, less: float = 0) -> dict[str, float]:
        return {name: self.ratio - less, f"{name}_low": self.low - less, f"{name}_high": self.high - less}


def paired_ratio(values: Floats, baseline: Floats) -> Ratio:
    """The ratio of means, with a Student interval for its logarithm by the delta method.

    With a row for each state it is the geometric mean of their ratios, which no state's unit can sway. States that
    either side knows exactly are then left out.
    """
    pairs, (values, baseline) = values.shape[-1], np.atleast_2d(values, baseline)
    if not pairs:
        return Ratio(math.nan, math.nan, math.nan, math.nan)
    top, bottom = values.mean(1), baseline.mean(1)
    if not (counted := (top > 0) & (bottom > 0)).any():
        return Ratio(0.0 if bottom.max() > 0 else math.nan, math.nan, math.nan, math.nan)
    ratio = float(np.prod((top[counted] / bottom[counted]) ** (1 / counted.sum())))
    if pairs < 2:
        return Ratio(ratio, math.nan, math.nan, math.nan)
    influence = sum(values[at] / top[at] - baseline[at] / bottom[at] for at in np.flatnonzero(counted))
    error = max(mean_and_error(np.asarray(influence))[1] / counted.sum(), _ROUNDING)
    reach = math.exp(stdtrit(pairs - 1, 1 - LEVEL / 2) * error)
    return Ratio(ratio, ratio / reach, ratio * reach, float(2 * stdtr(pairs - 1, -abs(math.log(ratio)) / error)))


def student_quantile(degrees: Floats) -> Floats:
    """For a two-sided interval at LEVEL. NaN without degrees of freedom."""
    distinct, position = np.unique(degrees, return_inverse=True)
    return np.asarray(stdtrit(np.where(distinct > 0, distinct, np.nan), 1 - LEVEL / 2))[position].reshape(degrees.shape)


def win_rate(values: Floats, baseline: Floats) -> float:
    return mean_of(values < baseline * (1 - _ROUNDING))


def tail_shape(values: Floats) -> tuple[float, int]:
    """The shape k of a generalized Pareto law for the largest 3 sqrt(N) values, and their number.

    Zhang and Stephens (2009): with b = -k / scale, the likelihood is greatest at k(b) = mean log(1 - b x), and b is
    its mean over a grid, weighted by that profile likelihood.
    """
    count = min(round(3 * math.sqrt(len(values))), len(values) // 5)
    if count < _SHORTEST_TAIL:
        return math.nan, count
    largest = np.sort(np.partition(values, -count - 1)[-count - 1 :])
    x = largest[1:] - largest[0]
    if not (quartile := x[int(count / 4 + 0.5) - 1]) > _ROUNDING * largest[-1]:
        return math.nan, count
    points = 30 + math.isqrt(count)
    b = 1 / x[-1] + (1 - np.sqrt(points / (np.arange(points) + 0.5))) / (3 * quartile)
    k = np.log1p(-np.outer(b, x)).mean(axis=1)
    profile = count * (np.log(-b / k) - k - 1)
    weights = np.exp(profile - profile.max())
    return float(np.log1p(-(weights @ b / weights.sum()) * x).mean()), count


def is_rough(values: Floats, baseline: Floats) -> bool:
    """Whether a few realizations decide `paired_ratio`, so that its interval may be too narrow.

    A short tail must also pass twice the standard error of its shape. Filters that agree have nothing to decide.
    """
    if np.allclose(values, baseline, rtol=100 * _ROUNDING, atol=0):
        return False
    for figures in np.atleast_2d(values, baseline):
        means = figures.mean(axis=1)
        shape, count = tail_shape((figures[means > 0] / means[means > 0, None]).sum(axis=0))
        if count and shape > max(_ROUGH_SHAPE, 2 / math.sqrt(count)):
            return True
    return False


def diverges_more(diverged: NDArray[np.bool_], baseline: NDArray[np.bool_]) -> bool:
    """By McNemar's exact test, one-sided, on the realizations in which only one of the two diverged."""
    ours, theirs = int((diverged & ~baseline).sum()), int((baseline & ~diverged).sum())
    return ours > theirs and bool(bdtrc(ours - 1, ours + theirs, 0.5) < LEVEL)


def q_values(p_values: Floats) -> Floats:
    """Benjamini and Hochberg's adjusted p-values. NaN is no test, and stays NaN."""
    tested = np.flatnonzero(~np.isnan(p_values))
    descending = tested[np.argsort(-p_values[tested])]
    adjusted = np.full(len(p_values), np.nan)
    adjusted[descending] = np.minimum.accumulate(p_values[descending] * len(tested) / np.arange(len(tested), 0, -1))
    return adjusted


def nees_band(counts: NDArray[np.int64], states: int) -> tuple[Floats, Floats]:
    """Where the mean NEES of so many realizations lies 95% of the time, if the errors are as the filter says."""
    distinct, position = np.unique(counts, return_inverse=True)
    distinct = np.where(distinct > 0, distinct, np.nan)
    low, high = (chdtri(distinct * states, tail) / distinct for tail in (1 - LEVEL / 2, LEVEL / 2))
    return low[position], high[position]
