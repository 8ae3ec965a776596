"""Products and substitutions on Arrays, a tile of the result at a time, held in registers while its sums run."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcfilter.trace.arrays import Array, as_array, each, filled, in_memory, put
from mcfilter.trace.graph import Scalar, current_trace
from mcfilter.trace.loops import Memory, Position, fold, looked_up, repeat

_SUMS = 12  # AVX2 has 16 registers: 4 by 3 sums, three operands from one side and one from the other
_BAND_ENTRIES = 2000  # of the right factor: so many stay in the second-level cache while the left one passes
STRIP = 8  # sums in a tile of one row or column


def tile_starts(size: int, tile: int) -> NDArray[np.int64]:
    """The last tile overlaps the one before, so that none is ragged."""
    return np.minimum(np.arange(0, size, tile), size - tile)


def strip(size: int) -> int:
    """The width that covers `size` in the fewest strips, with the least overlap."""
    return -(-size // -(-size // STRIP))


def tile_sums(
    stop: Position,
    start: list[Scalar],
    left: Callable[[Position], Any],
    right: Callable[[Position], list[Scalar]],
    **bounds: Any,
) -> list[Scalar]:
    """start + the sum over k of the outer product of left(k) and right(k), row by row."""
    current_trace().has_tiles = True

    def body(k: Position, sums: list[Scalar]) -> list[Scalar]:
        across, held = right(k), iter(sums)
        return [next(held) + first * second for first in left(k) for second in across]

    return fold(stop, body, start, **bounds)


def dense_product(left: Array, right: Array, plus: Array | None, is_symmetric: bool) -> Array:
    """plus + left @ right. Of a symmetric result, only the tiles that reach the upper triangle are computed."""
    (rows, inner), columns = left.shape, right.shape[1]
    tall = min(rows, 4) if columns >= 3 else min(strip(rows), _SUMS // columns)
    wide = min(columns, 3) if rows >= 4 else min(strip(columns), _SUMS // tall)
    tiles = [
        (top, side)
        for top in tile_starts(rows, tall)
        for side in tile_starts(columns, wide)
        if side + wide > top or not is_symmetric
    ]
    band = wide * max(1, _BAND_ENTRIES // (inner * wide))
    tops, sides = np.array(sorted(tiles, key=lambda corner: corner[1] // band)).T
    if columns > wide:
        left.stored()
    if rows > tall:
        right.stored()
    result = Memory.of_size(rows * columns)

    def tile(number: Position) -> None:
        top, side = looked_up(tops, number), looked_up(sides, number)
        cells = [(top + row, side + column) for row in range(tall) for column in range(wide)]
        sums = tile_sums(
            inner,
            [0.0 if plus is None else plus.at(*cell) for cell in cells],
            lambda k: (left.at(top + row, k) for row in range(tall)),
            lambda k: [right.at(k, side + column) for column in range(wide)],
        )
        for (row, column), value in zip(cells, sums, strict=True):
            result.put(row * columns + column, value)
            if is_symmetric:
                result.put(column * columns + row, value)

    repeat(len(tiles), tile)
    return in_memory(result, (rows, columns))


class Sparse(NamedTuple):
    """Entry k, at (rows[k], columns[k]), is values[k]. Entries at one place add up."""

    shape: tuple[int, int]
    rows: NDArray[np.int64]
    columns: NDArray[np.int64]
    values: Array

    @classmethod
    def of(cls, matrix: NDArray[Any]) -> "Sparse":
        rows, columns = np.nonzero(matrix != 0)
        return cls(matrix.shape, rows, columns, as_array(matrix[rows, columns]))

    def dense(self) -> Array:
        result = Memory.of_size(self.shape[0] * self.shape[1])
        put(result, 0, filled(self.shape, 0.0))

        def add(entry: Position) -> None:
            place = looked_up(self.rows * self.shape[1] + self.columns, entry)
            result.put(place, result.reader()(place) + self.values.at(entry))

        each((len(self.rows),), add)
        return in_memory(result, self.shape)

    def times(self, right: Array, plus: Array | None) -> Array:
        (rows, _), columns = self.shape, right.shape[1]
        if not len(self.rows):
            return filled((rows, columns), 0.0) if plus is None else plus
        order = np.argsort(self.rows, kind="stable")
        bounds = np.searchsorted(self.rows[order], np.arange(rows + 1))
        wide, result = strip(columns), Memory.of_size(rows * columns)
        sides, values, right = tile_starts(columns, wide), self.values.stored(), right.stored()

        def tile(number: Position, row: Position) -> None:
            side = looked_up(sides, number)

            def source(k: Position) -> list[Scalar]:
                return [right.at(looked_up(self.columns[order], k), side + column) for column in range(wide)]

            sums = tile_sums(
                looked_up(bounds, row + 1),
                [0.0 if plus is None else plus.at(row, side + column) for column in range(wide)],
                lambda k: [values.at(looked_up(order, k))],
                source,
                first=looked_up(bounds, row),
                trips=len(order) / rows,
            )
            for column, value in enumerate(sums):
                result.put(row * columns + side + column, value)

        repeat(len(sides), lambda number: repeat(rows, lambda row: tile(number, row)))
        return in_memory(result, (rows, columns))

    def __matmul__(self, right: Any) -> Any:
        right = as_array(right)
        return self.times(right[:, None], None)[:, 0] if right.ndim == 1 else self.times(right, None)


def substituted(lower: Array, right: Array) -> Array:
    """The solution X of L X = right, where L has ones on its diagonal and `lower`'s entries below it."""
    (rows, columns), lower = right.shape, lower.stored()
    wide, result = strip(columns), Memory.of_size(right.size)
    sides = tile_starts(columns, wide)

    def tile(side: Position, row: Position) -> None:
        known = in_memory(result, right.shape)
        sums = tile_sums(
            row,
            [right.at(row, side + column) for column in range(wide)],
            lambda k: [-lower.at(row, k)],
            lambda k: [known.at(k, side + column) for column in range(wide)],
            trips=rows / 2,
        )
        for column, value in enumerate(sums):
            result.put(row * columns + side + column, value)

    repeat(len(sides), lambda number: repeat(rows, lambda row: tile(looked_up(sides, number), row)))
    return in_memory(result, right.shape)
