"""The pass from operations on arrays to scalars and loops. It takes each when a scalar of it is first needed."""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from mcfilter.compiler import choices
from mcfilter.compiler.choices import Order
from mcfilter.compiler.forms import Form, Looped, as_looped, filled, in_memory, put
from mcfilter.compiler.looped import looped
from mcfilter.compiler.ordering import work_of
from mcfilter.compiler.written_out import written_out
from mcfilter.trace import algebra
from mcfilter.trace import operations as ops
from mcfilter.trace.array import objects
from mcfilter.trace.graph import Trace, Value, where
from mcfilter.trace.loops import Index, Memory, Position, fold, looked_up, repeat, within
from mcfilter.trace.operations import Body, Operation
from mcfilter.trace.types import Integers, Objects


def triangle_places(size: int) -> Integers:
    """Where each entry of a symmetric matrix lies in its upper triangle, counted row by row."""
    places, (rows, columns) = np.empty((size, size), np.int64), np.triu_indices(size)
    places[rows, columns] = places[columns, rows] = np.arange(len(rows))
    return places


def _needs(operation: Operation) -> Sequence[Operation]:
    left, *rest = operation.operands or (None,)
    is_listed = isinstance(operation, ops.Product) and isinstance(left, ops.Sparse)
    return [*left.operands, *rest] if left and is_listed else operation.operands


