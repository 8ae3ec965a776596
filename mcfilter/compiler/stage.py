"""A stage is one compiled function, described by what it reads from and writes to its buffers.

Lanes lie in groups of WIDTH. A buffer that differs between lanes is laid out as [group][slot][lane]. A stage for a
single lane has its slots side by side.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from mcfilter.compiler.choices import Order, is_packed
from mcfilter.compiler.forms import Looped, put
from mcfilter.compiler.lowering import Lowerer, triangle_places
from mcfilter.compiler.slots import DT, END, TIME, WIDTH, Buffer
from mcfilter.errors import Untraceable
from mcfilter.trace.array import Array, traced
from mcfilter.trace.graph import Level, Node, Trace, Value, as_operand
from mcfilter.trace.loops import Memory
from mcfilter.trace.opcodes import Op
from mcfilter.trace.operations import Operation, Stored
from mcfilter.trace.types import Integers, Shape


class Layout(NamedTuple):
    """How an array lies in a buffer: row by row, or if it is small and symmetric, as its upper triangle."""

    shape: Shape
    is_symmetric: bool = False

    @property
    def is_packed(self) -> bool:
        return self.is_symmetric and is_packed(self.shape[0])

    @property
    def slots(self) -> int:
        return self.shape[0] * (self.shape[0] + 1) // 2 if self.is_packed else math.prod(self.shape)

    def places(self) -> Integers:
        """Each entry's slot."""
        return triangle_places(self.shape[0]) if self.is_packed else np.arange(self.slots).reshape(self.shape)


class Buffers(Protocol):
    """A stage as its recipe sees it, whether it is traced or is run uncompiled."""

    is_traced: bool
    time: Value
    dt: Value
    end: Value  # of the step, exactly

    def lane(self) -> Value:
        """The lane's own number, as a float."""

    def read(self, buffer: str, first: int, layout: Layout) -> Value:
        """As it was before the call, whatever is written."""

    def write(self, buffer: str, first: int, value: Value, layout: Layout | None = None) -> None: ...


def read_vector(stage: Buffers, buffer: str, slots: range) -> Value:
    return stage.read(buffer, slots.start, Layout((len(slots),)))


def read_scalars(stage: Buffers, buffer: str, slots: range | tuple[int, ...]) -> list[Value]:
    return [stage.read(buffer, slot, Layout(())) for slot in slots]


class Stage:
    is_traced = True

    def __init__(self, buffers: dict[str, Buffer], *, width: int = WIDTH, order: Order = Order.BY_COST) -> None:
        self.trace, self.width = Trace(), width
        self.trace.lowering = self.lowering = Lowerer(self.trace, order, is_one_lane=width == 1)
        self.buffers = {"clock": Buffer(Level.STEP), "constants": Buffer(Level.CASE), **buffers}
        self.stores: dict[tuple[str, int], Value] = {}
        self._arrays: dict[tuple[str, int], Operation] = {}
        self._read: set[str] = set()
        self.time, self.end = (self.trace.input("clock", slot, Level.STEP) for slot in (TIME, END))
        self.dt = self.trace.input("clock", DT, Level.CASE)

    def lane(self) -> Value:
        return self.trace.record(Op.LANE, (), Level.LANE, 0)

    def memory(self, buffer: str) -> Memory:
        return Memory.of_buffer(buffer, self.buffers[buffer].level)

    def read(self, buffer: str, first: int, layout: Layout) -> Value:
        self._read.add(buffer)
        if not layout.shape:
            return self.trace.input(buffer, first, self.buffers[buffer].level)
        return Array(Stored(self.memory(buffer), first, layout.shape, layout.is_symmetric, layout.is_packed))

    def write(self, buffer: str, first: int, value: Value, layout: Layout | None = None) -> None:
        if not np.size(value := traced(value)):
            return
        operation, has_lanes = value.operation, self.buffers[buffer].level == Level.LANE
        if isinstance(operation, Stored) and (operation.memory.node.args[0], operation.first) == (buffer, first):
            return
        is_triangle = layout is not None and layout.is_packed
        if has_lanes and not is_triangle and isinstance(self.lowering.movable(operation), Looped):
            self._arrays[buffer, first] = operation
            return
        entries = self.lowering.entries(operation)
        for slot, entry in enumerate(entries[np.triu_indices(len(entries))] if is_triangle else entries.flat, first):
            if type(entry) is Node and entry.level == Level.LANE and not has_lanes:
                raise Untraceable("the estimate and the fit of particles must be summed over them, by maths.total")
            self.stores[buffer, slot] = as_operand(entry)

    def write_arrays(self) -> int:
        """Record the loops that write arrays. Returns the serial from which nothing reads a buffer any more."""
        pending, self._arrays = self._arrays, {}
        overwritten = [
            self.memory(buffer) for buffer in sorted(self._read & {own for own, _ in (*pending, *self.stores)})
        ]
        staged = {
            key: self.lowering.apart_from(own, overwritten) for key, own in pending.items() if key[0] in self._read
        }
        for (buffer, first), operation in pending.items():
            if buffer not in self._read:
                put(self.memory(buffer), first, self.lowering.looped(operation))
        last_read = len(self.trace.nodes)
        for (buffer, first), form in staged.items():
            put(self.memory(buffer), first, form)
        return last_read
