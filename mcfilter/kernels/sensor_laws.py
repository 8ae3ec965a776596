"""The standard variates of a truth's sensors. Each is made from two normals, the first of which is the Gaussian one."""

from collections.abc import Callable

from mcfilter.trace.elementary import expm1, sign, sqrt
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
