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
WORTH = 0.15  # a merge may cost this share of the split's gain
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

    def replaced(self, mask: Vector, new: "Component") -> "Components":
        masks = [mask.reshape(len(mask), *[1] * axes) for axes in range(3)]
        return Components(*(np.where(*choice) for choice in zip(masks, new, self, strict=True)))  # type: ignore[call-overload]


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


def _cheapest_merge(components: Components, typical: Vector, angles: Sequence[int]) -> tuple[Scalar, Vector, Vector]:
    """Its cost, and a mask for each of the pair.

    The cost is Runnalls' (2007) bound on the divergence, (u log det P - u_i log det P_i - u_j log det P_j) / 2, over
    the root of u = u_i + u_j. The u are the roots of the weights, scaled to sum to 1: by the weights themselves, an
    unlikely hypothesis would be merged away just before the samples come to favour it.
    """
    count, size = components.means.shape
    tempered = components._replace(weights=np.sqrt(components.weights) / np.sqrt(components.weights).sum())
    scales, floor = 1.0 / typical, np.diag(_FLOOR * typical)

    def log_volume(covariance: Matrix) -> Scalar:
        pivots = np.fmax(factored(symmetrized(covariance) + floor).pivots * scales, _FLOOR)
        return sum(np.log(pivots[at : at + _PIVOTS_AT_ONCE].prod()) for at in range(0, size, _PIVOTS_AT_ONCE))

    def cost(volumes: Scalar, *pair: Floats) -> Scalar:
        weight, _, covariance = merged(Component(*pair[:3]), Component(*pair[3:]), angles)  # type: ignore[arg-type]
        return (weight * log_volume(covariance) - volumes) * (0.5 / np.sqrt(weight))

    own = tempered.weights * map_rows(log_volume, components.covariances)
    i, j = np.triu_indices(count, 1)
    costs = map_rows(cost, own[i] + own[j], *(part[which] for which in (i, j) for part in tempered))
    is_pair = _first_of_least(costs)
    return costs.min(), is_pair @ np.eye(count)[i], is_pair @ np.eye(count)[j]


def _richest_split(components: Components, worth: Matrix) -> tuple[Scalar, Vector, list[Component]]:
    """Its gain, a mask for the component, and the halves. Splitting k along v gains (w_k/K)^(1/4) P_k[v, v] worth."""
    gains = np.sqrt(np.sqrt(components.weights / len(worth)))[:, None] * components.variances * worth
    is_split = _first_of_least(-gains.ravel()).reshape(gains.shape) * 1.0
    is_k, axis = is_split.sum(axis=1), is_split.sum(axis=0)
    weight, mean, covariance = components.chosen(is_k)
    column = covariance @ axis
    reach = column * (SPLIT / np.sqrt(axis @ column))
    halves = [Component(weight * 0.5, mean + side * reach, covariance - np.outer(reach, reach)) for side in (1, -1)]
    return gains.max(), is_k, halves


def reshaped(
    components: Components, angles: Sequence[int], may_split: Vector, newcomer: Component | None = None
) -> tuple[Scalar, Components]:
    """Make the cheapest merge and the richest split, if that pays; and say whether anything changed.

    `may_split` is 1 or 0 for each state. A `newcomer` with any weight takes the freed place instead.
    """
    typical = components.weights @ components.variances / components.weights.sum()
    typical = np.where(typical > 0, typical, 1.0)
    cost, is_i, is_j = _cheapest_merge(components, typical, angles)
    gain, is_k, halves = _richest_split(components, np.outer(1.0 - is_i - is_j, may_split / typical))
    joins = 0.0 if newcomer is None else np.where(newcomer.weight > 0, 1.0, 0.0)
    splits = ((gain > _TIE) & (cost < WORTH * gain)) * (1.0 - joins)
    pair = merged(components.chosen(is_i), components.chosen(is_j), angles)
    for place, new in ((is_i * (splits + joins), pair), (is_j * splits, halves[0]), (is_k * splits, halves[1])):
        components = components.replaced(place, new)
    return splits + joins, components if newcomer is None else components.replaced(is_j * joins, newcomer)  # type: ignore[return-value]
