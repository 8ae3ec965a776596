"""The maximum of a particle filter's log-likelihood, which jumps wherever a resampling changes.

Nelder and Mead's simplex locates the maximum. A polynomial is then fitted to points around it, a standard error or so
apart, which averages the jumps away (Box and Wilson, 1951). Every point has the same random numbers.
"""

import math
from collections.abc import Callable
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from mcfilter.fitting.climbing import LocalMaximum
from mcfilter.fitting.coordinates import LogLikelihoods
from mcfilter.trace.types import Floats, Mask

RERUNS = 5  # with other random numbers, for the Monte Carlo error
_MOST_ROUNDS = 8
_LONGEST_MOVE = 2.0  # in standard errors
_SETTLED = 0.5  # a move, in standard errors
_WIDEST_LOGARITHM = 3.0  # the largest spread of a design in a positive parameter
_WIDEST_FREE = 100.0  # and in a free one, as a multiple of its standard error with the others fixed


class Surveyed(NamedTuple):
    maximum: LocalMaximum
    errors: Floats  # of its point, by Monte Carlo


def _widths(log_likelihoods: LogLikelihoods, near: LocalMaximum, is_positive: Mask) -> Floats:
    """Each coordinate's standard error with the others fixed, from a step to either side that loses from 2 to 12."""
    centre = log_likelihoods(near.point[None])[0]
    widths = []
    for at, unit in enumerate(np.eye(len(near.point))):
        widest = _WIDEST_LOGARITHM if is_positive[at] else math.inf
        curvature = abs(near.information[at, at])
        step = min(3 / math.sqrt(curvature), widest) if curvature else 0.1 * (abs(near.point[at]) or 1.0)
        for _ in range(12):
            drop = centre - log_likelihoods(near.point + np.outer([step, -step], unit)).mean()
            if 2 <= drop <= 12 or (drop < 2 and step > widest):
                break
            step *= 1.8 if drop < 2 else 0.4
        widths.append(min(step / math.sqrt(2 * drop) if 0 < drop < math.inf else step, widest))
    return np.array(widths)


def nelder_mead(log_likelihoods: LogLikelihoods, near: LocalMaximum, is_positive: Mask) -> LocalMaximum:
    """Improves on a rough maximum. The result's information is diagonal, and only gives the scale of each axis."""
    size = len(near.point)
    if near.log_likelihood == -math.inf:
        return near
    widths = _widths(log_likelihoods, near, is_positive)
    simplex = np.vstack([np.zeros(size), 2 * np.eye(size)])
    found = minimize(
        lambda offset: -log_likelihoods((near.point + offset * widths)[None])[0],
        simplex[0],
        method="Nelder-Mead",
        options={"initial_simplex": simplex, "xatol": 0.5, "fatol": 1.0, "maxfev": 40 * size},
    )
    return LocalMaximum(near.point + found.x * widths, -found.fun, np.diag(widths**-2.0), math.isfinite(found.fun))


def _quadratic(design: Floats, found: Floats) -> tuple[Floats, Floats]:
    """The gradient and minus the Hessian at the centre, by least squares. Cubic terms take up the skew."""
    size = design.shape[1]
    is_finite = np.isfinite(found)
    pairs = list(combinations_with_replacement(range(size), 2))
    cubes = list(combinations_with_replacement(range(size), 3)) if size <= 3 else [(at,) * 3 for at in range(size)]
    monomials = [(), *zip(range(size)), *pairs, *cubes]
    terms = np.column_stack([design[:, list(monomial)].prod(axis=1) for monomial in monomials])
    weights = np.linalg.lstsq(terms[is_finite], found[is_finite])[0]
    upper = np.zeros((size, size))
    upper[tuple(np.transpose(pairs))] = weights[1 + size : 1 + size + len(pairs)]
    return weights[1 : 1 + size], -(upper + upper.T)


def _inverse_root(information: Floats) -> Floats:
    values, vectors = np.linalg.eigh(information)
    return vectors / np.sqrt(values.clip(0.25, 25))


def _shortened(move: Floats) -> Floats:
    return move / max(1.0, float(np.linalg.norm(move)) / _LONGEST_MOVE)


def survey(
    log_likelihoods: LogLikelihoods, near: LocalMaximum, is_positive: Mask, reseed: Callable[[int], None]
) -> Surveyed:
    """The maximum of a polynomial that is fitted around `near`, averaged over several sets of random numbers.

    The design's points lie along `axes`. Each round recentres them on the fitted maximum, and rescales the axes so that
    the fitted information is the identity. The last design is then evaluated with each set of random numbers.
    """
    size = len(near.point)
    point = near.point
    widths = _widths(log_likelihoods, near, is_positive)
    widest = np.where(is_positive, _WIDEST_LOGARITHM, _WIDEST_FREE * widths)
    axes = np.diag(widths)
    half = np.random.default_rng(0).standard_normal((12 + 4 * size + size**2, size)).clip(-2, 2)
    design = np.vstack([half, -half])
    for number in range(_MOST_ROUNDS):
        gradient, information = _quadratic(design, log_likelihoods(point + design @ axes.T))
        root = _inverse_root(information)
        move = root.T @ gradient
        axes = axes @ root
        point = point + axes @ _shortened(move)
        axes = axes / np.maximum(1.0, np.linalg.norm(axes, axis=1) / widest)[:, None]
        if number and np.linalg.norm(move) < _SETTLED:
            break

    quadratics = []
    for rerun in reversed(range(RERUNS)):
        reseed(rerun)
        quadratics.append(_quadratic(design, log_likelihoods(point + design @ axes.T)))
    information = np.mean([curvature for _, curvature in quadratics], axis=0)
    root = _inverse_root(information)
    moves = np.array([root @ root.T @ gradient for gradient, _ in quadratics])
    move = moves.mean(axis=0)
    point = point + axes @ _shortened(move)
    # The inverse of the axes carries the information back to the parameters. They are scaled first, for its accuracy.
    inverse = np.linalg.inv(axes / widths[:, None]) / widths
    is_converged = bool(np.linalg.norm(move) < _LONGEST_MOVE / 2)
    maximum = LocalMaximum(point, log_likelihoods(point[None])[0], inverse.T @ information @ inverse, is_converged)
    return Surveyed(maximum, (moves @ axes.T).std(axis=0, ddof=1) / math.sqrt(RERUNS))
