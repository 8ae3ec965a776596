"""Statistics over an ensemble. The equations describe one member, and `total` sums over all of them."""

from collections.abc import Sequence

import numpy as np

from mcfilter.filters.gaussian import Gaussian, wrapped
from mcfilter.filters.system import System
from mcfilter.trace.elementary import atan2, cos, sin, wrap
from mcfilter.trace.graph import Node, Scalar, total
from mcfilter.trace.matrices import Matrix, Vector, cholesky, from_triangle, vector

MAX_MEMBERS = 200_000


def drawn(system: System, distribution: Gaussian) -> Vector:
    return distribution.mean + cholesky(distribution.covariance) @ system.normals(len(distribution.mean))


def average(value: Scalar, weight: Scalar, mass: Scalar) -> Scalar:
    """The weighted mean, where the weights sum to `mass`."""
    return total(weight * value) / mass if isinstance(value, Node) else value


def centred(member: Vector, angles: Sequence[int], weight: Scalar, mass: Scalar) -> tuple[Vector, Vector]:
    """The ensemble's mean, and this member's departure from it."""
    mean = vector(average(value, weight, mass) for value in member)
    for index in angles:
        angle = member[index]
        # Start from the circular mean, in the turn of the plain one, and average the departures from that.
        direction = atan2(average(sin(angle), weight, mass), average(cos(angle), weight, mass))
        anchor = mean[index] + wrap(direction - mean[index])
        mean[index] = anchor + average(wrap(angle - anchor), weight, mass)
    return mean, wrapped(member - mean, angles)


def scatter(departure: Vector, weight: Scalar, mass: Scalar) -> Matrix:
    rows, columns = np.triu_indices(len(departure))
    products = departure[rows] * departure[columns]
    return from_triangle((average(value, weight, mass) for value in products), len(departure))


def summarized(member: Vector, angles: Sequence[int], weight: Scalar, mass: Scalar) -> Gaussian:
    mean, departure = centred(member, angles, weight, mass)
    return Gaussian(mean, scatter(departure, weight, mass))
