"""The maximum of a smooth log-likelihood, by SciPy's trust-region Newton method.

Its gradient and Hessian are central differences, all of whose points go through the filter at once, in the lanes.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from mcfilter.trace.types import Floats, Mask

Heights = Callable[[Floats], Floats]  # the log-likelihood at each of many points

_STEP = 0.01  # of a coordinate's standard error, with the others fixed
_SHORTEST, _FIRST, _LONGEST = 1e-10, 1e-4, 0.02  # steps, in the coordinates themselves
_SETTLED, _CONVERGED = 1e-8, 1e-3  # what Newton's step may still promise to gain
_MOST_ITERATIONS, _MOST_RESCUES = 150, 3
_LADDER = np.log(10.0) * np.array([1, 2, 3, 4, 5, 6, 8, 10, 12, 15, 20])
_LARGEST_LOGARITHM = 690.0
FLAT = 1e-3  # a change of the log-likelihood that tells nothing


@dataclass(frozen=True)
class Coordinates:
    """The logarithm of each positive parameter, and each free one over the size of its start."""

    is_positive: Mask
    scales: Floats

    def values(self, points: Floats) -> Floats:
        return np.where(
            self.is_positive, np.exp(points.clip(-_LARGEST_LOGARITHM, _LARGEST_LOGARITHM)), points * self.scales
        )

    def point(self, values: Floats) -> Floats:
        return np.where(self.is_positive, np.log(np.where(self.is_positive, values, 1.0)), values / self.scales)

    def slopes(self, point: Floats) -> Floats:
        return np.where(self.is_positive, self.values(point), self.scales)


class Summit(NamedTuple):
    point: Floats
    height: float
    information: Floats  # minus the Hessian
    is_converged: bool


class _Local(NamedTuple):
    height: float
    gradient: Floats
    information: Floats

    @property
    def promise(self) -> float:
        """g^T I^-1 g / 2, with a direction that is flat or bends upwards taken as nearly flat."""
        scales = np.sqrt(np.maximum(abs(self.information.diagonal()), 1e-9))
        values, vectors = np.linalg.eigh(self.information / np.outer(scales, scales))
        return float(((self.gradient / scales @ vectors) ** 2 / np.maximum(values, 1e-4)).sum() / 2)


@cache
def _stencil(size: int) -> tuple[Floats, tuple[np.ndarray, ...]]:
    unit, pairs = np.eye(size), np.triu_indices(size, 1)
    ahead = np.vstack([unit, unit[pairs[0]] + unit[pairs[1]]])
    return np.vstack([np.zeros(size), ahead, -ahead]), pairs


class _Differences:
    def __init__(self, heights: Heights, size: int) -> None:
        self._heights, self._steps, self._known = heights, np.full(size, _FIRST), dict[bytes, _Local]()

    def _measured(self, point: Floats) -> _Local:
        size, (offsets, (rows, columns)) = len(point), _stencil(len(point))
        found = self._heights(point + offsets * (steps := self._steps))
        for _ in range(3):  # beside the edge of where the filter works
            if math.isfinite(found.sum()) or not math.isfinite(found[0]):
                break
            found = self._heights(point + offsets * (steps := steps / 30))
        if not math.isfinite(found.sum()):
            return _Local(-math.inf, np.zeros(size), np.eye(size))
        ahead, behind = (found[1:] - found[0]).reshape(2, -1)
        bends = -(ahead + behind)
        information = np.diag(bends[:size])
        information[rows, columns] = information[columns, rows] = (bends[size:] - bends[rows] - bends[columns]) / 2
        return _Local(found[0], (ahead - behind)[:size] / (2 * steps), information / np.outer(steps, steps))

    def __call__(self, point: Floats) -> _Local:
        if (key := point.tobytes()) not in self._known:
            self._known[key] = self._measured(point)
        return self._known[key]

    def adapt(self, local: _Local) -> None:
        self._steps = (_STEP / np.sqrt(abs(local.information.diagonal()) + 1e-300)).clip(_SHORTEST, _LONGEST)


def climbed(heights: Heights, start: Floats) -> Summit:
    local, point = _Differences(heights, len(start)), start

    def watch(intermediate_result: OptimizeResult) -> None:
        local.adapt(here := local(intermediate_result.x))
        if here.promise < _SETTLED:
            raise StopIteration

    if math.isfinite(local(start).height):
        local.adapt(local(start))
        point = minimize(
            lambda at: -local(at).height,
            start,
            jac=lambda at: -local(at).gradient,
            hess=lambda at: local(at).information,
            method="trust-exact",
            callback=watch,
            options={"gtol": 1e-12, "maxiter": _MOST_ITERATIONS, "max_trust_radius": 1e12},
        ).x
    here = local(point)
    return Summit(point, here.height, here.information, math.isfinite(here.height) and here.promise < _CONVERGED)


def highest(heights: Heights, start: Floats, is_positive: Mask) -> Summit:
    """A logarithm is flat near zero even where its parameter is not, so each that looks flat is tried far higher."""
    summit = climbed(heights, start)
    for _ in range(_MOST_RESCUES):
        if not (flat := np.flatnonzero(is_positive & (abs(summit.information.diagonal()) < 0.1))).size:
            break
        points = summit.point + (np.eye(len(start))[flat, None] * _LADDER[:, None]).reshape(-1, len(start))
        if not (found := heights(points)).max() > summit.height + FLAT:
            break
        summit = climbed(heights, points[found.argmax()])
    return summit
