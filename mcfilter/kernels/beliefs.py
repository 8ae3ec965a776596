"""A filter's belief as a flat list of slots, and back."""

from collections.abc import Iterator

import numpy as np

from mcfilter.filters.base import Belief
from mcfilter.filters.gaussian import Gaussian
from mcfilter.trace.graph import Scalar
from mcfilter.trace.matrices import from_triangle, triangle, vector


def flatten(belief: Belief) -> list[Scalar]:
    if isinstance(belief, Gaussian):
        return [*belief.mean, *triangle(np.asarray(belief.covariance))]
    if isinstance(belief, tuple):
        return [value for part in belief for value in flatten(part)]
    return list(np.asarray(belief, dtype=object).flat)


def unflatten(like: Belief, values: Iterator[Scalar]) -> Belief:
    if isinstance(like, Gaussian):
        size = len(like.mean)
        mean = vector(next(values) for _ in range(size))
        return Gaussian(mean, from_triangle((next(values) for _ in range(size * (size + 1) // 2)), size))
    if isinstance(like, tuple):
        parts = [unflatten(part, values) for part in like]
        return type(like)(*parts) if hasattr(like, "_fields") else tuple(parts)
    if not np.shape(like):
        return next(values)
    return vector(next(values) for _ in range(np.size(like))).reshape(np.shape(like))
