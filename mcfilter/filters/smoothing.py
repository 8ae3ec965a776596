"""The Rauch-Tung-Striebel smoother: one backward step beside any Gaussian filter's forward one."""

from typing import NamedTuple

import numpy as np

from mcfilter.filters.gaussian import Gaussian, Normal, Rooted, Step
from mcfilter.trace.factors import cholesky, factored, over_root, triangular
from mcfilter.trace.matrices import Matrix, Vector, gram, identity_like, product, sandwich, zeros, zeros_like


class Backward(NamedTuple):
    """Given a step's end, its start is N(start.mean + gain (end - predicted), start.covariance)."""

    start: Gaussian
    predicted: Vector
    gain: Matrix

    @classmethod
    def standing_still(cls, belief: Normal) -> "Backward":
        covariance = belief.covariance
        return cls(Gaussian(belief.mean, zeros_like(covariance)), belief.mean, identity_like(covariance))

    @classmethod
    def of(cls, belief: Normal, step: Step, moved: Normal) -> "Backward":
        size = len(belief.mean)
        if isinstance(belief, Rooted):
            rows = [[step.apply(belief.root), cholesky(step.noise())], [belief.root, zeros(size, size)]]
            joint = triangular(np.block(rows))
            gain = over_root(joint[:size, :size], joint[size:, :size].T).T
            # Where the prediction is singular, its factor explains less than the joint one holds.
            unexplained = np.hstack([joint[size:, :size] - gain @ joint[:size, :size], joint[size:, size:]])
            return cls(Gaussian(belief.mean, gram(unexplained)), moved.mean, gain)
        unit = identity_like(belief.covariance)
        gain = factored(moved.covariance, may_be_singular=True).solve(step.apply(belief.covariance)).T
        remainder = sandwich(unit - product(gain, step.apply(unit)), belief.covariance, sandwich(gain, step.noise()))
        return cls(Gaussian(belief.mean, remainder), moved.mean, gain)

    def smoothed(self, end: Gaussian) -> Gaussian:
        mean = product(self.gain, end.mean - self.predicted, self.start.mean)
        return Gaussian(mean, sandwich(self.gain, end.covariance, self.start.covariance))
