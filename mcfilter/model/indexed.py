"""Indexed expressions as loops: each is traced, and differentiated, once for all of its rows."""

from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import sympy

from mcfilter.model.evaluate import STEEPEST, Evaluator, flat_if_steep
from mcfilter.model.symbols import (
    KINKS,
    ROW,
    Counter,
    Element,
    Field,
    Floor,
    Total,
    counters,
    index_range,
    length,
    total_of,
)
from mcfilter.trace.array import Array, traced
from mcfilter.trace.graph import Value, current_trace, minimum
from mcfilter.trace.loops import Memory, Position, as_real, fold, looked_up, repeat, within
from mcfilter.trace.operations import Sparse, Stored
from mcfilter.trace.types import Integers

Places = Mapping[str, range]  # of each declared state in the state vector
Loops = list[tuple[Counter, int]]  # each counter, with its count


def _tabulated(count: int, entry: Callable[[Position], Value]) -> Array:
    memory = Memory.of_size(count)
    repeat(count, lambda row: memory.put(row, entry(row)))
    return Array(Stored(memory, 0, (count,)))


@lru_cache(maxsize=4096)
def operation_count(expression: sympy.Expr, counter: Counter) -> int:
    """Roughly, for each value of a counter. What does not change with it is shared."""
    if counter not in counters(expression) or expression.is_Atom:
        return 0
    if isinstance(expression, Element):
        return 1
    if isinstance(expression, Total):
        own, count, body = expression.args
        return int(count) * max(operation_count(body, counter), operation_count(body, own) // 10)
    return sum(operation_count(arg, counter) for arg in expression.args) + 20 * (
        not (expression.is_Add or expression.is_Mul)
    )


class LoopEvaluator(Evaluator):
    """Sums are loops, and a costly part that follows an inner counter alone is tabulated ahead of the outer loop."""

    def __init__(self, values: Mapping[sympy.Symbol, Any], *, exact: bool = False) -> None:
        super().__init__(values, exact=exact)
        self._scope = current_trace().scope
        self._tables: dict[tuple[sympy.Expr, int], Array] = {}

    def _outside(self, expression: sympy.Expr) -> Value:
        assert isinstance(self._outer, LoopEvaluator)
        with within(self._outer._scope):
            return self._outer(expression)

    def _compute(self, expression: sympy.Expr) -> Value:
        is_costly = (expression.is_Function or expression.is_Pow) and not isinstance(expression, Element)
        if not (is_costly and len(self.positions) > 1 and counters(expression) == {self._counter}):
            value = super()._compute(expression)
            if expression.is_Pow and not expression.exp.is_Integer and not expression.exp.is_positive:
                return flat_if_steep(value) if expression.base.has(*KINKS) else minimum(STEEPEST, value)
            return value
        root, counter = self, counters(expression).pop()
        while isinstance(root._outer, LoopEvaluator):
            root = root._outer
        position, count = self.positions[counter]
        if (expression, count) not in root._tables:
            with within(root._scope):
                root._tables[expression, count] = _tabulated(
                    count, lambda row: root.at(counter, row, count)(expression)
                )
        return root._tables[expression, count].at(position)

    def _as_number(self, position: Position) -> Value:
        return as_real(position)

    def _element(self, element: Element) -> Value:
        name, *indices = element.args
        array = traced(self(name))
        return array.at(*(self._wrapped(index, size) for index, size in zip(indices, array.shape, strict=True)))

    def _range(self, index: sympy.Expr) -> tuple[int, int]:
        return index_range(index, {counter: (0, count - 1) for counter, (_, count) in self.positions.items()})

    def _position(self, term: sympy.Expr) -> Position:
        if not isinstance(term, Floor):
            return self.positions[term][0]
        low, high = self._range(term.args[0])
        return looked_up(np.arange(low, high + 1) // int(term.args[1]), self.index(term.args[0]) - low)

    def _wrapped(self, index: sympy.Expr, size: int) -> Position:
        low, high = self._range(index)
        if len(used := counters(index)) == 1:
            position, count = self.positions[(counter := used.pop())]
            return looked_up(Evaluator({}).at(counter, np.arange(count), count).index(index) % size, position)
        return looked_up(np.arange(low, high + 1) % size, self.index(index) - low)

    def _total(self, counter: Counter, count: int, body: sympy.Expr) -> Value:
        return fold(count, lambda row, held: [held[0] + self.at(counter, row, count)(body)], [0.0])[0]


def looped_value(evaluate: LoopEvaluator, field: Field) -> Array:
    def block(expression: sympy.Expr, rows: int) -> Array:
        return _tabulated(rows, lambda row: evaluate.at(ROW, row, rows)(expression))

    return np.concatenate([block(*each) for each in field])  # type: ignore[return-value]


class Slope(NamedTuple):
    """A derivative by one state, for each value of the counters of the sums in which that state is read."""

    state: sympy.Expr
    value: sympy.Expr
    sums: tuple[tuple[Counter, int], ...]


def _outermost(expression: sympy.Expr, states: tuple[str, ...]) -> Iterator[sympy.Expr]:
    if isinstance(expression, Total):
        yield expression
    elif isinstance(expression, Element) or expression.is_Symbol:
        if (expression.args or (expression,))[0].name in states:
            yield expression
    else:
        for arg in expression.args:
            yield from _outermost(arg, states)


@lru_cache(maxsize=4096)
def _slopes(expression: sympy.Expr, states: tuple[str, ...]) -> tuple[Slope, ...]:
    """The chain rule through the sums."""
    stand_ins = {
        part: sympy.Symbol(f"(part {at})") for at, part in enumerate(dict.fromkeys(_outermost(expression, states)))
    }
    plain, back = expression.xreplace(stand_ins), {symbol: part for part, symbol in stand_ins.items()}
    found: dict[tuple[sympy.Expr, Any], sympy.Expr] = {}
    for part, symbol in stand_ins.items():
        outer, inner = plain.diff(symbol).xreplace(back), [Slope(part, sympy.S.One, ())]
        if isinstance(part, Total):
            counter, count, body = part.args
            inner = [
                slope._replace(sums=((counter, int(count)), *slope.sums))
                if slope.sums or counter in slope.state.free_symbols
                else slope._replace(value=total_of(counter, count, slope.value))
                for slope in _slopes(body, states)
            ]
        if any(not power.exp.is_Number for power in outer.atoms(sympy.Pow)):  # p x^p / x has no value at zero
            outer = sympy.powsimp(outer, combine="exp", deep=True)
        for state, value, sums in inner:
            found[state, sums] = found.get((state, sums), 0) + outer * value
    return tuple(Slope(state, value, sums) for (state, sums), value in found.items() if value != 0)


def slope_pattern(field: Field, places: Places) -> Iterator[tuple[Slope, Loops, Integers, Integers]]:
    """Each slope, with its loops, and the rows and columns of its entries."""
    first = 0
    for expression, count in field:
        for slope in _slopes(expression, tuple(places)):
            loops, grid = [(ROW, count), *slope.sums], Evaluator({})
            indices = np.indices([size for _, size in loops]).reshape(len(loops), -1)
            for (counter, size), values in zip(loops, indices, strict=True):
                grid = grid.at(counter, values, size)
            name, index = slope.state.args or (slope.state, sympy.S.Zero)
            own = places[name.name]
            yield slope, loops, first + indices[0], own.start + (grid.index(index) + 0 * indices[0]) % len(own)
        first += count


def states_read(field: Field, places: Places) -> tuple[Integers, Integers]:
    """The rows and columns of the Jacobian's nonzeros."""
    none = np.zeros(0, int)
    parts = [(none, none), *(found[2:] for found in slope_pattern(field, places))]
    rows, columns = map(np.concatenate, zip(*parts, strict=True))
    return rows, columns


def looped_jacobian(evaluate: LoopEvaluator, field: Field, places: Places) -> Array:
    rows, columns = states_read(field, places)
    values, first = Memory.of_size(len(rows)), 0

    def fill(inner: Evaluator, value: sympy.Expr, loops: Loops, first: int, at: Position) -> None:
        if not loops:
            values.put(first + at, inner(value))
            return
        (counter, size), *rest = loops
        repeat(size, lambda row: fill(inner.at(counter, row, size), value, rest, first, at * size + row))

    for slope, loops, own_rows, _ in slope_pattern(field, places):
        fill(evaluate, slope.value, loops, first, 0)
        first += len(own_rows)
    shape = (length(field), sum(map(len, places.values())))
    return Array(Sparse(shape, rows, columns, Stored(values, 0, (len(rows),))))
