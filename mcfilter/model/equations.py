"""A model's functions at given parameter values, with their Jacobians and Taylor polynomials."""

from collections.abc import Callable, Container, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import sympy

from mcfilter.errors import InputError
from mcfilter.model.description import Description, diffusion_fields
from mcfilter.model.evaluate import TOO_STEEP, Evaluator
from mcfilter.model.indexed import LoopEvaluator, looped_jacobian, looped_value, operation_count
from mcfilter.model.polynomials import Polynomial, monomials
from mcfilter.model.symbols import ROW, TIME, Field
from mcfilter.trace.array import array_of, objects, scalars, traced
from mcfilter.trace.graph import Node, Value, current_trace
from mcfilter.trace.types import Floats, Matrix, Objects, Vector

Point: TypeAlias = Sequence[Value] | Vector | Objects
Signals = Callable[[Value], Mapping[str, Value]]  # the inputs at a time


class Linearized(NamedTuple):
    """A vector function near a point."""

    value: Vector
    jacobian: Matrix


class _ManyStates:
    """Stands for one state vector, but each entry is a column of its values at many points."""

    def __init__(self, points: Floats) -> None:
        self._points = points  # [point, state]
        self.shape = points.shape[1:]

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: slice | int | tuple[Value]) -> Value:
        if isinstance(index, slice):
            return _ManyStates(self._points[:, index])
        return self._points[:, np.ravel(index)]