class Lowerer:
    def __init__(self, trace: Trace, order: Order, is_one_lane: bool) -> None:
        self._is_one_lane = is_one_lane
        self._trace, self._order, self.keeps_order = trace, order, order is not Order.BY_COST
        self._forms: dict[Operation, Form] = {}
        self._other_forms: dict[Operation, Form] = {}

    def note(self, operation: Operation) -> None:
        if self.keeps_order and not isinstance(operation, ops.Diagonal | ops.Sparse):
            self.form(operation)

    def form(self, operation: Operation) -> Form:
        pending = [operation]  # no recursion, since a filter's Python loops make long chains
        while operation not in self._forms:
            if unready := [each for each in _needs(pending[-1]) if each not in self._forms]:
                pending.append(unready[0])
                continue
            with within((ready := pending.pop()).scope):
                self._forms[ready] = self._lowered(ready)
        return self._forms[operation]

    def _lowered(self, operation: Operation) -> Form:
        if isinstance(operation, ops.Entries):
            return operation.values.astype(object)
        if not operation.size:
            return np.zeros(operation.shape, object)
        operands = _needs(operation)
        is_written_out = choices.writes_out(
            self._order, operation, [self._forms[each] for each in operands], self._is_one_lane
        )
        if isinstance(operation, ops.Stored):
            form = _stored(operation)
            return _entries_of(operation, form) if is_written_out else form
        if not is_written_out:
            return looped(operation, *map(self.looped, operands), is_one_lane=self._is_one_lane)
        return _with_structure(operation, written_out(operation, *map(self.entries, operands)))

    def entries(self, operation: Operation) -> Objects:
        if isinstance(form := self.form(operation), np.ndarray):
            return form
        if operation not in self._other_forms:
            self._other_forms[operation] = _entries_of(operation, form)
        entries = self._other_forms[operation]
        assert isinstance(entries, np.ndarray)
        return entries

    def looped(self, operation: Operation) -> Looped:
        if isinstance(form := self.form(operation), Looped):
            return form
        if operation not in self._other_forms:
            self._other_forms[operation] = as_looped(form) if form.shape else filled((), form[()])
        other = self._other_forms[operation]
        assert isinstance(other, Looped)
        return other

    def entry(self, operation: Operation, *position: Value) -> Value:
        if any(isinstance(at, Index) for at in position):
            return self.looped(operation).at(*position)
        if not operation.pattern[position]:
            return 0.0
        if isinstance(operation, ops.Diagonal):
            return self.entry(operation.operands[0], position[0]) if position[0] == position[1] else 0.0
        form = self.form(operation)
        position = tuple(sorted(position)) if operation.is_symmetric else position
        return form.at(*position) if isinstance(form, Looped) else form[position]

    def store(self, operation: Operation) -> None:
        if isinstance(form := self.form(operation), Looped):
            form.stored()

    def movable(self, operation: Operation) -> Form:
        """In the form that is quicker to copy."""
        return self.looped(operation) if choices.moves_by_loop(self.form(operation)) else self.entries(operation)

    def prefers_loop(self, operations: float) -> bool:
        return choices.loops_over_rows(self._order, operations)

    def prefers_loop_of_normals(self, count: int) -> bool:
        return choices.loops_over_normals(self._order, count)

    def mapped(self, body: Body, operands: Sequence[Operation]) -> list[Operation]:
        """It is traced as a loop. If that shows it to be short, it is traced again for each row, and the loop dies."""
        count, scope, nodes = operands[0].shape[0], self._trace.scope, self._trace.nodes
        if any(each.shape[0] != count for each in operands):
            raise ValueError(f"map_rows needs arrays of one length, not {[each.shape for each in operands]}")
        stacks: list[tuple[Memory, tuple[int, ...]]] = []
        for each in operands:
            self.form(each)

        def one_row(row: Position) -> None:
            for part in body(*(ops.Row(each, row) for each in operands)):
                with within(scope):
                    stacks.append((Memory.of_size(count * part.size), (count, *part.shape)))
                put(stacks[-1][0], row * part.size, self.movable(part))

        before = len(nodes)
        repeat(count, one_row)
        if self.prefers_loop(work_of(islice(reversed(nodes.values()), len(nodes) - before), scope).operations + count):
            return [ops.Stored(memory, 0, shape) for memory, shape in stacks]
        rows = [body(*(ops.Row(each, row) for each in operands)) for row in range(count)]
        return [
            algebra.concatenated([algebra.reshaped(part, (1, *part.shape)) for part in parts])
            for parts in zip(*rows, strict=True)
        ]

    def iterated(self, most: int, body: Body, values: Sequence[Operation], trips: float) -> list[Operation]:
        """A lane that has stopped keeps its values, so its bits do not depend on its neighbours."""
        memories = {
            at: Memory.of_size(value.size)
            for at, value in enumerate(values)
            if choices.carries_in_memory(self._order, self.form(value))
        }
        for at, memory in memories.items():
            put(memory, 0, self.movable(values[at]))

        def loose(parts: Sequence[Operation]) -> list[Value]:
            return [entry for at, part in enumerate(parts) if at not in memories for entry in self.entries(part).flat]

        def rebuilt(carried: list[Value]) -> list[Operation]:
            entries = iter(carried)
            return [
                ops.Stored(memories[at], 0, value.shape)
                if at in memories
                else ops.Entries(objects(islice(entries, value.size)).reshape(value.shape))
                for at, value in enumerate(values)
            ]

        def step(_: Position, carried: list[Value]) -> list[Value]:
            active, old = carried[0], rebuilt(carried)
            new = body(*old[1:])
            if [part.shape for part in new] != [part.shape for part in old]:
                raise ValueError("the step of iterate must return a flag, and then values of the shapes that it takes")
            following = [where(active, *pair) for pair in zip(loose(new), carried, strict=True)]
            fresh = {at: self.apart_from(new[at], list(memories.values())) for at in memories}
            for at, memory in memories.items():
                held, own = self.looped(old[at]), fresh[at]
                put(memory, 0, Looped(own.shape, lambda *p, a=own, b=held: where(active, a.at(*p), b.at(*p))))
            return following

        return rebuilt(fold(most, step, loose(values), while_any=True, trips=trips))

    def apart_from(self, operation: Operation, memories: list[Memory]) -> Looped:
        """In a form that writes to these memories cannot change."""
        form = self.looped(operation)
        is_apart = form.memory is not None and all(form.memory.node is not each.node for each in memories)
        return form if is_apart else form.copied()

    def listing(self) -> Iterator[str]:
        """A line for each operation that was needed, with the choice that was made for it."""
        numbers = {operation: number for number, operation in enumerate(self._forms)}
        for operation, form in self._forms.items():
            operands = ", ".join(f"a{numbers[each]}" for each in _needs(operation))
            choice = "looped" if isinstance(form, Looped) else "written out"
            yield f"{'  ' * operation.scope.depth}a{numbers[operation]} = {operation.describe()}({operands}): {choice}"


def _stored(stored: ops.Stored) -> Looped:
    if not stored.is_packed:
        return in_memory(stored.memory, stored.shape, stored.first, stored.read)
    size, places = stored.shape[0], stored.first + triangle_places(stored.shape[0])
    return Looped(stored.shape, lambda row, at: stored.read(looked_up(places, row * size + at)), 0, stored.memory)


def _entries_of(operation: Operation, form: Looped) -> Objects:
    entries, needed = np.zeros(form.shape, object), operation.pattern
    for position in np.argwhere(np.triu(needed) if operation.is_symmetric else needed).tolist():
        entries[tuple(position)] = form.at(*position)
    return _with_structure(operation, entries)


def _with_structure(operation: Operation, form: Form) -> Objects:
    assert isinstance(form, np.ndarray)
    if operation.is_symmetric:
        form = np.where(np.tri(len(form), dtype=bool), form.T, form)
    return form if operation.nonzero is None else np.where(operation.nonzero, form, 0.0)
