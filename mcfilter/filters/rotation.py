"""A random rotation of an ensemble that keeps its mean and covariance."""

import numpy as np

from mcfilter.trace.arrays import Array, in_memory, put
from mcfilter.trace.elementary import sqrt
from mcfilter.trace.graph import Scalar, where
from mcfilter.trace.loops import Memory, Position, fold, looked_up, repeat
from mcfilter.trace.tiles import STRIP, tile_sums


def rotated(anomalies: Array, normals: Array) -> Array:
    """By an orthogonal matrix that is uniform among those which keep the mean. `normals` is members by members // 2.

    One reflection takes the mean's direction to the first axis. Each further axis is then reflected onto a uniformly
    random direction in the space that is left, and the first reflection is undone.
    """
    members, states = anomalies.shape
    wide = min(states, STRIP)
    width = -(-states // wide) * wide
    rows, mirrors = Memory.of_size(members * width), Memory.of_size(members * members + members)
    put(rows, 0, anomalies.view((members, width), lambda row, at: (row, looked_up(np.arange(width) % states, at))))
    draws = Memory.of_size(normals.size)
    put(draws, 0, normals)
    draw, firsts = draws.reader(), np.concatenate([[0, 0], np.cumsum(np.arange(members - 1, 1, -1))])

    def make_mirror(axis: Position, is_random: bool) -> None:
        """Its normal is the direction less the axis; 2 over that normal's square is kept after all the normals."""
        first = looked_up(firsts, axis) - axis

        def direction(row: Position) -> Scalar:
            return draw(first + row) if is_random else 1.0

        bounds = {"first": axis, "trips": members / 2}
        square = fold(members, lambda row, held: [held[0] + direction(row) * direction(row)], [0.0], **bounds)[0]
        length, along = sqrt(square), direction(axis)
        repeat(members, lambda row: mirrors.put(axis * members + row, direction(row)), **bounds)
        mirrors.put(axis * members + axis, along - length)
        half_square = length * (length - along)
        mirrors.put(members * members + axis, where(half_square, 1.0 / half_square))

    make_mirror(0, False)
    repeat(members, lambda axis: make_mirror(axis, True), first=1)
    mirror, order = mirrors.reader(), np.append(np.arange(members), 0)

    def reflect(number: Position, turn: Position) -> None:
        axis, cells = looked_up(order, turn), [number * wide + column for column in range(wide)]
        held, bounds = in_memory(rows, (members, width)), {"first": axis, "trips": members / 2}

        def normal(row: Position) -> list[Scalar]:
            return [mirror(axis * members + row)]

        along = tile_sums(members, [0.0] * wide, normal, lambda row: [held.at(row, cell) for cell in cells], **bounds)
        along = [value * -mirror(members * members + axis) for value in along]

        def move(row: Position) -> None:
            for cell, value in zip(cells, along, strict=True):
                rows.put(row * width + cell, held.at(row, cell) + value * normal(row)[0])

        repeat(members, move, **bounds)

    repeat(width // wide, lambda number: repeat(members + 1, lambda turn: reflect(number, turn)))
    return in_memory(rows, (members, width))[:, :states]
