"""Random streams as traced code: SFC64, and Box-Muller normals from it."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from mcfilter.trace.arrays import in_memory, is_large
from mcfilter.trace.elementary import log_of_normal, sin_cos_near_zero, sqrt
from mcfilter.trace.graph import Node, Scalar, operation
from mcfilter.trace.loops import Memory, Position, fold
from mcfilter.trace.matrices import Vector, vector

STREAM_SLOTS = 4
_BITS_OF_ONE = 0x3FF << 52


def sfc64(a: Any, b: Any, c: Any, counter: Any) -> tuple[Any, tuple[Any, ...]]:
    """A word and the next state. Numba compiles this for seeding, and the stages trace it."""
    word, rotated = a + b + counter, (c << np.uint64(24)) | (c >> np.uint64(40))
    return word, (b ^ (b >> np.uint64(11)), c + (c << np.uint64(3)), rotated + word, counter + np.uint64(1))


def _on_bits(op: str) -> Callable[["_Word", Any], "_Word"]:
    return lambda word, other: _Word(operation(op, word.node, other.node if isinstance(other, _Word) else int(other)))


class _Word:
    """A traced value, as an unsigned integer."""

    def __init__(self, node: Node) -> None:
        self.node = node

    __add__, __xor__, __or__, __lshift__, __rshift__ = map(_on_bits, ("iadd", "xor", "or", "shl", "shr"))


class Stream:
    """One generator for each lane. Its four words travel in float slots, as bits."""

    def __init__(self, words: Vector, may_loop: bool = False) -> None:
        self.words, self._may_loop = list(words), may_loop
        self.spare: Node | None = None  # the unused half of the last pair

    def next_word(self) -> Node:
        word, words = sfc64(*map(_Word, self.words))
        self.words = [each.node for each in words]
        return word.node

    def normals(self, count: int) -> Vector:
        if not (self._may_loop and is_large(count)):
            return vector(self._normal() for _ in range(count))
        memory, first = Memory.of_size(count), int(self.spare is not None)
        if first:
            memory.put(0, self._normal())

        # The words first, and then the arithmetic: in a loop of its own, one pair need not wait for the last.
        def words(pair: Position, held: list[Scalar]) -> list[Scalar]:
            stream = Stream(vector(held))
            for half in range(2):
                memory.put(first + 2 * pair + half, stream.next_word())
            return stream.words

        def transform(pair: Position, _: list[Scalar]) -> list[Scalar]:
            for half, value in enumerate(_normal_pair(*(word(first + 2 * pair + half) for half in range(2)))):
                memory.put(first + 2 * pair + half, value)
            return []

        self.words = fold((count - first) // 2, words, self.words)
        word = memory.reader()
        fold((count - first) // 2, transform, ())
        if (count - first) % 2:
            memory.put(count - 1, self._normal())
        return in_memory(memory, (count,))

    def _normal(self) -> Node:
        if self.spare is not None:
            spare, self.spare = self.spare, None
            return spare
        normal, self.spare = _normal_pair(self.next_word(), self.next_word())
        return normal


def _normal_pair(first: Node, second: Node) -> tuple[Node, Node]:
    radius = sqrt(-2.0 * log_of_normal(2.0 - _from_one_to_two(first)))
    # The top bits give an angle in the right half plane, and the lowest bit mirrors it into the left.
    sine, cosine = sin_cos_near_zero(operation("fma", _from_one_to_two(second), math.pi, -1.5 * math.pi))
    spare = operation("mul", radius, sine)
    return operation("mul", radius, operation("xor", cosine, operation("shl", second, 63))), spare


def _from_one_to_two(word: Node) -> Node:
    return operation("or", operation("shr", word, 12), _BITS_OF_ONE)
