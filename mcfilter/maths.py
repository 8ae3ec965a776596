"""What a filter may use beside NumPy. The built-in filters use the same. docs/own-filter.md describes them."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from mcfilter.blocks.circular import centred, wrap, wrapped
from mcfilter.blocks.conditioning import condition, condition_linear
from mcfilter.blocks.gaussian import Regression, Rooted, Step
from mcfilter.blocks.interface import Traits, Update
from mcfilter.blocks.sample import Fit
from mcfilter.blocks.smoothing import Backward
from mcfilter.blocks.updates import kalman_update, moment_update
from mcfilter.errors import InputError
from mcfilter.trace import elementary, graph, linalg
from mcfilter.trace.array import array_of, scalars
from mcfilter.trace.control import iterate, largest, map_rows, total
from mcfilter.trace.ufuncs import broadcasting

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def _of_matrix(function: Callable[_Arguments, _Result], *, is_square: bool = True) -> Callable[_Arguments, _Result]:
    """Its compiled loops trust the shapes: a matrix, and perhaps a right-hand side with as many rows."""

    @wraps(function)
    def checked(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Result:
        named = [value for value in keywords.values() if not isinstance(value, bool)]
        shapes = [array_of(each).shape for each in (*arguments, *named)]
        sizes = {shape[:1] for shape in shapes}
        if shapes and (len(shapes[0]) != 2 or len(sizes) > 1 or (is_square and shapes[0][0] != shapes[0][1])):
            raise InputError(f"maths.{function.__name__} cannot take the shape {' with '.join(map(str, shapes))}")
        return function(*arguments, **keywords)

    return checked


cholesky = _of_matrix(linalg.cholesky)
factored = _of_matrix(linalg.factored)
inverse_root = _of_matrix(linalg.inverse_root)
solve_lower = _of_matrix(linalg.solve_lower)
solve_upper = _of_matrix(linalg.solve_upper)
symmetrized = _of_matrix(linalg.symmetrized)
triangularized = _of_matrix(linalg.triangularized, is_square=False)

sin, cos, tan = (broadcasting(each) for each in (elementary.sin, elementary.cos, elementary.tan))
atan, atan2, tanh = (broadcasting(each) for each in (elementary.atan, elementary.atan2, elementary.tanh))
exp, log = (broadcasting(each) for each in (elementary.exp, elementary.log))
sqrt, power = (broadcasting(each) for each in (elementary.sqrt, elementary.power))
minimum, maximum, if_less = (broadcasting(each) for each in (graph.minimum, graph.maximum, graph.if_less))

__all__ = [
    "Backward",
    "Fit",
    "Regression",
    "Rooted",
    "Step",
    "Traits",
    "Update",
    "array_of",
    "atan",
    "atan2",
    "centred",
    "cholesky",
    "condition",
    "condition_linear",
    "cos",
    "exp",
    "factored",
    "if_less",
    "inverse_root",
    "iterate",
    "kalman_update",
    "largest",
    "log",
    "map_rows",
    "maximum",
    "minimum",
    "moment_update",
    "power",
    "scalars",
    "sin",
    "solve_lower",
    "solve_upper",
    "sqrt",
    "symmetrized",
    "tan",
    "tanh",
    "total",
    "triangularized",
    "wrap",
    "wrapped",
]
