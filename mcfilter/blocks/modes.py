"""A Markov chain of K modes, each with its own values of some parameters. A mode is a number from 0, as a float."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate

import numpy as np

from mcfilter.blocks.system import System
from mcfilter.model.derived import MODE_PRIOR, SWITCHING, in_each_mode
from mcfilter.trace.array import scalars
from mcfilter.trace.graph import Value, if_less
from mcfilter.trace.types import Objects, Scalar

_HALVINGS = 12
_SERIES = (1.0, -1 / 2, 1 / 6, 1 / 24, -19 / 120, 151 / 720)  # of exp(w / (1 + w)) - 1, from the first power of w


def _by_mode(mode: Scalar, values: Sequence[Value]) -> Value:
    if isinstance(mode, int):
        return values[mode]
    found = values[0]
    for at in range(1, len(values)):
        found = np.where(mode > at - 0.5, values[at], found)
    return found


def in_mode(system: System, mode: Scalar) -> System:
    """The system itself, if its model has no modes."""
    parameters = system.equations.parameters
    own = {
        name: _by_mode(mode, parameters[in_each_mode(name)]) for name in parameters if in_each_mode(name) in parameters
    }
    return replace(system, equations=system.equations.changed(own)) if own else system


def prior_chances(system: System) -> Objects:
    return scalars(system.equations.parameters[MODE_PRIOR])


def switching_chances(system: System) -> Objects:
    """(K, K), from row to column, in one step. Under a drift that is exp(Q dt), by scaling and squaring exp(A) - I.

    A is Q dt after the halvings, and W = (I - A)^-1 - I. Then exp(A) = exp(W (I + W)^-1), which is summed as a series
    in W. Unlike A, W is bounded, so one number of halvings serves any rates: the series is exact for the small
    eigenvalues of A, and damps the large ones. `excess` is exp(A) - I, which keeps the digits of small probabilities.
    """
    stated = scalars(system.equations.parameters[SWITCHING])
    if system.model.is_discrete:
        return stated
    step = system.dt / 2**_HALVINGS
    unit = np.eye(len(stated))
    W = _resolvent([[rate * step for rate in row] for row in stated]) * (1 - unit)
    W = W - np.diag(W.sum(axis=1))
    excess = W * _SERIES[-1]
    for coefficient in reversed(_SERIES[:-1]):
        excess = W * coefficient + W @ excess
    for _ in range(_HALVINGS):
        excess = excess * 2 + excess @ excess
    return excess + unit


def _resolvent(rates: list[list[Scalar]]) -> Objects:
    """(I - A)^-1 for the generator A with these rates off its diagonal, which are overwritten.

    Each pivot is found from its row's sum, so that nothing is subtracted (Grassmann, Taksar and Heyman, 1985).
    """
    count = len(rates)
    rows: list[list[Scalar]] = np.eye(count).tolist()
    row_sums: list[Scalar] = [1.0] * count
    reciprocals = []
    for k in range(count):
        reciprocals.append(1.0 / (row_sums[k] + sum(rates[k][k + 1 :])))
        for i in range(k + 1, count):
            factor = rates[i][k] * reciprocals[k]
            row_sums[i] = row_sums[i] + factor * row_sums[k]
            rates[i] = [entry + factor * above for entry, above in zip(rates[i], rates[k], strict=True)]
            rows[i] = [entry + factor * above for entry, above in zip(rows[i], rows[k], strict=True)]
    for k in reversed(range(count)):
        for j in range(count):
            below = sum(rates[k][i] * rows[i][j] for i in range(k + 1, count))
            rows[k][j] = (rows[k][j] + below) * reciprocals[k]
    return np.array(rows, object)


def drawn_mode(chances: Sequence[Scalar] | Objects, uniform: Scalar) -> Scalar:
    return sum((if_less(uniform, reached, 0.0, 1.0) for reached in accumulate(chances[:-1])), 0.0)


def switched(system: System, mode: Scalar, uniform: Scalar) -> Scalar:
    return drawn_mode([_by_mode(mode, column) for column in switching_chances(system).T], uniform)
