"""How a belief, or any tuple of scalars and arrays, lies in a buffer's slots."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from mcfilter.compiler.stage import Stage
from mcfilter.errors import InputError
from mcfilter.filters.base import Belief
from mcfilter.filters.gaussian import Gaussian
from mcfilter.trace.arrays import Array, as_array, scalars
from mcfilter.trace.matrices import from_triangle, is_looped, triangle

_OTHER_SHAPE = "its methods must all return a belief of the shape that `prior` gives"


def _shape(value: Any) -> tuple[int, ...]:
    return value.shape if isinstance(value, Array) else np.shape(value)


class Part(NamedTuple):
    shape: tuple[int, ...]
    is_looped: bool
    is_triangle: bool = False  # of a small symmetric matrix, only the upper half is kept

    @property
    def slots(self) -> int:
        return self.shape[0] * (self.shape[0] + 1) // 2 if self.is_triangle else math.prod(self.shape)

    @classmethod
    def of_covariance(cls, size: int, is_looped: bool) -> "Part":
        return cls((size, size), is_looped, not is_looped)

    def read(self, stage: Stage, buffer: str, first: int) -> Any:
        if self.is_triangle:
            return from_triangle(stage.read(buffer, range(first, first + self.slots)), self.shape[0])
        values = stage.read_array(buffer, first, self.shape, self.is_looped)
        return values if self.shape else values[()]

    def write(self, stage: Stage, buffer: str, first: int, value: Any) -> None:
        if math.prod(_shape(value)) != math.prod(self.shape):
            raise InputError(_OTHER_SHAPE)
        entries = as_array(value) if self.is_looped else np.asarray(scalars(value), object)
        stage.write(
            buffer, first, triangle(entries) if self.is_triangle else entries if self.is_looped else entries.flat
        )


class Packing(NamedTuple):
    """The shape of a tuple, without its values."""

    kind: Any  # its class, or None for a part on its own
    parts: tuple[Any, ...]

    @classmethod
    def of(cls, belief: Belief) -> "Packing":
        if isinstance(belief, Gaussian):
            return cls.of_gaussian(len(belief.mean), is_looped(*belief))
        if isinstance(belief, tuple):
            return cls(type(belief), tuple(map(cls.of, belief)))
        return cls(None, (Part(_shape(belief), is_looped(belief)),))

    @classmethod
    def of_gaussian(cls, size: int, is_looped: bool) -> "Packing":
        return cls(Gaussian, (Part((size,), is_looped), Part.of_covariance(size, is_looped)))

    @property
    def slots(self) -> int:
        return sum(part.slots for part in self.parts)

    def _placed(self, first: int) -> Iterator[tuple[Any, int]]:
        for part in self.parts:
            yield part, first
            first += part.slots

    def read(self, stage: Stage, buffer: str, first: int) -> Belief:
        values = [part.read(stage, buffer, at) for part, at in self._placed(first)]
        if self.kind is None:
            return values[0]
        return self.kind(*values) if hasattr(self.kind, "_fields") else tuple(values)

    def write(self, stage: Stage, buffer: str, first: int, belief: Belief) -> None:
        values = (belief,) if self.kind is None else belief
        if not isinstance(values, tuple) or len(values) != len(self.parts):
            raise InputError(_OTHER_SHAPE)
        for (part, at), value in zip(self._placed(first), values, strict=True):
            part.write(stage, buffer, at, value)
