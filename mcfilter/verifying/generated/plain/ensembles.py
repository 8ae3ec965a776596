"""The ensemble Kalman filters, on the same random numbers as mcfilter's. Members are columns."""

import json
from functools import partial

import numpy as np

from mcfilter.verifying.generated.plain.base import PlainFilter, normalized
from mcfilter.verifying.generated.plain.streams import Stream, normals_of
from mcfilter.verifying.generated.plain.system import Gaussian, System
from mcfilter.verifying.generated.plain.terms import Values, root, wrapped

# The name in each filter's key, and its options in their order, with their defaults.
_KEYS: dict[str, tuple[str, dict[str, float]]] = {
    "enkf": ("Enkf", {"members": 100, "inflation": 1.0}),
    "etkf": ("Etkf", {"members": 100, "inflation": 1.0, "rotate": False}),
    "letkf": ("Letkf", {"members": 20, "inflation": 1.0, "rotate": False, "radius": 4.0}),
    "particle": ("ParticleFilter", {"particles": 1000, "jitter": 0.0}),
    "gaussian-particle": ("GaussianParticle", {"particles": 1000}),
}


def member_streams(filter_: PlainFilter, count: int) -> list[Stream]:
    name, defaults = _KEYS[filter_.name]
    given = {key: filter_.options[key] for key, value in defaults.items() if filter_.options.get(key, value) != value}
    purpose = f"{name} {json.dumps(given, separators=(',', ':'))}"
    return [Stream(filter_.problem.seed, purpose, filter_.data.number, index) for index in range(count)]


def centred(points: Values, weights: Values, angles: list[int]) -> tuple[Values, Values]:
    """The mean and the anomalies."""
    offsets = wrapped(points - points[:, :1], angles)
    return points[:, 0] + offsets @ weights, offsets - (offsets @ weights)[:, None]


def _gaspari_cohn(z: float) -> float:
    if z <= 1:
        return 1 - 5 / 3 * z**2 + 5 / 8 * z**3 + z**4 / 2 - z**5 / 4
    return 4 - 5 * z + 5 / 3 * z**2 + 5 / 8 * z**3 - z**4 / 2 + z**5 / 12 - 2 / (3 * z) if z < 2 else 0.0


def _transformed(anomalies: Values, Y: Values, precision: Values, innovation: Values) -> Values:
    """The members, less their old mean (Hunt, Kostelich and Szunyogh, 2007)."""
    count = anomalies.shape[1]
    values, vectors = np.linalg.eigh((count - 1) * np.eye(count) + Y.T @ precision @ Y)
    weights = vectors / values @ vectors.T @ Y.T @ precision @ innovation
    return anomalies @ (weights[:, None] + vectors * np.sqrt((count - 1) / values) @ vectors.T)


class Ensemble(PlainFilter):
    def start(self, prior: Gaussian) -> None:
        count = int(self.options["members"])
        self._normals, self._equal = partial(normals_of, member_streams(self, count)), np.full(count, 1 / count)
        self._members = prior.mean[:, None] + root(prior.covariance) @ self._normals(len(prior.mean))

    def predict(self, system: System, step: int) -> None:
        self._members = system.noisy_move(self._members, self._normals)

    def update(self, system: System, sample: Values, step: int) -> Values:
        heard, (mean, X) = ~np.isnan(sample), centred(self._members, self._equal, self.angles)
        value, Y = centred(system.observe(self._members), self._equal, self.problem.equations.observed_angles)
        R = system.sensor_noise(mean[:, None] + X, self._equal)
        S = Y @ Y.T / (Y.shape[1] - 1) + R
        innovations = normalized(self.innovation(sample, value), S)
        deviance = innovations[heard] @ innovations[heard] + np.linalg.slogdet(2 * np.pi * S[np.ix_(heard, heard)])[1]
        self.log_likelihood -= deviance / 2
        R = R[np.ix_(heard, heard)]
        innovation, Y = self.innovation(sample, value)[heard], Y[heard]
        if self.name == "enkf":
            perturbed = innovation[:, None] - Y + np.linalg.cholesky(R) @ self._normals(len(sample))[heard]
            X = X + X @ Y.T @ np.linalg.solve(Y @ Y.T + (X.shape[1] - 1) * R, perturbed)
        elif self.name == "etkf":
            X = _transformed(X, Y, np.linalg.inv(R), innovation)
        else:
            local = (np.diag(self._local_weights(place)[heard] / R.diagonal()) for place in range(len(X)))
            X = np.vstack([_transformed(row[None], Y, own, innovation) for row, own in zip(X, local, strict=True)])
        shift, X = centred(X, self._equal, [])
        X = self._rotated(X) if self.option("rotate", 0) else X
        self._members = (mean + shift)[:, None] + X * self.option("inflation", 1)
        return innovations

    def _local_weights(self, place: int) -> Values:
        """A generated ring has a sensor at every other place."""
        ring = len(self.problem.states)
        apart = np.abs(2 * np.arange(len(self.problem.equations.sensors)) - place)
        weights = np.array([_gaspari_cohn(min(d, ring - d) / (1.82 * self.option("radius", 4))) for d in apart])
        return weights * (weights >= 1e-3)

    def _rotated(self, X: Values) -> Values:
        count = X.shape[1]
        draws = iter(self._normals(count // 2).T.ravel())
        random = [np.append(np.zeros(axis), [next(draws) for _ in range(axis, count)]) for axis in range(1, count)]
        for axis, direction in [(0, np.ones(count)), *enumerate(random, 1), (0, np.ones(count))]:
            normal = direction - np.linalg.norm(direction) * np.eye(count)[axis]
            X = X - 2 * np.outer(X @ normal, normal) / (normal @ normal) if normal.any() else X
        return X

    def jump(self, offset: Values) -> None:
        self._members = self._members + offset[:, None]

    def estimate(self) -> Gaussian:
        mean, X = centred(self._members, self._equal, self.angles)
        return Gaussian(mean, X @ X.T / (X.shape[1] - 1))
