"""The random streams of docs/mathematics.md, on NumPy's own SFC64."""

import hashlib

import numpy as np

from mcfilter.verifying.generated.plain.terms import Values

_MASK = 2**64 - 1


def _splitmix(word: int) -> int:
    word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9 & _MASK
    word = (word ^ word >> 27) * 0x94D049BB133111EB & _MASK
    return word ^ word >> 31


class Stream:
    def __init__(self, seed: int, purpose: str, realization: int, index: int) -> None:
        key = np.frombuffer(hashlib.sha256(f"{seed} {purpose}".encode()).digest()[:24], "<u8").tolist()
        words = [_splitmix(_splitmix(word + realization & _MASK) + index & _MASK) for word in key]
        self._bits = np.random.SFC64(0)
        state = self._bits.state
        state["state"]["state"] = np.array([*words, 1], np.uint64)
        self._bits.state = state
        self._bits.random_raw(12)

    def uniform(self) -> float:
        return (self._bits.random_raw() >> 11) * 2.0**-53

    def normals(self, count: int) -> Values:
        """By Box and Muller's pairs. The unused half of a last pair is dropped."""
        first, second = self._bits.random_raw(count + count % 2).reshape(-1, 2).T
        radius = np.sqrt(-2 * np.log(1 - (first >> 12) * 2.0**-52))
        angle = np.pi * ((second >> 12) * 2.0**-52 - 0.5)
        cosine = np.cos(angle) * np.where(second & 1, -1, 1)
        return np.column_stack([radius * cosine, radius * np.sin(angle)]).ravel()[:count]


def normals_of(streams: list[Stream], count: int) -> Values:
    """[count, stream]."""
    return np.array([stream.normals(count) for stream in streams]).T
