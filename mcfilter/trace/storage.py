"""What a traced array and its views share, so that a write to one shows in all."""

from collections.abc import Callable

import numpy as np

from mcfilter.errors import Untraceable
from mcfilter.trace.graph import Node, Value, as_operand, current_trace
from mcfilter.trace.loops import within
from mcfilter.trace.operations import Entries, Operation, Put
from mcfilter.trace.types import DType, Integers, Objects, Shape

_FROM_OUTSIDE = "a function given to map_rows or iterate changes an array from outside; return its result"


class Storage:
    """The entries, counted row by row. Writes of single entries wait here, to be made all at once."""

    def __init__(self, operation: Operation, dtype: DType) -> None:
        self.dtype = dtype
        self.layout_array = np.empty(operation.shape, np.uint8)
        self.views: dict[tuple[Shape, Shape, int], Operation] = {}
        self._operation = operation
        self._scope = current_trace().scope
        self._waiting: dict[int, Value] = {}
        # np.asarray must be given a plain array. The entries that were lent to it are kept in step both ways.
        self._lent: Objects | None = None
        self._as_lent: dict[int, Value] = {}

    @property
    def operation(self) -> Operation:
        self._catch_up()
        if self._waiting:
            places = np.array(list(self._waiting))
            values = np.fromiter(self._waiting.values(), object)
            with within(self._scope):
                self._become(Put(self._operation, places, Entries(values)))
        return self._operation

    def entry(self, place: int) -> Value:
        self._catch_up()
        return self._entry(place)

    def replace(self, operation: Operation) -> None:
        self._check_writable()
        self._become(operation)
        self._refresh_lent()

    def put(self, place: int, value: Value) -> None:
        self._check_writable()
        self._catch_up()
        self._waiting[place] = as_operand(value)
        if self._lent is not None and place in self._as_lent:
            self._lent[place] = self._as_lent[place] = self._entry_to_lend(place)

    def lent(self, places: Integers) -> Objects:
        """A plain vector over the whole storage, of which these places are filled in."""
        self._catch_up()
        if self._lent is None:
            self._lent = np.empty(self.layout_array.size, object)
        for place in places.ravel().tolist():
            self._lent[place] = self._as_lent[place] = self._entry_to_lend(place)
        return self._lent

    def _become(self, operation: Operation) -> None:
        self._operation = operation
        self._waiting = {}
        self.views = {}

    def _check_writable(self) -> None:
        if self._scope is not current_trace().scope:
            raise Untraceable(_FROM_OUTSIDE)

    def _entry(self, place: int) -> Value:
        if place in self._waiting:
            return self._waiting[place]
        position = map(int, np.unravel_index(place, self._operation.shape))
        return current_trace().lowering.entry(self._operation, *position)

    def _entry_to_lend(self, place: int) -> Value:
        value = self._entry(place)
        return value if type(value) is Node else np.float64(value)

    def _refresh_lent(self) -> None:
        if self._lent is not None:
            for place in self._as_lent:
                self._lent[place] = self._as_lent[place] = self._entry_to_lend(place)

    def _catch_up(self) -> None:
        """Take in what was written to the lent entries."""
        if self._lent is None:
            return
        for place, before in self._as_lent.items():
            if (value := self._lent[place]) is not before:
                if type(value) is Node and value.scope.depth > self._scope.depth:
                    raise Untraceable(_FROM_OUTSIDE)
                self._as_lent[place] = value
                self._waiting[place] = as_operand(value)


class Selection(Storage):
    """The part of another storage that a traced index picks, as in rows[np.argmax(weights)]. In NumPy it is a view."""

    def __init__(self, whole: Storage, read: Callable[[], Operation], write: Callable[[Operation], None]) -> None:
        super().__init__(read(), whole.dtype)
        self._whole = whole
        self._read = read
        self._write = write
        self._seen = whole.operation

    def _catch_up(self) -> None:
        if self._whole.operation is not self._seen:
            self._seen = self._whole.operation
            with within(self._scope):
                self._become(self._read())

    def replace(self, operation: Operation) -> None:
        self._write(operation)

    def put(self, place: int, value: Value) -> None:
        self._write(Put(self.operation, np.array([place]), Entries(np.fromiter([as_operand(value)], object))))

    def lent(self, places: Integers) -> Objects:
        """Read-only, since a write to it could not reach the whole."""
        entries = current_trace().lowering.entries(self.operation).flatten()
        entries.flags.writeable = False
        return entries
