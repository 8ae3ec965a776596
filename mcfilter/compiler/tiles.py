"""Products, substitutions and factors in loops: a tile of the result at a time, in registers while its sums run."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from mcfilter.compiler.forms import Looped, filled, in_memory, put
from mcfilter.trace.graph import Value, if_less, where
from mcfilter.trace.loops import Memory, Position, as_real, fold, looked_up, repeat
from mcfilter.trace.operations import Product
from mcfilter.trace.types import Integers, Mask

_SUMS = 12  # AVX2 has 16 registers: 4 by 3 sums, three operands from one side and one from the other
_PER_VECTOR = 4
_STRIP = 8  # sums in a tile of one row or column
_BAND_ENTRIES = 2000  # of the right factor: so many stay in the second-level cache while the left one passes
_TILE_OVERHEAD = 30  # in multiply-adds
_WORTH_SKIPPING = 0.85  # the share of a tile's terms below which a list of them beats a plain count


def tile_starts(size: int, tile: int) -> Integers:
    """The last tile overlaps the one before, so that none is ragged."""
    return np.minimum(np.arange(0, size, tile), size - tile)


def strip(size: int, most: int = _STRIP) -> int:
    """The width that covers `size` in the fewest strips, with the least overlap."""
    return -(-size // -(-size // most))


def tile_sums(
    stop: Position,
    start: list[Value],
    left: Callable[[Position], Iterable[Value]],
    right: Callable[[Position], Iterable[Value]],
    *,
    holds_left: bool = False,
    first: Position = 0,
    trips: float | None = None,
) -> list[Value]:
    """start + the sum over k of the outer product of left(k) and right(k), row by row.

    One side stays in registers while the other passes by, and that should be the shorter.
    """

    def body(k: Position, sums: list[Value]) -> list[Value]:
        if holds_left:
            down = list(left(k))
            wide = len(sums) // len(down)
            columns = [
                [own + first * second for own, first in zip(sums[at::wide], down, strict=True)]
                for at, second in enumerate(right(k))
            ]
            return [own for row in zip(*columns, strict=True) for own in row]
        across, held = list(right(k)), iter(sums)
        return [next(held) + first * second for first in left(k) for second in across]

    return fold(stop, body, start, first=first, trips=trips)


class Plan(NamedTuple):
    """The tiles of a product. `terms` says, for each, which terms of its sums are not known to be zero."""

    tall: int
    wide: int
    tops: Integers
    sides: Integers
    terms: Mask | None
    cost: float


def _tiled(product: Product, tall: int, wide: int, per_vector: int) -> Plan:
    left, right = product.operands[:2]
    (rows, inner), columns = left.shape, right.shape[1]
    tops, sides = (
        each.ravel() for each in np.meshgrid(tile_starts(rows, tall), tile_starts(columns, wide), indexing="ij")
    )
    needed = np.flatnonzero((sides + wide > tops) | (not product.is_symmetric))
    needed = needed[np.argsort(sides[needed] // (wide * max(1, _BAND_ENTRIES // (inner * wide))), kind="stable")]
    tops, sides, terms = tops[needed], sides[needed], None
    if (left.nonzero is not None or right.nonzero is not None) and len(tops) * inner <= 10_000_000:
        terms = np.any([left.pattern[tops + row] for row in range(tall)], axis=0)
        terms &= np.any([right.pattern.T[sides + column] for column in range(wide)], axis=0)
        terms = terms if terms.mean() < _WORTH_SKIPPING else None
    # A term takes its multiply-adds, or its loads, or the wait for the one before, whichever is longest.
    vectors = wide // per_vector + (wide % per_vector).bit_count()
    each_term = max(tall * vectors, tall + vectors + 1, 8) + (terms is not None)
    count = len(tops) * inner if terms is None else terms.sum()
    return Plan(tall, wide, tops, sides, terms, count * each_term + len(tops) * _TILE_OVERHEAD)


def product_plan(product: Product, is_one_lane: bool) -> Plan:
    """With one lane, neighbouring columns share a vector."""
    rows, columns = product.shape
    shapes = {(strip(rows, tall), strip(columns, min(_SUMS // tall, _STRIP + 2))) for tall in (1, 2, 3, 4, 6, _STRIP)}
    if is_one_lane and columns > 1:
        shapes = {(strip(rows, _SUMS // each), min(columns, each * _PER_VECTOR)) for each in (1, 2, 3)}
    plans = (_tiled(product, *shape, _PER_VECTOR if is_one_lane else 1) for shape in sorted(shapes, reverse=True))
    return min(plans, key=lambda plan: plan.cost)


def dense_product(product: Product, left: Looped, right: Looped, plus: Looped | None, is_one_lane: bool) -> Looped:
    """plus + left @ right. Of a symmetric result, only the tiles that reach the upper triangle are computed."""
    (rows, inner), columns = left.shape, right.shape[1]
    tall, wide, tops, sides, terms, _ = product_plan(product, is_one_lane)
    if columns > wide:
        left.stored()
    if rows > tall:
        right.stored()
    if is_one_lane and right.read is None and rows > 1:
        right = right.copied()  # row by row
    if is_one_lane and plus is not None:
        plus.stored()
    result = Memory.of_size(rows * columns)
    ks = np.arange(inner) if terms is None else np.append(np.nonzero(terms)[1], 0)
    bounds = np.zeros(1, int) if terms is None else np.append(0, np.cumsum(terms.sum(axis=1)))

    def tile(number: Position) -> None:
        top, side = looked_up(tops, number), looked_up(sides, number)
        cells = [(top + row, side + column) for row in range(tall) for column in range(wide)]
        sums = tile_sums(
            inner if terms is None else looked_up(bounds, number + 1),
            [0.0 if plus is None else plus.at(*cell) for cell in cells],
            lambda k: (left.at(top + row, looked_up(ks, k)) for row in range(tall)),
            lambda k: (right.at(looked_up(ks, k), side + column) for column in range(wide)),
            holds_left=tall < wide and not is_one_lane,
            first=0 if terms is None else looked_up(bounds, number),
            trips=len(ks) / len(tops),
        )
        for (row, column), value in zip(cells, sums, strict=True):
            result.put(row * columns + column, value)
            # Both at once: a tile on the diagonal has two values for a pair, and the same one must win in both places.
            if product.is_symmetric and not is_one_lane:
                result.put(column * columns + row, value)

    repeat(len(tops), tile)
    if product.is_symmetric and is_one_lane:  # stores down a column would keep the tile out of vectors
        upper = in_memory(result, (rows, columns))
        repeat(
            rows, lambda row: repeat(row, lambda at: result.put(row * columns + at, upper.at(at, row)), trips=rows / 2)
        )
    return in_memory(result, (rows, columns))


def sparse_product(
    shape: tuple[int, ...], rows: Integers, columns: Integers, values: Looped, right: Looped, plus: Looped | None
) -> Looped:
    """The same where the left factor is listed, with values[k] at (rows[k], columns[k])."""
    if not len(rows):
        return filled(shape, 0.0) if plus is None else plus
    (height, width), order = shape, np.argsort(rows, kind="stable")
    bounds = np.searchsorted(rows[order], np.arange(height + 1))
    wide, result = strip(width), Memory.of_size(height * width)
    sides, values, right = tile_starts(width, wide), values.stored(), right.stored()

    def tile(side: Position, row: Position) -> None:
        sums = tile_sums(
            looked_up(bounds, row + 1),
            [0.0 if plus is None else plus.at(row, side + column) for column in range(wide)],
            lambda k: [values.at(looked_up(order, k))],
            lambda k: [right.at(looked_up(columns[order], k), side + column) for column in range(wide)],
            first=looked_up(bounds, row),
            trips=len(order) / height,
        )
        for column, value in enumerate(sums):
            result.put(row * width + side + column, value)

    repeat(len(sides), lambda number: repeat(height, lambda row: tile(looked_up(sides, number), row)))
    return in_memory(result, shape)


def substituted(lower: Looped, right: Looped, is_one_lane: bool) -> Looped:
    """The X with L X = right. A tile's rows take in all the rows above the tile, and then each other."""
    (rows, columns), lower = right.shape, lower.stored()
    wide = min(columns, 2 * _PER_VECTOR) if is_one_lane else strip(columns, 3)
    tall, result = strip(rows, 4), Memory.of_size(right.size)
    tops, sides = tile_starts(rows, tall), tile_starts(columns, wide)

    def tile(side: Position, top: Position) -> None:
        known = in_memory(result, right.shape)
        sums = tile_sums(
            top,
            [right.at(top + row, side + column) for row in range(tall) for column in range(wide)],
            lambda k: (-lower.at(top + row, k) for row in range(tall)),
            lambda k: [known.at(k, side + column) for column in range(wide)],
            trips=(rows - tall) / 2,
        )
        for row, column in np.ndindex(tall, wide):
            for above in range(row):
                sums[row * wide + column] += -lower.at(top + row, top + above) * sums[above * wide + column]
            result.put((top + row) * columns + side + column, sums[row * wide + column])

    repeat(len(sides), lambda at: repeat(len(tops), lambda number: tile(looked_up(sides, at), looked_up(tops, number))))
    return in_memory(result, right.shape)


