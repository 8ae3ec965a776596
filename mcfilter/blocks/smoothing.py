"""The backward pass of a Gaussian smoother (Rauch, Tung and Striebel, 1965)."""

from typing import NamedTuple

import numpy as np

from mcfilter.blocks.gaussian import Gaussian, Normal, Rooted, Step
from mcfilter.trace.linalg import cholesky, factored, solve_upper, symmetrized, triangularized
from mcfilter.trace.types import Matrix, Vector

_LEAST_NOISE = 1e-9  # of what the process noise adds to a sensor
_STEPS_TO_REACH_A_SENSOR = 4


def least_sensor_noise(H: Matrix, step: Step) -> Matrix:
    """An (m, m) diagonal noise that keeps the backward pass stable where a sensor has none. H is its (m, n) slope.

    With no noise, a prediction's covariance may tend to a singular one, as in an ARMA model. The gain then multiplies
    rounding errors at every step back, without limit. This noise limits that to about 1e-7 of a variance, and itself
    changes the results by less.
    """
    variances = np.zeros(len(H))
    for _ in range(min(len(step.jacobian), _STEPS_TO_REACH_A_SENSOR)):
        variances = variances + (H @ step.noise * H).sum(axis=1)
        H = H @ step.jacobian
    return np.diag(_LEAST_NOISE * variances)


class Backward(NamedTuple):
    """Given a step's end, its start is N(start.mean + G (end - predicted), start.covariance). The gain G is (n, n)."""

    start: Gaussian
    predicted: Vector
    gain: Matrix

    @classmethod
    def standing_still(cls, belief: Gaussian) -> "Backward":
        size = len(belief.mean)
        return cls(Gaussian(belief.mean, np.zeros((size, size))), belief.mean, np.eye(size))

    @classmethod
    def of(cls, belief: Normal, step: Step, moved: Normal) -> "Backward":
        """G = P F^T (F P F^T + Q)^-1, and what is left of P in Joseph's form: (I - G F) P (I - G F)^T + G Q G^T."""
        size, F, P = len(belief.mean), step.jacobian, belief.covariance
        Q = step.noise if step.growth is None else symmetrized(F @ P @ F.T) * (step.growth - 1.0) + step.noise
        if isinstance(belief, Rooted):
            joint = triangularized(np.block([[F @ belief.root, cholesky(Q)], [belief.root, np.zeros((size, size))]]))
            G = solve_upper(joint[:size, :size].T, joint[size:, :size].T).T
            # Where the prediction is singular, its factor explains less than the joint one holds.
            unexplained = np.hstack([joint[size:, :size] - G @ joint[:size, :size], joint[size:, size:]])
            return cls(Gaussian(belief.mean, unexplained @ unexplained.T), moved.mean, G)
        G = factored(moved.covariance, may_be_singular=True).solve(F @ P).T
        J = np.eye(size) - G @ F
        return cls(Gaussian(belief.mean, symmetrized(J @ P @ J.T + symmetrized(G @ Q @ G.T))), moved.mean, G)

    def smoothed(self, end: Gaussian) -> Gaussian:
        G = self.gain
        mean = self.start.mean + G @ (end.mean - self.predicted)
        return Gaussian(mean, symmetrized(G @ end.covariance @ G.T + self.start.covariance))
