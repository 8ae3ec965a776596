"""The instructions of the scalar graph."""

import math
import operator
import struct
from collections.abc import Callable
from enum import StrEnum, auto


class Op(StrEnum):
    # Arithmetic. LESS and AT_MOST compare their first two arguments, and choose between the other two.
    ADD = auto()
    MUL = auto()
    DIV = auto()
    NEG = auto()
    FMA = auto()
    SQRT = auto()
    ABS = auto()
    LESS = auto()
    AT_MOST = auto()

    # On a float's 64 bits. An argument that is an int stands for that word.
    IADD = auto()
    IMUL = auto()
    XOR = auto()
    AND = auto()
    OR = auto()
    SHL = auto()
    SHR = auto()

    # Slots of a stage's buffers, and a lane's own number.
    INPUT = auto()
    STORE = auto()
    COPY = auto()
    LANE = auto()
    PICK = auto()  # a slot of a buffer, whose number each lane works out for itself

    # Reductions over the lanes: on each lane, then once; and a sum that is added into memory.
    GATHER_SUM = auto()
    GATHER_MAX = auto()
    FINISH_SUM = auto()
    FINISH_MAX = auto()
    TALLY = auto()

    # Loops, and the values that they carry.
    COUNTER = auto()
    CARRIED = auto()
    NEXT = auto()
    END = auto()
    RESULT = auto()

    # Positions, and tables of positions or of numbers.
    INDEX = auto()
    LOOKUP = auto()
    TABLE = auto()
    REAL = auto()

    # Memory. A VERSION keeps a load after the writes that precede it.
    MEMORY = auto()
    BUFFER = auto()
    VERSION = auto()
    LOAD = auto()
    PUT = auto()


_ON_WORDS: dict[Op, Callable[[int, int], int]] = {
    Op.IADD: operator.add,
    Op.IMUL: operator.mul,
    Op.XOR: operator.xor,
    Op.AND: operator.and_,
    Op.OR: operator.or_,
    Op.SHL: operator.lshift,
    Op.SHR: operator.rshift,
}
_ON_FLOATS: dict[Op, Callable[..., float]] = {
    Op.ADD: operator.add,
    Op.MUL: operator.mul,
    Op.FMA: lambda left, right, addend: left * right + addend,
    Op.SQRT: math.sqrt,
}


def bits(value: float) -> int:
    return int(struct.unpack("<Q", struct.pack("<d", value))[0])


def computed(op: Op, *args: float) -> float:
    """An instruction on plain numbers, as the random streams of an uncompiled filter need."""
    if op in _ON_FLOATS:
        return _ON_FLOATS[op](*args)
    word = _ON_WORDS[op](*(arg if type(arg) is int else bits(arg) for arg in args))
    return float(struct.unpack("<d", struct.pack("<Q", word % 2**64))[0])
