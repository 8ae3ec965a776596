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

_HALVINGS, _TAYLOR_TERMS = 12, 6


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
    """(K, K), from row to column, in one step. Under a drift that is exp(Q dt), by scaling and squaring exp(A) - I."""
    stated = scalars(system.equations.parameters[SWITCHING])
    if system.model.is_discrete:
        return stated
    step, unit = system.dt / 2**_HALVINGS, np.eye(len(stated))
    A = np.array([[rate * step for rate in row] for row in stated * (1 - unit)], object)
    A = excess = A - np.diag(A.sum(axis=1))
    for term in range(_TAYLOR_TERMS, 1, -1):
        excess = A + A @ excess / term
    for _ in range(_HALVINGS):
        excess = excess * 2 + excess @ excess
    return excess + unit


def drawn_mode(chances: Sequence[Scalar] | Objects, uniform: Scalar) -> Scalar:
    return sum((if_less(uniform, reached, 0.0, 1.0) for reached in accumulate(chances[:-1])), 0.0)


def switched(system: System, mode: Scalar, uniform: Scalar) -> Scalar:
    return drawn_mode([_by_mode(mode, column) for column in switching_chances(system).T], uniform)
