"""The standard variates of a truth's sensors, and their densities.

Each variate is made from two normals, the first of which is the Gaussian one.
"""

from collections.abc import Callable

from mcfilter.blocks.guiding import log_of_sum
from mcfilter.trace.elementary import expm1, log, log1p, sign, sqrt
from mcfilter.trace.graph import if_less
from mcfilter.trace.types import Scalar

Law = Callable[[Scalar, Scalar, Scalar, Scalar], Scalar]


def _student(normal: Scalar, other: Scalar, dof: Scalar, _: Scalar) -> Scalar:
    """Bailey's polar method: the pair keeps its direction, and gets the radius of a Student pair."""
    square = normal * normal + other * other
    return normal * sqrt(dof * expm1(square / dof) / square)


def _laplace(normal: Scalar, other: Scalar, *_: Scalar) -> Scalar:
    """Half of a normal pair's square is exponential."""
    return sign(normal) * 0.5 * (normal * normal + other * other)


def _outliers(normal: Scalar, other: Scalar, quantile: Scalar, scale: Scalar) -> Scalar:
    return if_less(other, quantile, normal * scale, normal)


LAWS: dict[str, Law] = {"student": _student, "laplace": _laplace, "outliers": _outliers}


def _outlier_density(variate: Scalar, share: Scalar, scale: Scalar) -> Scalar:
    square = variate * variate
    return log_of_sum(log(1.0 - share) - 0.5 * square, log(share / scale) - 0.5 * square / (scale * scale))


# Of a variate and the law's two numbers, up to a constant.
LOG_DENSITIES: dict[str, Callable[[Scalar, Scalar, Scalar], Scalar]] = {
    "gaussian": lambda variate, *_: -0.5 * variate * variate,
    "student": lambda variate, dof, _: -0.5 * (dof + 1.0) * log1p(variate * variate / dof),
    "laplace": lambda variate, *_: -abs(variate),
    "outliers": _outlier_density,
}
