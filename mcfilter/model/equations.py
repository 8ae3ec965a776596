"""A model's functions at given parameter values, with their Jacobians and Taylor polynomials."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import sympy

from mcfilter.errors import InputError
from mcfilter.model.evaluate import Evaluator
from mcfilter.model.model import TIME, Model
from mcfilter.model.polynomials import Polynomial, monomials
from mcfilter.trace.graph import Scalar
from mcfilter.trace.matrices import Matrix, Vector, matrix, vector

Point = Sequence[Scalar] | Vector


class Linearized(NamedTuple):
    """A vector function near a point."""

    value: Vector
    jacobian: Matrix


class Equations:
    """Parameters, states and times may be numbers or traced values; with `exact`, SymPy expressions."""

    def __init__(self, model: Model, parameters: Mapping[str, Scalar], *, exact: bool = False) -> None:
        self.model = model
        self.parameters = dict(parameters)
        self.exact = exact

    def value(self, expressions: sympy.MatrixBase, state: Point, time: Scalar) -> Matrix:
        """Any of the model's matrices of expressions, at a state."""
        values = self.parameters | dict(zip(self.model.states, state, strict=False))
        evaluate = Evaluator({TIME: time} | {sympy.Symbol(name): x for name, x in values.items()}, exact=self.exact)
        return vector(map(evaluate, expressions.flat())).reshape(expressions.shape)

    def taylor(self, expressions: sympy.MatrixBase, centre: Point, time: Scalar, order: int) -> Matrix:
        """Their Taylor polynomials in u = state - centre."""
        variables = Polynomial.variables(list(centre), order)
        return vector(map(variables[0].like, self.value(expressions, variables, time).flat)).reshape(expressions.shape)

    def linearized(self, expressions: sympy.MatrixBase, state: Point, time: Scalar) -> Linearized:
        return affine(self.taylor(expressions, state, time, 1)[:, 0])

    def check_finite(self, state: Point, time: float, order: int, where: str) -> None:
        """Refuse a model whose numbers, or derivatives up to `order`, are not finite at this state."""
        for key in ("drift", "diffusion", "observation", "observation_noise"):
            expressions = getattr(self.model, key)
            with np.errstate(all="ignore"):
                results = (
                    self.taylor(expressions, state, time, order) if order else self.value(expressions, state, time)
                )
            for expression, result in zip(expressions.flat(), results.flat, strict=True):
                if not np.isfinite(np.array(list(result.terms.values()) if order else result, dtype=float)).all():
                    fault = f"cannot be expanded to order {order}" if order else "is not finite"
                    raise InputError(
                        f"the {key} {str(expression)!r} {fault} at {where}{self._zeros_in(expression, state)}"
                    )

    def _zeros_in(self, expression: sympy.Expr, state: Point) -> str:
        values = self.parameters | dict(zip(self.model.states, state, strict=True))
        zero = [f"{name} = 0" for name in sorted(map(str, expression.free_symbols)) if values.get(name) == 0]
        return f", where {', '.join(zero)}" if zero else ""


def affine(polynomials: Sequence[Polynomial] | Vector) -> Linearized:
    """Polynomials as constants plus a matrix that multiplies their monomials."""
    basis = monomials(polynomials[0].dimension, polynomials[0].order)
    constants = vector(polynomial.constant for polynomial in polynomials)
    return Linearized(constants, matrix((polynomial[term] for term in basis) for polynomial in polynomials))
