"""A model's functions at given parameter values, with their Jacobians and Taylor polynomials."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import sympy
from numpy.typing import NDArray

from mcfilter.errors import InputError
from mcfilter.model.evaluate import Evaluator
from mcfilter.model.indexed import LoopEvaluator, looped_jacobian, looped_value
from mcfilter.model.model import Model, diffusion_fields
from mcfilter.model.polynomials import Polynomial, monomials
from mcfilter.model.symbols import ROW, SPAN, TIME, Field
from mcfilter.trace.arrays import Array, as_array, scalars
from mcfilter.trace.graph import Scalar
from mcfilter.trace.matrices import Matrix, Vector, vector
from mcfilter.trace.tiles import Sparse

Point: TypeAlias = Any  # a sequence of scalars, or a Vector
Signals = Callable[[Scalar], Mapping[str, Scalar]]  # the inputs at a time


class Linearized(NamedTuple):
    """A vector function near a point."""

    value: Vector
    jacobian: Matrix


class Equations:
    """Parameters, states and times may be numbers or traced values; with `exact`, SymPy expressions."""

    def __init__(
        self, model: Model, parameters: Mapping[str, Any], *, exact: bool = False, signals: Signals | None = None
    ) -> None:
        self.model = model
        self.parameters = dict(parameters)
        self.exact = exact
        # Before any is measured, a general value stands in for each input, to see that the model can be evaluated.
        self._signals = signals or (lambda _: {} if exact else dict.fromkeys([*model.inputs, SPAN.name], 0.9))

    def _values(self, state: Point, time: Scalar) -> dict[sympy.Symbol, Any]:
        values, state = (
            {**self.parameters, **self._signals(time)},
            vector(state) if isinstance(state, list | tuple) else state,
        )
        for name, own in self.model._places.items() if len(state) else ():
            values[name] = state[own.start : own.stop] if name in self.model._indexed_states else state[own.start]
        return {TIME: time} | {sympy.Symbol(name): value for name, value in values.items()}

    def evaluator(self, state: Point, time: Scalar, also: Mapping[sympy.Symbol, Any] | None = None) -> Evaluator:
        return Evaluator({**self._values(scalars(state), time), **(also or {})}, exact=self.exact)

    def value(self, expressions: sympy.MatrixBase, state: Point, time: Scalar) -> Matrix:
        """Any of the model's matrices of expressions, at a state, written out."""
        evaluate = self.evaluator(state, time)
        return vector(map(evaluate, expressions.flat())).reshape(expressions.shape)

    def taylor(self, expressions: sympy.MatrixBase, centre: Point, time: Scalar, order: int) -> Matrix:
        """Their Taylor polynomials in u = state - centre."""
        variables = Polynomial.variables(list(centre), order)
        return vector(map(variables[0].like, self.value(expressions, variables, time).flat)).reshape(expressions.shape)

    def linearized(self, expressions: sympy.MatrixBase, state: Point, time: Scalar) -> Linearized:
        return affine(self.taylor(expressions, state, time, 1)[:, 0])

    def _looped(self, state: Point, time: Scalar) -> LoopEvaluator | None:
        is_looped = isinstance(state, Array) and self.model._is_indexed
        return LoopEvaluator(self._values(state.stored(), time)) if is_looped else None

    def _written_out(self, field: Field, state: Point, time: Scalar) -> Vector:
        evaluate = self.evaluator(state, time)
        return vector(evaluate.at(ROW, row, rows)(expression) for expression, rows in field for row in range(rows))

    def field(self, field: Field, state: Point, time: Scalar) -> Vector:
        """One of the model's fields. At a state that is an Array, the result is one too."""
        if evaluate := self._looped(state, time):
            return looped_value(evaluate, field)
        values = self._written_out(field, state, time)
        return as_array(values) if isinstance(state, Array) else values

    def linearized_field(self, field: Field, state: Point, time: Scalar) -> Linearized:
        """At a state that is an Array, the Jacobian is Sparse."""
        if evaluate := self._looped(state, time):
            return Linearized(looped_value(evaluate, field), looped_jacobian(evaluate, field, self.model._places))
        variables = Polynomial.variables(list(state), 1)
        value, jacobian = affine([variables[0].like(each) for each in self._written_out(field, variables, time)])
        return (
            Linearized(as_array(value), Sparse.of(jacobian))
            if isinstance(state, Array)
            else Linearized(value, jacobian)
        )

    def numbers(self, field: Field, state: NDArray[np.float64], time: Any) -> NDArray[np.float64]:
        """A field at plain numbers, with all the rows of a block at once."""
        evaluate = Evaluator(self._values(np.asarray(state, float), time))
        with np.errstate(all="ignore"):
            blocks = [np.broadcast_to(evaluate.at(ROW, np.arange(rows), rows)(each), rows) for each, rows in field]
        return np.concatenate([np.zeros(0), *blocks])

    def check_finite(self, state: Point, time: float, order: int, where: str) -> None:
        """Refuse a model whose numbers, or derivatives up to `order`, are not finite at this state."""
        model = self.model
        fields = {
            "transition" if model._is_discrete else "drift": [model._motion],
            "diffusion" if model._noise is None else "noise": diffusion_fields(model),
            "observation": [model._sensors],
            "observation_noise": model._sensor_noise,
        }
        for key, block in ((key, block) for key, own in fields.items() for field in own for block in field):
            if order and key != "observation_noise":
                variables = Polynomial.variables(list(state), order)
                with np.errstate(all="ignore"):
                    series = map(variables[0].like, self._written_out((block,), variables, time))
                    values: Any = [value for each in series for value in each.terms.values()]
            else:
                values = self.numbers((block,), state, time)
            if not np.isfinite(np.array(values, dtype=float)).all():
                fault = f"cannot be expanded to order {order}" if order else "is not finite"
                zeros = self._zeros_in(block.expression, state)
                raise InputError(f"the {key} {str(block.expression)!r} {fault} at {where}{zeros}")

    def _zeros_in(self, expression: sympy.Expr, state: Point) -> str:
        values = self._values(np.asarray(state, float), 1.0)
        zero = sorted(f"{name} = 0" for name in expression.free_symbols if np.any(values.get(name, 1) == 0))
        return f", where {', '.join(zero)}" if zero else ""


def affine(polynomials: Sequence[Polynomial] | Vector) -> Linearized:
    """Polynomials as constants plus a matrix that multiplies their monomials."""
    position = {term: at for at, term in enumerate(monomials(polynomials[0].dimension, polynomials[0].order))}
    linear = np.zeros((len(polynomials), len(position)), dtype=object)
    for row, polynomial in enumerate(polynomials):
        for term, value in polynomial.without_constant().terms.items():
            linear[row, position[term]] = value
    return Linearized(vector(polynomial.constant for polynomial in polynomials), linear)
