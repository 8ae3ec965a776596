"""The Carleman embedding of an SDE, for any dimension, order and centre."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import sympy

from mcfilter.errors import InputError
from mcfilter.model.dependence import check_has_series
from mcfilter.model.description import Description
from mcfilter.model.equations import Equations, Linearized, Point, affine
from mcfilter.model.polynomials import Polynomial, lowered, monomial_count, monomial_value, monomials
from mcfilter.model.symbols import TIME
from mcfilter.trace.array import objects
from mcfilter.trace.graph import Value, whole_power
from mcfilter.trace.types import Objects

MAX_LIFTED_STATES = 500
MAX_ORDER = 12


class Bilinear(NamedTuple):
    """The lifted system. Each part is affine in the monomials: (A0, A), each (L_j, D_j), and (C0, C)."""

    drift: Linearized
    noises: list[Linearized]
    observation: Linearized


def check_size(dimension: int, order: int) -> None:
    if not isinstance(order, int) or not 1 <= order <= MAX_ORDER:
        raise InputError(f"the order must be a whole number from 1 to {MAX_ORDER}, not {order!r}")
    if (size := monomial_count(dimension, order)) > MAX_LIFTED_STATES:
        raise InputError(
            f"order {order} lifts {dimension} states to {size:,}; the limit is {MAX_LIFTED_STATES}. Lower the order"
        )


def embed(equations: Equations, centre: Point, time: Value, order: int) -> Bilinear:
    """Apply Itô's rule to each monomial of state - centre, and drop the terms above `order`."""
    model, size = equations.model, len(centre)
    drift = equations.taylor(model.drift, centre, time, order)[:, 0]
    diffusion = equations.taylor(model.diffusion, centre, time, order)
    half_intensity = diffusion @ diffusion.T * (sympy.S.Half if equations.exact else 0.5)
    nothing = drift[0].like(0)
    drifts, noises = [], []
    for exponents in monomials(size, order):
        used = [variable for variable, power in enumerate(exponents) if power]
        gradient = {variable: Polynomial({exponents: 1}, size, order).derivative(variable) for variable in used}
        curvature = (gradient[row].derivative(column) * half_intensity[row, column] for row in used for column in used)
        drifts.append(sum(curvature, _along(gradient, drift, nothing)))
        noises.append([_along(gradient, column, nothing) for column in diffusion.T])
    observation = equations.taylor(model.observation, centre, time, order)[:, 0]
    return Bilinear(affine(drifts), [affine(column) for column in zip(*noises, strict=True)], affine(observation))


def _along(gradient: dict[int, Polynomial], field: Objects, nothing: Polynomial) -> Polynomial:
    return sum((slope * field[variable] for variable, slope in gradient.items()), nothing)


def lifted(offset: Point, order: int) -> Objects:
    """The monomials of one point."""
    return objects(monomial_value(exponents, offset) for exponents in monomials(len(offset), order))


def shear(dimension: int, order: int, variable: int, by: Value) -> tuple[Objects, Objects]:
    """The exact affine map, as (constant, matrix), that the monomials undergo when one variable grows `by` so much."""
    basis = monomials(dimension, order)
    position = {exponents: index for index, exponents in enumerate(basis)}
    constant, linear = np.zeros(len(basis), object), np.eye(len(basis), dtype=object)
    for row, exponents in enumerate(basis):
        for taken in range(1, exponents[variable] + 1):
            weight = math.comb(exponents[variable], taken) * whole_power(by, taken)
            rest = lowered(exponents, variable, taken)
            if any(rest):
                linear[row, position[rest]] = weight
            else:
                constant[row] = weight
    return constant, linear


@dataclass(frozen=True)
class Embedding:
    """dξ = (A0 + A ξ) dt + Σ_j (D[j] ξ + L[j]) dW_j and h = C0 + C ξ, where ξ holds the `monomials`."""

    monomials: tuple[sympy.Expr, ...]
    A0: sympy.Matrix
    A: sympy.Matrix
    D: tuple[sympy.Matrix, ...]
    L: tuple[sympy.Matrix, ...]
    C0: sympy.Matrix
    C: sympy.Matrix


def lift(model: Description, order: int = 3, *, centre: Point | None = None) -> Embedding:
    """The model's Carleman embedding about `centre` (the origin), as SymPy matrices in its parameters."""
    size = len(model.states)
    check_size(size, order)
    point = [0] * size if centre is None else list(centre)
    if len(point) != size or any(isinstance(value, str) for value in point):
        raise InputError(f"the centre needs {size} numbers or SymPy expressions, one for each state")
    point = [sympy.S.One * value for value in point]
    if model.is_discrete:
        raise InputError("the Carleman embedding lifts a drift, and this model has a transition")
    check_has_series(model)
    arrays = {name: sympy.symarray(name, np.shape(value)) for name, value in model.parameters.items() if np.ndim(value)}
    equations = Equations(model, arrays, exact=True)
    _check_expandable(equations, point, order)
    system = embed(equations, point, TIME, order)
    offsets = [sympy.Symbol(name) - value for name, value in zip(model.states, point, strict=True)]
    return Embedding(
        monomials=tuple(lifted(offsets, order)),
        A0=_symbolic(system.drift.value),
        A=_symbolic(system.drift.jacobian),
        D=tuple(_symbolic(noise.jacobian) for noise in system.noises),
        L=tuple(_symbolic(noise.value) for noise in system.noises),
        C0=_symbolic(system.observation.value),
        C=_symbolic(system.observation.jacobian),
    )


def _check_expandable(equations: Equations, centre: Point, order: int) -> None:
    model = equations.model
    for expressions in (model.drift, model.diffusion, model.observation):
        series = equations.taylor(expressions, centre, TIME, order)
        for expression, polynomial in zip(expressions.flat(), series.flat, strict=True):
            if sympy.Tuple(*polynomial.terms.values()).has(sympy.zoo, sympy.nan, sympy.oo, -sympy.oo, sympy.I):
                raise InputError(f"{str(expression)!r} cannot be expanded at the centre {tuple(centre)}")


def _symbolic(entries: Objects) -> sympy.Matrix:
    return sympy.Matrix(entries.tolist())