def factored(square: Looped, is_symmetric: bool, reciprocal: Callable[[Value, Value], Value], clears: bool) -> Looped:
    """As `Factorization` lays it out, a column at a time from the columns to its left.

    If it `clears`, a pivot whose reciprocal is zero becomes zero too.
    """
    size, square = square.shape[0], square.stored()
    sources = [square] if is_symmetric else [square, square.view(square.shape, lambda row, column: (column, row))]
    shape, tall = (2 + size * len(sources), size), strip(size)
    result, weights, tops = Memory.of_size(shape[0] * size), Memory.of_size(size), tile_starts(size, tall)
    put(result, 0, filled(shape, 0.0))

    def column(at: Position, own: int) -> None:
        held, source, first, other = in_memory(result, shape), sources[own], 2 + own * size, shape[0] - (own + 1) * size
        repeat(at, lambda k: weights.put(k, -held.at(other + at, k) * held.at(0, k)), trips=size / 2)
        weight = weights.reader()

        def remainders(rows: list[Position]) -> list[Value]:
            start = [source.at(row, at) for row in rows]
            return tile_sums(
                at, start, lambda k: (held.at(first + row, k) for row in rows), lambda k: [weight(k)], trips=size / 3
            )

        pivot = remainders([at])[0]
        scale = reciprocal(pivot, source.at(at, at))
        result.put(at, where(abs(scale), pivot) if clears else pivot)
        result.put(size + at, scale)

        def tile(number: Position) -> None:
            rows = [looked_up(tops, number) + offset for offset in range(tall)]
            for row, value in zip(rows, remainders(rows), strict=True):
                below = as_real(row - at)
                result.put((first + row) * size + at, where(below, value * scale, if_less(below, 0.0, 0.0, 1.0)))

        repeat(len(tops), tile, first=looked_up(np.arange(size) // tall, at), trips=len(tops) / 2)

    def columns(at: Position) -> None:
        for own in range(len(sources)):
            column(at, own)

    repeat(size, columns)
    return in_memory(result, shape)
