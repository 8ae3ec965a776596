"""Functions of literals, such as exp(0.37), which this computer's own library works out.

Libraries differ in the last bit. So the values that enter compiled code are noted, and a cluster's workers use those.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np
from numpy.typing import ArrayLike

from mcfilter.trace.types import Floats

Literals = dict[tuple[str | float, ...], float]  # by the function's name and its arguments
LITERALS: Literals = {}
_is_noting = ContextVar("is_noting", default=False)


def folded(name: str, function: Callable[..., Floats], args: Sequence[ArrayLike]) -> Floats | float:
    numbers = [np.asarray(arg, float) for arg in args]
    with np.errstate(all="ignore"):
        value = function(*numbers)
    if not _is_noting.get() or np.ndim(value) or not np.isfinite(value) or not all(numbers):
        return value
    return np.float64(LITERALS.setdefault((name, *map(float, numbers)), float(value)))


@contextmanager
def noting_literals() -> Iterator[None]:
    token = _is_noting.set(True)
    try:
        yield
    finally:
        _is_noting.reset(token)
