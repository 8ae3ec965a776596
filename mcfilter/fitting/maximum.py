"""A likelihood's maximum from several starts, with its errors by the observed information, and any doubts of it."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from mcfilter.fitting.climbing import FLAT, Coordinates, Summit, climbed, highest
from mcfilter.fitting.rough import RERUNS, on_the_hill, surveyed
from mcfilter.fitting.surface import Likelihood
from mcfilter.trace.types import Floats, Mask

_Z95 = float(ndtri(0.975))
_CANDIDATES = 4  # for each further start, of which the likeliest is taken
_FAR = math.log(1e6)
_APART = 0.1  # of the log-likelihood, between two maxima
_ENTANGLED, _SINGULAR = 2e-3, 1e-5  # the least eigenvalue of the information, with a unit diagonal
_NOISY = 1.5  # the Monte Carlo error of one log-likelihood


class Maximum(NamedTuple):
    point: Floats
    log_likelihood: float
    is_converged: bool
    covariance: Floats  # of the coordinates; NaN for one that has no standard error
    columns: dict[str, Floats]  # of `Fit.parameters`
    doubts: list[str]
    log_likelihood_se: float = 0.0


class Maximizer:
    def __init__(self, function: Likelihood, is_positive: Mask) -> None:
        self.function, self.names = function, np.array(function.parameters)
        self.coordinates = Coordinates(is_positive, np.where(function.start, abs(function.start), 1.0))
        [filter_] = function._terms[0].case.filters.values()
        self.is_rough, self._draws = (
            bool(filter_.ensemble_size),
            bool(filter_.ensemble_size or filter_.traits().members),
        )

    def heights(self, points: Floats) -> Floats:
        return np.asarray(self.function(self.coordinates.values(points)))

    def _reseed(self, rerun: int) -> None:
        for term in self.function._terms:
            term.reseed(rerun)

    def _starts(self, values: Floats, count: int) -> list[Floats]:
        """The one given; and others within a factor of 30 of each positive value, and 100% of each free one."""
        first, reach = self.coordinates.point(values), np.where(self.coordinates.is_positive, math.log(30), 1.0)
        offsets = np.random.default_rng(0).uniform(-1, 1, (count - 1, _CANDIDATES, len(first))) * reach
        found = self.heights((first + offsets).reshape(-1, len(first))).reshape(-1, _CANDIDATES)
        return [
            first,
            *(first + own[its.argmax()] for own, its in zip(offsets, found, strict=True) if its.max() > -math.inf),
        ]

    def _listed(self, point: Floats) -> str:
        return ", ".join(
            f"{name} = {value:.4g}" for name, value in zip(self.names, self.coordinates.values(point), strict=True)
        )

    def _edges(self, summit: Summit, flat: float) -> tuple[Mask, list[str]]:
        """A positive parameter that could as well be zero or infinite, or a free one beside where the filter fails."""
        unit, is_positive = np.eye(len(self.names)), self.coordinates.is_positive
        nudges = 0.05 / np.sqrt(np.maximum(abs(summit.information.diagonal()), 1.0))
        reach = unit * np.where(is_positive, _FAR, np.maximum(nudges, 1e-7))
        found = self.heights(summit.point + np.vstack([-reach, reach])).reshape(2, -1)
        is_edge = np.where(is_positive, found >= summit.height - flat, found == -math.inf)
        doubts = []
        for at in np.flatnonzero(is_edge.any(axis=0)):
            end = "0" if is_edge[0, at] else "infinity"
            where = (
                f"the likelihood is as high at {end}"
                if is_positive[at]
                else "the filter fails just beyond it; try --positive"
            )
            doubts.append(f"{self.names[at]} lies on its boundary: {where}. It has no standard error")
        return is_edge[0] | is_edge[1], doubts

    def _covariance(self, information: Floats, is_inside: Mask) -> tuple[Floats, list[str]]:
        covariance, doubts = np.full(information.shape, np.nan), []
        for name in self.names[is_inside & ~(information.diagonal() > 0)]:
            doubts.append(f"the likelihood has no peak in {name} here, so it has no standard error")
        if not (inside := np.flatnonzero(is_inside & (information.diagonal() > 0))).size:
            return covariance, doubts
        roots = np.sqrt(information.diagonal()[inside])
        values, vectors = np.linalg.eigh(information[np.ix_(inside, inside)] / np.outer(roots, roots))
        covariance[np.ix_(inside, inside)] = (
            vectors / np.maximum(values, _SINGULAR) @ vectors.T / np.outer(roots, roots)
        )
        for value, vector in zip(values[values < _ENTANGLED], vectors.T, strict=False):
            involved = inside[abs(vector) > 0.1 * abs(vector).max()]
            how = "cannot be" if value < _SINGULAR else "can hardly be"
            message = (
                f"{' and '.join(self.names[involved])} {how} told apart: a change in one makes up for the rest. Fix "
                "one of them"
            )
            doubts.append(message)
            if value < _SINGULAR:
                covariance[involved], covariance[:, involved] = np.nan, np.nan
        return covariance, doubts

    def _reruns(self, summit: Summit) -> tuple[Floats, float]:
        """With other random numbers: where an ensemble's smooth maximum lies, and how far the height there varies."""
        points, heights = [summit.point], [summit.height]
        for rerun in range(1, RERUNS):
            self._reseed(rerun)
            heights.append(self.heights(summit.point[None])[0])
            points.append(summit.point if self.is_rough else climbed(self.heights, summit.point).point)
        self._reseed(0)
        return np.std(points, axis=0, ddof=1), float(np.std(heights, ddof=1))

    def maximum(self, start: Floats, starts: int, advance: Callable[[], None] = lambda: None) -> Maximum:
        summits = []
        for point in self._starts(start, starts):
            summits.append(
                on_the_hill(self.heights, point)
                if self.is_rough
                else highest(self.heights, point, self.coordinates.is_positive)
            )
            advance()
        best = max(summits, key=lambda own: own.height + FLAT * own.is_converged)
        errors, noise = None, 0.0
        if self.is_rough:
            best, errors = surveyed(self.heights, best.point, self._reseed)
        if self._draws:
            scatter, noise = self._reruns(best)
            errors = scatter if errors is None else errors
        advance()
        is_edge, doubts = self._edges(best, FLAT + 2 * noise * self.is_rough)
        covariance, entangled = self._covariance(best.information, ~is_edge)
        doubts += entangled
        if not best.is_converged:
            doubts.append("the fit did not converge, so this may be no maximum. Start nearer, or fix a parameter")
        margin = _APART + (5 + 6 * noise) * self.is_rough
        if lower := [own for own in summits if own.is_converged and own.height < best.height - margin]:
            other = max(lower, key=lambda own: own.height)
            message = (
                f"the starts disagree: {len(lower)} of {len(summits)} ended at another maximum, such as one that is "
                f"{best.height - other.height:.3g} lower, at {self._listed(other.point)}. A higher one may exist"
            )
            doubts.append(message)
        if self.is_rough and noise > _NOISY:
            doubts.append(
                f"one log-likelihood has a Monte Carlo error of {noise:.2g}, which blurs the fit. Use more particles"
            )
        deviations, slopes = np.sqrt(covariance.diagonal()), self.coordinates.slopes(best.point)
        columns = {"estimate": self.coordinates.values(best.point), "se": deviations * slopes}
        columns |= {
            end: self.coordinates.values(best.point + side * _Z95 * deviations)
            for end, side in (("low", -1), ("high", 1))
        }
        columns |= {} if errors is None else {"mc_se": errors * slopes}
        return Maximum(best.point, best.height, best.is_converged, covariance, columns, doubts, noise)

    def profile(self, top: Maximum, at: int) -> tuple[Floats, Floats]:
        """Values of one parameter, and the log-likelihood at each with the others at their best.

        On a rough surface they follow the ridge of the quadratic fit instead, and the height is a median over reruns.
        """
        variance, others = top.covariance[at, at], np.arange(len(top.point)) != at
        ridge = np.nan_to_num(top.covariance[at] / variance) if variance > 0 else 1.0 * ~others
        widest = 4.0 if self.coordinates.is_positive[at] else 1.0 if math.isnan(variance) else math.inf
        offsets = np.linspace(-1, 1, 13) * np.nanmin([3 * math.sqrt(variance), widest])
        if math.isnan(variance) and self.coordinates.is_positive[at]:  # from its boundary to where it started, and past
            start = self.coordinates.point(self.function.start)[at] - top.point[at]
            offsets = np.linspace(min(max(start - 14, 0), start) - 2, max(min(start + 14, 0), start) + 2, 13)
        points = top.point + np.outer(offsets, ridge)
        runs = []
        for rerun in reversed(range(RERUNS if self.is_rough else 1)):
            self._reseed(rerun)
            runs.append(self.heights(points))
        heights = np.median(runs, axis=0)
        for row, point in enumerate(points if others.any() and not self.is_rough else ()):

            def with_it_fixed(rest: Floats, point: Floats = point) -> Floats:
                whole = np.tile(point, (len(rest), 1))
                whole[:, others] = rest
                return self.heights(whole)

            heights[row] = max(
                heights[row], highest(with_it_fixed, point[others], self.coordinates.is_positive[others]).height
            )
        return self.coordinates.values(points)[:, at], heights
