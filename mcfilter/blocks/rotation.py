"""A random rotation of an ensemble that keeps its mean and covariance."""

import numpy as np

from mcfilter.trace.linalg import solve_lower
from mcfilter.trace.types import Matrix


def rotated(anomalies: Matrix, normals: Matrix) -> Matrix:
    """By an orthogonal matrix that is uniform among those which keep the mean (Stewart, 1980).

    `anomalies` is (N, n), and `normals` (N, N // 2). One reflection takes the mean's direction to the first axis. Each
    further axis is then reflected onto a uniformly random direction in the space that is left, and the first reflection
    is undone. With their normals as the rows of V, the random reflections together are I - V^T T^-1 V, where T is the
    lower triangle of V V^T with half its diagonal (Puglisi, 1992).
    """
    count = len(anomalies)
    first = np.ones(count) - np.sqrt(count) * np.eye(count)[0]
    first /= np.sqrt(first @ first / 2)

    def reflected(rows: Matrix) -> Matrix:
        return rows - first[:, None] * (first @ rows)

    draws = np.zeros((count - 1, count - 1), int)
    draws[np.triu_indices(count - 1)] = np.arange(count * (count - 1) // 2)
    directions = np.triu(normals.ravel()[draws])
    along, across = directions.diagonal(), np.triu(directions, 1)
    rest = (across * across).sum(axis=1)
    length = np.sqrt(along * along + rest)
    # along - length without cancellation: the last axis is reflected or not by whether that is exactly zero.
    V = across + np.diag(np.where(along > 0, -rest / (along + length), along - length))
    T = (V @ V.T) * (np.tri(count - 1) - np.eye(count - 1) / 2)
    aligned = reflected(anomalies)
    return reflected(np.concatenate([aligned[:1], aligned[1:] - V.T @ solve_lower(T, V @ aligned[1:])]))
