"""Random streams as traced code: SFC64, keyed by SplitMix64, and Box-Muller normals from it."""

import math
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from mcfilter.errors import Untraceable
from mcfilter.trace.array import Array, array_of, traced
from mcfilter.trace.elementary import log_of_normal, sin_cos_near_zero, sqrt
from mcfilter.trace.graph import Node, Value, current_trace, operation
from mcfilter.trace.loops import Memory, Position, fold, repeat
from mcfilter.trace.opcodes import Op
from mcfilter.trace.operations import Stored
from mcfilter.trace.types import Vector

STREAM_SLOTS, KEY_SLOTS = 4, 3
_BITS_OF_ONE = 0x3FF << 52
_WARM_UP, _FEW_DRAWS = 12, 3


def _on_bits(op: Op) -> Callable[["_Word", Value], "_Word"]:
    return lambda word, other: _Word(operation(op, word.bits, other.bits if isinstance(other, _Word) else int(other)))


class _Word:
    """The bits of a float, as an unsigned integer."""

    def __init__(self, bits: Value) -> None:
        self.bits = bits

    __add__, __mul__, __xor__, __or__ = map(_on_bits, (Op.IADD, Op.IMUL, Op.XOR, Op.OR))
    __lshift__, __rshift__ = map(_on_bits, (Op.SHL, Op.SHR))


Word = TypeVar("Word", _Word, np.uint64)


def sfc64(a: Word, b: Word, c: Word, counter: Word) -> tuple[Word, tuple[Word, Word, Word, Word]]:
    """A word and the next state. The stages trace this, and Numba compiles it for resampling."""
    word, rotated = a + b + counter, (c << np.uint64(24)) | (c >> np.uint64(40))
    return word, (b ^ (b >> np.uint64(11)), c + (c << np.uint64(3)), rotated + word, counter + np.uint64(1))


def _scrambled(word: _Word) -> _Word:
    """SplitMix64's output function."""
    word = (word ^ (word >> 30)) * 0xBF58476D1CE4E5B9
    word = (word ^ (word >> 27)) * 0x94D049BB133111EB
    return word ^ (word >> 31)


def _whole(number: Value) -> _Word:
    return _Word(operation(Op.AND, operation(Op.ADD, number, 2.0**52), 2**52 - 1))


def seeded(key: Sequence[Value], first_realization: Value, lane: Value, index: Value) -> list[Value]:
    """The words of one stream of realization first + lane. The key and `first` are bits, and the others numbers."""
    realization = _Word(first_realization) + _whole(lane)
    words = [_scrambled(_scrambled(_Word(own) + realization) + _whole(index)) for own in key]
    stream = Stream([each.bits for each in (*words, _whole(1.0))])
    for _ in range(_WARM_UP):
        stream.next_word()
    return stream.words


class Stream:
    """One generator for each lane. Its four words travel in float slots, as bits."""

    def __init__(self, words: Sequence[Value]) -> None:
        self.words, self.spare = list(words), None  # the unused half of the last pair
        self._scope = current_trace().scope if type(self.words[0]) is Node else None

    def next_word(self) -> Value:
        word, words = sfc64(*map(_Word, self.words))
        self.words = [each.bits for each in words]
        return word.bits

    def uniform(self) -> Value:
        return _from_one_to_two(self.next_word()) - 1.0

    def each(self, draw: Callable[..., Value], *vectors: Vector) -> Vector:
        """draw(stream, *entries) for each place of the vectors in turn. Many are a loop, so they are traced once."""
        if len(vectors[0]) <= _FEW_DRAWS:
            return array_of([draw(self, *entries) for entries in zip(*vectors, strict=True)])
        memory, arrays = Memory.of_size(len(vectors[0])), [traced(each) for each in vectors]
        for array in arrays:
            current_trace().lowering.store(array.operation)

        def one(place: Position, held: list[Value]) -> list[Value]:
            memory.put(place, draw(stream := Stream(held), *(array.at(place) for array in arrays)))
            return stream.words

        self.words = fold(len(vectors[0]), one, self.words)
        return array_of(Array(Stored(memory, 0, (len(vectors[0]),))))

    def normals(self, count: int) -> Vector:
        if self._scope and self._scope is not current_trace().scope:
            raise Untraceable(
                "a function given to map_rows or iterate draws normals; draw them first, and pass them in"
            )
        if not (self._scope and current_trace().lowering.prefers_loop_of_normals(count)):
            return array_of([self._normal() for _ in range(count)])
        memory, first = Memory.of_size(count), int(self.spare is not None)
        if first:
            memory.put(0, self._normal())

        # The words first, and then the arithmetic: in a loop of its own, one pair need not wait for the last.
        def words(pair: Position, held: list[Value]) -> list[Value]:
            stream = Stream(held)
            for half in range(2):
                memory.put(first + 2 * pair + half, stream.next_word())
            return stream.words

        def transform(pair: Position) -> None:
            for half, value in enumerate(_normal_pair(*(word(first + 2 * pair + half) for half in range(2)))):
                memory.put(first + 2 * pair + half, value)

        self.words = fold((count - first) // 2, words, self.words)
        word = memory.reader()
        repeat((count - first) // 2, transform)
        if (count - first) % 2:
            memory.put(count - 1, self._normal())
        return array_of(Array(Stored(memory, 0, (count,))))

    def _normal(self) -> Value:
        if self.spare is not None:
            spare, self.spare = self.spare, None
            return spare
        normal, self.spare = _normal_pair(self.next_word(), self.next_word())
        return normal


def _normal_pair(first: Value, second: Value) -> tuple[Value, Value]:
    radius = sqrt(-2.0 * log_of_normal(2.0 - _from_one_to_two(first)))
    # The top bits give an angle in the right half plane, and the lowest bit mirrors it into the left.
    sine, cosine = sin_cos_near_zero(operation(Op.FMA, _from_one_to_two(second), math.pi, -1.5 * math.pi))
    spare = operation(Op.MUL, radius, sine)
    return operation(Op.MUL, radius, operation(Op.XOR, cosine, operation(Op.SHL, second, 63))), spare


def _from_one_to_two(word: Value) -> Value:
    return operation(Op.OR, operation(Op.SHR, word, 12), _BITS_OF_ONE)
