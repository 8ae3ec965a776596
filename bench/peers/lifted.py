"""The third-order Carleman step for the peers, in two forms: sparse straight-line code, and matrix products.

A belief is the nine means and then the upper triangle of their covariance.
"""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.polynomial.hermite_e import hermegauss

import mcfilter
from bench.peers import swing

SIZE = 9
ROWS, COLUMNS = np.triu_indices(SIZE)
VARIANCES = (SIZE, 2 * SIZE)  # where those of delta and omega lie in a belief

_lifted = mcfilter.lift(
    mcfilter.Model(
        states=["x", "v"],
        drift=["v", f"{swing.P} - {swing.D}*v - {swing.K}*sin(x)"],
        diffusion=[["0", "0"], [f"{swing.S}", f"-{swing.R}*sin(x)"]],
        observation=[f"{swing.POWER}*sin(x)"],
        observation_noise=[f"{swing.PHI}"],
    ),
    order=3,
)
SHIFT = np.array(_lifted.A0, float)[:, 0] * swing.DT
TRANSITION = np.eye(SIZE) + np.array(_lifted.A, float) * swing.DT
NOISES = [
    (np.array(linear, float) * swing.ROOT_DT, np.array(constant, float)[:, 0] * swing.ROOT_DT)
    for linear, constant in zip(_lifted.D, _lifted.L, strict=True)
]
SENSOR = np.array(_lifted.C, float)[0]


def _prior() -> tuple[float, ...]:
    nodes, weights = hermegauss(4)  # exact to degree 7, and only the speed is uncertain
    speeds = swing.MEAN[1] + swing.SPEED_VARIANCE**0.5 * nodes
    powers = [(degree - power, power) for degree in (1, 2, 3) for power in range(degree + 1)]
    values = np.array([swing.MEAN[0] ** left * speeds**right for left, right in powers])
    covariance = np.cov(values, aweights=weights, bias=True)
    return tuple(map(float, [*np.average(values, axis=1, weights=weights), *covariance[ROWS, COLUMNS]]))


PRIOR = _prior()


class _Listing:
    """Assignments of sums of products, with zeros, ones and repeats left out."""

    def __init__(self) -> None:
        self.names: dict[str, str] = {}

    def total(self, products: Iterable[tuple[Any, Any]]) -> Any:
        terms = [
            " * ".join(str(factor) for factor in pair if factor != 1) or "1.0" for pair in products if 0 not in pair
        ]
        text = " + ".join(terms)
        return text if text.isidentifier() else self.names.setdefault(text, f"v{len(self.names)}") if terms else 0

    def times(self, matrix: Any, vector: Any) -> list[Any]:
        return [self.total(zip(row, vector, strict=True)) for row in matrix]


def straight_step() -> Callable[[tuple[Any, ...], Any], tuple[Any, ...]]:
    code, pairs = _Listing(), list(zip(ROWS, COLUMNS, strict=True))
    names = [f"b{index}" for index in range(len(PRIOR))]
    mean, covariance = names[:SIZE], np.empty((SIZE, SIZE), object)
    covariance[ROWS, COLUMNS] = covariance[COLUMNS, ROWS] = names[SIZE:]

    cross = code.times(covariance, SENSOR)
    precision = code.total([(f"1 / ({code.times([SENSOR], cross)[0]} + {swing.NOISE})", 1)])
    misfit = code.total([(f"{code.times([SENSOR], mean)[0]} - sample", 1)])
    loss = [code.total([("-" + each, precision)]) for each in cross]
    mean = [code.total([(m, 1), (each, misfit)]) for m, each in zip(mean, loss, strict=True)]
    for i, j in pairs:
        covariance[i, j] = covariance[j, i] = code.total([(covariance[i, j], 1), (loss[i], cross[j])])

    def affine(linear: Any, constant: Any) -> list[Any]:
        return code.times(np.column_stack([linear, constant]), [*mean, 1])

    maps = [TRANSITION, *(linear for linear, _ in NOISES)]
    halves = [[code.times(covariance, row) for row in linear] for linear in maps]
    loadings = [affine(*noise) for noise in NOISES]
    moved = affine(TRANSITION, SHIFT)
    for i, j in pairs:
        spread = [term for m, half in zip(maps, halves, strict=True) for term in zip(m[i], half[j], strict=True)]
        moved.append(code.total([*spread, *((loading[i], loading[j]) for loading in loadings)]))

    lines, needed = [f"return {', '.join(moved)}"], set(moved)
    for text, name in reversed(code.names.items()):
        if name in needed:
            lines.append(f"{name} = {text}")
            needed |= {word.strip("-()") for word in text.split()}
    namespace: dict[str, Any] = {}
    exec("\n    ".join(["def step(belief, sample):", f"{', '.join(names)} = belief", *reversed(lines)]), namespace)
    return namespace["step"]


def _on_triangles(left: Any) -> Any:
    """The matrix of X -> left X left^T, between upper triangles."""
    direct, mirrored = left[ROWS][:, ROWS] * left[COLUMNS][:, COLUMNS], left[ROWS][:, COLUMNS] * left[COLUMNS][:, ROWS]
    return direct + mirrored * (ROWS != COLUMNS)


def _matrices() -> tuple[Any, Any, Any, Any, Any]:
    """The prediction is affine in the belief and in those products of two means that the noise needs."""
    cross = np.zeros((SIZE, len(ROWS)))
    for slot, (row, column) in enumerate(zip(ROWS, COLUMNS, strict=True)):
        cross[row, slot], cross[column, slot] = SENSOR[column], SENSOR[row]
    spread = sum(_on_triangles(linear) for linear, _ in NOISES)
    mixed = sum(a[ROWS] * b[COLUMNS, None] + a[COLUMNS] * b[ROWS, None] for a, b in NOISES)
    used = np.flatnonzero(spread.any(axis=0))
    top = np.hstack([TRANSITION, np.zeros((SIZE, len(ROWS) + len(used)))])
    linear = np.vstack([top, np.hstack([mixed, _on_triangles(TRANSITION) + spread, spread[:, used]])])
    constant = np.concatenate([SHIFT, sum(b[ROWS] * b[COLUMNS] for _, b in NOISES)])
    return cross, linear, constant[:, None], ROWS[used], COLUMNS[used]


_CROSS, _LINEAR, _CONSTANT, _LEFT, _RIGHT = _matrices()


def matrix_step(xp: Any, belief: Any, sample: Any) -> Any:
    """On an array [slot, realization], for NumPy or JAX as `xp`."""
    cross = _CROSS @ belief[SIZE:]
    gain = cross / (SENSOR @ cross + swing.NOISE)
    mean = belief[:SIZE] + gain * (sample - SENSOR @ belief[:SIZE])
    covariance = belief[SIZE:] - gain[ROWS] * cross[COLUMNS]
    return _LINEAR @ xp.concatenate([mean, covariance, mean[_LEFT] * mean[_RIGHT]]) + _CONSTANT
