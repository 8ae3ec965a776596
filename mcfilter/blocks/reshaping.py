"""Merging two components of a mixture, and splitting a third into the freed place. Both keep its mean and covariance.

Every choice is a mask, so that realizations stay side by side in vector lanes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mcfilter.blocks.circular import wrapped
from mcfilter.trace.control import map_rows
from mcfilter.trace.linalg import factored, symmetrized
from mcfilter.trace.types import Floats, Matrix, Scalar, Vector

SPLIT = 0.6  # standard deviations from a component's mean to each half's
WORTH = 0.05  # a merge may cost this share of the split's gain
_FLOOR = 1e-9  # of each state's variance, added so that a singular component has a determinant
_TIE = 1e-9  # of costs and gains, which have no unit: the first of equals is chosen, whatever the rounding
_PIVOTS_AT_ONCE = 20  # whose product cannot underflow


class Components(NamedTuple):
    weights: Vector  # (K,)
    means: Matrix  # (K, n)
    covariances: Floats  # (K, n, n)

    @property
    def variances(self) -> Matrix:
        return np.diagonal(self.covariances, axis1=1, axis2=2)

    def chosen(self, mask: Vector) -> "Component":
        """The one at which the mask is 1."""
        weight, mean, covariance = (np.tensordot(mask, part, 1) for part in self)
        return Component(weight, mean, symmetrized(covariance))  # type: ignore[arg-type]


class Component(NamedTuple):
    weight: Scalar
    mean: Vector
    covariance: Matrix


def merged(first: Component, second: Component, angles: Sequence[int]) -> Component:
    """The Gaussian with the pair's weight, mean and covariance."""
    share, gap = second.weight / (first.weight + second.weight), wrapped(second.mean - first.mean, angles)
    within = first.covariance + (second.covariance - first.covariance) * share
    between = np.outer(gap * (share * (1.0 - share)), gap)
    return Component(first.weight + second.weight, first.mean + gap * share, symmetrized(within + between))


def _first_of_least(values: Vector) -> Vector:
    """As a mask."""
    return np.arange(len(values)) == np.argmax(values <= values.min() + _TIE)


def reshaped(components: Components, angles: Sequence[int], may_split: Vector) -> Components:
    """Make the cheapest merge and the richest split, if that pays. `may_split` is 1 or 0 for each state.

    Merging i and j costs Runnalls' (2007) bound on the divergence, over the root of their weight w:
    (w log det P - w_i log det P_i - w_j log det P_j) / (2 sqrt w). Splitting k along state v gains
    sqrt(w_k) P_k[v, v] / sum of w P[v, v].
    """
    weights, (count, size) = components.weights, components.means.shape
    typical = weights @ components.variances
    scales = np.where(typical > 0, 1.0 / typical, 1.0)
    floor = np.diag(_FLOOR / scales)

    def log_volume(covariance: Matrix) -> Scalar:
        pivots = np.fmax(factored(symmetrized(covariance) + floor).pivots * scales, _FLOOR)
        return sum(np.log(pivots[at : at + _PIVOTS_AT_ONCE].prod()) for at in range(0, size, _PIVOTS_AT_ONCE))

    def cost(volumes: Scalar, *pair: Floats) -> Scalar:
        weight, _, covariance = merged(Component(*pair[:3]), Component(*pair[3:]), angles)  # type: ignore[arg-type]
        return (weight * log_volume(covariance) - volumes) * (0.5 / np.sqrt(weight))

    own = weights * map_rows(log_volume, components.covariances)
    i, j = np.triu_indices(count, 1)
    costs = map_rows(cost, own[i] + own[j], *(part[which] for which in (i, j) for part in components))
    is_pair = _first_of_least(costs)
    is_i, is_j = is_pair @ np.eye(count)[i], is_pair @ np.eye(count)[j]

    gains = (np.sqrt(weights) * (1.0 - is_i - is_j))[:, None] * (components.variances * (scales * may_split))
    is_split = _first_of_least(-gains.ravel()).reshape(count, size) * 1.0
    is_k, axis = is_split.sum(axis=1), is_split.sum(axis=0)
    weight, mean, covariance = components.chosen(is_k)
    column = covariance @ axis
    reach = column * (SPLIT / np.sqrt(axis @ column))
    halves = [Component(weight * 0.5, mean + side * reach, covariance - np.outer(reach, reach)) for side in (1, -1)]

    pays = (gains.max() > _TIE) & (costs.min() < WORTH * gains.max())
    parts: Sequence[Floats] = components
    for place, new in zip(
        (is_i, is_j, is_k), (merged(components.chosen(is_i), components.chosen(is_j), angles), *halves), strict=True
    ):
        masks = [(pays * place).reshape(count, *[1] * axes) for axes in range(3)]
        parts = [np.where(*choice) for choice in zip(masks, new, parts, strict=True)]  # type: ignore[call-overload]
    return Components(*parts)