class Equations:
    """Parameters, states and times may be numbers or traced values; with `exact`, SymPy expressions."""

    def __init__(
        self,
        model: Description,
        parameters: Mapping[str, Value],
        *,
        exact: bool = False,
        signals: Signals | None = None,
    ) -> None:
        self.model = model
        self.parameters = dict(parameters)
        self.exact = exact
        self._signals = signals or (lambda _: {})

    def changed(self, parameters: Mapping[str, Value]) -> "Equations":
        return Equations(self.model, self.parameters | dict(parameters), exact=self.exact, signals=self._signals)

    def _values(self, state: Point, time: Value) -> dict[sympy.Symbol, Value]:
        values, state = (
            {**self.parameters, **self._signals(time)},
            objects(state) if isinstance(state, list | tuple) else state,
        )
        for name, own in self.model.places.items() if len(state) else ():
            values[name] = state[own.start : own.stop] if name in self.model.indexed_states else state[own.start]
        return {TIME: time} | {sympy.Symbol(name): value for name, value in values.items()}

    def evaluator(self, state: Point, time: Value, also: Mapping[sympy.Symbol, Value] | None = None) -> Evaluator:
        return Evaluator(
            {**self._values(objects(state) if isinstance(state, list) else scalars(state), time), **(also or {})},
            exact=self.exact,
        )

    def value(self, expressions: sympy.MatrixBase, state: Point, time: Value) -> Objects:
        """Value of the model's matrices of expressions, at a state, written out."""
        evaluate = self.evaluator(state, time)
        return objects(map(evaluate, expressions.flat())).reshape(expressions.shape)

    def taylor(self, expressions: sympy.MatrixBase, centre: Point, time: Value, order: int) -> Objects:
        """Their Taylor polynomials in u = state - centre."""
        variables = Polynomial.variables(list(centre), order)
        return objects(map(variables[0].like, self.value(expressions, variables, time).flat)).reshape(expressions.shape)

    def linearized(self, expressions: sympy.MatrixBase, state: Point, time: Value) -> Linearized:
        return affine(self.taylor(expressions, state, time, 1)[:, 0])

    def _looped(self, field: Field, state: Vector, time: Value, passes: int) -> LoopEvaluator | None:
        """If the code is being traced, and the compiler prefers a loop over the rows of the field."""
        if type(time) is not Node or not self.model.is_indexed:
            return None
        lowering, operations = current_trace().lowering, sum(rows * operation_count(each, ROW) for each, rows in field)
        if not lowering.prefers_loop(passes * operations):
            return None
        lowering.store(traced(state).operation)
        return LoopEvaluator(self._values(state, time))

    def _written_out(self, field: Field, state: Point, time: Value) -> Objects:
        evaluate = self.evaluator(state, time)
        return objects(evaluate.at(ROW, row, rows)(expression) for expression, rows in field for row in range(rows))

    def field(self, field: Field, state: Vector, time: Value) -> Vector:
        """One of the model's fields."""
        if evaluate := self._looped(field, state, time, 1):
            return array_of(looped_value(evaluate, field))
        if type(time) is not Node:
            return self.numbers(field, state, time)
        return array_of(traced(self._written_out(field, state, time)))

    def linearized_field(self, field: Field, state: Vector, time: Value) -> Linearized:
        if evaluate := self._looped(field, state, time, 2):
            jacobian = looped_jacobian(evaluate, field, self.model.places)
            return Linearized(array_of(looped_value(evaluate, field)), array_of(jacobian))
        variables = Polynomial.variables(list(scalars(state)), 1)
        parts = affine([variables[0].like(each) for each in self._written_out(field, variables, time)])
        return Linearized(*(array_of(traced(part) if type(time) is Node else part) for part in parts))

    def numbers(self, field: Field, state: Floats, time: Value) -> Floats:
        """A field at plain numbers, with all the rows of a block at once."""
        evaluate = Evaluator(self._values(np.asarray(state, float), time))
        with np.errstate(all="ignore"):
            blocks = [np.broadcast_to(evaluate.at(ROW, np.arange(rows), rows)(each), rows) for each, rows in field]
        return np.concatenate([np.zeros(0), *blocks])

    def numbers_at(self, field: Field, points: Floats, time: float) -> Floats:
        """`numbers` at many states in one walk of the expressions: from [point, state] to [point, row]."""
        evaluate = Evaluator(self._values(_ManyStates(points), time))  # type: ignore[arg-type]
        with np.errstate(all="ignore"):
            blocks = [
                np.broadcast_to(evaluate.at(ROW, np.arange(rows), rows)(each), (len(points), rows))
                for each, rows in field
            ]
        return np.hstack([np.zeros((len(points), 0)), *blocks])

    def check_finite(
        self, state: Point, time: float, order: int, where: str, keys: Container[str] | None = None
    ) -> None:
        """Refuse a model whose numbers, or derivatives up to `order`, are not finite at this state."""
        model = self.model
        fields = {
            "transition" if model.is_discrete else "drift": [model.motion],
            "diffusion" if model.noise_diagonal is None else "noise": diffusion_fields(model),
            "observation": [model.sensors],
            "observation_noise": model.sensor_noise,
        }
        fields = {key: own for key, own in fields.items() if keys is None or key in keys}
        for key, block in ((key, block) for key, own in fields.items() for field in own for block in field):
            if order and key != "observation_noise":
                variables = Polynomial.variables(list(state), order)
                with np.errstate(all="ignore"):
                    series = map(variables[0].like, self._written_out((block,), variables, time))
                    values: Value = [value for each in series for value in each.terms.values()]
            else:
                values = self.numbers((block,), state, time)  # type: ignore[arg-type]
            if not (np.abs(np.array(values, dtype=float)) < (TOO_STEEP if order else np.inf)).all():
                fault = f"cannot be expanded to order {order}" if order else "is not finite"
                zeros = self._zeros_in(block.expression, state)
                raise InputError(f"the {key} {str(block.expression)!r} {fault} at {where}{zeros}")

    def _zeros_in(self, expression: sympy.Expr, state: Point) -> str:
        values = self._values(np.asarray(state, float), 1.0)
        zero = sorted(f"{name} = 0" for name in expression.free_symbols if np.any(values.get(name, 1) == 0))
        return f", where {', '.join(zero)}" if zero else ""


def affine(polynomials: Sequence[Polynomial] | Objects) -> Linearized:
    """Polynomials as constants plus a matrix that multiplies their monomials."""
    position = {term: at for at, term in enumerate(monomials(polynomials[0].dimension, polynomials[0].order))}
    linear = np.zeros((len(polynomials), len(position)), dtype=object)
    for row, polynomial in enumerate(polynomials):
        for term, value in polynomial.without_constant().terms.items():
            linear[row, position[term]] = value
    return Linearized(objects(polynomial.constant for polynomial in polynomials), linear)
