"""Kalman's update of a belief over n states by a sample of m sensors. Empty cells play no part."""

import numpy as np

from mcfilter.blocks.gaussian import Gaussian, Normal, Regression, Rooted, root_of
from mcfilter.blocks.interface import Update
from mcfilter.blocks.sample import Sample
from mcfilter.model.equations import Linearized
from mcfilter.trace.linalg import Factors, cholesky, factored, symmetrized, triangularized
from mcfilter.trace.types import Matrix, Vector


def kalman_update(prior: Normal, sample: Sample, sensor: Linearized | Regression) -> Update[Normal]:
    """Condition on y = sensor.value + H (x - mean) + v, where H is sensor.jacobian, (m, n), and v ~ N(0, R).

    R is the sample's noise, plus the residual of a regression.
    """
    residual = getattr(sensor, "residual", None)
    R = sample.masked_covariance(sample.noise if residual is None else sample.noise + residual)
    if not (isinstance(prior, Rooted) or sample.is_sharp):
        return _in_josephs_form(prior, sample, sensor.jacobian, R, sample.innovation(sensor.value))
    posterior, fit = _in_roots(prior, sample, sensor.jacobian, R, sample.innovation(sensor.value))
    return Update(posterior if isinstance(prior, Rooted) else Gaussian(posterior.mean, posterior.covariance), fit)


def _in_josephs_form(prior: Normal, sample: Sample, H: Matrix, R: Matrix, innovation: Vector) -> Update[Normal]:
    """S = H P H^T + R, K = P H^T S^-1, and P <- (I - K H) P (I - K H)^T + K R K^T (Bucy and Joseph, 1968).

    That is A - (A H^T - K R) K^T with A = P - K H P. The bracket is zero but for the rounding of A, which it takes out
    again, so the covariance stays right where the prior is vague and the sensor sharp.
    """
    P = symmetrized(prior.covariance)
    HP = sample.masked(H @ P)
    S = factored(sample.masked_covariance(symmetrized(H @ HP.T + R)))
    K = S.solve(HP).T
    A = symmetrized(P - K @ HP)
    rounding = sample.masked(H @ A - R @ K.T).T
    posterior = Gaussian(prior.mean + K @ innovation, symmetrized(A - rounding @ K.T))
    return Update(posterior, sample.fit_given(innovation, S))


def _in_roots(prior: Normal, sample: Sample, H: Matrix, R: Matrix, innovation: Vector) -> Update[Normal]:
    """The array algorithm (Morf and Kailath, 1975), which triangularizes

    [R^1/2  H L]      [S^1/2    0 ]
    [0      L  ]  to  [K S^1/2  L+].
    """
    (m, n), L = H.shape, root_of(prior)
    joint = triangularized(np.block([[cholesky(R), sample.masked(H @ L)], [np.zeros((n, m)), L]]))
    deviations = joint.diagonal()[:m]
    lower = joint[:m, :m] / deviations
    S = Factors(lower, deviations**2, deviations**-2, lower.T)
    fit = sample.fit_given(innovation, S)
    return Update(Rooted(prior.mean + joint[m:, :m] @ fit.normalized_innovations, joint[m:, m:]), fit)


def moment_update(
    prior: Gaussian, sample: Sample, predicted: Vector, spread: Matrix, cross: Matrix
) -> Update[Gaussian]:
    """The same from the mean of h, its (m, m) covariance, and its (n, m) covariance with the state: P <- P - K S K^T.

    These say too little for Joseph's form, so prefer `kalman_update` where a prior is vague and a sensor sharp.
    """
    S, HP = factored(sample.masked_covariance(spread + sample.noise)), sample.masked(cross.T)
    K, innovation = S.solve(HP).T, sample.innovation(predicted)
    posterior = Gaussian(prior.mean + K @ innovation, symmetrized(prior.covariance - K @ HP))
    return Update(posterior, sample.fit_given(innovation, S))
