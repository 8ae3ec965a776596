"""What keeps a filter's stages inside their buffers. Each check runs while a stage is traced, and adds no code."""

import math
from collections.abc import Mapping
from typing import NoReturn

import numpy as np

from mcfilter.blocks.declarations import HOW_TO_GIVE_PARTICLES
from mcfilter.compiler.stage import Buffers, Layout
from mcfilter.errors import InputError
from mcfilter.trace.array import array_of
from mcfilter.trace.graph import Value
from mcfilter.trace.types import Floats, Shape

Parts = Mapping[str, range]  # of a buffer, with the whole under "all"


class Guarded:
    """A stage whose reads must lie inside a buffer, and whose writes inside one of its parts."""

    def __init__(self, stage: Buffers, parts: Mapping[str, Parts]) -> None:
        self._stage = stage
        self._parts = parts
        self.is_traced = stage.is_traced
        self.time = stage.time
        self.dt = stage.dt
        self.end = stage.end

    def lane(self) -> Value:
        return self._stage.lane()

    def read(self, buffer: str, first: int, layout: Layout) -> Value:
        if not _holds(self._parts[buffer]["all"], first, layout.slots):
            raise InputError(f"it would read {layout.slots} numbers at slot {first} of its {buffer}, past the end")
        return self._stage.read(buffer, first, layout)

    def write(self, buffer: str, first: int, value: Value, layout: Layout | None = None) -> None:
        size = array_of(value).size
        count = size if layout is None else layout.slots
        has_room = any(_holds(slots, first, count) for name, slots in self._parts[buffer].items() if name != "all")
        if not has_room or (layout is not None and size != math.prod(layout.shape)):
            raise InputError(f"it would write {size} numbers at slot {first} of its {buffer}, where they do not fit")
        self._stage.write(buffer, first, value, layout)


def _holds(slots: range, first: int, count: int) -> bool:
    return count == 0 or slots.start <= first < first + count <= slots.stop


def shaped(what: str, value: Value, shape: Shape) -> Floats:
    """What a filter's method has returned, as an array of this shape. Only axes of length 1 may differ."""
    found = "None"
    if value is not None:
        array = array_of(value)
        if _long_axes(array.shape) == _long_axes(shape):
            return array if array.shape == shape else np.reshape(array, shape)
        found = str(array.shape)
    raise InputError(f"{what} must have the shape {shape}, not {found}")


def _long_axes(shape: Shape) -> list[int]:
    return [length for length in shape if length != 1]


def pair(what: str, value: Value, parts: str) -> tuple[Value, Value]:
    if not (isinstance(value, tuple | list) and len(value) == 2):
        raise InputError(f"{what} must be a pair: {parts}")
    return value[0], value[1]


def refuse_pooling(*_: object) -> NoReturn:
    """Without particles the lanes are realizations, which a sum over the lanes would mix."""
    raise InputError(
        f"maths.total and maths.largest are taken over particles, and it has none: {HOW_TO_GIVE_PARTICLES}"
    )
