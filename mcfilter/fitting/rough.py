"""The maximum of a particle filter's log-likelihood, which jumps wherever a resampling changes.

Nelder and Mead's simplex finds the hill. A polynomial is then fitted to points about its top, a standard error or so
apart, which averages the jumps away (Box and Wilson, 1951). Every point has the same random numbers.
"""

import math
from collections.abc import Callable
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from mcfilter.fitting.climbing import Heights, Summit
from mcfilter.trace.types import Floats

RERUNS = 5  # with other random numbers, for the Monte Carlo error
_MOST_ROUNDS, _LONGEST_MOVE, _SETTLED = 8, 2.0, 0.5  # moves in standard errors
_WIDEST = 3.0  # a design's spread, in the coordinates


class RoughSummit(NamedTuple):
    summit: Summit
    errors: Floats  # of its point, by Monte Carlo


def on_the_hill(heights: Heights, start: Floats) -> Summit:
    simplex = start + np.vstack([np.zeros(len(start)), 0.3 * np.eye(len(start))])
    options = {"initial_simplex": simplex, "xatol": 0.05, "fatol": 1.0, "maxfev": 40 * len(start)}
    found = minimize(lambda at: -heights(at[None])[0], start, method="Nelder-Mead", options=options)
    return Summit(found.x, -found.fun, np.eye(len(start)), math.isfinite(found.fun))


def _widths(heights: Heights, point: Floats) -> Floats:
    """Along each axis, a step at which the mean drop to either side is from 2 to 8 or so, as a standard error."""
    top, widths = heights(point[None])[0], []
    for unit in np.eye(len(point)):
        step = 0.1
        for _ in range(12):
            drop = top - heights(point + np.outer([step, -step], unit)).mean()
            if 2 <= drop <= 12 or (drop < 2 and step > _WIDEST):
                break
            step *= 1.8 if drop < 2 else 0.4
        widths.append(min(step / math.sqrt(2 * drop), _WIDEST) if 0 < drop < math.inf else step)
    return np.array(widths)


def _quadratic(design: Floats, found: Floats) -> tuple[Floats, Floats]:
    """The gradient and minus the Hessian at the centre. Cubes take up the skew."""
    size, is_finite = design.shape[1], np.isfinite(found)
    pairs = list(combinations_with_replacement(range(size), 2))
    cubes = list(combinations_with_replacement(range(size), 3)) if size <= 3 else [(at,) * 3 for at in range(size)]
    terms = np.column_stack([design[:, list(own)].prod(axis=1) for own in ((), *zip(range(size)), *pairs, *cubes)])
    weights = np.linalg.lstsq(terms[is_finite], found[is_finite])[0]
    upper = np.zeros((size, size))
    upper[tuple(np.transpose(pairs))] = weights[1 + size : 1 + size + len(pairs)]
    return weights[1 : 1 + size], -(upper + upper.T)


def _inverse_root(information: Floats) -> Floats:
    values, vectors = np.linalg.eigh(information)
    return vectors / np.sqrt(values.clip(0.25, 25))


def surveyed(heights: Heights, start: Floats, reseed: Callable[[int], None]) -> RoughSummit:
    size, random = len(start), np.random.default_rng(0)
    point, axes = start, np.diag(_widths(heights, start))
    half = random.standard_normal((12 + 4 * size + size**2, size)).clip(-2, 2)
    design = np.vstack([half, -half])
    for number in range(_MOST_ROUNDS):
        gradient, information = _quadratic(design, heights(point + design @ axes.T))
        root = _inverse_root(information)
        length = float(np.linalg.norm(move := root.T @ gradient))
        point, axes = point + axes @ root @ move * min(1.0, _LONGEST_MOVE / max(length, 1e-9)), axes @ root
        axes = axes / np.maximum(1.0, np.linalg.norm(axes, axis=1, keepdims=True) / _WIDEST)
        if number and length < _SETTLED:
            break
    fits = []
    for rerun in reversed(range(RERUNS)):
        reseed(rerun)
        fits.append(_quadratic(design, heights(point + design @ axes.T)))
    information = np.mean([own for _, own in fits], axis=0)
    root = _inverse_root(information)
    moves = np.array([root @ root.T @ gradient for gradient, _ in fits])
    length, back = float(np.linalg.norm(moves.mean(axis=0))), np.linalg.inv(axes)
    point = point + axes @ moves.mean(axis=0) * min(1.0, _LONGEST_MOVE / max(length, 1e-9))
    summit = Summit(point, heights(point[None])[0], back.T @ information @ back, length < _LONGEST_MOVE / 2)
    return RoughSummit(summit, (moves @ axes.T).std(axis=0, ddof=1) / math.sqrt(RERUNS))
