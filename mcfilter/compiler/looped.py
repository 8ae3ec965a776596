"""Each operation as loops, or as a function of a position that a later loop evaluates."""

from functools import partial

import numpy as np

from mcfilter.compiler import tiles
from mcfilter.compiler.choices import MOST_FUSED
from mcfilter.compiler.eliminations import Grid, eliminate, triangularize
from mcfilter.compiler.forms import Form, Looped, each, filled, in_memory, place_of, put
from mcfilter.compiler.written_out import pivot_reciprocal
from mcfilter.trace import operations as ops
from mcfilter.trace.algebra import row_major
from mcfilter.trace.elementary import sqrt
from mcfilter.trace.graph import Value, if_less
from mcfilter.trace.loops import Memory, Position, as_real, fold, looked_up, repeat


def looped(operation: ops.Operation, *operands: Looped, is_one_lane: bool) -> Form:
    """Of a product with a Sparse left factor, the first operand is that factor's values."""
    first, shape = operands[0], operation.shape
    match operation:
        case ops.Elementwise():
            return _elementwise(operation, operands)
        case ops.View():
            return _view(operation, first)
        case ops.Take():
            axes, strides = operation.rows.ndim, row_major(operation.rows.shape)
            if shape[:axes] and operation.size > first.size:
                first.stored()
            return first.view(shape, lambda *at: (looked_up(operation.rows, place_of(strides, at[:axes])), *at[axes:]))
        case ops.Row():
            return first.view(shape, lambda *at: (operation.position, *at))
        case ops.Diagonal():
            return Looped(
                shape, lambda row, column: if_less(abs(as_real(row - column)), 0.5, first.at(row), 0.0), first.cost + 1
            )
        case ops.Product():
            left, plus = operation.operands[0], operands[2] if len(operands) > 2 else None
            if not isinstance(left, ops.Sparse):
                return tiles.dense_product(operation, first, operands[1], plus, is_one_lane)
            result = tiles.sparse_product(shape, left.rows, left.columns, first, operands[1], plus)
            return _mirrored(result) if operation.is_symmetric else result
        case ops.Mirror():
            return _mirrored(first)
        case ops.Reduction():
            return _reduced(operation, first)
        case ops.Factorization():
            reciprocal = partial(pivot_reciprocal, operation.may_be_singular)
            return tiles.factored(first, operation.of_symmetric, reciprocal, operation.may_be_singular)
        case ops.Cholesky():
            return _cholesky(operation, first)
        case ops.Substitution():
            return tiles.substituted(first, operands[1], is_one_lane)
        case ops.Elimination():
            eliminate(rows := Grid(_with_a_column_of_ones(first)))
            return rows.form()
        case ops.Triangularization():
            triangularize(Grid(first), lower := Grid(filled(shape, 0.0)))
            return lower.form()
    return _assembled(operation, operands)


def _elementwise(operation: ops.Elementwise, operands: tuple[Looped, ...]) -> Looped:
    shape = operation.shape
    for operand in operands:
        if operand.size < operation.size or operand.cost > MOST_FUSED:
            operand.stored()

    def element(*position: Position) -> Value:
        def own(operand: Looped) -> list[Position]:
            last = position[len(shape) - len(operand.shape) :]
            return [at * (size > 1) for at, size in zip(last, operand.shape, strict=True)]

        return operation.function(*(operand.at(*own(operand)) for operand in operands))

    return Looped(shape, element, 1 + sum(operand.cost for operand in operands))


def _view(view: ops.View, base: Looped) -> Looped:
    """Most views step along the base's own axes. One that runs across them reads the base from memory."""
    start = np.array(np.unravel_index(view.offset, base.shape), int)
    ends = [view.offset + stride * (size > 1) for size, stride in zip(view.shape, view.strides, strict=True)]
    steps = np.array([np.unravel_index(end, base.shape) for end in ends], int).reshape(len(ends), len(start)) - start
    reach = steps * (np.array(view.shape, int)[:, None] - 1)
    if (start + np.minimum(reach, 0).sum(0) >= 0).all() and (start + np.maximum(reach, 0).sum(0) < base.shape).all():
        axes = list(zip(start.tolist(), map(tuple, steps.T.tolist()), strict=True))
        return base.view(view.shape, lambda *at: [first + place_of(own, at) for first, own in axes])
    flat = base if base.stored().read else base.copied()
    read = flat.read
    assert read is not None
    return Looped(view.shape, lambda *at: read(view.offset + place_of(view.strides, at)), 0, flat.memory)


