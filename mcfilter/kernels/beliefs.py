"""How a belief, or any tuple of scalars and arrays, lies in a buffer's slots."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mcfilter.blocks.gaussian import Gaussian
from mcfilter.compiler.stage import Buffers, Layout
from mcfilter.errors import InputError
from mcfilter.trace.array import array_of, scalars, traced
from mcfilter.trace.graph import Value, where
from mcfilter.trace.linalg import symmetrized
from mcfilter.trace.types import Scalar

_OTHER_SHAPE = "its methods must all return a belief of the shape that `prior` gives"


class NotSymmetric(Exception):
    """A covariance that was laid out as symmetric is not known to be so."""


class Packing(NamedTuple):
    """The shape of a tuple, without its values."""

    kind: type
    parts: tuple["Packing | Layout", ...]

    @classmethod
    def of(cls, belief: Value, is_symmetric: bool) -> "Packing | Layout":
        """`is_symmetric` is said of the covariance of each Gaussian in it."""
        if isinstance(belief, Gaussian):
            return cls.of_gaussian(array_of(belief.mean).size, is_symmetric)
        if isinstance(belief, tuple):
            return cls(type(belief), tuple(cls.of(part, is_symmetric) for part in belief))
        try:
            return Layout(array_of(belief).shape)
        except (TypeError, ValueError):
            raise InputError(f"a belief is made of numbers, arrays and tuples, not {belief!r:.40}") from None

    @classmethod
    def of_gaussian(cls, size: int, is_symmetric: bool = True) -> "Packing":
        return cls(Gaussian, (Layout((size,)), Layout((size, size), is_symmetric)))

    @property
    def slots(self) -> int:
        return sum(part.slots for part in self.parts)

    def holding(self, values: list[Value]) -> Value:
        return self.kind(*values) if hasattr(self.kind, "_fields") else tuple(values)

    def placed(self, first: int) -> Iterator[tuple["Packing | Layout", int]]:
        for part in self.parts:
            yield part, first
            first += part.slots


def read(stage: Buffers, buffer: str, first: int, packing: Packing | Layout) -> Value:
    if isinstance(packing, Layout):
        return stage.read(buffer, first, packing)
    return packing.holding([read(stage, buffer, at, part) for part, at in packing.placed(first)])


def begins_as_particle(packing: Packing | Layout, states: int) -> bool:
    """Whether its slots can be a weight, a log weight and a position, as the resampling stage takes them."""
    has_weights = isinstance(packing, Layout) or [part.slots for part in packing.parts[:2]] == [1, 1]
    return has_weights and packing.slots >= 2 + states


def leading(belief: Value, count: int) -> list[Scalar]:
    """Its first entries, in the order of their slots."""
    if not isinstance(belief, tuple):
        return list(scalars(np.ravel(belief)[:count]))
    entries: list[Scalar] = []
    for part in belief:
        if len(entries) < count:
            entries += leading(part, count - len(entries))
    return entries


def chosen(packing: Packing | Layout, flag: Scalar, then: Value, otherwise: Value) -> Value:
    """np.where for two whole beliefs, each as `read` gives it."""
    if isinstance(packing, Packing):
        parts = zip(packing.parts, then, otherwise, strict=True)
        return packing.holding([chosen(part, flag, first, second) for part, first, second in parts])
    if not packing.slots:
        return then
    if not packing.shape:
        return where(flag, then, otherwise)
    values = array_of(np.where(flag, then, otherwise))
    return symmetrized(values) if packing.is_symmetric else values


def write(stage: Buffers, buffer: str, first: int, packing: Packing | Layout, belief: Value) -> None:
    if isinstance(packing, Packing):
        if not isinstance(belief, tuple) or len(belief) != len(packing.parts):
            raise InputError(_OTHER_SHAPE)
        for (part, at), value in zip(packing.placed(first), belief, strict=True):
            write(stage, buffer, at, part, value)
        return
    if belief is None or isinstance(belief, tuple) or np.size(array := array_of(belief)) != math.prod(packing.shape):
        raise InputError(_OTHER_SHAPE)
    axes = [[length for length in shape if length > 1] for shape in (array.shape, packing.shape)]
    if min(map(len, axes)) > 1 and axes[0] != axes[1]:  # reshaping would scramble its rows
        raise InputError(f"{_OTHER_SHAPE}: {packing.shape}, and not {array.shape}")
    array = array.reshape(packing.shape)
    if packing.is_symmetric and stage.is_traced and not traced(array).operation.is_symmetric:
        raise NotSymmetric
    stage.write(buffer, first, array, packing)
