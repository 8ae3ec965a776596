"""Sensors that are not Gaussian, by SciPy's distributions."""

import numpy as np
from scipy import stats

from mcfilter.verifying.generated.plain.problem import Law
from mcfilter.verifying.generated.plain.streams import Stream


def log_density(law: Law, sample: float, mean: float, scale: float) -> float:
    match law.kind:
        case "student":
            return float(stats.t.logpdf(sample, law.shape, mean, np.sqrt(scale)))
        case "laplace":
            return float(stats.laplace.logpdf(sample, mean, np.sqrt(scale)))
        case "binomial":
            return float(stats.binom.logpmf(sample, law.shape, mean / law.shape))
        case "negative-binomial":
            return float(stats.nbinom.logpmf(sample, law.shape, law.shape / (law.shape + mean)))
    return float(stats.poisson.logpmf(sample, mean))


def _gamma(stream: Stream, shape: float) -> float:
    shrinking, d = (1 - stream.uniform()) ** (1 / shape), shape + 2 / 3
    while True:
        z, uniform = stream.normals(2)[0], 1 - stream.uniform()
        if (cube := (1 + z / np.sqrt(9 * d)) ** 3) > 0 and np.log(uniform) < z * z / 2 + d * (1 - cube + np.log(cube)):
            return float(shrinking * d * cube)


def count(law: Law, stream: Stream, mean: float) -> float:
    if law.kind == "negative-binomial":
        law, mean = law._replace(kind="poisson"), mean * _gamma(stream, law.shape) / law.shape
    variance = mean * (1 - mean / law.shape) if law.kind == "binomial" else mean
    peak = max(log_density(law, np.floor(mean) + step, mean, 0) for step in (-1, 0, 1))
    width = np.sqrt(2 / np.e * (variance + 0.5)) + 1.5 - np.sqrt(3 / np.e)
    stream.normals(2)
    while True:
        u, v = 1 - stream.uniform(), stream.uniform()
        if 2 * np.log(u) <= log_density(law, drawn := np.floor(mean + 0.5 + width * (2 * v - 1) / u), mean, 0) - peak:
            return float(drawn)
