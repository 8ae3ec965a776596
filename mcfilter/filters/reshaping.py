"""Merging two components of a mixture, and splitting a third into the freed place. Both keep its mean and covariance.

Every choice is a selection, so that realizations stay side by side in vector lanes.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import sympy

from mcfilter.filters.gaussian import wrapped
from mcfilter.filters.system import System
from mcfilter.model.model import Model
from mcfilter.model.symbols import KINKS
from mcfilter.model.waves import in_plain_symbols, is_linear
from mcfilter.trace.arrays import Array, as_array, elementwise, is_large, scalars, taken
from mcfilter.trace.elementary import log_of_normal, sqrt
from mcfilter.trace.factors import factored
from mcfilter.trace.graph import Scalar, if_less, maximum, where
from mcfilter.trace.loops import Position, as_real, fold, looked_up
from mcfilter.trace.matrices import Matrix, Vector, diagonal, plus_outer, product, symmetrized
from mcfilter.trace.rows import column_sums, sum_over, tabulate

SPLIT = 0.6  # standard deviations from a component's mean to each half's
WORTH = 0.05  # a merge may cost this share of the split's gain
_FLOOR = 1e-9  # of each state's variance, added so that a singular component has a determinant
_TIE = 1e-9  # of costs and gains, which have no unit: the first of equals is chosen, whatever the rounding
_FEW_PIVOTS = 20  # whose product cannot underflow


class Components(NamedTuple):
    weights: Array
    means: Array
    covariances: Array


@cache
def bending_states(model: Model, silent: tuple[int, ...] = ()) -> tuple[int, ...]:
    """Those that enter the drift or a sensor nonlinearly, or enter a noise. The `silent` sensors play no part."""
    if is_large(len(model.states)):
        return tuple(range(len(model.states)))
    states = tuple(sympy.Symbol(f"(state {at})") for at in range(len(model.states)))
    heard = [at for at in range(len(model.observation)) if at not in silent]
    sensors, their_noise = model.observation.extract(heard, [0]), model.observation_noise.extract(heard, heard)
    motion, noises = (
        [in_plain_symbols(each, model._places, states) for part in parts for each in part]
        for parts in ((model.drift, sensors), (model.diffusion, their_noise))
    )
    curved = [each for each in motion if not is_linear(each, states)]
    bends = [*noises, *(each.diff(x) for each in curved for x in states), *(k for e in curved for k in e.atoms(*KINKS))]
    return tuple(at for at, state in enumerate(states) if any(each.has(state) for each in bends))


def _merged(system: System, first: tuple[Any, ...], second: tuple[Any, ...]) -> tuple[Scalar, Vector, Matrix]:
    (weight, mean, covariance), (other, its_mean, its_covariance) = first, second
    share, gap = other / (weight + other), wrapped(its_mean - mean, system.angles)
    inner = covariance + (its_covariance - covariance) * share
    return weight + other, mean + gap * share, plus_outer(inner, gap * (share * (1.0 - share)), gap)


def _is(row: Position, chosen: Scalar) -> Scalar:
    return if_less(abs(as_real(row) - chosen), 0.5, 1.0, 0.0)


def reshaped(system: System, components: Components, bending: tuple[int, ...], counts: Vector) -> Components:
    """A split is along one of the `bending` states, for which `counts` has a 1 rather than a 0."""
    weights, means, covariances = components
    count, size = means.shape

    def component(row: Position) -> tuple[Scalar, Vector, Matrix]:
        covariance = covariances[row] if system._is_looped else symmetrized(scalars(covariances[row]))
        return weights[row], system.fitted(means[row]), covariance

    variances = covariances.view(means.shape, lambda row, state: (row, state, state))
    typical = system.fitted(product(weights, variances))
    per_typical = elementwise(lambda variance: where(variance, 1.0 / variance, 1.0), typical)
    floor = diagonal(_FLOOR / per_typical)

    def log_volume(covariance: Matrix) -> Scalar:
        pivots = elementwise(maximum, factored(covariance + floor).pivots * per_typical, _FLOOR)
        return (
            log_of_normal(math.prod(pivots)) if size <= _FEW_PIVOTS else column_sums(elementwise(log_of_normal, pivots))
        )

    own_volumes = tabulate(count, lambda row: weights[row] * log_volume(component(row)[2]))
    firsts, seconds = np.triu_indices(count, 1)

    def cheaper(pair: Position, best: list[Scalar]) -> list[Scalar]:
        """Runnalls' bound on the divergence that a merge causes, over the root of its weight."""
        first, second = looked_up(firsts, pair), looked_up(seconds, pair)
        weight, _, covariance = _merged(system, component(first), component(second))
        cost = (weight * log_volume(covariance) - own_volumes[first] - own_volumes[second]) * (0.5 / sqrt(weight))
        return [
            if_less(cost + _TIE, best[0], new, old)
            for new, old in zip((cost, as_real(first), as_real(second)), best, strict=True)
        ]

    cost, first, second = fold(len(firsts), cheaper, [math.inf, 0.0, 1.0])
    relative = taken((variances * (as_array(per_typical) * as_array(counts))).T, bending).T

    def richer(row: Position, best: list[Scalar]) -> list[Scalar]:
        worth = where(_is(row, first) + _is(row, second), 0.0, sqrt(weights[row]))

        def along(at: Position, best: list[Scalar]) -> list[Scalar]:
            found = (worth * relative.at(row, at), as_real(row), as_real(looked_up(bending, at)))
            return [if_less(best[0] + _TIE, found[0], new, old) for new, old in zip(found, best, strict=True)]

        return fold(len(bending), along, best)

    gain, widest, state = fold(count, richer, [0.0, 0.0, 0.0])

    def chosen(which: Scalar) -> tuple[Any, ...]:
        def part(at: int) -> Any:
            total = sum_over(count, lambda row: component(row)[at] * _is(row, which))
            return system.fitted(total) if at else total

        return part(0), part(1), part(2)

    merged = _merged(system, chosen(first), chosen(second))
    weight, mean, covariance = chosen(widest)
    axis = system.fitted(Array((size,), lambda at: _is(at, state)))
    column = product(covariance, axis)
    reach = column * (SPLIT / sqrt(product(axis, column)))
    narrower = plus_outer(covariance, -reach, reach)
    halves = [(weight * 0.5, mean + side * reach, narrower) for side in (1.0, -1.0)]
    pays = where(gain, if_less(cost, WORTH * gain, 1.0, 0.0))

    def rewritten(row: Position) -> tuple[Any, ...]:
        parts = component(row)
        for place, new in zip((first, second, widest), (merged, *halves), strict=True):
            parts = tuple(elementwise(where, pays * _is(row, place), *pair) for pair in zip(new, parts, strict=True))
        return parts

    return Components(*tabulate(count, rewritten))
