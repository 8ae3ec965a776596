"""Seeded choices."""

from typing import TypeVar

import numpy as np

T = TypeVar("T")


class Choices:
    def __init__(self, purpose: int, seed: int) -> None:
        self._random = np.random.default_rng([purpose, seed])

    def whole(self, low: int, high: int) -> int:
        """Both ends included."""
        return int(self._random.integers(low, high + 1))

    def real(self, low: float, high: float) -> float:
        return round(float(self._random.uniform(low, high)), 5)

    def chance(self, share: float) -> bool:
        return bool(self._random.random() < share)

    def pick(self, *options: T) -> T:
        return options[self.whole(0, len(options) - 1)]
