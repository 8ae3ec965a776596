"""The Kalman update that every Gaussian filter shares."""

import numpy as np

from mcfilter.filters.gaussian import Fit, Gaussian, Normal, Regression, Rooted, Sample
from mcfilter.model.equations import Linearized
from mcfilter.trace.arrays import as_array, concatenate, scalars
from mcfilter.trace.elementary import sqrt
from mcfilter.trace.factors import Factors, factored, triangular
from mcfilter.trace.graph import maximum
from mcfilter.trace.matrices import Matrix, Vector, dense, identity, is_looped, product, vector, zeros


def _joseph(covariance: Matrix, sensors: Matrix, noise: Matrix) -> tuple[Matrix, Matrix, Factors]:
    """(I - K H) P (I - K H)^T + K R K^T, the transposed gain, and the factors of the innovation's covariance.

    It is P - K H P, corrected by terms that are zero but for that difference's rounding, so that no product of three
    full matrices is needed.
    """
    cross = product(sensors, covariance)
    spread = factored(product(sensors, cross.T, noise, is_symmetric=True))
    gain = spread.solve(cross)
    plain = product(-gain.T, cross, covariance, is_symmetric=True)
    slip = product(sensors, plain, -product(noise, gain))
    slip = product(product(sensors, slip.T).T * -0.5, gain, slip)
    return product(-concatenate([gain, slip]).T, concatenate([slip, gain]), plain, is_symmetric=True), gain, spread


def _joseph_in_roots(columns: Matrix, sensor: Vector, noise: Matrix) -> tuple[Matrix, Matrix, Factors]:
    """The same for one sensor, on any factor of the covariance."""
    seen = sensor @ columns
    spread = factored(seen @ seen.T + noise)
    gain = spread.solve(seen @ columns.T)
    return np.hstack([columns - gain.T * seen, gain.T * sqrt(maximum(noise[0, 0], 0.0))]), gain, spread


def condition_linear(belief: Normal, sample: Sample, seen: Linearized | Regression) -> Normal:
    """Condition on a sample whose mean is `seen.value` and which varies with the state as `seen.jacobian`."""
    residual = getattr(seen, "residual", None)
    noise = sample.masked_covariance(sample.noise if residual is None else sample.noise + residual)
    sensors, innovation = sample.masked(seen.jacobian), sample.innovation(seen.value)
    if is_looped(belief[1]):
        covariance, gain, spread = _joseph(belief.covariance, sensors, noise)
        sample.fit = sample.fitted(spread, innovation)
        return Gaussian(product(gain.T, as_array(innovation), belief.mean), covariance)

    # One sensor at a time, once their noises are independent: two sharp sensors of one vague state then stay apart.
    independent = factored(scalars(noise))
    sensors, innovation = (independent.forward(scalars(dense(part))) for part in (sensors, innovation))
    held, shift, surprises, pivots = belief[1], zeros(len(belief.mean)), [], []
    absorb = _joseph_in_roots if isinstance(belief, Rooted) else _joseph
    for sensor, own, variance in zip(sensors, innovation, independent.pivots, strict=True):
        held, gain, spread = absorb(held, sensor[None], vector([variance])[None])
        surprises.append(own - product(sensor, shift))
        shift = shift + gain[0] * surprises[-1]
        pivots.append(spread.pivots[0])
    unit = identity(len(pivots))
    sample.fit = sample.fitted(Factors(unit, vector(pivots), 1.0 / vector(pivots), unit), vector(surprises))
    return type(belief)(belief.mean + shift, triangular(held) if isinstance(belief, Rooted) else held)


def condition(belief: Gaussian, sample: Sample, predicted: Vector, spread: Matrix, cross: Matrix) -> Gaussian:
    """Condition on a sample, given the mean and covariance of h and its covariance `cross` with the state.

    These say too little for Joseph's form, so prefer `condition_linear` where a prior is vague and a sensor sharp.
    """
    factors, cross = factored(sample.masked_covariance(spread + sample.noise)), sample.masked(cross.T)
    gain, innovation = factors.solve(cross), sample.innovation(predicted)
    sample.fit = sample.fitted(factors, innovation)
    covariance = product(-gain.T, cross, belief.covariance, is_symmetric=True)
    return Gaussian(product(gain.T, innovation, belief.mean), covariance)


def assess(sample: Sample, predicted: Vector, spread: Matrix | None = None) -> Fit:
    """The fit of a sample to a prediction, for a filter that does not condition on it in this way."""
    total = sample.noise if spread is None else spread + sample.noise
    return sample.fitted(factored(sample.masked_covariance(total)), sample.innovation(predicted))
