"""Random streams as traced code: SFC64, and Box-Muller normals from it."""

import math

from mcfilter.trace.elementary import log_of_normal, sin_cos_near_zero, sqrt
from mcfilter.trace.graph import Node, operation
from mcfilter.trace.matrices import Vector, vector

STREAM_SLOTS = 4
_BITS_OF_ONE = 0x3FF << 52


class Stream:
    """One generator for each lane. Its four words travel in float slots, as bits."""

    def __init__(self, words: Vector) -> None:
        self.words = list(words)
        self.spare: Node | None = None  # the unused half of the last pair

    def next_word(self) -> Node:
        a, b, c, counter = self.words
        word = operation("iadd", operation("iadd", a, b), counter)
        rotated = operation("or", operation("shl", c, 24), operation("shr", c, 40))
        self.words = [
            operation("xor", b, operation("shr", b, 11)),
            operation("iadd", c, operation("shl", c, 3)),
            operation("iadd", rotated, word),
            operation("iadd", counter, 1),
        ]
        return word

    def normals(self, count: int) -> Vector:
        return vector(self._normal() for _ in range(count))

    def _normal(self) -> Node:
        if self.spare is not None:
            spare, self.spare = self.spare, None
            return spare
        first, second = self.next_word(), self.next_word()
        radius = sqrt(-2.0 * log_of_normal(2.0 - _from_one_to_two(first)))
        # The top bits give an angle in the right half plane, and the lowest bit mirrors it into the left.
        sine, cosine = sin_cos_near_zero(operation("fma", _from_one_to_two(second), math.pi, -1.5 * math.pi))
        self.spare = operation("mul", radius, sine)
        return operation("mul", radius, operation("xor", cosine, operation("shl", second, 63)))


def _from_one_to_two(word: Node) -> Node:
    return operation("or", operation("shr", word, 12), _BITS_OF_ONE)