def _assembled(operation: ops.Operation, operands: tuple[Looped, ...]) -> Looped:
    memory, first = Memory.of_size(operation.size), 0
    if isinstance(operation, ops.Concatenation):
        for part in operands:
            put(memory, first, part)
            first += part.size
    elif isinstance(operation, ops.Put):
        put(memory, 0, operands[0])
        each(operation.places.shape, lambda at: memory.put(looked_up(operation.places, at), operands[1].at(at)))
    else:
        assert isinstance(operation, ops.Sparse)
        places = operation.rows * operation.shape[1] + operation.columns
        put(memory, 0, filled(operation.shape, 0.0))

        def add(entry: Position) -> None:
            place = looked_up(places, entry)
            memory.put(place, memory.reader()(place) + operands[0].at(entry))

        each(places.shape, add)
    return in_memory(memory, operation.shape)


def _mirrored(square: Looped) -> Looped:
    size, memory = square.shape[0], Memory.of_size(square.size)

    def both(row: Position, column: Position) -> None:
        memory.put(row * size + column, value := square.at(row, column))
        memory.put(column * size + row, value)

    repeat(size, lambda row: repeat(size, partial(both, row), first=row, trips=size / 2))
    return in_memory(memory, square.shape)


def _reduced(reduction: ops.Reduction, rows: Looped) -> Form:
    """A strip of the last axis at a time, so that no sum waits on itself."""

    def folded(cells: list[tuple[Position, ...]]) -> list[Value]:
        def body(row: Position, held: list[Value]) -> list[Value]:
            return [reduction.function(own, rows.at(row, *cell)) for own, cell in zip(held, cells, strict=True)]

        return fold(rows.shape[0], body, [rows.at(0, *cell) for cell in cells], first=1)

    if reduction.size <= tiles.strip(reduction.size):
        return np.fromiter(folded(list(np.ndindex(*reduction.shape))), object).reshape(reduction.shape)
    *leading, width = reduction.shape
    memory, wide, strides = Memory.of_size(reduction.size), tiles.strip(width), row_major(reduction.shape)
    sides = tiles.tile_starts(width, wide)

    def strip(*position: Position) -> None:
        cells = [(*position[:-1], looked_up(sides, position[-1]) + column) for column in range(wide)]
        for cell, value in zip(cells, folded(cells), strict=True):
            memory.put(place_of(strides, cell), value)

    each(tuple(leading), lambda *position: repeat(len(sides), partial(strip, *position)))
    return in_memory(memory, reduction.shape)


def _cholesky(operation: ops.Cholesky, symmetric: Looped) -> Looped:
    if len(symmetric.shape) == 1:
        return Looped(symmetric.shape, lambda at: sqrt(symmetric.at(at)), 1 + symmetric.cost)
    factors = tiles.factored(symmetric, True, partial(pivot_reciprocal, True), clears=True)
    roots = Looped(symmetric.shape[:1], lambda at: sqrt(factors.at(0, at))).stored()
    return Looped(operation.shape, lambda row, column: factors.at(2 + row, column) * roots.at(column))


def _with_a_column_of_ones(matrix: Looped) -> Looped:
    (rows, columns), memory = matrix.shape, Memory.of_size(matrix.size + matrix.shape[0])
    each(matrix.shape, lambda row, column: memory.put(row * (columns + 1) + column, matrix.at(row, column)))
    each((rows,), lambda row: memory.put(row * (columns + 1) + columns, 1.0))
    return in_memory(memory, (rows, columns + 1))
