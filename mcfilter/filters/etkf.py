"""The ensemble transform Kalman filter: the symmetric square-root update of Hunt, Kostelich and Szunyogh (2007)."""

from pydantic import Field

from mcfilter.errors import InputError
from mcfilter.filters.base import Situation
from mcfilter.filters.ensemble import Departures, Ensemble
from mcfilter.filters.gaussian import Sample
from mcfilter.filters.rotation import rotated
from mcfilter.filters.system import System
from mcfilter.trace.arrays import fitted
from mcfilter.trace.factors import factored, inverse_root
from mcfilter.trace.matrices import Matrix, Vector, gram, identity_like, product

MAX_ROTATED_MEMBERS = 1000


def transformed(anomalies: Matrix, seen: Matrix, innovation: Vector) -> tuple[Vector, Matrix]:
    """How far the mean moves, and the new anomalies. With Y = `seen`, they are (I + Y^T Y)^(-1/2) times the old."""
    if len(seen) >= len(anomalies):
        root = inverse_root(fitted(gram(seen.T)))
        anomalies = product(root, anomalies)
        return product(product(root, fitted(product(seen.T, innovation))), anomalies), anomalies
    # With fewer sensors than members, the same from Z = (I + Y Y^T)^(-1/2): the root is I - Y^T Z (I + Z)^-1 Z Y.
    root = inverse_root(fitted(gram(seen)))
    cross = product(root, product(seen, anomalies))
    shrinking = product(root, factored(root + identity_like(root)).solve(cross))
    return product(product(root, innovation), cross), anomalies - product(seen.T, shrinking)


class Etkf(Ensemble):
    """Ensemble transform Kalman filter, with the symmetric square root."""

    rotate: bool = Field(
        default=False, description="then turn the anomalies by a random orthogonal matrix that keeps the mean"
    )

    def prepare(self, situation: Situation) -> list[float]:
        if situation.continuous:
            raise InputError('it needs observations.kind = "sampled"; enkf takes continuous ones')
        if self.rotate and self.members > MAX_ROTATED_MEMBERS:
            raise InputError(f"rotate needs a matrix of {self.members:,} members; the limit is {MAX_ROTATED_MEMBERS:,}")
        return []

    def analysis(self, system: System, departures: Departures) -> tuple[Vector, Matrix]:
        return transformed(*departures[1:])

    def update(self, system: System, belief: Matrix, sample: Sample) -> Matrix:
        departures = self.departures(system, belief, sample)
        shift, anomalies = self.analysis(system, departures)
        if self.rotate:
            anomalies = rotated(anomalies, system._member_normals(self.members // 2))
        return departures.mean + shift + anomalies * self.inflation
